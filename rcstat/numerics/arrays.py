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


def take_rows(matrix: Floats, rows: Ints) -> Floats:
    """Return some rows, with each column contiguous: narrow matrices are far faster that way."""
    return matrix.T.take(rows, axis=1).T if matrix.flags.f_contiguous else matrix[rows].copy("F")


def combine(columns: Floats, coefs: Floats) -> Floats:
    """Return ``columns @ coefs``. Unlike BLAS, it gives equal rows exactly equal results."""
    total = np.zeros(len(columns))
    for rows in blocks(len(columns), 4):
        for column, coef in zip(columns[rows].T, coefs, strict=True):
            if coef:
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


def number_of_units(n_rows: int, groups: Ints | None) -> int:
    """Count the clusters. Without clusters each row is its own."""
    return n_rows if groups is None else len(np.unique(groups))


def with_intercept(*columns: Floats) -> Floats:
    """Put a column of ones before the given columns. Each column is contiguous in the result."""
    n = len(columns[0])
    return np.concatenate([np.ones((1, n)), *(each.reshape(n, -1).T for each in columns)]).T


def diagonal(*parts: Floats | float) -> Floats:
    """Return the block-diagonal matrix of square parts. SciPy's takes ten times as long."""
    sizes = [len(part) if isinstance(part, np.ndarray) else 1 for part in parts]
    matrix, first = np.zeros((sum(sizes),) * 2), 0
    for part, size in zip(parts, sizes, strict=True):
        matrix[first : first + size, first : first + size] = part
        first += size
    return matrix


def quantiles(ordered: Floats, levels: Floats) -> Floats:
    """Return the quantiles of sorted values, as ``np.quantile`` defines them."""
    place = levels * (len(ordered) - 1)
    low = place.astype(int)
    high = np.minimum(low + 1, len(ordered) - 1)
    return ordered[low] + (place - low) * (ordered[high] - ordered[low])


def weighted_mean(values: Floats, weights: Floats) -> float:
    """Return the weighted mean of ``values`` (n,)."""
    return float(weights @ values / weights.sum())


def detrend(values: Floats, trend: Floats, weights: Floats) -> Floats:
    """Remove from ``values`` (n, k), in place, its weighted least-squares line in ``trend``."""
    share = weights / weights.sum()
    centred = trend - share @ trend
    slope = (share * centred) @ values / max(share @ centred**2, 1e-12)
    means = share @ values
    for rows in blocks(*values.shape):
        values[rows] -= np.multiply.outer(slope, centred[rows]).T + means
    return values


def column_scales(values: Floats) -> Floats:
    """Return each column's standard deviation, or 1 where the column is constant."""
    # One column at a time needs no copy of a large matrix.
    deviations = np.array([column.std() for column in np.atleast_2d(values.T)])
    return np.where(np.ptp(values, axis=0) > 0, deviations.reshape(values.shape[1:]), 1.0)


def standardise(values: Floats) -> Floats:
    """Give each column mean 0 and standard deviation 1."""
    return (values - values.mean(axis=0)) / column_scales(values)


def two_valued(values: Floats) -> Bools:
    """Say which columns hold at most two distinct values."""
    return np.all((values == values.min(axis=0)) | (values == values.max(axis=0)), axis=0)


def count_distinct(ordered: Floats) -> int:
    """Count the sorted values (n,), of order one, that differ by more than rounding error."""
    return 1 + int(np.count_nonzero(ordered[1:] - ordered[:-1] > 1e-9))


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


def quantile_bins(columns: Floats, n_bins: int) -> Ints:
    """Number each value (n, p) by the middle of the quantiles that it spans in its column.

    Single precision hides the rounding that a change of units brings, which could move an edge.
    """
    bins, levels = np.empty(columns.shape[::-1], dtype=np.int16), np.arange(1, n_bins) / n_bins
    for codes, column in zip(bins, columns.T, strict=True):
        values = standardise(column).astype(np.float32)
        edges = np.sort(values)[(levels * len(values)).astype(int)]
        codes[:] = (np.searchsorted(edges, values) + np.searchsorted(edges, values, "right")) // 2
    return bins.T
