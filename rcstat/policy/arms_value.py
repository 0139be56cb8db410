"""The value of a rule for three or more arms, beside each arm alone and beside chance."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rcstat.exceptions import InputError, require_choice
from rcstat.fitted.arms import ArmsFit
from rcstat.fitted.trial import Trial, instability
from rcstat.frames.columns import Label
from rcstat.inference.forecast import Forecaster
from rcstat.inference.means import Scores
from rcstat.inference.reference import require_alpha
from rcstat.numerics.arrays import Floats, weighted_mean
from rcstat.numerics.totals import roughly, total, unwatched
from rcstat.policy.allocation import Allocation, Menu, Plan
from rcstat.policy.choice import rule_for
from rcstat.policy.costs import cost_columns
from rcstat.policy.rule import Rule, RuleArguments
from rcstat.policy.value import N_SUBSAMPLES, on_all_rows

_N_SPENDS = 10


class Strategy(NamedTuple):
    """Each row's term (fits, n) in a mean, under each fit, and its chances (K, n) of each arm."""

    by_fit: Floats
    chances: Floats

    def gain_over(self, other: "Strategy", sign: float) -> "Strategy":
        """Return the terms of the improvement on another."""
        gaps = self.by_fit - other.by_fit
        with roughly():
            gap, size = total(np.array([np.abs(gaps).sum(), np.abs(self.by_fit).sum()]))
        if gap < 1e-13 * size:
            gaps = np.zeros_like(gaps)  # The two are one, and rounding must not tell them apart.
        return Strategy(sign * gaps, sign * (self.chances - other.chances))


@dataclass(frozen=True)
class Judge:
    """Held-out rows, and each held-out fit's menu for them."""

    trial: Trial[list[Forecaster]]
    scores: Scores
    menus: list[Menu]
    rule: Rule

    @classmethod
    def of(cls, fit: ArmsFit, newdata: Any, arguments: RuleArguments, need: str) -> "Judge":
        """Prepare to judge a rule on new data, or else on the training rows."""
        frame = None if newdata is None else fit.study.frame(newdata)
        sample, selection = fit.setup.sample(frame, need)
        rule = rule_for(fit.setup, arguments, frame, selection)
        trial = fit.folds if frame is None else fit.trial_on(sample)
        trial.warn_of_overlap("The value")
        menus = [Menu.of(rule, each, sample.covariates) for each in trial.fits]
        return cls(trial, trial.scores(), menus, rule)

    def within(self, limit: float | None) -> "Judge":
        """Return the judge of the same rule under another limit."""
        return replace(self, rule=replace(self.rule, limit=limit))

    @cached_property
    def plans(self) -> list[Plan]:
        """What the rule does under each fit."""
        return [Allocation(self.rule, menu).plan(self.trial.sample.weights) for menu in self.menus]

    def _terms(self, plan: Plan, scores: Floats) -> Floats:
        """As in ``value.rule_terms``, a row is charged for those whom its spending pushes out."""
        sample = self.trial.sample
        marginal = plan.margin * sample.weights
        with unwatched():
            cost = total((marginal * self.rule.costs).sum())
            gain = total((marginal * scores).sum(axis=0) @ sample.exposure)
        price = gain / cost if cost else 0.0
        spending = (plan.chances * self.rule.costs).sum(axis=0)
        displaced = price * (spending - weighted_mean(spending, sample.weights))
        return (plan.chances * scores).sum(axis=0) - displaced / sample.exposure

    def _for_all(self, mix: Floats) -> Floats:
        return np.broadcast_to(mix[:, None], self.scores.arms.shape)

    def mix(self, chances: Floats) -> Floats:
        """Return each arm's share (K,) of the people."""
        weights = self.trial.sample.weights
        return total(chances @ weights) / total(weights.sum())

    def cost(self, chances: Floats) -> float:
        """Return the total cost."""
        return float(total((chances * self.rule.costs).sum(axis=0) @ self.trial.sample.weights))

    def by_rule(self) -> Strategy:
        """Follow the rule."""
        by_fit = np.array([self._terms(plan, self.scores.arms) for plan in self.plans])
        return Strategy(by_fit, self.trial.honest([plan.chances for plan in self.plans]))

    def one_arm(self, place: int) -> Strategy:
        """Give everyone the same arm."""
        mix = np.eye(len(self.scores.arms))[place]
        return Strategy(self.scores.arms[[place]], self._for_all(mix))

    def same_mix(self) -> Strategy:
        """Give the rule's shares of the arms to people at random. The shares are estimated too."""
        sample = self.trial.sample
        typical = weighted_mean(sample.exposure, sample.weights)
        means = np.outer(self.scores.mean(self.scores.arms), typical / sample.exposure)
        mixes = [self.mix(plan.chances) for plan in self.plans]
        by_fit = [
            mix @ (self.scores.arms - means) + self._terms(plan, means)
            for mix, plan in zip(mixes, self.plans, strict=True)
        ]
        return Strategy(np.array(by_fit), self._for_all(np.mean(mixes, axis=0)))

    def random(self) -> Strategy:
        """Spend the limit on people at random, each with an arm that is drawn at random."""
        assert self.rule.limit is not None
        nothing = self.one_arm(0).chances
        change = (1 - nothing) / (len(nothing) - 1) - nothing
        full = self.cost(change)
        share = np.clip((self.rule.limit - self.cost(nothing)) / full, 0, 1) if full > 0 else 1.0
        plan = Plan(nothing + share * change, change * float(0 < share < 1))
        return Strategy(self._terms(plan, self.scores.arms)[None], plan.chances)

    def row(self, strategy: Strategy, alpha: float) -> dict[str, float]:
        """Return a strategy's mean, with its interval."""
        scores = self.scores
        by_fit = list(strategy.by_fit[:, None])
        terms = self.trial.honest(by_fit) if len(by_fit) > 1 else by_fit[0]
        errors = scores.influence(terms, strategy.chances[:, None])
        se = float(np.sqrt((errors**2).sum() + instability(scores, by_fit)[0, 0]))
        estimate = float(scores.mean(terms[0]))
        margin = scores.reference.critical(alpha) * se
        ends = {"ci_lower": estimate - margin, "ci_upper": estimate + margin}
        return {"estimate": estimate, "se": se, **ends}


