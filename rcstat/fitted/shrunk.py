"""A fit whose slopes are averaged over models of which terms modify the ratio."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from rcstat.estimation.averaging import Posterior
from rcstat.estimation.fit import Estimate
from rcstat.exceptions import InputError
from rcstat.fitted.arms import ArmsFit
from rcstat.fitted.fit import BY_DIFFERENCE, SIGNIFICANCE, Fit
from rcstat.inference.effect_model import EffectModel, SharedMean
from rcstat.inference.level import adding_up
from rcstat.inference.shrinkage import credible_ends, shrunk
from rcstat.language import FREE_LINK, SHRINK
from rcstat.numerics.arrays import Floats, Ints


@dataclass(frozen=True, kw_only=True)
class ShrunkFit(Fit):
    """Its estimates and intervals are the posterior's. Its tests are of the ``raw`` slopes."""

    raw: Estimate = field(repr=False)

    @property
    def posterior(self) -> Posterior:
        """That of the slopes."""
        assert self.estimate.posterior is not None
        return self.estimate.posterior

    @cached_property
    def unshrunk(self) -> Fit:
        raw = replace(self.raw, held_out=self.estimate.held_out)
        model = EffectModel(raw, self.reference, parent=self.effect_model)
        options = replace(self.options, shrunk_terms=None)
        fit = Fit(self.setup, options, model, self.record, row_nuisances=self.row_nuisances)
        return fit.among(self.target)

    @property
    def inclusion(self) -> pd.Series:
        """Each term's probability of being a modifier."""
        return pd.Series(self.posterior.inclusion, list(self.study.terms.places), copy=True)

    @cached_property
    def _directions(self) -> Floats:
        """Each draw at length 1. That of a constant ratio stays zero."""
        draws = self.posterior.draws
        return draws / np.linalg.norm(draws, axis=1, keepdims=True).clip(1e-300)

    @cached_property
    def covariance(self) -> pd.DataFrame:
        gaps = self._directions - self.estimate.direction
        names = self.study.terms.names
        return pd.DataFrame(gaps.T @ gaps / len(gaps), names, names)

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        slopes = self.estimate.slopes
        inclusion = np.empty(len(slopes.values))
        for share, places in zip(self.inclusion, self.study.terms.places.values(), strict=True):
            inclusion[places] = share
        return self.unshrunk.coefficients.assign(
            params=self.estimate.direction,
            bse=np.sqrt(np.diag(self.covariance)),
            slopes=slopes.values,
            slopes_bse=np.sqrt(slopes.covariance.diagonal()),
            inclusion=inclusion,
        )

    @property
    def tidy_columns(self) -> dict[str, pd.Series]:
        return {"inclusion": self.coefficients["inclusion"]}

    def intervals(self, alpha: float) -> pd.DataFrame:
        ends = credible_ends(self._directions, self.estimate.direction, alpha)
        return pd.DataFrame(ends, self.study.terms.names)

    def slope_intervals(self, alpha: float) -> pd.DataFrame:
        ends = credible_ends(self.posterior.draws, self.estimate.slopes.values, alpha)
        return pd.DataFrame(ends, self.study.terms.names)

    @property
    def errors_mislead(self) -> bool:
        return True

    @property
    def weak_signal(self) -> str | None:
        of_ratio, of_odds = self.posterior.families[:, 0]
        if of_ratio + of_odds < SIGNIFICANCE:
            return None
        constant = "the ratio, or else the odds ratio," if of_odds else "the ratio"
        return (
            f"There is a probability of {of_ratio + of_odds:.2f} that {constant} is the same for "
            f"all, so these data do not establish the ranking by the ratio. {BY_DIFFERENCE}"
        )


def term_places(fit: Fit) -> list[Ints]:
    """Return each term's columns."""
    return [np.array(places) for places in fit.study.terms.places.values()]


def require_plain_slopes(fit: Fit, need: str) -> None:
    """Refuse a fit whose slopes and covariance cannot be averaged over models."""
    fit.study.require_terms()
    if fit.options.lasso:
        raise InputError(f"{need} is not for a lasso, which allows for sparsity itself: use fit.")
    if not fit.options.link.monotone:
        raise InputError(f"{need} needs an increasing link: fit without {FREE_LINK}.")
    fit.setup.rows(need, "Fit it again, and ask before saving.")


def shrink(fit: Fit | ArmsFit) -> ShrunkFit | ArmsFit:
    """Shrink each contrast's slopes. A fit that is shrunk already stays as it is."""
    if fit.contrasts[0].estimate.posterior is not None:
        assert isinstance(fit, ShrunkFit | ArmsFit)
        return fit
    require_plain_slopes(fit.contrasts[0], "shrink")
    if isinstance(fit, Fit):
        if fit.record.n_others:
            raise InputError(f"The arms share their means, so use {SHRINK} on the fit of them all.")
        return _contrast(fit)
    fits = fit.each(_contrast)
    estimates = [each.estimate for each in fits.values()]
    shared = SharedMean(fit.setup.rows("shrink").sample, fit.nuisances.arm_probabilities, estimates)
    return replace(
        fit,
        fits={k: replace(f, effect_model=f.effect_model.sharing(shared)) for k, f in fits.items()},
    )


def _contrast(fit: Fit) -> ShrunkFit:
    sample = fit.setup.rows("shrink").sample
    terms = term_places(fit)
    estimate = shrunk(sample.pair(), fit.estimate, terms)
    estimate = adding_up(estimate, sample, fit.nuisances, fit.average())
    return ShrunkFit(
        fit.setup,
        replace(fit.options, shrunk_terms=terms),
        EffectModel(estimate, fit.reference, sample),
        fit.record,
        row_nuisances=fit.row_nuisances,
        raw=replace(fit.estimate, held_out=None),
    )
