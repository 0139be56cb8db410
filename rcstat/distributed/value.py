"""The value of the fitted rule on a Dask frame's rows: one pass, after one that finds any cuts."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rcstat.distributed.evaluator import BlockEvaluator, Evaluation
from rcstat.distributed.fitted import FittedRows
from rcstat.distributed.grid import Grid
from rcstat.distributed.setup import named_columns
from rcstat.distributed.source import Block
from rcstat.evaluation import value as in_memory
from rcstat.evaluation.evaluator import PolicyScores, Usage, with_interval
from rcstat.evaluation.policies import Outlay, Policies, at_random, predicted_effects, random_share
from rcstat.fitted.fit import BaseFit
from rcstat.inference.sums import Sums
from rcstat.numerics.arrays import Floats, Ints
from rcstat.policy.allocation import Allocation, PredictedEffects, Steps, cut_queue, left_to_spend
from rcstat.policy.costs import read_costs
from rcstat.policy.rule import Rule, RuleArguments
from rcstat.policy.sorted_sums import SortedSums

Queue = tuple[Allocation, Steps, Ints]  # One fold's rule on a block, its steps, and their places.


class QueueSums(NamedTuple):
    """Each fold's steps in order, what its cheapest arms cost, and each arm's cost for all."""

    steps: list[SortedSums]
    least: Floats
    by_arm: Floats


@dataclass(frozen=True)
class Ranked:
    """A rule under each fold's models, and under a limit the ``grids`` of its steps' priorities."""

    evaluation: Evaluation
    arguments: RuleArguments
    n_rows: int
    grids: tuple[Grid, ...] = ()
    mean_hurdles: Floats | float = 0.0

    def rule(self, block: Block) -> Rule:
        """Return the rule, with a block's costs."""
        setup = self.evaluation.setup
        costs = read_costs(setup, self.arguments, block.frame, block.selection)
        return self.arguments.checked(setup.study.benefit_sign, self.n_rows, costs)

    def allocations(self, block: Block) -> list[Allocation]:
        """Predict what the rule needs."""
        rule = self.rule(block)
        effects = (
            PredictedEffects.of(rule, each, block.sample.covariates)
            for each in self.evaluation.models
        )
        return [Allocation(rule, each) for each in effects]

    def with_grids(self, subsample: Block) -> "Ranked":
        """Lay the grids."""
        grids = (Grid(-each.every_step().priority) for each in self.allocations(subsample))
        return replace(self, grids=tuple(grids))

    def queues(self, block: Block) -> list[Queue]:
        """Place a block's steps on the grids."""
        found = []
        for allocation, grid in zip(self.allocations(block), self.grids, strict=True):
            steps = allocation.every_step()
            found.append((allocation, steps, grid.steps(-steps.priority)))
        return found

    def sums(self, block: Block) -> QueueSums:
        """Add up what those steps cost."""
        weights = block.sample.weights
        ordered, least = [], []
        for (allocation, steps, places), grid in zip(self.queues(block), self.grids, strict=True):
            ordered.append(grid.sums(places, weights[steps.rows] * steps.costs))
            least.append(allocation.least(weights))
        return QueueSums(ordered, np.array(least), allocation.rule.costs @ weights)


@dataclass(frozen=True)
class Budget:
    """What a limit buys in all rows: each fold's ``cuts``, or a ``share`` of them at random.

    The ``usages`` come from the subsample. They matter only to the variance.
    """

    cuts: list[tuple[Floats, Floats]]
    share: float
    usages: tuple[Usage, ...] = ()

    @classmethod
    def of(
        cls,
        sums: QueueSums,
        limit: float,
        n_rows: int,
        subsample: tuple[BlockEvaluator, list[Queue]],
    ) -> "Budget":
        """Spend a limit."""
        pairs = zip(sums.steps, sums.least, strict=True)
        cuts = [cut_queue(steps, left_to_spend(limit, least), n_rows) for steps, least in pairs]
        budget = cls(cuts, random_share(sums.by_arm, limit))
        usages = budget.policies(*subsample).usages
        return replace(budget, usages=tuple(each._replace(cost=limit / n_rows) for each in usages))

    def policies(self, evaluator: BlockEvaluator, queues: list[Queue]) -> Policies:
        """Apply it to a block."""
        assignments = [
            allocation.taking(steps, taken[places], near[places])
            for (allocation, steps, places), (taken, near) in zip(queues, self.cuts, strict=True)
        ]
        rule = queues[0][0].rule
        random = at_random(rule.costs, self.share)
        usages = self.usages or map(evaluator.usage, [*assignments, random])
        return Policies(evaluator, rule, assignments, random, list(usages))


def _unlimited(ranked: Ranked, evaluator: BlockEvaluator, block: Block) -> Policies:
    rule = ranked.rule(block)
    return Policies.of(evaluator, rule, predicted_effects(evaluator, rule))


def _sums_of(evaluator: BlockEvaluator, policies: list[PolicyScores]) -> list[Sums]:
    """Add up some policies' terms together."""
    shape = (len(evaluator.in_fold), len(evaluator.sample))
    terms = np.stack([np.broadcast_to(each.terms, shape) for each in policies], axis=1)
    return evaluator.sums(list(terms), np.stack([each.probabilities for each in policies], axis=1))


def _rows(evaluation: Evaluation, sums: list[Sums], alpha: float) -> list[in_memory.Row]:
    found = evaluation.means(sums)
    pairs = zip(found.estimates, found.errors, strict=True)
    return [with_interval(*pair, evaluation.reference, alpha) for pair in pairs]


