"""What a fit of a Dask frame answers, beside the same rows in memory."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytest

import rcstat
from benchmarks.worlds.arms import ArmsWorld
from rcstat.distributed import routes
from rcstat.distributed.scoring import Scorer
from rcstat.evaluation.value import value_by_spend
from tests.distributed.frames import N, alike_rows, assert_close, cut_at, fit, twin
from tests.helpers import refused, trial

DATA = trial(N).assign(region=lambda data: np.where(data["k"] < 50, "north", "south"))
DATA.loc[N - 60 :, "region"] = "island"
DATA.loc[:99, "region"] = None
WORLD = ArmsWorld(3, confounded=True, design="weights")
ARMS = WORLD.sample(N, 0).reset_index(drop=True).assign(price=lambda data: 3 + data["z"])
COSTS = {WORLD.labels[1]: 1, WORLD.labels[2]: "price"}


class Fits(NamedTuple):
    """The fit of one partition, of several, of a frame in memory, and the first one's twin."""

    whole: Any
    split: Any
    here: Any
    twin: Any


@cache
def fits(design):
    data, model = (ARMS, WORLD.model) if design == "arms" else (DATA, {})
    if design == "clusters":
        model = {"groups": "k", "weights": "z"}
    whole = fit(cut_at(data), **model)
    return Fits(
        whole, fit(cut_at(data, 2, 2, 5000), **model), fit(data, **model), twin(whole, data)
    )


def agree(design, ask, within=0.4, rtol=0.04, **names):
    found = fits(design)
    whole = ask(found.whole)
    here = ask(found.here)
    assert_close(whole, ask(found.twin), **names, within=0.1, rtol=0.015)
    assert_close(ask(found.split), whole, **names, within=1e-4, rtol=1e-5)
    assert_close(whole, here, **names, within=within, rtol=rtol)
    return whole, here


@pytest.mark.parametrize(
    ("design", "rule"),
    [
        ("plain", {}),
        ("plain", {"budget": 0.3}),
        ("arms", {}),
        ("plain", {"total_cost": 9000, "costs": "z", "rank_by": "difference", "abstain": True}),
        ("clusters", {"count": 4000}),
        ("arms", {"total_cost": 6000, "costs": COSTS}),
        ("plain", {"costs": "z", "outcome_value": 3, "budget": 0.1}),
        ("arms", {"costs": COSTS, "outcome_value": 2}),
    ],
)
def test_value(design, rule):
    ours, _ = agree(design, lambda results: results.value(**rule), within=0.7, rtol=0.12)
    theirs = fits(design).twin.value(**rule)
    assert ours.index.equals(theirs.index)
    pd.testing.assert_frame_equal(ours.filter(["cost"]), theirs.filter(["cost"]), atol=3)


def test_the_values_under_several_limits_and_one_arms_own():
    found = fits("arms")
    ours = routes.value_by_spend(found.split._fit, None, COSTS, None, "difference", 0.05)
    theirs = value_by_spend(found.twin._fit, None, COSTS, None, "difference", 0.05)
    np.testing.assert_allclose(ours.gain.index, theirs.gain.index)
    assert_close(*(each.gain.reset_index() for each in (ours, theirs)), within=0.1)
    np.testing.assert_allclose(ours.mix, theirs.mix, atol=0.01)
    agree("arms", lambda results: results[WORLD.labels[2]].value(budget=0.2), within=0.7, rtol=0.12)


def test_rankings_that_disagree_are_warned_of():
    rng = np.random.default_rng(0)
    data = DATA.assign(
        y=rng.poisson(np.exp(1.5 * DATA["x1"].clip(-2, 2) + DATA["T"] * (0.8 - 0.2 * DATA["x1"])))
    )
    with pytest.warns(rcstat.DataWarning, match="use rank_by='difference'"):
        fit(cut_at(data, 6000)).value(budget=0.2)


