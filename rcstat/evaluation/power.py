"""The power and the size of a study like the fitted one, for effects that the user names."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special
from scipy.optimize import brentq

from rcstat.design.checks import FEW_CLUSTERS
from rcstat.estimation.slope import Slopes
from rcstat.exceptions import InputError, RCStatWarning, is_real, listed, require_count, warn
from rcstat.fitted.effects import Codings, columns_named, stand_for_levels, steps
from rcstat.fitted.fit import Fit
from rcstat.inference.planning import PilotStudy, Planned
from rcstat.inference.reference import require_alpha
from rcstat.language import Code, literal, passed
from rcstat.numerics.arrays import Floats

HETEROGENEITY, OVERALL = "heterogeneity", "overall"
_EXAMPLE = Code("{'age': 1.2}", "c(age = 1.2)")
_FEW_EVENTS = 10  # In each arm, for each slope and the level.
_MOST_CAPPED = 0.05
_MOST_RELATIVE_SE = 0.2
_MOST_ROWS = 1e12


class PlanArguments(NamedTuple):
    """What ``power`` and ``sample_size`` share."""

    multipliers: Any
    per: Any = 1
    test: Any = HETEROGENEITY
    ratio: Any = None
    alpha: float = 0.05


@dataclass(frozen=True)
class Plan:
    """A Wald test on ``rank`` degrees of freedom, and its non-centrality at the study's size."""

    fit: Fit
    rank: int
    shift: float
    planned: Planned
    alpha: float

    @classmethod
    def of(cls, fit: Fit, given: PlanArguments, codings: Codings, need: str) -> "Plan":
        """Check the arguments, and warn of what makes the plan unreliable."""
        pilot = pilot_of(fit, need)
        alpha = require_alpha(given.alpha)
        slopes = _slopes(fit, given.multipliers, given.per, codings)
        overall = np.exp(fit.average().log_ratio)
        if given.ratio is not None:
            overall = _positive("ratio", given.ratio)
        if (places := _tested(fit, given, codings)) is None:
            planned = pilot.of_overall(slopes, overall)
            tested = Slopes(np.log([overall]), planned.covariance, converged=True)
        else:
            planned = pilot.of_slopes(slopes, overall)
            covariance = planned.covariance[np.ix_(places, places)]
            tested = Slopes(planned.kept * slopes[places], covariance, converged=True)
        plan = cls(fit, len(tested.values), tested.statistic, planned, alpha)
        plan.check()
        return plan

    def check(self) -> None:
        """Warn where the truth is impossible, or the study says little of its variance."""
        if self.planned.capped > _MOST_CAPPED:
            warn(
                f"These effects would take the mean of {self.planned.capped:.0%} of the treated "
                "past its bound, such as a risk of 1, so the plan is not to be trusted. Name "
                "smaller ones, or check per and ratio."
            )
        if self.planned.relative_se > _MOST_RELATIVE_SE:
            warn(
                "The fitted study's variance rests on few rows, events or clusters, so the size "
                f"may be off by {2 * self.planned.relative_se:.0%}. Plan with a margin."
            )
        if self.fit.distrust:
            warn(
                "Overlap is poor in the fitted study, so this plan is not to be trusted. Plan from "
                "the people who could have received either arm."
            )

    @property
    def _per_cluster(self) -> float | None:
        df = self.fit.reference.df
        return None if df is None else self.fit.record.nobs / (df + 1)

    @property
    def least(self) -> int:
        """The fewest rows in which the test can be made."""
        return int(np.ceil((self.rank + 2) * (self._per_cluster or 1)))

    def power(self, n: float) -> float:
        """Return the power at n rows. With clusters, the statistic is Hotelling's."""
        growth = n / self.fit.record.nobs
        shift = min(self.shift * growth / (1 + self.planned.excess / growth), 1e4)
        if self._per_cluster is None:
            return float(
                1 - special.chndtr(special.chdtri(self.rank, self.alpha), self.rank, shift)
            )
        df = n / self._per_cluster - self.rank
        critical = special.fdtri(self.rank, df, 1 - self.alpha)
        # Far in its tail, SciPy's non-central F has no value.
        return float(1 - np.nan_to_num(special.ncfdtr(self.rank, df, shift, critical)))

    def check_size(self, n: int) -> None:
        """Warn where a study would be too small for a large-sample formula."""
        sample = self.fit.setup.rows("This").sample
        events = sample.counts[1, sample.arms.places].min() * n / len(sample)
        few = f"about {events:.0f} events (outcomes above zero) in one arm"
        is_small = events < _FEW_EVENTS * (1 + sample.covariates.shape[1])
        if self._per_cluster is not None and n / self._per_cluster < FEW_CLUSTERS:
            few, is_small = f"about {n / self._per_cluster:.0f} clusters", True
        if is_small:
            warn(
                f"A study of {n:,} rows would have {few}. With so few, its power may be well under "
                "the planned one: use more rows, or fewer terms.",
                RCStatWarning,
            )


