"""Which of some new people have next to no counterparts in the study, and in which terms."""

from typing import NamedTuple

import numpy as np

from rcstat.design.new_people import NewPeople
from rcstat.design.sample import Sample
from rcstat.numerics.arrays import Bools, Floats, number_of_units, weighted_mean

_RARE = 100  # A density ratio. It matches the bound of 1% on a propensity.
_ENOUGH = 10  # Rows of each arm.
_BY_CHANCE = 1e-4
_ROUNDING, _WIDE = 0.05, 0.25  # In a column's standard deviations.
_MOST_NAMED = 5


class Unmatched(NamedTuple):
    """Their share of the new people, and the terms in which they stand apart."""

    share: float
    terms: list[str]

    @classmethod
    def of(cls, sample: Sample, people: NewPeople, ratios: Floats) -> "Unmatched":
        """They are where a column of the study has no values, or far rarer in it by ``ratios``."""
        n = len(sample)
        columns = sample.adjusters[:, people.places].T
        outside = [
            _outside(sample, people, *pair) for pair in zip(columns, people.columns.T, strict=True)
        ]
        reached = min(np.sort(ratios[:n][rows])[-_ENOUGH:][0] for rows in sample.received)
        rare = ratios[n:] > max(_RARE, reached)
        marked = np.any([rare, *outside], axis=0)
        if not marked.any():
            return cls(0.0, [])
        sizes = np.array([people.sizes @ rows for rows in outside])
        if (rest := rare & ~np.any(outside, axis=0)).any():
            gaps = np.array(list(map(_distance, columns, people.columns[rest].T)))
            sizes = sizes + people.sizes[rest].sum() * gaps * (gaps >= gaps.max() / 2)
        order = np.argsort(-sizes, kind="stable")
        terms = [people.terms[place] for place in order if sizes[place] > sizes.max() / 10]
        return cls(weighted_mean(1.0 * marked, people.sizes), [*dict.fromkeys(terms)][:_MOST_NAMED])


def _outside(sample: Sample, people: NewPeople, old: Floats, new: Floats) -> Bools:
    """Mark those beyond the study's range or in a wide gap, if chance would put fewer there."""
    units = number_of_units(len(people), people.groups)
    is_new = units / (units + number_of_units(len(sample), sample.groups))
    values = np.unique(old)
    gaps = np.diff(values)
    # The gaps between whole numbers are all alike, and new values may be less rounded.
    least = max(_WIDE * old.std(), 3 * np.median(gaps)) if len(gaps) else 0
    is_wide = np.r_[True, gaps > least, True]
    margin = _ROUNDING * old.std()
    cells = values.searchsorted(new - margin)
    inside = is_wide[cells] & (cells == values.searchsorted(new + margin, "right"))
    counts = np.bincount(cells, inside, len(is_wide)) * units / len(new)
    return inside & (is_new**counts < _BY_CHANCE)[cells]


def _distance(old: Floats, new: Floats) -> float:
    """Return Kuiper's distance, which sees a gap in the middle of a range as well as a shift."""
    old, new = np.sort(old), np.sort(new)
    gaps = [
        old.searchsorted(new, side) / len(old) - new.searchsorted(new, side) / len(new)
        for side in ("left", "right")
    ]
    # A few rows are far from any distribution by chance.
    return max(float(np.ptp(gaps)) - 1 / np.sqrt(len(new) + 1), 1e-9)
