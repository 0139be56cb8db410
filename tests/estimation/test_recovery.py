"""The fit finds a truth that is known from a closed form or from the simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from rcstat import Nuisance, RCModel
from rcstat.nuisance import folds
from rcstat.simulation import scenario
from tests.helpers import fit, fit_scenario

METHODS = ["three_split", "pooled", "paper", "doubly_robust"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["O1+PS1", "O2+PS2"])
def test_a_large_sample_recovers_beta_and_the_link(name, method):
    truth = scenario(name)
    results = fit_scenario(name, 40_000, method=method, n_repeats=1)
    assert results.converged
    assert np.linalg.norm(results.params - truth.beta) < 0.07
    new = truth.sample(2000, 1)
    assert (results.predict(new) - truth.truth(new)["log_ratio"]).abs().mean() < 0.035


@pytest.mark.parametrize("method", METHODS)
def test_one_binary_covariate_gives_the_two_log_ratios_of_means(method):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.integers(0, 2, 20_000), "T": rng.random(20_000) < 0.3})
    data["y"] = rng.poisson(np.exp(0.5 * data["x"] + data["T"] * (0.4 - 0.7 * data["x"])))
    means = data.groupby(["x", "T"])["y"].mean().unstack()
    results = fit(data, "y ~ x", propensity=0.3, method=method)
    assert np.allclose(
        results.predict({"x": [0, 1]}), np.log(means[True] / means[False]), atol=3e-3
    )
    assert results.params["x"] == -1


def test_all_categorical_covariates_give_the_cells_log_ratios():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": rng.choice(list("abcd"), 20_000), "T": rng.integers(0, 2, 20_000)})
    effect = data["g"].map({"a": 0.0, "b": 0.8, "c": -0.5, "d": 0.1})
    data["y"] = rng.poisson(2 * np.exp(data["T"] * effect))
    means = data.groupby(["g", "T"])["y"].mean().unstack()
    found = fit(data, "y ~ g").predict({"g": list("abcd")})
    assert np.allclose(found, np.log(means[1] / means[0]), atol=0.01)


@pytest.mark.parametrize(
    ("name", "n"), [("B10", 20_000), ("costs", 30_000), ("rare events", 90_000)]
)
def test_binary_skewed_and_rare_outcomes(name, n):
    assert fit_scenario(name, n, n_repeats=1).params @ scenario(name).beta > 0.96


def test_a_curved_link_is_followed_and_a_straight_one_is_kept_straight():
    truth = scenario("convex link")
    results = fit_scenario("convex link", 8000)
    new = truth.sample(2000, 1)
    target = truth.truth(new)["log_ratio"]
    index = results.predict(new, "index")
    line = np.polyval(np.polyfit(index, target, 1), index)
    assert (results.predict(new) - target).std() < (line - target).std() / 3
    assert "straight" in str(fit_scenario("O1+PS1", 1000).summary())


def test_far_rows_and_a_precise_outcome_hide_neither_the_signal_nor_the_bend():
    for seed in range(12):
        rng = np.random.default_rng(seed)
        x = rng.lognormal(0, 0.5, (1500, 3))
        treated = rng.random(1500) < expit(x[:, 2] - 1)
        log_ratio = np.tanh(1.4 * (x[:, 0] - x[:, 1]))
        y = (5 + x[:, 0] * x[:, 2]) * np.exp(treated * log_ratio) * rng.gamma(400, 1 / 400, 1500)
        results = RCModel(y, x, treated).fit(n_repeats=1)
        assert results.test_heterogeneity().statistic > 500
        assert (results.predict() - log_ratio).std() < 0.12


def test_only_a_free_link_can_follow_a_u_shape():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1.5, 1.5, (6000, 3))
    treated = rng.random(6000) < 0.5
    log_ratio = 0.7 * (x @ [0.8, 0.6, 0]) ** 2 - 0.5
    model = RCModel(rng.poisson(6 * expit(np.where(treated, log_ratio, -log_ratio))), x, treated)
    free = model.fit(monotone=False)
    rising = model.fit()
    assert (free.predict() - log_ratio).std() < 0.1 < 0.3 < (rising.predict() - log_ratio).std()
    assert abs(free.params @ [0.8, 0.6, 0]) > 0.99
    order = np.argsort(rising.predict(which="index"))
    assert (np.diff(rising.predict().to_numpy()[order]) >= 0).all()


def test_supplied_nuisances_make_algorithm_one_which_draws_no_splits():
    truth = scenario("O2+PS2")
    data = truth.sample(1500)
    known = truth.truth(data)
    nuisance = Nuisance(propensity=known["propensity"], mu1=known["mu1"], mu0=known["mu0"])
    first, second = (
        fit(data, truth.formula, method="doubly_robust", nuisance=nuisance, random_state=seed)
        for seed in (1, 2)
    )
    assert first.params.equals(second.params)
    assert first.params @ truth.beta > 0.97


def test_learning_nuisances_on_a_subsample_barely_moves_the_estimate(monkeypatch):
    whole = fit_scenario("non-linear confounding", 60_000, n_repeats=1, nuisance="glm")
    monkeypatch.setattr(folds, "_ENOUGH", 1)
    thinned = fit_scenario("non-linear confounding", 60_000, n_repeats=1, nuisance="glm")
    assert 0 < ((thinned.params - whole.params) / whole.bse).abs().max() < 0.7
