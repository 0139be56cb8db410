"""The outcome's variance under each arm. It sets the efficient weights and nothing else."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rcstat.design.sample import Sample
from rcstat.nuisance import ridge
from rcstat.nuisance.dispersion import overdispersion
from rcstat.nuisance.folds import thin
from rcstat.nuisance.jackknife import Jackknife, bound_by_others, bound_predictor, range_of
from rcstat.nuisance.kernel import KernelLearner
from rcstat.nuisance.refinement import Scores, can_refine, refine, refinement_folds
from rcstat.nuisance.sparse import is_wide, strong_columns
from rcstat.nuisance.task import Prediction, Task, Trained
from rcstat.numerics.arrays import (
    Floats,
    Ints,
    blocks,
    column_scales,
    take_rows,
    weighted_mean,
    with_intercept,
    with_zeros,
)
from rcstat.numerics.multiples import Multiples
from rcstat.numerics.newton import Evaluation

_SIDES = np.array([[-0.5], [0.5]])
_FLOOR = 0.02  # No variance is taken as less than this share of the mean squared residual.


def estimate_variances(
    sample: Sample,
    task: Task,
    means: Floats,
    pairs: list[tuple[Ints, Ints]] | Ints,
    follow_up: Floats | float,
    by_kernel: bool,
    seed: int,
) -> Floats:
    """Regress the squared residuals of held-out ``means`` (2, n), for each ``(train, test)`` pair.

    Held-out residuals hold the error of the means too, which is what a weight should answer to.
    Rows in no test set get the mean squared residual. If ``pairs`` is just the rows to learn from,
    each row or cluster is left out in turn.
    """
    if task.binary:
        return variances_of_events(task)(task.columns, means)
    squared, unit, worth = _squares(sample, task, means, follow_up)
    variances = np.ones_like(means)
    if not isinstance(pairs, list):
        variances = _PowerLaw(squared, means, pairs, seed).held_out()
    else:
        seen = np.unique(np.concatenate([train for train, _ in pairs]))
        learner = KernelLearner(squared) if by_kernel else _PowerLaw(squared, means, seen, seed)
        for train, test in pairs:
            variances[:, test] = learner.predict(train, test, seed).means
    return unit * np.maximum(variances, _FLOOR) / worth


def trained_variances(sample: Sample, task: Task, means: Floats, rows: Ints, seed: int) -> Trained:
    """Return the variances as a function of any rows' columns and means. There is no exposure."""
    if task.binary:
        return variances_of_events(task)
    squared, unit, _ = _squares(sample, task, means, 0.0)
    return replace(_PowerLaw(squared, means, rows, seed).trained(rows, seed), unit=unit)


def variances_of_events(task: Task) -> Trained:
    """Risks near 1 would take most of the weight, though ratios flatten there. It is limited."""
    least = np.clip(1 - weighted_mean(task.target, task.weights), 0.05, 0.5)
    return partial(_binomial, float(least))


def _binomial(least: float, columns: Floats, means: Floats) -> Floats:
    return means * (1 - means).clip(least)


def _squares(
    sample: Sample, task: Task, means: Floats, follow_up: Floats | float
) -> tuple[Task, float, Floats]:
    """Return the regression of the squared residuals, their unit, and the effective exposures."""
    own = task.observed(means, np.arange(len(sample)))
    residuals = task.target - own
    worth = sample.exposure
    if np.ptp(worth) > 0:
        worth = worth / overdispersion(sample, residuals, own, follow_up)
    squares = residuals**2 * worth
    unit = max(weighted_mean(squares, worth), 1e-10)
    target = np.maximum(squares / unit, 1e-4)
    return replace(task, target=target, weights=sample.weights * worth), unit, worth


@dataclass(frozen=True)
class _Law:
    """``variance = c * mean^a * exp(arm and covariate effects)``.

    Its ``coefs`` are log c, the arm's effect, ``a - 1``, and those of the ``strong`` columns. They
    give a predictor, whose range in training is ``span``.
    """

    strong: Ints
    centre: Floats
    scale: Floats
    typical_mean: float
    coefs: Floats
    span: Floats
    unit: float = 1.0

    def _standard(self, columns: Floats) -> Floats:
        standard = columns.T[self.strong].T
        standard -= self.centre
        standard /= self.scale
        return standard.clip(-3, 3, out=standard)

    def terms(self, columns: Floats, means: Floats, arm: Floats) -> Floats:
        """Return the terms of some rows, each under one arm, whose ``means`` (m,) these are."""
        return with_intercept(arm - 0.5, np.log(means / self.typical_mean), self._standard(columns))

    def predictors(self, columns: Floats, means: Floats, coefs: Floats) -> Floats:
        """Return each arm's predictor (2, m), for ``coefs`` (d,) or a row of them for each row."""
        level, arm, power, *_ = coefs.T
        shared = np.empty(len(columns))
        for rows in blocks(*columns.shape):
            standard = self._standard(columns[rows])
            if coefs.ndim == 1:
                shared[rows] = standard @ coefs[3:]
            else:
                shared[rows] = np.einsum("ij,ij->i", standard, coefs[rows, 3:])
        return shared + level + arm * _SIDES + power * np.log(means / self.typical_mean)

    def __call__(self, columns: Floats, means: Floats) -> Floats:
        """Return the variances (2, m)."""
        predictors = bound_predictor(self.predictors(columns, means, self.coefs), self.span)
        return self.unit * np.maximum(means / self.typical_mean * np.exp(predictors), _FLOOR)


