"""``transport``: against closed forms and simulated truths, and on bad input."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rcstat
from benchmarks import transport as study
from benchmarks.worlds.beyond import World
from rcstat import Nuisance
from tests.helpers import fit, refused, said

COUNTS = World("counts")
ROWS = ["mean_control", "mean_treated", "ratio", "difference"]


def fitted(world, n=1500, seed=0, **arguments):
    return fit(world.study(n, seed), **world.arguments() | arguments)


@pytest.fixture(scope="module")
def results():
    return fitted(COUNTS)


@pytest.fixture(scope="module")
def people():
    return COUNTS.registry(1500, 0)


@pytest.mark.parametrize(
    ("kind", "design"),
    [("events", "confounded"), ("counts", "clusters"), ("costs", "trial"), ("censored", "trial")],
)
def test_intervals_cover_where_the_study_s_own_ratio_does_not(kind, design):
    table = pd.DataFrame([row for seed in range(80) for row in study.one(kind, design, 1.0, seed)])
    means = table.groupby("from")[[*ROWS, "trusted", "study's ratio", "other baseline"]].mean()
    assert (means[ROWS] >= 0.87).all(axis=None)
    assert 0.92 < means[ROWS].mean(axis=None) < 0.985
    assert (means["trusted"] > 0.9).all()
    assert (means["study's ratio"] < 0.5).all()
    # Where the baseline differs, covariates alone fail.
    assert means.loc["covariates", "other baseline"] < 0.5


@pytest.mark.parametrize("wrong", ["outcome", "samples"])
def test_one_right_model_is_enough(wrong):
    table = pd.DataFrame([row for k in range(12) for row in study.misspecified(wrong, 8000, k)])
    errors = table.groupby("from")[["error_mean_treated", "error_ratio"]].mean()
    assert (errors.abs() < 0.04).all(axis=None)
    assert not table["study's ratio"].any()


def test_two_wrong_models_fail_and_are_marked_but_boosting_mends_most_of_it():
    world = World("counts", rough="both")
    new, truth = world.registry(6000, 0), world.truth()[0]
    by_glm = fitted(world, 6000, nuisance="glm")
    assert "both miss a pattern in 'x1' and 'x2'" in said(by_glm.transport, new)
    plain, boosted = (
        each.transport(new).loc["mean_control"] for each in (by_glm, fitted(world, 6000))
    )
    assert plain.ci_upper < 0.9 * truth
    assert abs(boosted.estimate - truth) < 0.5 * abs(plain.estimate - truth)


def test_with_one_binary_covariate_it_is_direct_standardisation():
    data = World("counts", slopes=(0, 0, 0, 0.7)).study(6000, 0)
    new = COUNTS.registry(4000, 0)[["g", "y"]]
    results = fit(data, "y ~ g", "arm")
    cells = data.groupby(["arm", "g"])["y"]
    means, variances = cells.mean().unstack(), (cells.var() / cells.size()).unstack()
    shares = new["g"].value_counts(normalize=True).sort_index()
    table = results.transport(new)
    np.testing.assert_allclose(table["estimate"][:2], means @ shares, rtol=3e-3)
    variance = variances @ shares**2 + (means[1] - means[0]) ** 2 * shares.prod() / len(new)
    np.testing.assert_allclose(table["se"][:2], np.sqrt(variance), rtol=0.04)

    ratios = means.loc[1] / means.loc[0]
    totals = new.groupby("g")["y"].sum() / len(new)
    table = results.transport(new, "y")
    np.testing.assert_allclose(table["estimate"][:2], [totals.sum(), totals @ ratios], rtol=5e-3)
    variance = (totals * ratios) ** 2 @ (variances / means**2).sum()
    variance += (new["y"] * new["g"].map(ratios)).var() / len(new)
    np.testing.assert_allclose(table["se"][:2], [new["y"].sem(), variance**0.5], rtol=0.06)


@pytest.mark.parametrize(
    "world",
    [
        World("events", "confounded"),
        World("counts", "weights"),
        World("costs", "clusters"),
        World("censored"),
        World("rates", "arms"),
    ],
)
def test_the_study_s_own_rows_get_its_overall_ratio(world):
    data = world.study(3000, 1)
    results = fit(data, **world.arguments())
    table, overall = results.transport(data), results.average_effect()
    found = table.xs("ratio", level=1) if world.design == "arms" else table.loc["ratio"]
    assert np.all(abs(found["estimate"] - overall["estimate"]) < 0.03 * overall["se"])
    np.testing.assert_allclose(found["se"], overall["se"], rtol=0.03)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.floats(1e-3, 1e3), st.floats(0.4, 2.5))
def test_their_weights_units_change_nothing_and_their_baseline_no_ratio(results, people, size, k):
    new = people.assign(w=1 + people["g"])
    table = results.transport(new, "y", weights="w")
    scaled = results.transport(new, k * new["y"], weights=size * new["w"])
    np.testing.assert_allclose(scaled, table.mul([k, k, 1, k], axis=0), rtol=1e-5)
    assert table.loc["mean_control", "estimate"] == pytest.approx(np.average(new.y, weights=new.w))


def test_copies_in_a_cluster_count_once(results, people):
    new = people[:400]
    alone = results.transport(new, "y").loc["mean_control", "se"]
    copies = pd.concat([new] * 4).reset_index(names="person")
    together, apart = (
        results.transport(copies, "y", groups=groups).loc["mean_control", "se"]
        for groups in ("person", None)
    )
    assert together == pytest.approx(alone, rel=1e-6)
    assert apart == pytest.approx(alone / 2, rel=0.01)


def test_it_says_what_it_assumed_and_changes_no_data(results, people):
    before = people.copy()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        table, own = results.transport(people), results.transport(people, people["y"].to_numpy())
    assert list(table.index) == ROWS
    assert list(table) == ["estimate", "se", "ci_lower", "ci_upper"]
    assert "each arm's mean carries over" in repr(table.round(2))
    assert "only that the ratio carries over" in own._repr_html_()
    assert json.loads(json.dumps(own.attrs))["trusted"]
    wide = results.transport(people, alpha=0.01)
    assert (wide["ci_lower"] < table["ci_lower"]).all()
    pd.testing.assert_frame_equal(people, before)


@pytest.mark.parametrize("column", ["x1", "x3"])
def test_poor_overlap_is_marked_and_its_column_named(results, people, column):
    new = people.assign(**{column: people[column] * 10 + 50})
    assert f"in the study, in {column!r}. " in said(results.transport, new)
    table = results.transport(new)
    assert not table.attrs["trusted"]
    assert "not to be trusted" in repr(table)
    assert np.isfinite(table).all(axis=None)
    assert results.transport(new, ignore=column).attrs["trusted"]


def test_so_is_a_gap_within_the_range_or_a_level_that_the_study_hardly_has():
    data = COUNTS.study(6000, 0)
    new = World("counts", shift=0).registry(3000, 0)
    with_gap = fit(data[data["x2"].abs() > 0.5], **COUNTS.arguments())
    assert "in the study, in 'x2'. " in said(with_gap.transport, new)
    hardly = fit(data[(data["g"] == 0) | (data.index < 16)], **COUNTS.arguments())
    assert "in the study, in 'g'. " in said(hardly.transport, new)


def test_so_are_people_who_could_have_had_only_one_arm():
    data = COUNTS.study(4000, 0)
    data = data[(data["x1"] < 1.6) | (data["arm"] == 1)]
    data = data.assign(p=np.where(data["x1"] < 1.6, 0.5, 0.999))
    results = fit(data, **COUNTS.arguments() | {"propensity": "p"})
    new = COUNTS.registry(3000, 0)
    assert "gave an arm to next to no one" in said(results.transport, new)
    assert results.transport(new[new["x1"] < 1.4]).attrs["trusted"]


def test_confounders_that_they_lack_can_be_ignored_and_are_still_adjusted_for():
    world = World("counts", "confounded")
    results = fitted(world, 20_000, formula="y ~ x1 + x2 + g", confounders=["x3"])
    new = world.registry(20_000, 0).assign(x3=lambda new: new["x3"] - 0.3)
    with refused(r"no column 'x3'.*ignore=\['x3'\]"):
        results.transport(new.drop(columns="x3"))
    table = results.transport(new.drop(columns="x3"), ignore=["x3"])
    truth = world.means(new)[:2].mean(axis=1)
    assert (abs(table["estimate"][:2] - truth) < 2.5 * table["se"][:2]).all()
    assert "in x3 is ignored" in " ".join(table.attrs["notes"])


def test_any_learner_or_ready_predictions_serve(people):
    from sklearn.ensemble import HistGradientBoostingRegressor

    data = COUNTS.study(1500, 0)
    control, treated, _ = COUNTS.means(data)
    learner = Nuisance(outcome=HistGradientBoostingRegressor(max_iter=20))
    for nuisance in (Nuisance(mu0=control, mu1=treated), learner):
        table = fitted(COUNTS, nuisance=nuisance, n_repeats=1).transport(people)
        assert (abs(table["estimate"] - COUNTS.truth()) < 3 * table["se"]).all()


def test_imputations_are_pooled_by_rubin_s_rules(people):
    data = COUNTS.study(1500, 0)
    noise = np.random.default_rng(0).normal(0, 0.5, (4, len(data)))
    fits = [fit(data.assign(x1=data["x1"] + each), **COUNTS.arguments()) for each in noise]
    parts = pd.DataFrame([each.transport(people).loc["difference"] for each in fits])
    found = rcstat.pool(fits).transport(people).loc["difference"]
    assert found["estimate"] == pytest.approx(parts["estimate"].mean())
    variance = (parts["se"] ** 2).mean() + 1.25 * parts["estimate"].var()
    assert found["se"] == pytest.approx(variance**0.5)


def test_a_model_of_no_covariates_carries_its_ratio_to_their_baseline(people):
    results = fitted(COUNTS, formula="y ~ 1")
    found = results.transport(people, "y").loc["ratio"]
    np.testing.assert_allclose(found[:2], results.average_effect()[:2], rtol=0.01)
    with refused("needs covariates"):
        results.transport(people)


def test_doubtful_outcomes_are_marked(results, people):
    assert "300 of the new people were treated" in said(
        results.transport, people.assign(arm=1 * (people.index < 300)), "y"
    )
    assert "the study's units" in said(results.transport, people, people["y"] * 365)
    events = World("events", level=0.7)
    common = people.assign(y=np.where(people.index % 10 < 7, "Yes", "No"))
    assert "risk above 1" in said(fitted(events, 3000).transport, common, "y")
    gaps = people.assign(y=people["y"].mask(people.index < 7))
    assert "7 of 1,500 rows have missing values ('y': 7)" in said(results.transport, gaps, "y")
    assert "1,493 people" in repr(results.transport(gaps, "y")).replace("\n", " ")
    assert "9 rows of weight 0" in repr(results.transport(people, weights=1 * (people.index > 8)))
    assert "has 10 clusters" in said(results.transport, people, groups=people.index % 10)


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (lambda d: d[:5], {}, "5 complete rows"),
        (lambda d: d[:0], {}, "0 complete rows"),
        (lambda d: d.assign(x2=np.nan), {}, "0 complete rows.*'x2': 1,500"),
        (lambda d: d.assign(y=0), {"control_outcome": "y"}, "'y' has no events"),
        (lambda d: d.assign(y=d["y"] - 3), {"control_outcome": "y"}, "'y' is negative"),
        (lambda d: d.assign(y=np.inf), {"control_outcome": "y"}, "'y'"),
        (lambda d: d.assign(y="high"), {"control_outcome": "y"}, "'y' holds the labels"),
        (lambda d: d, {"control_outcome": "Y"}, "Did you mean 'y'"),
        (lambda d: d, {"control_outcome": [1, 2]}, "has 2 values"),
        (lambda d: d.assign(w=-1), {"weights": "w"}, "'w' is negative"),
        (lambda d: d.assign(x1=np.inf), {}, "'x1'"),
        (lambda d: d, {"groups": "g"}, "'g' has 2 clusters"),
        (lambda d: d, {"exposure": "years"}, "has no exposure"),
        (lambda d: d, {"ignore": ["age"]}, "'age', which the model does not read"),
        (lambda d: d, {"alpha": 95}, "between 0 and 1"),
        (lambda d: None, {}, "not a data frame"),
    ],
)
def test_bad_input_is_refused(results, people, change, arguments, message):
    with refused(message):
        results.transport(change(people), **arguments)


def test_what_it_cannot_do_is_refused(results, people, tmp_path):
    results.save(tmp_path / "model.rcstat")
    with refused("transport needs the training rows"):
        rcstat.load(tmp_path / "model.rcstat").transport(people)
    with refused("not for a censored outcome"):
        fitted(World("censored")).transport(people, "y")
    with refused("needs its follow-up"):
        fitted(World("rates")).transport(people.drop(columns="years"), "y")
    with refused("outside 0 to 1"):
        fitted(World("events")).transport(people, "y")
    with refused("level 2, which the fit never saw.*ignore") as error:
        fitted(COUNTS, formula="y ~ x1 + C(g)").transport(people.assign(g=people["g"] * 2))
    assert "unseen" not in str(error.value)


def test_a_report_has_the_table_its_assumption_and_any_fault(results, people, tmp_path):
    def text(given, **arguments):
        return results.report(tmp_path / "r.md", [], transport=given, **arguments).read_text()

    table = results.transport(people, "y", alpha=0.1)
    found = text(table, labels={"x1": "Age"})
    ratio = table.loc["ratio"]
    assert f"{ratio.ci_lower:.2f}, {ratio.ci_upper:.2f}" in found.split("Another population")[1]
    assert "90% CI" in found
    assert "the ratio carries over to the new people, given Age" in found
    assert "each arm's mean carries over" in text(people)
    assert "Ratio (not to be trusted)" in text(people.assign(x1=people["x1"] + 9))
    assert "Another population" not in text(None)
    with refused("this fit's transport"):
        text(fitted(COUNTS, seed=1).transport(people))


def test_far_beyond_the_study_the_interval_widens_for_the_extrapolation():
    world = World("events", slopes=(0, 0, 0, 0), shift=0)
    data, new = world.study(20_000, 0), world.registry(10_000, 0)
    results = fit(data[data["x3"] < 0.7], **world.arguments())
    near, far = (results.transport(new[rows]) for rows in (new["x3"] < 0.7, new["x3"] > 0))
    assert near.attrs["trusted"]
    assert not far.attrs["trusted"]
    assert far.loc["ratio", "se"] > 3 * near.loc["ratio", "se"]
    assert far.loc["ratio", "ci_lower"] < np.exp(world.level) < far.loc["ratio", "ci_upper"]


def test_one_of_several_arms_gets_what_it_does_among_them_all():
    world = World("counts", "arms")
    results, new = fitted(world, 3000), world.registry(1500, 0)
    for own in (None, "y"):
        found, every = results[2].transport(new, own), results.transport(new, own)
        np.testing.assert_allclose(found["estimate"], every.loc[2, "estimate"])
        np.testing.assert_allclose(found["se"], every.loc[2, "se"], rtol=0.02)
