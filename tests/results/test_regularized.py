"""fit_regularized, as a user meets it."""

import pickle
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import rcstat
from benchmarks.worlds.arms import ArmsWorld
from benchmarks.worlds.sparse import SparseWorld
from rcstat import DataWarning, RCModel, WeakSignalWarning
from tests.helpers import refused

WORLD = SparseWorld(40, signal=1.6)
DATA = WORLD.sample(900, 0)
DATA = DATA.assign(g=pd.cut(DATA.pop("x3"), [-9, -0.7, 0, 0.7, 9], labels=list("abcd")))
FORMULA = "y ~ . - x9 + bs(x9, df=4)"


def lasso(data=DATA, formula=FORMULA, roles=None, **arguments):
    model = RCModel.from_formula(formula, "T", data, **{"propensity": 0.5} | (roles or {}))
    return model.fit_regularized(**arguments)


FIT = lasso()
LEVELS = ["g[T.b]", "g[T.c]", "g[T.d]"]
SPLINE = [f"bs(x9, df=4)[{k}]" for k in range(4)]


def test_predictions_use_the_selected_columns_alone():
    assert {"x0", *LEVELS} <= set(FIT.selected)
    assert list(FIT.params.index[FIT.params != 0]) == FIT.selected
    assert np.linalg.norm(FIT.params) == pytest.approx(1)
    idle = [name for name in WORLD.names if name in DATA and name not in [*FIT.selected, "x9"]]
    pd.testing.assert_series_equal(
        FIT.predict(DATA.assign(**dict.fromkeys(idle, 7))), FIT.predict()
    )
    new = WORLD.people(3000, np.random.default_rng(0))
    new["g"] = pd.cut(new["x3"], [-9, -0.7, 0, 0.7, 9], labels=list("abcd"))
    truth = np.log(new["mu1"] / new["mu0"])
    assert FIT.predict(new).corr(truth) > 0.88
    assert FIT.predict(new, "difference").corr(new["mu1"] - new["mu0"]) > 0.85
    slope, _ = np.polyfit(FIT.predict(new), truth, 1)
    assert 0.9 < slope < 1.5


def test_a_factor_or_a_spline_is_selected_whole():
    path = lasso(alpha=FIT.alpha / 8).path
    for term in (LEVELS, SPLINE):
        assert set((path[term] != 0).sum(axis=1)) == {0, len(term)}


def test_units_change_nothing_and_a_reference_level_little():
    changed = DATA.assign(x0=1e6 * DATA["x0"] + 5e7, x5=DATA["x5"] / 1e4, y=DATA["y"] * 1000)
    changed["g"] = changed["g"].cat.reorder_categories(list("cabd"))
    other = lasso(changed)
    numbers = [name for name in FIT.params.index if name not in LEVELS]
    assert other.predict().corr(FIT.predict()) > 0.99
    np.testing.assert_allclose(other.tvalues[numbers], FIT.tvalues[numbers], atol=0.3)
    same_levels = lasso(changed.assign(g=DATA["g"]))
    np.testing.assert_allclose(same_levels.predict(), FIT.predict(), atol=1e-4)
    np.testing.assert_allclose(same_levels.tvalues, FIT.tvalues, atol=1e-4)


def test_the_penalty_and_the_seed_move_the_index_but_never_the_tests():
    again = lasso(alpha=FIT.alpha)
    pd.testing.assert_series_equal(again.predict(), FIT.predict())
    for other in (lasso(alpha=FIT.alpha / 3), lasso(random_state=5)):
        pd.testing.assert_series_equal(other.pvalues, FIT.pvalues)
    assert len(lasso(alpha=FIT.alpha / 3).selected) > len(FIT.selected)


def test_kept_terms_stay_at_any_penalty():
    assert lasso(alpha=100, keep=["x20", "x9"]).selected == ["x20", *SPLINE]
    assert lasso(alpha=100, keep="g[T.c]").selected == LEVELS
    few = lasso(formula="y ~ x0 + x1", keep=["x0", "x1"])
    assert few.selected == ["x0", "x1"]


