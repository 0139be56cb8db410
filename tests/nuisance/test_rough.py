"""Confounding in shapes that the plain GLMs miss leaves little bias, and what is left is said."""

import sys

import dask.dataframe as dd
import numpy as np
import pytest

import rcstat
from benchmarks.rough import bias, on_dask
from benchmarks.worlds.rough import WORLDS
from rcstat import DataWarning, Nuisance
from rcstat.inference import aipw
from rcstat.nuisance import boosting, choice, folds, growth, propensities
from tests.helpers import assert_same_fit, fit, fit_scenario, nuisances_of, prose, refused, trial
from tests.nuisance.test_unexplained import FORMULA, SAID, chequered


def mean_bias(name, n, count, **options):
    world = WORLDS[name]
    found = []
    for seed in range(count):
        data = world.sample(n, seed)
        values = nuisances_of(fit(data, world.formula, n_repeats=1, **options))
        found.append(bias(data, world.truth(data), values.propensity, values.means))
    return abs(np.mean(found))


@pytest.mark.parametrize(
    ("name", "n", "count"), [("non-linear confounding", 10_000, 4), ("checkerboard", 60_000, 1)]
)
def test_boosting_leaves_under_half_a_standard_error_of_bias(name, n, count):
    assert mean_bias(name, n, count) < 0.5
    assert mean_bias(name, n, count, nuisance="glm") > 0.75


def test_stopping_at_the_least_error_would_leave_more(monkeypatch):
    grown = mean_bias("diagonal waves", 10_000, 3)
    best = growth.Growth.best
    monkeypatch.setattr(growth.Growth, "until_still", lambda *own: best(*own[:-1]).finish())
    assert mean_bias("diagonal waves", 10_000, 3) > 1.5 * grown


def test_a_window_of_a_sum_of_columns_is_found_where_trees_stall(monkeypatch):
    assert mean_bias("dose window", 10_000, 2) < 0.8
    monkeypatch.setattr(growth, "pursue", lambda *_: None)
    by_cells = mean_bias("dose window", 10_000, 2)
    monkeypatch.setattr(boosting.BoostingLearner, "with_local_means", lambda _, found: found)
    assert 1.2 < by_cells < 0.8 * mean_bias("dose window", 10_000, 2)


def test_repeats_reach_the_boosted_propensities_of_three_arms(monkeypatch):
    draws = set()
    parts = growth.Growth._parts

    def counted(self, draw):
        draws.add((self.sample.n_arms, draw))
        return parts(self, draw)

    monkeypatch.setattr(growth.Growth, "_parts", counted)
    fit(chequered(900, n_arms=3), FORMULA, control=0, nuisance="boosting", n_repeats=2)
    assert draws == {(2, 0), (2, 1), (3, 0), (3, 1)}


def test_each_value_of_a_confounder_may_have_its_own_effect(monkeypatch):
    assert mean_bias("age in years", 500, 20) < 0.4
    monkeypatch.setattr(choice, "stepped_columns", lambda *_: {})
    assert mean_bias("age in years", 500, 20) > 2


def test_so_it_may_for_three_arms_and_among_many_columns():
    world = WORLDS["age in years"]
    data = world.sample(900)
    rng = np.random.default_rng(0)
    arms = data.assign(T=data["T"] * rng.integers(1, 3, 900))
    assert "step" in fit(arms, world.formula, control=0)[1]._fit.estimate.propensity_model
    wide = data.assign(**{f"z{k}": rng.normal(size=900) for k in range(30)})
    name = fit(wide, "y ~ x1", confounders=" + ".join(wide.columns.drop(["x1", "y", "T"])))
    assert "step terms; a lasso" in name._fit.estimate.outcome_model
    assert (
        propensities.stepped_columns(
            data.to_numpy()[:, :4], data["T"].to_numpy(), rng.normal(size=(2, 900)), None
        )
        == {}
    )


