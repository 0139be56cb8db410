"""The coordinates in which the index is estimated."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rcstat.numerics.arrays import Floats, Ints, blocks, count_distinct, take_rows
from rcstat.numerics.moments import Moments, Ranges

# Prior standard deviations of the log ratio: along any whitened direction, and between the two
# values of a binary column. They are far wider than real effects.
PRIOR_SD = 2.0
_BINARY_PRIOR_SD = 2.5
_MANY_ROWS = 2**18


@dataclass(frozen=True)
class IndexSpace:
    """Whitened covariates, which free every estimate from the columns' units.

    Attributes
    ----------
    covariates : (n, p)
        X, as it was given. Where it ``is_long``, the default fit whitens only a block at a time.
    prior : (p, p)
        The precision of a weak prior on the slopes. Its pull fades as 1/n. It keeps them finite
        where the loss has no minimum, as for a level with no events in one arm.
    max_bends
        How many ways the link may bend while the index is estimated. With only a few distinct
        rows, a free link would fit them whatever the index, which would not be identified.
    """

    covariates: Floats
    centre: Floats
    whitener: Floats
    prior: Floats
    max_bends: int

    @classmethod
    def of(cls, covariates: Floats) -> "IndexSpace":
        """Whiten ``covariates`` (n, p) among themselves."""
        return cls.among(covariates, Moments.of(covariates), Ranges.of(covariates))

    @classmethod
    def among(cls, covariates: Floats, moments: Moments, ranges: Ranges) -> "IndexSpace":
        """Whiten them among the rows that have some moments and ranges."""
        p = covariates.shape[1]
        scale = np.where(moments.deviation > 0, moments.deviation, 1.0)
        # A subsample can lose a rare level. That direction is left to the prior, unstretched.
        values, vectors = np.linalg.eigh(moments.correlations)
        root = (vectors / np.sqrt(np.where(values > 1e-12, values, 1.0))) @ vectors.T
        whitener = root / scale[:, None]
        contrast = ranges.binary * (ranges.high - ranges.low) / _BINARY_PRIOR_SD
        contrasts = contrast[:, None] * whitener
        prior = np.eye(p) / PRIOR_SD**2 + contrasts.T @ contrasts
        spare = _spare_rows(covariates, moments.centre, whitener)
        return cls(covariates, moments.centre, whitener, prior, spare // 2)

    @property
    def is_long(self) -> bool:
        """Whether the rows are so many that memory counts for more than speed."""
        return len(self.covariates) > _MANY_ROWS

    @cached_property
    def points(self) -> Floats:
        """``(X - centre) @ whitener`` (n, p), with identity covariance."""
        points = np.empty(self.covariates.shape, order="F")
        for rows in blocks(*self.covariates.shape):
            points[rows] = self.whitened(self.covariates[rows])
        return points

    def whitened(self, covariates: Floats) -> Floats:
        """Return the points of any rows."""
        return (self.whitener.T @ (covariates - self.centre).T).T

    def whiten(self, rows: Ints, out: Floats) -> Floats:
        """Put the ``points`` of some rows in ``out``, each of whose columns is contiguous."""
        if not self.is_long:
            return self.points.T.take(rows, axis=1, out=out.T, mode="clip").T
        for block in blocks(*out.shape):
            out[block] = self.whitened(take_rows(self.covariates, rows[block]))
        return out

    def index(self, direction: Floats) -> Floats:
        """Return ``points @ direction``."""
        if not self.is_long:
            return self.points @ direction
        return self.index_of(self.covariates, direction)

    def index_of(self, covariates: Floats, direction: Floats) -> Floats:
        """Return that of any rows."""
        return _centred_sums(covariates, self.centre, self.whitener @ direction)

    def take(self, rows: Ints) -> "IndexSpace":
        """Return the same space with only the given rows."""
        return replace(self, covariates=take_rows(self.covariates, rows))


def _centred_sums(covariates: Floats, centre: Floats, coefs: Floats) -> Floats:
    sums = np.empty(len(covariates))
    for rows in blocks(*covariates.shape):
        sums[rows] = (covariates[rows] - centre) @ coefs
    return sums


def _spare_rows(covariates: Floats, centre: Floats, whitener: Floats) -> int:
    """Count the distinct rows beyond those that a straight model would fit exactly."""
    p = len(centre)
    # Irrational multipliers give distinct rows distinct sums.
    sums = _centred_sums(covariates, centre, whitener @ np.exp(np.sin(np.arange(1, p + 1))))
    return max(count_distinct(np.sort(sums)) - p - 1, 0)
