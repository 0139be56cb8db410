"""Rules and scores that are not the model's, judged on its AIPW scores and set beside it."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rcstat.design.arms import Arms
from rcstat.design.study import Study
from rcstat.evaluation.evaluator import Evaluator
from rcstat.evaluation.policies import Policies, predicted_effects
from rcstat.evaluation.value import Judged, in_money, read_rule, value_table
from rcstat.exceptions import InputError, listed, warn
from rcstat.fitted.fit import BaseFit
from rcstat.frames.columns import clean, plain
from rcstat.frames.labels import places_among
from rcstat.numerics.arrays import Ints
from rcstat.policy.assignment import Assignment
from rcstat.policy.rule import Rule, RuleArguments

UNSEEN_ROWS = (
    "An outside rule or score must not have seen these rows' outcomes, or it is flattered. Learn "
    "it from other rows, or out of fold."
)
_OVERSPENT = 1.02


def with_caveat(table: pd.DataFrame) -> pd.DataFrame:
    """Say what no check can show. It is no warning, since most often nothing is wrong."""
    logging.getLogger("rcstat").warning(UNSEEN_ROWS)
    table.attrs["caveat"] = UNSEEN_ROWS
    return table


def require_baseline(study: Study, name: str) -> None:
    """Refuse a column that was not known before treatment."""
    if name in study.after_baseline:
        raise InputError(
            f"{name!r} is the treatment or the outcome, which no rule can go by. Use what was "
            "known before treatment."
        )


def on_rows(study: Study, judged: Judged, given: Any, label: str) -> pd.Series:
    """Return the used rows of a column, of values for the rows, or of a function of the frame."""
    _, frame, selection = judged
    if isinstance(given, str):
        require_baseline(study, given)
        given = frame[given].set_axis(frame.index)
    elif callable(given):
        given = given(frame.copy_of_table())
    column = clean(selection.column(given, label).reset_index(drop=True), label)
    if count := column.isna().sum():
        raise InputError(f"{label} is missing in {count:,} of the rows. Give each of them a value.")
    return column


def _places(arms: Arms, column: pd.Series) -> Ints:
    """Between two arms, true or 1 also means to treat, unless it is a label itself."""
    is_flag = column.dtype.kind == "b" and not isinstance(arms.control, bool)
    places = places_among(column, arms.compared)
    if not arms.several and (is_flag or ((places < 0).all() and not set(arms.compared) & {0, 1})):
        places = places_among(column, (0, 1))
    if (places < 0).any() or (is_flag and arms.several):
        others = [plain(each) for each in column[(places < 0) | is_flag].unique()]
        raise InputError(
            f"rule holds {listed(others)}, but the arms are {listed(arms.compared)}. Give each row "
            "one of those."
        )
    return places


def value_of_rule(
    fit: BaseFit,
    newdata: Any,
    arguments: RuleArguments,
    given: Any,
    alpha: float,
    is_ours: bool = False,
) -> pd.DataFrame:
    """Judge a rule beside the model's, which has the ``arguments``. A tree ``is_ours``."""
    judged, rule = read_rule(fit, newdata, arguments, "value")
    sample = judged.evaluator.sample
    places = _places(fit.study.arms, on_rows(fit.study, judged, given, "rule"))
    chosen = Assignment.of_arms(places, len(rule.costs))
    if np.array_equal(chosen.probabilities, sample.received):
        raise InputError("rule is the arm that each row had. Use what was known before treatment.")
    table = beside_model(judged.evaluator, rule, [chosen], alpha)
    if is_ours:
        return table
    spent = np.sum(chosen.probabilities * rule.costs, axis=0) @ sample.weights
    if rule.limit is not None and spent > _OVERSPENT * rule.limit:
        warn(
            f"The rule spends {spent:,.4g}, and the model only the limit of {rule.limit:,.4g}, so "
            "the comparison favours the rule. Give both the same limit."
        )
    return with_caveat(table)


def beside_model(
    evaluator: Evaluator, rule: Rule, by_fold: list[Assignment], alpha: float
) -> pd.DataFrame:
    """Return the table of ``value`` for another policy, and then the model's value and its gain."""
    arms = evaluator.sample.arms
    model = Policies.of(evaluator, rule, predicted_effects(evaluator, rule))
    usages = [*map(evaluator.usage, by_fold), *model.usages[len(model.assignments) :]]
    other = replace(model, assignments=by_fold, usages=usages)
    means = evaluator.scores.mean(evaluator.scores.arms)
    usual = {
        name: evaluator.value(each, alpha) for name, each in other.compared(other.by_rule, means)
    }
    table = value_table(usual, arms, other.outlay, rule.limit)
    further = {} if arms.several else {"same_mix": other.same_mix(means)}
    for name, policy in (further | {"model": model.by_rule}).items():
        table.loc[name] = pd.Series(evaluator.value(policy, alpha))
        gain = other.by_rule.gain_over(policy, rule.sign)
        table.loc[f"gain_over_{name}"] = pd.Series(evaluator.value(gain, alpha))
    if "cost" in table:
        table.loc["model", "cost"] = spent = model.outlay.spent.mean()
        table.loc["gain_over_model", "cost"] = table.loc["rule", "cost"] - spent
    return in_money(table, rule)
