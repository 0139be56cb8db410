"""Cross-fitted models that hold no rows, and predict any row out of fold."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rcstat.design.sample import Sample
from rcstat.nuisance.folds import Parts
from rcstat.numerics.arrays import Floats, take_rows


@dataclass(frozen=True)
class ByFold:
    """For each of some ``parts``, a fit that learned from the others."""

    parts: Parts
    fits: Sequence[Any]

    def __call__(self, sample: Sample, columns: Floats, *others: Floats) -> Floats:
        """Return the means (k, n). ``others`` (j, n) are what the fits need beside the columns."""
        parts = self.parts.of(sample)
        found = [
            fit(take_rows(columns, rows), *(each[:, rows] for each in others))
            for fit, rows in zip(self.fits, parts, strict=True)
        ]
        means = np.empty((len(found[0]), len(sample)))
        for rows, own in zip(parts, found, strict=True):
            means[:, rows] = own
        return means
