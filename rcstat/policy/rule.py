"""A treatment rule: who is eligible, in what order, and within what limit."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from rcstat.exceptions import InputError, require_choice, require_count
from rcstat.inference.forecast import Forecaster
from rcstat.numerics.arrays import Bools, Floats, Ints

_SLACK = 1 + 1e-12  # So that 29% of 100 rows is 29 rows.


@dataclass(frozen=True)
class Candidates:
    """Each row's place in the queue, whether it is worth treating, and whether that is unclear."""

    priority: Floats
    eligible: Bools
    unclear: Bools

    @classmethod
    def of(cls, benefit: Floats) -> "Candidates":
        """Rank by a benefit, and take everyone for whom it is positive."""
        return cls(benefit, benefit > 0, np.zeros(len(benefit), dtype=bool))


@dataclass(frozen=True)
class Rule:
    """The checked arguments of ``recommend`` and ``value``.

    Attributes
    ----------
    sign
        1 where higher outcomes are better, and otherwise -1.
    limit
        The most that the treated rows' ``costs`` (n,) may sum to, or None.
    threshold
        The benefit on the log scale that a row must exceed.
    abstain_at
        The alpha of the intervals that must exclude no effect, or None.
    """

    sign: float
    limit: float | None
    costs: Floats
    rank_by: str = "ratio"
    threshold: float = 0.0
    abstain_at: float | None = None

    def candidates(self, forecaster: Forecaster, covariates: Floats) -> Candidates:
        """Rank rows by their benefit. Differences are taken per unit of cost."""
        benefit = self.sign * forecaster.predict(covariates, "log_ratio")
        priority, unclear = benefit, np.zeros(len(benefit), dtype=bool)
        if self.rank_by == "difference" and self.limit is not None:
            gain = self.sign * forecaster.predict(covariates, "difference")
            priority = np.divide(gain, self.costs, np.full(len(gain), np.inf), where=self.costs > 0)
        if self.abstain_at is not None:
            band = forecaster.intervals(covariates, "log_ratio", self.abstain_at)
            unclear = (band["ci_lower"] <= 0) & (band["ci_upper"] >= 0)
        return Candidates(priority, (benefit > self.threshold) & ~unclear, unclear)

    def choose(self, candidates: Candidates) -> Bools:
        """Go down the queue, earlier rows first in a tie, and treat whoever the limit allows."""
        if self.limit is None:
            return candidates.eligible
        queue = np.flatnonzero(candidates.eligible)
        queue = queue[np.argsort(-candidates.priority[queue], kind="stable")]
        chosen, left = np.zeros(len(self.costs), dtype=bool), self.limit * _SLACK
        while len(queue := queue[self.costs[queue] <= left]):
            spent = np.cumsum(self.costs[queue])
            count = int(np.searchsorted(spent, left, side="right"))
            chosen[queue[:count]], left, queue = True, left - spent[count - 1], queue[count:]
        return chosen

    def chances(self, candidates: Candidates, weights: Floats) -> tuple[Floats, Bools]:
        """Apply the rule to the population that the weighted rows stand for.

        Return each row's chance of treatment, which is a fraction for those tied at the cut, and
        the rows near the cut. There are none of those where the limit does not bind.
        """
        chances, near = candidates.eligible * 1.0, np.zeros(len(weights), dtype=bool)
        spending = weights * self.costs * chances
        if self.limit is None or spending.sum() <= self.limit * _SLACK:
            return chances, near
        order = np.argsort(-np.where(candidates.eligible, candidates.priority, -np.inf))
        place = int(np.searchsorted(np.cumsum(spending[order]), self.limit, "right"))
        cut = candidates.priority[order[min(place, len(order) - 1)]]
        above, tied = candidates.priority > cut, candidates.priority == cut
        fraction = (self.limit - spending[above].sum()) / max(spending[tied].sum(), 1e-300)
        near[window(order, place)] = True
        near = tied if tied.sum() > near.sum() / 2 else near | tied
        return chances * (above + tied * np.clip(fraction, 0, 1)), near


def window(order: Ints, place: int) -> Ints:
    """Return the rows around one place in an order: enough to average, few enough to be local."""
    half = int(len(order) ** 0.8 / 2)
    return order[max(place - half, 0) : place + half + 1]


def make_rule(
    higher_is_better: bool,
    n_rows: int,
    budget: Any,
    count: Any = None,
    total_cost: Any = None,
    costs: Floats | None = None,
    rank_by: str = "ratio",
    worthwhile_ratio: Any = None,
    abstain_at: float | None = None,
) -> Rule:
    """Check the user's arguments."""
    require_choice("rank_by", rank_by, ("ratio", "difference"))
    limits = {"budget": budget, "count": count, "total_cost": total_cost}
    if len(given := [name for name, limit in limits.items() if limit is not None]) > 1:
        raise InputError(f"Both {given[0]} and {given[1]} were given. Pass one limit.")
    if (total_cost is None) != (costs is None):
        raise InputError("total_cost and costs go together. Pass both, or neither.")
    limit = None
    if budget is not None:
        remedy = "It is a share of the rows, from 0 to 1; for a number of people, use count=."
        limit = _amount("budget", budget, 1.0, remedy) * n_rows
    elif count is not None:
        limit = float(require_count("count", count, 0))
    elif total_cost is not None:
        limit = _amount("total_cost", total_cost, np.inf, "Pass an amount of zero or more.")
    sign, threshold = (1.0 if higher_is_better else -1.0), 0.0
    if worthwhile_ratio is not None:
        side = "1 or more, as higher" if higher_is_better else "above 0 and at most 1, as lower"
        remedy = f"It must be {side} outcomes are better."
        ratio = _amount("worthwhile_ratio", worthwhile_ratio, np.inf, remedy)
        if ratio == 0 or (threshold := sign * float(np.log(ratio))) < 0:
            raise InputError(f"worthwhile_ratio={worthwhile_ratio!r} is no benefit. {remedy}")
    costs = np.ones(n_rows) if costs is None else costs
    return Rule(sign, limit, costs, rank_by, threshold, abstain_at)


def _amount(argument: str, value: Any, most: float, remedy: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= most:
        raise InputError(f"{argument}={value!r} cannot be used. {remedy}")
    return float(value)
