"""From a request to its study and its training sample."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rcstat.design import checks
from rcstat.design.arms import Arms
from rcstat.design.horizon import ESTIMANDS, Horizon
from rcstat.design.missing import CHOICES, dropped_many, kept_holes
from rcstat.design.outcome import Outcome, read_outcome_column
from rcstat.design.request import Request, columns_of
from rcstat.design.sample import Sample
from rcstat.design.setup import Setup, Training
from rcstat.design.status import Status
from rcstat.design.study import Study
from rcstat.design.width import require_rows
from rcstat.exceptions import InputError, noting, require_choice, require_flag, warn
from rcstat.formula.expression import Expression, with_derived
from rcstat.formula.factor import Factor
from rcstat.formula.indicators import learn_marked
from rcstat.frames.columns import Columns, as_covariate, as_two_labels, clean, is_number, is_text
from rcstat.frames.frame import Frame
from rcstat.frames.selection import Selection
from rcstat.numerics.arrays import Bools


@dataclass(frozen=True)
class Meanings:
    """What the user said of the columns' values. R may know the status that means ``censored``."""

    treated: Any = None
    higher_is_better: bool | None = None
    horizon: Any = None
    estimand: str = ESTIMANDS[0]
    cause: Any = None
    control: Any = None
    censored: Any = None


def read(ask: Callable[[], Request], meanings: Meanings, missing: str) -> Setup:
    """Read and check the training data of the request that ``ask`` makes.

    Whatever is warned of on the way is kept for the summary.
    """
    doubts: list[str] = []
    with noting(doubts):
        request = ask()
        study, training = learn(request, meanings, missing)
        notes = count_dropped(training.selection, missing)
        check(study, training.sample, training.selection, missing)
    return Setup(study, replace(training, notes=notes + training.notes + doubts), request.formula)


def count_dropped(selection: Selection, missing: str) -> list[str]:
    """Return the notes on rows that are not used, or refuse them."""
    notes = []
    if selection.n_missing:
        if missing == "raise":
            raise InputError(f"{selection.describe_holes()}. Fill them in, or pass missing='drop'.")
        notes.append(f"{selection.describe_holes()}, and were dropped.")
    if selection.n_weightless:
        notes.append(f"{selection.n_weightless:,} rows have a weight of zero, and were dropped.")
    return notes


def check(study: Study, sample: Sample, selection: Selection, missing: str) -> None:
    """Refuse a sample that cannot be fitted, and warn of whatever is doubtful in one that can."""
    adjusted = [*study.terms.expressions, *study.confounders.expressions]
    in_covariates = any(name in selection.holes for each in adjusted for name in each.required)
    concerns = checks.check_training(study, sample, selection)
    n = len(selection.rows)
    concerns += dropped_many(selection.n_missing, n, in_covariates and missing == "drop")
    for concern in concerns:
        warn(concern)


def learn(request: Request, meanings: Meanings, missing: str) -> tuple[Study, Training]:
    """Learn how the request's frame is read, and read it."""
    require_choice("missing", missing, CHOICES)
    horizon = _horizon(request, meanings)
    higher_is_better = horizon is None
    if meanings.higher_is_better is not None:
        higher_is_better = require_flag("higher_is_better", meanings.higher_is_better)
    _require_separate(request)
    frame = request.frame
    roles = request.roles
    columns, notes = _read_columns(request)
    numeric = [name for name, column in columns.items() if is_number(column)]
    integer = [name for name in numeric if columns[name].dtype.kind != "f"]
    adjusted = [each for term in [*request.terms, *request.confounders] for each in term]
    needed = [*request.left, Expression.of_column(request.treatment)]
    if missing == "indicator":
        every, required = with_derived(needed, columns, filled=adjusted)
    else:
        every, required = with_derived([*needed, *adjusted], columns)
    selection, values = roles.select(frame, required)
    count_dropped(selection, missing)  # A refusal comes before any that the lost rows would cause.
    columns = selection.take(every)
    n = len(selection.rows)
    require_rows(selection)

    treatment = columns[request.treatment]
    arms = Arms.learn(treatment, request.treatment, meanings.treated, meanings.control)
    outcome, outcomes = Outcome.learn(request.outcome, columns, n)
    if request.status is not None:
        status = Status.learn(request.status, columns, n, meanings.cause, meanings.censored)
        outcome = _censored(outcome, status, horizon)
    pairs = _pairs(arms, treatment)
    terms, covariates, unmarked = learn_marked(request.terms, columns, n, pairs, [])
    named = {tuple(each.name for each in term) for term in request.terms}
    extra = [t for t in request.confounders if tuple(each.name for each in t) not in named]
    everyone = [np.ones(n, dtype=bool)]
    confounders, others, _ = learn_marked(extra, columns, n, everyone, terms.names)
    if missing == "indicator":
        notes += kept_holes(_holes(adjusted, columns, n), unmarked, roles.propensity is not None)
    names = [*terms.names, *confounders.names]
    sample = roles.sample(values, outcomes, arms, treatment, covariates, others, names)
    sample = outcome.settle(sample, columns)
    study = Study(
        outcome,
        arms,
        terms,
        confounders,
        roles,
        numeric,
        higher_is_better,
        request.by_position,
        integer,
    )
    return study, Training(sample, selection, notes, frame)


def _pairs(arms: Arms, treatment: pd.Series) -> list[Bools]:
    """Mark the rows of each arm and the control, which are fitted by themselves."""
    _, arm = arms.assigned(treatment)
    return [(arm == 0) | (arm == place) for place in range(1, len(arms.every))]


def _holes(expressions: list[Expression], columns: Columns, n: int) -> dict[str, int]:
    required = [(name, columns[name]) for each in expressions for name in each.required]
    return Selection.complete(pd.RangeIndex(n), required).holes


def _horizon(request: Request, meanings: Meanings) -> Horizon | None:
    """Check the arguments that belong to a censored outcome."""
    if request.status is None:
        given = meanings.horizon is not None or meanings.cause is not None
        if given or meanings.estimand != ESTIMANDS[0]:
            raise InputError(
                "horizon, estimand and cause are for a censored outcome. Give its time and its "
                "status, as in Surv(time, status) ~ age, or leave them out."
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
    if not request.terms:
        raise InputError(
            "The formula has no terms. Name at least one covariate that may modify the effect, as "
            "in 'y ~ age'."
        )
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
    return columns, notes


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
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                Factor.learn(expression, selection.take(every), len(selection.rows))
        except InputError:
            return set()
    return texts
