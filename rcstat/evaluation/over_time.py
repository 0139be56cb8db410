"""A censored outcome at other times than its horizon."""

from typing import Any

import numpy as np
import pandas as pd

from rcstat.design.follow_up import check_follow_up
from rcstat.design.horizon import EVENT, Horizon
from rcstat.evaluation.arc import halves
from rcstat.evaluation.curves import ENOUGH_EVENTS, along, at_other_times, timed_sample
from rcstat.evaluation.evaluator import Evaluator
from rcstat.exceptions import InputError, warn
from rcstat.fitted.fit import BaseFit, Fit
from rcstat.inference.average import Average
from rcstat.nuisance.arms import cross_fit
from rcstat.nuisance.censoring import with_pseudo_outcome
from rcstat.numerics.arrays import Floats

RANKING = "<ranking>"
_N_HORIZONS = 10
_N_TIMES = 25


def ratio_by_horizon(fit: Fit, horizons: Any, alpha: float) -> pd.DataFrame:
    """Estimate the overall ratio afresh at each horizon. The default ones end at the fit's own."""
    sample = timed_sample(fit, "plot_horizon")
    own, times, ends = sample.timed()
    fit.warn_of_overlap()
    if horizons is None:
        arms = (np.sort(times[(ends == EVENT) & arm]) for arm in sample.received)
        first = max(events[:ENOUGH_EVENTS][-1] for events in arms)
        horizons = np.linspace(min(first, own.time), own.time, _N_HORIZONS + 1)[1:]
    wanted = {Horizon.checked(time, own.estimand) for time in np.ravel(horizons).tolist()}
    if not wanted:
        raise InputError("horizons is empty. Pass some times, or leave it out.")
    spec, seed = at_other_times(fit)
    rows = {}
    for horizon in sorted(wanted, key=lambda each: each.time):
        average = fit.average()
        if horizon != own:
            other = sample.at(horizon, times, ends)
            for concern in check_follow_up(fit.study, other):
                warn(concern)
            other, _ = with_pseudo_outcome(other, spec, seed)
            average = Average.of(other, cross_fit(other, spec, seed))
        rows[horizon.time] = average.table(fit.reference, alpha)
    return pd.DataFrame(rows).T.rename_axis("horizon")


def is_ranked(fit: BaseFit) -> bool:
    """Say whether held-out fits can rank a fit's own rows, in one order."""
    return fit.study.has_terms and len(fit.members) == len(fit.contrasts) == 1


def survival_by_rank(fit: Fit) -> pd.DataFrame:
    """Return each arm's survival curve, among those ranked in the upper and the lower half.

    Each row is ranked by a fit that never saw it. The curves are AIPW estimates, made monotone.
    """
    from scipy.optimize import isotonic_regression

    sample = timed_sample(fit, "plot_survival")
    own, _, _ = sample.timed()
    evaluator = Evaluator.on(fit)
    fit.warn_of_overlap("The survival")
    sign = fit.study.benefit_sign
    ranked = [halves(sign * each, sample.weights) for each in evaluator.log_ratios()]
    high, low = evaluator.out_of_fold(ranked)
    if not high.any():  # Everyone ties.
        high, low = low, high
    groups = {"high": np.flatnonzero(high), "low": np.flatnonzero(low)}
    groups = {k: rows for k, rows in groups.items() if sample.received[:, rows].any(axis=1).all()}
    grid = np.linspace(0, own.time, _N_TIMES + 1)
    by_time = (
        [each.within(rows) for rows in groups.values()] for each in along(fit, grid, own.time)
    )
    risks = np.array([np.concatenate(list(map(_risks, each))) for each in by_time])
    for curve in risks.T:
        curve[curve != 0] = isotonic_regression(curve[curve != 0]).x
    survival = 1 - risks.clip(0, 1)
    if risks[0].any():  # Events at time zero are a drop from 1.
        grid, survival = np.r_[0, grid], np.vstack([np.ones(survival.shape[1]), survival])
    columns = pd.MultiIndex.from_product([groups, ["control", "treated"]], names=["rank", "arm"])
    return pd.DataFrame(survival, pd.Index(grid, name="time"), columns)


def _risks(group: Evaluator) -> Floats:
    has_events = (group.sample.received & group.sample.events).any(axis=1)
    return has_events * group.scores.mean(group.scores.arms)
