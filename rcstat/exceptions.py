"""The errors and warnings that rcstat raises."""

import contextlib
import os
import re
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from types import FrameType
from typing import TypeGuard

from rcstat.language import literal, passed


class RCStatError(Exception):
    """Base of every error that rcstat raises."""


class InputError(RCStatError, ValueError):
    """The data or the arguments cannot be used. The message gives the cause and the remedy."""


class NoSuchArmError(InputError, KeyError):
    """Results were asked for an arm that they do not have."""

    __str__ = InputError.__str__  # A KeyError would put the message in quotes.


class RCStatWarning(UserWarning):
    """Base of every warning that rcstat gives."""


class DataWarning(RCStatWarning):
    """Something in the data makes the results less reliable."""


class WeakSignalWarning(RCStatWarning):
    """The data say too little about who gains most for the direction to be trusted."""


class ConvergenceWarning(RCStatWarning):
    """An optimiser stopped before it reached a minimum."""


def no_terms() -> InputError:
    """Return the refusal of anything that needs modifiers, where the formula has none."""
    return InputError(
        "The formula has no terms, so the model has only the overall effect: name a covariate "
        "that may modify it, as in y ~ age."
    )


def listed(items: Sequence[object], last: str = "and", most: int = 8) -> str:
    """Write some values for a message.

    >>> listed(["a", "b", 3])
    "'a', 'b' and 3"
    """
    shown = [_shortened(literal(item)) for item in items[:most]]
    if len(items) > most:
        shown.append(f"{len(items) - most:,} more")
    return f" {last} ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]])) or "none"


def _shortened(text: str, most: int = 120) -> str:
    """Cut a long value after a whole word, and keep its closing quote."""
    if len(text) <= most:
        return text
    words = re.match(rf".{{{most // 2},{most - 5}}}\b", text)
    return f"{(words[0] if words else text[: most - 5]).rstrip()}...{text[-1]}"


def is_real(value: object) -> TypeGuard[float]:
    """Say whether an argument is one number. Python counts True as one, and NumPy a duration."""
    is_duration = getattr(getattr(value, "dtype", None), "kind", "") == "m"
    return isinstance(value, Real) and not isinstance(value, bool) and not is_duration


def require_choice(argument: str, value: object, choices: Sequence[str]) -> None:
    """Refuse an argument that is not one of its named options."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(
            f"{passed(argument, value)} is not an option. Use {listed(choices, 'or')}."
        )


def require_flag(argument: str, value: object) -> bool:
    """Refuse an argument that is not True or False. The text "False" would count as true."""
    if getattr(value, "ndim", 0) or value not in (True, False):
        raise InputError(
            f"{passed(argument, value)} is not an option. Use {literal(True)} or {literal(False)}."
        )
    return bool(value)


def require_count(argument: str, value: object, least: int) -> int:
    """Return a whole number as an int. R sends 5 as 5.0."""
    if is_real(value):
        number = float(value)
        if number.is_integer() and number >= least:
            return int(value) if isinstance(value, Integral) else int(number)
    raise InputError(
        f"{passed(argument, value)} cannot be used. Pass a whole number, {least} or more."
    )


_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)


@contextmanager
def noting(notes: list[str]) -> Iterator[None]:
    """Add each ``DataWarning`` to ``notes`` too, so that a summary can repeat it."""
    token = _notes.set(notes)
    try:
        yield
    finally:
        _notes.reset(token)


_subject: ContextVar[str] = ContextVar("subject", default="")


@contextmanager
def about_arm(label: object) -> Iterator[None]:
    """Name one of several arms at the start of each warning and error. Notes stay as they are."""
    token = _subject.set(f"For the arm {label!r}: ")
    try:
        yield
    except InputError as error:
        raise InputError(f"{_subject.get()}{error}") from error
    finally:
        _subject.reset(token)


_Held = list[tuple[str, type[RCStatWarning]]]
_held: ContextVar[_Held | None] = ContextVar("held", default=None)


@contextmanager
def holding() -> Iterator[_Held]:
    """Collect warnings instead of giving them, and keep them out of any notes that are open."""
    held: _Held = []
    token = _held.set(held)
    try:
        with noting([]):
            yield held
    finally:
        _held.reset(token)


def without_counts(message: str) -> str:
    """Return what is left to tell a message from its like in another imputation."""
    return re.sub(r"(?<![\w'])\d[\d.,]*", "", message)


@contextmanager
def once_each() -> Iterator[None]:
    """Give the warnings of a ``with`` block at its end. Ones that differ in counts are one."""
    held: _Held = []
    try:
        with holding() as held:
            yield
    finally:
        for warning in {without_counts(each[0]): each for each in held}.values():
            warn(*warning)


@contextmanager
def ignoring(category: type[Warning] = Warning, message: str = "") -> Iterator[None]:
    """Silence another library's warnings, or those of a user's function.

    Filters belong to the process. Threads that each saved and restored them would leave one
    another's behind, so any thread but the main one leaves them alone.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message, category)
        yield


def warn(message: str, category: type[RCStatWarning] = DataWarning) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    if category is DataWarning and (notes := _notes.get()) is not None and message not in notes:
        notes.append(message)
    if (held := _held.get()) is not None:
        held.append((_subject.get() + message, category))
        return
    ours = (os.path.dirname(__file__) + os.sep, contextlib.__file__)
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(ours):
        frame = frame.f_back
        level += 1
    warnings.warn(_subject.get() + message, category, stacklevel=level)
