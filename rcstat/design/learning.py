"""From a request to its study and its training sample."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rcstat.design import checks
from rcstat.design.arms import Arms
from rcstat.design.horizon import ESTIMANDS, Horizon
from rcstat.design.missing import CHOICES, indicator_notes
from rcstat.design.outcome import Outcome, read_outcome_column
from rcstat.design.request import Request, columns_of
from rcstat.design.setup import Training
from rcstat.design.status import Status, first_level
from rcstat.design.study import Study
from rcstat.design.width import require_rows
from rcstat.exceptions import (
    InputError,
    holding,
    ignoring,
    listed,
    require_choice,
    require_flag,
    warn,
)
from rcstat.formula.expression import Expression, with_derived
from rcstat.formula.factor import Factor
from rcstat.formula.indicators import learn_marked
from rcstat.frames.columns import (
    Columns,
    as_covariate,
    as_two_labels,
    clean,
    is_number,
    is_text,
    plain,
)
from rcstat.frames.frame import Frame
from rcstat.frames.labels import lookalikes
from rcstat.frames.selection import Selection
from rcstat.language import TIDY_TEXT
from rcstat.numerics.arrays import Bools


@dataclass(frozen=True)
class OutcomeAndArmArguments:
    """The arguments that say what the arms' and the outcome's values mean.

    R also gives a status's ``first_level``.
    """

    treated: Any = None
    higher_is_better: bool | None = None
    horizon: Any = None
    estimand: str = ESTIMANDS[0]
    cause: Any = None
    control: Any = None
    censored: Any = None
    first_level: Any = None


class Rows(NamedTuple):
    """The rows that are used, the formula's columns and each role's on them, and some notes.

    ``numeric`` names the data's own columns that hold numbers.
    """

    selection: Selection
    columns: Columns
    roles: dict[str, Columns]
    numeric: list[str]
    notes: list[str]


def count_dropped(selection: Selection, missing: str) -> list[str]:
    """Return the notes on rows that are not used, or refuse them."""
    notes = []
    if selection.n_missing:
        if missing == "raise":
            raise InputError(
                f"{selection.describe_missing()}. Fill them in, or pass missing='drop'."
            )
        notes.append(f"{selection.describe_missing()}, and were dropped.")
    if selection.n_weightless:
        notes.append(f"{selection.n_weightless:,} rows have a weight of zero, and were dropped.")
    return notes


def select(request: Request, meanings: OutcomeAndArmArguments, missing: str) -> Rows:
    """Check the arguments, and find the rows that can be used."""
    require_choice("missing", missing, CHOICES)
    _horizon(request, meanings)
    _require_separate(request)
    return complete_rows(request, missing)


def complete_rows(request: Request, missing: str) -> Rows:
    """Read the columns, and keep the rows that have all that they need."""
    columns, notes = _read_columns(request)
    adjusted = request.expressions[len(request.left) :]
    needed = [*request.left, Expression.of_column(request.treatment)]
    if missing == "indicator":
        every, required = with_derived(needed, columns, filled=adjusted)
    else:
        every, required = with_derived([*needed, *adjusted], columns)
    selection, values = request.roles.select(request.frame, required)
    count_dropped(selection, missing)  # A refusal comes before any that the lost rows would cause.
    require_rows(selection)
    numeric = [name for name, column in columns.items() if is_number(column)]
    return Rows(selection, selection.take(every), values, numeric, notes)


def learn(request: Request, rows: Rows, meanings: OutcomeAndArmArguments) -> tuple[Study, Training]:
    """Learn how the request's frame is read, and read it."""
    horizon = _horizon(request, meanings)
    higher_is_better = horizon is None
    if meanings.higher_is_better is not None:
        higher_is_better = require_flag("higher_is_better", meanings.higher_is_better)
    roles = request.roles
    columns = rows.columns
    notes = list(rows.notes)
    n = len(rows.selection.rows)
    treatment = columns[request.treatment]
    arms = Arms.learn(treatment, request.treatment, meanings.treated, meanings.control)
    outcome, outcomes = Outcome.learn(request.outcome, columns, n)
    if request.status is not None:
        first = meanings.first_level
        if request.multistate:
            first = first_level(request.status, columns, n)
        status, reading = Status.learn(
            request.status, columns, n, meanings.cause, meanings.censored, first
        )
        outcome = _censored(outcome, status, horizon)
        notes.append(reading)
    pairs = _pairs(arms, treatment)
    terms, covariates, unmarked = learn_marked(request.terms, columns, n, pairs, [])
    named = {tuple(each.name for each in term) for term in request.terms}
    extra = [t for t in request.confounders if tuple(each.name for each in t) not in named]
    everyone = [np.ones(n, dtype=bool)]
    confounders, others, _ = learn_marked(extra, columns, n, everyone, terms.names)
    adjusted = request.expressions[len(request.left) :]
    notes += indicator_notes(
        _missing_counts(adjusted, columns, n), unmarked, roles.propensity is not None
    )
    names = [*terms.names, *confounders.names]
    sample = roles.sample(rows.roles, outcomes, arms, treatment, covariates, others, names)
    sample = outcome.settle(sample, columns)
    study = Study(
        outcome,
        arms,
        terms,
        confounders,
        roles,
        rows.numeric,
        higher_is_better,
        request.by_position,
        [name for name in rows.numeric if columns[name].dtype.kind != "f"],
        direction_given=meanings.higher_is_better is not None,
    )
    unflagged = {
        each.name: _is_missing(each, columns) for each in adjusted if each.name in unmarked
    }
    for concern in checks.missing_by_arm(study, sample, unflagged):
        warn(concern)
    return study, Training(sample, rows.selection, notes, request.frame)


