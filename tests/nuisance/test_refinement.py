"""GLMs that are tuned on a subsample end as those of all rows would."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.worlds.arms import ArmsWorld
from rcstat import Nuisance, RCModel
from rcstat.nuisance import folds
from rcstat.nuisance.arms import cross_fit
from rcstat.nuisance.sparse import learn_features
from rcstat.simulation import scenario
from tests.helpers import training_sample


@given(st.integers(0, 10**6), st.sampled_from([1, 4, 30]), st.booleans())
def test_sums_and_combinations_are_those_of_the_terms(seed, p, with_steps):
    rng = np.random.default_rng(seed)
    x = np.column_stack([rng.integers(6, size=300), rng.lognormal(size=(300, p - 1))])
    steps = {0: np.arange(6.0)} if with_steps else None
    features = learn_features(x, x[:, -1:], np.ones(300), None, steps=steps)
    terms = features(x)
    coefs, values = rng.normal(size=(2, terms.shape[1])), rng.normal(size=(2, 300))
    np.testing.assert_allclose(features.combine(x, coefs), coefs @ terms.T, atol=1e-9)
    found = features.sums(x, coefs, lambda rows, combined: values[:, rows] * combined)
    np.testing.assert_allclose(found, values * (coefs @ terms.T) @ terms, atol=1e-6)


def skewed():
    """A level of 40 rows doubles the mean. Most subsamples would have two of them."""
    world = scenario("skewed covariates")
    data = world.sample(40_000).assign(rare=np.arange(40_000) < 40)
    data["y"] *= 1 + data["rare"]
    return RCModel.from_formula(world.formula, "T", data, confounders="rare")


def arms():
    world = ArmsWorld(3, confounded=True)
    return RCModel.from_formula(data=world.sample(40_000, 0), **world.model)


@pytest.mark.parametrize("model", [skewed, arms])
def test_the_nuisances_are_far_nearer_to_those_of_all_rows_than_a_subsamples(model, monkeypatch):
    sample = training_sample(model())

    def logs(most, refined):
        monkeypatch.setattr(folds, "_ENOUGH", 4 * most)
        monkeypatch.setattr(folds, "_MOST", most)
        monkeypatch.setattr(folds, "can_refine", lambda *_: refined)
        values = cross_fit(sample, Nuisance(propensity="glm", outcome="glm"), 0)
        return np.log([values.propensities, values.means])

    whole = logs(10**6, False)
    refined, alone = (np.abs(logs(3000, each) - whole).mean(axis=(1, 2)) for each in (True, False))
    assert (refined < 0.4 * alone).all()


def test_a_subsample_holds_every_row_of_a_rare_level_and_its_weights_stand_for_all(monkeypatch):
    monkeypatch.setattr(folds, "_MOST", 10_000)
    sample = training_sample(skewed())
    rows, probabilities = folds.tuning_rows(sample, 0)
    assert np.isin(np.arange(40), rows).all()
    assert len(rows) < len(sample) / 2
    assert (1 / probabilities[rows]).sum() == pytest.approx(len(sample), rel=0.03)
