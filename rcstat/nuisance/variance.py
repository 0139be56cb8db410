"""The outcome's variance under each arm. It sets the efficient weights and nothing else."""

from dataclasses import replace

import numpy as np

from rcstat.design.sample import Sample
from rcstat.nuisance import ridge
from rcstat.nuisance.glm import bound_predictor
from rcstat.nuisance.kernel import KernelLearner
from rcstat.nuisance.task import Task
from rcstat.numerics.arrays import Floats, Ints, standardise

_FLOOR = 0.02  # No variance is taken as less than this share of the mean squared residual.


def estimate_variances(
    sample: Sample,
    task: Task,
    means: Floats,
    pairs: list[tuple[Ints, Ints]],
    by_kernel: bool,
    seed: int,
) -> Floats:
    """Regress the squared residuals of held-out ``means`` (2, n), for each ``(train, test)`` pair.

    Held-out residuals hold the error of the means too, which is what a weight should answer to.
    Rows in no test set get the mean squared residual.
    """
    if task.binary:
        return means * (1 - means).clip(0.05)
    squares = (task.target - task.observed(means, np.arange(len(sample)))) ** 2
    unit = max(float(squares.mean()), 1e-10)
    squared = replace(task, target=np.maximum(squares / unit, 1e-4), weights=sample.weights)
    variances = np.ones_like(means)
    if by_kernel:
        learner = KernelLearner(squared)
        for train, test in pairs:
            variances[:, test] = learner.predict(train, test, seed).means
    else:
        _fill_by_power_law(variances, sample, squared, means, pairs)
    return unit * np.maximum(variances, _FLOOR)


def _fill_by_power_law(
    variances: Floats, sample: Sample, task: Task, means: Floats, pairs: list[tuple[Ints, Ints]]
) -> None:
    """Fit ``variance = c * mean^a * exposure^b * exp(arm and covariate effects)``.

    The penalties shrink it toward the law of counts: ``a = 1``, ``b = -1`` and no other effect.
    """
    log_means, log_exposure = np.log(means / means.mean()), np.log(sample.exposure)
    ones, linear = np.ones(len(sample)), np.clip(standardise(task.columns), -3, 3)
    designs = np.array(
        [
            np.column_stack([ones, (arm - 0.5) * ones, log_means[arm], log_exposure, linear])
            for arm in (0, 1)
        ]
    )
    blocks = np.r_[0, 1, 2, 3, np.full(linear.shape[1], 4)]
    law = np.exp(log_means - log_exposure)
    arm, rows = sample.treated.astype(int), np.arange(len(sample))
    design, target = designs[arm, rows], task.target / law[arm, rows]
    seen = np.unique(np.concatenate([train for train, _ in pairs]))
    groups = None if task.groups is None else task.groups[seen]
    tuned = ridge.tune(ridge.GAMMA, design[seen], blocks, target[seen], task.weights[seen], groups)
    designs, design = designs[:, :, tuned.columns], design[:, tuned.columns]
    for train, test in pairs:
        predictors = designs @ tuned.fit(design[train], target[train], task.weights[train]).coefs
        bounded = bound_predictor(predictors[:, test], predictors[:, train])
        variances[:, test] = law[:, test] * np.exp(bounded)