def _is_missing(expression: Expression, columns: Columns) -> Bools:
    return np.any([columns[name].isna() for name in expression.required], axis=0)


def _pairs(arms: Arms, treatment: pd.Series) -> list[Bools]:
    """Mark the rows of each arm and the control, which are fitted by themselves."""
    _, arm = arms.assigned(treatment)
    return [(arm == 0) | (arm == place) for place in range(1, len(arms.every))]


def _missing_counts(expressions: list[Expression], columns: Columns, n: int) -> dict[str, int]:
    required = [(name, columns[name]) for each in expressions for name in each.required]
    return Selection.complete(pd.RangeIndex(n), required).missing_counts


def _horizon(request: Request, meanings: OutcomeAndArmArguments) -> Horizon | None:
    """Check the arguments that belong to a censored outcome."""
    if request.status is None:
        given = any(x is not None for x in (meanings.horizon, meanings.cause, meanings.censored))
        if given or meanings.estimand != ESTIMANDS[0]:
            raise InputError(
                "horizon, estimand, cause and censored are for a censored outcome. Give its time "
                "and its status, as in Surv(time, status) ~ age, or leave them out."
            )
        return None
    if request.roles.exposure is not None:
        raise InputError("A censored outcome holds its own follow-up, so leave out the exposure.")
    return Horizon.checked(meanings.horizon, meanings.estimand)


def _censored(time: Outcome, status: Status, horizon: Horizon | None) -> Outcome:
    if time.event is not None:
        raise InputError(
            f"The time {time.name!r} holds yes and no. Write Surv(time, status), in that order."
        )
    return Outcome(time.expression, None, status, horizon)


def _require_separate(request: Request) -> None:
    if request.treatment in columns_of([request.left]):
        raise InputError(f"{request.treatment!r} is both outcome and treatment. Use two columns.")
    for where, terms in (("formula's terms", request.terms), ("confounders", request.confounders)):
        used = columns_of(terms)
        if request.treatment in used:
            raise InputError(
                f"The treatment {request.treatment!r} is among the {where}. Remove it: every term "
                "is already a modifier of the treatment's effect."
            )
        # A baseline may stand on both sides, as in I(after / before) ~ before.
        for outcome in request.left:
            if outcome.columns and set(outcome.columns) <= set(used):
                raise InputError(
                    f"The outcome {outcome.name!r} is among the {where}. Remove it: terms must be "
                    "known before treatment."
                )


def _read_columns(request: Request) -> tuple[dict[str, pd.Series], list[str]]:
    labels = {name for each in request.expressions for name in each.label_columns}
    for expression in request.expressions:
        labels |= _text_for_own_function(expression, request.frame)
    readers = dict.fromkeys(columns_of([request.left]), as_two_labels)
    readers |= dict.fromkeys(request.outcome.columns, read_outcome_column)
    readers |= dict.fromkeys(columns_of([*request.terms, *request.confounders]), as_covariate)
    readers |= dict.fromkeys(sorted(labels), clean)
    readers[request.treatment] = as_two_labels
    columns = {}
    notes = []
    for name, reader in readers.items():
        raw = request.frame[name]
        columns[name] = reader(raw, name)
        if is_number(columns[name]) and raw.dtype.kind == "O" and is_text(clean(raw, name)):
            notes.append(f"Column {name!r} holds numbers as text, and was read as numbers.")
    for expression in request.left:
        _warn_of_spellings(expression, columns)
    return columns, notes


def _warn_of_spellings(expression: Expression, columns: Columns) -> None:
    """An outcome such as ``status == "dead"`` would pass over "Dead"."""
    for name in expression.label_columns if ".str." not in expression.code else ():
        levels = getattr(columns[name].dtype, "categories", ())
        if alike := lookalikes(list(map(plain, levels))):
            warn(
                f"{name!r} holds {listed(alike)}, which differ only in case or spacing, and which "
                f"{expression.name} keeps apart. If they are one value, tidy it with "
                f"{TIDY_TEXT}."
            )


def _text_for_own_function(expression: Expression, frame: Frame) -> set[str]:
    """Return the columns of text that a user's function can take as they are, digits or not."""
    if not expression.externals:
        return set()
    columns = {name: clean(frame[name], name) for name in expression.columns}
    texts = {name for name, column in columns.items() if is_text(column)}
    if texts:
        try:
            every, required = with_derived([expression], columns)
            selection = Selection.complete(frame.index, required.items())
            with holding(), ignoring():
                Factor.learn(expression, selection.take(every), len(selection.rows))
        except InputError:
            return set()
    return texts
