"""The penalised GLM learner."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rcstat.nuisance import ridge
from rcstat.nuisance.features import BLOCK_NAMES, STEP, describe_terms
from rcstat.nuisance.folds import thin
from rcstat.nuisance.jackknife import (
    Jackknife,
    bound_by_others,
    bound_predictor,
    leave_one_out_shifts,
    range_of,
)
from rcstat.nuisance.refinement import Scores, refine
from rcstat.nuisance.sparse import AnyFeatures, SparseFeatures
from rcstat.nuisance.task import Prediction, Task
from rcstat.numerics.arrays import Floats, Ints, blocks, take_rows, with_zeros
from rcstat.numerics.multiples import Multiples
from rcstat.numerics.newton import Evaluation, Minimum

_MANY_CELLS = 500_000
# What a penalty shrinks away is confounding that stays, while the noise that it spares is cheap.
_UNDERSMOOTHING = 4


@dataclass(frozen=True)
class TrainedGLM:
    """Each arm's ``coefs`` (arms, d), and the range in training of its predictor and the target."""

    family: ridge.Family
    features: AnyFeatures
    coefs: Floats
    span: Floats
    limits: tuple[float, float]
    converged: bool

    def __call__(self, columns: Floats) -> Floats:
        """Return the means (arms, m)."""
        return predict_together([self], columns)

    def means(self, predictors: Floats) -> Floats:
        """Return those of some linear predictors (arms, m)."""
        return self.family.mean(bound_predictor(predictors, self.span)).clip(*self.limits)


def predict_together(fits: Sequence[TrainedGLM], columns: Floats) -> Floats:
    """Return the means of some fits, one under another. The terms that they share are made once."""
    every = fits[0].features.combine(columns, np.vstack([fit.coefs for fit in fits]))
    for fit, own in zip(fits, by_fit(every, fits), strict=True):
        own[:] = fit.means(own)
    return every


def by_fit(stacked: Floats, fits: Sequence[TrainedGLM]) -> list[Floats]:
    """Split what has a row for each arm of each fit."""
    return np.split(stacked, np.cumsum([len(fit.coefs) for fit in fits])[:-1])


@dataclass(frozen=True)
class Layout:
    """Some ``features``, and their ``terms`` (m, d) on some ``rows``, with controls first.

    Each row stands for so many, where they were drawn with unequal probabilities.
    """

    features: AnyFeatures
    rows: Ints
    terms: Floats
    stands_for: Floats | float = 1.0

    @classmethod
    def of(
        cls, task: Task, features: AnyFeatures, rows: Ints, probabilities: Floats | None = None
    ) -> "Layout":
        """Make the terms."""
        rows = np.asarray(rows)
        if task.treated is not None:
            rows = rows[np.argsort(task.treated[rows], kind="stable")]
        stands_for = 1.0 if probabilities is None else 1 / probabilities[rows]
        return cls(features, rows, term_matrix(features, task.columns, rows), stands_for)


