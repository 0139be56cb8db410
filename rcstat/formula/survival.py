"""``Surv(time, status)`` on the left side of a formula."""

import ast

from rcstat.exceptions import InputError
from rcstat.formula.code import called, column_of
from rcstat.formula.syntax import Source, Term

START_AND_STOP = (
    "Start and stop times, and left or interval censoring, are not supported. Give one row for "
    "each person, with the time from the start of treatment to the event or the last contact."
)


def time_and_status(source: Source) -> Term | None:
    """Return the two arguments if this is a call to Surv, and otherwise None."""
    try:
        call = ast.parse(source.code.strip(), mode="eval").body
    except SyntaxError:
        return None
    if not isinstance(call, ast.Call) or called(call) != "Surv":
        return None
    named = {keyword.arg: keyword.value for keyword in call.keywords}
    kind = named.pop("type", ast.Constant("right"))
    if len(call.args) + len(named) > 2 or getattr(kind, "value", "") not in ("right", "mstate"):
        raise InputError(START_AND_STOP)
    by_position = list(call.args)
    time, status = (
        named.pop(name, None) or (by_position.pop(0) if by_position else None)
        for name in ("time", "event")
    )
    if time is None or status is None:
        raise InputError(f"Cannot read {source.name!r}. Write it as Surv(time, status).")
    return tuple(Source(column_of(x) or ast.unparse(x), ast.unparse(x)) for x in (time, status))
