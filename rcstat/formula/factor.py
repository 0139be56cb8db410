"""One factor of a formula, as numbers or as levels."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rcstat.exceptions import InputError, listed, warn
from rcstat.formula.expression import Expression, column_of
from rcstat.formula.functions import Categories
from rcstat.formula.limits import MAX_LEVELS, require_width
from rcstat.frames.columns import Columns, Label, clean, date_error, is_date, plain, require_finite
from rcstat.frames.labels import encode, lookalikes
from rcstat.numerics.arrays import Floats


@dataclass(frozen=True)
class Factor:
    """An expression, with what it gave on the training rows.

    Attributes
    ----------
    levels
        Its levels, or None if it is numeric.
    rowwise
        False if a row's value depends on the other rows, as in ``I(x - x.mean())``.
    """

    expression: Expression
    levels: list[Label] | None
    rowwise: bool = True

    @classmethod
    def learn(cls, expression: Expression, columns: Columns, n: int) -> tuple["Factor", Any, Any]:
        """Return the factor, its numbers (n, k) or level codes (n,), and any contrast asked for."""
        expression, raw = expression.learn(columns)
        value = as_values(raw, expression.name, n)
        levels = None
        if isinstance(value, pd.Series):
            levels = _levels(value, getattr(raw, "levels", None), expression.name)
        factor = cls(expression, levels)
        coded = factor._code(value)
        rowwise = column_of(expression.tree) is not None or factor._repeats(columns, coded)
        return replace(factor, rowwise=rowwise), coded, getattr(raw, "contrast", None)

    def evaluate(self, columns: Columns, n: int) -> Any:
        """Return the numbers (n, k) or the level codes (n,) of other rows."""
        name = self.expression.name
        if not self.rowwise:
            raise InputError(
                f"The term {name!r} depends on the other rows, so it would change its meaning on "
                "new data. Fit with center(), standardize() or a column computed beforehand."
            )
        raw = self.expression.evaluate(columns)
        if self.levels is not None and not isinstance(raw, Categories):
            raw = Categories(raw)
        return self._code(as_values(raw, name, n))

    def _code(self, value: Any) -> Any:
        if self.levels is None:
            return np.asarray(value, dtype=float).reshape(len(value), -1)
        names = self.expression.columns
        return encode(value, self.levels, names[0] if len(names) == 1 else self.expression.name)

    def _repeats(self, columns: Columns, coded: Any) -> bool:
        """Say whether a few of the training rows, taken alone, get the values that they had."""
        n = len(coded)
        for rows in (np.arange(n - 1, 0, -max(n // 7, 2)), np.arange(min(n, 2))):
            few = {c: columns[c].iloc[rows].reset_index(drop=True) for c in self.expression.columns}
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    again = self.evaluate(few, len(rows))
            except InputError:
                return False
            size = 1e-9 * np.abs(coded[rows]).max(initial=0)
            if (
                again.shape != coded[rows].shape
                or np.abs(again - coded[rows]).max(initial=0) > size
            ):
                return False
        return True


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
    if value.dtype == np.float64:
        numbers = require_finite(value.to_numpy()[:, None], name)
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
            "are kept apart. If they are one level, tidy it with .str.strip().str.lower()."
        )
    return levels if wanted is None else [plain(each) for each in wanted if plain(each) in levels]
