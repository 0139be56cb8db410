"""Bounds under a hidden confounder, against a linear program, closed forms and a known truth."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit

import rcstat
from benchmarks.worlds.arms import ArmsWorld
from benchmarks.worlds.hidden import HiddenWorld
from rcstat import Nuisance
from rcstat.inference.bounds import e_value
from rcstat.simulation import scenario
from tests.helpers import fit, fit_arms, refused, trial

ENDS = ["ci_lower", "ci_upper"]


def by_program(data, arm, strength, side, target):
    """The most extreme total over all weights that such a confounder allows, in each cell."""
    import cvxpy

    cells = data.groupby(["cell", "y", "T"])["w"].sum().unstack(fill_value=0) / data["w"].sum()
    own = cells[arm].to_numpy()
    other = cells[1 - arm].to_numpy()
    cell, y = (cells.index.get_level_values(name).to_numpy() for name in ("cell", "y"))
    inside = (cell == np.unique(cell)[:, None]).astype(float)
    odds = (inside @ other / (inside @ own)) @ inside
    tilt = cvxpy.Variable(len(y), bounds=[1 / strength, strength])
    seen, hidden = {
        "all": (1, 1),
        "treated": (arm, 1 - arm),
        "overlap": (odds / (1 + odds) ** 2,) * 2,
    }[target]
    mean = (seen * own) @ y + (hidden * own * odds * y) @ tilt
    problem = cvxpy.Problem(cvxpy.Maximize(side * mean), [(inside * own) @ (tilt - 1) == 0])
    return side * problem.solve()


@pytest.mark.parametrize(("binary", "tolerance"), [(True, 1e-6), (False, 2e-3)])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("target", ["all", "treated", "overlap"])
def test_discrete_problems_have_the_linear_programs_bounds(binary, tolerance, weighted, target):
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"cell": rng.integers(4, size=8000)})
    data["T"] = rng.binomial(1, 0.3 + 0.12 * data["cell"])
    propensities = 0.15 + 0.18 * data["cell"] + 0.1 * data["T"]
    data["y"] = rng.binomial(1 if binary else 5, propensities)
    data["w"] = rng.integers(1, 4, 8000) if weighted else 1

    def mean(column, rows):
        sums = rows.assign(part=rows[column] * rows["w"]).groupby("cell")[["part", "w"]].sum()
        return data["cell"].map(sums["part"] / sums["w"])

    means = {f"mu{arm}": mean("y", data[data["T"] == arm]) for arm in (0, 1)}
    nuisance = Nuisance(propensity=mean("T", data), **means)
    results = fit(data, "y ~ C(cell)", weights="w", nuisance=nuisance)
    table = results.sensitivity([1.3, 2, 4], target=target).table
    for strength, row in table.iterrows():
        expected = [
            by_program(data, 1, strength, side, target)
            / by_program(data, 0, strength, -side, target)
            for side in (-1, 1)
        ]
        np.testing.assert_allclose(row[["lower", "upper"]], expected, rtol=tolerance)


def test_exponential_costs_have_the_closed_forms_bounds():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x1": rng.uniform(-1, 1, 20_000), "T": rng.integers(2, size=20_000)})
    data["y"] = rng.exponential(np.exp(data["x1"] + 0.2 * data["T"]))
    strength = 2.5

    def factor(side):
        level = 1 / (1 + strength**-side)
        return 1 + side * (strength - 1 / strength) * -(1 - level) * np.log(1 - level) / 2

    table = fit(data, "y ~ x1").sensitivity([1, strength]).table
    found = table.iloc[1] / table.iloc[0]
    expected = [factor(-1) / factor(1), factor(1) / factor(-1)]
    np.testing.assert_allclose(found[["lower", "upper"]], expected, rtol=0.02)


def test_e_values_are_the_published_ones():
    assert e_value(3.9) == pytest.approx(7.263, abs=1e-3)
    assert e_value(0.8) == pytest.approx(1.809, abs=1e-3)


@given(st.floats(1, 100))
def test_two_links_as_strong_as_the_e_value_explain_the_ratio(ratio):
    strength = e_value(1 / ratio)
    assert strength**2 / (2 * strength - 1) == pytest.approx(ratio, rel=1e-6)


@pytest.mark.parametrize(
    "world",
    [
        HiddenWorld("events"),
        HiddenWorld("costs", design="weights"),
        HiddenWorld("counts", design="clusters"),
        HiddenWorld("counts", design="exposure"),
        HiddenWorld("time_lost"),
    ],
    ids=repr,
)
@pytest.mark.parametrize("higher_is_better", [True, False])
def test_strength_one_is_the_plain_analysis(world, higher_is_better):
    results = fit(world.sample(1200, 0), **world.model | {"higher_is_better": higher_is_better})
    found = results.sensitivity([1, 1.2, 2], alpha=0.1)
    overall = results.average_effect(0.1)
    np.testing.assert_allclose(found.table.loc[1], overall[["estimate", "estimate", *ENDS]])
    assert (np.diff(found.table[["lower", "ci_lower"]], axis=0) < 0).all()
    assert (np.diff(found.table[["upper", "ci_upper"]], axis=0) > 0).all()
    gains = results.value(alpha=0.1).filter(like="gain", axis=0)[["estimate", *ENDS]]
    np.testing.assert_allclose(found.findings.loc[gains.index, gains.columns], gains, atol=1e-10)


def test_poor_overlap_widens_the_bounds_as_it_does_the_ratio_and_is_said():
    data = trial(2000)
    data["T"] = np.random.default_rng(0).binomial(1, expit(4 * data["x2"]))
    results = fit(data)
    with pytest.warns(rcstat.DataWarning, match="not to be trusted"):
        found = results.sensitivity([1])
    np.testing.assert_allclose(found.table.loc[1, ENDS], results.average_effect()[ENDS])
    assert found.sentence.startswith("Poor overlap")


def test_noise_never_narrows_the_bounds_as_the_strength_rises():
    data = rcstat.datasets.load_rotterdam().query("nodes > 0")
    results = fit(data, "died ~ age + nodes", "hormones", confounders="year + chemotherapy")
    table = results.sensitivity(np.linspace(1, 4, 40)).table
    assert (np.diff(table * [-1, 1, -1, 1], axis=0) >= 0).all()
    assert (np.diff(table, axis=0) == 0).any()


@pytest.mark.parametrize("treated", [1, 0])
def test_each_breakdown_is_where_its_bound_meets_no_effect(treated):
    results = fit(trial(4000), treated=treated)
    found = results.sensitivity()
    near = "lower" if treated else "upper"
    there = results.sensitivity([found.breakdown, found.breakdown_ci, *found.findings["breakdown"]])
    assert there.table[near].iloc[0] == pytest.approx(1, abs=1e-3)
    assert there.table[f"ci_{near}"].iloc[1] == pytest.approx(1, abs=1e-3)
    assert 1 < found.breakdown_ci < found.breakdown
    for place, (name, null) in enumerate(zip(found.findings.index, (1, 0, 0), strict=True), 2):
        assert there.finding_bounds.loc[name, "lower"].iloc[place] == pytest.approx(null, abs=2e-3)
    assert found.e_value_ci == pytest.approx(e_value(results.average_effect()[f"ci_{near}"]))
    assert f"of {found.breakdown_ci:.2f} for the interval" in found.sentence


def test_a_ranking_of_noise_has_no_support_to_lose():
    world = scenario("no effect")
    found = fit(world.sample(1000, 1), world.formula).sensitivity()
    assert (found.findings["breakdown_ci"] == 1).all()
    assert found.breakdown_ci == found.e_value_ci == 1
    assert "compatible with no effect" in found.sentence


def test_the_interval_at_the_true_strength_holds_the_truth_and_the_plain_one_does_not():
    world = HiddenWorld("costs", 2)
    people = world.people(200_000, 999)
    truth = people["y1"].mean() / people["y0"].mean()
    fits = (fit(world.sample(800, seed), **world.model, n_repeats=1) for seed in range(30))
    tables = pd.concat(each.sensitivity([1, 2]).table for each in fits)
    held = (tables["ci_lower"] < truth) & (truth < tables["ci_upper"])
    covered = held.groupby("strength").mean()
    assert covered[2] > 0.9
    assert covered[1] < 0.2
    assert np.log(tables.loc[2, "upper"] / truth).mean() == pytest.approx(0, abs=0.1)


def test_a_measured_confounders_strength_is_its_pull_on_the_odds_in_all_its_terms():
    data = trial(20_000).assign(z=lambda rows: np.random.default_rng(1).normal(size=len(rows)))
    data["T"] = np.random.default_rng(2).binomial(1, expit(0.5 * data["z"] + 0.25 * data["x2"]))
    found = fit(data, "y ~ x1 + x2 + I(x2**2)", confounders="bs(z, df=4)").sensitivity([1])
    assert list(found.benchmarks.index) == ["z", "x2", "x1"]
    expected = np.outer([0.5, 0.25, 0], stats.norm.ppf([0.975, 0.75]))
    np.testing.assert_allclose(np.log(found.benchmarks), expected, atol=0.08)


def test_a_known_propensity_says_that_the_design_rules_confounding_out(data):
    found = fit(data, propensity=0.5).sensitivity()
    assert "the design rules out confounding" in found.sentence
    assert found.benchmarks.empty
    assert len(found.table) == 5


def test_several_arms_are_each_bounded_and_say_what_is_left_out():
    world = ArmsWorld(3, confounded=True)
    results = fit_arms(world, world.sample(2000, 0))
    found = results.sensitivity([1, 2])
    np.testing.assert_allclose(found.table.xs(1, level=1)[ENDS], results.average_effect()[ENDS])
    assert found.breakdown["b"] == results["b"].sensitivity().breakdown
    assert "between treated arms" in found.summary().extra_txt
    legend = found.plot(labels={"arm=b": "Call"}).get_legend()
    assert [text.get_text() for text in legend.texts] == ["a", "Call", "No effect"]


def test_the_report_and_the_plot_keep_the_users_text_as_text(data):
    name = "<b>$x_1$"
    data["T"] = np.random.default_rng(0).binomial(1, expit(0.4 * data["x1"]))
    found = fit(data.rename(columns={"x1": name}), f"y ~ Q({name!r}) + x2").sensitivity()
    assert found.benchmarks.index[0] == name
    assert "<b>$" not in found._repr_html_()
    assert r"\$x\_1\$" in found.summary().as_latex()
    (top,) = found.plot().child_axes
    assert top.get_xticklabels()[0].get_text() == r"<b>\$x_1\$"


@pytest.mark.parametrize("strengths", [[0.5], [], "strong", [np.nan], [[1, 2]], np.inf])
def test_impossible_strengths_are_refused(results, strengths):
    with refused("Pass numbers from 1 up"):
        results.sensitivity(strengths)


def test_a_saved_model_says_what_it_lacks(results, tmp_path):
    results.save(tmp_path / "model")
    with refused("sensitivity needs the training rows"):
        rcstat.load(tmp_path / "model").sensitivity()


def test_an_arm_with_no_events_in_a_group_is_not_taken_to_have_none_for_sure():
    data = trial(3000).assign(y=lambda rows: (rows["y"] > 7).astype(int))
    results = fit(data)
    chosen = data[results.predict() > 0].groupby("T")["y"].sum()
    assert chosen[0] == 0
    assert chosen[1] > 10
    found = results.sensitivity().findings.loc["gain_over_treat_none"]
    # At K, the treated keep (1 + 1/K) / 2 of their events, and 3.7 unseen ones grow by (1 + K) / 2.
    # The held-out rules choose nearly these rows.
    assert 1 < found["breakdown_ci"] < (chosen[1] + 1) / 3.7
