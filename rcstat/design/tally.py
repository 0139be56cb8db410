"""Each arm's rows, events and clusters, as counts that add across parts of the rows."""

from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from rcstat.design.sample import Sample
from rcstat.numerics.arrays import Floats, Ints, sum_by_cluster
from rcstat.numerics.moments import Ranges


class Tally(NamedTuple):
    """Each array is (K,), with the control first.

    Attributes
    ----------
    positive, negative
        The rows whose outcome was seen to be above zero, and below it.
    sums, weights, outcomes
        The sums of the outcome and of the sampling weights, and how far the outcome ranges.
    by_cluster : (G, 2 K) or None
        Each cluster's rows in each arm, and then those whose outcome was not zero.
    """

    rows: Ints
    positive: Ints
    negative: Ints
    sums: Floats
    weights: Floats
    outcomes: list[Ranges]
    by_cluster: Floats | None

    @classmethod
    def of(cls, sample: Sample) -> "Tally":
        """Count all of the study's arms, compared or not."""
        arms = sample.in_arm
        seen = sample.seen
        by_cluster = None
        if sample.groups is not None:
            by_cluster = sum_by_cluster(np.vstack([arms, arms & (seen != 0)]).T, sample.groups)
        counts = np.count_nonzero([arms, arms & (seen > 0), arms & (seen < 0)], axis=-1)
        outcomes = [Ranges.of(sample.outcome[rows]) for rows in arms]
        sums = (arms @ sample.outcome, arms @ sample.weights)
        return cls(counts[0], counts[1], counts[2], *sums, outcomes, by_cluster)

    def of_arms(self, places: list[int]) -> "Tally":
        """Return that of some of the arms."""
        rows, positive, negative, sums, weights, outcomes, by_cluster = self
        if by_cluster is not None:
            by_cluster = by_cluster[:, np.r_[places, np.add(places, len(rows))]]
        counts = (rows[places], positive[places], negative[places])
        own = [outcomes[place] for place in places]
        return Tally(*counts, sums[places], weights[places], own, by_cluster)

    @property
    def n(self) -> int:
        """The rows of all arms."""
        return int(self.rows.sum())

    @property
    def events(self) -> Ints:
        """The rows whose outcome was not zero."""
        return self.positive + self.negative

    @property
    def outcome(self) -> Ranges:
        """How far the outcome ranges in all arms."""
        return reduce(add, self.outcomes)

    @property
    def event_value(self) -> float | None:
        """As in ``Sample``."""
        found = self.outcome
        return float(found.high) if found.binary and found.low in (0, found.high) else None

    @property
    def units(self) -> tuple[Ints, Ints]:
        """Each arm's independent units, rows or clusters, and those that have an event in it."""
        if self.by_cluster is None:
            return self.rows, self.events
        present, with_events = np.count_nonzero(self.by_cluster, axis=0).reshape(2, -1)
        return present, with_events

    def n_units(self, without_event: bool = False) -> int:
        """Count the units of all arms, or those that have a row with no event."""
        if self.by_cluster is None:
            return self.n - without_event * int(self.events.sum())
        rows, events = np.hsplit(self.by_cluster, 2)
        return int(np.count_nonzero((rows - without_event * events).sum(axis=1)))
