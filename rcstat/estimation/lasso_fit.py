"""A sparse fit: the lasso's index, and then the link along it."""

import numpy as np

from rcstat.design.sample import Sample
from rcstat.estimation.fit import Estimate, FitOptions, HeldOut, nuisance_models
from rcstat.estimation.given_slope import link_with_slope
from rcstat.estimation.index import IndexFit
from rcstat.estimation.lasso_path import Path, lasso_path
from rcstat.estimation.loss import Loss, efficient_weights
from rcstat.estimation.repeats import SeedNoise
from rcstat.estimation.slope import Slopes
from rcstat.estimation.spline import Link
from rcstat.estimation.term_space import TermSpace
from rcstat.nuisance.folds import N_FOLDS, split
from rcstat.numerics.arrays import combine, weighted_mean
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
        flat = Link.line(weighted_mean(loss.anchor, loss.information), 0.0)
        found = IndexFit(np.ones(1), flat, True)
        if size := int(np.count_nonzero(slopes)):
            found = link_with_slope(loss, index, length, 2 * size, options.link)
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
