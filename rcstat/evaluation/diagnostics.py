"""Checks of what a fit relies on. Each finding says what to try."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, expit

from rcstat.design.study import Study
from rcstat.evaluation.arc import Ranking
from rcstat.evaluation.balance import IMBALANCE, arm_weights, contrast_of, differences
from rcstat.evaluation.evaluator import Evaluator
from rcstat.evaluation.influence import influence
from rcstat.exceptions import listed
from rcstat.fitted.fit import Fit
from rcstat.inference.effect_model import EffectModel
from rcstat.inference.reference import require_alpha
from rcstat.language import FREE_LINK
from rcstat.numerics.arrays import Floats, correlation, ranks, standardise, sum_by_cluster
from rcstat.numerics.screening import threshold

_EXTREME = 0.1  # As a share of the propensity that equal arms would have.
_GROSS_IMBALANCE = 0.25
_MOST_NAMED = 20
_N_GROUPS = 5


def diagnose(fit: Fit, alpha: float) -> dict[str, Any]:
    """Run every check. Return the tables by name, and the ``findings``."""
    evaluator = Evaluator.unranked(fit, "diagnostics")
    require_alpha(alpha)
    study = fit.study
    findings: list[str] = []
    arms = pd.Index([study.arms.control, study.arms.treated], name=study.arms.column)
    tables = {
        "overlap": _overlap(evaluator, arms, findings),
        "balance": _balance(study, evaluator, findings),
        "effective_size": _effective_size(arm_weights(evaluator)[1], arms, findings),
        "agreement": pd.DataFrame(),
        "calibration": pd.DataFrame(),
    }
    if study.has_terms:
        evaluator = Evaluator.on(fit)
        tables["agreement"] = _agreement(evaluator, fit.effect_model, findings)
        tables["calibration"] = calibration(evaluator, alpha, findings)
    return {**tables, "findings": findings, "influence": influence(fit.unshrunk, alpha, findings)}


def _overlap(evaluator: Evaluator, arms: pd.Index, findings: list[str]) -> pd.DataFrame:
    propensity = evaluator.nuisances.propensity
    least = _EXTREME / evaluator.sample.n_arms
    small = evaluator.nuisances.propensities < least
    extreme = np.asarray(small.any(axis=0))
    table = pd.DataFrame(
        [
            [*np.quantile(propensity[rows], [0, 0.05, 0.5, 0.95, 1]), extreme[rows].mean()]
            for rows in evaluator.sample.received
        ],
        index=arms,
        columns=["min", "5%", "median", "95%", "max", "share_extreme"],
    )
    population = evaluator.population
    lacking = small[population.needed].any(axis=0)
    share = np.average(lacking, weights=population.members)
    if share > 0.05 and np.ptp(propensity) > 0:
        people = "rows" if evaluator.target == "all" else "treated"
        findings.append(
            f"Overlap is poor: {share:.0%} of the {people} have under a {100 * least:.2g}% "
            "propensity for one arm, so results for them lean on the models. Try restricting the "
            "data to people who could have received either, or target='overlap'."
        )
    return table


def _balance(study: Study, evaluator: Evaluator, findings: list[str]) -> pd.DataFrame:
    table = differences(study, evaluator)
    if table.empty:
        return table
    standard = standardise(evaluator.sample.adjusters)
    before = contrast_of(arm_weights(evaluator)[0])
    # The noise is that of a trial of this size. The weights' own would excuse what they cause.
    noise = np.linalg.norm(
        sum_by_cluster(before[:, None] * standard, evaluator.sample.groups), axis=0
    )
    by_chance = max(2.5, threshold(4 * len(table))) * noise  # Among many, some differ by more.
    if evaluator.sample.propensity is None or np.ptp(evaluator.nuisances.propensity) > 0:
        by_chance = np.minimum(by_chance, _GROSS_IMBALANCE)
    left = table["after"].abs()
    worse = left > table["before"].abs() + IMBALANCE
    uneven = left[worse | (left > np.maximum(IMBALANCE, by_chance))].sort_values(ascending=False)
    if len(uneven):
        first, then = table.loc[uneven.index[0]].to_numpy().ravel()[:2]
        made = f" Weighting made {listed(list(table.index[worse]))} worse." if worse.any() else ""
        findings.append(
            f"After weighting, the arms still differ by over {IMBALANCE} standard deviations in "
            f"{listed(list(uneven.index), most=_MOST_NAMED)}: the first by {then:.2f}, from "
            f"{first:.2f} before.{made} Look for extreme values of these. Try adding their "
            "transforms to confounders=, or nuisance='boosting', or check a propensity of yours."
        )
    return table


def _effective_size(inverse: Floats, arms: pd.Index, findings: list[str]) -> pd.DataFrame:
    rows = (inverse > 0).sum(axis=1)
    effective = inverse.sum(axis=1) ** 2 / (inverse**2).sum(axis=1)
    for arm, size, worth in zip(arms, rows, effective, strict=True):
        if worth < max(0.4 * size, 30):
            findings.append(
                f"The {size:,} rows of the arm {arm!r} are worth only {worth:,.0f} equally "
                "weighted ones, so a few rows decide the result. Try more rows, or drop those with "
                "extreme weights or propensities."
            )
    return pd.DataFrame({"rows": rows, "effective": effective}, index=arms)


def _agreement(evaluator: Evaluator, full: EffectModel, findings: list[str]) -> pd.DataFrame:
    whole = full.predict(evaluator.sample.covariates, "log_ratio")
    parts = evaluator.log_ratios()
    table = pd.DataFrame(
        {
            "rank_correlation": [correlation(ranks(whole), ranks(part)) for part in parts],
            "same_recommendation": [((whole > 0) == (part > 0)).mean() for part in parts],
        },
        index=pd.RangeIndex(1, len(parts) + 1, name="split"),
    )
    if (mean := table["rank_correlation"].mean()) < 0.9:
        findings.append(
            f"The ranking is unstable: leaving out a fifth of the rows gives a rank correlation of "
            f"{mean:.2f} with the full fit. Try fewer terms, moving the rest to confounders=."
        )
    return table


def calibration(evaluator: Evaluator, alpha: float, findings: list[str]) -> pd.DataFrame:
    """Set the predicted ratio beside the doubly robust one, in groups from lowest to highest."""
    sample = evaluator.sample
    scores = evaluator.scores
    by_fold = evaluator.log_ratios()
    levels = np.arange(_N_GROUPS) / _N_GROUPS
    groups = [Ranking.of(f, sample.weights, levels).groups for f in by_fold]
    used = np.unique(evaluator.out_of_fold(groups))[:, None]
    members = evaluator.out_of_fold(groups) == used
    log_ratio = evaluator.out_of_fold(by_fold)
    shares = scores.shares * evaluator.population.tilt(evaluator.nuisances)
    means = shares * evaluator.nuisances.total_mean * expit([-log_ratio, log_ratio])
    totals = np.array([scores.totals(rows * 1.0) for rows in members]).T
    predicted, observed = (np.log(each[1] / each[0]) for each in (means @ members.T, totals))
    gradients = [[-1], [1]] / totals
    terms = [(gradients.T @ scores.arms) * (each == used) for each in groups]
    se = evaluator.means(terms, gradients[:, :, None] * members).errors
    margin = np.minimum(scores.reference.critical(alpha) * se, 50)
    if chdtrc(len(se), (((observed - predicted) / np.maximum(se, 1e-12)) ** 2).sum()) < 0.01:
        findings.append(
            "The predicted ratios miss the observed ones by more than chance allows. If they are "
            f"too extreme, try fewer terms; if the pattern bends, try bs() terms or {FREE_LINK}."
        )
    columns = {"predicted": predicted, "observed": observed}
    columns |= {"ci_lower": observed - margin, "ci_upper": observed + margin}
    table = np.exp(pd.DataFrame(columns, index=pd.RangeIndex(1, len(se) + 1, name="group")))
    return table.assign(n=[rows.sum() for rows in members])
