"""The multipliers nearest to 1 that a study had the usual power to find."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rcstat.fitted.fit import Fit
from rcstat.inference.planning import PilotStudy, Planned
from rcstat.numerics.arrays import Floats, weighted_mean

POWER = 0.8
_NEGLIGIBLE, _WILDEST = 0.05, 3  # Changes in the log ratio, between the rows that inform a slope.
_MOST_STEPS = 15
_SETTLED = 0.005
_LEAST_KEPT = 0.8
_MOST_LEVELS = 12  # Past so many, a level is set against all the others together.


@dataclass(frozen=True)
class Detectable:
    """Each is for its own two-sided test, where no other term modifies the ratio.

    The variance depends on the multiplier, which takes events from some rows. That is allowed for
    where the rows are at hand, and otherwise the fit's own standard errors serve.
    """

    fit: Fit
    alpha: float

    def _planned(self, places: list[int], slopes: Floats) -> Planned:
        """Plan the model of just some columns."""
        sample = self.fit.setup.rows("This").sample
        own = replace(sample, covariates=sample.covariates[:, places])
        overall = np.exp(self.fit.average().log_ratio)
        return PilotStudy(own, self.fit.nuisances).of_slopes(slopes, overall)

    @cached_property
    def _under_null(self) -> Floats:
        if self.fit.setup.training is None:
            return self.fit.unshrunk.estimate.slopes.covariance
        width = len(self.fit.study.terms.names)
        return _inflated(self._planned(list(range(width)), np.zeros(width)))

    def multipliers(self, change: Floats) -> list[float | None]:
        """Return the one under 1 and the one over it, if any, for a change (p,) in the columns."""
        reference = self.fit.reference.along(change[None])
        margin = reference.critical(2 * (1 - POWER))  # The quantile at that power.
        errors = np.asarray(reference.critical(self.alpha) + margin).item()
        first = errors * float(change @ self._under_null @ change) ** 0.5
        logs = (self._settled(change, sign * first) for sign in (-1, 1))
        return [None if each is None else float(np.exp(min(each, 700))) for each in logs]

    def _settled(self, change: Floats, first: float) -> float | None:
        """Scale a log multiplier by what it does to its own error, in the model of its term."""
        if (training := self.fit.setup.training) is None:
            return first
        places = next(own for own in self.fit.study.terms.places.values() if change[own].any())
        if len(places) > _MOST_LEVELS:
            places = np.flatnonzero(change).tolist()
        change = change[places]
        along = change / (change @ change)
        index = training.sample.covariates[:, places] @ along
        gaps = np.abs(index - index.mean())
        spread = weighted_mean(gaps, gaps**2)
        if abs(first) * spread < _NEGLIGIBLE:
            return first
        at_null = change @ _inflated(self._planned(places, 0 * along)) @ change
        found = first
        for _ in range(_MOST_STEPS):
            planned = self._planned(places, found * along)
            growth = float(change @ _inflated(planned) @ change / at_null)
            before, found = found, first * growth**0.5 / planned.kept
            if planned.kept < _LEAST_KEPT or abs(found) * spread > _WILDEST:
                break
            if abs(found / before - 1) < _SETTLED:
                return found
        return None


def _inflated(planned: Planned) -> Floats:
    return planned.covariance * (1 + planned.excess)
