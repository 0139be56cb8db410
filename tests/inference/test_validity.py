"""Small seeded versions of the benchmarks. Each has a control that must fail it."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import designs, robustness
from benchmarks.common import covered, covers
from rcstat import WeakSignalWarning
from rcstat.estimation import methods
from rcstat.inference.direction import intervals
from rcstat.simulation import scenario
from tests.helpers import fit, fit_scenario, prose, trial


@pytest.mark.parametrize("method", ["three_split", "pooled"])
@pytest.mark.parametrize("name", ["O1+PS1", "O2+PS2"])
def test_intervals_cover_and_halved_errors_do_not(name, method):
    fits = [fit_scenario(name, 800, seed, method=method, n_repeats=1) for seed in range(80)]
    beta = scenario(name).beta
    halved = []
    for each in fits:
        lower, upper = intervals(each._fit.estimate.slopes, np.eye(4), 1.96 / 2).T
        halved.append((lower <= beta) & (beta <= upper))
    assert 0.92 <= np.mean([covered(each, beta) for each in fits]) <= 0.99
    assert np.mean(halved) < 0.8


@pytest.mark.parametrize(
    ("name", "n"), [("N", 600), ("costs, constant", 1000), ("B18, constant", 530)]
)
def test_a_constant_ratio_is_seldom_rejected_though_plain_wald_tests_reject_it(name, n):
    fits = [fit_scenario(name, n, seed, n_repeats=1) for seed in range(120)]
    rate = np.mean([each.pvalues < 0.05 for each in fits])
    assert 0.02 < rate < 0.075
    assert np.mean([each.test_heterogeneity().pvalue < 0.05 for each in fits]) < 0.1
    if name != "B18, constant":
        assert np.mean([(each.params / each.bse).abs() > 1.96 for each in fits]) > 0.1


def test_a_level_with_a_handful_of_rows_gets_no_false_confidence():
    rejected = []
    for seed in range(400):
        data = trial(300, seed).assign(rare=np.arange(300) < 6)
        data["y"] = np.random.default_rng(seed).gamma(8, size=300)
        rejected.append(fit(data, "y ~ x1 + rare", n_repeats=1).pvalues["rare[T.True]"] < 0.05)
    assert np.mean(rejected) < 0.09


@pytest.mark.parametrize("wrong", robustness.WRONG)
def test_algorithm_two_is_unbiased_unless_both_nuisances_are_wrong(wrong):
    fits = [robustness.fit(wrong, 8000, "doubly_robust", seed) for seed in range(12)]
    bias = abs(np.mean([each.params["x3"] for each in fits]))
    assert bias > 0.1 if wrong == "both" else bias < 0.035


def test_the_papers_printed_sign_makes_the_update_worse(monkeypatch):
    def error():
        fits = [fit_scenario("O2+PS2", 1500, seed, method="paper") for seed in range(30)]
        return np.mean([((each.params - scenario("O2+PS2").beta) ** 2).sum() for each in fits])

    def added(loss, space, pilot, *rows):
        step = subtracted(loss, space, pilot, *rows)
        return replace(step, direction=2 * pilot.direction - step.direction)

    corrected = error()
    subtracted = methods.one_step
    monkeypatch.setattr(methods, "one_step", added)
    assert error() > 1.3 * corrected


@pytest.mark.parametrize("design", designs.DESIGNS[:4])
def test_a_design_is_covered_and_ignoring_it_fails(design):
    samples = [designs.draw(design, seed) for seed in range(50)]
    right = [designs.fit(data, arguments, n_repeats=1) for data, arguments in samples]
    ignoring = [designs.fit(data, {}, n_repeats=1) for data, _ in samples]
    assert np.mean([covered(each, designs.BETA) for each in right]) >= 0.9
    assert np.mean([covered(each, designs.BETA) for each in ignoring]) < 0.88


def test_the_overall_ratio_is_covered_and_the_raw_one_is_confounded():
    truth = scenario("non-linear confounding")
    means = truth.truth(truth.sample(200_000, 1000))[["mu0", "mu1"]].mean()
    ratio = means["mu1"] / means["mu0"]
    hits = []
    raw = []
    for seed in range(60):
        data = truth.sample(1500, seed)
        found = fit(data, truth.formula, n_repeats=1).average_effect()
        hits.append(covers(found, ratio))
        crude = data.groupby("T")["y"].mean()
        raw.append(found["ci_lower"] < crude[1] / crude[0] < found["ci_upper"])
    assert np.mean(hits) >= 0.88
    assert np.mean(raw) < 0.3


def test_a_weak_signal_is_a_note_and_warns_only_when_its_ranking_is_acted_on(recwarn):
    weak, none = fit_scenario("B18", 1500), fit_scenario("N", 1000)
    assert "not supported" in prose(none.summary())
    fit_scenario("O2+PS2", 1000).recommend(budget=0.3)
    none.recommend(budget=0.3, rank_by="difference")
    none.recommend(worthwhile_ratio=50)
    none.value(budget=0.3)
    assert not [w for w in recwarn if w.category is WeakSignalWarning]
    with pytest.warns(WeakSignalWarning, match="signal is weak"):
        weak.recommend(budget=0.3)
    with pytest.warns(WeakSignalWarning, match="not supported"):
        none.recommend(count=10)
    with pytest.warns(WeakSignalWarning, match="not supported"):
        none.recommend(worthwhile_ratio=max(none.predict(which="ratio").median(), 1))
