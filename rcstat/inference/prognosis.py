"""Baseline risk: a prognostic score on the scale of the control's mean.

It is learned from all arms, each with a level of its own. A model of the controls alone would
overfit them, and so fake a modifier.
"""

from typing import NamedTuple

import numpy as np

from rcstat.design.sample import Sample
from rcstat.inference.mean_model import MeanModel
from rcstat.inference.total import balancing_weights
from rcstat.nuisance import ridge
from rcstat.nuisance.folds import enough_rows, thin
from rcstat.nuisance.jackknife import bound_predictor
from rcstat.nuisance.sparse import strong_columns
from rcstat.nuisance.sparse_glm import SparseGLM
from rcstat.nuisance.task import outcome_unit
from rcstat.numerics.arrays import Floats, Ints, take_rows
from rcstat.numerics.threads import one_thread

_MOST_COLUMNS = 300


class Prognosis(NamedTuple):
    """The ``model`` of the covariates, and each one's ``relevance`` (p,) to it, from 0 to 1."""

    model: MeanModel
    relevance: Floats

    @classmethod
    def of(cls, sample: Sample, propensities: Floats) -> "Prognosis":
        """Fit it, given every arm's ``propensities`` (K, n)."""
        weights = balancing_weights(sample, propensities)
        fit, model, _ = _fitted(sample, sample.covariates, weights)
        return cls(model, fit.relevance)


class HeldOutRisk(NamedTuple):
    """Each row's linear ``predictor`` (n,) and ``risk``, from a fit without its row or cluster."""

    predictor: Floats
    risk: Floats

    @classmethod
    def of(cls, sample: Sample) -> "HeldOutRisk":
        """Learn it from the covariates and the confounders. No split is drawn, and so no seed."""
        columns, weights = sample.adjusters, sample.weights * sample.exposure
        with one_thread():
            if columns.shape[1] > _MOST_COLUMNS:
                strong = strong_columns(columns, sample.outcome[:, None], weights, sample.groups)
                columns = columns[:, strong]
            fit, model, rows = _fitted(sample, columns, weights)
            labels = np.arange(len(sample)) if sample.groups is None else sample.groups
            predictor = fit.held_out(columns, rows, labels) + model.coefs[0] - fit.coefs[0]
        predictor = bound_predictor(predictor, model.span).round(10)
        return cls(predictor, model.mean_at(predictor))


def _fitted(sample: Sample, columns: Floats, weights: Floats) -> tuple[SparseGLM, MeanModel, Ints]:
    ceiling = sample.ceiling
    unit = ceiling or outcome_unit(sample)
    rows = thin(np.arange(len(sample)), enough_rows(sample), 0)
    with one_thread():
        fit = SparseGLM.of(
            ridge.BINOMIAL if ceiling else ridge.POISSON,
            take_rows(columns, rows),
            sample.outcome[rows] / unit,
            weights[rows] / weights[rows].mean(),
            None if sample.groups is None else sample.groups[rows],
            1.0 * sample.in_arm[1:, rows],
        )
        return fit, MeanModel.of(fit, unit, bool(ceiling)), rows
