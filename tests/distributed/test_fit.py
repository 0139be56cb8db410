"""A Dask frame is fitted as its rows would be in memory, however it is partitioned."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import rcstat
from benchmarks.worlds.arms import ArmsWorld
from rcstat import DataWarning, Nuisance, RCModel, RCStatWarning
from rcstat.distributed import fitting, source, survey
from rcstat.numerics import parallel
from rcstat.simulation import scenario
from tests.distributed.frames import (
    N,
    alike_rows,
    assert_close,
    assert_same_slopes,
    cut_at,
    fit,
    joined,
    passes,
    twin,
)
from tests.helpers import FORMULA, prose, refused, trial

DATA = trial(N)
EXACTLY = {"within": 1e-5, "rtol": 1e-6}


def designs(name):
    rng = np.random.default_rng(1)
    if name == "curved":
        world = scenario("steep link")
        return world.sample(N), {"formula": world.formula}
    if name == "events":
        return DATA.assign(y=np.where(DATA["y"] > 1, "yes", "no")), {"propensity": 0.5}
    if name == "weights":
        weights = DATA["z"].where(DATA["k"] > 2, 0)
        return DATA.assign(w=weights), {"weights": "w", "confounders": "z"}
    if name == "clusters":
        shared = rng.gamma(3, 1 / 3, (100, 2))[DATA["k"], DATA["T"]]
        return DATA.assign(y=DATA["y"] * shared, k="site" + DATA["k"].astype(str)), {"groups": "k"}
    design = None if name == "arms" else "sites"
    world = ArmsWorld(3, confounded=True, curved=design is None, design=design)
    return world.sample(N, 0), world.model


@pytest.mark.parametrize("name", ["curved", "events", "weights", "clusters", "arms", "arms, sites"])
def test_blocks_give_the_fit_in_memory_whatever_the_partitions(name):
    data, model = designs(name)
    arm = model.get("treatment", "T")
    # Sorted by arm, most partitions lack one. Some are empty, and one has a single row.
    data = data.sort_values([arm, "x1"], ignore_index=True)
    whole = fit(cut_at(data.sample(frac=1, random_state=0)), **model)
    split = fit(cut_at(data, 0, 1, 40, 40, 7000), **model)
    assert_same_slopes(split, whole, **EXACTLY)
    assert_close(split.average_effect(), whole.average_effect(), **EXACTLY)
    np.testing.assert_allclose(split.predict(data), whole.predict(data), atol=1e-6)
    same = twin(whole, data)
    assert_same_slopes(whole, same, within=0.2, rtol=0.02)
    for target in ("all", "treated", "overlap"):
        assert_close(
            *(each.average_effect(target=target) for each in (whole, same)), within=1e-4, rtol=0.001
        )
    assert np.abs(whole.predict(data) - same.predict(data)).to_numpy().mean() < 0.004
    expected = same.test_heterogeneity().statistic
    assert whole.test_heterogeneity().statistic == pytest.approx(expected, rel=0.04)
    # In memory the nuisances are others, and these learn from only 2,200 rows.
    here = fit(data, **model, method="pooled")
    assert_same_slopes(whole, here, within=0.7, rtol=0.12)
    assert_close(whole.average_effect(), here.average_effect(), within=0.4, rtol=0.04)
    assert whole.converged
    assert whole.nobs == here.nobs
    if arm == "arm":
        assert_close(whole.compare_arms(), same.compare_arms(), within=1e-4, rtol=0.001)
        between = [each._fit.slopes_covariance for each in (whole, same)]
        errors = np.sqrt(between[1].diagonal())
        assert np.abs((between[0] - between[1]) / np.outer(errors, errors)).max() < 0.04
        np.testing.assert_allclose(whole._fit.levelling, same._fit.levelling, atol=0.005)
    else:
        ours, theirs = (each.get_prediction(data).summary_frame() for each in (whole, same))
        assert np.median(ours["se"] / theirs["se"]) == pytest.approx(1, abs=0.04)
        assert not ours["extrapolated"].any()


def test_errors_that_rest_on_a_few_rows_get_further_passes():
    """Two steps alone would make these up to 1.8 times too wide."""
    data = trial(N, 1).assign(y=lambda data: 1 * (data["y"] > 3))
    results = fit(cut_at(data), propensity=0.5)
    assert results.converged
    assert_same_slopes(results, twin(results, data), within=0.1)


def test_a_far_outlier_that_the_subsample_lacks_is_named(monkeypatch):
    data = DATA.assign(x2=DATA["x2"].mask(DATA.index == 7, -999))
    draw = source.Source.subsample
    monkeypatch.setattr(source.Source, "subsample", lambda *own: draw(*own).query("x2 > -9"))
    with pytest.warns(DataWarning, match="so far out in 'x2'"):
        assert "so far out" in prose(fit(cut_at(data)).summary())
    assert "so far out" not in prose(fit(cut_at(DATA)).summary())


def test_a_fit_takes_six_passes_and_two_values_three_more():
    with passes() as labels:
        results = fit(cut_at(trial(60_000), 6000))
    assert len(labels) == 6
    with passes() as labels:
        results.value()
        results.value(budget=0.3)
        results.summary()
    assert len(labels) == 3


@pytest.mark.parametrize("n", [900, N])
def test_a_join_a_shuffle_and_a_filter_give_the_fit_of_their_rows(n):
    data = DATA[:n].assign(id=np.arange(n))
    frames = [
        joined(DATA[:n]),
        dd.from_pandas(data, 5).shuffle("k", ignore_index=True),
        dd.from_pandas(data.sample(frac=1, random_state=0), 3, sort=False),
    ]
    first, *others = (fit(each[each["z"] > 1.5], "y ~ center(x1) + x2 + g") for each in frames)
    assert first.nobs == (data["z"] > 1.5).sum()
    for other in others:
        assert_same_slopes(other, first, **EXACTLY)
        assert_close(other.value(budget=0.4), first.value(budget=0.4), **EXACTLY)


def test_rows_that_are_alike_are_drawn_in_proportion_however_they_are_partitioned():
    data = alike_rows(40_000)
    whole, split = (fit(cut_at(data, *cuts), "y ~ g + s") for cuts in ([], range(7, 40_000, 3000)))
    assert_same_slopes(split, whole, **EXACTLY)
    assert_close(split.value(budget=0.2), whole.value(budget=0.2), **EXACTLY)
    drawn = whole._fit.setup.source.subsample(0.1, 0).value_counts()
    assert ((drawn - 0.1 * data.value_counts()).abs() < 1).all()
    here = fit(data, "y ~ g + s", method="pooled")
    assert_same_slopes(whole, here, within=0.2, rtol=0.02)
    assert_close(whole.average_effect(), here.average_effect(), within=0.1)
    # The folds differ, and with them which of two like groups a held-out rule prefers.
    assert_close(whole.value(budget=0.2), here.value(budget=0.2), within=0.4, rtol=0.04)


def test_a_rare_level_that_the_subsample_lacks_is_stepped_to(monkeypatch):
    data = DATA.copy()
    data.loc[:59, "g"] = "rare"
    data.loc[:59, "y"] = np.random.default_rng(0).poisson(np.where(data["T"][:60], 12, 0.7))
    draw = source.Source.subsample
    monkeypatch.setattr(source.Source, "subsample", lambda *own: draw(*own).query("g != 'rare'"))
    results = fit(cut_at(data, 6000))
    assert results.converged
    assert results.slopes["g[T.rare]"] == pytest.approx(np.log(12 / 0.7) - 0.1, abs=0.4)
    others = (each.tidy(scale="slope").drop(2) for each in (results, twin(results, data)))
    assert_close(*others, error="std.error", within=0.4, rtol=0.08)
    monkeypatch.setattr(fitting, "MOST_STEPS", 1)
    with pytest.warns(rcstat.ConvergenceWarning):
        assert not fit(cut_at(data, 6000)).converged


def test_boosting_carries_over_and_lessens_a_bias_that_the_glm_leaves():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(N, 3)), columns=["x1", "x2", "x3"])
    corner = ((data["x1"] > 0) & (data["x2"] > 0)).to_numpy()
    data["T"] = (rng.random(N) < expit(np.where(corner, 1.5, -1.5))).astype(int)
    data["y"] = rng.poisson(np.where(corner, 20, 2))

    def bias(nuisance):
        results = fit(cut_at(data, 5000), "y ~ .", nuisance=nuisance)
        return abs(np.log(results.average_effect()["estimate"]))

    assert bias("auto") < 0.6 * bias("glm")


def test_levels_counts_and_missing_values_come_from_all_rows():
    data = DATA.assign(band=DATA["z"].where(DATA.index < N - 30, 7.5))
    data.loc[11_900:11_939, "g"] = "rare"
    data.loc[[3, 9000, 11_900], "x1"] = np.nan
    formula = "y ~ x1 + g + bs(x2, df=4) + pd.cut(band, [0, 7, 8])"
    spread = fit(cut_at(data, 4000, 11_000), formula)
    here = fit(data, formula)
    assert list(spread.params.index) == list(here.params.index)
    assert "g[T.rare]" in spread.params
    assert spread.nobs == N - 3
    assert "3 of 12,000 rows have missing values ('x1': 3)" in str(spread.summary())
    assert spread.slopes["g[T.rare]"] == pytest.approx(here.slopes["g[T.rare]"], abs=0.1)
    assert spread.predict().compute().index.equals(here.predict().index)
    with refused("3 of 12,000 rows have missing"):
        fit(cut_at(data, 4000), formula, missing="raise")


def test_checks_see_rows_that_no_subsample_has():
    data = DATA.assign(flag=DATA.index >= N - 2, twin=DATA["x1"])
    data = data.astype({"flag": float, "y": float})
    data.loc[N - 1, ["twin", "y"]] = [9.0, -1.0]
    with pytest.warns(DataWarning) as given:
        RCModel.from_formula("y ~ x1 + twin + flag", "T", cut_at(data, 6000))
    assert [str(each.message)[:40] for each in given] == [
        "The outcome 'y' is negative in 1 rows (0",
        "'flag': a level has fewer than 5 events ",
    ]
    with refused("'x1' and 'twin' are collinear"):
        RCModel.from_formula("y ~ x1 + twin", "T", cut_at(data[:-1], 6000))
    late = data.assign(T=(data.index > 99).astype(int))
    with refused("has 2 events"):
        RCModel.from_formula("flag ~ x1", "T", cut_at(late, 6000))
    data.loc[7000, "x2"] = np.inf
    with refused("'x2' is infinite in 1 of the rows"):
        RCModel.from_formula("y ~ x2", "T", cut_at(data, 6000))


def test_a_small_frame_is_fitted_exactly_as_in_memory():
    data = trial(700)
    spread = fit(dd.from_pandas(data, npartitions=3))
    here = fit(data)
    assert str(spread.summary()) == str(here.summary())
    pd.testing.assert_frame_equal(spread.value(budget=0.3), here.value(budget=0.3))
    pd.testing.assert_frame_equal(spread.subgroups("z"), here.subgroups("z"))
    pd.testing.assert_series_equal(spread.predict().compute(), here.predict())


def test_only_a_subsample_comes_here_and_only_the_columns_used_are_read(tmp_path):
    cut_at(DATA, 3000, 6000, 9000).to_parquet(tmp_path)
    results = fit(dd.read_parquet(tmp_path))
    here = results._fit.setup.fitted.subsample.frame
    assert here.names == ["x1", "x2", "g", "T", "y"]
    assert len(here) < 0.4 * N
    assert_same_slopes(results, fit(cut_at(DATA)), **EXACTLY)


def test_a_frame_that_changes_between_passes_is_refused():
    rng = np.random.default_rng(0)
    fickle = dd.from_map(lambda _: DATA[rng.random(N) < 0.9], [0], meta=DATA.iloc[:0])
    with refused("other rows each time"):
        fit(fickle)
    noisy = dd.from_map(lambda _: DATA.assign(x1=rng.normal(size=N)), [0], meta=DATA.iloc[:0])
    with pytest.warns(DataWarning, match="other values each time"):
        fit(noisy)


@pytest.mark.parametrize(
    ("arguments", "what"),
    [
        ({"formula": "Surv(z, T) ~ x1", "horizon": 3, "treatment": "g"}, "A censored outcome"),
        ({"exposure": "z"}, "An exposure"),
        ({"missing": "indicator"}, "indicator"),
        ({"weights": DATA["z"]}, "Passing weights as values"),
        ({"formula": "y ~ I(x1 - x1.mean())"}, "depends on other rows"),
        ({"confounders": "x1.shift()"}, "depends on other rows"),
    ],
)
def test_what_cannot_be_read_is_refused_before_any_row_is(arguments, what):
    def unread(_):
        raise AssertionError

    with refused(f"{what}.* does not work on a Dask frame"):
        fit(dd.from_map(unread, [0], meta=DATA.iloc[:0]), **arguments)


def test_what_cannot_be_fitted_is_refused(monkeypatch):
    model = RCModel.from_formula(FORMULA, "T", cut_at(DATA[:500]))
    with pytest.warns(RCStatWarning, match="n_jobs has no effect"):
        model.fit(n_jobs=2)
    for ask in (
        lambda: model.fit(method="paper"),
        lambda: model.fit(monotone=False),
        lambda: model.fit(nuisance="kernel"),
        lambda: model.fit(nuisance=Nuisance(propensity=np.full(500, 0.5))),
        model.fit_regularized,
        lambda: rcstat.compare(FORMULA, "T", cut_at(DATA[:500])),
    ):
        with refused("does not work on a Dask frame"):
            ask()
    with refused("has only . events in the arm 1"):
        fit(cut_at(DATA.assign(T=(DATA.index % 1000 == 0).astype(int))))
    monkeypatch.setattr(survey, "MOST_CLUSTERS", 50)
    with refused("over 50 clusters"):
        fit(cut_at(DATA), groups="k")


@pytest.mark.parametrize("progress", [True, False])
def test_passes_show_progress(monkeypatch, capsys, progress):
    model = RCModel.from_formula(FORMULA, "T", cut_at(DATA, 6000))
    monkeypatch.setattr(parallel, "_QUIET_SECONDS", 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    model.fit(n_repeats=1, progress=progress)
    assert ("step 2" in capsys.readouterr().err) == progress
