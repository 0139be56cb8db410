"""The claims of a report's tables and figures: differences, targets, subgroups and curves."""

from typing import Any

import numpy as np
import pandas as pd

from benchmarks.outcomes import hazard_rates
from rcstat.evaluation.grouping import by_benefit
from rcstat.results.base import fit_of

_CI = ["ci_lower", "ci_upper"]
_DIFFERENCE_CI = ["difference_ci_lower", "difference_ci_upper"]
_TIMES = np.array([0.25, 1.0, 2.5, 5.0])


def tilts(claims: Any, arm: int = 1) -> dict[str, np.ndarray]:
    """Return everyone's weight in each target."""
    control, treated = claims.world.propensities(claims.people)[[0, arm]]
    overlap = control * treated / (control + treated)
    return {"all": np.ones(len(control)), "treated": treated, "overlap": overlap}


def differences(claims: Any, results: Any, arm: int = 1) -> None:
    """Judge the overall difference, in each target."""
    for target, tilt in tilts(claims, arm).items():
        found = results.average_effect(target=target, scale="difference")
        truth = np.average(claims.means[arm] - claims.means[0], weights=tilt)
        claims.interval(f"difference, {target}", found[_CI], truth)


def _judge_levels(claims: Any, name: str, table: pd.DataFrame, means: np.ndarray) -> None:
    control, treated = means
    claims.interval(f"{name}: ratios", table[_CI], treated / control)
    claims.interval(f"{name}: differences", table[_DIFFERENCE_CI], treated - control)


def subgroups(claims: Any, results: Any, arm: int = 1) -> None:
    """Judge those of the other targets, and the test on the difference. g has no bearing."""
    levels = np.array([claims.people["x1"] <= 0, claims.people["x1"] > 0])
    for target, tilt in tilts(claims, arm).items():
        table = results.subgroups(["x1", "g"], cuts={"x1": [0]}, target=target)
        pvalues = table["p_interaction_difference"]
        if target == "all":
            claims.test("interaction of differences", pvalues.iloc[-1], true=True)
            if not claims.world.constant:
                claims.test("interaction of differences", pvalues.iloc[0], true=False)
            continue
        means = claims.means[[0, arm]] @ (levels * tilt).T / (levels @ tilt)
        _judge_levels(claims, f"subgroups, {target}", table[:2], means)


def predicted_benefit(claims: Any, results: Any, data: pd.DataFrame) -> None:
    """The truth is that of the rows which each quartile holds."""
    table = results.subgroups("predicted_benefit")
    codes = by_benefit(fit_of(results)).codes
    means = pd.DataFrame(claims.world.means(data).T).groupby(codes).mean().T.to_numpy()
    _judge_levels(claims, "predicted benefit", table, means)
    claims.test(
        "predicted benefit: interaction", table["p_interaction"].iloc[0], claims.world.constant
    )


def curves(claims: Any, results: Any) -> None:
    """Judge each arm's risk, early and late, in all rows and by a covariate."""
    if claims.world.kind != "censored":
        return
    risks = -np.expm1(-hazard_rates(claims.means)[:, None] * _TIMES[:, None])
    claims.interval("curves", results.survival(_TIMES)[_CI], risks.mean(axis=-1).ravel())
    by_level = [risks[..., claims.people["g"] == level].mean(axis=-1) for level in (0, 1)]
    claims.interval("curves by a level", results.survival(_TIMES, "g")[_CI], np.ravel(by_level))
