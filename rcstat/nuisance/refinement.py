"""From a ridge GLM of a subsample to that of all rows, by one Newton step without each fold."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rcstat.nuisance.tuning import Tuning
from rcstat.numerics.arrays import (
    Floats,
    Ints,
    number_of_units,
    positive_inverse,
    solve_positive,
    uniform,
)
from rcstat.numerics.multiples import Multiples
from rcstat.numerics.newton import Evaluation

_FOLDS = 10
_MANY_UNITS = 1000
_LONGEST_STEP = 0.3  # The predictor's root mean square change, past which the step is not sure.


def can_refine(n_rows: int, groups: Ints | None) -> bool:
    """Say whether the units are so many that any fold of them is like any other."""
    return number_of_units(n_rows, groups) >= _MANY_UNITS


def refinement_folds(n_rows: int, groups: Ints | None) -> list[Ints]:
    """Return each fold's rows."""
    units = np.arange(n_rows) if groups is None else groups
    fold = (uniform(units, 0) * _FOLDS).astype(np.int8)
    order = np.argsort(fold, kind="stable")
    return np.split(order, np.cumsum(np.bincount(fold, minlength=_FOLDS))[:-1])


class Scores(NamedTuple):
    """Some rows' sums of ``residual * x`` (d,), of squared residuals and of curvatures."""

    sums: Floats
    squares: float
    curvature: float


def refine(
    design: Multiples,
    blocks: Ints,
    coefs: Floats,
    at: Evaluation,
    groups: Ints | None,
    folds: Sequence[Scores],
) -> tuple[Floats, Floats]:
    """Return the coefficients (folds, d) without each fold, and the blocks' effective sizes.

    The subsample has a ``design``, and a loss ``at`` its ``coefs``. It gives the Hessian, and all
    rows give the scores. The penalties are tuned again on that quadratic model, for every block.
    """
    sums, squares, total = map(sum, zip(*folds, strict=True))
    hessian = design.gram(at.curvature)
    tuning = Tuning(blocks)
    dispersion = tuning.dispersion(design.score_squares(at.residual, groups), hessian.diagonal())
    scale = total / at.curvature.sum()
    # The subsample may lack the largest residuals.
    dispersion *= (squares + 1e-6) / (scale * (at.residual @ at.residual) + 1e-6)
    hessian *= scale
    pull = hessian @ coefs
    for _ in tuning.rounds(dispersion):
        kept = tuning.columns
        penalised = hessian[kept][:, kept] + np.diag(tuning.penalties)
        found, variances = solve_positive(penalised, (pull + sums)[kept])
        tuning.update(dispersion, 1 - tuning.penalties * variances, found**2)

    kept = tuning.columns
    share = 1 - 1 / len(folds)
    others = np.array([share * pull + sums - fold.sums for fold in folds])
    steps = np.tile(-coefs, (len(folds), 1))
    inverse = positive_inverse(share * hessian[np.ix_(kept, kept)] + np.diag(tuning.penalties))
    steps[:, kept] += others[:, kept] @ inverse
    lengths = np.sqrt(np.einsum("kd,kd->k", steps @ hessian, steps) / total)
    return coefs + steps / np.maximum(lengths / _LONGEST_STEP, 1)[:, None], tuning.sizes
