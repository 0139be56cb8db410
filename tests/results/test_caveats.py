"""What would change a conclusion is said in the output, and sound results are left alone."""

import re
import threading
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

import rcstat
from rcstat import Nuisance
from rcstat.exceptions import ignoring, listed
from rcstat.inference.aipw import AIPWScores
from rcstat.inference.reference import Reference
from tests.helpers import fit, prose, refused, said, trial

FEW = "Most of the variance of the overall ratio"


def constant_ratio(seed, n=1500):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 8))).add_prefix("x").assign(T=rng.integers(2, size=n))
    return data.assign(y=rng.poisson(np.exp(0.5 * data["x0"] - 0.2 * data["T"])))


NULL = constant_ratio(0)
NOISE = fit(NULL, "y ~ .", propensity=0.5)
THREE = trial(1500).assign(T=np.resize(["none", "a", "b"], 1500))


@pytest.mark.parametrize(
    "by",
    [
        NOISE.predict(),
        NOISE.predict(which="ratio").round(2),
        NOISE.predict(which="difference"),
        NOISE.predict(which="control"),
        pd.qcut(NOISE.predict(which="index"), 3, labels=["low", "middle", "high"]),
        NOISE.predict() > NOISE.predict().median(),
        NOISE.predict().rank() > 1400,
    ],
)
def test_subgroups_of_a_fits_own_predictions_get_no_test(by):
    by = by.rename("mine")
    assert "'mine' follow this fit's own predictions" in said(NOISE.subgroups, by)
    table = NOISE.subgroups([by, "x1"])
    assert table.loc["mine", ["p_interaction", "p_holm"]].isna().all(axis=None)
    assert table.loc["mine", "note"].str.contains("not to be trusted").all()
    assert table.loc["x1", "p_holm"].equals(table.loc["x1", "p_interaction"])


def test_predictions_are_known_as_a_column_and_among_arms_and_imputations():
    again = fit(NULL.assign(score=NOISE.predict()), "y ~ . - score", propensity=0.5)
    plain = fit(trial())
    arms = fit(THREE, control="none", n_repeats=1)
    imputations = [NULL.assign(x1=NULL["x1"].mask(NULL.index < 200, k)) for k in (0, 1)]
    pooled = rcstat.pool([fit(each, "y ~ .", n_repeats=1) for each in imputations])
    for results, by in (
        (again, "score"),
        (plain, plain.recommend(budget=0.3).rename("offered")),
        (arms, arms.predict()["b"]),
        (arms, arms.recommend().rename("best")),
        (pooled, pooled.predict()),
    ):
        assert "own predictions" in said(results.subgroups, by)


def test_covariates_that_rule_the_prediction_are_still_tested():
    data = trial(2000).assign(old=lambda data: data["x1"] > 0, decade=lambda d: d["x1"].round())
    crossed = (data["g"] + data["old"].astype(str)).rename("cell")
    for formula, by in (("y ~ x1", "old"), ("y ~ x1 + z", "decade"), ("y ~ old + g", crossed)):
        assert fit(data, formula).subgroups(by)["p_interaction"].notna().all()
    assert not said(NOISE.subgroups, ["baseline_risk", (NULL["x0"] + NULL["x1"]).rename("sum")])


def test_new_data_that_share_rows_with_the_fit_are_warned_of():
    for new in (NULL.sample(frac=0.4, random_state=0), pd.concat([NULL[:400], constant_ratio(1)])):
        assert "rows that the model was fitted on" in said(NOISE.value, new)
    coarse = [trial(2000, seed).round() for seed in (0, 1)]
    assert not said(fit(coarse[0]).value, coarse[1])


def test_a_float32_at_a_cut_belongs_below_it():
    dose = pd.Series(np.resize([0.1, 0.3, 0.5], len(NULL)), dtype="float32", name="dose")
    assert NOISE.subgroups(dose, cuts=[0.3])["n"].tolist() == [1000, 500]


def costs(seed, n_huge):
    data = trial(1500, seed).assign(y=np.random.default_rng(seed).gamma(1, 100, 1500))
    data.loc[data.index[data["T"] == 1][:n_huge], "y"] = 1e7
    return data


