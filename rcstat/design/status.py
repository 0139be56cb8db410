"""The status of a censored time: which values are the event, compete with it, or are censored."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rcstat.design.horizon import CENSORED, COMPETING, EVENT
from rcstat.exceptions import InputError, listed, warn
from rcstat.formula.expression import Expression
from rcstat.formula.factor import as_values
from rcstat.frames.columns import Columns, Label, plain
from rcstat.frames.labels import NO, YES, bare_word, find
from rcstat.numerics.arrays import Ints

_CENSORED_WORDS = {"alive", "living", "censored", "censor", "none", "no event", "event-free"}
_CENSORED_WORDS |= NO - {"-1", "-1.0"}
_EVENT_WORDS = YES | {"dead", "died", "death", "event"}
_MOST_VALUES = 50


@dataclass(frozen=True)
class Status:
    """The status's expression, and what its values mean.

    Attributes
    ----------
    competes
        Whether any other value is a competing event. If not, it is refused.
    """

    expression: Expression
    events: list[Label]
    censored: list[Label]
    competes: bool

    @classmethod
    def learn(
        cls, expression: Expression, columns: Columns, n: int, cause: Any, censored: Any = None
    ) -> "Status":
        """Read the training rows. ``censored`` is a value that is known to mean so."""
        expression, raw = expression.learn(columns)
        name = expression.name
        labels = sorted(_labels(raw, name, n)[1], key=str)
        if len(labels) > _MOST_VALUES:
            raise InputError(
                f"The status {name!r} has {len(labels):,} values, so it is not one. Write "
                "Surv(time, status), in that order."
            )
        events = [] if cause is None else _causes(cause, labels, name)
        quiet = _censored(labels, events, name) if censored is None else [plain(censored)]
        if cause is None:
            events = _evident_event(labels, quiet, name)
        elif both := [label for label in events if label in quiet]:
            raise InputError(
                f"cause={both[0]!r} is the value of {name!r} that means censored. Name an event. "
                f"If it is one, write Surv(time, {name} == {both[0]!r})."
            )
        return cls(expression, events, quiet, cause is not None)

    @property
    def description(self) -> str:
        """The event, as a summary states it."""
        name = self.expression.name
        if self.events[0] is True and not name.isidentifier():
            return name
        return f"{name} = {' or '.join(map(str, self.events))}"

    def ends(self, columns: Columns, n: int) -> Ints:
        """Return how each row's follow-up ended."""
        name = self.expression.name
        codes, labels = _labels(self.expression.evaluate(columns), name, n)
        ends = []
        for label in labels:
            if find(label, self.events) >= 0:
                ends.append(EVENT)
            elif find(label, self.censored) >= 0 or (_is_censored(label) and not self.censored):
                ends.append(CENSORED)
            elif self.competes and not _is_censored(label):
                ends.append(COMPETING)
            else:
                raise InputError(
                    f"The status {name!r} has the value {label!r}, which the fit never saw. There "
                    f"the event was {listed(self.events, 'or')}. Code it in the same way."
                )
        return np.array(ends)[codes]


def _labels(raw: Any, name: str, n: int) -> tuple[Ints, list[Label]]:
    values = as_values(raw, name, n)
    if not isinstance(values, pd.Series) and values.shape[1] != 1:
        raise InputError(f"The status {name!r} has {values.shape[1]} columns. Use one.")
    codes, labels = pd.factorize(values if isinstance(values, pd.Series) else values[:, 0])
    return codes, [plain(label) for label in labels]


def _is_censored(label: Label) -> bool:
    return bare_word(label) in _CENSORED_WORDS


def _causes(cause: Any, labels: list[Label], name: str) -> list[Label]:
    wanted = list(cause) if np.ndim(cause) or isinstance(cause, set) else [cause]
    places = [find(each, labels) for each in wanted]
    if not places or min(places) < 0:
        raise InputError(
            f"cause={cause!r} is not among the values of {name!r} in the rows used. They are "
            f"{listed(labels, most=12)}."
        )
    return [labels[place] for place in dict.fromkeys(places)]


def _censored(labels: list[Label], causes: list[Label], name: str) -> list[Label]:
    """Return the values that evidently mean censored. As in R, 1 does where the only other is 2."""
    if set(labels) == {1, 2} and 1 not in causes:
        if causes:
            warn(
                f"The status {name!r} is 1 or 2, so 1 was read as censored, as R reads it. If it "
                "is a competing event, recode it as 3."
            )
        return [1]
    found = [label for label in labels if _is_censored(label)]
    if causes and not found and set(labels) - set(causes):
        if any(isinstance(label, str) for label in labels):
            raise InputError(
                f"It is not evident which of {listed(labels)} in the status {name!r} means "
                "censored. Recode that value as 'censored', or use numbers with 0 for it."
            )
        warn(
            f"The status {name!r} is never 0, so no one was read as censored, and all values but "
            "the cause as competing events. If one of them means censored, recode it as 0."
        )
    return found


def _evident_event(labels: list[Label], censored: list[Label], name: str) -> list[Label]:
    others = [label for label in labels if label not in censored]
    if not others:
        raise InputError(
            f"The status {name!r} shows no events: every row is censored. Check its coding."
        )
    if len(others) == 1 and (censored or bare_word(others[0]) in _EVENT_WORDS):
        return others
    raise InputError(
        f"The status {name!r} holds {listed(labels)}, and it is not evident which is the event. "
        f"Pass cause={others[-1]!r} to make the other events compete with that one, or write "
        f"Surv(time, {name} == {others[-1]!r}) to censor at them."
    )
