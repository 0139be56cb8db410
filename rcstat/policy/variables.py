"""The data's own columns as a tree reads them: whole levels, or bins between round thresholds."""

from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np
import pandas as pd

from rcstat.exceptions import InputError
from rcstat.frames.columns import (
    Label,
    as_covariate,
    as_numbers,
    clean,
    date_error,
    is_date,
    is_number,
    plain,
    require_finite,
)
from rcstat.frames.labels import places_among
from rcstat.numerics.arrays import Ints

LACKING, NEW = -1, -2  # The bins of a missing value and of a level, if training had no such rows.
_N_BINS = 32
_MOST_LEVELS = 50


@dataclass(frozen=True)
class Variable:
    """A column with either ``points`` or ``levels``. Any missing values are a last bin."""

    name: str
    points: list[float] | None
    levels: list[Label] | None
    has_missing: bool

    @classmethod
    def learn(cls, name: str, column: pd.Series, as_levels: bool) -> "Variable":
        """Lay out the bins. A 0/1 column has levels, as has one that is taken ``as_levels``."""
        column = clean(column, name) if as_levels else as_covariate(column, name)
        if is_date(column):
            raise date_error(name)
        known = column.dropna()
        if is_number(column) and not as_levels and not known.isin([0, 1]).all():
            points = _thresholds(require_finite(known.to_numpy(dtype=float), name))
            return cls(name, points, None, column.hasnans)
        levels = [plain(each) for each in known.drop_duplicates().sort_values()]
        if len(levels) > _MOST_LEVELS:
            raise InputError(
                f"{name!r} has {len(levels):,} levels, and a tree takes {_MOST_LEVELS}. Merge "
                "them, or leave it out of columns."
            )
        return cls(name, None, levels, column.hasnans)

    @property
    def n_known(self) -> int:
        """The number of bins, but for that of missing values."""
        return len(self.levels or []) if self.points is None else len(self.points) + 1

    @property
    def n_bins(self) -> int:
        """The number of them all."""
        return self.n_known + self.has_missing

    def bins(self, column: pd.Series) -> Ints:
        """Return each row's bin. A threshold belongs to the one below it."""
        column = (clean if self.points is None else as_numbers)(column, self.name)
        known = column.notna().to_numpy()
        bins = np.full(len(column), self.n_known if self.has_missing else LACKING, np.int16)
        if self.points is None:
            places = places_among(column[known], self.levels or [])
            bins[known] = np.where(places < 0, NEW, places)
        else:
            bins[known] = np.searchsorted(self.points, column.to_numpy()[known])
        return bins


def _thresholds(numbers: np.ndarray) -> list[float]:
    """Return the roundest number between each quantile and the next."""
    edges = np.unique(numbers)
    if len(edges) > _N_BINS:
        edges = np.unique(np.quantile(numbers, np.linspace(0, 1, _N_BINS + 1), method="lower"))
    return [_roundest(low, high) for low, high in pairwise(edges.tolist())]


def _roundest(low: float, high: float) -> float:
    """Return it, from low up to but not including high."""
    largest = int(np.ceil(np.log10(max(abs(low), abs(high)))))
    for exponent in range(largest, largest - 16, -1):
        for step, up in product((10, 5), (0, 1)):
            whole = round(low / (step * 10.0 ** (exponent - 1))) + up
            if low <= (point := float(f"{whole * step}e{exponent - 1}")) < high:
                return point
    return low
