"""The penalised GLM learner."""

from copy import copy

import numpy as np

from rcstat.nuisance import ridge
from rcstat.nuisance.features import BLOCK_NAMES, describe_terms
from rcstat.nuisance.folds import thin
from rcstat.nuisance.jackknife import bound_predictor
from rcstat.nuisance.sparse import AnyFeatures, SparseFeatures
from rcstat.nuisance.task import Prediction, Task
from rcstat.numerics.arrays import Floats, Ints, blocks, take_rows

_KEPT_CELLS = 2 * 10**7


class GLMLearner:
    """A ridge GLM with a logit or log link on linear, square, product and curve terms.

    Both arms share one model, in which the terms' interactions with the arm have penalties of their
    own. A small arm then borrows the shape of its mean from the large one. The few penalties are
    tuned once, on ``rows``; coefficients come from the training rows alone.
    """

    def __init__(self, task: Task, features: AnyFeatures, rows: Ints) -> None:
        self.task, self._features, self._rows = task, features, rows
        kinds = features.kinds
        self._arm_codes, penalised = np.zeros(1), kinds
        if task.treated is not None:
            self._arm_codes = np.array([0.0, 1.0]) - task.treated.mean()
            penalised = np.r_[kinds, np.where(kinds > 0, len(BLOCK_NAMES) + (kinds > 1), 0)]
        design = self._design(rows, np.arange(len(penalised)))
        self._ridge = ridge.tune(
            ridge.BINOMIAL if task.binary else ridge.POISSON,
            *(design, penalised, task.target[rows], task.weights[rows]),
            None if task.groups is None else task.groups[rows],
        )
        self._n_terms, kept = len(kinds), self._ridge.columns
        self._tuned = np.zeros(len(task.target))
        self._tuned[rows] = design @ np.bincount(kept, self._ridge.coefs, len(penalised))
        # A small sample keeps its design and its terms. A large one makes what each fit needs.
        small = len(rows) == len(task.target) and design.size <= _KEPT_CELLS
        self._kept = (design.T[kept].T, design[:, : len(kinds)]) if small else None

    @property
    def name(self) -> str:
        terms = describe_terms(self._ridge.sizes)
        if isinstance(self._features, SparseFeatures):
            terms += f"; a lasso chose {len(self._features.strong)} of the columns"
        return f"penalised GLM ({terms})"

    def _design(self, rows: Ints, columns: Ints) -> Floats:
        """Return some columns of the terms followed by their products with each row's arm."""
        design, n_terms = np.empty((len(columns), len(rows))), len(self._features.kinds)
        n_shared = int(np.searchsorted(columns, n_terms))
        for block in blocks(len(rows), n_terms):
            terms = self._features(take_rows(self.task.columns, rows[block])).T
            design[:n_shared, block] = terms[columns[:n_shared]]
            if self.task.treated is not None:
                arm = self._arm_codes[self.task.treated[rows[block]].astype(int)]
                design[n_shared:, block] = terms[columns[n_shared:] - n_terms] * arm
        return design.T

    def predict(self, train: Ints, test: Ints, seed: int) -> Prediction:
        task = self.task
        train = thin(train, task.enough_rows, seed)
        fit = self._ridge.fit(self._kept_design(train), task.target[train], task.weights[train])
        new, seen = (self._predictors(rows, fit.coefs) for rows in (test, train))
        return Prediction(self._means(bound_predictor(new, seen), train), fit.converged)

    def without_each(self) -> Prediction:
        """Predict every row as if the fit had not seen it, or its cluster."""
        task, train = self.task, self._rows
        fit, jackknife = self._ridge.jackknife(
            self._kept_design(train), task.target, task.weights, train, task.groups
        )
        predictors = self._predictors(np.arange(len(task.target)), fit.coefs)
        seen = predictors[:, train]
        kept = self._ridge.columns
        factors = self._arm_factors()
        own = jackknife.rows
        for rows in (own[block] for block in blocks(len(own), self._n_terms)):
            terms = self._terms(rows)[:, kept % self._n_terms]
            predictors[:, rows] += factors @ (terms * jackknife.moves[jackknife.units[rows]]).T
        bounded = jackknife.bound(predictors, seen, train)
        return Prediction(self._means(bounded, train), fit.converged)

    def on_others(self, columns: Floats) -> Floats:
        """Return the tuned fit's means (arms, m) for rows that are none of its own."""
        coefs = self._ridge.coefs
        new = self._features.combine(columns, self._by_arm(coefs))
        return self._means(bound_predictor(new, self._predictors(self._rows, coefs)), self._rows)

    def with_task(self, task: Task) -> "GLMLearner":
        """Return the learner of a like task, with the penalties tuned already."""
        other = copy(self)
        other.task = task
        if len(task.target) > len(self.task.target):
            other._kept = None  # noqa: SLF001  It holds none of the further rows.
        return other

    def _kept_design(self, rows: Ints) -> Floats:
        if self._kept:
            return take_rows(self._kept[0], rows)
        return self._design(rows, self._ridge.columns)

    def _terms(self, rows: Ints) -> Floats:
        if self._kept:
            return take_rows(self._kept[1], rows)
        return self._features(take_rows(self.task.columns, rows))

    def _arm_factors(self) -> Floats:
        """Return what multiplies each kept column's term under each arm, as (arms, d)."""
        return np.where(self._ridge.columns < self._n_terms, 1.0, self._arm_codes[:, None])

    def _by_arm(self, coefs: Floats) -> Floats:
        """Return each term's coefficient under each arm."""
        terms = self._ridge.columns % self._n_terms
        return np.array(
            [np.bincount(terms, each * coefs, self._n_terms) for each in self._arm_factors()]
        )

    def _predictors(self, rows: Ints, coefs: Floats) -> Floats:
        """Return the linear predictors (arms, m)."""
        by_arm = self._by_arm(coefs)
        if self._kept:
            return (by_arm @ self._kept[1].T)[:, rows]
        return self._features.combine(take_rows(self.task.columns, rows), by_arm)

    def _means(self, predictors: Floats, train: Ints) -> Floats:
        # With a precise outcome, a mean beyond every value seen would dwarf all other errors.
        targets = self.task.target[train]
        return self._ridge.family.mean(predictors).clip(targets.min(), targets.max())

    def tuned_means(self, rows: Ints) -> Floats:
        """Return the fitted means of some of the rows on which the penalties were tuned."""
        return self._ridge.family.mean(self._tuned[rows])
