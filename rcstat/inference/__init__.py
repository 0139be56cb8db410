"""Tests and intervals, from the slopes and their covariance."""
