"""A model given as arrays, put in the same form as one given by a formula."""

from typing import Any

import numpy as np
import pandas as pd

from rcstat.design.request import Products, Request, name_column, name_roles
from rcstat.design.roles import Roles
from rcstat.exceptions import InputError, listed
from rcstat.formula.expression import Expression
from rcstat.formula.limits import require_width
from rcstat.frames.frame import Frame, by_label, one_per_row


def request_from_arrays(
    endog: Any, exog: Any, treatment: Any, confounders: Any, roles: Roles
) -> Request:
    """Join the arrays into one frame. pandas objects are paired by label."""
    pair = _time_and_status(endog)
    given = (exog, *(pair or {"y": endog}).values(), treatment)
    labelled = [each for each in given if isinstance(each, pd.Series | pd.DataFrame)]
    index = labelled[0].index if labelled else None
    covariates = _table(exog, "exog", "x", index)
    others = _table(confounders, "confounders", "z", covariates.index)
    shared = [name for name in others.columns if name in covariates]
    if clashing := [name for name in shared if not others[name].equals(covariates[name])]:
        raise InputError(
            f"exog and confounders both have {listed(clashing)}, with different values. Rename it "
            "in one of them."
        )
    others = others.drop(columns=shared)
    frame = Frame(pd.concat([covariates, others], axis=1) if others.size else covariates, "exog")
    outcome, *status = (
        Expression.of_column(_add(frame, values, f"endog's {name}" if pair else "endog", name))
        for name, values in (pair or {"y": endog}).items()
    )
    if isinstance(treatment, str):
        raise InputError("treatment is a name. Pass an array here, or use RCModel.from_formula.")
    return Request(
        frame,
        outcome,
        _terms(frame, covariates),
        _terms(frame, others),
        _add(frame, treatment, "treatment", "treatment"),
        name_roles(frame, roles),
        by_position=True,
        status=status[0] if status else None,
    )


def _time_and_status(endog: Any) -> dict[str, Any] | None:
    """Take apart a censored outcome: a pair of arrays, two columns, or records of two fields."""
    fields = getattr(getattr(endog, "dtype", None), "names", None)
    if fields:
        parts = [endog[name] for name in sorted(fields, key=lambda name: endog[name].dtype == bool)]
    elif isinstance(endog, tuple) and endog and all(np.ndim(part) == 1 for part in endog):
        parts = list(endog)
    elif isinstance(endog, pd.DataFrame):
        parts = [column for _, column in endog.items()]
    else:
        parts = list(np.asarray(endog).T) if len(getattr(endog, "shape", ())) == 2 else []
    return dict(zip(("time", "status"), parts, strict=True)) if len(parts) == 2 else None


def _terms(frame: Frame, table: pd.DataFrame) -> Products:
    return [[Expression.of_column(frame.resolve(str(name)))] for name in table.columns]


def _add(frame: Frame, values: Any, argument: str, default: str) -> str:
    column = one_per_row(values, frame.index, argument)
    name = getattr(values, "name", None)
    name = name if isinstance(name, str) and name else default
    if name in frame:
        return name_column(frame, argument, values)
    frame.add(name, column.array)
    return name


def _table(values: Any, argument: str, prefix: str, index: pd.Index | None) -> pd.DataFrame:
    if values is None and index is not None and argument != "exog":
        return pd.DataFrame(index=index)
    if isinstance(values, pd.Series | pd.DataFrame):
        table = pd.DataFrame(values if index is None else by_label(values, index, argument))
    elif hasattr(values, "columns"):
        frame = Frame(values, argument)
        table = pd.DataFrame({name: frame[name] for name in frame.names})
    elif isinstance(values, np.ndarray | list | tuple) and np.ndim(values) in (1, 2):
        table = pd.DataFrame(values)
    else:
        raise InputError(
            f"{argument} must be an array of shape (rows, columns) or a data frame. For terms "
            "written as text, use RCModel.from_formula."
        )
    require_width(table.shape[1], argument)
    if index is not None and len(table) != len(index):
        raise InputError(
            f"{argument} has {len(table):,} rows, but the other arrays have {len(index):,}. Pass "
            "the same rows in each."
        )
    if list(table.columns) == list(range(table.shape[1])):
        table = table.set_axis([f"{prefix}{j + 1}" for j in range(table.shape[1])], axis=1)
    return table if index is None else table.set_axis(index)
