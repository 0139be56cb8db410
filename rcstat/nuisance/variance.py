"""The outcome's variance under each arm. It sets the efficient weights and nothing else."""

from dataclasses import replace

import numpy as np

from rcstat.design.sample import Sample
from rcstat.nuisance import ridge
from rcstat.nuisance.dispersion import overdispersion
from rcstat.nuisance.folds import thin
from rcstat.nuisance.glm import bound_predictor
from rcstat.nuisance.kernel import KernelLearner
from rcstat.nuisance.task import Task
from rcstat.numerics.arrays import (
    Floats,
    Ints,
    blocks,
    column_scales,
    take_rows,
    weighted_mean,
    with_intercept,
)

_FLOOR = 0.02  # No variance is taken as less than this share of the mean squared residual.


def estimate_variances(
    sample: Sample,
    task: Task,
    means: Floats,
    pairs: list[tuple[Ints, Ints]],
    follow_up: Floats | float,
    by_kernel: bool,
    seed: int,
) -> Floats:
    """Regress the squared residuals of held-out ``means`` (2, n), for each ``(train, test)`` pair.

    Held-out residuals hold the error of the means too, which is what a weight should answer to.
    Rows in no test set get the mean squared residual.
    """
    if task.binary:
        return means * (1 - means).clip(0.05)
    own = task.observed(means, np.arange(len(sample)))
    residuals = task.target - own
    worth = sample.exposure
    if np.ptp(worth) > 0:
        worth = worth / overdispersion(sample, residuals, own, follow_up)
    squares = residuals**2 * worth
    unit = max(weighted_mean(squares, worth), 1e-10)
    target = np.maximum(squares / unit, 1e-4)
    squared = replace(task, target=target, weights=sample.weights * worth)
    variances = np.ones_like(means)
    if by_kernel:
        learner = KernelLearner(squared)
        for train, test in pairs:
            variances[:, test] = learner.predict(train, test, seed).means
    else:
        _fill_by_power_law(variances, sample, squared, means, pairs, seed)
    return unit * np.maximum(variances, _FLOOR) / worth


def _fill_by_power_law(
    variances: Floats,
    sample: Sample,
    task: Task,
    means: Floats,
    pairs: list[tuple[Ints, Ints]],
    seed: int,
) -> None:
    """Fit ``variance = c * mean^a * exp(arm and covariate effects)``.

    The penalties shrink it toward the law of counts: ``a = 1``, and no other effect.
    """
    arm = sample.treated * 1.0
    log_means = np.log(means / means.mean())
    own = np.where(sample.treated, log_means[1], log_means[0])
    target = task.target / np.exp(own)
    trains = [thin(train, task.enough_rows // 2, seed) for train, _ in pairs]
    seen = thin(np.flatnonzero(np.bincount(np.concatenate(trains))), task.enough_rows // 2, seed)
    columns = take_rows(task.columns, seen)
    centre, scale = columns.mean(axis=0), column_scales(columns)

    def terms(rows: Ints) -> Floats:
        linear = np.clip((take_rows(task.columns, rows) - centre) / scale, -3, 3)
        return with_intercept(arm[rows] - 0.5, own[rows], linear)

    def by_arm(design: Floats, rows: Ints, coefs: Floats) -> Floats:
        others = design @ coefs - coefs[1] * arm[rows] - coefs[2] * own[rows]
        return others + coefs[1] * np.array([[0], [1]]) + coefs[2] * log_means[:, rows]

    kinds = np.minimum(np.arange(3 + len(centre)), 3)
    groups = None if task.groups is None else task.groups[seen]
    tuned = ridge.tune(ridge.GAMMA, terms(seen), kinds, target[seen], task.weights[seen], groups)
    for train, (_, test) in zip(trains, pairs, strict=True):
        design, coefs = terms(train), np.zeros(len(kinds))
        fit = tuned.fit(design[:, tuned.columns], target[train], task.weights[train])
        coefs[tuned.columns] = fit.coefs
        trained = by_arm(design, train, coefs)
        span = np.column_stack([trained.min(axis=1), trained.max(axis=1)])
        for rows in (test[block] for block in blocks(len(test), len(coefs))):
            bounded = bound_predictor(by_arm(terms(rows), rows, coefs), span)
            variances[:, rows] = np.exp(log_means[:, rows] + bounded)
