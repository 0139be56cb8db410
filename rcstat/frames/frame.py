"""The user's table, read column by column and never changed."""

from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from rcstat.exceptions import InputError, listed, warn

_LABEL_KEYS = ("column_names_to_labels", "variable_labels", "labels")


def _is_polars(value: Any) -> bool:
    return type(value).__module__.startswith("polars")


def _from_polars(series: Any) -> pd.Series:
    # Series.to_pandas needs pyarrow, which polars does not install.
    if type(series.dtype).__name__ == "Enum":
        return pd.Series(pd.Categorical(series.to_list(), series.dtype.categories.to_list()))
    fits_numpy = series.dtype.is_integer() and "128" not in str(series.dtype)
    if series.dtype.is_float() or (fits_numpy and not series.null_count()):
        return pd.Series(series.to_numpy())
    return _from_list(series.to_list())


def _from_list(values: Any) -> pd.Series:
    """pandas would turn integers beside a None into floats, which merges long IDs."""
    series = pd.Series(values)
    if isinstance(values, list | tuple) and series.dtype == float and _is_long(series):
        return pd.Series(values, dtype=object)
    return series


def _is_long(floats: Any) -> bool:
    return bool((np.abs(floats) >= 2**53).any())


def _as_table(data: Any, argument: str) -> Any:
    if isinstance(data, pd.DataFrame):
        return data.copy(deep=False)
    if _is_polars(data) and hasattr(data, "height"):
        return data
    if isinstance(data, pd.Series):
        return data.to_frame().T if data.index.inferred_type == "string" else data.to_frame()
    if hasattr(data, "to_pandas"):
        from_arrow = type(data).__module__.startswith("pyarrow")
        return data.to_pandas(integer_object_nulls=True) if from_arrow else data.to_pandas()
    if isinstance(data, Mapping) and all(np.ndim(value) == 0 for value in data.values()):
        return pd.DataFrame([data])
    records = isinstance(data, list) and all(isinstance(row, Mapping) for row in data)
    if records or isinstance(data, Mapping) or getattr(getattr(data, "dtype", 0), "names", None):
        try:
            return _keeping_ids(pd.DataFrame(data), data)
        except ValueError as error:
            raise InputError(f"{argument} does not make a table: {error}.") from error
    if hasattr(data, "map_partitions"):
        raise InputError(
            f"{argument} cannot be a Dask frame here. Bring it, or a sample of it, into memory "
            "first, with .compute()."
        )
    remedy = "Pass a pandas or polars DataFrame, or a dict of columns."
    if hasattr(data, "collect") or hasattr(data, "compute"):
        remedy = "Bring it into memory first, with .collect() or .compute()."
    raise InputError(f"{argument} is a {type(data).__name__}, not a data frame. {remedy}")


def _keeping_ids(table: pd.DataFrame, source: Any) -> pd.DataFrame:
    """Read again, exactly, any column of a dict or of records whose numbers are very long."""
    for name, column in table.items():
        if column.dtype == float and _is_long(column):
            if isinstance(source, list):
                table[name] = _from_list([row.get(name) for row in source]).array
            elif isinstance(source[name], list | tuple):
                table[name] = _from_list(source[name]).array
    return table


def tidy_name(name: Any) -> str:
    """Remove from a column's name the byte-order mark and the padding that files leave there."""
    return str(name).removeprefix("\ufeff").removeprefix("ï»¿").strip()


