"""The coordinates in which the index is estimated."""

from dataclasses import dataclass, replace

import numpy as np

from rcstat.design.whole import Whole
from rcstat.numerics.arrays import Floats, Ints, blocks, count_distinct, take_rows
from rcstat.numerics.moments import Moments, Ranges
from rcstat.numerics.totals import learned

# Prior standard deviations of the log ratio: along any whitened direction, and between the two
# values of a binary column. They are far wider than real effects.
PRIOR_SD = 2.0
_BINARY_PRIOR_SD = 2.5


@dataclass(frozen=True)
class IndexSpace:
    """Whitened covariates, which free every estimate from the columns' units.

    Attributes
    ----------
    points : (n, p)
        ``(X - centre) @ whitener``, with identity covariance.
    prior : (p, p)
        The precision of a weak prior on the slopes. Its pull fades as 1/n. It keeps them finite
        where the loss has no minimum, as for a level with no events in one arm.
    max_bends
        How many ways the link may bend while the index is estimated. With only a few distinct
        rows, a free link would fit them whatever the index, which would not be identified.
    """

    points: Floats
    centre: Floats
    whitener: Floats
    prior: Floats
    max_bends: int

    @classmethod
    def of(cls, covariates: Floats, whole: Whole | None = None) -> "IndexSpace":
        """Whiten ``covariates`` (n, p), among themselves or among the ``whole``."""
        n, p = covariates.shape
        moments = Moments.of(covariates) if whole is None else whole.moments
        ranges = Ranges.of(covariates) if whole is None else whole.ranges
        scale = np.where(moments.deviation > 0, moments.deviation, 1.0)
        # A subsample can lose a rare level. The floor leaves that direction to the prior.
        values, vectors = np.linalg.eigh(moments.correlations)
        root = (vectors / np.sqrt(values.clip(1e-12))) @ vectors.T
        whitener = root / scale[:, None]
        contrast = ranges.binary * (ranges.high - ranges.low) / _BINARY_PRIOR_SD
        contrasts = contrast[:, None] * whitener
        prior = np.eye(p) / PRIOR_SD**2 + contrasts.T @ contrasts
        points = np.empty((p, n)).T
        for rows in blocks(n, p):
            points[rows] = (whitener.T @ (covariates[rows] - moments.centre).T).T
        max_bends = learned(lambda: _spare_rows(points) // 2, once=True)
        return cls(points, moments.centre, whitener, prior, max_bends)

    def take(self, rows: Ints) -> "IndexSpace":
        """Return the same space with only the given rows."""
        return replace(self, points=take_rows(self.points, rows))


def _spare_rows(points: Floats) -> int:
    """Count the distinct rows beyond those that a straight model would fit exactly."""
    p = points.shape[1]
    # Irrational multipliers give distinct rows distinct sums.
    sums = points @ np.exp(np.sin(np.arange(1, p + 1)))
    return max(count_distinct(np.sort(sums)) - p - 1, 0)
