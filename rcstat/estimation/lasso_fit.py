"""A sparse fit: the lasso's index, and then the link along it."""

from dataclasses import replace

import numpy as np

from rcstat.design.sample import Sample
from rcstat.estimation.fit import TILT, Estimate, FitOptions, HeldOut, nuisance_models
from rcstat.estimation.index import IndexFit, LinkOptions, fit_link
from rcstat.estimation.lasso_path import Path, lasso_path
from rcstat.estimation.loss import Loss, efficient_weights
from rcstat.estimation.repeats import SeedNoise
from rcstat.estimation.slope import Slopes, mean_slope
from rcstat.estimation.smoothing import IndexedLoss
from rcstat.estimation.space import IndexSpace
from rcstat.estimation.spline import Basis, Link
from rcstat.estimation.term_space import TermSpace
from rcstat.nuisance.folds import N_FOLDS, split
from rcstat.numerics.arrays import Floats, combine, weighted_mean
from rcstat.numerics.threads import one_thread

_FOLDS = 10
_USUAL_SIZE = 10  # The parameters for which the loss is stabilised, before any is selected.


def fit_lasso(sample: Sample, options: FitOptions) -> tuple[Estimate, Path]:
    """Fit the sparse index. Its slopes are the penalised ones, which have no covariance.

    If nothing is selected, the direction is zero and the link is a constant.
    """
    lasso = options.lasso
    assert lasso is not None
    models = nuisance_models(sample, options)
    rng = np.random.default_rng([options.seed, 3])
    with one_thread():
        nuisances = models.cross_fit(split(sample, N_FOLDS, rng), options.seed)
        weights = efficient_weights(nuisances)
        loss = Loss.build(sample, nuisances, weights).stabilised(_USUAL_SIZE)
        space = TermSpace.of(sample.covariates, lasso.terms, loss.information)
        folds = [fold for fold in split(sample, _FOLDS, rng) if len(fold)]
        path = lasso_path(loss, space, space.groups(lasso.kept), folds, lasso.alpha)
        slopes = path.slopes_at(path.chosen, sample.covariates.shape[1])
        length = float(np.linalg.norm(slopes))
        direction = slopes / (length or 1.0)
        index = combine(sample.covariates, direction)
        found = _link(loss, index, length, len(np.flatnonzero(slopes)), options.link)
    converged = path.converged and nuisances.converged and found.converged
    noise = SeedNoise.of([], by_folds=False, shared=nuisances.seed_noise)
    estimate = Estimate(
        slopes=Slopes(slopes, np.empty((0, 0)), converged),
        direction=direction,
        link=found.link,
        span=np.array([index.min(), index.max()]),
        propensity_model=models.propensity.name,
        outcome_model=models.outcome.name,
        n_repeats=1,
        noise=noise if models.settled is not None else noise.with_shared(),
        converged=converged,
        held_out=HeldOut(nuisances, weights),
    )
    return estimate, path


def _link(loss: Loss, index: Floats, slope: float, size: int, options: LinkOptions) -> IndexFit:
    """Fit the link along an index of ``size`` columns, and give it the lasso's mean ``slope``.

    An index looks steeper on the rows that chose it, and the lasso's shrinkage was tuned on others.
    """
    one = np.ones(1)
    if size == 0:
        return IndexFit(one, Link.line(weighted_mean(loss.anchor, loss.information), 0.0), True)
    space = IndexSpace.of(index[:, None])
    found = fit_link(
        IndexedLoss.of(loss, space.index(one)), space, one, options, n_searched=2 * size
    )
    standard = space.points[:, 0]
    spread = 1 / space.whitener[0, 0]
    fitted = mean_slope(found, standard, loss.information, monotone=True)
    level = weighted_mean(found.link(standard), loss.information)
    basis = found.link.basis
    shrinkage = slope * spread / max(fitted, slope * spread)
    coefs = level + shrinkage * (found.link.coefs - level) + TILT * basis.sites
    knots = space.centre[0] + spread * basis.knots
    return replace(found, link=Link(Basis(knots, basis.degree), coefs))
