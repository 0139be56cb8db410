"""Array types, and weighted and clustered sums."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Ints = NDArray[np.integer]
Bools = NDArray[np.bool_]


def blocks(n_rows: int, n_columns: int) -> list[slice]:
    """Cut rows into blocks that fit the processor's cache."""
    size = max(2**16 // max(n_columns, 1), 1024)
    return [slice(first, first + size) for first in range(0, n_rows, size)]


def combine(columns: Floats, coefs: Floats) -> Floats:
    """Return ``columns @ coefs``. Unlike BLAS, it gives equal rows exactly equal results."""
    total = np.zeros(len(columns))
    for rows in blocks(len(columns), 4):
        for column, coef in zip(columns[rows].T, coefs, strict=True):
            total[rows] += coef * column
    return total


def sum_by_cluster(values: Floats, groups: Ints | None) -> Floats:
    """Sum the rows of ``values`` (n, k) within clusters. Without clusters each row is its own."""
    if groups is None:
        return values
    sums = np.zeros((groups.max() + 1, values.shape[1]))
    for j, column in enumerate(values.T):
        sums[:, j] = np.bincount(groups, column)
    return sums


def gram(design: Floats, weights: Floats) -> Floats:
    """Return the sum over rows of ``weight * x x'``."""
    if weights.min() < 0:
        return design.T @ (weights[:, None] * design)
    # NumPy sees that this product is symmetric, and does half the work.
    scaled = np.sqrt(weights)[:, None] * design
    return scaled.T @ scaled


def with_intercept(*columns: Floats) -> Floats:
    """Put a column of ones before the given columns."""
    return np.column_stack([np.ones(len(columns[0])), *columns])


def detrend(values: Floats, trend: Floats, weights: Floats) -> Floats:
    """Remove from ``values`` (n,) or (n, k) its weighted least-squares line in ``trend`` (n,)."""
    share = weights / weights.sum()
    centred = trend - share @ trend
    slope = (share * centred) @ values / max(share @ centred**2, 1e-12)
    return values - share @ values - np.multiply.outer(centred, slope)


def spread(values: Floats) -> Floats:
    """Return each column's standard deviation, or 1 where the column is constant."""
    return np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), 1.0)


def standardise(values: Floats) -> Floats:
    """Give each column mean 0 and standard deviation 1."""
    return (values - values.mean(axis=0)) / spread(values)


def two_valued(values: Floats) -> Bools:
    """Say which columns hold at most two distinct values."""
    return np.all((values == values.min(axis=0)) | (values == values.max(axis=0)), axis=0)


def count_distinct(values: Floats) -> int:
    """Count the values (n,), of order one, that differ by more than rounding error."""
    return 1 + int(np.count_nonzero(np.diff(np.sort(values)) > 1e-9))


def tangent_basis(direction: Floats) -> Floats:
    """Return orthonormal columns (p, p - 1) that span the directions orthogonal to one vector."""
    return np.linalg.qr(direction[:, None], mode="complete")[0][:, 1:]


def ranks(values: Floats) -> Floats:
    """Return each value's rank, with ties sharing their mean rank."""
    _, tie, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - (counts - 1) / 2)[tie]


def correlation(first: Floats, second: Floats) -> float:
    """Return Pearson's correlation, or 0 if either side is constant."""
    first, second = first - first.mean(), second - second.mean()
    size = np.sqrt((first @ first) * (second @ second))
    return float(first @ second / size) if size > 0 else 0.0
