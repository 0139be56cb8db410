"""Shrunken results predict better, agree with themselves, and keep the fit's own tests."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import rcstat
from rcstat.fitted import refits
from rcstat.nuisance import folds
from tests.helpers import FORMULA, fit, fit_scenario, prose, refused, trial

SLOPE = 0.25


def many(seed, slope=SLOPE, n=500):
    """Counts with 25 columns, of which two predict them and one modifies the ratio."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 25))).add_prefix("x")
    data["T"] = rng.integers(2, size=n)
    return data.assign(
        y=rng.poisson(means(data, slope)[data["T"], range(n)] * rng.gamma(2, 0.5, n))
    )


def means(data, slope=SLOPE):
    log_ratio = 0.2 + slope * data["x3"].to_numpy()
    return 5 * np.exp(0.4 * (data["x0"] + data["x3"]).to_numpy()) * expit([-log_ratio, log_ratio])


@pytest.fixture(scope="module")
def both():
    results = fit(trial(400))
    return results, results.shrink()


def test_among_many_columns_it_predicts_better_and_names_the_modifier():
    people = many(99)
    truth = np.log(np.divide(*means(people)[::-1]))
    rows = []
    for seed in range(12):
        results = fit(many(seed), "y ~ .", n_repeats=1)
        shrunk = results.shrink()
        errors = [np.mean((each.predict(people) - truth) ** 2) for each in (results, shrunk)]
        lower, upper = shrunk.get_prediction(people).conf_int().to_numpy().T
        covered = np.mean((lower <= truth) & (truth <= upper))
        rows.append([*errors, shrunk.inclusion.idxmax() == "x3", covered])
    default, shrunk, named, covered = np.mean(rows, axis=0)
    assert shrunk < 0.8 * default
    assert named > 0.7
    assert covered > 0.9


def test_the_adaptive_test_finds_one_modifier_more_often_and_holds_its_level():
    def rejections(slope, count):
        fits = [fit(many(seed, slope), "y ~ .", n_repeats=1) for seed in range(count)]
        tests = [[each.test_heterogeneity(m).pvalue for m in ("wald", "adaptive")] for each in fits]
        return np.sum(np.less(tests, 0.05), axis=0)

    wald, adaptive = rejections(0.33, 20)
    assert adaptive >= 1.3 * wald > 0
    assert rejections(0.0, 30)[1] <= 4


def test_multipliers_and_predictions_agree(both):
    results, shrunk = both
    data = trial(400)
    moved = shrunk.predict(data.assign(x1=data["x1"] + 1)) - shrunk.predict(data)
    multiplier = shrunk.effects(per={"x1": 1}).loc["x1"]
    np.testing.assert_allclose(np.exp(moved), multiplier["multiplier"], rtol=1e-6)
    assert multiplier["ci_lower"] < multiplier["multiplier"] < multiplier["ci_upper"]
    assert np.linalg.norm(shrunk.slopes) < np.linalg.norm(results.slopes)
    np.testing.assert_allclose(shrunk.params, shrunk.slopes / np.linalg.norm(shrunk.slopes))
    assert shrunk.inclusion[["x1", "x2"]].min() > 0.99


def test_a_strong_signal_keeps_its_curve_and_nearly_its_intervals():
    results = fit_scenario("steep link", 3000)
    shrunk = results.shrink()
    assert "increasing, curved" in prose(shrunk.summary())
    assert np.std(shrunk.predict() - results.predict()) < 0.05 * results.predict().std()
    widths = [
        np.ptp(each.tidy(scale="slope").filter(like="conf"), axis=1) for each in (results, shrunk)
    ]
    clear = results.pvalues.to_numpy() < 1e-6
    np.testing.assert_allclose(widths[1][clear], widths[0][clear], rtol=0.15)


