"""Each person's conditional treatment effect on every scale, with its interval."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy.special import expit, logit

from rcstat.design.sample import Sample
from rcstat.estimation.fit import Estimate, HeldOut
from rcstat.exceptions import InputError, WeakSignalWarning, warn
from rcstat.inference.band import Band
from rcstat.inference.direction import direction_covariance, intervals, is_weak
from rcstat.inference.mean_model import MeanModel
from rcstat.inference.prognosis import Prognosis
from rcstat.inference.reference import Reference
from rcstat.inference.scales import ARM_SIGNS, BASELINE_RISK, relative_scale
from rcstat.inference.total import TotalMean
from rcstat.numerics.arrays import Floats
from rcstat.numerics.blocked import quadratic_forms
from rcstat.numerics.threads import one_thread

N_TYPICAL = 200


class Predictor(Protocol):
    """What predictions and rules ask of a fitted model, ours or a baseline."""

    def predict(self, covariates: Floats, which: Any) -> Floats:
        """Return each row's prediction (m,)."""

    def intervals(self, covariates: Floats, which: Any, alpha: float) -> dict[str, Floats]:
        """Return each row's ``predicted``, ``se``, ``ci_lower`` and ``ci_upper``."""


@dataclass(frozen=True)
class SharedMean:
    """The models of the mean that several arms' ``estimates`` share, fitted when first needed.

    ``propensities`` (K, n) are each arm's share of the time at risk.
    """

    sample: Sample
    propensities: Floats
    estimates: list[Estimate]

    @cached_property
    def model(self) -> TotalMean:
        """That of the control's mean, given their ratios."""
        sample = self.sample
        log_ratios = np.zeros(len(sample))
        for rows, estimate in zip(sample.received[1:], self.estimates, strict=True):
            log_ratios[rows] = estimate.log_ratio(sample.covariates[rows])
        with one_thread():
            return TotalMean.of_arms(sample, self.propensities, log_ratios)

    @cached_property
    def risk_model(self) -> MeanModel:
        """That of the baseline risk."""
        return Prognosis.of(self.sample, self.propensities).model


