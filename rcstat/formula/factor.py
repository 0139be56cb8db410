"""One factor of a formula, as numbers or as levels."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rcstat.exceptions import InputError, listed, warn
from rcstat.formula.expression import Expression
from rcstat.formula.functions import Categories
from rcstat.formula.limits import MAX_LEVELS, require_width
from rcstat.formula.rowwise import (
    ALONE_IN_TRAINING,
    ALONE_ON_NEW_DATA,
    depends_on_other_rows,
    is_rowwise,
)
from rcstat.frames.columns import (
    Columns,
    Label,
    as_numbers,
    clean,
    date_error,
    is_date,
    is_number,
    plain,
    require_finite,
)
from rcstat.frames.labels import encode, find, lookalikes, places_among
from rcstat.frames.selection import Selection
from rcstat.language import TIDY_TEXT
from rcstat.numerics.arrays import Bools, Floats


class Learned(NamedTuple):
    """A factor, its numbers (n, k) or level codes (n,), and any contrast that was asked for."""

    factor: "Factor"
    value: Any
    contrast: Any


@dataclass(frozen=True)
class Factor:
    """An expression, with what it gave on the training rows.

    Attributes
    ----------
    levels
        Its levels, or None if it is numeric.
    rowwise
        False if a row's value depends on the other rows, as in ``I(x - x.mean())``.
    fill
        What stands in for a missing value: a level's place, or each column's median. It is None if
        training had no missing values.
    """

    expression: Expression
    levels: list[Label] | None
    rowwise: bool = True
    fill: int | list[float] | None = None

    @classmethod
    def learn(cls, expression: Expression, columns: Columns, n: int) -> Learned:
        """Learn from the rows that have a value, and fill in any others."""
        seen, columns = rows_seen(expression, columns, n)
        if not len(seen.rows):
            raise InputError(f"{expression.name!r} is missing in every row used. Remove it.")
        expression, raw = expression.learn(columns)
        value = as_values(raw, expression.name, len(seen.rows))
        levels = None
        if isinstance(value, pd.Series):
            levels = _levels(value, getattr(raw, "levels", None), expression.name)
        factor = cls(expression, levels)
        coded = factor._code(value)
        rowwise = is_rowwise(expression, factor._evaluate, columns, coded, ALONE_IN_TRAINING)
        factor = replace(
            factor, rowwise=rowwise, fill=_typical(coded) if seen.missing_counts else None
        )
        return Learned(factor, factor.filled(coded, seen), getattr(raw, "contrast", None))

    def evaluate(self, columns: Columns, n: int) -> Any:
        """Return the numbers (n, k) or the level codes (n,) of other rows."""
        seen, columns = rows_seen(self.expression, columns, n)
        coded = self._on_own(columns, len(seen.rows)) if len(seen.rows) else None
        return self.filled(coded, seen)

    def unseen(self, columns: Columns, n: int) -> Bools:
        """Mark the rows (n,) that have a level which training did not."""
        marks = np.zeros(n, dtype=bool)
        seen, columns = rows_seen(self.expression, columns, n)
        if self.levels is not None and len(seen.rows):
            marks[seen.rows] = places_among(self._value(columns, len(seen.rows)), self.levels) < 0
        return marks

    def filled(self, coded: Any, seen: Selection) -> Any:
        """Put the values of the rows that were ``seen`` among the fills of the others."""
        if not seen.missing_counts:
            return coded
        values = np.repeat(np.array([self.fill]), len(seen.index), axis=0)
        if len(seen.rows):
            values[seen.rows] = coded
        return values

    def _on_own(self, columns: Columns, n: int) -> Any:
        if self.rowwise:
            coded = self._evaluate(columns, n)
            # Some dependence shows only on new rows, such as a cap that no training row reached.
            if is_rowwise(self.expression, self._evaluate, columns, coded, ALONE_ON_NEW_DATA):
                return coded
        raise depends_on_other_rows(self.expression.name)

    def evaluate_afresh(self, columns: Columns, n: int) -> tuple[Any, dict[str, Floats]]:
        """Evaluate for models that are fitted on these rows alone, so need no fixed meaning.

        A level that is new is coded as the first, and gets an indicator (n,) of its own.
        """
        seen, columns = rows_seen(self.expression, columns, n)
        if not len(seen.rows):
            return self.filled(None, seen), {}
        value = self._value(columns, len(seen.rows))
        if self.levels is None:
            return self.filled(self._code(value), seen), {}
        codes, labels = pd.factorize(value)
        places = np.array([find(label, self.levels) for label in labels])
        name = self.expression.name
        require_width(int((places < 0).sum()), f"The new levels of {name!r}", n)
        new = {
            f"{name}[{labels[k]}]": np.bincount(seen.rows, codes == k, n) * 1.0
            for k in np.flatnonzero(places < 0)
        }
        return self.filled(np.maximum(places, 0)[codes], seen), new

    def _value(self, columns: Columns, n: int) -> Floats | pd.Series:
        raw = self.expression.evaluate(columns)
        if self.levels is not None and not isinstance(raw, Categories):
            raw = Categories(raw)
        value = as_values(raw, self.expression.name, n)
        if self.levels is None and isinstance(value, pd.Series):
            return as_numbers(value, self.expression.name).to_numpy()
        return value

    def _evaluate(self, columns: Columns, n: int) -> Any:
        return self._code(self._value(columns, n))

    def _code(self, value: Any) -> Any:
        if self.levels is None:
            return value.reshape(len(value), -1)
        names = self.expression.columns
        return encode(value, self.levels, names[0] if len(names) == 1 else self.expression.name)


def rows_seen(expression: Expression, columns: Columns, n: int) -> tuple[Selection, Columns]:
    """Return the rows in which an expression has a value, and its columns on them."""
    required = [(name, columns[name]) for name in expression.required]
    seen = Selection.complete(pd.RangeIndex(n), required)
    if not seen.missing_counts:
        return seen, columns
    return seen, seen.take({name: columns[name] for name in expression.columns} | dict(required))


def _typical(coded: Any) -> int | list[float]:
    """A median is one of the values, so a whole number stays whole, and a binary one binary."""
    if coded.ndim == 1:
        return int(np.bincount(coded).argmax())
    return np.quantile(coded, 0.5, axis=0, method="lower").tolist()


def as_values(raw: Any, name: str, n: int) -> Floats | pd.Series:
    """Return what an expression gave as finite numbers (n, k), or as a Series of labels."""
    marked = isinstance(raw, Categories)
    raw = raw.data if marked else raw
    shape = np.shape(raw)
    if len(shape) not in (1, 2) or shape[0] != n or (marked and len(shape) == 2):
        raise InputError(
            f"The term {name!r} does not give one value for each of the {n:,} rows. If it should "
            "be a column, check its spelling and add it to the data."
        )
    if len(shape) == 2:
        require_width(shape[1], f"The term {name!r}", n)
        return require_finite(np.asarray(raw, dtype=float), name)
    value = clean(pd.Series(raw, copy=False), name)
    if is_date(value) and not marked:
        raise date_error(name)
    if is_number(value):
        numbers = require_finite(as_numbers(value, name).to_numpy()[:, None], name)
        return value if marked else numbers
    if value.isna().any():
        require_finite(np.where(value.isna(), np.nan, 0.0), name)
    return value


def _levels(value: pd.Series, wanted: Any, name: str) -> list[Label]:
    """Return the levels that occur, in the order of ``wanted`` or else of the column."""
    if isinstance(value.dtype, pd.CategoricalDtype):
        present = value.cat.categories[np.unique(value.cat.codes)].tolist()
    else:
        present = sorted(value.unique())
    if len(present) > MAX_LEVELS or len(present) > max(20, len(value) / 3):
        raise InputError(
            f"{name!r} has {len(present):,} levels in {len(value):,} rows, so it looks like an ID, "
            f"a date or free text (the limit is {MAX_LEVELS}, and a third of the rows). Leave it "
            "out, merge its levels, or pass it as groups= if it names clusters."
        )
    levels = [plain(level) for level in present]
    if alike := lookalikes(levels):
        warn(
            f"{name!r} has the levels {listed(alike)}, which differ only in case or spacing. They "
            f"are kept apart. If they are one level, tidy it with {TIDY_TEXT}."
        )
    return levels if wanted is None else [plain(each) for each in wanted if plain(each) in levels]
