"""The outcome's variance under each arm. It sets the efficient weights and nothing else."""

from dataclasses import replace

import numpy as np

from rcstat.design.sample import Sample
from rcstat.nuisance import ridge
from rcstat.nuisance.dispersion import overdispersion
from rcstat.nuisance.folds import thin
from rcstat.nuisance.jackknife import bound_predictor
from rcstat.nuisance.kernel import KernelLearner
from rcstat.nuisance.sparse import is_wide, strong_columns
from rcstat.nuisance.task import Prediction, Task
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
    pairs: list[tuple[Ints, Ints]] | None,
    follow_up: Floats | float,
    by_kernel: bool,
    seed: int,
) -> Floats:
    """Regress the squared residuals of held-out ``means`` (2, n), for each ``(train, test)`` pair.

    Held-out residuals hold the error of the means too, which is what a weight should answer to.
    Rows in no test set get the mean squared residual. Without ``pairs``, each row or cluster is
    left out in turn.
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
    if pairs is None:
        variances = _PowerLaw(squared, means, np.arange(len(sample)), seed).without_each()
    else:
        seen = np.unique(np.concatenate([train for train, _ in pairs]))
        learner = KernelLearner(squared) if by_kernel else _PowerLaw(squared, means, seen, seed)
        for train, test in pairs:
            variances[:, test] = learner.predict(train, test, seed).means
    return unit * np.maximum(variances, _FLOOR) / worth


class _PowerLaw:
    """``variance = c * mean^a * exp(arm and covariate effects)``, tuned on ``rows``.

    The penalties shrink it toward the law of counts: ``a = 1``, and no other effect.
    """

    def __init__(self, task: Task, means: Floats, rows: Ints, seed: int) -> None:
        self._rows = rows = thin(rows, task.enough_rows // 2, seed)
        self._log_means = np.log(means / means.mean())
        everyone = np.arange(len(task.target))
        self._arms = task.observed(np.array([[0], [1]]), everyone).astype(int)
        self._target = task.target / np.exp(task.observed(self._log_means, everyone))
        groups = None if task.groups is None else task.groups[rows]
        columns = take_rows(task.columns, rows)
        if is_wide(*columns.shape):
            sizes = np.sqrt(self._target[rows, None])
            strong = strong_columns(columns, sizes, task.weights[rows], groups)
            task = replace(task, columns=task.columns[:, strong])
            columns = columns[:, strong]
        self._task = task
        self._centre = columns.mean(axis=0)
        self._scale = column_scales(columns)
        kinds = np.minimum(np.arange(3 + len(self._centre)), 3)
        design = self._terms(rows, self._arms[rows])
        self._ridge = ridge.tune(
            ridge.GAMMA, design, kinds, self._target[rows], task.weights[rows], groups
        )

    def _terms(self, rows: Ints, arms: Ints) -> Floats:
        linear = (take_rows(self._task.columns, rows) - self._centre) / self._scale
        return with_intercept(arms - 0.5, self._log_means[arms, rows], linear.clip(-3, 3))

    def _design(self, rows: Ints) -> Floats:
        return self._terms(rows, self._arms[rows])[:, self._ridge.columns]

    def _predictors(self, rows: Ints, coefs: Floats) -> Floats:
        """Return each arm's predictor (2, m), for ``coefs`` (d,) or a row of them for each row."""
        every = np.zeros((*coefs.shape[:-1], 3 + len(self._centre)))
        every[..., self._ridge.columns] = coefs
        every = np.broadcast_to(every, (len(rows), every.shape[-1]))
        control = np.empty(len(rows))
        for block in blocks(*every.shape):
            terms = self._terms(rows[block], np.zeros_like(rows[block]))
            control[block] = np.einsum("ij,ij->i", terms, every[block])
        log_ratio = self._log_means[1, rows] - self._log_means[0, rows]
        return np.array([control, control + every[:, 1] + every[:, 2] * log_ratio])

    def predict(self, train: Ints, test: Ints, seed: int) -> Prediction:
        """Fit on the rows ``train``, and return the variances of the rows ``test``."""
        train = thin(train, self._task.enough_rows // 2, seed)
        fit = self._ridge.fit(self._design(train), self._target[train], self._task.weights[train])
        new, seen = (self._predictors(rows, fit.coefs) for rows in (test, train))
        return Prediction(np.exp(self._log_means[:, test] + bound_predictor(new, seen)))

    def without_each(self) -> Floats:
        """Return every row's variances, as if the fit had not seen it or its cluster."""
        task, train = self._task, self._rows
        fit, jackknife = self._ridge.jackknife(
            self._design(train), self._target, task.weights, train, task.groups
        )
        predictors = self._predictors(np.arange(len(task.target)), fit.coefs)
        seen = predictors[:, train]
        own = jackknife.rows
        for rows in (own[block] for block in blocks(len(own), len(fit.coefs))):
            predictors[:, rows] += self._predictors(rows, jackknife.moves[jackknife.units[rows]])
        return np.exp(self._log_means + jackknife.bound(predictors, seen, train))
