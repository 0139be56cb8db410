"""A policy tree grown on a fit's rows, and its value when it is grown again without each fold."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rcstat.design.study import Study
from rcstat.evaluation.evaluator import Evaluator
from rcstat.evaluation.outside import beside_model, require_baseline
from rcstat.exceptions import InputError, require_count
from rcstat.fitted.fit import BaseFit
from rcstat.formula.code import called
from rcstat.frames.frame import Frame
from rcstat.inference.effect_model import EffectModel
from rcstat.language import passed
from rcstat.nuisance.folds import split
from rcstat.numerics.arrays import Bools, Floats, Ints
from rcstat.numerics.threads import one_thread
from rcstat.policy.allocation import SLACK, left_to_spend
from rcstat.policy.assignment import Assignment
from rcstat.policy.choice import rule_for
from rcstat.policy.rule import Rule, RuleArguments
from rcstat.policy.tree import Node, Tree, arms_of, leaves
from rcstat.policy.tree_search import Search
from rcstat.policy.variables import Variable

_DEEPEST = 3
_LEAST_SHARE, _FEWEST_ROWS = 0.01, 20  # In a leaf, by default.
_N_INNER = 3


@dataclass(frozen=True)
class TreeGrower:
    """A fit's rows as a tree sees them: each variable's ``bins`` (p, n)."""

    fit: BaseFit
    rule: Rule
    variables: list[Variable]
    bins: Ints
    depth: int
    min_leaf: float

    @classmethod
    def of(
        cls,
        fit: BaseFit,
        depth: Any,
        columns: Any,
        min_leaf: Any,
        arguments: RuleArguments,
        frame: Frame | None = None,
    ) -> "TreeGrower":
        """Check the arguments. R sends a ``frame`` of the used rows' own columns."""
        study = fit.study
        study.require_terms()
        training = fit.setup.rows("policy_tree")
        if require_count("depth", depth, 1) > _DEEPEST:
            raise InputError(f"{passed('depth', depth)} is too deep to read. Use 1, 2 or 3.")
        n = len(training.sample)
        least = max(_LEAST_SHARE * n, _FEWEST_ROWS)
        least = least if min_leaf is None else require_count("min_leaf", min_leaf, 1)
        rule = rule_for(fit.setup, arguments, None, training.selection)
        rows = training.selection.rows if frame is None else slice(None)
        frame = training.frame if frame is None else frame
        factors = (each.expression for each in study.terms.factors if each.levels)
        coded = {
            k
            for each in factors
            if called(each.tree) in ("C", "factor")
            for k in each.label_columns
        }
        variables, bins = [], []
        for name in map(frame.resolve, _names(study, columns)):
            require_baseline(study, name)
            column = frame[name].iloc[rows].reset_index(drop=True)
            variables.append(Variable.learn(name, column, name in coded))
            bins.append(variables[-1].bins(column))
        fit.warn_of_overlap("The tree")
        return cls(fit, rule, variables, np.array(bins), int(depth), least)

    @cached_property
    def _evaluator(self) -> Evaluator:
        return Evaluator.unranked(self.fit, "policy_tree").net_of(self.rule)

    @cached_property
    def _on_scores(self) -> Search:
        """The search of all rows, with their AIPW scores as the rewards."""
        rule, scores, weights = self.rule, self._evaluator.scores, self._evaluator.sample.weights
        rewards = rule.sign * scores.shares * (scores.arms - scores.arms[0])
        costs, limit = None, np.inf
        if rule.limit is not None:
            costs = weights * (rule.costs - rule.costs[0])
            limit = left_to_spend(rule.limit, weights @ rule.costs[0]) * SLACK
        return Search(self.variables, self.bins, rewards, costs, limit, self.min_leaf)

    def _predicted(self, models: Sequence[EffectModel]) -> Floats:
        covariates, hurdles = self._evaluator.sample.covariates, self.rule.hurdles
        gains = [self.rule.sign * model.predict(covariates, "difference") for model in models]
        net = np.array([0 * gains[0], *gains]) - (0 if hurdles is None else hurdles - hurdles[0])
        return self._evaluator.scores.shares * net

    def search(self, rows: Bools, models: Sequence[EffectModel] = ()) -> Search:
        """Return the search of some rows, with their share of the limit, on any predictions."""
        whole, weights = self._on_scores, self._evaluator.sample.weights
        whole = replace(whole, rewards=self._predicted(models)) if models else whole
        share = weights @ rows / weights.sum()
        return whole.on(rows, whole.limit * share, whole.min_leaf * rows.mean())

    def grow(self, rows: Bools, models: Sequence[EffectModel]) -> Node:
        """Grow a tree on the models' predictions, unless one on the scores cross-validates better.

        Predictions are far less noisy. Scores can show what the model's one index misses.
        """
        sample, depth = self._evaluator.sample, self.depth
        on_scores = self.search(rows)
        rng = np.random.default_rng([self.fit.contrasts[0].options.seed, 4])
        held_out = 0.0
        with one_thread():
            on_predictions = self.search(rows, models).best(depth)
            for part in split(sample, _N_INNER, rng):
                marks = _marked(part, len(sample))
                test = self.search(rows & marks)
                held_out += test.total(self.search(rows & ~marks).best(depth), test.rewards)
            if held_out > on_scores.total(on_predictions, on_scores.rewards):
                return on_scores.best(depth)
        return on_predictions

    def tree(self) -> Tree:
        """Grow that of all the rows, and measure its leaves."""
        everyone = np.ones(self.bins.shape[1], dtype=bool)
        root = self.grow(everyone, self.fit.effect_models)
        scores = Evaluator.unranked(self.fit, "policy_tree").scores
        counts, effects = [], []
        for leaf in leaves(root, [each.n_bins for each in self.variables]):
            rows = everyone.copy()
            for place, bins in leaf.conditions.items():
                rows &= np.isin(self.bins[place], list(bins))
            means = scores.mean(scores.arms * rows) / scores.mean(1.0 * rows)
            counts.append(int(rows.sum()))
            effects.append(means - means[0])
        study = self.fit.study
        return Tree(root, self.variables, study.arms, study.outcome.name, counts, np.array(effects))

    @cached_property
    def by_fold(self) -> list[Assignment]:
        """What the tree that is grown without each fold gives all rows."""
        n_arms, n = self.rule.costs.shape
        pairs = zip(self.fit.folds, self.fit.fold_models, strict=True)
        trees = (self.grow(~_marked(fold, n), models) for fold, models in pairs)
        return [Assignment.of_arms(arms_of(tree, self.bins), n_arms) for tree in trees]

    def value(self, alpha: float) -> pd.DataFrame:
        """Judge those trees out of fold, beside the model's own rule."""
        evaluator = Evaluator.on(self.fit).net_of(self.rule)
        return beside_model(evaluator, self.rule, self.by_fold, alpha)


def _marked(rows: Ints, n: int) -> Bools:
    return np.bincount(rows, minlength=n) > 0


def _names(study: Study, columns: Any) -> list[str]:
    if columns is None:
        return study.terms.columns
    names = list(columns) if isinstance(columns, list | tuple | pd.Index) else [columns]
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError("columns must be the names of some of the data's columns.")
    return list(dict.fromkeys(names))
