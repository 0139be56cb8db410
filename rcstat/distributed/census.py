"""The second pass: the summaries of all rows that the checks and the whitening read."""

from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from rcstat.design.overview import Gaps, Overview
from rcstat.design.scales import ColumnScales, fractions, sample_deviations
from rcstat.design.tally import Tally
from rcstat.distributed.source import Block
from rcstat.frames.columns import Label
from rcstat.numerics.arrays import Floats, Ints, take_rows
from rcstat.numerics.moments import Moments, Ranges


class CensusSums(NamedTuple):
    """As in ``Overview``. Each arm has its own ranges, and its moments of all adjusters."""

    tally: Tally
    gaps: Gaps | None
    event_sums: Floats
    n_fractions: Ints
    ranges: list[Ranges]
    moments: list[Moments]

    @classmethod
    def of(cls, block: Block) -> "CensusSums":
        """Add up a block."""
        sample = block.sample
        overview = Overview(sample)
        adjusters = sample.adjusters
        by_arm = [take_rows(adjusters, np.flatnonzero(rows)) for rows in sample.by_arm.values()]
        ranges = [Ranges.of(each[:, : sample.covariates.shape[1]]) for each in by_arm]
        totals = (overview.tally, overview.gaps, overview.event_sums, fractions(sample.covariates))
        return cls(*totals, ranges, list(map(Moments.of, by_arm)))


@dataclass(frozen=True)
class Census(Overview):
    """The overview of all of a frame's rows in some arms. Its ``sample`` is only the survey's."""

    sums: CensusSums
    places: list[int]

    @property
    def tally(self) -> Tally:
        return self.sums.tally.of_arms(self.places)

    @property
    def ranges(self) -> Ranges:
        return reduce(add, (self.sums.ranges[place] for place in self.places))

    @property
    def gaps(self) -> Gaps | None:
        return self.sums.gaps

    @property
    def event_sums(self) -> Floats:
        return self.sums.event_sums[self.places]

    def _moments(self, places: Ints) -> Moments:
        """Return those of some adjusters, where -1 stands for the last arm's indicator."""
        by_arm = [
            Moments(
                each.n, np.r_[each.centre, place == self.places[-1]], np.pad(each.products, (0, 1))
            )
            for place, each in enumerate(self.sums.moments)
            if place in self.places
        ]
        return reduce(add, by_arm).take(places)

    @property
    def moments(self) -> Moments:
        """Those of the covariates."""
        return self._moments(np.arange(self.sample.covariates.shape[1]))

    def correlations(self, places: Ints, with_arm: bool = False) -> Floats:
        return self._moments(np.r_[places, -1] if with_arm else places).correlations

    def pair(self, label: Label) -> "Census":
        return Census(self.sample, self.sums, [0, self.sample.arms.every.index(label)])

    @property
    def scales(self) -> ColumnScales:
        """How far each column varies."""
        columns = list(self.sample.covariates.T)
        deviations = sample_deviations(self.moments)
        return ColumnScales.of_summaries(deviations, columns, self.ranges, self.sums.n_fractions)