def term_matrix(features: AnyFeatures, columns: Floats, rows: Ints) -> Floats:
    """Return some rows' terms. Many are held in single precision, which halves the work on them."""
    width = len(features.kinds)
    terms = np.empty((width, len(rows)), "f4" if width * len(rows) > _MANY_CELLS else "f8").T
    for block in blocks(len(rows), width // 4):
        terms[block] = features(take_rows(columns, rows[block]), terms.dtype)
    return terms


class Solved(NamedTuple):
    """A minimum, the loss there, and each term's coefficient under each arm (arms, d)."""

    fit: Minimum
    at: Evaluation
    by_arm: Floats


class GLMLearner:
    """A ridge GLM with a logit or log link on linear, square, product and curve terms.

    Both arms share one model, in which the terms' interactions with the arm have penalties of their
    own. A small arm then borrows the shape of its mean from the large one. The few penalties are
    tuned once, on the rows of a ``layout``; coefficients come from the training rows alone.
    """

    def __init__(self, task: Task, layout: Layout) -> None:
        self.task = task
        self._layout = layout
        self._features = layout.features
        self._rows = rows = layout.rows
        penalised = kinds = layout.features.kinds
        self._factors = np.ones((1, len(kinds)))
        if task.treated is not None:
            crossed = len(BLOCK_NAMES) + (kinds > 1) + (kinds == STEP)
            penalised = np.r_[kinds, np.where(kinds > 0, crossed, 0)]
            codes = np.array([[0.0], [1.0]]) - task.treated.mean()
            self._factors = np.where(np.arange(len(penalised)) < len(kinds), 1.0, codes)
        design = self._every_column(layout)
        self._ridge = ridge.tune(
            ridge.BINOMIAL if task.binary else ridge.POISSON,
            design,
            penalised,
            task.target[rows],
            task.weights[rows],
            task.groups_of(rows),
        )
        self._blocks = penalised
        self._sizes = self._ridge.sizes
        if task.treated is not None:
            lighter = np.where(penalised[self._ridge.columns] == STEP, _UNDERSMOOTHING, 1)
            self._ridge = replace(self._ridge, penalties=self._ridge.penalties / lighter)
        self._design = design.keeping(self._ridge.columns)

    @classmethod
    def on(
        cls, task: Task, features: AnyFeatures, rows: Ints, probabilities: Floats | None = None
    ) -> "GLMLearner":
        """Return one that has its terms to itself."""
        return cls(task, Layout.of(task, features, rows, probabilities))

    @property
    def name(self) -> str:
        terms = describe_terms(self._sizes)
        if isinstance(self._features, SparseFeatures):
            terms += f"; a lasso chose {len(self._features.strong)} of the columns"
        return f"penalised GLM ({terms})"

    def _every_column(self, layout: Layout) -> Multiples:
        """Return the terms, followed by their products with each row's arm."""
        n, width = layout.terms.shape
        if self.task.treated is None:
            return Multiples.plain(layout.terms)
        n_control = n - np.count_nonzero(self.task.treated[layout.rows])
        runs = [slice(0, n_control), slice(n_control, n)]
        return Multiples(layout.terms, runs, np.tile(np.arange(width), 2), self._factors)

    def _every(self, coefs: Floats) -> Floats:
        """Put zeros among ``coefs`` (..., kept), for the columns that tuning dropped."""
        return with_zeros(coefs, self._ridge.columns, len(self._blocks))

    def _by_arm(self, every: Floats) -> Floats:
        """Turn every column's coefficients into each term's under each arm (..., arms, d)."""
        crossed = every[..., None, :] * self._factors
        return np.sum(np.split(crossed, len(self._factors), axis=-1), axis=0)

    def _on_own_rows(self, design: Multiples, coefs: Floats) -> Floats:
        """Return the linear predictors (arms, m) of a design's rows."""
        return (design.by_run(coefs).astype(design.terms.dtype) @ design.terms.T).astype(float)

    def trained(self, train: Ints | None = None) -> TrainedGLM:
        """Return a fit that can predict any rows. By default it is on those used for tuning."""
        rows = self._rows
        design = self._design
        if train is not None:
            layout = Layout.of(self.task, self._features, train)
            rows = layout.rows
            design = self._every_column(layout).keeping(self._ridge.columns)
        target = self.task.target[rows]
        fit = self._ridge.fit(design, target, self.task.weights[rows])
        return self._trained(design, fit.coefs, target, fit.converged)

    def _trained(
        self, design: Multiples, coefs: Floats, target: Floats, converged: bool
    ) -> TrainedGLM:
        span = range_of(self._on_own_rows(design, coefs))
        limits = (target.min(), target.max())
        by_arm = self._by_arm(self._every(coefs)).astype(design.terms.dtype)
        return TrainedGLM(self._ridge.family, self._features, by_arm, span, limits, converged)

    def predict(self, train: Ints, test: Ints, seed: int) -> Prediction:
        fit = self.trained(thin(train, self.task.enough_rows, seed))
        return Prediction(fit(take_rows(self.task.columns, test)), fit.converged)

    def leave_one_out(self) -> Prediction:
        """Return every row's approximate leave-one-out prediction, or leave-one-cluster-out."""
        return all_leave_one_out([self])[0]

    @property
    def refines(self) -> bool:
        """Whether the rows used for tuning were drawn so that a step can go on to all rows."""
        return np.ndim(self._layout.stands_for) > 0

    def solved(self) -> Solved:
        """Fit the rows that were used for tuning, exactly enough for approximate leave-one-out."""
        rows = self._rows
        fit, at = self._ridge.exactly(self._design, self.task.target[rows], self.task.weights[rows])
        return Solved(
            fit, at, self._by_arm(self._every(fit.coefs)).astype(self._design.terms.dtype)
        )

    def predictors_off_sample(self, coefs: Floats) -> Floats:
        """Return linear predictors (k, n). Only those of rows outside the fit are filled in."""
        if len(self._rows) == len(self.task.target):
            return np.empty((len(coefs), len(self._rows)))
        return self._features.combine(self.task.columns, coefs)

    def approximate_leave_one_out(self, solved: Solved, predictors: Floats) -> Prediction:
        """Return approximate leave-one-out predictions, by one Newton step from the full fit.

        With clusters, the whole cluster is left out. ``predictors`` (k, n) already hold those of
        the rows that the fit did not see.
        """
        task = self.task
        train = self._rows
        design = self._design
        target = task.target[train]
        fit, at, _ = solved
        seen = self._on_own_rows(design, fit.coefs)
        predictors[:, train] = seen
        if task.groups is None:
            predictors[:, train] += leave_one_out_shifts(design, at, self._ridge.penalties)
        else:
            jackknife = Jackknife.of(design, at, self._ridge.penalties, train, task.groups)
            own = jackknife.rows
            for rows in (own[block] for block in blocks(len(own), len(fit.coefs))):
                moves = self._by_arm(self._every(jackknife.moves[jackknife.units[rows]]))
                terms = self._features(take_rows(task.columns, rows))
                predictors[:, rows] += np.einsum("nad,nd->an", moves, terms)
        means = self._ridge.family.mean(bound_by_others(predictors, seen, train, task.groups))
        # With a precise outcome, a mean beyond every value seen would dwarf all other errors.
        return Prediction(means.clip(target.min(), target.max()), fit.converged)

    def as_tuned(self) -> TrainedGLM:
        """Return the fit that tuning ended with."""
        return self._trained(self._design, self._ridge.coefs, self.task.target, converged=True)

    def trained_as(self, solved: Solved) -> TrainedGLM:
        """Return that fit, as one that can predict any rows."""
        return self._trained(self._design, solved.fit.coefs, self.task.target, solved.fit.converged)

    def refined(self, solved: Solved, scores: Sequence[Scores]) -> list[TrainedGLM]:
        """Return the fit to all rows but each fold's, given the folds' ``scores``."""
        rows = self._rows
        design = self._every_column(self._layout)
        start = self._every(solved.fit.coefs)
        groups = self.task.groups_of(rows)
        stands_for = self._layout.stands_for
        at = solved.at._replace(
            residual=solved.at.residual * stands_for**0.5,
            curvature=solved.at.curvature * stands_for,
        )
        coefs, self._sizes = refine(design, self._blocks, start, at, groups, scores)
        span = range_of(self._on_own_rows(design, coefs.mean(axis=0)))
        whole = replace(self.trained_as(solved), span=span)
        return [replace(whole, coefs=own.astype(whole.coefs.dtype)) for own in self._by_arm(coefs)]

    def of_columns(self, sums: Floats) -> Floats:
        """Turn the terms' sums in each arm (arms, d) into every column's."""
        return (np.tile(sums, len(self._factors)) * self._factors).sum(axis=0)

    def bends(self) -> tuple[Ints, Floats]:
        """Return the rows used for tuning, and what squares, products and curves add there."""
        blocks = self._blocks[self._ridge.columns]
        return self._rows, self._design @ (self._ridge.coefs * ((blocks > 1) & (blocks < STEP)))

    def without_bends(self) -> "GLMLearner":
        """Return the learner that has none of those, tuned afresh."""
        features = self._features.without_bends()
        terms = term_matrix(features, self.task.columns, self._rows)
        return GLMLearner(self.task, replace(self._layout, features=features, terms=terms))

    def with_task(self, task: Task) -> "GLMLearner":
        """Return the learner of a like task, with the penalties tuned already."""
        other = copy(self)
        other.task = task
        return other

    def tuned_means(self, rows: Ints) -> Floats:
        """Return the fitted means of some of the rows on which the penalties were tuned."""
        predictors = np.zeros(len(self.task.target))
        predictors[self._rows] = self._design @ self._ridge.coefs
        return self._ridge.family.mean(predictors[rows])


def all_leave_one_out(learners: list[GLMLearner]) -> list[Prediction]:
    """Return ``leave_one_out`` of learners with one layout, whose terms are then made only once."""
    if not learners:
        return []
    fits = [learner.solved() for learner in learners]
    every = learners[0].predictors_off_sample(np.vstack([fit.by_arm for fit in fits]))
    by_learner = np.split(every, np.cumsum([len(fit.by_arm) for fit in fits])[:-1])
    return list(map(GLMLearner.approximate_leave_one_out, learners, fits, by_learner))
