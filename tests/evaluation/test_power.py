"""``power``, ``sample_size`` and the detectable multipliers."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import rcstat
from benchmarks import power as study
from benchmarks.worlds.beyond import World
from rcstat import RCStatWarning
from tests.helpers import fit, refused, said, trial

NULL = World("counts", slopes=(0.0, 0.0, 0.0, 0.0))


def fitted(world, n=2000, seed=0, **arguments):
    return fit(world.study(n, seed), **world.arguments() | arguments)


@pytest.fixture(scope="module")
def results():
    return fitted(NULL)


@pytest.mark.parametrize(
    "cell",
    [
        ("events", "trial", 4000, 1.0, 1.0, 0.5),
        ("counts", "clusters", 2000, 1.1, 0.88, 1.0),
        ("censored", "trial", 2000, 1.15, 0.88, 1.0),
    ],
)
def test_planned_power_is_that_of_simulated_studies(cell):
    tests = ["heterogeneity", "modifier", "overall"]
    planned = pd.DataFrame([study.planned(*cell, seed)[0] for seed in range(15)])[tests].mean()
    seen = pd.DataFrame([study.simulated(*cell, seed)[0] for seed in range(200)])[tests].mean()
    assert (abs(planned - seen) < 0.1).all()
    assert (seen > 0.2).all()


def test_a_table_of_risks_has_the_textbook_power():
    rng = np.random.default_rng(0)
    n = 200_000
    data = pd.DataFrame({"g": rng.random(n) < 0.25, "T": rng.random(n) < 1 / 3}) * 1
    results = fit(data.assign(y=1 * (rng.random(n) < 0.2)), "y ~ g", propensity=1 / 3)
    treated = 0.2 * 0.8 * np.array([1, 0.5]) / (0.75 + 0.25 * 0.5)
    variance = ((1 - treated) / treated * 3 + 0.8 / 0.2 * 1.5) @ [1 / 0.75, 1 / 0.25]
    z = np.log(2) / np.sqrt(variance / 2500)
    assert results.power(2500, {"g": 0.5}, ratio=0.8) == pytest.approx(
        stats.norm.cdf(z - 1.96), abs=0.015
    )
    size = (1.96 + 1.2816) ** 2 * (0.84 / 0.16 * 3 + 0.8 / 0.2 * 1.5) / np.log(0.8) ** 2
    assert results.sample_size(power=0.9, test="overall", ratio=0.8) == pytest.approx(
        size, rel=0.02
    )


def test_the_fitted_slopes_play_no_part(results):
    strong = fitted(World("counts"), 8000)
    assert strong.test_heterogeneity().pvalue < 1e-20
    assert strong.power(8000, {"x1": 1}) == pytest.approx(0.05)
    assert strong.power(8000, test="overall", ratio=1, alpha=0.01) == pytest.approx(0.01)
    assert strong.power(8000, {"x1": 1.3}, test="x2") == pytest.approx(0.05)
    sizes = [each.sample_size({"x3": 1.1}, ratio=0.8) for each in (strong, fitted(NULL, 8000))]
    assert sizes[0] == pytest.approx(sizes[1], rel=0.1)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(1.01, 1.5), st.floats(0.3, 0.99), st.sampled_from(["heterogeneity", "x1"]))
def test_sample_size_is_the_first_to_reach_the_power(results, multiplier, wanted, test):
    n = results.sample_size({"x1": multiplier}, wanted, test=test)
    found = results.power([n - 1, n], {"x1": multiplier}, test=test)
    assert found[n - 1] < wanted <= found[n]


def test_steps_and_names():
    results = fit(trial(1500).assign(old=lambda d: d["k"] > 50), "y ~ k + g + C(old)")
    usual = results.power(900, {"k": 1.004})
    assert isinstance(usual, float)
    for per in (10, {"k": 10}, None):
        assert results.power(900, {"k": 1.004**10}, per) == pytest.approx(usual)
    by_sd = results.power(900, {"k": 1.004 ** trial(1500)["k"].std()}, "sd")
    assert by_sd == pytest.approx(usual)
    assert results.power(900, {"old": 1.3}, 10) == results.power(900, {"C(old)[T.True]": 1.3})
    one, both = (results.power(900, {"g[T.b]": 1.2}, test=test) for test in ("g[T.b]", "g"))
    assert results.power(900, {"g[T.b]": 1.2}) < min(one, both)
    assert results.shrink().power(900, {"k": 1.004}) == usual
    with refused(r"several columns.*'g\[T.b\]' or 'g\[T.c\]'"):
        results.power(900, {"g": 1.2})


def test_clusters_cost_power_only_where_they_matter():
    world = World("counts", "clusters", slopes=NULL.slopes)
    clustered, naive = fitted(world, 4000), fitted(world, 4000, groups=None)
    overall, within = (
        clustered.sample_size(**plan) / naive.sample_size(**plan)
        for plan in ({"test": "overall", "ratio": 0.9}, {"multipliers": {"x1": 1.1}})
    )
    assert overall > 1.6
    assert within == pytest.approx(1, abs=0.15)
    with refused("counts the rows"):
        clustered.power(40, {"x1": 1.1})
    with pytest.warns(RCStatWarning, match="about 20 clusters"):
        clustered.power(200, {"x1": 1.1})
    assert clustered.power(10**9, {"x1": 1.1}) == 1


def test_doubtful_plans_are_marked(results):
    events = fitted(World("events"))
    assert not said(events.power, 5000, {"x1": 1.2})
    assert "past its bound" in said(events.power, 5000, {"x1": 2}, ratio=5)
    assert "rests on few" in said(fitted(World("events"), 200).power, 5000, {"x1": 1.2})
    with pytest.warns(RCStatWarning, match="events .* in one arm"):
        events.sample_size({"x1": 3})
    assert 0 <= results.power(1000, {"x1": 1e12}) <= 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n": 0}, "whole number"),
        ({"n": []}, "empty"),
        ({"n": "many"}, "whole number"),
        ({"multipliers": None}, "Name the multipliers"),
        ({"multipliers": 1.2}, "by its column"),
        ({"multipliers": {"age": 1.2}}, "'age', which is not a column"),
        ({"multipliers": {"x1": -0.2}}, "not its logarithm"),
        ({"multipliers": {"x1": np.nan}}, "above zero"),
        ({"per": 0}, "other than 0"),
        ({"test": "adaptive"}, "'adaptive', which is not a column"),
        ({"test": "overall"}, "needs the ratio"),
        ({"ratio": 0}, "above zero"),
        ({"alpha": 5}, "between 0 and 1"),
    ],
)
def test_bad_input_is_refused(results, arguments, message):
    with refused(message):
        results.power(**{"n": 1000, "multipliers": {"x1": 1.2}} | arguments)


def test_what_cannot_be_planned_is_refused(results, tmp_path):
    with refused("between alpha and 1"):
        results.sample_size({"x1": 1.2}, 80)
    with refused("nothing to find"):
        results.sample_size({"x1": 1.2}, test="x2")
    results.save(tmp_path / "model.rcstat")
    with refused("sample_size needs the training rows"):
        rcstat.load(tmp_path / "model.rcstat").sample_size({"x1": 1.2})
    plain = fitted(NULL, formula="y ~ 1")
    plan = {"test": "overall", "ratio": 0.9}
    assert 1 < plain.sample_size(**plan) / results.sample_size(**plan) < 1.5
    with refused("no terms"):
        plain.power(1000, {"x1": 1.2})


def detectable(results, folder, term):
    text = results.report(folder / "report.md", []).read_text().split("power to find")[1]
    return [
        float(each) for each in re.search(rf"{term}.*?\| *([\d.]+) *\| *([\d.]+)", text).groups()
    ]


def test_a_report_with_no_modifier_says_what_could_have_been_found(tmp_path):
    results = fitted(World("events", slopes=NULL.slopes), 4000)
    below, above = detectable(results, tmp_path, "g, 1 vs 0")
    for multiplier in (below, above):
        assert results.power(4000, {"g": multiplier}, test="g") == pytest.approx(0.8, abs=0.02)
    # A multiplier under 1 takes events from the smaller level.
    assert below * above < 0.97
    results.save(tmp_path / "model.rcstat")
    found = detectable(rcstat.load(tmp_path / "model.rcstat"), tmp_path, "x1, per 1")
    np.testing.assert_allclose(found, np.exp(2.8 * results.slopes_bse["x1"] * np.r_[-1, 1]), 0.01)
    strong = fitted(World("counts"))
    assert "power to find" not in strong.report(tmp_path / "report.md", []).read_text()


def test_none_is_claimed_for_a_level_too_rare_to_show_any(tmp_path):
    data = World("events", slopes=NULL.slopes).study(3000, 0)
    results = fit(data.assign(rare=1 * (data.index < 8)), "y ~ x1 + rare", "arm")
    text = results.report(tmp_path / "report.md", []).read_text()
    assert "| rare, 1 vs 0 | none | none |" in text
    assert "no plausible one" in text
