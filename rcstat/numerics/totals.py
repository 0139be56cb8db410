"""Sums over all rows, for code that may see only one block of them.

Code over rows is written once, as if it had them all, with ``total`` around each sum and
``learned`` around whatever a subsample can tell. A frame in memory is one block, and those two then
do nothing. Otherwise ``passes.run`` calls the same code on each block, and gives it the answers.

Such code may branch on what these functions return, but never on its own rows.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from operator import add
from typing import Any, Protocol, TypeVar

import numpy as np

Value = TypeVar("Value")


def _found(_: Any, parts: Any) -> Any:
    return parts


@dataclass(frozen=True)
class Question:
    """Something that one block cannot answer.

    Attributes
    ----------
    first
        Gives a first answer from the subsample, each of whose rows stands for so many.
    part
        Gives a block's part, under the present answer. Without it, the subsample decides alone.
    combine, update
        They join two blocks' parts, and make the next answer from the last one and all the parts.
    settled
        Says whether an answer is final. By default it is once it has stopped changing.
    once
        Whether the subsample's answer is kept from pass to pass.
    """

    first: Callable[[float], Any]
    part: Callable[[Any], Any] | None = None
    combine: Callable[[Any, Any], Any] = add
    update: Callable[[Any, Any], Any] = _found
    settled: Callable[[Any], bool] | None = None
    shape: tuple[int, ...] = ()
    once: bool = False


class Ledger(Protocol):
    """What answers the questions, on the subsample or on a block."""

    n_clusters: int

    def answer(self, question: Question) -> Any:
        """Return the best answer so far."""

    def open_section(self) -> None:
        """Start a run of questions that may differ from pass to pass."""

    def close_section(self) -> None:
        """End it."""


_ledger: ContextVar[Ledger | None] = ContextVar("ledger", default=None)
_tolerance: ContextVar[float | None] = ContextVar("tolerance", default=None)


@contextmanager
def _setting(variable: ContextVar[Any], value: Any) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def answered_by(ledger: Ledger | None) -> Any:
    """Send the questions of a ``with`` block to a ledger, or take the rows at hand as all."""
    return _setting(_ledger, ledger)


def roughly() -> Any:
    """Mark code whose sums reach only standard errors, so that a few percent is close enough."""
    return _setting(_tolerance, 0.03)


def unwatched() -> Any:
    """Mark sums that may be near zero, and that matter only through a variance which is watched."""
    return _setting(_tolerance, np.inf)


def tolerance() -> float | None:
    """Return the share of its size by which a sum may still move, if the code at hand says."""
    return _tolerance.get()


def in_blocks() -> bool:
    """Say whether the rows at hand are only some of them."""
    return _ledger.get() is not None


@contextmanager
def apart() -> Iterator[None]:
    """Mark code that branches on its totals, so that a turn there costs later code no pass."""
    ledger = _ledger.get()
    if ledger is not None:
        ledger.open_section()
    yield
    if ledger is not None:
        ledger.close_section()


def ask(question: Question) -> Any:
    """Put a question to all blocks."""
    ledger = _ledger.get()
    assert ledger is not None
    return ledger.answer(question)


def total(part: Any) -> Any:
    """Add up a number or an array over all blocks."""
    if not in_blocks():
        return part
    return ask(
        Question(lambda scale: np.multiply(part, scale), lambda _: part, shape=np.shape(part))
    )


def guessed_total(part: Any) -> Any:
    """As ``total``, where the subsample's guess will do."""
    return ask(Question(lambda scale: part * scale)) if in_blocks() else part


def joined(part: Value, combine: Callable[[Value, Value], Value]) -> Value:
    """As ``total``, for what is not a sum: a maximum, or a union of sets."""
    return ask(Question(lambda _: part, lambda _: part, combine)) if in_blocks() else part


def extremes(values: Any) -> tuple[Any, Any]:
    """Return the least and the greatest along the first axis."""
    low, high = values.min(axis=0, initial=np.inf), values.max(axis=0, initial=-np.inf)
    negated, high = joined(np.array([-low, high]), np.maximum)
    return -negated, high


def count(marked: Any) -> Any:
    """Count the rows that are marked, along the last axis."""
    return total(np.count_nonzero(marked, axis=None if marked.ndim == 1 else -1))


def learned(learn: Callable[[], Value], once: bool = False) -> Value:
    """Call a function on the subsample alone. Use ``once`` if it rests on no total that matters."""
    return ask(Question(lambda _: learn(), once=once)) if in_blocks() else learn()


def cluster_totals(sums: Any, finish: Callable[[Any], Any] = np.asarray) -> Any:
    """Add up a block's sums (up to G, k) for each cluster, and return ``finish`` of those (G, k).

    The blocks are sent only what ``finish`` gives, so it should make them small if it can.
    """
    ledger = _ledger.get()
    if ledger is None:
        return finish(sums)
    from scipy.sparse import csr_array

    part = csr_array(sums)
    part.resize(ledger.n_clusters, sums.shape[1])
    return ask(
        Question(
            first=lambda scale: finish(part.toarray() * scale),
            part=lambda _: part,
            update=lambda _, parts: finish(parts.toarray()),
            shape=part.shape,
        )
    )
