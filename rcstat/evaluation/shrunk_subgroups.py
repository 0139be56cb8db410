"""Subgroups' ratios, drawn toward what a shrunken fit predicts for them.

A level may depart from that prediction, as it would if its variable were not in the formula. Its
variable's departures are normal, with a spread that is zero or one of those of the slopes' prior.
"""

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri, softmax

from rcstat.estimation.averaging import SPREADS
from rcstat.evaluation.evaluator import Evaluator
from rcstat.evaluation.grouping import Grouping
from rcstat.fitted.fit import Fit
from rcstat.numerics.arrays import Floats

_SPREADS = np.r_[0, SPREADS]
_PRIOR = np.r_[len(SPREADS), np.ones(len(SPREADS))]
SHRUNK_COLUMNS = ["shrunk_ratio", "shrunk_ci_lower", "shrunk_ci_upper"]


def with_shrunk_ratios(
    table: pd.DataFrame, fit: Fit, groupings: list[Grouping], circular: list[str], alpha: float
) -> pd.DataFrame:
    """Add them to one contrast's ``table``. ``circular`` variables' raw ratios do not count."""
    evaluator, rows = Evaluator.unranked(fit, "subgroups"), fit.target_rows
    sample = evaluator.sample
    weights = sample.weights * sample.exposure * evaluator.population.tilt(evaluator.nuisances)
    model = fit.effect_model
    log_ratio = model.log_ratio(sample.covariates)
    totals = weights * model.total(sample.covariates, log_ratio)
    means = totals * expit([-log_ratio, log_ratio])
    pulls = (means.prod(axis=0) / totals) * model.band.design(sample.covariates).T
    z = -ndtri(alpha / 2)
    logs = np.log(table[["ratio", "ci_lower", "ci_upper"]].to_numpy(float))
    ends = np.cumsum([len(each.levels) for each in groupings])
    found = []
    for grouping, own in zip(groupings, np.split(logs, ends[:-1]), strict=True):
        codes = grouping.codes[rows]
        sums = np.array([np.bincount(codes, row, len(own)) for row in (*means, *pulls)])
        control, treated = np.where(sums[:2] > 0, sums[:2], np.nan)  # A level may have no rows.
        gradients = sums[2:] * (1 / control + 1 / treated)
        errors = np.einsum("dl,de,el->l", gradients, model.band.covariance, gradients)
        predicted = np.log(treated / control)
        gaps = own[:, 0] - predicted + (np.nan if grouping.name in circular else 0)
        shifts, variances = _departures(gaps, ((own[:, 2] - own[:, 1]) / (2 * z)) ** 2, errors)
        found.append((predicted + shifts)[:, None] + np.outer(np.sqrt(variances), [0, -z, z]))
    return table.assign(**dict(zip(SHRUNK_COLUMNS, np.exp(np.vstack(found)).T, strict=True)))


def _departures(gaps: Floats, variances: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Return their means, and the squared errors if the spread is not zero.

    ``gaps`` and their ``variances`` may be missing. ``errors`` are the predictions' variances.
    """
    known = np.isfinite(gaps) & np.isfinite(variances)
    gaps, variances = np.where(known, gaps, 0), np.where(known, variances + 1e-300, 1e12)
    priors = _SPREADS[:, None] ** 2
    kept = priors / (priors + variances)
    by_level = kept * gaps**2 / variances - np.log1p(priors / variances)
    evidence = np.log(_PRIOR) + by_level.sum(axis=1) / 2
    shifts = softmax(evidence) @ kept * gaps
    squares = (kept * gaps - shifts) ** 2 + kept * variances + (1 - kept) ** 2 * errors
    return shifts, softmax(evidence[1:]) @ squares[1:]