@pytest.mark.parametrize("n_huge", [1, 3, 6])
@pytest.mark.parametrize("design", [{}, {"groups": "k"}])
def test_a_few_huge_costs_are_named_in_the_fit_and_in_its_tables(n_huge, design, tmp_path):
    assert FEW in said(fit, costs(0, n_huge), **design)
    fit(costs(0, n_huge), **design).save(tmp_path / "model")
    results = rcstat.load(tmp_path / "model")
    count, unit = re.search(r"from about (\d+) (row|cluster)", prose(results.summary())).groups()
    assert unit == ("cluster" if design else "row")
    assert int(count) == pytest.approx(n_huge, rel=0.35 if design else 0)
    assert f"(1): {FEW}" in prose(rcstat.summary_table([results, fit(costs(0, 0))]))


def test_a_huge_cost_or_weight_is_named_by_every_kind_of_fit_and_ordinary_costs_are_not():
    model = rcstat.RCModel.from_formula("y ~ x1 + x2", "T", costs(0, 1))
    assert FEW in said(model.fit_regularized)
    assert FEW in said(fit, trial().assign(w=[1e4, *[1] * 599]), weights="w")
    arms = THREE.assign(y=THREE["y"].mask(THREE.index == 2, 1e6))
    assert f"For the arm 'b': {FEW}" in said(fit, arms, control="none", n_repeats=1)
    assert not any(said(fit, costs(seed, 0), n_repeats=1) for seed in range(10))


@given(st.integers(1, 20))
def test_equal_influences_count_as_so_many_units(count):
    values = np.r_[np.ones(count), -np.ones(count), np.zeros(50)]
    scores = AIPWScores(values[None], np.full(len(values), 1 / len(values)), None, Reference())
    assert scores.effective_units(values) == pytest.approx(2 * count)


def balance_findings(results):
    return " ".join(each for each in results.diagnostics().findings if "After weighting" in each)


def test_balance_that_one_heavy_row_makes_worse_is_a_finding():
    data = trial(3000)
    row = data.index[data["T"] == 1][0]
    data.loc[row, "z"] = 40
    score = pd.Series(0.5, data.index).mask(data.index == row, 0.01)
    results = fit(data, confounders="z", nuisance=Nuisance(propensity=score))
    before, after = results.diagnostics().balance.loc["z"]
    assert abs(before) < 0.1 < after
    assert (
        f"by {after:.2f}, from {before:.2f} before. Weighting made 'z' worse"
        in balance_findings(results)
    )


def test_gross_imbalance_in_a_small_study_is_a_finding_and_a_trials_chance_is_not():
    data = trial(100, 1)
    data["z"] += 0.45 * data["T"] - data.groupby("T")["z"].transform("mean")
    flat = Nuisance(propensity=np.full(100, 0.5))
    assert "'z'" in balance_findings(fit(data, "y ~ x1", confounders="z", nuisance=flat))
    assert not balance_findings(fit(data, "y ~ x1", confounders="z", propensity=0.5))


def test_only_a_constant_share_is_said_to_rule_out_confounding():
    data = trial(1500).assign(score=lambda data: expit(data["x1"]), half=0.5)
    data["T"] = np.random.default_rng(0).binomial(1, data["score"])
    data["y"] *= 1 + data["T"]
    found = fit(data, propensity="score").sensitivity()
    assert "rules out" not in found.sentence
    assert "the strongest measured covariate, x1" in found.sentence
    assert "Nuisance(propensity=score)" in prose(found.summary())
    assert "rules out" in fit(trial().assign(half=0.5), propensity="half").sensitivity().sentence


def test_the_sensitivity_plot_marks_benchmarks_beyond_its_axis():
    data = trial(3000)
    data["T"] = np.random.default_rng(0).binomial(1, expit(1.2 * data["x1"] + data["x2"]))
    found = fit(data).sensitivity()
    (top,) = found.plot().child_axes
    labels = [label.get_text() for label in top.get_xticklabels()]
    strengths = found.benchmarks["strength"]
    assert labels[:2] == [f"{name} ({strengths[name]:.3g}, off the axis)" for name in ("x1", "x2")]
    assert (np.diff(top.get_xticks()) < 0).all()
    assert top.get_xticks()[0] == pytest.approx(3)


def test_a_constant_ratio_points_to_the_difference_which_does_gain():
    lasso = rcstat.RCModel.from_formula("y ~ .", "T", NULL).fit_regularized()
    arms = fit(NULL.assign(T=NULL["T"] * (1 + NULL.index % 2)), "y ~ x1 + x2", control=0)
    for results in (NOISE, lasso, arms):
        assert "rank_by='difference'" in prose(results.summary())
    harm = fit(constant_ratio(1, 20_000), "y ~ x0 + x1", higher_is_better=False)
    assert harm.value(budget=0.2, rank_by="difference").loc["gain_over_random", "ci_lower"] > 0