class _PowerLaw:
    """Learns a ``_Law``. The penalties shrink it toward that of counts: a = 1, and no effects."""

    def __init__(self, task: Task, means: Floats, rows: Ints, seed: int) -> None:
        self._task = task
        self._means = means
        self._rows = rows = thin(rows, task.enough_rows // 2, seed)
        typical = float(means.mean())
        self._own = task.observed(means, np.arange(len(task.target)))
        self._target = task.target * typical / self._own
        groups = task.groups_of(rows)
        columns = take_rows(task.columns, rows)
        strong: Ints = np.arange(columns.shape[1])
        if is_wide(*columns.shape):
            sizes = np.sqrt(self._target[rows, None])
            strong = strong_columns(columns, sizes, task.weights[rows], groups)
            columns = columns[:, strong]
        coefs = np.zeros(3 + len(strong))
        self._law = _Law(
            strong, columns.mean(axis=0), column_scales(columns), typical, coefs, coefs
        )
        self._kinds = kinds = np.minimum(np.arange(len(coefs)), 3)
        self._ridge = ridge.tune(
            ridge.GAMMA, self._terms(rows), kinds, self._target[rows], task.weights[rows], groups
        )

    def _terms(self, rows: Ints) -> Floats:
        arm = self._task.observed(_SIDES + 0.5, rows)
        return self._law.terms(take_rows(self._task.columns, rows), self._own[rows], arm)

    def _design(self, rows: Ints) -> Floats:
        return self._terms(rows)[:, self._ridge.columns]

    def _every(self, coefs: Floats) -> Floats:
        """Put zeros among ``coefs`` (..., kept), for the terms that tuning dropped."""
        return with_zeros(coefs, self._ridge.columns, len(self._law.coefs))

    def _predictors(self, rows: Ints, coefs: Floats) -> Floats:
        columns = take_rows(self._task.columns, rows)
        return self._law.predictors(columns, self._means[:, rows], self._every(coefs))

    def trained(self, train: Ints, seed: int) -> _Law:
        """Fit on the rows ``train``."""
        train = thin(train, self._task.enough_rows // 2, seed)
        fit = self._ridge.fit(self._design(train), self._target[train], self._task.weights[train])
        span = range_of(self._predictors(train, fit.coefs))
        return replace(self._law, coefs=self._every(fit.coefs), span=span)

    def predict(self, train: Ints, test: Ints, seed: int) -> Prediction:
        """Fit on the rows ``train``, and return the variances of the rows ``test``."""
        law = self.trained(train, seed)
        return Prediction(law(take_rows(self._task.columns, test), self._means[:, test]))

    def held_out(self) -> Floats:
        """Return every row's variances, as if the fit had not seen it or its cluster."""
        n_rows = len(self._target)
        refines = len(self._rows) < n_rows and can_refine(n_rows, self._task.groups)
        predictors = self._refined() if refines else self._leave_one_out()
        return np.exp(predictors) * self._means / self._law.typical_mean

    def _leave_one_out(self) -> Floats:
        task = self._task
        train = self._rows
        design = self._design(train)
        fit, at = self._ridge.exactly(design, self._target[train], task.weights[train])
        predictors = self._law.predictors(task.columns, self._means, self._every(fit.coefs))
        seen = predictors[:, train]
        labels = np.arange(len(task.target)) if task.groups is None else task.groups
        jackknife = Jackknife.of(design, at, self._ridge.penalties, train, labels)
        own = jackknife.rows
        for rows in (own[block] for block in blocks(len(own), len(fit.coefs))):
            predictors[:, rows] += self._predictors(rows, jackknife.moves[jackknife.units[rows]])
        return bound_by_others(predictors, seen, train, task.groups)

    def _refined(self) -> Floats:
        """The curvature is the expected one, since squared residuals have heavy tails."""
        task, train = self._task, self._rows
        start = self._every(self._ridge.coefs)

        def evaluated(rows: Ints) -> tuple[Floats, Evaluation]:
            terms, weights = self._terms(rows), task.weights[rows]
            at = ridge.GAMMA.loss(self._target[rows], weights, terms @ start)
            return terms, at._replace(curvature=weights)

        folds = refinement_folds(len(task.target), task.groups)
        scores = [
            Scores(at.residual @ terms, float(at.residual @ at.residual), at.curvature.sum())
            for terms, at in map(evaluated, folds)
        ]
        terms, at = evaluated(train)
        coefs, _ = refine(
            Multiples.plain(terms), self._kinds, start, at, task.groups_of(train), scores
        )
        predictors = np.empty_like(self._means)
        for rows, own in zip(folds, coefs, strict=True):
            columns = take_rows(task.columns, rows)
            predictors[:, rows] = self._law.predictors(columns, self._means[:, rows], own)
        return bound_predictor(predictors, predictors[:, train])
