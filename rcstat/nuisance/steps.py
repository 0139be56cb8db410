"""Columns of a few dozen values, such as age in years, whose values have effects of their own."""

import numpy as np
from scipy.special import chdtrc

from rcstat.numerics.arrays import Floats, Ints

MOST_VALUES = 128
_ROWS_FOR_EACH = 5
_MOST_TERMS = 300
_LEVEL = 0.02  # It may be lax, since tuning drops the indicators that add nothing.


def stepped_columns(
    columns: Floats, arm: Ints, residuals: Floats, groups: Ints | None
) -> dict[int, Floats]:
    """Return the values of the columns (m, p) by which some models' ``residuals`` (k, m) differ."""
    most = min(MOST_VALUES, len(columns) // _ROWS_FOR_EACH)
    tested = []
    for place, column in enumerate(columns.T):
        if len(np.unique(column[: 4 * most])) > most:
            continue
        values, cells = np.unique(column, return_inverse=True)
        if 2 < len(values) <= most and _has_comparisons(cells, arm):
            tested.append((cells_pvalue(cells, residuals, groups), place, values))
    found = {}
    room = _MOST_TERMS
    for pvalue, place, values in sorted(tested, key=lambda each: each[:2]):
        if pvalue < _LEVEL / len(tested) and len(values) <= room:
            found[place] = values
            room -= len(values)
    return found


def _has_comparisons(cells: Ints, arm: Ints) -> bool:
    """Say whether most values are met in two arms. If not, they label clusters of one arm each."""
    sizes = np.bincount(cells)
    is_mixed = np.bincount(cells, arm != (np.bincount(cells, arm) / sizes)[cells]) > 0
    return bool(sizes @ is_mixed > len(cells) / 2)


def cells_pvalue(cells: Ints, residuals: Floats, groups: Ints | None) -> float:
    """Test that each cell's residuals sum to zero. Those of a cluster in one cell are one unit."""
    if groups is not None:
        n_cells = cells.max() + 1
        pairs, units = np.unique(groups.astype(np.int64) * n_cells + cells, return_inverse=True)
        residuals = np.array([np.bincount(units, each) for each in residuals])
        cells = pairs % n_cells
    statistic = 0.0
    for each in residuals:
        # Without events, a cell's residuals share one sign and say little of their variance.
        variances = np.bincount(cells, each**2 + np.mean(each**2)) / 2
        statistic += np.sum(np.bincount(cells, each) ** 2 / (variances + 1e-300))
    return float(chdtrc(len(residuals) * cells.max(), statistic))
