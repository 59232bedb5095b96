"""Plan a study before it starts, by running the estimator on simulated ones."""