def test_if_nothing_is_selected_everyone_gets_the_overall_ratio(tmp_path):
    results = lasso(alpha=100)
    with pytest.warns(WeakSignalWarning, match="No column was selected"):
        results.recommend(budget=0.5)
    assert results.selected == []
    np.testing.assert_allclose(results.predict(which="ratio"), results.average_effect()["estimate"])
    assert "everyone is predicted to have the overall ratio" in results.summary().extra_txt
    assert results.value(budget=0.3).loc["gain_over_random", "estimate"] == pytest.approx(0)
    assert results.test_ranking()["pvalue"] > 0.3
    assert np.isfinite(results.arc()).all(axis=None)
    assert results.diagnostics().influence.notna().all(axis=None)
    assert results.plot_path().get_legend()
    with refused("no index to plot"):
        results.plot_link()
    results.save(tmp_path / "none.rcstat")
    pd.testing.assert_series_equal(
        rcstat.load(tmp_path / "none.rcstat").predict(DATA), results.predict()
    )


def test_the_summary_shows_the_selected_and_the_significant_and_counts_the_rest():
    results = lasso(alpha=100, keep="x20")
    summary = results.summary()
    shown = [row[0] for row in summary.sections["coefficients"].cells[1:]]
    assert shown == ["x0", "x2", "x20", *LEVELS, "39 columns not shown"]
    rows = {row[0].strip(): row for row in summary.sections["ratios"].cells}
    assert rows["x0, per 1"][-2:] == ["<0.001", "no"]
    assert rows["x20, per 1"][-2:] == [f"{results.qvalues['x20']:.3f}", "yes"]
    assert "Selection is not significance" in summary.extra_txt
    for form in ("html", "latex", "markdown", "csv"):
        assert "39 columns not shown" in getattr(results.summary(scale="ratio"), f"as_{form}")()
    table = results.tidy().set_index("term")
    np.testing.assert_allclose(table[["estimate", "q.value"]].T, [results.slopes, results.qvalues])
    np.testing.assert_allclose(table[["conf.low", "conf.high"]], results.as_slopes().conf_int())


def test_joint_tests_are_those_of_the_slopes_covariance():
    slopes = FIT.slopes[LEVELS]
    covariance = FIT.as_slopes().cov_params().loc[LEVELS, LEVELS]
    statistic = slopes @ np.linalg.solve(covariance, slopes)
    assert FIT.wald_test_terms().table.loc["g", "statistic"] == pytest.approx(statistic)
    assert FIT.wald_test(", ".join(LEVELS)).statistic == pytest.approx(statistic)


def test_held_out_fits_repeat_the_selection():
    noise = SparseWorld(150, signal=0).sample(400, 3)
    results = lasso(noise, "y ~ .", alpha=0.03)
    with pytest.warns(rcstat.DataWarning, match="flatters"):
        flattered = results.test_ranking(noise)
    assert flattered["statistic"] > 5
    assert results.test_ranking()["statistic"] < 2
    assert FIT.test_ranking()["statistic"] > 4
    assert FIT.recommend(budget=0.2).sum() == 180
    assert FIT.value(budget=0.2).loc["gain_over_random", "ci_lower"] > 0


def test_it_is_saved_whole(tmp_path):
    FIT.save(tmp_path / "lasso.rcstat")
    for other in (rcstat.load(tmp_path / "lasso.rcstat"), pickle.loads(pickle.dumps(FIT))):
        assert str(other.summary()) == str(FIT.summary())
        assert (other.selected, other.alpha) == (FIT.selected, FIT.alpha)
        pd.testing.assert_frame_equal(other.path, FIT.path)
        pd.testing.assert_frame_equal(other.as_slopes().cov_params(), FIT.as_slopes().cov_params())
        for which in ("ratio", "difference"):
            pd.testing.assert_series_equal(other.predict(DATA, which), FIT.predict(DATA, which))


def test_dask_frames_get_the_same_predictions():
    for which in ("ratio", "difference"):
        lazy = FIT.predict(dd.from_pandas(DATA, npartitions=2), which)
        np.testing.assert_allclose(lazy.compute(), FIT.predict(DATA, which))


def test_plots_name_only_what_the_summary_shows():
    named = {text.get_text() for text in FIT.plot_path(labels={"x0": "Age"}).texts}
    assert "Age" in named
    assert named - {"Age"} <= set(FIT.selected)
    shown = [label.get_text() for label in FIT.plot_effects().get_yticklabels()]
    assert 0 < len(shown) < 25
    assert "x0" in FIT.plot_link().get_xlabel()


@pytest.mark.parametrize(
    "world",
    [
        SparseWorld(40, "censored", True, 1.5),
        SparseWorld(40, design="exposure", signal=1.5),
        SparseWorld(40, design="weights", signal=1.5),
        SparseWorld(150, design="clusters", signal=1.5),
    ],
    ids=lambda world: world.design or world.outcome,
)
def test_each_design_finds_the_modifiers(world):
    results = RCModel.from_formula(data=world.sample(1200, 0), **world.model).fit_regularized()
    assert set(results.qvalues.nsmallest(2).index) == {"x0", "x3"} <= set(results.selected)
    assert ((results.slopes - world.slopes) / results.slopes_bse).abs().max() < 3.7


