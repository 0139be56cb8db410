"""The code in a message is written in the user's language: Python, or R if the call came from R."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np

_is_r = ContextVar("is_r", default=False)


@contextmanager
def speaking_r() -> Iterator[None]:
    """Write the messages of a ``with`` block for R."""
    token = _is_r.set(True)
    try:
        yield
    finally:
        _is_r.reset(token)


class Code(NamedTuple):
    """Some code in both languages. It becomes one of them when it is put in an f-string."""

    python: str
    r: str

    def __str__(self) -> str:
        return self.r if _is_r.get() else self.python


FIT_REGULARIZED = Code("fit_regularized", "rc_fit_regularized")
FREE_LINK = Code("monotone=False", "monotone = FALSE")
INDICATOR = Code("missing='indicator'", 'missing = "indicator"')
NUISANCE = Code("rcstat.Nuisance", "rc_nuisance")
POOL = Code("rcstat.pool", "rc_pool")
SHRINK = Code("shrink()", "shrink(fit)")
TIDY_TEXT = Code(".str.strip().str.lower()", "tolower(trimws(x))")


def reworded(note: str) -> str:
    """Return a saved note in the language at hand. The fit may have been made in the other."""
    for code in (INDICATOR, NUISANCE, POOL, TIDY_TEXT):
        note = note.replace(code.python, str(code)).replace(code.r, str(code))
    return note


def filled(column: str, value: object) -> str:
    """Write the code that fills a column's missing values."""
    python = f"{column}.fillna({value!r})"
    return str(Code(python, f"replace({column}, is.na({column}), {literal(value)})"))


def literal(value: object) -> str:
    """Write a value as it would be typed."""
    if _is_r.get() and isinstance(value, bool):
        return str(value).upper()
    if _is_r.get() and isinstance(value, list | np.ndarray):
        items = [int(x) if isinstance(x, float) and x.is_integer() else x for x in _items(value)]
        return f"c({', '.join(map(literal, items))})" if items else "character()"
    return repr(value)


def _items(values: list | np.ndarray) -> list:
    return values if isinstance(values, list) else values.ravel().tolist()


def passed(argument: str, value: object) -> str:
    """Write an argument with its value."""
    text = literal(value)
    return f"{argument} = {text}" if text != repr(value) else f"{argument}={text}"
