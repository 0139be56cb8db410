"""Rows merged in fine bins of an index, on which a link can be fitted as on the rows."""

from typing import NamedTuple

import numpy as np

from rcstat.estimation.loss import Loss
from rcstat.numerics.arrays import Floats, Ints

# Bins are even in the index's inverse sinh, so 1/128 of a standard deviation wide at its centre.
_PER_UNIT = 128
_SIDE = 8 * _PER_UNIT


class Bins(NamedTuple):
    """The sums (2 + k, bins) of weights, of those times the whitened index, and of k others."""

    sums: Floats

    @classmethod
    def of(cls, index: Floats, side: Ints | int, weights: Floats, *others: Floats) -> "Bins":
        """Add up some rows, apart for each ``side``, which is 0 or 1."""
        places = 2 * (np.rint(np.arcsinh(index) * _PER_UNIT).clip(-_SIDE, _SIDE) + _SIDE) + side
        places = places.astype(np.intp)
        size = 4 * _SIDE + 2
        return cls(
            1.0
            * np.array(
                [np.bincount(places, each, size) for each in (weights, weights * index, *others)]
            )
        )

    @classmethod
    def of_loss(cls, index: Floats, loss: Loss, kept: Floats | float = 1.0) -> "Bins":
        """Add up a loss, in which only a share of each row may be ``kept``."""
        return cls.of(index, 1 * (loss.sign > 0), *(kept * each for each in loss.additive))

    @property
    def _used(self) -> Ints:
        return np.flatnonzero(self.sums[0] > 0)

    @property
    def weights(self) -> Floats:
        """Those of the bins that hold rows."""
        return self.sums[0, self._used]

    @property
    def centres(self) -> Floats:
        """Their mean index."""
        return self.sums[1, self._used] / self.weights

    @property
    def loss(self) -> Loss:
        """Their loss."""
        return Loss.of_sums(2.0 * (self._used % 2) - 1, np.delete(self.sums[:, self._used], 1, 0))
