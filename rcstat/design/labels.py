"""Which of two labels is the treated arm, and which of two outcomes is the event."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rcstat.design.columns import Label, plain
from rcstat.design.selection import Selection
from rcstat.exceptions import InputError, listed
from rcstat.numerics.arrays import Bools, Ints

_YES = {"yes", "y", "true", "1", "1.0", "+1"}
_NO = {"no", "n", "false", "0", "0.0", "-1", "-1.0"}
_TREATED = {"treated", "treatment", "active", "intervention", "exposed", "experimental"}
_CONTROL = {"control", "ctrl", "placebo", "untreated", "unexposed", "usual care", "sham", "holdout"}


def _word(label: Label) -> str:
    """Lower a label's case, and drop padding and a sorting prefix such as the 0_ of 0_no."""
    return re.sub(r"^[01][_:] ?(?=[a-z])", "", " ".join(str(label).lower().split()))


def lookalikes(labels: Sequence[Label]) -> list[Label]:
    """Return labels that differ only in case, spacing, a full stop or their Unicode form."""
    seen: dict[str, list[Label]] = {}
    for label in labels:
        text = unicodedata.normalize("NFKC", str(label)).casefold()
        seen.setdefault("".join(text.split()).rstrip("."), []).append(label)
    return next((group for group in seen.values() if len(group) > 1), [])


def find(label: Any, labels: Sequence[Label]) -> int:
    """Return a label's place, or -1. A number matches its own text, as files mix the two."""
    label = plain(label)
    if label in labels:
        return labels.index(label)
    texts = [str(each) for each in labels]
    return texts.index(str(label)) if str(label) in texts else -1


def encode(column: pd.Series, labels: Sequence[Label], name: str) -> Ints:
    """Return each row's place among ``labels``. The column has no missing values."""
    codes, values = pd.factorize(column)
    places = np.array([find(value, labels) for value in values], dtype=int)
    if (places < 0).any():
        unseen = [plain(value) for value in values[places < 0]]
        raise InputError(
            f"{name!r} has the level {listed(unseen)}, which the fit never saw. It knows "
            f"{listed(labels)}. Recode those rows, drop them, or fit again with them."
        )
    return places[codes]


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
        return selection.spread(pd.Series(pair.array.take(treated.astype(np.intp)), name=pair.name))

    def is_treated(self, column: pd.Series) -> Bools:
        """Say which rows are treated."""
        return encode(column, [self.control, self.treated], self.column) == 1


def _evident_arm(labels: list[Label], name: str) -> int:
    first, second = map(_word, labels)
    for place, (this, other) in enumerate([(first, second), (second, first)]):
        if this in _YES and other in _NO and not {this, other} & {"y", "n"}:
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


def yes_or_no(labels: Sequence[Label]) -> list[bool] | None:
    """Say which of an outcome's text labels mean yes, or return None if any is neither."""
    words = [_word(label) for label in labels]
    if all(word in _YES | _NO - {"-1", "-1.0"} for word in words):
        return [word in _YES for word in words]
    return None
