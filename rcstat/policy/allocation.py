"""The fitted rule: each row's best arm, within a limit on the total cost.

A row starts from its cheapest arm, and can step up to dearer and better ones along the upper convex
hull of its (cost, gain) points. Taking all rows' steps in order of gain per cost solves the linear
program, so whole steps fall short of the best allocation by less than one of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rcstat.exceptions import InputError
from rcstat.inference.effect_model import Predictor
from rcstat.numerics.arrays import Bools, Floats, Ints
from rcstat.policy.assignment import Assignment
from rcstat.policy.rule import Rule
from rcstat.policy.sorted_sums import SortedSums, bandwidth, in_order

SLACK = 1 + 1e-12  # So that 29% of 100 rows is 29 rows.


@dataclass(frozen=True)
class PredictedEffects:
    """Each arm's predicted effect (K, n) on each row. The control comes first, and has none.

    Attributes
    ----------
    benefits, gains
        On the log scale, and in the outcome's units. Without gains, rows queue by their benefit.
        Where costs are weighed against gains, both are the net benefit, in the outcome's units.
    unclear : (n,)
        The rows that no arm is shown to help, and that some arm might.
    """

    benefits: Floats
    gains: Floats | None
    eligible: Bools
    unclear: Bools

    @classmethod
    def of(cls, rule: Rule, models: Sequence[Predictor], covariates: Floats) -> "PredictedEffects":
        """Predict what a rule needs, from a model for each arm but the control."""

        def predicted(which: str) -> Floats:
            by_arm = [rule.sign * model.predict(covariates, which) for model in models]
            return np.array([np.zeros_like(by_arm[0]), *by_arm])

        benefits = predicted("log_ratio")
        gains = predicted("difference") if rule.needs_difference else None
        helps = benefits > rule.threshold
        if gains is not None and rule.hurdles is not None:
            net = gains - (rule.hurdles - rule.hurdles[0])
            # An arm that is cheaper than the control may pay, though it is a little worse.
            helps = (net > 0) & (helps | (rule.threshold == 0))
            by_ratio = rule.limit is not None and rule.rank_by == "ratio"
            benefits, gains = (benefits, None) if by_ratio else (net, net)
        unclear = np.zeros(benefits.shape, dtype=bool)
        if rule.abstain_at is not None:
            for own, model in zip(unclear[1:], models, strict=True):
                band = model.intervals(covariates, "log_ratio", rule.abstain_at)
                own[:] = (band["ci_lower"] <= 0) & (band["ci_upper"] >= 0)
        eligible = helps & ~unclear
        eligible[0] = True
        undecided = np.asarray(unclear.any(axis=0) & ~eligible[1:].any(axis=0))
        return cls(benefits, gains, eligible, undecided)

    @classmethod
    def ranked(cls, benefits: Floats) -> "PredictedEffects":
        """Take one arm's benefits (n,), on any scale on which zero is no effect."""
        both = np.array([np.zeros_like(benefits), benefits])
        eligible = np.array([np.ones(len(benefits), dtype=bool), benefits > 0])
        return cls(both, None, eligible, ~eligible[0])

    def best(self, among: Bools | bool = True) -> Ints:
        """Return each row's best eligible arm ``among`` some."""
        return _greatest(np.where(self.eligible & among, self.benefits, -np.inf))[0]


def _greatest(values: Floats) -> tuple[Ints, Floats]:
    """Return the argmax and the max over the arms (K, n). NumPy's are slow along a short axis."""
    places = np.zeros(values.shape[1], dtype=int)
    most = values[0].copy()
    for place, own in enumerate(values[1:], 1):
        places += (place - places) * (own > most)
        np.maximum(most, own, out=most)
    return places, most


class Steps(NamedTuple):
    """Moves of rows from one arm to another."""

    rows: Ints
    origins: Ints
    targets: Ints
    costs: Floats
    priority: Floats

    def queued(self) -> "Steps":
        """Put them in the order in which they are taken. Earlier rows win ties."""
        order = np.lexsort((self.rows, -self.priority))
        return Steps._make(each[order] for each in self)


