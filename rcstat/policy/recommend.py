"""A rule applied to the user's rows."""

from dataclasses import replace
from typing import Any

import pandas as pd

from rcstat.design.setup import Setup
from rcstat.exceptions import InputError, RCStatWarning, require_flag, warn
from rcstat.frames.frame import Frame
from rcstat.frames.selection import Selection
from rcstat.inference.forecast import Forecaster, Predictor
from rcstat.inference.reference import require_alpha
from rcstat.policy.allocation import Allocation, Menu
from rcstat.policy.costs import read_costs
from rcstat.policy.rule import Rule, RuleArguments


def rule_for(
    setup: Setup, arguments: RuleArguments, frame: Frame | None, selection: Selection
) -> Rule:
    """Check a rule for the selected rows of new data, or else for the training rows."""
    costs = read_costs(setup, arguments.costs, frame, selection)
    return arguments.checked(setup.study.benefit_sign, len(selection.rows), costs)


def recommend(
    setup: Setup,
    predictor: Predictor | list[Forecaster],
    newdata: Any,
    arguments: RuleArguments,
    abstain: bool | str = False,
    alpha: float = 0.05,
) -> pd.Series:
    """Return each row's arm, by its label. ``abstain`` may be the label for undecided rows.

    With several arms there is a predictor for each.
    """
    arms = setup.study.arms
    frame = None if newdata is None else setup.study.frame(newdata)
    covariates, selection = setup.covariates(frame, "recommend")
    undecided = abstain if isinstance(abstain, str) else None
    if undecided in arms.compared:
        raise InputError(f"abstain={undecided!r} is an arm's label. Pass other text, or True.")
    if undecided is not None or require_flag("abstain", abstain):
        arguments = replace(arguments, abstain_at=require_alpha(alpha))
    elif alpha != 0.05:
        warn("The confidence level has no effect, except with abstain.", RCStatWarning)
    rule = rule_for(setup, arguments, frame, selection)
    if isinstance(predictor, list):
        menu = Menu.of(rule, predictor, covariates)
        chosen, unclear = Allocation(rule, menu).choose(), menu.unclear
    else:
        candidates = rule.candidates(predictor, covariates)
        chosen, unclear = rule.choose(candidates).astype(int), candidates.unclear
    labels = arms.labels(chosen, selection)
    if rule.abstain_at is None:
        return labels
    unclear = selection.on_index(pd.Series(unclear, dtype=float)).to_numpy() == 1
    labels = labels.convert_dtypes() if undecided is None else labels.astype(object)
    return labels.mask(unclear, undecided)