class Frame:
    """Named columns of equal length, and the index that results go back onto."""

    def __init__(self, data: Any, argument: str = "data") -> None:
        self._table = _as_table(data, argument)
        self._argument = argument
        self.index = getattr(self._table, "index", pd.RangeIndex(len(self._table)))
        self._places: dict[str, list[int]] = {}
        labels = [str(label) for label in self._table.columns]
        as_written = set(labels)
        for place, label in enumerate(labels):
            name = label if tidy_name(label) in as_written else tidy_name(label)
            self._places.setdefault(name, []).append(place)
        self._added: dict[str, pd.Series] = {}

    def __len__(self) -> int:
        return len(self.index)

    def __contains__(self, name: str) -> bool:
        return name in self._added or name in self._places or tidy_name(name) in self._places

    @property
    def names(self) -> list[str]:
        """The table's own columns."""
        return list(self._places)

    def copy_of_table(self) -> Any:
        """Return one that a user's function may do anything with."""
        return self._table.clone() if _is_polars(self._table) else self._table.copy()

    @property
    def labels(self) -> dict[str, str]:
        """The variable labels in a pandas frame's ``attrs``, where ``read_spss`` leaves them."""
        attrs = getattr(self._table, "attrs", {})
        tables = [attrs[key] for key in _LABEL_KEYS if isinstance(attrs.get(key), Mapping)]
        return {str(k): v for each in tables for k, v in each.items() if v and isinstance(v, str)}

    def resolve(self, name: str) -> str:
        """Return the name under which a column is known here, or say that there is none."""
        if name in self._added or name in self._places:
            return name
        if name in self:
            return tidy_name(name)
        lowered = {known.lower(): known for known in self.names}
        close = [lowered[match] for match in get_close_matches(name.lower(), lowered, 2)]
        hint = f"Did you mean {listed(close, 'or')}?" if close else f"It has {listed(self.names)}."
        if len(self.names) == 1 and any(mark in self.names[0] for mark in ",;\t|"):
            hint = f"Its one column is {listed(self.names)}: read the file with the right sep=."
        raise InputError(f"{self._argument} has no column {name!r}. {hint}")

    def place(self, name: str) -> int:
        """Return the position of one of the table's own columns."""
        place, *others = self._places[self.resolve(name)]
        if others:
            raise InputError(
                f"{self._argument} has {len(others) + 1} columns named {name!r}. Rename or drop "
                "all but one."
            )
        return place

    def __getitem__(self, name: str) -> pd.Series:
        name = self.resolve(name)
        if name in self._added:
            return self._added[name]
        place = self.place(name)
        if _is_polars(self._table):
            return _from_polars(self._table.to_series(place))
        return pd.Series(self._table.iloc[:, place].array, copy=False)

    def add(self, name: str, values: Any) -> None:
        """Hold values from outside the table as one more column."""
        self._added[name] = one_per_row(values, self.index, name)


def one_per_row(values: Any, index: pd.Index, label: str) -> pd.Series:
    """Return one value for each row: a Series by its labels, anything else by position."""
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if isinstance(values, pd.Series):
        return by_label(values, index, label).reset_index(drop=True)
    if _is_polars(values) and hasattr(values, "dtype"):
        values = _from_polars(values)
    elif isinstance(values, np.ndarray) and values.shape[1:] == (1,):
        values = np.ravel(values)
    flat = isinstance(values, list | tuple | range) or getattr(values, "ndim", 0) == 1
    if not flat or len(values) != len(index):
        found = f"has {len(values):,} values" if flat else "is not a one-dimensional array"
        raise InputError(
            f"{label} {found}, but the data have {len(index):,} rows. Pass one value for each "
            "row, those with missing values included, or a column's name."
        )
    return _from_list(values)


def by_label(values: Any, index: pd.Index, label: str) -> Any:
    """Put the rows of a Series or DataFrame in the order of ``index``."""
    if values.index.equals(index):
        return values
    if index.is_unique and values.index.is_unique and index.isin(values.index).all():
        # Part of a longer Series, in its own order, is what filtering a frame leaves. But labels
        # that only count from 0 may have been made afresh.
        in_order = (np.diff(values.index.get_indexer(index)) > 0).all()
        if not in_order or index.equals(pd.RangeIndex(len(index))):
            warn(
                f"The index of {label} differs from the data's, and their rows were paired by "
                "label, not by position. If either was sorted, filtered or rebuilt with a new "
                "index, the pairs are wrong. Give them the same index, or use .to_numpy()."
            )
        return values.reindex(index)
    raise InputError(
        f"The index of {label} does not match the data's, so their rows cannot be paired. Give "
        "them the same index, or use .to_numpy() to pair them by position."
    )
