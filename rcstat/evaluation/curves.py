"""Each arm's cumulative incidence over time, by AIPW and augmented IPCW, with pointwise bands."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from rcstat.design.follow_up import check_follow_up
from rcstat.design.horizon import CENSORED, EVENT, Horizon
from rcstat.design.sample import Sample
from rcstat.evaluation.evaluator import Evaluator
from rcstat.evaluation.grouping import PREDICTED_BENEFIT, by_imputation
from rcstat.exceptions import InputError, holding, listed, warn
from rcstat.fitted.fit import BaseFit
from rcstat.inference.aipw import ArmSums, ScoreTotals
from rcstat.inference.reference import Reference, require_alpha
from rcstat.inference.rubin import Combined
from rcstat.language import passed
from rcstat.nuisance.arms import cross_fit
from rcstat.nuisance.censoring import augmented, fit_hazards
from rcstat.nuisance.spec import Nuisance
from rcstat.numerics.arrays import Floats, Ints
from rcstat.numerics.threads import one_thread

ENOUGH_EVENTS = 10
_N_MODELS = 8
_MOST_STEPS = 100


def timed_sample(fit: BaseFit, need: str) -> Sample:
    """Return the training rows of a censored outcome."""
    if fit.study.outcome.horizon is None:
        raise InputError(f"{need} is for a censored outcome, as in Surv(time, status) ~ age.")
    return fit.setup.rows(need).sample


def at_other_times(fit: BaseFit) -> tuple[Nuisance, int]:
    """Return the fit's learners without any ready means, which are its horizon's, and its seed."""
    options = fit.contrasts[0].options
    return replace(options.nuisance, mu1=None, mu0=None), options.seed


def along(fit: BaseFit, grid: Floats, end: float) -> Iterator[Evaluator]:
    """Yield the target's rows with their risk as the outcome, at each time of a grid up to ``end``.

    The outcome is modelled at a few fixed times. Any other takes the next one's model, which the
    scores rescale. So no result depends on which times were asked for.
    """
    sample = timed_sample(fit, "survival")
    own, times, ends = sample.timed()
    spec, seed = at_other_times(fit)
    hazards = fit_hazards(sample.at(Horizon(end, own.estimand), times, ends), spec, seed)
    base, rows = Evaluator.unranked(fit, "survival"), fit.target_rows

    def at(time: float) -> Sample:
        return augmented(sample.at(Horizon(time, "risk"), times, ends), hazards)

    @cache
    def nuisances(time: float) -> Any:
        if Horizon(time, "risk") == own:
            return base.nuisances
        with holding():  # The fit has warned of the same learners on the same rows.
            found = cross_fit(at(time), spec, seed).take(rows)
        return replace(base.nuisances, means=found.means, variances=None, change=found.change)

    modelled = _modelled_times(sample, end)
    for time in grid:
        then = at(time) if fit.target == "all" else at(time).pair()
        later = float(modelled[np.searchsorted(modelled, time)])
        yield Evaluator(then, nuisances(later), target=fit.target)


def _modelled_times(sample: Sample, end: float) -> Floats:
    _, times, ends = sample.timed()
    events = (ends == EVENT) & (times <= end)
    first = max(np.sort(times[events & arm])[:ENOUGH_EVENTS][-1] for arm in sample.in_arm)
    points = np.quantile(times[events], np.arange(1, _N_MODELS) / _N_MODELS, method="lower")
    return np.unique(np.r_[points[points >= first], end])


def steps(fit: BaseFit) -> Floats:
    """Return zero, the times of events and the horizon. Many events are thinned to quantiles."""
    horizon, times, ends = timed_sample(fit, "survival").timed()
    events = times[(ends == EVENT) & (times <= horizon.time)]
    if len(np.unique(events)) > _MOST_STEPS:
        events = np.quantile(events, np.linspace(0, 1, _MOST_STEPS), method="lower")
    return np.unique(np.r_[0, events, horizon.time])


def survival(fit: BaseFit, times: Any, by: Any, alpha: float) -> pd.DataFrame:
    """Return the curves, pooled over any imputations."""
    members = fit.members
    require_alpha(alpha)
    sample = timed_sample(members[0], "survival")
    if fit.target != "all" and len(fit.contrasts) > 1:
        raise InputError("Each arm has its own such target, so ask this of one arm's results.")
    grid = steps(members[0]) if times is None else _checked(times)
    name, levels, codes = _groups(fit, by, len(sample))
    fit.warn_of_overlap("The survival")
    with one_thread():
        found = np.array(
            [_risks(m, grid, own, len(levels)) for m, own in zip(members, codes, strict=True)]
        )
    risks, errors, events, at_risk, stranded = found.transpose(1, 0, 2, 3, 4)
    pooled = Combined.of(risks, errors)
    critical = pooled.reference(Reference.of(sample)).critical(alpha)
    risk = np.apply_along_axis(_rising, -1, pooled.estimate)
    counts = at_risk.mean(axis=0).round().astype(int)
    units = np.maximum(counts + events.mean(axis=0), 1)
    lower, upper = _band(risk, critical * pooled.se, (alpha / 2) ** (1 / units))
    upper[(risk == 0) & (grid == 0)] = 0
    arms = pd.Index(fit.study.arms.compared, dtype=object)
    index = pd.MultiIndex.from_product([pd.Index(levels, dtype=object), arms, grid])
    columns = {"risk": risk, "ci_lower": lower, "ci_upper": upper, "at_risk": counts}
    columns["se"] = pooled.se
    table = pd.DataFrame({k: each.ravel() for k, each in columns.items()}, index)
    table = table.rename_axis([name, "arm", "time"])
    if stranded.any():
        where = table.index[stranded.any(axis=0).ravel()].droplevel("time").unique()
        warn(
            f"In {listed(list(where if name else where.droplevel(0)))} no one was followed to the "
            "last times, where at_risk is 0, so the risks there are not to be trusted."
        )
    return table if name else table.droplevel(0)


def _checked(times: Any) -> Floats:
    try:
        grid = np.unique(np.asarray(times, dtype=float))
    except (TypeError, ValueError):
        grid = np.empty(0)
    if (
        not len(grid)
        or np.asarray(times).dtype.kind not in "iuf"
        or not 0 <= grid[0] <= grid[-1] < np.inf
    ):
        raise InputError(f"{passed('times', times)} cannot be used. Pass numbers, from zero up.")
    return grid


def _groups(fit: BaseFit, by: Any, n: int) -> tuple[str | None, list[Any], list[Ints]]:
    """Return the variable's name, its levels, and the rows' codes in each imputation."""
    if by is None:
        return None, [""], [np.zeros(n, dtype=int)] * len(fit.members)
    own, *others = by_imputation(fit.contrasts[0], by, None)
    if others or own[0].by_fold is not None:
        raise InputError(
            f"by takes one column or Series here, and not {PREDICTED_BENEFIT!r}, which "
            "plot_survival shows by default."
        )
    return own[0].name, own[0].levels, [each.codes for each in own]


def _risks(fit: BaseFit, grid: Floats, codes: Ints, n_levels: int) -> Floats:
    """Return all that ``_at_one_time`` does, as (5, levels, arms, times)."""
    sample = timed_sample(fit, "survival")
    horizon, times, ends = sample.timed()
    groups = [np.flatnonzero(codes[fit.target_rows] == code) for code in range(n_levels)]
    if not all(sample.received[:, fit.target_rows[rows]].any(axis=1).all() for rows in groups):
        raise InputError("A level of by has no rows in one arm. Merge it with another.")
    evaluators = [along(fit, grid[grid <= horizon.time], horizon.time)]
    if (end := float(grid[-1])) > horizon.time:
        for concern in check_follow_up(fit.study, sample.at(Horizon(end, "risk"), times, ends)):
            warn(concern)
        evaluators.append(along(fit, grid[grid > horizon.time], end))
    found = [[_at_one_time(e.within(rows)) for rows in groups] for e in chain(*evaluators)]
    return np.transpose(found, (2, 1, 3, 0))


def _at_one_time(evaluator: Evaluator) -> Floats:
    """Return each arm's risk, error, events and rows at risk, and whether all were lost (5, k)."""
    sample = evaluator.sample
    horizon, times, ends = sample.timed()
    rows = (sample, evaluator.nuisances, evaluator.population)
    totals = ScoreTotals.of(*rows)
    means = ArmSums.of(*rows, totals).means(totals, evaluator.scores.reference)
    events, at_risk, censored = (
        (sample.received & each).sum(axis=1)
        for each in (sample.events, times >= horizon.time, horizon.ends(times, ends) == CENSORED)
    )
    estimates = (events > 0) * np.array([means.estimates.clip(0, 1), means.errors])
    return np.array([*estimates, events, at_risk, (at_risk == 0) & (censored > 0)])


def _rising(risks: Floats) -> Floats:
    """Make a curve monotone. Its zeros stay, and so does its last value, which tables may show."""
    from scipy.optimize import isotonic_regression

    curve = risks.copy()
    inner = np.flatnonzero(risks[:-1] > 0)
    curve[inner] = np.minimum(isotonic_regression(risks[inner]).x, risks[-1])
    return curve


def _band(risk: Floats, margin: Floats, none_seen: Floats) -> tuple[Floats, Floats]:
    """Return the ends on the complementary log-log scale. At 0 and 1 they are the binomial's."""
    inside = risk.clip(1e-12, 1 - 1e-12)
    hazard = -np.log1p(-inside)
    factor = np.exp(np.minimum(margin / ((1 - inside) * hazard), 50))
    lower, upper = -np.expm1(-hazard / factor), -np.expm1(-hazard * factor)
    is_end = [risk <= 0, risk >= 1 - 1e-9]
    return np.select(is_end, [0, none_seen], lower), np.select(is_end, [1 - none_seen, 1], upper)
