"""Folds, learners, nuisance models, pseudo-outcomes and refits."""
