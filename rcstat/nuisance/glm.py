"""The penalised GLM learner."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rcstat.nuisance import ridge
from rcstat.nuisance.features import BLOCK_NAMES, describe_terms
from rcstat.nuisance.folds import thin
from rcstat.nuisance.jackknife import (
    Jackknife,
    bound_by_others,
    bound_predictor,
    leave_one_out_shifts,
    range_of,
)
from rcstat.nuisance.sparse import AnyFeatures, SparseFeatures
from rcstat.nuisance.task import Prediction, Task
from rcstat.numerics.arrays import Floats, Ints, blocks, take_rows
from rcstat.numerics.multiples import Multiples
from rcstat.numerics.newton import Evaluation, Minimum

_MANY_CELLS = 500_000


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


def predict_together(fits: Sequence[TrainedGLM], columns: Floats) -> Floats:
    """Return the means of some fits, one under another. The terms that they share are made once."""
    every = fits[0].features.combine(columns, np.vstack([fit.coefs for fit in fits]))
    for fit, own in zip(
        fits, np.split(every, np.cumsum([len(f.coefs) for f in fits])), strict=False
    ):
        own[:] = fit.family.mean(bound_predictor(own, fit.span)).clip(*fit.limits)
    return every


@dataclass(frozen=True)
class Layout:
    """Some ``features``, and their ``terms`` (m, d) on some ``rows``, with controls first."""

    features: AnyFeatures
    rows: Ints
    terms: Floats

    @classmethod
    def of(cls, task: Task, features: AnyFeatures, rows: Ints) -> "Layout":
        """Make the terms."""
        rows = np.asarray(rows)
        if task.treated is not None:
            rows = rows[np.argsort(task.treated[rows], kind="stable")]
        return cls(features, rows, term_matrix(features, task.columns, rows))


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
        self._features = layout.features
        self._rows = rows = layout.rows
        penalised = kinds = layout.features.kinds
        self._factors = np.ones((1, len(kinds)))
        if task.treated is not None:
            penalised = np.r_[kinds, np.where(kinds > 0, len(BLOCK_NAMES) + (kinds > 1), 0)]
            codes = np.array([[0.0], [1.0]]) - task.treated.mean()
            self._factors = np.where(np.arange(len(penalised)) < len(kinds), 1.0, codes)
        design = self._every_column(layout)
        self._ridge = ridge.tune(
            ridge.BINOMIAL if task.binary else ridge.POISSON,
            design,
            penalised,
            task.target[rows],
            task.weights[rows],
            None if task.groups is None else task.groups[rows],
        )
        self._design = design.keeping(self._ridge.columns)

    @classmethod
    def on(cls, task: Task, features: AnyFeatures, rows: Ints) -> "GLMLearner":
        """Return one that has its terms to itself."""
        return cls(task, Layout.of(task, features, rows))

    @property
    def name(self) -> str:
        terms = describe_terms(self._ridge.sizes)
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

    def _by_arm(self, coefs: Floats) -> Floats:
        """Turn ``coefs`` (..., kept) into each term's coefficient under each arm (..., arms, d)."""
        every = np.zeros((*coefs.shape[:-1], 1, self._factors.shape[1]))
        every[..., 0, self._ridge.columns] = coefs
        return np.sum(np.split(every * self._factors, len(self._factors), axis=-1), axis=0)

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
        span = range_of(self._on_own_rows(design, fit.coefs))
        limits = (target.min(), target.max())
        coefs = self._by_arm(fit.coefs).astype(design.terms.dtype)
        return TrainedGLM(self._ridge.family, self._features, coefs, span, limits, fit.converged)

    def predict(self, train: Ints, test: Ints, seed: int) -> Prediction:
        fit = self.trained(thin(train, self.task.enough_rows, seed))
        return Prediction(fit(take_rows(self.task.columns, test)), fit.converged)

    def leave_one_out(self) -> Prediction:
        """Return every row's approximate leave-one-out prediction, or leave-one-cluster-out."""
        return all_leave_one_out([self])[0]

    def solved(self) -> Solved:
        """Fit the rows that were used for tuning, exactly enough for approximate leave-one-out."""
        rows = self._rows
        fit, at = self._ridge.exactly(self._design, self.task.target[rows], self.task.weights[rows])
        return Solved(fit, at, self._by_arm(fit.coefs).astype(self._design.terms.dtype))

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
                moves = self._by_arm(jackknife.moves[jackknife.units[rows]])
                terms = self._features(take_rows(task.columns, rows))
                predictors[:, rows] += np.einsum("nad,nd->an", moves, terms)
        means = self._ridge.family.mean(bound_by_others(predictors, seen, train, task.groups))
        # With a precise outcome, a mean beyond every value seen would dwarf all other errors.
        return Prediction(means.clip(target.min(), target.max()), fit.converged)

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
