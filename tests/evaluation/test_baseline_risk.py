"""The prognostic score, its discrimination, and the effect along it."""

from dataclasses import replace

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit
from sklearn.metrics import roc_auc_score

import rcstat
from benchmarks.worlds import outside
from rcstat.evaluation.baseline_risk import discrimination, risk_curve
from rcstat.inference.prognosis import HeldOutRisk
from rcstat.nuisance import variance
from tests.helpers import fit, refused, training_sample, trial


@pytest.fixture(scope="module")
def study():
    data, people = outside.trial("", "quadratic", 0)
    return data, people, outside.model(data).fit()


def noise(seed, n=400, p=30, strong=0.0, level=0.0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, p))).add_prefix("x")
    risk = expit(level + strong * (data["x0"] - data["x1"]))
    return data.assign(T=rng.integers(2, size=n), y=rng.binomial(1, risk)), risk


def test_the_score_is_near_a_logistic_regressions_with_a_level_for_each_arm(study):
    data, people, results = study
    logistic = smf.logit(f"Y ~ trt + {outside.terms(data)}", data).fit(disp=0)
    gaps = results.predict(people, "baseline_risk") - logistic.predict(people.assign(trt=0))
    assert gaps.abs().mean() < 0.01
    with refused("no interval"):
        results.get_prediction(people, "baseline_risk").conf_int()


def test_a_trend_is_found_and_the_c_statistic_is_the_auc(study):
    data, _, results = study
    test = results.test_heterogeneity("baseline_risk")
    assert (test.df, test.pvalue < 0.001) == (1, True)
    risk = results._fit.held_out_risk.risk
    arms = [data["trt"].to_numpy() == arm for arm in (0, 1)]
    aucs = [roc_auc_score(data["Y"][rows], risk[rows]) for rows in arms]
    weights = [rows.sum() * data["Y"][rows].var(ddof=0) for rows in arms]
    assert test.discrimination == pytest.approx(np.average(aucs, weights=weights))


def test_under_censoring_it_is_the_auc_of_the_events_that_would_have_been_seen():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=6000), "T": rng.integers(2, size=6000)})
    event, leaving = rng.exponential(np.exp([-data["x"], 0.5 - data["x"] / 2]))
    data = data.assign(time=np.minimum(event, leaving), seen=1 * (event < leaving))
    test = fit(data, "Surv(time, seen) ~ x", horizon=0.5).test_heterogeneity("baseline_risk")
    assert test.discrimination == pytest.approx(roc_auc_score(event < 0.5, data["x"]), abs=0.015)


def test_columns_of_noise_do_not_discriminate_out_of_fold():
    found = []
    for seed in range(40):
        model = rcstat.RCModel.from_formula("y ~ .", "T", noise(seed)[0])
        sample = training_sample(model)
        found.append(discrimination(sample, HeldOutRisk.of(sample)))
    assert np.mean(found) == pytest.approx(0.5, abs=0.02)


def test_a_rows_own_outcome_hardly_moves_its_score():
    data, _ = noise(0, p=5, strong=0.5)
    sample = training_sample(rcstat.RCModel.from_formula("y ~ .", "T", data))
    before = HeldOutRisk.of(sample).predictor
    row = np.abs(sample.covariates[:, 0]).argmax()
    flipped = np.where(np.arange(400) == row, 1 - sample.outcome, sample.outcome)
    moves = HeldOutRisk.of(replace(sample, outcome=flipped)).predictor - before
    moves -= moves.mean()
    assert abs(moves[row]) < 0.3 * np.abs(moves).max()


def test_the_quartiles_do_not_move_with_the_seed(study):
    data, _, results = study
    again = outside.model(data).fit(random_state=7).subgroups("baseline_risk")
    pd.testing.assert_frame_equal(again, results.subgroups("baseline_risk"))


def test_the_plot_shows_both_curves_and_their_bands_hold_the_truth(study):
    _, _, results = study
    curve = risk_curve(results._fit, 0.01)
    upper, lower = results.plot_risk(alpha=0.01).figure.axes
    np.testing.assert_allclose(upper.lines[0].get_ydata(), curve["ratio"])
    np.testing.assert_allclose(lower.lines[0].get_ydata(), curve["difference"])
    data = study[0].assign(risk=results._fit.held_out_risk.risk)
    near = [data.loc[(data["risk"] - risk).abs().nsmallest(150).index] for risk in curve.index]
    truth = np.array([each["mu1"].mean() / each["mu0"].mean() for each in near])
    assert np.mean((curve["ci_lower"] < truth) & (truth < curve["ci_upper"])) > 0.9
    assert np.mean((curve["ci_lower"] < truth[::-1]) & (truth[::-1] < curve["ci_upper"])) < 0.75


def test_every_kind_of_fit_predicts_it():
    data = trial(900)
    expected = fit(data).predict(data, "baseline_risk")
    model = rcstat.RCModel.from_formula("y ~ x1 + x2 + g", "T", data)
    lazy = fit(dd.from_pandas(data, 2)).predict(which="baseline_risk").compute()
    pooled = rcstat.pool([fit(data), fit(data.assign(x1=data["x1"].round(2)))])
    for found in (model.fit_regularized(), pooled):
        np.testing.assert_allclose(found.predict(data, "baseline_risk"), expected, rtol=0.1)
    np.testing.assert_allclose(lazy, expected, rtol=1e-6)


def test_with_few_events_the_means_add_up_and_noise_is_not_spread():
    misses, spreads = [], []
    for seed in range(10):
        data, _ = noise(seed, 500, strong=0.5, level=-2.2)
        results = fit(data.assign(y=data["y"] * (1 - data["T"] * (data.index % 2))), "y ~ .")
        control, treated = (results.predict(which=arm).mean() for arm in ("control", "treated"))
        misses.append(np.log(treated / control / results.average_effect()["estimate"]))
        spreads.append(results.predict().std())
    assert np.abs(misses).max() < 0.04
    assert np.mean(spreads) < 0.15


def test_among_many_columns_the_means_err_little_more_than_with_the_strong_ones_alone():
    errors = []
    for seed in range(8):
        data, risk = noise(seed, 500, strong=0.7)
        for formula in ("y ~ .", "y ~ x0 + x1"):
            results = fit(data, formula, n_repeats=1)
            total = results.predict(which="control") + results.predict(which="treated")
            errors.append(np.sqrt(np.mean((total / 2 - risk) ** 2)))
    assert np.mean(errors[::2]) < 1.6 * np.mean(errors[1::2])


def test_risks_near_one_do_not_take_most_of_the_weight(monkeypatch):
    def range_of_log_weights():
        found = []
        for seed in range(3):
            rng = np.random.default_rng(seed)
            data = pd.DataFrame({"x": rng.normal(size=600), "w": rng.integers(2, size=600)})
            data["T"] = rng.integers(2, size=600)
            risk = expit(data.eval("-1 + 3 * w + x + 0.6 * T * (x + 1)"))
            found.append(fit(data.assign(y=rng.binomial(1, risk)), "y ~ x", confounders="w"))
        return np.mean([np.ptp(np.log(each._fit.estimate.rows().weights)) for each in found])

    limited = range_of_log_weights()
    binomial = variance._binomial
    monkeypatch.setattr(variance, "_binomial", lambda _, *rest: binomial(0.05, *rest))
    assert limited < range_of_log_weights() - 1
