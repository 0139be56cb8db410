"""How far each column varies, which sets the step that its effect is quoted for."""

from dataclasses import dataclass

import numpy as np

from rcstat.formula.names import flagged
from rcstat.numerics.arrays import Bools, Floats, Ints
from rcstat.numerics.moments import Moments, Ranges


@dataclass(frozen=True)
class ColumnScales:
    """One entry (p,) for each column.

    Attributes
    ----------
    iqr
        Files of format version 1 do not hold it.
    step
        A power of ten near the standard deviation, and no less than 1 for whole numbers.
    indicator
        Whether the column is 0 or 1.
    """

    sd: Floats
    iqr: Floats | None
    step: Floats
    indicator: Bools

    @classmethod
    def of(cls, covariates: Floats, names: list[str]) -> "ColumnScales":
        """Measure the training rows, but for the values that a flag marks as filled in."""
        columns = list(covariates.T)
        for name, flag in zip(names, covariates.T, strict=True):
            for place in (names.index(each) for each in flagged(name) if each in names):
                columns[place] = covariates[flag == 0, place]
        moments = [Moments.of(column[:, None]) for column in columns]
        sd = np.array([sample_deviations(each).item() for each in moments])
        return cls.of_summaries(sd, columns, Ranges.of(covariates), fractions(covariates))

    @classmethod
    def of_summaries(
        cls, sd: Floats, columns: list[Floats], ranges: Ranges, n_fractions: Ints
    ) -> "ColumnScales":
        """Take the quartiles from some ``columns``, and the rest from summaries."""
        iqr = np.array([np.ptp(np.quantile(x, [0.25, 0.75])) for x in columns])
        indicator = ranges.binary & (ranges.low == 0) & (ranges.high == 1)
        return cls(sd, iqr, _steps(sd, n_fractions == 0), indicator)

    @classmethod
    def of_moments(cls, mean: Floats, sd: Floats) -> "ColumnScales":
        """Make do with the means and standard deviations."""
        indicator = np.isclose(sd**2, mean * (1 - mean), rtol=1e-6, atol=0)
        return cls(sd, None, _steps(sd, indicator), indicator)


def sample_deviations(moments: Moments) -> Floats:
    """Return the standard deviations on n - 1 degrees of freedom. A constant's is taken as 1."""
    deviation = moments.deviation
    return np.where(deviation > 0, deviation, 1.0) * (moments.n / max(moments.n - 1, 1)) ** 0.5


def fractions(covariates: Floats) -> Ints:
    """Count each column's values that are not whole numbers."""
    return np.array([np.count_nonzero(x != x.round()) for x in covariates.T])


def _steps(sd: Floats, whole: Bools) -> Floats:
    powers = np.log10(sd).round()
    return 10.0 ** np.where(whole, np.maximum(powers, 0), powers)
