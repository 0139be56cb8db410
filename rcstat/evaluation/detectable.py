"""The multipliers nearest to 1 that a study had the usual power to find."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri, stdtrit

from rcstat.fitted.fit import Fit
from rcstat.inference.planning import PilotStudy
from rcstat.numerics.arrays import Floats, weighted_mean

POWER = 0.8
_NEGLIGIBLE = 0.05  # A change in the log ratio, between the rows that inform a slope.
_WILDEST = 10
_MOST_STEPS = 15
_SETTLED = 0.005
_LEAST_KEPT = 0.8


@dataclass(frozen=True)
class Detectable:
    """Each is for its own two-sided test, where no other term modifies the ratio.

    The variance depends on the multiplier, which takes events from some rows. That is allowed for
    where the rows are at hand, and otherwise the fit's own standard errors serve.
    """

    fit: Fit
    alpha: float

    @cached_property
    def _pilot(self) -> PilotStudy | None:
        training = self.fit.setup.training
        return None if training is None else PilotStudy(training.sample, self.fit.nuisances)

    def _covariance(self, slopes: Floats) -> Floats | None:
        """Return it in the planned slopes' units, unless a bound on the mean takes much of them."""
        if self._pilot is None:
            return self.fit.unshrunk.estimate.slopes.covariance
        planned = self._pilot.of_slopes(slopes, np.exp(self.fit.average().log_ratio))
        if planned.kept < _LEAST_KEPT:
            return None
        return planned.covariance * (1 + planned.excess) / planned.kept**2

    @cached_property
    def _under_null(self) -> Floats | None:
        return self._covariance(np.zeros(len(self.fit.study.terms.names)))

    def multipliers(self, change: Floats) -> list[float | None]:
        """Return the one under 1 and the one over it, if any, for a change (p,) in the columns."""
        reference = self.fit.reference.along(change[None])
        df = reference.t_df
        errors = reference.critical(self.alpha) + (
            ndtri(POWER) if df is None else stdtrit(df, POWER)
        )
        return [self._settled(change, sign * np.asarray(errors).item()) for sign in (-1, 1)]

    def _settled(self, change: Floats, errors: float) -> float | None:
        """Find the log multiplier that is so many of its own standard errors from zero."""
        assert self._under_null is not None
        along = change / (change @ change)
        found = errors * float(change @ self._under_null @ change) ** 0.5
        if self._pilot is None or abs(found) * _spread(self._pilot, along) < _NEGLIGIBLE:
            return float(np.exp(min(found, 700)))
        for _ in range(_MOST_STEPS):
            if (covariance := self._covariance(found * along)) is None:
                break
            before, found = found, errors * float(change @ covariance @ change) ** 0.5
            if abs(found) > _WILDEST / _spread(self._pilot, along):
                break
            if abs(found / before - 1) < _SETTLED:
                return float(np.exp(min(found, 700)))
        return None


def _spread(pilot: PilotStudy, along: Floats) -> float:
    index = pilot.sample.covariates @ along
    gaps = np.abs(index - index.mean())
    return weighted_mean(gaps, gaps**2)
