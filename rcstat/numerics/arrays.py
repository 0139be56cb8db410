"""Array types, and weighted and clustered sums."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

Floats = NDArray[np.floating]
Ints = NDArray[np.integer]
Bools = NDArray[np.bool_]
MAX_LEVERAGE = 0.9  # So that no one unit's influence is inflated more than tenfold.


def blocks(n_rows: int, n_columns: int) -> list[slice]:
    """Cut rows into blocks that fit the processor's cache."""
    size = max(2**17 // max(n_columns, 1), 2048)
    return [slice(first, first + size) for first in range(0, n_rows, size)]


def take_rows(matrix: Floats, rows: Ints) -> Floats:
    """Return some rows, with each column contiguous: narrow matrices are far faster that way."""
    return matrix.T.take(rows, axis=1).T if matrix.flags.f_contiguous else matrix[rows].copy("F")


def combine(columns: Floats, coefs: Floats) -> Floats:
    """Return ``columns @ coefs``. Unlike BLAS, it gives equal rows exactly equal results."""
    sums = np.zeros(len(columns))
    for rows in blocks(len(columns), 4):
        for column, coef in zip(columns[rows].T, coefs, strict=True):
            if coef:
                sums[rows] += coef * column
    return sums


def sum_by_cluster(values: Floats, groups: Ints | None) -> Floats:
    """Sum the rows of ``values`` (n, k) within clusters. Without clusters each row is its own."""
    if groups is None:
        return values
    sums = np.zeros((groups.max(initial=-1) + 1, values.shape[1]))
    for j, column in enumerate(values.T):
        sums[:, j] = np.bincount(groups, column)
    return sums


def unit_products(values: Floats, groups: Ints | None) -> Floats:
    """Return the total (k, k) of ``s s'``, where s is a cluster's sum of ``values``, or a row."""
    sums = sum_by_cluster(values, groups)
    return sums.T @ sums


def number_of_units(n_rows: int, groups: Ints | None) -> int:
    """Count the clusters. Without clusters each row is its own."""
    return n_rows if groups is None else int(np.count_nonzero(np.bincount(groups)))


def with_zeros(coefs: Floats, kept: Ints, width: int) -> Floats:
    """Put ``coefs`` (..., k) in the places ``kept`` of so many, and zeros in the others."""
    every = np.zeros((*coefs.shape[:-1], width))
    every[..., kept] = coefs
    return every


def with_intercept(*columns: Floats) -> Floats:
    """Put a column of ones before the given columns. Each column is contiguous in the result."""
    ones = np.ones((1, len(columns[0])))
    return np.concatenate([ones, *(np.atleast_2d(each.T) for each in columns)]).T


def diagonal(*parts: Floats | float) -> Floats:
    """Return the block-diagonal matrix of square parts. SciPy's takes ten times as long."""
    sizes = [len(part) if isinstance(part, np.ndarray) else 1 for part in parts]
    matrix = np.zeros((sum(sizes),) * 2)
    first = 0
    for part, size in zip(parts, sizes, strict=True):
        matrix[first : first + size, first : first + size] = part
        first += size
    return matrix


def positive_inverse(matrix: Floats) -> Floats:
    """Invert a positive definite matrix. If it is big, Cholesky's factor is much faster."""
    if len(matrix) > 40:
        root, failed = lapack.dpotrf(matrix, lower=True)
        if not failed:
            half = lapack.dpotri(root, lower=True)[0]
            return half + half.T - np.diag(half.diagonal())
    return np.linalg.inv(matrix)


def solve_positive(matrix: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Return ``inverse @ values`` and the inverse's diagonal, in half the time of the whole."""
    root, failed = lapack.dpotrf(matrix.T, lower=True)
    if failed:
        inverse = np.linalg.inv(matrix)
        return inverse @ values, inverse.diagonal()
    half = lapack.dtrtri(root, lower=True, overwrite_c=True)[0]
    return half @ values @ half, np.einsum("ij,ij->j", half, half)


def quantiles(ordered: Floats, levels: Floats) -> Floats:
    """Return the quantiles of sorted values, as ``np.quantile`` defines them."""
    place = levels * (len(ordered) - 1)
    low = place.astype(int)
    high = np.minimum(low + 1, len(ordered) - 1)
    return ordered[low] + (place - low) * (ordered[high] - ordered[low])


def search_few(edges: Floats, values: Floats, side: str) -> Ints:
    """As ``np.searchsorted``. With few edges, comparing with them all is faster."""
    if len(edges) > 255:
        return edges.searchsorted(values, "left" if side == "left" else "right")
    passes = np.greater if side == "left" else np.greater_equal
    counts = np.empty(len(values), dtype=np.intp)
    for rows in blocks(len(values), 16):
        passed = passes(values[rows], edges[:, None])
        counts[rows] = passed.view(np.uint8).sum(axis=0, dtype=np.uint8)
    return counts


def weighted_mean(values: Floats, weights: Floats) -> float:
    """Return the weighted mean of ``values`` (n,)."""
    return float(weights @ values / weights.sum())


def weighted_covariance(first: Floats, second: Floats, weights: Floats) -> float:
    """Return the weighted covariance of two columns (n,)."""
    gaps = first - weighted_mean(first, weights)
    return weighted_mean(gaps * (second - weighted_mean(second, weights)), weights)


def weighted_lines(values: Floats, trend: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the levels and slopes (k,) of the least squares of ``values`` (n, k) on ``trend``."""
    centre = weighted_mean(trend, weights)
    weighted = weights * (trend - centre)
    size = weights.sum()
    sums = np.zeros((2, values.shape[1]))
    for rows in blocks(*values.shape):
        sums += np.array([weights[rows], weighted[rows]]) @ values[rows]
    slopes = sums[1] / max(weighted @ (trend - centre), 1e-12 * size)
    return sums[0] / size - slopes * centre, slopes


def detrend(values: Floats, trend: Floats, weights: Floats) -> Floats:
    """Remove those lines from ``values``, in place."""
    levels, slopes = weighted_lines(values, trend, weights)
    for rows in blocks(*values.shape):
        values[rows] -= np.multiply.outer(slopes, trend[rows]).T + levels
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
    low, high = values.min(axis=0, initial=np.inf), values.max(axis=0, initial=-np.inf)
    return np.asarray(((values == low) | (values == high)).all(axis=0))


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


def uniform(numbers: Ints, salt: int) -> Floats:
    """Give each whole number a random value from 0 to 1, whatever its company. It is SplitMix64."""
    bits = numbers.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    bits += np.random.SeedSequence(salt).generate_state(1, np.uint64)[0]
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits ^= bits >> np.uint64(shift)
        bits *= np.uint64(factor)
    return (bits >> np.uint64(11)) * 2.0**-53


def one_less_leverage(leverage: Floats, most: float = MAX_LEVERAGE) -> Floats:
    """Return the divisor that turns a residual into a leave-one-out one, as in HC3."""
    return 1 - np.clip(leverage, 0, most)
