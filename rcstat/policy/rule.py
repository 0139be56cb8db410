"""The arguments of a treatment rule: who is eligible, in what order, and within what limit."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rcstat.exceptions import InputError, is_real, require_choice, require_count
from rcstat.language import passed
from rcstat.numerics.arrays import Floats


class Unchosen(str):
    """A default that can be told from the same text as the user's choice."""


BY_RATIO = Unchosen("ratio")


@dataclass(frozen=True)
class Rule:
    """The checked arguments of ``recommend`` and ``value``.

    Attributes
    ----------
    sign
        1 where higher outcomes are better, and otherwise -1.
    limit
        The most that the rows' ``costs`` (K, n), under the arms that they get, may sum to, or None.
    threshold
        The benefit on the log scale that a row must exceed.
    abstain_at
        The alpha of the intervals that must exclude no effect, or None.
    outcome_value, hurdles
        What a unit of outcome is worth, and the gain (K, n) that then just pays each arm's cost.
    """

    sign: float
    limit: float | None
    costs: Floats
    rank_by: str = "ratio"
    threshold: float = 0.0
    abstain_at: float | None = None
    outcome_value: float | None = None
    hurdles: Floats | None = None

    @property
    def needs_difference(self) -> bool:
        """Whether it goes by the gain in the outcome's units."""
        return self.hurdles is not None or (self.limit is not None and self.rank_by == "difference")


@dataclass(frozen=True)
class RuleArguments:
    """A rule as the user asked for it. ``costs`` is a column's name, or values for the rows."""

    budget: Any = None
    count: Any = None
    total_cost: Any = None
    costs: Any = None
    rank_by: str = "ratio"
    worthwhile_ratio: Any = None
    abstain_at: float | None = None
    outcome_value: Any = None

    def checked(self, sign: float, n_rows: int, costs: Floats) -> Rule:
        """Return the rule for some rows, given the study's sign of a benefit and their costs."""
        require_choice("rank_by", self.rank_by, ("ratio", "difference"))
        limit = self.limit(n_rows)
        rule = Rule(sign, limit, costs, self.rank_by, self._threshold(sign), self.abstain_at)
        if self.outcome_value is None:
            return rule
        worth = self.checked_worth()
        return replace(
            rule,
            costs=unit_costs(*costs.shape) if self.total_cost is None else costs,
            rank_by="difference" if isinstance(self.rank_by, Unchosen) else self.rank_by,
            outcome_value=worth,
            hurdles=costs / worth,
        )

    def checked_worth(self) -> float:
        """Return ``outcome_value``."""
        if not is_real(self.outcome_value) or not 0 < float(self.outcome_value) < np.inf:
            raise InputError(
                f"{passed('outcome_value', self.outcome_value)} cannot be used. Pass one amount "
                "above zero: what it is worth to gain a unit of outcome, or to avert one of a harm."
            )
        if self.costs is None:
            raise InputError("outcome_value weighs gains against costs. Pass costs too.")
        return float(self.outcome_value)

    def limit(self, n_rows: int) -> float | None:
        """Return the most that may be spent on some rows."""
        limits = {"budget": self.budget, "count": self.count, "total_cost": self.total_cost}
        given = [name for name, limit in limits.items() if limit is not None]
        if len(given) > 1:
            raise InputError(f"Both {given[0]} and {given[1]} were given. Pass one limit.")
        if self.outcome_value is None and (self.total_cost is None) != (self.costs is None):
            raise InputError(
                "total_cost and costs go together. Pass both, or neither. To treat only where the "
                "gain is worth its cost, pass costs and outcome_value."
            )
        if self.budget is not None:
            remedy = "It is a share of the rows, from 0 to 1; for a number of people, use count=."
            return _amount("budget", self.budget, 1.0, remedy) * n_rows
        if self.count is not None:
            return float(require_count("count", self.count, 0))
        if self.total_cost is not None:
            return _amount("total_cost", self.total_cost, np.inf, "Pass an amount of zero or more.")
        return None

    def _threshold(self, sign: float) -> float:
        if self.worthwhile_ratio is None:
            return 0.0
        side = "1 or more, as higher" if sign > 0 else "above 0 and at most 1, as lower"
        remedy = f"It must be {side} outcomes are better."
        ratio = _amount("worthwhile_ratio", self.worthwhile_ratio, np.inf, remedy)
        if ratio == 0 or sign * np.log(ratio) < 0:
            raise InputError(
                f"{passed('worthwhile_ratio', self.worthwhile_ratio)} is no benefit. {remedy}"
            )
        return sign * float(np.log(ratio))


def unit_costs(n_arms: int, n_rows: int) -> Floats:
    """Return the costs under a share or a count, which limits the rows given any treatment."""
    return np.outer(np.arange(n_arms) > 0, np.ones(n_rows))


def _amount(argument: str, value: Any, most: float, remedy: str) -> float:
    if not is_real(value) or not 0 <= float(value) <= most:
        raise InputError(f"{passed(argument, value)} cannot be used. {remedy}")
    return float(value)
