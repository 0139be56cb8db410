"""Subgroups that a fit's own predictions made. Their outcomes chose them, so no test holds."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from rcstat.fitted.fit import Fit
from rcstat.numerics.arrays import Floats, Ints

_SCALES = ("index", "difference", "control", "treated")


def follows_predictions(fits: list[Fit], covariates: Floats, codes: Ints) -> bool:
    """Say whether some levels (n,) are ranges of a prediction, and not simply of the covariates.

    There is one fit for each arm but the control.
    """
    plain = covariates[0] if covariates.ndim == 3 else covariates
    if np.ptp(codes) == 0:
        return False
    low, high = _ranges(plain, codes)
    fixed = low[:, (low == high).all(axis=0)]
    if len(np.unique(fixed, axis=0)) == len(low) or _apart(low, high):
        return False
    return any(_apart(*_ranges(each, codes)) for each in _predictions(fits, covariates))


def _predictions(fits: list[Fit], covariates: Floats) -> Iterator[Floats]:
    """Yield predictions (n, k). Among several arms, they may also be compared with each other."""
    for which in _SCALES:
        yield np.column_stack([fit.effect_model.predict(covariates, which) for fit in fits])
    log_ratios = np.array([fit.effect_model.log_ratio(covariates) for fit in fits])
    if len(fits) > 1:
        benefits = np.insert(fits[0].study.benefit_sign * log_ratios, 0, 0.0, axis=0)
        gaps = (log_ratios[:, None] - log_ratios)[np.triu_indices(len(fits), 1)]
        yield np.column_stack([*gaps, benefits.argmax(axis=0), benefits.max(axis=0)])
    yield log_ratios.T


def _ranges(columns: Floats, codes: Ints) -> tuple[Floats, Floats]:
    """Return each level's least and greatest value (levels, k) of each column."""
    by_level = pd.DataFrame(columns).groupby(codes)
    return by_level.min().to_numpy(), by_level.max().to_numpy()


def _apart(low: Floats, high: Floats) -> bool:
    """Say whether the levels' ranges never meet, in some column."""
    return bool((np.sort(low, axis=0)[1:] > np.sort(high, axis=0)[:-1]).all(axis=0).any())
