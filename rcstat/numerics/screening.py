"""Which of many columns matter, by lassos whose penalty is set by the noise and needs no split.

The penalty is that of Belloni, Chernozhukov and Hansen, *Inference on Treatment Effects after
Selection among High-Dimensional Controls*, but lower: about one idle column gets in.
"""

from functools import partial

import numpy as np
from scipy.special import ndtri

from rcstat.numerics.arrays import Floats, Ints, number_of_units
from rcstat.numerics.blocked import cluster_sums, gram
from rcstat.numerics.lasso import Groups, lasso_step, minimise_sparse
from rcstat.numerics.newton import Evaluation

_ROUNDS = 3
_RIDGE = 1e-6  # It only keeps equal columns apart.
UNITS_FOR_EACH = 5  # The rows, or clusters, that each chosen column needs.


def threshold(n_columns: int) -> float:
    """Return the z statistic that one of so many idle columns is expected to pass."""
    return float(-ndtri(0.5 / max(n_columns, 10)))


def standard(columns: Floats, weights: Floats) -> Floats:
    """Give each column a weighted mean of 0 and variance of 1. A constant one becomes zero."""
    points = np.array(columns, dtype=float, order="F")
    make_standard(points, weights)
    return points


def make_standard(points: Floats, weights: Floats) -> Floats:
    """Make columns ``standard`` in place. Return their scales, which are infinite for constants."""
    shares = weights / weights.sum()
    varies = np.ptp(points, axis=0) > 0
    points -= shares @ points
    scale = np.where(varies, np.sqrt(np.einsum("ij,ij,i->j", points, points, shares)), np.inf)
    points /= scale
    return scale


def screen(points: Floats, target: Floats, weights: Floats, clusters: Ints | None) -> Ints:
    """Return the ``standard`` columns (n, p) that predict a target, the strongest first.

    Each column's penalty is ``threshold`` standard errors of its score. They are measured again
    on the residuals of least squares, as those shrink.
    """
    n, p = points.shape
    weights = weights / weights.mean()
    target = standard(target[:, None], weights)[:, 0]
    loss = partial(_squares, target, weights)
    most = max(number_of_units(n, clusters) // UNITS_FOR_EACH, 1)
    chosen = np.empty(0, dtype=int)
    coefs: Floats = np.zeros(p)
    residual = target
    for _ in range(_ROUNDS):
        errors = _score_errors(points, weights * residual, clusters) + 1e-3 * np.sqrt(n)
        groups = Groups(np.arange(p), threshold(p) * errors)
        coefs = minimise_sparse(loss, points, groups, np.full(p, _RIDGE * n), coefs).coefs
        before = chosen
        chosen = np.argsort(-np.abs(coefs), kind="stable")[: min(np.count_nonzero(coefs), most)]
        if set(chosen) == set(before):
            break
        columns = points[:, chosen]
        moments = gram(columns, weights) + _RIDGE * n * np.eye(len(chosen))
        residual = target - columns @ np.linalg.solve(moments, (weights * target) @ columns)
    return chosen


def _squares(target: Floats, weights: Floats, fitted: Floats) -> Evaluation:
    gaps = target - fitted
    return Evaluation(float(weights @ gaps**2) / 2, weights * gaps, weights)


def _score_errors(points: Floats, residual: Floats, clusters: Ints | None) -> Floats:
    if clusters is None:
        return np.sqrt(np.einsum("ij,ij,i->j", points, points, residual**2))
    return np.linalg.norm(cluster_sums(points, residual, clusters), axis=0)


def neighbours(correlations: Floats, column: int, own: Ints, n_rows: float, most: int) -> Ints:
    """Return the columns, outside of its ``own`` term, that a lasso of one column chooses.

    The penalty is ``threshold`` standard errors of a correlation with the lasso's residual.
    """
    p = len(correlations)
    coefs = np.zeros(p)
    left = correlations[column].copy()
    spread = 1.0
    for _ in range(4 * _ROUNDS):
        left[own] = 0
        groups = Groups(np.arange(p), np.full(p, threshold(p) * spread / np.sqrt(n_rows)))
        places = groups.working(coefs, left)
        if not len(places):
            break
        moments = correlations[np.ix_(places, places)] + _RIDGE * np.eye(len(places))
        before = coefs != 0
        some = Groups(places, groups.weights)
        coefs[places] = lasso_step(moments, left[places], coefs[places], some)
        fitted = coefs[places] @ correlations[places]
        left = correlations[column] - fitted
        variance = correlations[column, column] - 2 * fitted[column] + coefs @ fitted
        spread = np.sqrt(max(variance, 1e-4))
        if np.array_equal(before, coefs != 0) or np.count_nonzero(coefs) >= most:
            break
    return np.argsort(-np.abs(coefs), kind="stable")[: min(np.count_nonzero(coefs), most)]
