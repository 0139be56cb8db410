"""How far each measured confounder moves the odds of treatment, beyond all the others."""

from collections.abc import Mapping

import numpy as np

from rcstat.design.sample import Sample
from rcstat.nuisance import ridge
from rcstat.nuisance.folds import enough_rows, thin
from rcstat.nuisance.sparse import learn_features
from rcstat.numerics.arrays import Floats

_LEVELS = (0.5, 0.95)


def odds_factors(sample: Sample, variables: Mapping[str, list[int]], seed: int) -> Floats:
    """Return, for each variable, the median and the 95th percentile (k, 2) of a factor.

    It is that by which a row's odds differ with and without the variable's columns of the
    adjusters. The fit without them is one Newton step from the fit with all.
    """
    sample = sample.take(thin(np.arange(len(sample)), enough_rows(sample), seed))
    treated = sample.treated * 1.0
    features = learn_features(sample.adjusters, treated[:, None], sample.weights, sample.groups)
    design = features(sample.adjusters)
    tuned = ridge.tune(
        ridge.BINOMIAL, design, features.kinds, treated, sample.weights, sample.groups
    )
    design = design[:, tuned.columns]
    assert tuned.curvature is not None
    inverse = np.linalg.inv(tuned.curvature * sample.weights.sum() + np.diag(tuned.penalties))
    found = []
    for places in variables.values():
        own = features.reading(places)[tuned.columns]
        step = inverse[:, own] @ np.linalg.solve(inverse[np.ix_(own, own)], tuned.coefs[own])
        moves = np.abs(design @ step)
        order = np.argsort(moves)
        below = np.cumsum(sample.weights[order]) / sample.weights.sum()
        found.append(moves[order[np.searchsorted(below, _LEVELS)]])
    return np.exp(np.minimum(found, 50))