def value(
    fit: ArmsFit,
    newdata: Any,
    arguments: RuleArguments,
    interval: str,
    n_subsamples: int,
    alpha: float,
) -> pd.DataFrame:
    """Judge a rule on new data, or else on the training rows."""
    require_choice("interval", interval, ("influence", "subagging"))
    if interval == "subagging" or n_subsamples != N_SUBSAMPLES:
        raise InputError("Subagging takes two arms: ask it of one arm against the control.")
    require_alpha(alpha)
    if newdata is None and fit.spread is not None:
        return on_all_rows(value, fit, arguments, interval, n_subsamples, alpha)
    judge = Judge.of(fit, newdata, arguments, "value")
    sign = judge.rule.sign
    strategies = {"rule": judge.by_rule()}
    strategies |= {f"treat_all_{label}": judge.one_arm(k) for k, label in enumerate(fit.fits, 1)}
    strategies |= {"treat_none": judge.one_arm(0), "same_mix": judge.same_mix()}
    if judge.rule.limit is not None:
        strategies["random"] = judge.random()
    rows = {name: judge.row(each, alpha) for name, each in strategies.items()}
    costs = {name: judge.cost(each.chances) for name, each in strategies.items()}
    # Each fold's part of the rule's cost is only near its share of the limit.
    costs["rule"] = float(np.mean([judge.cost(plan.chances) for plan in judge.plans]))
    for name, other in list(strategies.items())[1:]:
        rows[f"gain_over_{name}"] = judge.row(strategies["rule"].gain_over(other, sign), alpha)
        costs[f"gain_over_{name}"] = costs["rule"] - costs[name]
    table = pd.DataFrame(rows).T
    if judge.rule.limit is None:
        return table
    spent = pd.Series(costs)
    return table.assign(cost=spent.mask(spent.abs() < 1e-9 * costs["rule"], 0.0))


class Spending(NamedTuple):
    """By the limit: the ``gain`` over treating no one, beside ``random``, and the arms' ``mix``."""

    gain: pd.DataFrame
    mix: pd.DataFrame


def value_by_spend(
    fit: ArmsFit, newdata: Any, costs: Any, limits: Any, rank_by: str, alpha: float
) -> Spending:
    """Judge the rule under some total costs, or without ``costs`` under some shares of the rows.

    By default they run up to what the rule would spend with no limit.
    """
    require_alpha(alpha)
    if newdata is None and fit.spread is not None:
        asked = (None, costs, limits, rank_by, alpha)
        return fit.spread.ask(value_by_spend, *asked, columns=cost_columns(costs), bands=False)
    name = "budget" if costs is None else "total_cost"

    def under(limit: Any) -> RuleArguments:
        return RuleArguments(costs=costs, rank_by=rank_by, **{name: limit})

    judge = Judge.of(fit, newdata, under(1.0), "plot_value")
    n = round(total(len(judge.trial.sample)))
    nobody = judge.one_arm(0)
    if limits is None:
        most = max(judge.cost(plan.chances) for plan in judge.within(None).plans)
        limits = np.linspace(judge.cost(nobody.chances), most, _N_SPENDS + 1)
        limits = np.minimum(limits / n, 1) if costs is None else limits
    gains = {}
    mixes = {}
    for limit in np.ravel(limits).tolist():
        own = judge.within(under(limit).checked(judge.rule.sign, n).limit)
        by_rule = own.by_rule()
        gain, chance = (each.gain_over(nobody, own.rule.sign) for each in (by_rule, own.random()))
        gains[limit] = own.row(gain, alpha) | {"random": own.row(chance, alpha)["estimate"]}
        mixes[limit] = own.mix(by_rule.chances)
    if not gains:
        raise InputError("budgets is empty. Pass some limits, or leave it out.")
    labels: list[Label] = list(fit.study.arms.compared)
    tables = (pd.DataFrame(gains), pd.DataFrame(mixes, labels))
    return Spending(*(table.T.sort_index().rename_axis(name) for table in tables))