class EffectModel:
    """An estimate, with the further models that intervals, differences and baseline risks need.

    Those are fitted on ``sample`` when first used. A saved model brings them ready. Several arms
    have one model of the mean, which is ``shared``. A ``parent`` gives its model of the mean, and
    its band too where there is no sample.
    """

    def __init__(
        self,
        estimate: Estimate,
        reference: Reference,
        sample: Sample | None = None,
        shared: SharedMean | None = None,
        parent: Any = None,
    ) -> None:
        self.estimate = estimate
        self.reference = reference
        self._sample = sample
        self._shared = shared
        self._parent = parent

    @classmethod
    def ready(
        cls,
        estimate: Estimate,
        reference: Reference,
        band: Band,
        total_mean: TotalMean,
        risk_model: MeanModel | None,
    ) -> "EffectModel":
        """Return one whose further models were fitted before."""
        effect_model = cls(estimate, reference)
        effect_model.band = band
        effect_model.total_mean = total_mean
        effect_model.risk_model = risk_model
        return effect_model

    def sharing(self, shared: SharedMean) -> "EffectModel":
        """Return a copy that uses several arms' model of the mean."""
        return EffectModel(self.estimate, self.reference, self._sample, shared)

    def portable(self, with_mean: bool, with_band: bool) -> "EffectModel":
        """Return a copy that holds no rows, and only the further models that are wanted."""
        bare = self.without_rows("difference" if with_mean else "log_ratio")
        if with_band:
            bare.band = self.band
        return bare

    def without_rows(self, which: Any) -> "EffectModel":
        """Return a copy that holds just what ``predict`` needs for ``which``."""
        bare = EffectModel(replace(self.estimate, held_out=None), self.reference)
        if which in ("difference", *ARM_SIGNS):
            bare.total_mean = self.total_mean
        if which == BASELINE_RISK:
            bare.risk_model = self.risk_model
        return bare

    def with_held_out(self, held_out: HeldOut) -> "EffectModel":
        """Return a copy of a saved one that knows its training rows' nuisances again."""
        estimate = replace(self.estimate, held_out=held_out)
        further = (self.band, self.total_mean, self.risk_model)
        return EffectModel.ready(estimate, self.reference, *further)

    @cached_property
    def band(self) -> Band:
        """The uncertainty of the log ratio."""
        if self._sample is None:
            return self._parent.band
        with one_thread():
            return Band.of(self._sample.pair(), self.estimate)

    @cached_property
    def total_mean(self) -> TotalMean:
        """The model of S."""
        if self._parent is not None:
            return self._parent.total_mean
        assert self._sample is not None
        if self._shared is not None:
            control, treated = self._sample.counts[0, self._sample.arms.places].tolist()
            return replace(self._shared.model, treated_share=treated / (control + treated))
        with one_thread():
            log_ratio = self.estimate.log_ratio(self._sample.covariates)
            return TotalMean.of(self._sample, self._propensities, log_ratio)

    @cached_property
    def risk_model(self) -> MeanModel | None:
        """The model of the baseline risk. Files before version 5 have none."""
        if self._parent is not None:
            return self._parent.risk_model
        assert self._sample is not None
        if self._shared is not None:
            return self._shared.risk_model
        return Prognosis.of(self._sample, self._propensities).model

    @property
    def _propensities(self) -> Floats:
        return self.estimate.rows().nuisances.arm_probabilities

    def mean_columns(self, covariates: Floats) -> Floats:
        """Return those that the models of means read."""
        return covariates

    def baseline_risk(self, covariates: Floats) -> Floats:
        """Return each row's prognostic score (m,)."""
        if self.risk_model is None:
            raise InputError(
                "This file's release did not store the baseline risk. Fit and save the model "
                "again, or use which='control'."
            )
        return self.risk_model(self.mean_columns(covariates))

    def log_ratio(self, covariates: Floats) -> Floats:
        """Return each row's theta (m,)."""
        return self.estimate.log_ratio(covariates)

    def log_ratio_errors(self, covariates: Floats, log_ratio: Floats) -> Floats:
        """Return its standard errors."""
        return self.band.standard_errors(covariates, log_ratio)

    def total(self, covariates: Floats, log_ratio: Floats) -> Floats:
        """Return each row's S (m,)."""
        return self.total_mean(self.mean_columns(covariates), log_ratio)

    def total_errors(self, covariates: Floats) -> Floats:
        """Return the standard errors of its logarithm."""
        return self.total_mean.model.relative_errors(covariates)

    def index_errors(self, covariates: Floats) -> Floats:
        """Return the standard errors of the index."""
        covariance = direction_covariance(self.estimate.slopes)
        return np.sqrt(quadratic_forms(covariates, covariance).clip(0))

    def predict(self, covariates: Floats, which: Any) -> Floats:
        """Return each row's prediction (m,)."""
        if which == "index":
            return self.estimate.index(covariates)
        if which == BASELINE_RISK:
            return self.baseline_risk(covariates)
        log_ratio = self.log_ratio(covariates)
        if which == "difference":
            return self.total(covariates, log_ratio) * np.tanh(log_ratio / 2)
        if which in tuple(ARM_SIGNS):
            return self.total(covariates, log_ratio) * expit(ARM_SIGNS[which] * log_ratio)
        return relative_scale(which)(log_ratio)

    @property
    def standard_span(self) -> Floats:
        """The ends of the index in training, in standard deviations from its mean."""
        direction = self.estimate.direction
        spread = self.band.step(direction) @ direction
        return (self.estimate.span - self.band.centre @ direction) / spread

    def typical_rows(self) -> Floats:
        """Return the covariates of otherwise average people, along the whole of the index."""
        low, high = self.standard_span
        distances = np.linspace(low, high, N_TYPICAL)
        return self.band.centre + np.outer(distances, self.band.step(self.estimate.direction))

    def along_index(self, alpha: float) -> tuple[Floats, dict[str, Floats]]:
        """Return a grid of the index, and the ratio's intervals for otherwise average people."""
        rows = self.typical_rows()
        return self.predict(rows, "index"), self.intervals(rows, "ratio", alpha)

    def intervals(self, covariates: Floats, which: Any, alpha: float) -> dict[str, Floats]:
        """Return each row's ``predicted``, ``se``, ``ci_lower`` and ``ci_upper``."""
        z = self.reference.critical(alpha)
        if which == BASELINE_RISK:
            raise InputError("The baseline risk is a score, with no interval: use which='control'.")
        if which in tuple(ARM_SIGNS):
            return self._arm_intervals(covariates, which, z)
        if which == "index":
            predicted = self.predict(covariates, "index")
            se = self.index_errors(covariates)
            lower, upper = self._index_ends(covariates, predicted - z * se, predicted + z * se, z)
        else:
            theta = self.log_ratio(covariates)
            error = self.log_ratio_errors(covariates, theta)
            scale = relative_scale("normalized" if which == "difference" else which)
            predicted = scale(theta)
            lower, upper = scale(theta - z * error), scale(theta + z * error)
            se = error * (scale(theta + 1e-5) - scale(theta - 1e-5)) / 2e-5
        if which == "difference":
            # The two factors' errors are nearly independent, so each side adds them in squares.
            total = self.total(covariates, theta)
            predicted = total * predicted
            other = np.abs(predicted) * self.total_errors(covariates)
            se = np.hypot(total * se, other)
            lower = predicted - np.hypot(predicted - total * lower, z * other)
            upper = predicted + np.hypot(total * upper - predicted, z * other)
        return {"predicted": predicted, "se": se, "ci_lower": lower, "ci_upper": upper}

    def _index_ends(
        self, covariates: Floats, lower: Floats, upper: Floats, z: float
    ) -> tuple[Floats, Floats]:
        """Under a weak signal the delta method's ends run short, so the test is inverted too."""
        slopes = self.estimate.slopes
        if not is_weak(slopes.statistic, len(slopes.values)):
            return lower, upper
        if self.band.delta_index:
            warn(
                "The signal is weak, so this file's intervals for the index are too short. Fit and "
                "save the model again, or use those of the ratio.",
                WeakSignalWarning,
            )
            return lower, upper
        rows = covariates.mean(axis=0) if covariates.ndim == 3 else covariates
        least, most = intervals(slopes, rows, z).T
        return np.minimum(lower, least), np.maximum(upper, most)

    def _arm_intervals(self, covariates: Floats, arm: str, z: float) -> dict[str, Floats]:
        """S is fitted given the ratio, so the ratio's error falls on the arm with fewer events."""
        total = self.total_mean
        theta = self.log_ratio(covariates)
        others_share = expit(-ARM_SIGNS[arm] * (theta + logit(total.treated_share)))
        if total.n_arms > 2:
            # That share of the ratio's variance is this arm's own. But the shared model weighs all
            # arms alike, so it brings a large arm the errors of the small ones.
            others_share = np.sqrt(np.maximum(others_share, 0.5))
        from_ratio = others_share * self.log_ratio_errors(covariates, theta)
        error = np.hypot(self.total_errors(covariates), from_ratio)
        predicted = self.predict(covariates, arm)
        factor = np.exp(np.minimum(z * error, 50))
        return {
            "predicted": predicted,
            "se": predicted * error,
            "ci_lower": predicted / factor,
            "ci_upper": (predicted * factor).clip(0, total.ceiling),
        }
