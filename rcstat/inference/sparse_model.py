"""Predictions from a sparse index."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from rcstat.design.sample import Sample
from rcstat.estimation.fit import Estimate, HeldOut
from rcstat.estimation.spline import Link
from rcstat.exceptions import InputError
from rcstat.inference.average import Average
from rcstat.inference.effect_model import N_TYPICAL, EffectModel
from rcstat.inference.level import adding_up
from rcstat.inference.mean_model import MeanModel
from rcstat.inference.prognosis import Prognosis
from rcstat.inference.reference import Reference
from rcstat.inference.scales import ARM_SIGNS, BASELINE_RISK
from rcstat.inference.total import TotalMean
from rcstat.nuisance.sparse import strong_columns
from rcstat.numerics.arrays import Floats, Ints
from rcstat.numerics.threads import one_thread


class SparseEffectModel(EffectModel):
    """It gives no intervals. Its models of means read only the columns in ``total_columns``."""

    @classmethod
    def of(cls, estimate: Estimate, sample: Sample) -> "SparseEffectModel":
        """Where nothing was selected, everyone gets the overall ratio."""
        nuisances = estimate.rows().nuisances
        overall = Average.of(sample, nuisances)
        if estimate.direction.any():
            estimate = adding_up(estimate, sample, nuisances, overall)
        else:
            estimate = replace(estimate, link=Link.line(overall.log_ratio, 0.0))
        return cls(estimate, Reference.of(sample), sample)

    @classmethod
    def saved(
        cls,
        estimate: Estimate,
        reference: Reference,
        columns: Ints,
        total_mean: TotalMean,
        risk_model: MeanModel | None,
    ) -> "SparseEffectModel":
        """Return one whose model of S was fitted before."""
        effect_model = cls(estimate, reference)
        effect_model.total_columns = columns
        effect_model.total_mean = total_mean
        effect_model.risk_model = risk_model
        return effect_model

    def _with(self, held_out: HeldOut | None) -> "SparseEffectModel":
        estimate = replace(self.estimate, held_out=held_out)
        further = (self.total_columns, self.total_mean, self.risk_model)
        return self.saved(estimate, self.reference, *further)

    def without_rows(self, which: Any) -> EffectModel:
        if which in ("difference", *ARM_SIGNS, BASELINE_RISK):
            return self._with(None)
        return super().without_rows(which)

    def with_held_out(self, held_out: HeldOut) -> EffectModel:
        return self._with(held_out)

    @cached_property
    def total_columns(self) -> Ints:
        """The selected columns, and those that a lasso of the outcome adds."""
        sample = self._sample
        assert sample is not None
        weights = sample.weights * sample.exposure
        with one_thread():
            strong = strong_columns(
                sample.covariates, sample.outcome[:, None], weights, sample.groups
            )
        return np.union1d(strong, np.flatnonzero(self.estimate.direction))

    @property
    def _narrow(self) -> Sample:
        """The rows, in which the columns that are left out are balanced, as confounders are."""
        sample = self._sample
        assert sample is not None
        narrow = self.mean_columns(sample.covariates)
        return replace(sample, covariates=narrow, confounders=sample.adjusters)

    @cached_property
    def total_mean(self) -> TotalMean:
        assert self._sample is not None
        with one_thread():
            log_ratio = self.log_ratio(self._sample.covariates)
            return TotalMean.of(self._narrow, self._propensities, log_ratio)

    @cached_property
    def risk_model(self) -> MeanModel | None:
        return Prognosis.of(self._narrow, self._propensities).model

    def mean_columns(self, covariates: Floats) -> Floats:
        return covariates[:, self.total_columns]

    def along_index(self, alpha: float) -> tuple[Floats, dict[str, Floats]]:
        if not self.estimate.direction.any():
            raise InputError("No column was selected, so there is no index to plot a link along.")
        low, high = self.estimate.span
        index = np.linspace(low, high, N_TYPICAL)
        return index, {"predicted": np.exp(self.estimate.link(index))}

    def intervals(self, covariates: Floats, which: Any, alpha: float) -> dict[str, Floats]:
        raise InputError(
            "A lasso's predictions have no valid intervals, so it can neither give them nor "
            "abstain: for groups of people, use subgroups or arc."
        )
