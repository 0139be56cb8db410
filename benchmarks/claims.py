"""Every interval, band and test of a fit, on events, counts, costs and censored times."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import rcstat
from benchmarks import manuscript
from benchmarks.common import Settings, show
from benchmarks.outcomes import HORIZON, KINDS, TERMS, World, hazard_rates, population, time_lost
from rcstat.evaluation.arc import halves
from rcstat.evaluation.baseline_risk import risk_curve
from rcstat.evaluation.evaluator import Evaluator
from rcstat.evaluation.over_time import ratio_by_horizon, survival_by_rank
from rcstat.results.base import fit_of
from rcstat.simulation.journal import Rows

BUDGET = 0.3
REPLICATIONS = {"two arms": 400, "three arms": 200, "lasso": 100, "pooled": 150, "subagging": 75}
REPLICATIONS |= {"shrunk": 200, "tables": 250, "tables, three arms": 125, "tables, pooled": 125}
_CI = ["ci_lower", "ci_upper"]
_BAND = ["band_lower", "band_upper"]
_NOISE = [f"w{k}" for k in range(20)]


class Claims:
    """What one data set says of each claim: whether it ``held``, and whether its ``control`` did.

    An interval's control is its middle third. A test's is the same test of a false hypothesis.
    """

    def __init__(self, world: World) -> None:
        self.world = world
        self.people, self.means = population(world)
        self.rows: Rows = []

    def interval(self, claim: str, ends: Any, truth: Any, jointly: bool = False) -> None:
        lower, upper = np.atleast_2d(np.asarray(ends, dtype=float)).T
        gaps = np.abs(np.asarray(truth) - (lower + upper) / 2) - 1e-12
        share = np.all if jointly else np.mean
        held, control = (float(share(gaps <= (upper - lower) / parts)) for parts in (2, 6))
        self.rows.append({"claim": claim, "held": held, "control": control})

    def test(self, claim: str, pvalues: Any, true: bool) -> None:
        kept = float(np.mean(np.asarray(pvalues) >= 0.05))
        self.rows.append({"claim": claim, "held" if true else "control": kept})


def _slopes(claims: Claims, results: Any) -> None:
    slopes = claims.world.slopes
    claims.interval("slopes", results.as_slopes().conf_int().loc[slopes.index], slopes)
    effects = results.effects(per="sd").loc[slopes.index]
    claims.interval("effects", effects[_CI], np.exp(effects["per"] * slopes))
    constant = claims.world.constant
    claims.test("heterogeneity", results.test_heterogeneity().pvalue, constant)
    claims.test("wald_test", results.wald_test("x1 = 0, x2 = 0").pvalue, constant)
    claims.test("term tests", results.wald_test_terms().table.loc["x1", "pvalue"], constant)


def _index(claims: Claims, results: Any) -> None:
    claims.test("misfit", results.test_misfit().pvalue, true=True)
    if claims.world.constant:
        return
    beta = claims.world.slopes / np.linalg.norm(claims.world.slopes)
    claims.interval("conf_int", results.conf_int(), beta)
    claims.interval("t_test", results.t_test("x1 + x2 = 0").conf_int(), beta["x1"] + beta["x2"])
    few = claims.people.head(300)
    index = results.get_prediction(few, "index").conf_int()
    claims.interval("predicted index", index, few[list(TERMS)] @ beta)


def _averages(claims: Claims, results: Any, arm: int = 1) -> None:
    means = claims.means[[0, arm]]
    for target, tilt in manuscript.tilts(claims, arm).items():
        found = results.average_effect(target=target)[_CI]
        claims.interval(f"overall ratio, {target}", found, means[1] @ tilt / (means[0] @ tilt))
    rows = results.summary(scale="ratio", digits=6).sections["ratios"].data
    printed = [row[2].strip("[]").split(",") for row in rows if row[0].startswith("  arm = ")]
    truth = [*means.mean(axis=1), *(HORIZON - means.mean(axis=1))]
    claims.interval("arms' means", printed, truth[: len(printed)])


def _predictions(claims: Claims, results: Any, arm: int = 1) -> None:
    control, treated = claims.means[[0, arm], :300]
    truths = {"ratio": treated / control, "difference": treated - control}
    for which, truth in (truths | {"control": control, "treated": treated}).items():
        found = results.get_prediction(claims.people.head(300), which).conf_int()
        claims.interval(f"predicted {which}", found, truth)


def _link(claims: Claims, results: Any) -> None:
    effect_model = fit_of(results).effect_model
    control, treated = claims.world.means(pd.DataFrame(effect_model.typical_rows(), columns=TERMS))
    claims.interval("link", pd.DataFrame(effect_model.along_index(0.05)[1])[_CI], treated / control)


def _subgroups(claims: Claims, results: Any, arm: int = 1) -> None:
    table = results.subgroups(["x1", "g", "baseline_risk"], cuts={"x1": [-0.5, 0.5]})
    means = pd.DataFrame(claims.means[[0, arm]].T)
    levels = (np.searchsorted([-0.5, 0.5], claims.people["x1"]), claims.people["g"])
    control, treated = pd.concat(means.groupby(each).mean() for each in levels).T.to_numpy()
    claims.interval("subgroups' ratios", table[_CI][:5], treated / control)
    differences = table[["difference_ci_lower", "difference_ci_upper"]]
    claims.interval("subgroups' differences", differences[:5], treated - control)
    constant = claims.world.constant
    claims.test("interaction", table["p_interaction"].iloc[0], constant)
    claims.test("interaction, Holm", table["p_holm"].min(), constant)
    if constant:
        claims.test("interaction, baseline risk", table["p_interaction"].iloc[-1], true=True)


def true_values(world: World, results: Any, budget: float | None) -> pd.Series:
    """Return what a fit's rule is really worth, under the names of the rows of ``value``."""
    people, means = population(world)
    arms = results.recommend(people, budget).to_numpy(dtype=int)
    none, *each = means.mean(axis=1)
    names = ["treat_all"] if len(each) == 1 else [f"treat_all_{k}" for k in (1, 2)]
    others = pd.Series([none, *each], ["treat_none", *names])
    others["same_mix"] = means.mean(axis=1)[arms].mean()
    others["random"] = none + (budget or 0) * (np.mean(each) - none)
    rule = means[arms, np.arange(len(arms))].mean()
    return pd.concat([pd.Series({"rule": rule}), others, (rule - others).add_prefix("gain_over_")])


