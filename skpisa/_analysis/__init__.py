"""The analysis that `fit` leaves, which turns each question into a result."""
