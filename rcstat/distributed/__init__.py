"""Dask frames: an ordinary fit of a subsample, and passes over all rows that return sums."""
