"""The functions that a formula may call without the user's supplying them."""

import operator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy


@dataclass(frozen=True)
class Categories:
    """Values that a formula marks as categorical, with the arguments of patsy's ``C``."""

    data: Any
    contrast: Any = None
    levels: Any = None


def _identity(value: Any) -> Any:
    return value


def _missing(*columns: Any) -> Any:
    return np.any([pd.isna(column) for column in columns], axis=0) * 1.0


FLAG = "missing"
_ELEMENTWISE = (
    "abs",
    "cos",
    "exp",
    "floor",
    "log",
    "log10",
    "log1p",
    "log2",
    "sin",
    "sqrt",
    "tanh",
)
BUILTINS = {each.__name__: each for each in (bool, float, int, len, max, min, round, str, sum)}
FUNCTIONS: dict[str, Any] = {
    **BUILTINS,
    "C": Categories,
    "factor": Categories,
    "I": _identity,
    "offset": _identity,
    "ifelse": np.where,
    FLAG: _missing,
    "c": lambda *values: list(values),
    **{name: getattr(np, name) for name in _ELEMENTWISE},
    **{name: getattr(patsy, name) for name in ("Diff", "Helmert", "Poly", "Sum", "Treatment")},
}
MODULES = {"np": np, "pd": pd}
# R's functions that have no twin here, and what to write in their place.
R_SPELLINGS = {
    "ns": "cr(x, df=3, constraints='center')",
    "s": "bs(x, df=4)",
    "relevel": "C(g, Treatment('reference level'))",
    "ordered": "C(g, Poly)",
    "interaction": "a:b",
    "cut": "pd.cut(x, [edges])",
    "pmin": "np.minimum(a, b)",
    "pmax": "np.maximum(a, b)",
    "cbind": "one outcome column, with exposure= for the number of trials",
    "cluster": "groups='column' among the arguments",
    "strata": "confounders='C(column)' among the arguments",
    "Surv": "it as the whole left side, with horizon= among the arguments",
}
OPERATORS = {
    "Add": operator.add,
    "Sub": operator.sub,
    "Mult": operator.mul,
    "Div": operator.truediv,
    "FloorDiv": operator.floordiv,
    "Mod": operator.mod,
    "Pow": operator.pow,
}


def arithmetic(name: str, left: Any, right: Any) -> Any:
    """Apply an operator as a statistician reads it.

    True + True is 2, where NumPy gives True. Whole numbers stay exact, as long IDs must, and turn
    into floats where NumPy would wrap them round.
    """
    if name in ("Mult", "Mod") and any(isinstance(v, str | list | tuple) for v in (left, right)):
        raise TypeError("text and lists cannot be multiplied")
    left, right = (each.astype(int) if _kind(each) == "b" else each for each in (left, right))
    apply = OPERATORS[name]
    if not {_kind(left), _kind(right)} <= {"i", "u"}:
        return apply(left, right)
    rough = apply(left * 1.0, right * 1.0)
    fits = np.all(np.abs(rough) < 2.0**63) and not (name == "Pow" and np.any(right < 0))
    return apply(left, right) if fits else rough


def _kind(value: Any) -> str | None:
    """Return NumPy's letter for a kind of value. pandas' nullable types have none."""
    if isinstance(value, int):
        return "i"
    dtype = getattr(value, "dtype", None)
    return dtype.kind if isinstance(dtype, np.dtype) else None