def _queue_sums(rules: list[Ranked], block: Block) -> list[QueueSums]:
    return [each.sums(block) for each in rules]


def _compared(
    rules: list[Ranked], budgets: list[Budget], usages: list[Usage], block: Block
) -> tuple[BlockEvaluator, Policies, dict[str, PolicyScores]]:
    """Score the first rule and its alternatives, and last the ``lead`` of any second rule."""
    evaluation = rules[0].evaluation
    evaluator = evaluation(block).net_of(rules[0].rule(block))
    every = [
        budget.policies(evaluator, each.queues(block))
        for budget, each in zip(budgets, rules, strict=False)
    ]
    ours = every[0] if every else _unlimited(rules[0], evaluator, block)
    ours = replace(ours, usages=usages or ours.usages)
    means = evaluation.scaling.totals.of_arms(evaluation.setup.study.arms.places).means
    if ours.rule.hurdles is not None:  # Their means matter only to the variance.
        means = means - ours.rule.sign * rules[0].mean_hurdles
    found = dict(ours.compared(ours.by_rule, means))
    for other in every[1:]:
        found["lead"] = other.by_rule.gain_over(ours.by_rule, ours.rule.sign)
    return evaluator, ours, found


def _value_sums(
    rules: list[Ranked], budgets: list[Budget], usages: list[Usage], block: Block
) -> tuple[list[Sums], Outlay]:
    evaluator, ours, found = _compared(rules, budgets, usages, block)
    return _sums_of(evaluator, list(found.values())), ours.outlay


def _set_up(
    fit: BaseFit, rows: FittedRows, arguments: RuleArguments
) -> tuple[Ranked, Block, list[str]]:
    """Return a checked rule, a subsample that has its costs, and their columns."""
    columns = named_columns("costs", arguments.costs)
    arguments.checked(fit.study.benefit_sign, 0, np.empty((0, 0)))
    fit.warn_of_overlap("The value")
    subsample = rows.subsample
    if not all(name in subsample.frame for name in columns):
        subsample = rows.source.excerpt(columns)
    evaluation = Evaluation.of(fit, rows, with_bands=arguments.abstain_at is not None)
    return Ranked(evaluation, arguments, rows.tally.n), subsample, columns


def value(fit: BaseFit, rows: FittedRows, arguments: RuleArguments, alpha: float) -> pd.DataFrame:
    """Judge a rule, with each row scored by a fit that never saw it."""
    ranked, subsample, columns = _set_up(fit, rows, arguments)
    evaluation, arms = ranked.evaluation, fit.study.arms
    rule = ranked.rule(subsample)
    if rule.hurdles is not None:
        ranked = replace(ranked, mean_hurdles=rule.hurdles.mean(axis=1))
    rules, budgets = [ranked], []
    if other := in_memory.other_ranking(arms, rule):
        rules.append(replace(ranked, arguments=replace(arguments, rank_by=other)))
    if rule.limit is not None:
        rules = [each.with_grids(subsample) for each in rules]
        queues = rows.source.add_up(partial(_queue_sums, rules), "the limit", columns)
        evaluator = evaluation(subsample).net_of(rule)
        for each, own in zip(rules, queues, strict=True):
            budgets.append(
                Budget.of(own, rule.limit, each.n_rows, (evaluator, each.queues(subsample)))
            )
    _, here, names = _compared(rules, budgets, [], subsample)
    sums, outlay = rows.source.add_up(
        partial(_value_sums, rules, budgets, here.usages), "the value", columns
    )
    found = dict(zip(names, _rows(evaluation, sums, alpha), strict=True))
    if other:
        gain = found["gain_over_random"]["estimate"]
        in_memory.warn_of_other_ranking(rule.rank_by, other, gain, found.pop("lead"))
    return in_memory.in_money(in_memory.value_table(found, arms, outlay, rule.limit), rule)


def _spending_sums(
    ranked: Ranked, budgets: list[Budget], block: Block
) -> list[tuple[list[Sums], Outlay]]:
    evaluator, queues = ranked.evaluation(block), ranked.queues(block)
    every = (budget.policies(evaluator, queues) for budget in budgets)
    return [(_sums_of(evaluator, each.over_nobody()), each.outlay) for each in every]


def value_by_spend(
    fit: BaseFit, rows: FittedRows, costs: Any, limits: Any, rank_by: str, alpha: float
) -> in_memory.Spending:
    """Judge the rule under several limits at once."""
    ranked, subsample, columns = _set_up(fit, rows, in_memory.under_limit(1.0, costs, rank_by))
    ranked = ranked.with_grids(subsample)
    n = ranked.n_rows
    queue = rows.source.add_up(ranked.sums, "the limits", columns)
    if limits is None:
        most = queue.least + [each.amounts.sum() for each in queue.steps]
        limits = in_memory.default_limits(queue.by_arm[0], most.max(), n, costs)
    limits = in_memory.listed_limits(limits)
    here = (ranked.evaluation(subsample), ranked.queues(subsample))
    amounts = [in_memory.under_limit(limit, costs, rank_by).limit(n) or 0.0 for limit in limits]
    budgets = [Budget.of(queue, amount, n, here) for amount in amounts]
    every = rows.source.add_up(partial(_spending_sums, ranked, budgets), "the values", columns)
    found = {}
    for limit, (sums, outlay) in zip(limits, every, strict=True):
        gain, random = _rows(ranked.evaluation, sums, alpha)
        found[limit] = (gain, random, outlay.mix)
    return in_memory.Spending.of(fit.study.arms, costs, found)