@pytest.mark.parametrize("name", ["steep link", "poor overlap", "O1+PS2", "B10"])
def test_smooth_confounding_is_not_boosted(name):
    assert "boosting" not in str(fit_scenario(name, 20_000).summary())


@pytest.mark.parametrize(
    "design", [{}, {"groups": "site"}, {"weights": "w"}, {"exposure": "w"}], ids=str
)
@pytest.mark.parametrize("n_arms", [2, 3])
def test_every_design_is_mended_and_then_not_warned_of(design, n_arms):
    data = chequered(8000, n_arms=n_arms).assign(site=np.arange(8000) // 4)
    data["w"] = np.random.default_rng(1).uniform(0.9, 1.1, 8000)
    results = fit(data, FORMULA, control=0, n_repeats=1, **design)
    assert np.all(results.average_effect()["pvalue"] > 0.01)
    assert "both miss" not in prose(results.summary())
    plain = fit(data, FORMULA, control=0, n_repeats=1, nuisance="glm", **design)
    assert np.all(plain.average_effect()["pvalue"] < 1e-4)


def test_the_interval_grows_with_what_the_last_steps_moved(monkeypatch):
    world = WORLDS["diagonal waves"]
    data = world.sample(6000)
    results = fit(data, world.formula, n_repeats=1)
    values = nuisances_of(results)
    weights = np.equal([[0], [1]], data["T"].to_numpy()) / values.propensities

    def log_ratio(means):
        control, treated = (means + weights * (data["y"].to_numpy() - means)).mean(axis=1)
        return np.log(treated / control)

    moved = log_ratio(values.means) - log_ratio(values.means - values.change)
    monkeypatch.setattr(aipw, "STILL_TO_COME", 0)
    plain = fit(data, world.formula, n_repeats=1)
    added = results._fit.average().se ** 2 - plain._fit.average().se ** 2
    assert np.sqrt(added) == pytest.approx(1.5 * abs(moved), rel=0.02)


def test_a_bias_that_a_subsample_leaves_on_dask_is_estimated_and_said(monkeypatch, tmp_path):
    monkeypatch.setattr(folds, "_MOST", 9000)
    world = WORLDS["body mass"]
    data = world.sample(400_000)
    with pytest.warns(
        DataWarning, match="still moving.*no interval or p-value here is to be trusted"
    ):
        results = fit(dd.from_pandas(data, 2), world.formula)
    found = on_dask(results, data, world)
    assert found["bias"] > 0.7
    # From so small a subsample the estimate is itself uncertain by about one standard error.
    assert 0.5 < found["estimated"] / found["bias"] < 4
    # Threads share the trees.
    again = fit(dd.from_pandas(data, 5), world.formula).average_effect()
    np.testing.assert_allclose(again, results.average_effect(), rtol=1e-6)
    results.save(tmp_path / "model.rcstat")
    assert "still moving" in prose(rcstat.load(tmp_path / "model.rcstat").summary())


def test_units_do_not_move_a_boosted_fit():
    data = chequered(4000)
    first = fit(data, FORMULA, n_repeats=1)
    second = fit(data.assign(x1=1e6 * data["x1"] + 1e7, y=data["y"] / 7), FORMULA, n_repeats=1)
    assert "boosting" in str(first.summary())
    np.testing.assert_allclose(first.tvalues, second.tvalues, atol=1e-3)


def test_without_lightgbm_the_default_warns_and_boosting_is_refused(monkeypatch):
    data = chequered(8000)
    monkeypatch.setitem(sys.modules, "lightgbm", None)
    with pytest.warns(DataWarning, match="brew install libomp"):
        results = fit(data, FORMULA)
    assert_same_fit(results, fit(data, FORMULA, nuisance="glm"))
    assert SAID in prose(results.summary())
    with refused("needs LightGBM"):
        fit(trial(), nuisance=Nuisance(outcome="boosting"))