def test_rows_that_are_alike_do_not_flatter_a_rule_or_belittle_it(monkeypatch):
    """With no effect, a gain's z has mean 0. Even shares of the folds, or whole ones, miss that."""

    def mean_z():
        tables = [
            fit(cut_at(alike_rows(6000, seed, effect=0)), "y ~ g + s", random_state=seed).value(
                budget=0.4
            )
            for seed in range(25)
        ]
        gains = pd.DataFrame([each.loc["gain_over_random"] for each in tables])
        return (gains["estimate"] / gains["se"]).mean()

    assert abs(mean_z()) < 0.4
    in_fold = Scorer.in_fold
    for copies, sign in ((1e6, 1), (1, -1)):
        monkeypatch.setattr(
            Scorer,
            "in_fold",
            lambda self, rows, m=copies: in_fold(self, rows._replace(copies=0 * rows.copies + m)),
        )
        assert sign * mean_z() > 0.6


def test_arc_and_the_other_populations():
    spread, here = agree("plain", lambda results: results.arc(), estimate="arc", within=0.5)
    assert spread["n"].iloc[0] == N
    assert np.allclose(spread["n"], here["n"], rtol=0.03)
    agree("plain", lambda results: results.test_ranking(), within=0.5)
    agree("clusters", lambda results: results.average_effect(target="treated"))
    agree("arms", lambda results: results.average_effect(target="overlap"))


@pytest.mark.parametrize("design", ["plain", "clusters"])
def test_subgroups_hold_every_level_and_every_row(design):
    def ask(results):
        table = results.subgroups(["region", "x1"], cuts={"x1": [0]})
        return table.assign(se=(table["ci_upper"] - table["ci_lower"]) / 4)

    spread, here = agree(design, ask, estimate="ratio", rtol=0.08)
    assert list(spread.loc["region"].index) == ["island", "north", "south", "(missing)"]
    pd.testing.assert_frame_equal(spread[["n", "events", "note"]], here[["n", "events", "note"]])
    assert np.allclose(spread["p_interaction"], here["p_interaction"], atol=0.08)


def test_a_rare_blank_among_numbers_as_text_is_refused_and_not_dropped():
    data = DATA.assign(text=DATA["z"].astype(str).mask(DATA.index == 5, " "))
    with refused("'text' holds numbers as text"):
        fit(cut_at(data, 6000)).subgroups("text")


def test_subgroups_by_quartile_by_risk_and_by_arm():
    table = fits("plain").split.subgroups(["z", "baseline_risk"])
    assert np.allclose(table["n"], N / 4, rtol=0.1)
    assert table.loc["baseline_risk", "mean_control"].is_monotonic_increasing
    spread = fits("arms").split.subgroups("x1", cuts=[0])
    here = fits("arms").here.subgroups("x1", cuts=[0])
    assert np.allclose(spread["ratio"], here["ratio"], rtol=0.02)


@pytest.mark.parametrize("design", ["clusters", "arms"])
def test_a_saved_model_is_whole(design, tmp_path):
    results = fits(design).split
    here = fits(design).here
    results.save(tmp_path / "model")
    opened = rcstat.load(tmp_path / "model")
    assert str(opened.summary()) == str(results.summary())
    assert opened.average_effect(target="treated").equals(results.average_effect(target="treated"))
    new = (ARMS if design == "arms" else DATA)[:200]
    ours, theirs = (
        (each[WORLD.labels[1]] if design == "arms" else each).get_prediction(new).se
        for each in (opened, here)
    )
    assert np.median(ours / theirs) == pytest.approx(1, abs=0.05)


def test_plots_that_rest_on_sums_are_drawn():
    results = fits("plain").whole
    for ax in (results.plot_link(), results.plot_arc(), results.plot_value(budgets=[0.2, 0.6])):
        assert ax.lines
    assert fits("arms").whole.plot_value(budgets=[0.2, 0.6]).lines


def test_whatever_needs_the_rows_in_memory_is_refused():
    results = fits("plain").whole
    for ask in (
        results.diagnostics,
        results.sensitivity,
        results.get_prediction,
        results.plot_overlap,
        results.cutoff,
        lambda: results.plot_value(costs=1, outcome_value=2),
        results.plot_calibration,
        fits("arms").whole.diagnostics,
        lambda: results.value(interval="subagging"),
        lambda: results.subgroups(DATA["z"]),
        lambda: results.recommend(total_cost=5, costs=DATA["z"]),
        lambda: results.value(cut_at(DATA)),
        lambda: rcstat.pool([results, fits("plain").split]),
    ):
        with refused("Dask frame"):
            ask()
