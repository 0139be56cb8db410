"""A rule applied to the user's rows."""

from dataclasses import replace
from typing import Any

import pandas as pd

from rcstat.design.setup import Setup
from rcstat.exceptions import InputError, RCStatWarning, require_flag, warn
from rcstat.frames.frame import Frame
from rcstat.frames.selection import Selection
from rcstat.inference.forecast import Predictor
from rcstat.inference.reference import require_alpha
from rcstat.policy.rule import Rule, RuleArguments


def rule_for(
    setup: Setup, arguments: RuleArguments, frame: Frame | None, selection: Selection
) -> Rule:
    """Check a rule for the selected rows of new data, or else for the training rows."""
    sign = setup.study.benefit_sign
    costs = arguments.costs
    if costs is None:
        return arguments.checked(sign, len(selection.rows))
    if frame is None:
        training = setup.rows("costs")
        frame = training.frame
        selection = training.selection
    label = "costs"
    if isinstance(costs, str):
        label = f"The cost {costs!r}"
        costs = frame[costs].set_axis(frame.index)
    values = selection.numbers(costs, label)
    if (values < 0).any():
        raise InputError(f"{label} is negative in some rows. Use zero for those that save money.")
    return arguments.checked(sign, len(values), values)


def recommend(
    setup: Setup,
    predictor: Predictor,
    newdata: Any,
    arguments: RuleArguments,
    abstain: bool | str = False,
    alpha: float = 0.05,
) -> pd.Series:
    """Return each row's arm, by its label. ``abstain`` may be the label for undecided rows."""
    arms = setup.study.arms
    frame = None if newdata is None else setup.study.frame(newdata)
    covariates, selection = setup.covariates(frame, "recommend")
    undecided = abstain if isinstance(abstain, str) else None
    if undecided in (arms.control, arms.treated):
        raise InputError(f"abstain={undecided!r} is an arm's label. Pass other text, or True.")
    if undecided is not None or require_flag("abstain", abstain):
        arguments = replace(arguments, abstain_at=require_alpha(alpha))
    elif alpha != 0.05:
        warn("The confidence level has no effect, except with abstain.", RCStatWarning)
    rule = rule_for(setup, arguments, frame, selection)
    candidates = rule.candidates(predictor, covariates)
    labels = arms.labels(rule.choose(candidates), selection)
    if rule.abstain_at is None:
        return labels
    unclear = selection.on_index(pd.Series(candidates.unclear, dtype=float)).to_numpy() == 1
    labels = labels.convert_dtypes() if undecided is None else labels.astype(object)
    return labels.mask(unclear, undecided)
