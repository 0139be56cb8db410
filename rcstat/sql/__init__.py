"""Predictions and trees as standard SQL."""
