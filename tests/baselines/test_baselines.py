import numpy as np
import pytest
import statsmodels.formula.api as smf

import rcstat
from rcstat.baselines import EARL, DeltaLearning, LogLinearRatio, QLearning
from rcstat.simulation import run_study, scenario
from tests.helpers import FORMULA, refused, trial, true_log_ratio


@pytest.mark.parametrize("baseline", [QLearning, DeltaLearning, EARL, LogLinearRatio])
def test_each_baseline_ranks_well_and_recommends_in_the_users_labels(baseline):
    data = trial(3000)
    new = trial(500, 1)
    data["T"] = np.where(data["T"], "drug", "placebo")
    results = baseline.from_formula(FORMULA, "T", data, higher_is_better=False).fit()
    predicted = results.predict(new)
    assert predicted.corr(true_log_ratio(new), "spearman") > 0.97
    assert (results.recommend(new) == "drug").equals(predicted < 0)
    assert (results.recommend(new, budget=0.1) == "drug").sum() == 50


def test_q_learning_is_least_squares_with_interactions(data):
    theirs = smf.ols("y ~ T * (x1 + x2)", data).fit()
    ours = QLearning.from_formula("y ~ x1 + x2", "T", data).fit()
    middle = data[(data["x1"].abs() < 1) & (data["x2"].abs() < 1)]
    ratio = theirs.predict(middle.assign(T=1)) / theirs.predict(middle.assign(T=0))
    assert np.allclose(ours.predict(middle, "ratio"), ratio)


def test_the_log_linear_model_recovers_its_slopes():
    found = LogLinearRatio.from_formula(FORMULA, "T", trial(30_000)).fit().params
    assert np.allclose(found, [0.3, 0, 0.5, -0.4], atol=0.04)


def test_a_curved_link_costs_the_linear_baselines_regret():
    methods = ["three_split", "log_linear", "earl", "q_learning"]
    regret = run_study("convex link", 2000, methods, 8, n_test=5000).summary()["regret"].to_numpy()
    assert (regret[0] < regret[1:] / 2).all()


def test_compare_finds_the_true_values_and_allows_for_overlap():
    truth = scenario("plain")
    means = truth.truth(truth.sample(100_000, 1))[["mu0", "mu1"]]
    found = rcstat.compare(
        truth.formula, "T", truth.sample(2000), n_splits=10, methods=["pooled", "earl"]
    )
    for row, value in (("pooled", means.max(axis=1).mean()), ("treat_none", means["mu0"].mean())):
        assert found.value.loc[row, "ci_lower"] < value < found.value.loc[row, "ci_upper"]
    assert np.allclose(found.value["se"], found.splits.std() * (1 / 10 + 1 / 4) ** 0.5)
    assert found.gain.loc["treat_all", "ci_lower"] > 0
    assert found.arc.loc["pooled", "estimate"].is_monotonic_increasing
    assert "ARC" in repr(found)


def test_compare_respects_a_budget_and_a_harm(data):
    arguments = {"n_splits": 3, "methods": ["q_learning"]}
    nobody = rcstat.compare(FORMULA, "T", data, budget=0, **arguments)
    assert nobody.gain.loc["treat_none", "estimate"] == 0
    harm = rcstat.compare(FORMULA, "T", data, higher_is_better=False, **arguments)
    assert harm.value["estimate"].idxmin() == "q_learning"
    assert (harm.gain["estimate"] > 0).all()
    with refused("'earl'"):
        rcstat.compare(FORMULA, "T", data, methods=["forest"])