def true_arc(world: World, results: Any, levels: Any) -> np.ndarray:
    """Return a fitted ranking's real ARC against the first arm."""
    people, means = population(world)
    predicted = results.predict(people).to_numpy()
    tops = predicted >= np.quantile(predicted, levels, method="lower")[:, None]
    control, treated = means[:2] @ tops.T
    return (treated - control) / (treated + control)


def _value(claims: Claims, results: Any, new: pd.DataFrame | None = None) -> None:
    where = "" if new is None else ", new data"
    for budget in (None, BUDGET) if new is None else (BUDGET,):
        table = results.value(new, budget)
        truth = true_values(claims.world, results, budget)[table.index]
        gains = table.index.str.startswith("gain")
        claims.interval(f"value{where}", table[_CI][~gains], truth[~gains])
        claims.interval(f"gains{where}", table[_CI][gains], truth[gains])


def _ranking(claims: Claims, results: Any, new: pd.DataFrame | None = None) -> None:
    where = "" if new is None else ", new data"
    for estimator in ("dr", "ipw") if new is None else ("dr",):
        table = results.arc(new, estimator=estimator)
        truth = true_arc(claims.world, results, table.index)
        name = f"arc{where}" + ", ipw" * (estimator == "ipw")
        claims.interval(name, table[_CI], truth)
        claims.interval(f"{name}, band", table[_BAND], truth, jointly=True)
    claims.test(f"ranking{where}", results.test_ranking(new)["pvalue"], claims.world.constant)


def _held_out_log_ratios(results: Any) -> tuple[Evaluator, list[np.ndarray]]:
    evaluator = Evaluator.on(fit_of(results))
    return evaluator, evaluator.log_ratios()


def _calibration(claims: Claims, results: Any, data: pd.DataFrame) -> None:
    evaluator, predicted = _held_out_log_ratios(results)
    fifths = evaluator.out_of_fold([pd.qcut(each, 5, labels=False) for each in predicted])
    control, treated = pd.DataFrame(claims.world.means(data).T).groupby(fifths).sum().T.to_numpy()
    claims.interval("calibration", results.diagnostics().calibration[_CI], treated / control)


