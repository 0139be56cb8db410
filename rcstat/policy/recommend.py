"""A rule applied to the user's rows."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from rcstat.design.setup import Setup
from rcstat.design.study import Study
from rcstat.exceptions import InputError, RCStatWarning, require_flag, warn
from rcstat.inference.effect_model import Predictor
from rcstat.inference.reference import require_alpha
from rcstat.language import passed
from rcstat.policy.allocation import SLACK
from rcstat.policy.choice import Choice
from rcstat.policy.rule import RuleArguments


def recommend(
    setup: Setup,
    models: Sequence[Predictor],
    newdata: Any,
    arguments: RuleArguments,
    abstain: bool | str = False,
    alpha: float = 0.05,
) -> Any:
    """Return each row's arm, by its label. ``abstain`` may be the label for undecided rows."""
    arguments, undecided = checked_rule(setup, arguments, abstain, alpha)
    choice = Choice.of(setup, models, newdata, arguments)
    n = len(choice.selection.rows)
    if arguments.budget is not None and 0 < arguments.budget * n * SLACK < 1:
        warn(
            f"{passed('budget', arguments.budget)} is a share of the rows, and with only {n:,} it "
            "rounds down to no one. To score a few rows at a time, take a threshold from cutoff."
        )
    labels = choice.labels(choice.allocation.choose(), undecided)
    labels.attrs["direction"] = _direction(setup.study)
    return labels


def checked_rule(
    setup: Setup, arguments: RuleArguments, abstain: bool | str, alpha: float
) -> tuple[RuleArguments, str | None]:
    """Return the rule with any abstention in it, and the label for undecided rows."""
    undecided = abstain if isinstance(abstain, str) else None
    if undecided in setup.study.arms.compared:
        raise InputError(f"abstain={undecided!r} is an arm's label. Pass other text, or True.")
    if undecided is not None or require_flag("abstain", abstain):
        arguments = replace(arguments, abstain_at=require_alpha(alpha))
    elif alpha != 0.05:
        warn("The confidence level has no effect, except with abstain.", RCStatWarning)
    say_direction(setup.study)
    return arguments, undecided


def say_direction(study: Study) -> None:
    """Say which way a rule takes as better, unless the user has."""
    if not study.direction_given:
        # It is no warning, since most often the default is right.
        logging.getLogger("rcstat").warning(
            "This rule assumes that %s. To confirm or change that, give the model "
            "higher_is_better=.",
            _direction(study),
        )


def _direction(study: Study) -> str:
    return f"{'higher' if study.higher_is_better else 'lower'} {study.outcome.name} is better"
