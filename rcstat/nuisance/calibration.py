"""Probabilities from a user's learner, mapped onto the frequencies that were seen."""

from dataclasses import replace

import numpy as np
from scipy.special import logit

from rcstat.nuisance.features import Features
from rcstat.nuisance.folds import thin
from rcstat.nuisance.glm import GLMLearner
from rcstat.nuisance.task import Task
from rcstat.numerics.arrays import Floats, Ints

_EDGE = 1e-4  # Trees give probabilities of exactly 0 and 1.


def recalibrate(task: Task, predicted: Floats, held_out: Ints, seed: int) -> Floats:
    """Regress a binary target on the log odds of its ``predicted`` means (arms, n).

    Rebalanced classes, a penalty or deep trees all distort a learner's probabilities, and keep
    their order. The map is a smooth curve with few parameters, learned on the ``held_out`` rows,
    which the learner had not seen.
    """
    everyone = np.arange(len(task.target))
    calibrated = np.empty_like(predicted)
    for arm, rows in enumerate(task.by_arm(held_out)):
        rows = thin(rows, task.enough_rows, seed)
        log_odds = logit(predicted[arm].clip(_EDGE, 1 - _EDGE))[:, None]
        features = Features.learn(log_odds[rows], task.target[rows, None])
        learner = GLMLearner.on(replace(task, columns=log_odds, treated=None), features, rows)
        calibrated[arm] = learner.predict(rows, everyone, seed).means[0]
    return calibrated
