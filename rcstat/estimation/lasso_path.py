"""The lasso of the loss along its penalties, and the penalty that held-out rows prefer."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rcstat.estimation.loss import Loss
from rcstat.estimation.term_space import TermSpace
from rcstat.exceptions import InputError
from rcstat.numerics.arrays import Floats, Ints
from rcstat.numerics.blocked import gram
from rcstat.numerics.lasso import Groups, minimise_sparse, predictor
from rcstat.numerics.newton import Minimum

_STEP = 0.9  # Each penalty over the one before.
_MOST_STEPS = 70
_PATIENCE = 6
_RELAXED = 1 / 3  # The share of the shrinkage that is undone.
_ROUGH = 1e-2  # In log-likelihood units, for the folds.


@dataclass(frozen=True)
class Path:
    """The lasso at m falling penalties.

    Attributes
    ----------
    alphas, losses : (m,)
        The penalties, and the mean held-out loss at each.
    columns, slopes : (k,), (m, k)
        The columns that are selected at any of them, and their slopes.
    chosen
        The place of the penalty in use.
    """

    alphas: Floats
    losses: Floats
    columns: Ints
    slopes: Floats
    chosen: int
    converged: bool

    def slopes_at(self, place: int, n_columns: int) -> Floats:
        """Return every column's slope at one penalty."""
        slopes = np.zeros(n_columns)
        slopes[self.columns] = self.slopes[place]
        return slopes


def lasso_path(
    loss: Loss, space: TermSpace, groups: Groups, folds: list[Ints], alpha: float | None
) -> Path:
    """Minimise ``mean loss + alpha * groups.cost``, from the alpha at which a first term enters.

    The path ends at ``alpha``, if that is given, and otherwise once the held-out loss has turned.
    """
    n = len(space.design)
    alphas = _grid(loss, space, groups, alpha)
    tests = [np.isin(np.arange(n), fold) for fold in folds]
    judges = [loss.weighted(test * 1.0) for test in tests]
    whole = _along(loss, space, groups.times(n), alphas, 1e-8)
    by_fold = [
        _along(loss.weighted(1.0 - test), space, groups.times(n - test.sum()), alphas, _ROUGH)
        for test in tests
    ]
    fits: list[Minimum] = []
    losses = []
    for fit, *others in zip(whole, *by_fold, strict=True):
        if 2 * np.count_nonzero(fit.coefs[1:]) > n and fits:
            if alpha is None:
                break
            raise InputError(
                f"alpha={alpha:g} would select over half as many columns as there are rows. Pass "
                f"{alphas[len(fits) - 1]:.2g} or more, or leave it out to tune it."
            )
        predictors = [predictor(space.design, each.coefs) for each in others]
        values = [judge.exact(f).value for judge, f in zip(judges, predictors, strict=True)]
        fits.append(fit)
        losses.append(sum(values) / n)
        if alpha is None and len(losses) > np.argmin(np.round(losses, 10)) + _PATIENCE:
            break
    chosen = int(np.argmin(np.round(losses, 10))) if alpha is None else len(losses) - 1
    slopes = space.slopes(np.array([fit.coefs[1:] for fit in fits]))
    columns = np.flatnonzero(slopes.any(axis=0))
    converged = fits[chosen].converged
    return Path(
        alphas[: len(fits)], np.array(losses), columns, slopes[:, columns], chosen, converged
    )


def _grid(loss: Loss, space: TermSpace, groups: Groups, alpha: float | None) -> Floats:
    n, width = space.design.shape
    null = minimise_sparse(loss, space.design, groups.times(1e100), space.prior, np.zeros(width))
    descent = loss(predictor(space.design, null.coefs)).residual @ space.design
    first = max(float(groups.pulls(descent).max()), 1e-6) / n * (1 + 1e-4)
    first = max(first, (alpha or 0) / _STEP)
    alphas = first * _STEP ** np.arange(_MOST_STEPS)
    return alphas if alpha is None else np.append(alphas[alphas > alpha * (1 + 1e-9)], alpha)


def _along(
    loss: Loss, space: TermSpace, groups: Groups, alphas: Floats, tolerance: float
) -> Iterator[Minimum]:
    """Yield the relaxed lasso at each penalty: its choice of terms, with some of its shrinkage."""
    prior = space.prior
    coefs: Floats = np.zeros(len(prior))
    for alpha in alphas:
        found = minimise_sparse(loss, space.design, groups.times(alpha), prior, coefs, tolerance)
        coefs = found.coefs
        used = np.flatnonzero(coefs)
        columns = space.design[:, used]
        at = loss(columns @ coefs[used])
        hessian = gram(columns, at.curvature) + np.diag(prior[used])
        relaxed = coefs.copy()
        descent = at.residual @ columns - prior[used] * coefs[used]
        relaxed[used] += _RELAXED * np.linalg.solve(hessian, descent)
        yield Minimum(relaxed, found.value, found.converged)
