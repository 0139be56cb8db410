"""The user's costs, as a number for each arm and row."""

from typing import Any

import numpy as np
import pandas as pd

from rcstat.design.arms import MOST_ARMS, by_name
from rcstat.design.setup import Setup
from rcstat.exceptions import InputError, is_real, listed
from rcstat.frames.frame import Frame
from rcstat.frames.labels import find
from rcstat.frames.selection import Selection
from rcstat.numerics.arrays import Floats
from rcstat.policy.rule import RuleArguments, unit_costs


def read_costs(
    setup: Setup, arguments: RuleArguments, frame: Frame | None, selection: Selection
) -> Floats:
    """Return what each arm costs (K, n).

    The rows are the selected ones of new data, or else the training rows.
    """
    arms, given = setup.study.arms, arguments.costs
    n = len(selection.rows)
    if given is None:
        return unit_costs(len(arms.compared), n)
    if is_real(given) and arguments.outcome_value is not None:
        given = dict.fromkeys(arms.compared[1:], given) if arms.several else given
    if frame is None:
        training = setup.own_rows("costs")
        frame = training.frame
        selection = training.selection
    named = by_name(given, len(frame))
    if not arms.several and (named is None or isinstance(given, pd.Series)):
        return np.array([np.zeros(n), _numbers(given, "costs", frame, selection)])
    each = listed(arms.compared[1:], most=MOST_ARMS)
    if named is None:
        raise InputError(
            f"costs does not say which arm each is for. Give a number or a column's name for each "
            f"of {each}, by name."
        )
    if unknown := [name for name in named if find(name, arms.every) < 0]:
        raise InputError(f"costs names {listed(unknown)}, but the arms to cost are {each}.")
    by_arm = {arms.control: 0.0} | {arms.every[find(k, arms.every)]: v for k, v in named.items()}
    if absent := [label for label in arms.compared if label not in by_arm]:
        raise InputError(f"costs has nothing for {listed(absent)}. Give one for each of {each}.")
    costs = [_numbers(by_arm[k], f"The cost of {k!r}", frame, selection) for k in arms.compared]
    if not arms.several and costs[0].any():
        raise InputError(
            "With two arms the control costs nothing: give the amount beyond its cost."
        )
    return np.array(costs)


def _numbers(given: Any, label: str, frame: Frame, selection: Selection) -> Floats:
    if isinstance(given, str):
        label = f"The cost {given!r}"
        given = frame[given].set_axis(frame.index)
    values = selection.numbers(given, label)
    if (values < 0).any():
        raise InputError(f"{label} is negative in some rows. Use zero for those that save money.")
    return values
