import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.ensemble import RandomForestRegressor

from rcstat import Nuisance
from rcstat.simulation import scenario
from tests.helpers import assert_same_fit, fit

CURVED = scenario("steep link")
DATA = CURVED.sample(900)
SETTINGS = [
    *({"method": method} for method in ("three_split", "pooled", "paper", "doubly_robust")),
    {"nuisance": "kernel", "n_repeats": 1},
    {"nuisance": "boosting", "n_repeats": 1},
    {"monotone": False},
]


@pytest.mark.parametrize("options", SETTINGS, ids=str)
def test_units_change_no_prediction_and_no_p_value(options):
    changed = DATA.assign(x1=1e4 * DATA["x1"] + 300, x2=DATA["x2"] / 1e3, y=DATA["y"] * 1e-3)
    first, second = (fit(data, CURVED.formula, **options) for data in (DATA, changed))
    assert np.allclose(first.predict(), second.predict(), atol=1e-5)
    assert np.allclose(first.tvalues, second.tvalues, atol=1e-4)


@settings(max_examples=10)
@given(st.integers(-8, 8), st.integers(-8, 8), st.integers(0, 100))
def test_any_power_of_ten_changes_no_prediction(x_power, y_power, seed):
    data = scenario("B10").sample(400, seed)
    changed = data.assign(x1=data["x1"] * 10.0**x_power, y=data["y"] * 10.0**y_power)
    first, second = (fit(each, "y ~ x1 + x2 + x10") for each in (data, changed))
    assert np.allclose(first.predict(), second.predict(), atol=1e-6)


@pytest.mark.parametrize("options", SETTINGS, ids=str)
def test_swapping_the_arms_negates_the_log_ratio(options):
    first, second = (fit(DATA, CURVED.formula, treated=arm, **options) for arm in (1, 0))
    assert np.allclose(first.predict(), -second.predict(), atol=1e-5)
    assert np.allclose(first.pvalues, second.pvalues, atol=1e-5)


@pytest.mark.parametrize("n_repeats", [1, 3])
def test_one_seed_gives_one_result_at_any_n_jobs(n_repeats):
    forest = Nuisance(outcome=RandomForestRegressor(5, min_samples_leaf=20))
    first, second, other = (
        fit(
            DATA,
            CURVED.formula,
            nuisance=forest,
            n_repeats=n_repeats,
            n_jobs=n_jobs,
            random_state=seed,
        )
        for n_jobs, seed in ((1, 3), (2, 3), (1, 4))
    )
    assert_same_fit(first, second, tolerance=0)
    assert not first.params.equals(other.params)
    assert forest.outcome.random_state is None
    assert not hasattr(forest.outcome, "estimators_")


@pytest.mark.parametrize("nuisance", ["boosting", Nuisance(outcome=RandomForestRegressor(3))])
def test_no_global_random_state_is_touched(nuisance):
    def states():
        _, key, position, *_ = np.random.get_state()  # noqa: NPY002
        return key.tolist(), position, random.getstate()

    fit(DATA, CURVED.formula, nuisance=nuisance, n_repeats=1)  # Imports may draw numbers.
    before = states()
    fit(DATA, CURVED.formula, nuisance=nuisance, n_repeats=1, random_state=None).arc()
    assert states() == before
