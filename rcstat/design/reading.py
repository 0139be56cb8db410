"""From the arguments of a model to its study and its training sample."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from rcstat.design import checks
from rcstat.design.binding import bind
from rcstat.design.columns import as_covariate, as_two_labels, clean, is_text
from rcstat.design.expression import Expression, called, column_of
from rcstat.design.frame import Frame
from rcstat.design.labels import Arms
from rcstat.design.outcome import Outcome, read_outcome_column
from rcstat.design.roles import Roles
from rcstat.design.sample import Sample
from rcstat.design.selection import Selection
from rcstat.design.study import Study
from rcstat.design.syntax import Term, parse_terms, split_sides
from rcstat.design.terms import Terms
from rcstat.exceptions import InputError, require_choice, require_flag, warn

Products = list[list[Expression]]


@dataclass(frozen=True)
class Request:
    """A model as the user asked for it, with every name resolved to a column of ``frame``."""

    frame: Frame
    outcome: Expression
    terms: Products
    confounders: Products
    treatment: str
    roles: Roles
    by_position: bool = False


@dataclass(frozen=True)
class Training:
    """The rows that a model is fitted on, and the ``notes`` that its summary gives about them.

    ``n_left_out`` counts rows that were dropped before the frame was made, as R's na.action does.
    """

    sample: Sample
    selection: Selection
    notes: list[str]
    frame: Frame
    n_left_out: int = 0


def name_column(frame: Frame, role: str, given: Any) -> str:
    """Return the column that an argument names. An array becomes a new column."""
    if isinstance(given, str):
        return frame.resolve(given)
    name = getattr(given, "name", None)
    frame.add(f"<{role}>", given)
    # df["w"] is as good as "w", and lets new data be read too.
    if isinstance(name, str) and name in frame and frame[name].equals(frame[f"<{role}>"]):
        return frame.resolve(name)
    return f"<{role}>"


def name_roles(frame: Frame, **given: Any) -> Roles:
    """Resolve the design's arguments."""
    roles: dict[str, Any] = {}
    for role, value in given.items():
        if role == "propensity" and isinstance(value, Real):
            roles[role] = float(value)
        elif value is not None:
            roles[role] = name_column(frame, role, value)
    return Roles(**roles)


def request_from_formula(
    formula: str, frame: Frame, treatment: str, confounders: Any, roles: Roles, scope: Mapping
) -> Request:
    """Parse the formula and the confounders. ``scope`` holds the caller's variables."""

    def products(terms: list[Term]) -> Products:
        return [[bind(source, frame, scope) for source in term] for term in terms]

    def parse(text: str, taken: list[str]) -> Products:
        rest = [name for name in frame.names if name not in taken]
        return products(parse_terms(text, frame, rest))

    left, right = split_sides(formula)
    outcomes = parse(left, frame.names)
    if len(outcomes) != 1 or len(outcomes[0]) != 1:
        raise InputError(
            f"The left side of the formula, {left.strip()!r}, is not one outcome. Put arithmetic "
            "inside I(), as in I(a + b) ~ x."
        )
    if isinstance(confounders, list | tuple) and all(isinstance(c, str) for c in confounders):
        confounders = " + ".join(f"`{c}`" if c in frame else c for c in confounders)
    if not isinstance(confounders, str | None):
        raise InputError("confounders takes terms as text, such as 'z1 + z2', or a list of names.")
    adjusted = (confounders or "1").strip().removeprefix("~")
    # A dot stands for the columns that nothing else names, so those are found first, without it.
    terms, roles = _take_offset(parse(right, frame.names), roles)
    taken = [*outcomes[0][0].columns, treatment, *roles.columns]
    if "." in right:
        taken_here = taken + _columns(parse(adjusted, frame.names))
        terms = _take_offset(parse(right, taken_here), Roles())[0]
    others = parse(adjusted, taken + _columns(terms)) if confounders else []
    if _take_offset(others, Roles())[1].exposure is not None:
        raise InputError("confounders holds an offset. Pass its column as exposure= instead.")
    return Request(frame, outcomes[0][0], terms, others, treatment, roles)


def _columns(terms: Products) -> list[str]:
    return list(dict.fromkeys(name for term in terms for each in term for name in each.columns))


