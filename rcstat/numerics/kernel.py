"""Gaussian kernel regression, in blocks so that memory stays linear in the rows."""

import numpy as np

from rcstat.numerics.arrays import Floats

_BLOCK_CELLS = 2**18


def kernel_regression(
    points: Floats,
    values: Floats,
    weights: Floats,
    targets: Floats,
    bandwidth: float,
) -> Floats:
    """Return the Nadaraya-Watson mean of ``values`` (n,) or (n, k) at ``targets`` (m, p).

    A thousandth of a row is placed at the overall mean, so that a target far from all of the
    ``points`` (n, p) gets that mean and not 0 / 0.
    """
    points = points / bandwidth
    targets = targets / bandwidth
    columns = values.reshape(len(points), -1)
    weighted = weights[:, None] * np.column_stack([columns, np.ones(len(points))])
    anchor = 1e-3 * weighted.mean(axis=0)
    half_norms = (points**2).sum(axis=1) / 2
    sums = np.empty((len(targets), weighted.shape[1]))
    size = max(1, _BLOCK_CELLS // len(points))
    for first in range(0, len(targets), size):
        block = targets[first : first + size]
        exponent = block @ points.T - half_norms - (block**2).sum(axis=1, keepdims=True) / 2
        sums[first : first + size] = np.exp(np.maximum(exponent, -50)) @ weighted + anchor
    return (sums[:, :-1] / sums[:, -1:]).reshape(len(targets), *values.shape[1:])
