"""A limit as a threshold, by which one row can be scored without the others."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rcstat.design.setup import Setup
from rcstat.exceptions import InputError, warn
from rcstat.inference.effect_model import Predictor
from rcstat.policy.allocation import SLACK, Allocation, left_to_spend
from rcstat.policy.choice import Choice
from rcstat.policy.rule import Rule, RuleArguments

_NOTABLE = 0.05  # The share of a limit that may go unspent without a word.


class Cutoff(float):
    """A number, with ``which`` prediction it is set against, and the ``rule`` in words."""

    which: str
    rule: str

    def __repr__(self) -> str:
        return f"{float(self)!r} ({self.rule})"

    def __str__(self) -> str:
        return str(float(self))


def cutoff(
    setup: Setup, models: Sequence[Predictor], newdata: Any, arguments: RuleArguments
) -> Cutoff:
    """Return the threshold at which a rule stops, in new data or else in the training rows."""
    allocation = Choice.of(setup, models, newdata, arguments, "cutoff").allocation
    rule = allocation.rule
    if not rule.costs.size:
        raise InputError("newdata has no complete rows. Pass people like those to be scored.")
    by_ratio = rule.limit is not None and rule.rank_by == "ratio"
    if rule.needs_difference and (by_ratio or rule.threshold):
        raise InputError(
            "That rule has a threshold on the ratio and another on the difference, so no one "
            "number states it. Leave out rank_by='ratio' or worthwhile_ratio."
        )
    which, level = _on_prediction(rule, _priority(allocation), arguments.total_cost is not None)
    found = Cutoff(level + 0.0)
    side = "above" if rule.sign > 0 or which == "net benefit" else "below"
    found.which, found.rule = which, f"treat where the predicted {which} is {side} this"
    if setup.study.arms.several:
        found.rule = f"give the best arm where its predicted {which} is {side} this"
        if which == "difference per cost":
            best = "greatest" if rule.sign > 0 else "least"
            found.rule = (
                f"give the arm whose predicted difference, less this times its cost, is {best}"
            )
    return found


def _priority(allocation: Allocation) -> float:
    """Return a priority between that of the last step that is taken, and the next one's."""
    rule = allocation.rule
    if rule.limit is None:
        return rule.threshold
    steps = allocation.every_step().queued()
    left = left_to_spend(rule.limit, allocation.least(1.0)) + rule.limit * (SLACK - 1)
    count = int(np.searchsorted(np.cumsum(steps.costs), left, "right"))
    if count == len(steps.rows):
        return rule.threshold
    first_out = steps.priority[count]
    taken = steps.priority > first_out + 1e-12 * abs(first_out)
    if (unspent := steps.costs[:count][~taken[:count]].sum()) > _NOTABLE * left:
        warn(
            f"Rows tie at the cut, and a threshold cannot part them. It leaves them all out, and "
            f"so {unspent / left:.0%} of the limit unspent. To spend that, draw lots among them."
        )
    last_in = steps.priority[taken].min() if taken.any() else first_out + 1e-9 * abs(first_out)
    return float(first_out + last_in) / 2


def _on_prediction(rule: Rule, priority: float, is_per_cost: bool) -> tuple[str, float]:
    """Put a priority on the scale of a prediction. A cost that all share is folded into it."""
    if not rule.needs_difference:
        return "log_ratio", rule.sign * priority
    worth = rule.outcome_value
    costs = rule.costs if rule.hurdles is None or worth is None else rule.hurdles * worth
    extra = costs[1:] - costs[0]
    is_flat = np.ptp(extra) == 0 and extra.min() >= 0
    if is_per_cost:
        price = priority + (1 / worth if worth else 0)
        if is_flat:
            return "difference", rule.sign * price * extra.max()
        return "difference per cost", rule.sign * price
    if worth and not is_flat:
        return "net benefit", priority * worth
    return "difference", rule.sign * (priority + (extra.max() / worth if worth else 0))
