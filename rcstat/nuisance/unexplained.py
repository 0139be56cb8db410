"""A quick look for what a GLM has missed, which decides whether boosting gets a trial."""

from functools import reduce
from itertools import combinations

import numpy as np
from scipy.special import chdtrc

from rcstat.nuisance.task import Task
from rcstat.numerics.arrays import Floats, Ints, take_rows
from rcstat.numerics.bins import quantile_bins

_LEVEL = 0.002  # The chance that a GLM which is right is sent to trial.
_N_BINS = 32
_MAX_PAIRED = 12
_MAX_TRIPLED = 7


def cells_of(columns: Floats, rows: Ints) -> Ints:
    """Return each column's fine bins (p, m) on some rows."""
    return quantile_bins(take_rows(columns, rows), _N_BINS).T.astype(np.intp)


def unexplained(task: Task, rows: Ints, bins: Ints, means: Floats) -> float:
    """Test the residuals in fine ``bins`` of each column, and in coarse cells of pairs and triples.

    Return the largest share of their variance that significant cells explain, or else 0.
    """
    residual = task.weights[rows] * (task.target[rows] - means)
    scores = residual[None]
    if task.treated is not None:
        scores = np.array([residual, residual * (task.treated[rows] - task.treated.mean())])
    squares = scores**2
    # Without events, a cell's residuals share one sign and say little of their variance.
    values = np.vstack([scores, (squares + squares.mean(axis=1, keepdims=True)) / 2])

    def explained(by_cell: Floats) -> float:
        """Judge the values' sums (tests, values, cells)."""
        sums, variances = np.split(by_cell, 2, axis=1)
        statistics = (sums**2 / (variances + 1e-300)).sum(axis=2)
        df = np.count_nonzero(sums, axis=2).clip(1)
        is_found = chdtrc(df, statistics) < _LEVEL / (3 * statistics.size)
        return float((statistics - df).max(where=is_found, initial=0)) / len(rows)

    strength = np.abs(bins @ (means - means.mean())).round(6)
    leading = bins[np.argsort(-strength, kind="stable")[:_MAX_PAIRED]]
    families = [
        _sums(values, bins, _N_BINS, 1, 1),
        _sums(values, leading * 4 // _N_BINS, 4, 2, 4),
        _sums(values, leading[:_MAX_TRIPLED] * 2 // _N_BINS, 2, 3, _MAX_TRIPLED),
    ]
    return max(explained(np.array(family)) for family in families if family)


def _sums(values: Floats, codes: Ints, n_codes: int, size: int, together: int) -> list[Floats]:
    """Sum ``values`` (k, m) in the cells of every set of ``size`` columns of ``codes`` (p, m).

    One table of several columns ``together`` holds the sums for all the sets among them.
    """
    wanted = set(combinations(range(len(codes)), size))
    step = together if together >= len(codes) or size == 1 else together // 2
    groups = [range(first, min(first + step, len(codes))) for first in range(0, len(codes), step)]
    tables = groups if step == together else [[*a, *b] for a, b in combinations(groups, 2)]
    found = []
    for places in map(list, tables):
        cells = reduce(lambda high, low: high * n_codes + low, codes[places])
        table = np.array([np.bincount(cells, each, n_codes ** len(places)) for each in values])
        table = table.reshape(len(values), *[n_codes] * len(places))
        for own in sorted(wanted & set(combinations(places, size))):
            wanted.remove(own)
            others = tuple(1 + k for k, place in enumerate(places) if place not in own)
            found.append(table.sum(axis=others).reshape(len(values), -1))
    return found