def _over_time(claims: Claims, results: Any, data: pd.DataFrame) -> None:
    table = ratio_by_horizon(fit_of(results), [1.0, 3.0], 0.05)
    lost = [time_lost(hazard_rates(claims.means), time).mean(axis=1) for time in table.index]
    claims.interval("horizons", table[_CI], [treated / control for control, treated in lost])
    evaluator, predicted = _held_out_log_ratios(results)
    groups = evaluator.out_of_fold([halves(each, np.ones(len(data))) for each in predicted])
    rates = hazard_rates(claims.world.means(data))
    curves = survival_by_rank(fit_of(results)).iloc[::5]
    truth = [
        np.exp(-np.outer(curves.index, arm[rows])).mean(axis=1) for rows in groups for arm in rates
    ]
    errors = curves.to_numpy() - np.transpose(truth)
    claims.rows.append({"claim": "survival", "errors": errors.ravel().tolist()})


def _model(world: World, data: pd.DataFrame, *others: str) -> rcstat.RCModel:
    return rcstat.RCModel.from_formula(data=data, **world.arguments(" + ".join(TERMS + others)))


def two_arms(claims: Claims, data: pd.DataFrame, new: pd.DataFrame) -> None:
    results = _model(claims.world, data).fit(progress=False)
    for check in (_slopes, _index, _averages, _predictions, _link, _subgroups, _value, _ranking):
        check(claims, results)
    _value(claims, results, new)
    _ranking(claims, results, new)
    _calibration(claims, results, data)
    if claims.world.kind == "censored":
        _over_time(claims, results, data)


def three_arms(claims: Claims, data: pd.DataFrame, _: pd.DataFrame) -> None:
    results = _model(claims.world, data).fit(progress=False)
    for check in (_slopes, _averages, _predictions, _subgroups, _ranking):
        check(claims, results[1])
    _value(claims, results)
    means = claims.means.mean(axis=1)
    table = results.compare_arms()
    truth = [means[arm] / means[versus] for arm, versus in table.index]
    claims.interval("compare_arms", table[_CI], truth)
    claims.interval("compare_arms, band", table[_BAND], truth, jointly=True)
    claims.test("joint heterogeneity", results.test_heterogeneity().pvalue, claims.world.constant)
    claims.test("same modifiers", results.test_same_modifiers().pvalue, true=True)


def lasso(claims: Claims, data: pd.DataFrame, _: pd.DataFrame) -> None:
    def with_noise(rows: pd.DataFrame) -> None:
        rng = np.random.default_rng([len(rows), int(1e9 * abs(rows["x1"].iloc[0]))])
        if _NOISE[0] not in rows:
            rows[_NOISE] = rng.normal(size=(len(rows), len(_NOISE)))

    with_noise(data)
    with_noise(claims.people)
    results = _model(claims.world, data, *_NOISE).fit_regularized(progress=False)
    for check in (_slopes, _averages, _subgroups, _value):
        check(claims, results)
    claims.test("ranking", results.test_ranking()["pvalue"], claims.world.constant)
    claims.test("q-values", results.qvalues.min(), claims.world.constant)