def test_every_test_is_that_of_the_unshrunk_fit(both):
    for ask in (
        lambda each: each.pvalues,
        lambda each: each.effects()["pvalue"],
        lambda each: each.tidy(scale="ratio")[["statistic", "p.value"]],
        lambda each: each.wald_test("x1 = 0.5").pvalue,
        lambda each: each.t_test("x1 = x2").pvalue,
        lambda each: each.wald_test_terms().table["pvalue"],
        lambda each: each.test_heterogeneity("adaptive").pvalue,
        lambda each: each.average_effect(),
        lambda each: each.diagnostics().influence,
    ):
        np.testing.assert_array_equal(*map(ask, both))
    assert "are those of the unshrunk fit" in prose(both[1].summary(scale="ratio"))
    assert "are those of the unshrunk fit" in prose(rcstat.summary_table(both))
    with refused("is no test"):
        both[1].as_slopes()


def test_units_and_the_reference_level_change_next_to_nothing(both):
    data = trial(400)
    other = data.assign(x1=1e5 * data["x1"] + 3, y=data["y"] / 9)
    shrunk = fit(other, "y ~ x1 + x2 + C(g, Treatment('c'))").shrink()
    np.testing.assert_allclose(shrunk.predict(), both[1].predict(), atol=0.03)
    np.testing.assert_allclose(fit(other).shrink().inclusion, both[1].inclusion, atol=1e-4)


@pytest.mark.parametrize("is_large", [False, True])
def test_held_out_fits_are_shrunk_again_without_their_fold(is_large, monkeypatch):
    monkeypatch.setattr(refits, "is_large", lambda _: is_large)
    shrunk = fit(trial(), n_repeats=1).shrink()
    inclusions = {
        model.estimate.posterior.inclusion.tobytes() for (model,) in shrunk._fit.fold_models
    }
    assert len(inclusions) == folds.N_FOLDS
    assert shrunk.value(budget=0.3, abstain=True).loc["gain_over_random", "ci_lower"] > 0


@pytest.mark.parametrize("treatment", ["T", "offer"])
def test_a_saved_file_gives_the_same_numbers(treatment, tmp_path):
    data = trial().eval("offer = T * (1 + k % 2)")
    shrunk = fit(data, FORMULA, treatment, control=0, n_repeats=1).shrink()
    shrunk.save(tmp_path / "model.rcstat")
    opened = rcstat.load(tmp_path / "model.rcstat")
    assert str(opened.summary(0.2)) == str(shrunk.summary(0.2))
    assert opened.inclusion.equals(shrunk.shrink().inclusion)
    for which in ("difference", "baseline_risk"):
        np.testing.assert_array_equal(opened.predict(data, which), shrunk.predict(data, which))


def test_shrunken_subgroups_lie_nearer_the_truth_and_are_drawn():
    data = many(1, slope=0.0).assign(site=np.arange(500) % 8)
    shrunk = fit(data, "y ~ x0 + x3").shrink()
    table = shrunk.subgroups("site")
    raw, nearer = (np.log(table[name]) - 0.2 for name in ("ratio", "shrunk_ratio"))
    assert nearer.std() < 0.5 * raw.std()
    assert (table.eval("shrunk_ci_upper / shrunk_ci_lower < ci_upper / ci_lower")).all()
    circles = [line for line in shrunk.plot_subgroups("site").lines if line.get_marker() == "o"]
    np.testing.assert_allclose([each.get_xdata()[0] for each in circles], table["shrunk_ratio"])


def test_a_subgroup_that_the_formula_lacks_keeps_a_clear_difference():
    table = fit(trial(3000), "y ~ x2").shrink().subgroups("x1")
    np.testing.assert_allclose(table["shrunk_ratio"], table["ratio"], rtol=0.03)


def test_a_weak_signal_points_to_it_and_what_cannot_be_shrunk_says_why(both, tmp_path):
    weak = fit(many(0, slope=0.0), "y ~ .")
    assert "shrink() predicts better" in prose(weak.summary())
    assert "do not establish the ranking" in prose(weak.shrink().summary())
    with refused("increasing link"):
        fit(trial(), monotone=False).shrink()
    with refused("cannot be pooled"):
        rcstat.pool([both[1], both[1]])
    arms = fit(trial().eval("T = T * (1 + k % 2)"), control=0, n_repeats=1)
    with refused("on the fit of them all"):
        arms[1].shrink()
    both[0].save(tmp_path / "model.rcstat")
    with refused("needs the training rows"):
        rcstat.load(tmp_path / "model.rcstat").shrink()
    with refused("method.*adaptive"):
        weak.test_heterogeneity("bayes")
