"""Run code that uses ``totals`` on many blocks, in a few passes over them.

The code first runs on the subsample, which guesses every total. In a pass, each block runs it with
the present answers, and hands back its part of every total. The code then runs on the subsample
again, with the new answers. A total that rests on others is a pass behind them, so this repeats
until none moves. The guesses are close, and most errors in them cancel, so that takes few passes.
"""

import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial, reduce
from types import FrameType
from typing import Any, TypeVar

import numpy as np

from rcstat.exceptions import ConvergenceWarning, RCStatError, holding, warn
from rcstat.numerics.totals import Question, answered_by, tolerance

Block = TypeVar("Block")
Answer = TypeVar("Answer")
Parts = list[tuple[Callable[[Any, Any], Any], Any]]
_MOST_PASSES = 30
_STILL = 0.2  # The most that a total may still move, in its own standard errors.


@dataclass
class _Entry:
    """One question's ``place`` in the code, its answer, and the blocks' ``parts`` of the next."""

    place: int
    answer: Any
    wants_parts: bool
    parts: Any = None
    largest_change: float = 0.0


def _place(question: Question) -> int:
    """Tell a question from others by its shape, and by the lines of code that led to it."""
    lines = list(question.shape)
    frame: FrameType | None = sys._getframe(2)
    while frame is not None and frame.f_code is not _call.__code__:
        lines.append(frame.f_lineno)
        frame = frame.f_back
    return hash(tuple(lines))


def _call(function: Callable[[Block], Answer], block: Block, ledger: Any) -> Answer:
    # Guesses may be absurd, as for a group of which the subsample has no rows.
    with answered_by(ledger), np.errstate(all="ignore"):
        return function(block)


class _Lead:
    """Answers the subsample's questions, and brings the entries up to date as it goes."""

    def __init__(self, before: list[Any], scale: float, n_clusters: int) -> None:
        self.n_clusters = n_clusters
        self.sections: list[Any] = []
        self.entries: list[_Entry] = []
        self.is_settled = True
        self._scale = scale
        self._open = [(before[::-1], self.sections)]

    def _next(self, is_wanted: Callable[[Any], bool]) -> Any:
        """Return what stood here before. If the code has taken another turn, forget the rest."""
        before, _ = self._open[-1]
        if before and is_wanted(before[-1]):
            return before.pop()
        before.clear()
        return None

    def open_section(self) -> None:
        before = self._next(lambda each: isinstance(each, list)) or []
        section: list[Any] = []
        self._open[-1][1].append(section)
        self._open.append((before[::-1], section))

    def close_section(self) -> None:
        self._open.pop()

    def answer(self, question: Question) -> Any:
        place = _place(question)
        entry = self._next(lambda each: getattr(each, "place", None) == place)
        with answered_by(None):
            if entry is None or not (entry.wants_parts or question.once):
                entry = _Entry(place, question.first(self._scale), question.part is not None)
                self.is_settled &= not entry.wants_parts
            elif entry.wants_parts:
                self.is_settled &= self._update(entry, question)
        self._open[-1][1].append(entry)
        self.entries.append(entry)
        return entry.answer

    def _update(self, entry: _Entry, question: Question) -> bool:
        """Take in the blocks' parts, and say whether the answer has settled."""
        before = entry.answer
        entry.answer = question.update(before, entry.parts)
        entry.parts = None
        if question.settled is not None:
            return question.settled(entry.answer)
        if isinstance(before, frozenset):
            if before != entry.answer:
                self._open[-1][0].clear()  # Later code may loop over its members.
            return before == entry.answer
        if not np.isfinite([before, entry.answer]).all():
            return np.array_equal(before, entry.answer, equal_nan=True)
        size = float(np.linalg.norm(entry.answer))
        change = float(np.linalg.norm(entry.answer - before))
        if (share := tolerance()) is not None:
            return share == np.inf or change <= share * size
        entry.largest_change = max(entry.largest_change, change)
        # The first change corrects the subsample, whose error is sqrt(scale) times all rows'.
        still = _STILL * entry.largest_change / np.sqrt(max(self._scale, 16))
        return change <= max(still, 1e-10 * size)


class _NoMoreQuestionsError(Exception):
    """A block has given all its parts, and the rest of the code is not for it."""


@dataclass
class _Follower:
    """Answers a block's questions as the subsample's were answered, and collects its parts."""

    answers: list[tuple[int, Any]]
    n_clusters: int
    parts: Parts = field(default_factory=list)
    n_asked: int = 0

    def open_section(self) -> None:
        pass

    def close_section(self) -> None:
        pass

    def answer(self, question: Question) -> Any:
        place, answer = self.answers[self.n_asked]
        if place != _place(question):
            raise RCStatError(
                "A block of rows took another way through the code than the subsample did. Check "
                "that every worker has this version of rcstat, and of Python."
            )
        if question.part is not None:
            self.parts.append((question.combine, question.part(answer)))
        self.n_asked += 1
        if self.n_asked == len(self.answers):
            raise _NoMoreQuestionsError
        return answer


def _parts_of(
    function: Callable[[Block], Any],
    answers: list[tuple[int, Any]],
    n_clusters: int,
    blocks: Iterable[Block],
) -> Parts:
    """Return the joined parts of some blocks."""

    def parts(block: Block) -> Parts:
        follower = _Follower(answers, n_clusters)
        try:
            with holding():
                _call(function, block, follower)
        except _NoMoreQuestionsError:
            return follower.parts
        raise RCStatError("A block of rows left the code before the subsample did.")

    return reduce(_join, map(parts, blocks), [])


def _join(first: Parts, second: Parts) -> Parts:
    if not first or not second:
        return first or second
    pairs = zip(first, second, strict=True)
    return [(combine, combine(one, other)) for (combine, one), (_, other) in pairs]


def run(
    function: Callable[[Block], Answer],
    subsample: Block,
    on_blocks: Callable[[Callable[[Iterable[Block]], Parts]], Iterable[Parts]],
    scale: float,
    n_clusters: int = 0,
) -> Answer:
    """Return what ``function`` would give on all rows, as far as that rests on totals.

    ``on_blocks(work)`` calls ``work`` on sets of blocks that cover the rows. Each of the
    subsample's rows stands for ``scale`` of them. Errors and warnings count only once the totals
    behind them have settled.
    """
    sections: list[Any] = []
    for n_passes in range(_MOST_PASSES + 1):
        lead = _Lead(sections, scale, n_clusters)
        is_last = n_passes == _MOST_PASSES
        try:
            with holding() as warnings:
                answer = _call(function, subsample, lead)
        except (ValueError, ArithmeticError):
            if lead.is_settled or is_last:
                raise
        else:
            if lead.is_settled or is_last:
                break
        sections = lead.sections
        answers = [(entry.place, entry.answer) for entry in lead.entries]
        work = partial(_parts_of, function, answers, n_clusters)
        found = reduce(_join, on_blocks(work), Parts())
        waiting = [entry for entry in lead.entries if entry.wants_parts]
        for entry, (_, parts) in zip(waiting, found, strict=True):
            entry.parts = parts
    for message, category in warnings:
        warn(message, category)
    if not lead.is_settled:
        warn(
            f"The sums had not settled after {_MOST_PASSES} passes over the data, so this result "
            "is unreliable. Merge rare levels, or trim extreme values.",
            ConvergenceWarning,
        )
    return answer
