"""How far each column varies, which sets the step that its effect is quoted for."""

from dataclasses import dataclass

import numpy as np

from rcstat.formula.names import flagged
from rcstat.numerics.arrays import Bools, Floats, column_scales, two_valued


@dataclass(frozen=True)
class Spreads:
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
    def of(cls, covariates: Floats, names: list[str]) -> "Spreads":
        """Measure the training rows, but for the values that a flag marks as filled in."""
        columns = list(covariates.T)
        for name, flag in zip(names, covariates.T, strict=True):
            for place in (names.index(each) for each in flagged(name) if each in names):
                columns[place] = covariates[flag == 0, place]
        sd = np.array([column_scales(each[:, None])[0] for each in columns])
        sd *= np.sqrt([len(each) / max(len(each) - 1, 1) for each in columns])
        iqr = np.array([np.ptp(np.quantile(column, [0.25, 0.75])) for column in columns])
        whole = np.array([(column == column.round()).all() for column in covariates.T])
        from_0_to_1 = (covariates.min(axis=0) == 0) & (covariates.max(axis=0) == 1)
        return cls(sd, iqr, _steps(sd, whole), two_valued(covariates) & from_0_to_1)

    @classmethod
    def of_moments(cls, mean: Floats, sd: Floats) -> "Spreads":
        """Make do with the means and standard deviations."""
        indicator = np.isclose(sd**2, mean * (1 - mean), rtol=1e-6, atol=0)
        return cls(sd, None, _steps(sd, indicator), indicator)


def _steps(sd: Floats, whole: Bools) -> Floats:
    powers = np.log10(sd).round()
    return 10.0 ** np.where(whole, np.maximum(powers, 0), powers)
