"""Predictions that are pooled over imputations."""

from dataclasses import replace
from typing import Any

import numpy as np

from rcstat.estimation.index import unit
from rcstat.estimation.repeats import SeedNoise
from rcstat.estimation.spline import Basis, Link
from rcstat.inference.effect_model import N_TYPICAL, EffectModel
from rcstat.inference.rubin import Combined, Imputed
from rcstat.numerics.arrays import Floats


class PooledEffectModel(EffectModel):
    """The mean of its ``members``' log ratios, with errors by Rubin's rules.

    Covariates are (n, p), or (m, n, p) where the imputations differ in them. The estimate's link
    traces the mean log ratio of otherwise average people. It describes, and does not predict.
    """

    def __init__(self, members: list[EffectModel]) -> None:
        self.members = members
        estimates = [each.estimate for each in members]
        reference = Imputed(members[0].reference.df, [each.slopes for each in estimates])
        noises = np.mean([list(vars(each.noise).values()) for each in estimates], axis=0)
        estimate = replace(
            estimates[0],
            slopes=reference.slopes,
            direction=unit(reference.slopes.values),
            noise=SeedNoise(*noises),
            converged=all(each.converged for each in estimates),
            held_out=None,
        )
        super().__init__(estimate, reference)
        self.band = members[0].band
        self.total_mean = members[0].total_mean
        straight = all(each.link.straight for each in estimates)
        rows = self.typical_rows()[:, [0, -1] if straight else slice(None)]
        index = self.predict(rows, "index")
        link = Link(Basis(np.pad(index, 1, "edge"), 1), self.log_ratio(rows))
        self.estimate = replace(estimate, link=link, span=index[[0, -1]])

    def _each(self, covariates: Floats) -> list[tuple[EffectModel, Floats]]:
        stack = np.broadcast_to(covariates, (len(self.members), *covariates.shape[-2:]))
        return list(zip(self.members, stack, strict=True))

    def without_rows(self, which: Any) -> EffectModel:
        return PooledEffectModel(
            [
                EffectModel.ready(
                    replace(each.estimate, held_out=None),
                    each.reference,
                    each.band,
                    each.total_mean,
                    each.risk_model,
                )
                for each in self.members
            ]
        )

    def typical_rows(self) -> Floats:
        low, high = np.mean([each.standard_span for each in self.members], axis=0)
        shifts = np.outer(
            np.linspace(low, high, N_TYPICAL), self.band.step(self.estimate.direction)
        )
        return np.array([each.band.centre + shifts for each in self.members])

    def predict(self, covariates: Floats, which: Any) -> Floats:
        return super().predict(_averaged(covariates) if which == "index" else covariates, which)

    def index_errors(self, covariates: Floats) -> Floats:
        indices = [self.estimate.index(rows) for _, rows in self._each(covariates)]
        return Combined.of(indices, [super().index_errors(_averaged(covariates))]).se

    def log_ratio(self, covariates: Floats) -> Floats:
        return np.mean([each.log_ratio(rows) for each, rows in self._each(covariates)], axis=0)

    def log_ratio_errors(self, covariates: Floats, log_ratio: Floats) -> Floats:
        pairs = self._each(covariates)
        estimates = [each.log_ratio(rows) for each, rows in pairs]
        errors = [
            each.log_ratio_errors(rows, own)
            for (each, rows), own in zip(pairs, estimates, strict=True)
        ]
        return Combined.of(estimates, errors).se

    def total(self, covariates: Floats, log_ratio: Floats) -> Floats:
        totals = [each.total(rows, log_ratio) for each, rows in self._each(covariates)]
        return np.mean(totals, axis=0)

    def baseline_risk(self, covariates: Floats) -> Floats:
        return np.mean([each.baseline_risk(rows) for each, rows in self._each(covariates)], axis=0)

    def total_errors(self, covariates: Floats) -> Floats:
        pairs = self._each(covariates)
        logs = [np.log(each.total(rows, each.log_ratio(rows))) for each, rows in pairs]
        return Combined.of(logs, [each.total_errors(rows) for each, rows in pairs]).se


def _averaged(covariates: Floats) -> Floats:
    return covariates.mean(axis=0) if covariates.ndim == 3 else covariates
