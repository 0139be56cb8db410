"""One population throughout: subgroups, balance, diagnostics and bounds of the ATT and the ATO."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import rcstat
from benchmarks.outcomes import World
from benchmarks.overlap import draw_overlap
from tests.helpers import fit, prose, refused, said, trial

WORLD = World("counts")
DATA = WORLD.sample(0).assign(all=1, k=lambda data: data.index // 5)
ENDS = ["ci_lower", "ci_upper"]
pytestmark = pytest.mark.filterwarnings("ignore::rcstat.DataWarning")


@pytest.mark.parametrize("target", ["all", "treated", "overlap"])
@pytest.mark.parametrize("n_arms", [2, 3])
@pytest.mark.parametrize("design", [{}, {"groups": "k"}], ids=str)
def test_every_answer_is_for_the_same_people(target, n_arms, design):
    data = World("counts", n_arms=n_arms).sample(0).assign(all=1, k=lambda data: data.index // 5)
    whole = fit(data, **WORLD.arguments(), **design)
    results = whole if n_arms == 2 else whole[2]
    overall = results.average_effect(target=target)
    assert results.subgroups("all", target=target)["ratio"].item() == pytest.approx(
        overall.estimate
    )
    bounds = results.sensitivity([1], target=target).table.loc[1]
    np.testing.assert_allclose(bounds[["lower", *ENDS]], overall[["estimate", *ENDS]])
    for shown in (whole.summary(target=target), whole.subgroup_table("g", target=target)):
        assert f"{overall.estimate:.3f}" in str(shown)
        assert ("(AT" in str(shown)) == (target != "all")
    found = results.diagnostics(target=target)
    assert found.balance.sort_index().equals(results.balance(target=target).sort_index())
    assert len(whole.diagnostics(target=target).influence) == 10 * (n_arms - 1)


def test_balance_is_that_of_the_targets_weights_and_is_sorted():
    e = expit(0.5 * DATA["x3"] - 0.25 * DATA["x1"])
    results = fit(DATA, **WORLD.arguments(), propensity=e)
    columns = DATA[["x1", "x2", "x3", "g"]]
    for target, tilt in {"all": 1, "treated": e, "overlap": e * (1 - e)}.items():
        weights = tilt / e.where(DATA["arm"] == 1, 1 - e)
        sums = columns.mul(weights, axis=0).groupby(DATA["arm"]).sum()
        means = sums.div(weights.groupby(DATA["arm"]).sum(), axis=0)
        expected = (means.loc[1] - means.loc[0]) / columns.std(ddof=0)
        table = results.balance(target=target)
        np.testing.assert_allclose(table["after"], expected[table.index], atol=1e-9)
    assert list(table.index[:2]) == ["x3", "x1"]
    before, after = results.plot_balance(target="overlap").lines[:2]
    np.testing.assert_allclose([before.get_xdata(), after.get_xdata()], table.abs().T)


def test_balance_is_averaged_over_imputations():
    fits = [
        fit(DATA.assign(x3=DATA["x3"].where(DATA.index % 4 != k, 0)), **WORLD.arguments())
        for k in (0, 1)
    ]
    expected = (fits[0].balance() + fits[1].balance()) / 2
    found = rcstat.pool(fits).balance()
    np.testing.assert_allclose(found, expected.loc[found.index])


def test_the_overlap_population_is_trusted_where_everyone_is_not():
    results = fit(draw_overlap("3% treated", "counts", 5000, 0), "y ~ x1 + x2")
    assert "not to be trusted" in prose(results.summary()) + said(results.sensitivity)
    assert "Overlap is poor" in " ".join(results.diagnostics().findings)
    assert "not to be trusted" not in prose(results.summary(target="overlap"))
    assert "trusted" not in said(results.sensitivity, target="overlap")
    assert "Overlap is poor" not in " ".join(results.diagnostics(target="overlap").findings)
    with refused("target='ate' is not an option"):
        results.summary(target="ate")


def test_a_dask_frames_subgroups_have_the_target(monkeypatch):
    monkeypatch.setattr("rcstat.nuisance.folds._MOST", 2200)
    data = WORLD.sample(0, 8000).assign(all=1)
    results = fit(dd.from_pandas(data, 3), **WORLD.arguments())
    ratios = [results.subgroups("all", target=t)["ratio"].item() for t in ("treated", "all")]
    assert ratios[0] == pytest.approx(results.average_effect(target="treated")["estimate"])
    assert ratios[0] < 0.99 * ratios[1]


def test_subgroups_count_each_arm_and_test_the_difference_too():
    data = trial(6000).assign(k=lambda data: data["k"] % 2)
    data["y"] = np.random.default_rng(0).poisson(0.3 * 6.0 ** data["k"] * 2.0 ** data["T"])
    table = fit(data, "y ~ k").subgroups("k")
    assert table["p_interaction"].iloc[0] > 0.01
    assert table["p_interaction_difference"].iloc[0] < 1e-9
    counts = data.assign(y=data["y"] > 0).pivot_table("y", "k", "T", ["size", "sum"])
    np.testing.assert_array_equal(table.filter(regex="^(n|events)_"), counts)


def test_the_predicted_benefit_is_out_of_fold():
    results = fit(trial(2000), higher_is_better=False)
    table = results.subgroups("predicted_benefit")
    assert table["ratio"].is_monotonic_decreasing
    assert table["n"].between(450, 550).all()
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(500, 30))).add_prefix("w")
    results = fit(trial(500).join(noise), "z ~ " + " + ".join(noise))
    fitted = results.subgroups(pd.qcut(results.predict(), 4, labels=False))["ratio"]
    honest = results.subgroups("predicted_benefit")
    assert (
        fitted.iloc[-1] / fitted.iloc[0] > 1.15 > honest["ratio"].iloc[-1] / honest["ratio"].iloc[0]
    )
    assert honest["p_interaction"].iloc[0] > 0.05
    with refused("Remove its cuts"):
        results.subgroups("predicted_benefit", cuts=[0])


def test_held_out_is_on_the_rows_used_and_has_the_propensities():
    data = DATA.set_axis(DATA.index[::-1]).assign(x2=lambda data: data["x2"].mask(data["k"] == 3))
    rows = fit(data, **WORLD.arguments()).held_out()
    used = data.dropna()
    assert rows.index.equals(used.index)
    control, treated = WORLD.means(used)
    truth = [WORLD.propensities(used)[1], control, np.log(treated / control)]
    assert all(np.corrcoef(rows.iloc[:, k], own)[0, 1] > 0.75 for k, own in enumerate(truth))
