"""The value of the fitted rule: the mean outcome if everyone were treated as it says."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rcstat.design.arms import Arms
from rcstat.evaluation.evaluator import Evaluator
from rcstat.evaluation.policies import Outlay, Policies, predicted_effects, random_share
from rcstat.evaluation.subagging import regret, subagged
from rcstat.exceptions import InputError, RCStatWarning, require_choice, require_count, warn
from rcstat.fitted.fit import BaseFit
from rcstat.frames.frame import Frame
from rcstat.frames.selection import Selection
from rcstat.inference.reference import require_alpha
from rcstat.numerics.arrays import Floats
from rcstat.policy.choice import rule_for
from rcstat.policy.rule import Rule, RuleArguments

N_SUBSAMPLES = 100
NET_BENEFIT = "net benefit"
_N_SPENDS = 10

Row = dict[str, float]


class Judged(NamedTuple):
    """The user's rows that judge a fit: new data, or else its own. ``selection`` has those used."""

    evaluator: Evaluator
    frame: Frame
    selection: Selection


def read_rule(
    fit: BaseFit,
    newdata: Any,
    arguments: RuleArguments,
    need: str,
    what: str = "The value",
    ranks: bool = True,
) -> tuple[Judged, Rule]:
    """Set up a rule on new data, or else on the training rows. ``what`` poor overlap may undo.

    Unless the model ``ranks`` the rows, it needs no held-out fits.
    """
    frame = None if newdata is None else fit.study.frame(newdata)
    sample, selection = fit.setup.sample(frame, need)
    rule = rule_for(fit.setup, arguments, frame, selection)
    if frame is not None:
        evaluator = Evaluator.on(fit, sample)
    else:
        evaluator = Evaluator.on(fit) if ranks else Evaluator.unranked(fit, need)
    evaluator.warn_of_overlap(what)
    frame = fit.setup.rows(need).frame if frame is None else frame
    return Judged(evaluator.net_of(rule), frame, selection), rule


def value(
    fit: BaseFit,
    newdata: Any,
    arguments: RuleArguments,
    interval: str,
    n_subsamples: int,
    alpha: float,
) -> pd.DataFrame:
    """Judge a rule on new data, or else on the training rows, after ``require_interval``."""
    (evaluator, _, _), rule = read_rule(fit, newdata, arguments, "value")
    policies = Policies.of(evaluator, rule, predicted_effects(evaluator, rule))
    ours = policies.by_rule
    if interval == "subagging":
        # Workers need no folds' models.
        rows = Evaluator(evaluator.sample, fit.nuisances).net_of(rule)
        ours = subagged(rows, rule, fit.contrasts[0].options, int(n_subsamples))
    compared = policies.compared(ours, evaluator.scores.mean(evaluator.scores.arms))
    found = {name: evaluator.value(each, alpha) for name, each in compared}
    if rank_by := other_ranking(fit.study.arms, rule):
        other = replace(rule, rank_by=rank_by)
        theirs = Policies.of(evaluator, other, predicted_effects(evaluator, other)).by_rule
        lead = evaluator.value(theirs.gain_over(policies.by_rule, rule.sign), alpha)
        warn_of_other_ranking(rule.rank_by, rank_by, found["gain_over_random"]["estimate"], lead)
    table = value_table(found, fit.study.arms, policies.outlay, rule.limit)
    if interval == "subagging":
        lost = regret(rows, rule, fit.effect_models[0], ours)
        table.loc["rule", "ci_upper" if rule.sign > 0 else "ci_lower"] += rule.sign * lost
        table.loc[table.index.str.startswith("gain"), "ci_upper"] += lost
    return in_money(table, rule)


def in_money(table: pd.DataFrame, rule: Rule) -> pd.DataFrame:
    """Turn values that are net of costs, but in the outcome's units, into net benefits."""
    if rule.outcome_value is None:
        return table
    factors = rule.outcome_value * np.where(table.index.str.startswith("gain_"), 1, rule.sign)
    lower, upper = np.sort(table[["ci_lower", "ci_upper"]].to_numpy().T * factors, axis=0)
    estimate, se = table["estimate"] * factors, table["se"] * rule.outcome_value
    table = table.assign(estimate=estimate, se=se, ci_lower=lower, ci_upper=upper)
    return table.rename_axis(columns=NET_BENEFIT)


def require_interval(
    fit: BaseFit, newdata: Any, interval: str, n_subsamples: int, alpha: float
) -> None:
    """Check the arguments that choose a value's interval."""
    require_choice("interval", interval, ("influence", "subagging"))
    require_alpha(alpha)
    if interval == "influence":
        if n_subsamples != N_SUBSAMPLES:
            warn("n_subsamples has no effect, except with interval='subagging'.", RCStatWarning)
        return
    fit.study.arms.require_two("Subagging takes two arms: ask it of one arm against the control.")
    if newdata is not None:
        raise InputError(
            "interval='subagging' allows for a rule learned from the same rows. On newdata the "
            "rule is fixed, and the default interval holds. Leave out one of the two."
        )
    require_count("n_subsamples", n_subsamples, 2)