@dataclass(frozen=True)
class Allocation:
    """A rule, and the predicted effects that it chooses by."""

    rule: Rule
    effects: PredictedEffects

    @cached_property
    def start(self) -> Ints:
        """Each row's cheapest arm."""
        costs = self.rule.costs
        return self.effects.best(
            costs == np.where(self.effects.eligible, costs, np.inf).min(axis=0)
        )

    def least(self, weights: Floats | float) -> float:
        """Return what those cost."""
        costs = self.rule.costs[self.start, np.arange(len(self.start))]
        return float(np.sum(weights * costs))

    def every_step(self) -> Steps:
        """Return all the steps up from those, whatever the limit."""
        return self._steps(np.arange(len(self.start)), self.start, np.inf)

    def _steps(self, rows: Ints, origins: Ints, left: float) -> Steps:
        """Return the steps up from ``origins`` that a row could afford with ``left``."""
        effects = self.effects
        costs = self.rule.costs
        # A row that has its best arm is left out at once.
        tops = _greatest(np.where(effects.eligible, effects.benefits, -np.inf))[1]
        base = costs[origins, rows]
        previous = np.full(len(rows), np.inf)
        found = []
        while True:
            now = effects.benefits[origins, rows]
            going = np.flatnonzero(now < tops[rows])
            rows, origins = rows[going], origins[going]
            base, previous = base[going], previous[going]
            worth, prices = effects.benefits.take(rows, axis=1), costs.take(rows, axis=1)
            better = effects.eligible.take(rows, axis=1) & (worth > now[going])
            better &= prices - base <= left
            extra = prices - costs[origins, rows]
            if effects.gains is not None:
                gains = effects.gains.take(rows, axis=1) - effects.gains[origins, rows]
                worth = gains / np.maximum(extra, 1e-150)
            targets, priority = _greatest(np.where(better, worth, -np.inf))
            # Rounding must not put a row's later step before its earlier one.
            priority = np.minimum(priority, previous)
            price = extra[targets, np.arange(len(rows))].clip(0)
            step = Steps(rows, origins, targets, price, priority)
            if not (can := better.any(axis=0)).all():
                step, base = Steps._make(each[can] for each in step), base[can]
            found.append(step)
            rows, _, origins, _, previous = step
            if not len(rows):
                break
        return Steps(*map(np.concatenate, zip(*found, strict=True)))

    def choose(self) -> Ints:
        """Return each row's arm. Money that the next step would overrun goes to cheaper steps."""
        if self.rule.limit is None:
            return self.effects.best()
        chosen = self.start.copy()
        left = left_to_spend(self.rule.limit, self.least(1.0))
        left += self.rule.limit * (SLACK - 1)
        rows = np.arange(len(chosen))
        while len((steps := self._steps(rows, chosen[rows], left).queued()).rows):
            spent = np.cumsum(steps.costs)
            count = int(np.searchsorted(spent, left, side="right"))
            chosen[steps.rows[:count]] = steps.targets[:count]  # A row's last step stands.
            left -= spent[count - 1]
            rows = np.flatnonzero(np.bincount(steps.rows[count:]))
        return chosen

    def assignment(self, weights: Floats) -> Assignment:
        """Apply the rule to the population that the weighted rows stand for.

        Steps that tie at the cut are each taken with the same probability.
        """
        if self.rule.limit is None:
            return Assignment.of_arms(self.effects.best(), len(self.rule.costs))
        steps = self.every_step()
        places, queue = in_order(-steps.priority, weights[steps.rows] * steps.costs)
        taken, near = cut_queue(
            queue, left_to_spend(self.rule.limit, self.least(weights)), len(weights)
        )
        return self.taking(steps, taken[places], near[places])

    def taking(self, steps: Steps, taken: Floats, near: Floats) -> Assignment:
        """Take a share of each step. Those that are ``near`` the cut are the margin."""
        shape = self.effects.benefits.shape
        start = Assignment.of_arms(self.start, shape[0]).probabilities

        def moved(amounts: Floats) -> Floats:
            ends = (each * shape[1] + steps.rows for each in (steps.targets, steps.origins))
            to, away = (np.bincount(each, amounts, shape[0] * shape[1]) for each in ends)
            return (1.0 * to - away).reshape(shape)

        return Assignment(start + moved(taken), moved(near), self.rule.costs)


def cut_queue(queue: SortedSums, limit: float, n_rows: int) -> tuple[Floats, Floats]:
    """Return the share that a limit allows at each place in a queue, and 1 near its cut."""
    places = np.arange(len(queue.counts))
    if queue.amounts.sum() <= limit * SLACK:
        return np.ones(len(places)), np.zeros(len(places))
    cut = queue.passing(limit)
    fraction = (limit - queue.amounts[:cut].sum()) / max(queue.amounts[cut], 1e-300)
    near = places == cut if queue.counts[cut] > bandwidth(n_rows) else queue.around(cut, n_rows)
    return (places < cut) + (places == cut) * np.clip(fraction, 0, 1), near * 1.0


def left_to_spend(limit: float, least: float) -> float:
    """Return what a limit leaves, once every row has its cheapest arm."""
    if least > limit * SLACK:
        raise InputError(
            f"total_cost={limit:g} is less than the {least:g} that it costs to give everyone the "
            "control, or a cheaper arm that helps. Raise it, or give costs as the amounts beyond "
            "the control's."
        )
    return max(limit - least, 0.0)
