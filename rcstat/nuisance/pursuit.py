"""Projection pursuit, for a weighted sum of some columns that a model's residuals still follow."""

import numpy as np

from rcstat.nuisance.folds import thin
from rcstat.nuisance.task import Task
from rcstat.numerics.arrays import Floats, Ints, column_scales, take_rows

_MOST_COLUMNS = 5
_MOST_TRIED = 400
_COARSE, _FINE = 32, 96  # Bins over six standard deviations.
_TURNS = 0.15 * 0.6 ** np.arange(8)  # In radians.
_CLEAR = 60  # A chi-squared less its degrees of freedom, which the best of noise seldom reaches.


def pursue(task: Task, start: Floats, means: Floats, columns: Ints) -> Floats | None:
    """Return the weights (p,) of the first few ``columns``, if the ``means`` clearly miss a sum.

    Trees leave only narrow edges, which a coarse search may pass over. So it also follows the
    residuals of their ``start``.
    """
    columns = columns[:_MOST_COLUMNS]
    if len(columns) < 2:
        return None
    n = len(task.target)
    rows = thin(np.arange(n), int(250 * np.sqrt(n)), 0)
    chosen = take_rows(task.columns[:, columns], rows)
    scales = column_scales(chosen)
    standard = ((chosen - chosen.mean(axis=0)) / scales).T.astype("f4")
    own = [task.observed(each[:, rows], rows) for each in (start, means)]
    residuals = np.array([task.residuals(rows, each) for each in own])
    variances = task.weights[rows] * task.variance(own[1])
    variances *= residuals[1] @ residuals[1] / variances.sum()
    covariance = standard @ standard.T / len(rows)

    def explained(direction: Floats, n_bins: int, kinds: Floats) -> Floats:
        scaled = direction * n_bins / 6 / np.sqrt(direction @ covariance @ direction + 1e-6)
        bins = (scaled.astype("f4") @ standard + n_bins / 2).clip(0, n_bins - 1).astype(np.intp)
        sizes = np.bincount(bins, variances) + 10 * variances.mean() + 1e-300
        return np.array([np.bincount(bins, each) ** 2 @ (1 / sizes) for each in kinds]) - n_bins

    def refined(direction: Floats, kind: Floats) -> tuple[float, Floats]:
        turns = np.vstack([0 * direction, np.eye(len(columns)), -np.eye(len(columns))])
        for size in _TURNS:
            tried = direction / np.linalg.norm(direction) + size * turns
            found = [explained(each, _FINE, kind[None])[0] for each in tried]
            direction = tried[np.argmax(found)]
        return max(found), direction

    count = min(8 * 3 ** (len(columns) - 1), _MOST_TRIED)
    tried = np.random.default_rng(0).normal(size=(count, len(columns)))
    of_start, of_means = tried[
        np.argmax([explained(each, _COARSE, residuals) for each in tried], 0)
    ]
    starts = (refined(of_start, residuals[0])[1], of_means)
    size, best = max((refined(each, residuals[1]) for each in starts), key=lambda each: each[0])
    weights = np.zeros(task.columns.shape[1])
    weights[columns] = best / scales
    return weights if size > _CLEAR else None