def _take_offset(terms: Products, roles: Roles) -> tuple[Products, Roles]:
    """Turn R's ``offset(log(t))`` into the exposure t."""
    kept = []
    for term in terms:
        if not any(called(node) == "offset" for each in term for node in ast.walk(each.tree)):
            kept.append(term)
            continue
        exposure = None
        match term[0].tree:
            case ast.Call(ast.Name("offset"), [ast.Call(args=[inner], keywords=[]) as log]):
                exposure = column_of(inner) if called(log) in ("log", "np.log") else None
        if exposure is None or len(term) > 1 or roles.exposure is not None:
            raise InputError(
                f"The offset {term[0].name!r} cannot be used. Give the follow-up once, as "
                "exposure='t' or as offset(log(t))."
            )
        roles = replace(roles, exposure=exposure)
    return kept, roles


def read(
    request: Request, treated: Any, higher_is_better: bool, missing: str
) -> tuple[Study, Training]:
    """Read and check the training data."""
    require_choice("missing", missing, ("drop", "raise"))
    higher_is_better = require_flag("higher_is_better", higher_is_better)
    _require_separate(request)
    frame, roles = request.frame, request.roles
    columns, notes = _read_columns(request)
    values = roles.read(frame)
    selection = Selection.complete(frame, columns, roles, values)
    if selection.n_missing:
        if missing == "raise":
            raise InputError(f"{selection.describe_holes()}. Fill them in, or pass missing='drop'.")
        notes.append(f"{selection.describe_holes()}, and were dropped.")
    if selection.n_weightless:
        notes.append(f"{selection.n_weightless:,} rows have a weight of zero, and were dropped.")
    columns, n = selection.take(columns), len(selection.rows)
    checks.require_rows(selection, 1)

    arms = Arms.learn(columns[request.treatment], request.treatment, treated)
    outcome, outcomes = Outcome.learn(request.outcome, columns, n)
    terms, covariates = Terms.learn(request.terms, columns, n)
    named = {tuple(each.name for each in term) for term in request.terms}
    extra = [t for t in request.confounders if tuple(each.name for each in t) not in named]
    confounders, others = Terms.learn(extra, columns, n)
    is_treated = arms.is_treated(columns[request.treatment])
    sample = roles.sample(selection.take(values), outcomes, is_treated, covariates, others)
    numeric = [name for name, column in columns.items() if column.dtype == np.float64]
    study = Study(
        outcome, arms, terms, confounders, roles, numeric, higher_is_better, request.by_position
    )
    concerns = checks.check_training(study, sample, selection)
    for concern in concerns:
        warn(concern)
    return study, Training(sample, selection, notes + concerns, frame)


def _require_separate(request: Request) -> None:
    if not request.terms:
        raise InputError(
            "The formula has no terms. Name at least one covariate that may modify the effect, as "
            "in 'y ~ age'."
        )
    if request.treatment in request.outcome.columns:
        raise InputError(f"{request.treatment!r} is both outcome and treatment. Use two columns.")
    for where, terms in (("formula's terms", request.terms), ("confounders", request.confounders)):
        used = _columns(terms)
        if request.treatment in used:
            raise InputError(
                f"The treatment {request.treatment!r} is among the {where}. Remove it: every term "
                "is already a modifier of the treatment's effect."
            )
        # A baseline may stand on both sides, as in I(after / before) ~ before.
        if request.outcome.columns and set(request.outcome.columns) <= set(used):
            raise InputError(
                f"The outcome {request.outcome.name!r} is among the {where}. Remove it: terms must "
                "be known before treatment."
            )


def _read_columns(request: Request) -> tuple[dict[str, pd.Series], list[str]]:
    terms = [*request.terms, *request.confounders]
    labels = {name for term in terms for each in term for name in each.label_columns}
    readers = dict.fromkeys(request.outcome.columns, read_outcome_column)
    readers |= dict.fromkeys(_columns(terms), as_covariate)
    readers |= dict.fromkeys(sorted(labels | request.outcome.label_columns), clean)
    readers[request.treatment] = as_two_labels
    columns, notes = {}, []
    for name, reader in readers.items():
        raw = request.frame[name]
        columns[name] = reader(raw, name)
        if (
            columns[name].dtype == np.float64
            and raw.dtype.kind == "O"
            and is_text(clean(raw, name))
        ):
            notes.append(f"Column {name!r} holds numbers as text, and was read as numbers.")
    return columns, notes
