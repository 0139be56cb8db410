"""The treatment's two arms, and which of them is treated."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rcstat.exceptions import InputError, listed
from rcstat.frames.columns import Label, plain
from rcstat.frames.labels import NO, YES, bare_word, encode, find, lookalikes
from rcstat.frames.selection import Selection
from rcstat.numerics.arrays import Bools

_TREATED = {"treated", "treatment", "active", "intervention", "exposed", "experimental"}
_CONTROL = {"control", "ctrl", "placebo", "untreated", "unexposed", "usual care", "sham", "holdout"}


@dataclass(frozen=True)
class Arms:
    """The treatment's column, and the user's own labels for its two arms."""

    column: str
    control: Label
    treated: Label

    @classmethod
    def learn(cls, column: pd.Series, name: str, treated: Any) -> "Arms":
        """Find the arms in a column that has no missing values."""
        labels = [plain(value) for value in pd.factorize(column)[1]]
        if alike := lookalikes(labels):
            raise InputError(
                f"The treatment {name!r} holds {listed(alike)}, which differ only in case or "
                "spacing and are likely one arm. Tidy it with .str.strip().str.lower()."
            )
        if len(labels) == 1:
            raise InputError(
                f"The treatment {name!r} has only one arm, {labels[0]!r}, in the rows used. The "
                "model compares two arms: include rows of the other."
            )
        if len(labels) > 2:
            raise InputError(
                f"The treatment {name!r} has {len(labels):,} arms: {listed(labels)}. The model "
                "compares two: keep the rows of two arms, or merge them into two."
            )
        place = _evident_arm(labels, name) if treated is None else find(treated, labels)
        if place < 0:
            raise InputError(
                f"treated={treated!r} is not an arm of {name!r}. Pass {listed(labels, 'or')}."
            )
        return cls(name, labels[1 - place], labels[place])

    def labels(self, treated: Bools, selection: Selection) -> pd.Series:
        """Return the label of each row's arm, on the selection's whole index."""
        pair = pd.Series([self.control, self.treated], name=self.column)
        if len(selection.rows) < len(selection.index):
            pair = pair.convert_dtypes()
        return selection.on_index(
            pd.Series(pair.array.take(treated.astype(np.intp)), name=pair.name)
        )

    def is_treated(self, column: pd.Series) -> Bools:
        """Say which rows are treated."""
        return encode(column, [self.control, self.treated], self.column) == 1


def _evident_arm(labels: list[Label], name: str) -> int:
    first, second = map(bare_word, labels)
    for place, (this, other) in enumerate([(first, second), (second, first)]):
        if this in YES and other in NO and not {this, other} & {"y", "n"}:
            return place
    # Each word casts a vote, and a tie is left to the user.
    votes = [
        (word in _TREATED) - (word in _CONTROL or word.startswith(("no ", "not ")))
        for word in (first, second)
    ]
    if votes[0] == votes[1]:
        ordered = sorted(labels, key=str)
        raise InputError(
            f"The treatment {name!r} has the arms {listed(ordered)}, and it is not evident which "
            f"is treated. Pass treated={ordered[0]!r} or treated={ordered[1]!r}."
        )
    return int(votes[1] > votes[0])