def _hot_deck(data: pd.DataFrame, missing: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """Impute x1 by the approximate Bayesian bootstrap, within cells of the arm, x3 and outcome."""
    size = data["time"].clip(upper=HORIZON) if "time" in data else data["y"]
    some = data["y"] > 0
    large = size > size.groupby([data["arm"], some]).transform("median")
    x1 = data["x1"].to_numpy(copy=True)
    for rows in data.groupby([data["arm"], data["x3"] > 0, some, large]).indices.values():
        donors = x1[rows[~missing[rows]]]
        x1[rows[missing[rows]]] = rng.choice(rng.choice(donors, len(donors)), missing[rows].sum())
    return data.assign(x1=x1)


def _pooled_fit(claims: Claims, data: pd.DataFrame) -> Any:
    rng = np.random.default_rng(int(1e9 * abs(data["x1"].iloc[0])))
    missing = rng.random(len(data)) < 0.2
    models = [_model(claims.world, _hot_deck(data, missing, rng)) for _ in range(5)]
    return rcstat.pool([model.fit(progress=False) for model in models])


def pooled(claims: Claims, data: pd.DataFrame, new: pd.DataFrame) -> None:
    results = _pooled_fit(claims, data)
    for check in (_slopes, _index, _averages, _predictions, _subgroups):
        check(claims, results)
    _value(claims, results, new)


def _along_risk(claims: Claims, results: Any, data: pd.DataFrame) -> None:
    """The truth at each risk is a straight line through the true means of the nearest rows."""
    curve = risk_curve(fit_of(results), 0.05).iloc[::6]
    score = fit_of(results).held_out_risk.risk
    means = claims.world.means(data).T
    truth = []
    for risk in curve.index:
        near = np.argsort(np.abs(score - risk))[: len(data) // 4]
        truth.append(np.polyfit(score[near] - risk, means[near], 1)[1])
    control, treated = np.transpose(truth)
    claims.interval("ratio along risk", curve[_CI], treated / control)
    differences = curve[["difference_ci_lower", "difference_ci_upper"]]
    claims.interval("difference along risk", differences, treated - control)


def shrunk(claims: Claims, data: pd.DataFrame, _: pd.DataFrame) -> None:
    results = _model(claims.world, data).fit(progress=False).shrink()
    for check in (_predictions, _value):
        check(claims, results)
    _along_risk(claims, results, data)
    for method in ("adaptive", "baseline_risk"):
        claims.test(method, results.test_heterogeneity(method).pvalue, claims.world.constant)
    effects = results.effects(per="sd").loc[list(TERMS)]
    claims.interval("effects", effects[_CI], np.exp(effects["per"] * claims.world.slopes))
    # Of a fit that leaves out one of the modifiers, and groups by both.
    partly = rcstat.RCModel.from_formula(
        data=data, confounders="x2", **claims.world.arguments("x1 + x3")
    )
    table = partly.fit(progress=False).shrink().subgroups(["x1", "x2"], cuts={"x1": [0], "x2": [0]})
    means = pd.DataFrame(claims.means.T)
    by_level = (means.groupby(claims.people[name] > 0).mean() for name in ("x1", "x2"))
    control, treated = pd.concat(by_level).T.to_numpy()
    claims.interval("subgroups", table[["shrunk_ci_lower", "shrunk_ci_upper"]], treated / control)


def subagging(claims: Claims, data: pd.DataFrame, _: pd.DataFrame) -> None:
    results = _model(claims.world, data).fit(progress=False)
    table = results.value(interval="subagging")
    truth = true_values(claims.world, results, None)
    claims.interval("value", table.loc["rule", _CI], truth["rule"])
    claims.interval("best value", table.loc["rule", _CI], claims.means.max(axis=0).mean())


def tables(claims: Claims, data: pd.DataFrame, _: pd.DataFrame) -> None:
    results = _model(claims.world, data).fit(progress=False)
    manuscript.curves(claims, results)
    if claims.world.n_arms == 2:
        manuscript.predicted_benefit(claims, results, data)
    for check in (manuscript.differences, manuscript.subgroups):
        check(claims, results if claims.world.n_arms == 2 else results[1])


def pooled_tables(claims: Claims, data: pd.DataFrame, _: pd.DataFrame) -> None:
    results = _pooled_fit(claims, data)
    for check in (manuscript.curves, manuscript.differences, manuscript.subgroups):
        check(claims, results)


FITS = {"two arms": two_arms, "three arms": three_arms, "lasso": lasso, "pooled": pooled}
FITS |= {"subagging": subagging, "shrunk": shrunk}
FITS |= {"tables": tables, "tables, three arms": tables, "tables, pooled": pooled_tables}


def replicate(fit: str, kind: str, constant: bool, replication: int) -> Rows:
    """Judge every claim of one kind of fit, on one data set."""
    claims = Claims(World(kind, constant, 3 if fit.endswith("three arms") else 2))
    FITS[fit](claims, *(claims.world.sample(2 * replication + k) for k in (0, 1)))
    return [{"fit": fit, "kind": kind} | row for row in claims.rows]


def main(settings: Settings) -> None:
    for fit, count in REPLICATIONS.items():
        cells = list(product([fit], KINDS, (False, True)))
        rows = settings.replicate("claims", replicate, cells, count)
        table = rows.pivot_table("held", "claim", "kind", sort=False)
        table["control"] = rows.groupby("claim")["control"].mean()
        show(f"How often each claim held: {fit}", table)
        if "errors" in rows:
            errors = pd.DataFrame(rows["errors"].dropna().tolist())
            summary = errors.agg(["mean", "sem", "std"]).abs().max(axis=1)
            show("Survival curves: the largest error", summary.to_frame().T, 4)