def test_the_table_says_how_far_predictions_are_shrunk():
    assert NOISE._fit.estimate.link.straight
    predicted = NOISE.predict().std() / (NULL[NOISE.slopes.index] @ NOISE.slopes).std()
    share = prose(NOISE.summary(scale="ratio")).split("keeping ")[1].split("%")[0]
    assert int(share) / 100 == pytest.approx(predicted, abs=0.03)
    assert predicted < 0.8
    assert "shrunk" not in prose(fit(trial(), "y ~ x1 + x2").summary())


def test_the_table_and_the_rule_say_which_way_is_better(caplog):
    harm = fit(trial(), higher_is_better=False)
    assert "Lower is taken as better, so a ratio below 1" in prose(harm.summary(scale="ratio"))
    assert harm.recommend().attrs["direction"] == "lower y is better"
    assert not caplog.text
    assert "Higher is taken as better, so a ratio above 1" in prose(NOISE.summary(scale="ratio"))
    NOISE.recommend()
    assert "assumes that higher y is better" in caplog.text


def test_one_arms_subgroups_count_its_rows_and_the_controls():
    results = fit(THREE, control="none", n_repeats=1)["a"]
    counts = THREE[THREE["T"] != "b"]["g"].value_counts().sort_index()
    assert results.subgroups("g")["n"].tolist() == counts.tolist()
    drawn = [text.get_text() for text in results.plot_subgroups("g").texts]
    assert sum(text.endswith(" (500)") for text in drawn) == 2


def test_an_array_is_not_shown_by_its_internal_name(data):
    arrays = {role: data["z"].to_numpy() for role in ("exposure", "weights")}
    results = fit(data, treatment=data["T"].to_numpy(), groups=data["k"].to_numpy(), **arrays)
    texts = [str(results.summary(scale=scale)) for scale in ("index", "ratio")]
    axes = [results.plot_value(), results.plot_overlap(), results.plot_effects()]
    texts += [ax.get_xlabel() + ax.get_ylabel() for ax in axes]
    assert not [text for text in texts for role in ("t", "e", "w", "g") if f"<{role}" in text]
    assert "per unit of exposure" in texts[1]


def test_a_long_value_is_cut_between_words_and_a_subgroups_note_is_whole():
    assert listed(["several words " * 20]).endswith((" several...'", " words...'"))
    tiny = pd.Series(np.where(NULL.index < 3, "a level with quite a long name " * 3, "rest"))
    note = NOISE.subgroups(tiny)["note"].iloc[0]
    assert note
    assert note in said(NOISE.subgroups, tiny)


def test_threads_that_silence_warnings_leave_no_filter_behind():
    before = list(warnings.filters)
    entered, left = threading.Event(), threading.Event()

    def late():
        with ignoring():
            entered.set()
            left.wait()

    def early():
        with ignoring():
            second.start()
            entered.wait()
        left.set()

    first, second = (threading.Thread(target=target) for target in (early, late))
    first.start()
    first.join()
    second.join()
    assert warnings.filters == before


def imputation(shift=0.0):
    data = trial(500).sort_values("T", kind="stable", ignore_index=True)
    return data.assign(x1=data["x1"] + shift * (data["k"] < 20))


@pytest.mark.parametrize("relabelled", [False, True])
def test_imputations_in_another_order_are_refused(relabelled):
    first, second = imputation(), imputation(0.5)
    with refused("another order"):
        rcstat.pool([fit(first), fit(second.sort_values(["T", "y"], ignore_index=relabelled))])
    assert not said(rcstat.pool, [fit(first), fit(second.set_axis(second.index + 500))])


def test_one_imputation_under_several_seeds_is_warned_of_also_from_files(tmp_path):
    fits = [fit(imputation(shift), random_state=k) for shift in (0, 0.5) for k in (0, 1)]
    for k, each in enumerate(fits):
        each.save(tmp_path / str(k))
    for members in (fits, [rcstat.load(tmp_path / str(k)) for k in range(4)]):
        assert "all the same" in said(rcstat.pool, members[:2])
        assert "only 2 different data sets" in said(rcstat.pool, members)
        assert not said(rcstat.pool, members[1:3])
