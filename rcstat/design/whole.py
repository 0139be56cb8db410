"""What a block of rows knows of all the rows."""

from dataclasses import dataclass, replace

from rcstat.numerics.arrays import Ints
from rcstat.numerics.moments import Moments, Ranges


@dataclass(frozen=True)
class Whole:
    """Facts of a sample that is not in memory.

    Attributes
    ----------
    counts : (2, K)
        Each arm's rows, and its events.
    moments, ranges
        Those of the covariates.
    event_value
        As in ``Sample``.
    """

    counts: Ints
    moments: Moments
    ranges: Ranges
    event_value: float | None

    def of_arms(self, places: list[int]) -> "Whole":
        """Return the facts for some arms' rows. Those of the columns stay the whole study's."""
        return replace(self, counts=self.counts[:, places])
