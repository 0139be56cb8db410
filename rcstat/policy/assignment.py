"""What any policy gives some rows: each one's probability of each arm."""

from typing import NamedTuple

import numpy as np

from rcstat.numerics.arrays import Floats, Ints


class Assignment(NamedTuple):
    """The ``probabilities`` (K, n) of the arms, with the control first.

    Under a budget, the cut is estimated from the same rows. ``margin`` (K, n) is then the direction
    in which more money would move the probabilities, and ``costs`` (K, n) are what each arm costs.
    """

    probabilities: Floats
    margin: Floats | None = None
    costs: Floats | None = None

    @classmethod
    def of_arms(cls, places: Ints, n_arms: int) -> "Assignment":
        """Give each row one arm, by its place."""
        return cls(1.0 * (np.arange(n_arms)[:, None] == places))

    @classmethod
    def at_random(cls, shares: Floats, n_rows: int) -> "Assignment":
        """Give every row the same probabilities (K,)."""
        return cls(np.broadcast_to(shares[:, None], (len(shares), n_rows)))
