"""Which rows of a table are used."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rcstat.exceptions import InputError
from rcstat.frames.columns import Columns, as_numbers
from rcstat.frames.frame import one_per_row
from rcstat.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class Selection:
    """The rows that are used, and the reasons why the others are not.

    Attributes
    ----------
    index
        The labels of all rows.
    rows
        The positions of those that are used.
    missing_counts
        The number of missing values in each column that has any.
    """

    index: pd.Index
    rows: Ints
    missing_counts: dict[str, int]
    n_weightless: int = 0

    @classmethod
    def complete(
        cls,
        index: pd.Index,
        columns: Iterable[tuple[str, pd.Series]],
        weights: pd.Series | None = None,
    ) -> "Selection":
        """Keep the rows that have a value in every named column, and a weight that is not zero."""
        kept = np.ones(len(index), dtype=bool)
        missing_counts = {}
        for name, column in columns:
            gaps = np.asarray(column.array.isna())
            if gaps.any():
                kept &= ~gaps
                missing_counts[name] = int(gaps.sum())
        n_complete = int(kept.sum())
        if weights is not None:
            kept &= weights.to_numpy() != 0
        rows = np.flatnonzero(kept)
        return cls(index, rows, missing_counts, n_complete - len(rows))

    @property
    def n_missing(self) -> int:
        """The number of rows with a missing value."""
        return len(self.index) - len(self.rows) - self.n_weightless

    @property
    def used_index(self) -> pd.Index:
        """The labels of the rows that are used."""
        return self.index if len(self.rows) == len(self.index) else self.index[self.rows]

    def used(self) -> "Selection":
        """Return the selection of all rows, out of a table that has only the used ones."""
        return Selection(self.used_index, np.arange(len(self.rows)), {})

    def describe_missing(self) -> str:
        """Say how many rows have missing values, and where."""
        worst = sorted(self.missing_counts.items(), key=lambda item: -item[1])
        where = ", ".join(f"{name!r}: {count:,}" for name, count in worst[:5])
        more = ", ..." if len(worst) > 5 else ""
        return f"{self.n_missing:,} of {len(self.index):,} rows have missing values ({where}{more})"

    def take(self, columns: Columns) -> dict[str, pd.Series]:
        """Return the used rows of each column."""
        if len(self.rows) < len(self.index):
            columns = {k: c.iloc[self.rows].reset_index(drop=True) for k, c in columns.items()}
        return without_masks(columns)

    def on_index(self, values: pd.DataFrame | pd.Series) -> Any:
        """Put one result for each used row onto the whole index, with gaps at the others."""
        if len(self.rows) < len(self.index):
            values = values.set_axis(self.rows).reindex(np.arange(len(self.index)))
        return values.set_axis(self.index)

    def column(self, values: Any, label: str) -> pd.Series:
        """Take the used rows' values, from those of all rows or of just the used ones."""
        if isinstance(values, pd.Series):
            if values.index.equals(self.used_index):
                return values
        elif np.shape(values)[:1] == (len(self.rows),):
            return one_per_row(values, self.used_index, label)
        return one_per_row(values, self.index, label).iloc[self.rows]

    def numbers(self, values: Any, label: str) -> Floats:
        """Take one finite number for each used row from a number, or from values for all rows."""
        if np.ndim(values) == 0:
            values = np.full(len(self.rows), values)
        column = self.column(values, label)
        numbers = as_numbers(column, label).to_numpy(copy=True)
        if count := np.count_nonzero(~np.isfinite(numbers)):
            raise InputError(
                f"{label} is missing or infinite in {count:,} of the rows. Fill them in."
            )
        return numbers


def without_masks(columns: Columns) -> dict[str, pd.Series]:
    """Give NumPy's dtypes to the nullable columns that have no missing values."""
    return {
        name: column.astype(column.dtype.numpy_dtype)
        if column.dtype.name in ("boolean", "Int64", "UInt64") and not column.hasnans
        else column
        for name, column in columns.items()
    }
