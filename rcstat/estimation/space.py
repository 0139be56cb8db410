"""The coordinates in which the index is estimated."""

from dataclasses import dataclass, replace

import numpy as np

from rcstat.numerics.arrays import (
    Floats,
    Ints,
    blocks,
    column_scales,
    count_distinct,
    take_rows,
    two_valued,
)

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
    def of(cls, covariates: Floats) -> "IndexSpace":
        """Whiten ``covariates`` (n, p)."""
        n, p = covariates.shape
        centre, scale = covariates.mean(axis=0), column_scales(covariates)
        standard = covariates - centre
        standard /= scale
        # A subsample can lose a rare level. The floor leaves that direction to the prior.
        values, vectors = np.linalg.eigh(standard.T @ standard / n)
        root = (vectors / np.sqrt(values.clip(1e-12))) @ vectors.T
        whitener = root / scale[:, None]
        contrast = two_valued(covariates) * np.ptp(covariates, axis=0) / _BINARY_PRIOR_SD
        contrasts = contrast[:, None] * whitener
        prior = np.eye(p) / PRIOR_SD**2 + contrasts.T @ contrasts
        # Irrational multipliers give distinct rows distinct sums.
        spare = count_distinct(np.sort(standard @ np.exp(np.sin(np.arange(1, p + 1))))) - p - 1
        for rows in blocks(n, p):
            standard[rows] = standard[rows] @ root
        return cls(standard, centre, whitener, prior, max(spare, 0) // 2)

    def take(self, rows: Ints) -> "IndexSpace":
        """Return the same space with only the given rows."""
        return replace(self, points=take_rows(self.points, rows))
