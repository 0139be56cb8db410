"""A rule for three or more arms: each row's best one, within a limit on the total cost.

A row starts from its cheapest arm, and can step up to dearer and better ones along the upper convex
hull of its (cost, gain) points. Taking all rows' steps in order of gain per cost solves the linear
program, so whole steps fall short of the best allocation by less than one of them.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rcstat.exceptions import InputError
from rcstat.inference.forecast import Forecaster
from rcstat.numerics.arrays import Bools, Floats, Ints
from rcstat.numerics.totals import total
from rcstat.policy.rule import SLACK, Candidates, Rule


@dataclass(frozen=True)
class Menu:
    """What each arm (K, n) would do for each row. The control comes first, and does nothing.

    Attributes
    ----------
    benefits, gains
        On the log scale, and in the outcome's units. Without gains, rows queue by their benefit.
    unclear : (n,)
        The rows that no arm is shown to help, and that some arm might.
    """

    benefits: Floats
    gains: Floats | None
    eligible: Bools
    unclear: Bools

    @classmethod
    def of(cls, rule: Rule, forecasters: list[Forecaster], covariates: Floats) -> "Menu":
        """Predict what a rule needs."""

        def with_control(by_arm: list[Floats]) -> Floats:
            return np.array([np.zeros(len(covariates)), *by_arm])

        alone = [replace(rule, limit=None).candidates(each, covariates) for each in forecasters]
        eligible = np.array([np.ones(len(covariates), bool), *(each.eligible for each in alone)])
        unclear = np.any([each.unclear for each in alone], axis=0) & ~eligible[1:].any(axis=0)
        gains = None
        if rule.limit is not None and rule.rank_by == "difference":
            differences = [each.predict(covariates, "difference") for each in forecasters]
            gains = rule.sign * with_control(differences)
        return cls(with_control([each.priority for each in alone]), gains, eligible, unclear)

    def best(self, among: Bools | bool = True) -> Ints:
        """Return each row's best eligible arm ``among`` some."""
        return np.where(self.eligible & among, self.benefits, -np.inf).argmax(axis=0)


class Steps(NamedTuple):
    """Moves of rows from one arm to another, in the order in which they are taken."""

    rows: Ints
    origins: Ints
    targets: Ints
    costs: Floats
    priority: Floats


class Plan(NamedTuple):
    """Each row's chance (K, n) of each arm, and how more money would change those chances."""

    chances: Floats
    margin: Floats


@dataclass(frozen=True)
class Allocation:
    """A rule whose ``costs`` (K, n) are by arm and row, and the menu that it chooses from."""

    rule: Rule
    menu: Menu

    @cached_property
    def start(self) -> Ints:
        """Each row's cheapest arm."""
        costs = self.rule.costs
        return self.menu.best(costs == np.where(self.menu.eligible, costs, np.inf).min(axis=0))

    def least(self, weights: Floats | float) -> float:
        """Return what those cost."""
        costs = self.rule.costs[self.start, np.arange(len(self.start))]
        return float(total(np.sum(weights * costs)))

    def every_step(self) -> Steps:
        """Queue all the steps up from those, whatever the limit."""
        return self._steps(np.arange(len(self.start)), self.start, np.inf)

    def _steps(self, rows: Ints, origins: Ints, left: float) -> Steps:
        """Queue the steps up from ``origins`` that a row could afford with ``left``."""
        menu = self.menu
        costs = self.rule.costs
        base = costs[origins, rows]
        previous = np.full(len(rows), np.inf)
        found = []
        while True:
            better = menu.eligible[:, rows] & (
                menu.benefits[:, rows] > menu.benefits[origins, rows]
            )
            better &= costs[:, rows] - base <= left
            going = better.any(axis=0)
            rows = rows[going]
            origins = origins[going]
            base = base[going]
            previous = previous[going]
            worth = menu.benefits[:, rows]
            if menu.gains is not None:
                extra = np.maximum(costs[:, rows] - costs[origins, rows], 1e-150)
                worth = (menu.gains[:, rows] - menu.gains[origins, rows]) / extra
            worth = np.where(better[:, going], worth, -np.inf)
            targets = worth.argmax(axis=0)
            # Rounding must not put a row's later step before its earlier one.
            previous = np.minimum(worth.max(axis=0), previous)
            price = (costs[targets, rows] - costs[origins, rows]).clip(0)
            found.append((rows, origins, targets, price, previous))
            if not len(rows):
                break
            origins = targets
        steps = Steps(*map(np.concatenate, zip(*found, strict=True)))
        order = np.lexsort((steps.rows, -steps.priority))
        return Steps._make(each[order] for each in steps)

    def choose(self) -> Ints:
        """Return each row's arm. Money that the next step would overrun goes to cheaper steps."""
        if self.rule.limit is None:
            return self.menu.best()
        chosen = self.start.copy()
        left = left_to_spend(self.rule.limit, self.least(1.0))
        left += self.rule.limit * (SLACK - 1)
        rows = np.arange(len(chosen))
        while len((steps := self._steps(rows, chosen[rows], left)).rows):
            spent = np.cumsum(steps.costs)
            count = int(np.searchsorted(spent, left, side="right"))
            moved, last = np.unique(steps.rows[:count][::-1], return_index=True)
            chosen[moved] = steps.targets[count - 1 - last]
            left -= spent[count - 1]
            rows = np.unique(steps.rows[count:])
        return chosen

    def plan(self, weights: Floats) -> Plan:
        """Apply the rule to the population that the weighted rows stand for."""
        arms = np.arange(len(self.menu.benefits))[:, None]
        margin = np.zeros(self.menu.benefits.shape)
        if self.rule.limit is None:
            return Plan(1.0 * (arms == self.menu.best()), margin)
        left = left_to_spend(self.rule.limit, self.least(weights))
        steps = self.every_step()
        everyone = np.ones(len(steps.rows), dtype=bool)
        queue = replace(self.rule, limit=left, costs=steps.costs)
        candidates = Candidates(steps.priority, everyone, ~everyone)
        taken, near = queue.chances(candidates, weights[steps.rows])
        chances = 1.0 * (arms == self.start)
        for table, amounts in ((chances, taken), (margin, near * 1.0)):
            np.add.at(table, (steps.targets, steps.rows), amounts)
            np.subtract.at(table, (steps.origins, steps.rows), amounts)
        return Plan(chances, margin)


def left_to_spend(limit: float, least: float) -> float:
    """Return what a limit leaves, once every row has its cheapest arm."""
    if least > limit * SLACK:
        raise InputError(
            f"total_cost={limit:g} is less than the {least:g} that it costs to give everyone the "
            "control, or a cheaper arm that helps. Raise it, or give costs as the amounts beyond "
            "the control's."
        )
    return max(limit - least, 0.0)