def test_missing_values_sensitivity_and_subgroups_work_with_more_columns_than_rows():
    world = SparseWorld(260, confounded=True, signal=3)
    data = world.sample(250, 2)
    data.loc[::4, "x7"] = np.nan
    results = lasso(data, "y ~ .", {"propensity": None, "missing": "indicator"})
    assert results.nobs == 250
    assert "missing(x7)" in results.slopes
    assert results.qvalues["x0"] < 0.05
    lowest, *_, highest = results.subgroups("x0")["ratio"]
    assert highest > 2 * lowest
    bounds = results.sensitivity([1, 2]).table
    assert bounds["lower"].iloc[0] == pytest.approx(results.average_effect()["estimate"])


def test_equal_columns_get_wide_intervals_and_no_false_certainty():
    model = RCModel.from_formula("y ~ .", "T", DATA.assign(twin=DATA["x0"]), propensity=0.5)
    with refused("collinear.*fit_regularized"):
        model.fit()
    results = model.fit_regularized()
    assert results.pvalues[["x0", "twin"]].min() > 0.5
    assert results.test_heterogeneity().pvalue < 1e-4
    assert results.predict().corr(FIT.predict()) > 0.98
    twins = lasso(DATA.assign(twin=DATA["x0"]), "y ~ x0 + twin")
    assert "cannot pin that on any one column" in twins.summary().extra_txt


def test_the_ordinary_fit_points_here():
    wide = SparseWorld(60, signal=0.5)
    model = RCModel.from_formula(data=wide.sample(200, 0), **wide.model)
    for fit in (model.fit, rcstat.baselines.EARL.from_formula("y ~ .", "T", DATA[:150]).fit):
        with refused("too few rows.*fit_regularized"):
            fit()
    with pytest.warns(WeakSignalWarning, match="fit_regularized may find them"):
        RCModel.from_formula(data=wide.sample(400, 0), **wide.model).fit(n_repeats=1).recommend(
            count=9
        )


def test_what_has_no_valid_form_is_refused():
    for call in (lambda: FIT.bse, FIT.conf_int, FIT.cov_params, FIT.plot_coefficients):
        with refused("no valid errors"):
            call()
    with refused("no valid errors"):
        FIT.tidy(scale="index")
    with refused("no valid intervals"):
        FIT.get_prediction().summary_frame()
    with refused("no valid intervals"):
        FIT.recommend(abstain=True)
    with refused("use wald_test"):
        FIT.t_test("x0")
    with refused("without a constant"):
        FIT.wald_test("x0 = 0.5")
    with refused("at most 30 columns"):
        lasso(DATA[:300]).wald_test(np.eye(len(FIT.params)))
    with refused("misfit is not valid"):
        FIT.test_misfit()
    with refused("cannot be pooled"):
        rcstat.pool([FIT, FIT])
    with refused("its own summary"):
        rcstat.summary_table([FIT])
    arms = RCModel.from_formula(data=ArmsWorld().sample(600, 0), **ArmsWorld().model)
    with refused("takes two arms"):
        arms.fit_regularized()


@pytest.mark.parametrize("alpha", [0, -1, True, "cv", [0.1], np.nan, np.inf])
def test_a_bad_penalty_is_refused(alpha):
    with refused("lasso's penalty"):
        lasso(alpha=alpha)


def test_bad_terms_to_keep_and_too_weak_a_penalty_are_refused():
    with refused("'age', which is not a term"):
        lasso(keep=["age"])
    with refused("keep must be"):
        lasso(keep=[1])
    with refused("can bear 12"):
        lasso(DATA[:60], keep=WORLD.names[10:30])
    with refused("over half as many columns"):
        lasso(DATA[:60], alpha=1e-5)


def test_a_hundred_clusters_are_not_called_few_beside_a_lassos_columns():
    world = SparseWorld(120, design="clusters")
    data = world.sample(1000, 0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        RCModel.from_formula(data=data, **world.model)
    with pytest.warns(DataWarning, match="so few clusters"):
        RCModel.from_formula(data=data[:250], **world.model)


def test_the_summary_says_that_more_columns_than_rows_pull_slopes_in():
    wide = lasso(SparseWorld(90).sample(80, 0), "y ~ .")
    assert "underestimated" in str(wide.summary())
    assert "underestimated" not in str(FIT.summary())