def value_table(
    rows: dict[str, Row], arms: Arms, outlay: Outlay, limit: float | None
) -> pd.DataFrame:
    """Return the rows of ``Policies.compared``. Under a limit, several arms get their costs too."""
    table = pd.DataFrame(rows).T
    if limit is None or not arms.several:
        return table
    # Each fold's part of the rule's cost is only near its share of the limit.
    spent = outlay.spent.mean()
    control, *treatments = outlay.by_arm
    random = control + random_share(outlay.by_arm, limit) * (np.mean(treatments) - control)
    others = np.array([*treatments, control, outlay.mix @ outlay.by_arm, random])
    costs = np.r_[spent, others, spent - others]
    return table.assign(cost=np.where(np.abs(costs) < 1e-9 * spent, 0.0, costs))


def other_ranking(arms: Arms, rule: Rule) -> str | None:
    """Return the ranking that a rule is checked against, if it has two arms and just a limit."""
    if arms.several or rule.limit is None or rule.hurdles is not None:
        return None
    return "difference" if rule.rank_by == "ratio" else "ratio"


def warn_of_other_ranking(ours: str, other: str, gain: float, lead: Row) -> None:
    """Warn if the other ranking surely gains more, by more than this one gains over chance."""
    if lead["ci_lower"] > 0 and lead["estimate"] > max(gain, 1e-9 * abs(gain)):
        warn(
            f"The two rankings disagree. Against treating at random, ranking by the {ours} gains "
            f"{gain:.3g}, and ranking by the {other} gains {gain + lead['estimate']:.3g}. For the "
            f"most total benefit under this limit, use rank_by={other!r}."
        )


class Spending(NamedTuple):
    """By the limit: the ``gain`` over treating no one, beside ``random``, and the arms' ``mix``.

    A gain that is a net benefit has in ``attrs["break_even"]`` what the rule would spend.
    """

    gain: pd.DataFrame
    mix: pd.DataFrame

    @classmethod
    def of(cls, arms: Arms, costs: Any, found: dict[float, tuple[Row, Row, Floats]]) -> "Spending":
        """Lay out each limit's gain, that at random, and its mix."""
        gains = {
            key: gain | {"random": random["estimate"]} for key, (gain, random, _) in found.items()
        }
        mixes = {key: mix for key, (_, _, mix) in found.items()}
        tables = (pd.DataFrame(gains), pd.DataFrame(mixes, list(arms.compared)))
        return cls(*(table.T.sort_index().rename_axis(_limit_name(costs)) for table in tables))


def _limit_name(costs: Any) -> str:
    return "budget" if costs is None else "total_cost"


def under_limit(limit: Any, costs: Any, rank_by: str) -> RuleArguments:
    """Return the rule under a total cost, or without ``costs`` under a share of the rows."""
    return RuleArguments(costs=costs, rank_by=rank_by, **{_limit_name(costs): limit})


def default_limits(nobody: float, unlimited: float, n_rows: int, costs: Any) -> Floats:
    """Return limits from the cost of treating no one, to what the rule would spend with none."""
    limits = np.linspace(nobody, unlimited, _N_SPENDS + 1)
    return np.minimum(limits / n_rows, 1) if costs is None else limits


def listed_limits(limits: Any) -> list[Any]:
    """Refuse an empty list of limits."""
    if not np.size(limits):
        raise InputError("budgets is empty. Pass some limits, or leave it out.")
    return np.ravel(limits).tolist()


def value_by_spend(
    fit: BaseFit,
    newdata: Any,
    costs: Any,
    limits: Any,
    rank_by: str,
    alpha: float,
    outcome_value: Any = None,
) -> Spending:
    """Judge the rule under some total costs, or without ``costs`` under some shares of the rows.

    With an ``outcome_value`` it goes on spending past the point where that pays, to show the loss.
    """
    require_alpha(alpha)
    arguments = replace(under_limit(1.0, costs, rank_by), outcome_value=outcome_value)
    (evaluator, _, _), weighing = read_rule(fit, newdata, arguments, "plot_value")
    rule = replace(weighing, hurdles=None)
    effects = predicted_effects(evaluator, rule)
    n, weights = len(evaluator.sample), evaluator.sample.weights
    if limits is None:
        unlimited = Policies.of(evaluator, replace(rule, limit=None), effects).outlay
        limits = default_limits(unlimited.by_arm[0], unlimited.spent.max(), n, costs)
    found = {}
    for limit in listed_limits(limits):
        own = replace(rule, limit=under_limit(limit, costs, rank_by).limit(n))
        policies = Policies.of(evaluator, own, effects)
        gain, random = (evaluator.value(each, alpha) for each in policies.over_nobody())
        found[limit] = (gain, random, policies.by_rule.probabilities @ weights / weights.sum())
    spending = Spending.of(fit.study.arms, costs, found)
    if weighing.outcome_value is None:
        return spending
    free = replace(weighing, limit=None)
    spent = Policies.of(evaluator, free, predicted_effects(evaluator, free)).outlay.spent
    net = spending.gain * weighing.outcome_value
    net.attrs["break_even"] = float(spent.mean())
    return spending._replace(gain=net)
