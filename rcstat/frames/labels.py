"""Labels: which are alike, where each stands among others, and which mean yes or no."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rcstat.exceptions import InputError, listed, warn
from rcstat.frames.columns import Label, plain
from rcstat.numerics.arrays import Bools, Ints

MISSING = "(missing)"  # The level that missing values make.
UNSEEN = ("raise", "missing")
SKIP_UNSEEN = " To give them no prediction, pass unseen='missing'."
YES = {"yes", "y", "true", "1", "1.0", "+1"}
NO = {"no", "n", "false", "0", "0.0", "-1", "-1.0"}


def bare_word(label: Label) -> str:
    """Lower a label's case, and drop padding and a sorting prefix such as the 0_ of 0_no."""
    return re.sub(r"^[01][_:] ?(?=[a-z])", "", " ".join(str(label).lower().split()))


def lookalikes(labels: Sequence[Label]) -> list[Label]:
    """Return the first of ``lookalike_groups``, or no labels."""
    return next(iter(lookalike_groups(labels)), [])


def lookalike_groups(labels: Sequence[Label]) -> list[list[Label]]:
    """Group the labels that differ only in case, spacing, a full stop or their Unicode form."""
    seen: dict[str, list[Label]] = {}
    for label in labels:
        text = unicodedata.normalize("NFKC", str(label)).casefold()
        seen.setdefault("".join(text.split()).rstrip("."), []).append(label)
    return [group for group in seen.values() if len(group) > 1]


def find(label: Any, labels: Sequence[Label]) -> int:
    """Return a label's place, or -1. A number matches its own text, as files mix the two."""
    label = plain(label)
    if label in labels:
        return labels.index(label)
    texts = [str(each) for each in labels]
    return texts.index(str(label)) if str(label) in texts else -1


def places_among(column: pd.Series, labels: Sequence[Label]) -> Ints:
    """Return each row's place among ``labels``, or -1. The column has no missing values."""
    codes, values = pd.factorize(column)
    return np.array([find(value, labels) for value in values], dtype=int)[codes]


def encode(column: pd.Series, labels: Sequence[Label], name: str, remedy: str = "") -> Ints:
    """As ``places_among``, but refuse any other label. The caller may have a further remedy."""
    places = places_among(column, labels)
    if (places < 0).any():
        unseen = [plain(value) for value in column[places < 0].unique()]
        raise InputError(
            f"{name!r} has the level {listed(unseen)}, which the fit never saw. It knows "
            f"{listed(labels)}. Recode those rows, drop them, or fit again with them.{remedy}"
        )
    return places


def say_unseen(marks: Mapping[str, Bools]) -> Bools:
    """Count the rows that get no answer, by the column whose level is new, and mark them all."""
    marked = np.any(list(marks.values()), axis=0)
    if marked.any():
        counts = ", ".join(f"{name!r}: {own.sum():,}" for name, own in marks.items() if own.any())
        warn(
            f"In newdata, {marked.sum():,} rows have a level that the fit never saw ({counts}). "
            "Their results are missing."
        )
    return marked


def yes_or_no(labels: Sequence[Label]) -> list[bool] | None:
    """Say which of an outcome's text labels mean yes, or return None if any is neither."""
    words = [bare_word(label) for label in labels]
    if all(word in YES | NO - {"-1", "-1.0"} for word in words):
        return [word in YES for word in words]
    return None
