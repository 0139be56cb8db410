"""The nuisances of a study of three or more arms, on all of its rows.

An arm's outcome model is the one that is learned with the control, applied to the other arms' rows.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rcstat.design.sample import Sample
from rcstat.nuisance.boosting import BoostingLearner
from rcstat.nuisance.crossfit import NuisanceModels, joined
from rcstat.nuisance.folds import N_FOLDS, k_fold_splits, split
from rcstat.nuisance.glm import GLMLearner
from rcstat.nuisance.held_out import all_held_out
from rcstat.nuisance.propensities import Propensities
from rcstat.nuisance.spec import Nuisance
from rcstat.nuisance.task import Prediction, Trainable, predict_fold
from rcstat.nuisance.unadjusted import unadjusted
from rcstat.nuisance.values import Nuisances, log_odds, propensity_bounds
from rcstat.numerics.arrays import Floats, Ints
from rcstat.numerics.parallel import HERE
from rcstat.numerics.threads import one_thread

_FOLDS = 3


class ContrastMeans(NamedTuple):
    """All rows' means (2, n) under the control and one arm, and the log ratio of any exposures.

    ``change`` is as in ``Nuisances``.
    """

    means: Floats
    log_exposure_ratio: Floats | None = None
    change: Floats | None = None


def bounds_of_arms(sample: Sample) -> Floats:
    """Return the least (K,) that each of the study's propensities may be. Known ones have none."""
    everyone = replace(sample, arms=sample.arms.all_compared())
    return propensity_bounds(everyone) * (sample.propensity is None)


def of_all_arms(propensities: Floats, bounds: Floats, contrasts: list[ContrastMeans]) -> Nuisances:
    """Bound the propensities (K, n), and average the means that each contrast gives the control."""
    inside = np.maximum(propensities, bounds[:, None])

    def stacked(pairs: list[Floats]) -> Floats:
        return np.array([np.mean([own[0] for own in pairs], axis=0), *(own[1] for own in pairs)])

    means = stacked([each.means for each in contrasts])
    values = Nuisances(inside, inside != propensities, log_odds(propensities), means)
    if any(each.change is not None for each in contrasts):
        changes = [0 * each.means if each.change is None else each.change for each in contrasts]
        values = replace(values, change=stacked(changes))
    if ratios := [ratio for _, ratio, _ in contrasts if ratio is not None]:
        values = values.with_follow_up(np.array([np.zeros(means.shape[1]), *ratios]))
    return values


def cross_fit(sample: Sample, spec: Nuisance, seed: int) -> Nuisances:
    """Return the held-out nuisances of any sample, where no slopes are to be fitted."""
    if not sample.adjusters.size:
        return unadjusted(sample, spec).of_arms(sample.arms.places)
    with one_thread():
        shared = Propensities.shared(sample, spec.propensity, seed, HERE)
        if shared is None:
            parts = split(sample, N_FOLDS, np.random.default_rng(seed))
            return NuisanceModels(sample, spec, seed).cross_fit(parts, seed)
        means = []
        for contrast in sample.contrasts():
            models = NuisanceModels(contrast.pair(), shared.for_pair(contrast, spec), seed)
            means.append(predict_all_rows(models, contrast, seed))
        values = of_all_arms(shared.values, bounds_of_arms(sample), means)
        return values.of_arms(sample.arms.places)


def predict_all_rows(
    models: NuisanceModels, contrast: Sample, seed: int, parts: list[Ints] | None = None
) -> ContrastMeans:
    """Predict all rows of a study by the ``models`` of two of its arms.

    No row is predicted by a fit that saw it or its cluster, nor, with ``parts``, its part. Those
    are for ranking the rows, so a boosted model is then not overfitted.
    """
    n_known = len(models.sample)
    order = np.argsort(~contrast.received.any(axis=0), kind="stable")
    places = np.argsort(order)
    wide = contrast.take(order)

    def predict(learner: Any) -> Prediction:
        unsplit = isinstance(learner, GLMLearner) and parts is None
        if unsplit and wide.groups is None and not learner.refines:
            others = learner.trained()(wide.adjusters[n_known:])
            return Prediction(np.hstack([models.unsplit(learner), others]))
        if len(wide) > n_known:
            learner = _widened(learner, wide)
        if unsplit:
            return all_held_out([learner])[0]
        folds = parts or split(contrast, _FOLDS, np.random.default_rng([seed, 6]))
        pairs = k_fold_splits([np.sort(places[fold]) for fold in folds])
        pairs = [(train[train < n_known], test) for train, test in pairs]
        tasks = [(learner, train, test, seed) for train, test in pairs]
        found = models.workers.map(predict_fold, tasks, "nuisances")
        return joined(learner, found, pairs, n_known, seed)

    outcome = models.outcome
    if parts is not None and isinstance(outcome, BoostingLearner):
        outcome = outcome.for_prediction()
    means, _, change = predict(outcome)
    ratio = np.zeros(len(contrast)) if np.ptp(contrast.exposure) else None
    if models.follow_up is not None:
        control, treated = predict(models.follow_up).means[:, places]
        ratio = np.log(treated / control)
    change = None if change is None else models.units.of_change(change[:, places])
    return ContrastMeans(models.units.restore(means[:, places]), ratio, change)


def _widened(learner: Trainable, wide: Sample) -> Trainable:
    """Give a learner the further rows of ``wide``. Their stand-in targets have no weight."""
    task = learner.task
    more = (0, len(wide) - len(task.target))
    task = replace(
        task,
        columns=wide.adjusters,
        target=np.pad(task.target, more, "edge"),
        weights=np.pad(task.weights, more),
        groups=wide.groups,
        treated=wide.treated,
    )
    return learner.with_task(task)
