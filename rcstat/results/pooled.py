"""The results of fits to several imputations of one study."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from rcstat.distributed.partitions import not_on_dask
from rcstat.distributed.setup import DaskSetup
from rcstat.exceptions import InputError, once_each, warn
from rcstat.fitted.fit import Fit
from rcstat.fitted.pooled import PooledFit, imputation_warnings
from rcstat.reporting.summary import PooledLayout
from rcstat.results.arms import RCArmsResults
from rcstat.results.base import fit_of
from rcstat.results.results import RCResults


class RCPooledResults(RCResults):
    """The results of ``rcstat.pool``. They are used as those of one fit are.

    ``value``, ``arc`` and ``test_ranking`` need ``newdata``, and ``diagnostics`` is for one fit.
    """

    _fit: PooledFit
    _layout = PooledLayout

    @property
    def missing_information(self) -> pd.Series:
        """Each slope's fraction of missing information (FMI)."""
        return self._fit.missing_information


def pool(fits: Iterable[RCResults]) -> RCPooledResults:
    """Combine the fits to each imputation of a study, by Rubin's rules on the slopes.

    Impute within each arm, and with the outcome as a predictor, or the modifiers fade. The fits
    must have the same formula, columns, arms and rows. Pass a generator that makes them, and each
    of their warnings is given once.
    """
    with once_each():
        return _pool(fits)


def _pool(fits: Iterable[RCResults]) -> RCPooledResults:
    members: list[Any] = list(fits) if isinstance(fits, Iterable) else [fits]
    if isinstance(fits, RCArmsResults) or any(isinstance(m, RCArmsResults) for m in members):
        raise InputError(
            "pool takes one arm against the control: pass [fit[arm] for fit in fits], for each arm."
        )
    if not all(isinstance(each, RCResults) for each in members):
        raise InputError("fits must be a list of the results of RCModel.fit, one an imputation.")
    if any(isinstance(fit_of(each).setup, DaskSetup) for each in members):
        raise not_on_dask("pool", "save each fit, and pool the opened files")
    pooled = pool_fits([fit_of(each) for each in members])
    return RCPooledResults(members[0].model, pooled)


def pool_fits(fits: list[Fit]) -> PooledFit:
    """Pool, and warn of whatever makes the result unreliable."""
    pooled = PooledFit.of(fits)
    for message in imputation_warnings(pooled):
        warn(message)
    pooled.warn_of_overlap()
    return pooled
