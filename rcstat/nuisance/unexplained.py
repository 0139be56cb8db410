"""A quick look for what a GLM has missed, which decides whether boosting gets a trial."""

from itertools import combinations

import numpy as np
from scipy.special import chdtrc

from rcstat.nuisance.task import Task
from rcstat.numerics.arrays import Floats, Ints, quantile_bins

_LEVEL = 0.002  # The chance that a GLM which is right is sent to trial.
_N_BINS = 32
_MAX_PAIRED = 12
_MAX_TRIPLED = 7


def unexplained(task: Task, rows: Ints, means: Floats) -> float:
    """Test the residuals in fine bins of each column, and in coarse cells of pairs and triples.

    Return the largest share of their variance that significant cells explain, or else 0.
    """
    residual = task.weights[rows] * (task.target[rows] - means)
    scores = [residual]
    if task.treated is not None:
        scores.append(residual * (task.treated[rows] - task.treated.mean()))
    squares = [score**2 for score in scores]
    bins = quantile_bins(task.columns[rows], _N_BINS).T.astype(np.intp)

    def explained(cells: Ints, n_tests: int) -> float:
        largest = 0.0
        for score, square in zip(scores, squares, strict=True):
            sums, variances = np.bincount(cells, score), np.bincount(cells, square)
            # Without events, a cell's residuals share one sign and say little of their variance.
            variances = (variances + np.bincount(cells) * square.mean()) / 2 + 1e-300
            statistic, df = float((sums**2 / variances).sum()), int(np.count_nonzero(sums)) or 1
            if chdtrc(df, statistic) < _LEVEL / (3 * len(scores) * n_tests):
                largest = max(largest, (statistic - df) / len(cells))
        return largest

    strength = np.abs(bins @ (means - means.mean())).round(6)
    leading = bins[np.argsort(-strength, kind="stable")[:_MAX_PAIRED]]
    pairs = list(combinations(leading * 4 // _N_BINS, 2))
    triples = list(combinations(leading[:_MAX_TRIPLED] * 2 // _N_BINS, 3))
    found = [explained(each, len(bins)) for each in bins]
    found += [explained(4 * a + b, len(pairs)) for a, b in pairs]
    return max(found + [explained(4 * a + 2 * b + c, len(triples)) for a, b, c in triples])