def pilot_of(fit: Fit, need: str) -> PilotStudy:
    """Return the rows to plan from."""
    if fit.options.lasso:
        raise InputError(
            f"{need} is not for a lasso's tests: fit the few terms that you will test."
        )
    if len(fit.members) > 1:
        raise InputError(
            f"{need} is not pooled over imputations: plan from one of the fits, and divide its "
            "size by one less the fraction of missing information."
        )
    return PilotStudy(fit.setup.rows(need).sample, fit.nuisances)


def power(fit: Fit, n: Any, given: PlanArguments, codings: Codings) -> float | pd.Series:
    """Return the power at one size, or at each of several."""
    sizes = [require_count("n", each, 1) for each in (list(n) if np.ndim(n) else [n])]
    if not sizes:
        raise InputError("n is empty. Pass the rows of the planned study, or a list of sizes.")
    plan = Plan.of(fit, given, codings, "power")
    if min(sizes) < plan.least:
        raise InputError(
            f"{passed('n', min(sizes))} is too few for this test. It counts the rows of all arms "
            f"and clusters: pass {plan.least:,} or more."
        )
    plan.check_size(min(sizes))
    found = pd.Series(map(plan.power, sizes), pd.Index(sizes, name="n"), name="power")
    return found if np.ndim(n) else float(found.iloc[0])


def sample_size(fit: Fit, wanted: Any, given: PlanArguments, codings: Codings) -> int:
    """Return the fewest rows that have a power."""
    if not is_real(wanted) or not require_alpha(given.alpha) < wanted < 1:
        raise InputError(
            f"power is {literal(wanted)}. It must lie between alpha and 1: 0.8 is 80%."
        )
    plan = Plan.of(fit, given, codings, "sample_size")
    if plan.power(_MOST_ROWS) < wanted:
        raise InputError(
            "No size has that power, as the test has nothing to find. Name a multiplier of the "
            "term that is tested, or for the overall test a ratio, other than 1."
        )
    n = plan.least
    if plan.power(n) < wanted:
        n = int(np.ceil(brentq(lambda n: plan.power(n) - wanted, n, _MOST_ROWS, maxiter=500)))
    plan.check_size(n)
    return n


def _positive(label: str, value: Any) -> float:
    if not is_real(value) or not 0 < value < np.inf:
        raise InputError(
            f"{label} is {literal(value)}. Pass a number above zero, not its logarithm: 1 is no "
            "effect."
        )
    return float(value)


def _slopes(fit: Fit, multipliers: Any, per: Any, codings: Codings) -> Floats:
    """Turn the user's multipliers into slopes (p,). Those that are not named are zero."""
    if not isinstance(multipliers, Mapping | pd.Series | None):
        raise InputError(f"multipliers must give each by its column, as in {_EXAMPLE}.")
    slopes = np.zeros(len(fit.study.terms.names))
    if multipliers is None or not len(multipliers):
        return slopes
    fit.study.require_terms()
    for name, value in multipliers.items():
        place, *others = columns_named(fit, name, "multipliers")
        if others:
            own = [fit.study.terms.names[k] for k in (place, *others)]
            raise InputError(
                f"{name!r} has several columns. Give multipliers for {listed(own, 'or')}."
            )
        slopes[place] = np.log(_positive(f"The multiplier of {name!r}", value))
    if is_real(per):
        numbers = ~stand_for_levels(fit, codings)
        per = dict.fromkeys(np.array(fit.study.terms.names)[numbers].tolist(), per)
    return slopes / steps(fit, per, codings, usual=None if per is None else 1.0)


def _tested(fit: Fit, given: PlanArguments, codings: Codings) -> list[int] | None:
    """Return the columns whose slopes are tested, or None for the overall ratio."""
    test = given.test
    if not isinstance(test, str):
        raise InputError(f"test must be {HETEROGENEITY!r}, {OVERALL!r}, or the name of one term.")
    if test == OVERALL:
        if given.ratio is None:
            raise InputError(
                f"The overall test needs the ratio to plan for, as in {passed('ratio', 0.8)}. The "
                "fitted one would only restate its p-value."
            )
        return None
    fit.study.require_terms()
    if given.multipliers is None or not len(given.multipliers):
        raise InputError(
            f"Name the multipliers to plan for, as in {_EXAMPLE}. For the overall ratio, pass "
            f"test={OVERALL!r}."
        )
    if test == HETEROGENEITY:
        return list(range(len(fit.study.terms.names)))
    return columns_named(fit, test, "test")
