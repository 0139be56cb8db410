"""Folds, and learners for the propensity and for the outcome's means and variances."""
