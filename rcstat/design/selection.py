"""Which rows of a table are used."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rcstat.design.expression import Columns
from rcstat.design.frame import Frame
from rcstat.design.roles import Roles
from rcstat.numerics.arrays import Ints


@dataclass(frozen=True)
class Selection:
    """The rows that are used, and the reasons why the others are not.

    Attributes
    ----------
    index
        The labels of all rows.
    rows
        The positions of those that are used.
    holes
        The number of missing values in each column that has any.
    """

    index: pd.Index
    rows: Ints
    holes: dict[str, int]
    n_weightless: int = 0

    @classmethod
    def complete(
        cls,
        frame: Frame,
        columns: Columns,
        roles: Roles | None = None,
        values: Columns | None = None,
    ) -> "Selection":
        """Keep the rows that have a value in every column, and a weight that is not zero."""
        values = values or {}
        missing, holes = np.zeros(len(frame), dtype=bool), {}
        named = [(getattr(roles, role), column) for role, column in values.items()]
        for name, column in [*columns.items(), *named]:
            if (gaps := column.isna().to_numpy()).any():
                missing, holes[name] = missing | gaps, int(gaps.sum())
        weightless = ~missing & (
            values["weights"].to_numpy() == 0 if "weights" in values else False
        )
        rows = np.flatnonzero(~(missing | weightless))
        return cls(frame.index, rows, holes, int(weightless.sum()))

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

    def describe_holes(self) -> str:
        """Say how many rows have missing values, and where."""
        worst = sorted(self.holes.items(), key=lambda item: -item[1])
        where = ", ".join(f"{name!r}: {count:,}" for name, count in worst[:5])
        more = ", ..." if len(worst) > 5 else ""
        return f"{self.n_missing:,} of {len(self.index):,} rows have missing values ({where}{more})"

    def take(self, columns: Columns) -> dict[str, pd.Series]:
        """Return the used rows of each column."""
        if len(self.rows) < len(self.index):
            columns = {k: c.iloc[self.rows].reset_index(drop=True) for k, c in columns.items()}
        return {k: c.astype(bool) if c.dtype == "boolean" else c for k, c in columns.items()}

    def spread(self, values: pd.DataFrame | pd.Series) -> Any:
        """Put one result for each used row onto the whole index, with gaps at the others."""
        if len(self.rows) < len(self.index):
            values = values.set_axis(self.rows).reindex(np.arange(len(self.index)))
        return values.set_axis(self.index)
