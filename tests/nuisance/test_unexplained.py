"""What the models of the treatment and of the outcome both miss is found, and said."""

from itertools import combinations

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import rcstat
from rcstat import DataWarning, RCModel
from rcstat.nuisance import unexplained
from rcstat.nuisance.cells import Binned, Tables
from tests.helpers import fit, prose

FORMULA = "y ~ x1 + x2 + x3"
SAID = "both miss a pattern in 'x1' and 'x3'"


def chequered(n, in_arm=1.0, in_outcome=1.0, n_arms=2):
    """Counts on which the arm has no effect. Both may follow whether x1 and x3 share a sign."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x1", "x2", "x3"])
    pattern = np.sign(data["x1"] * data["x3"])
    treated = rng.random(n) < expit(0.6 * in_arm * pattern)
    data["T"] = treated * rng.integers(1, n_arms, n)
    return data.assign(y=rng.poisson(3 * np.exp(0.3 * in_outcome * pattern)))


@pytest.mark.parametrize("p", [1, 2, 3, 5, 9, 14])
def test_tables_hold_the_sums_of_every_set_of_columns(p):
    rng = np.random.default_rng(p)
    values = rng.normal(size=(2, 500))
    bins = Binned.of(rng.normal(size=(500, p)), np.arange(500))
    for tables in Tables.of(bins, values[0], values):
        found = tables.sums(values)
        assert set(found) == set(combinations(range(len(tables.columns)), tables.size))
        for places, sums in found.items():
            expected = pd.DataFrame(values.T).groupby(list(tables.codes[list(places)])).sum()
            np.testing.assert_allclose(sums[:, sums[0] != 0], expected.T, atol=1e-12)


def test_a_few_dozen_values_that_act_by_another_column_are_found():
    rng = np.random.default_rng(0)
    age, sex = rng.integers([[40], [2]], size=(2, 5000))
    x = np.column_stack([rng.normal(size=5000), age, sex])
    binned = Binned.of(x, np.arange(5000))
    noise = rng.normal(size=(2, 5000))
    for size, expected in ((0.25, [1, 2]), (0.0, [])):
        residuals = noise + size * (-1.0) ** (age + sex)
        patterns = unexplained.Patterns.of(residuals, binned, x[:, 0])
        assert patterns.missed_by_both(None) == expected


def test_clusters_that_share_their_arm_are_no_pattern():
    rng = np.random.default_rng(0)
    groups = np.arange(6000) // 4
    x = rng.normal(size=(1500, 3))[groups]
    binned = Binned.of(x, np.arange(6000))
    luck = rng.normal(size=(1, 1500))[:, groups]
    patterns = unexplained.Patterns.of(luck, binned, x[:, 0])
    assert patterns.unexplained(slice(None)).columns
    assert not patterns.unexplained(slice(None), groups).columns
    patterns = unexplained.Patterns.of(luck + 0.4 * np.sign(np.sin(3 * x[:, 1])), binned, x[:, 0])
    assert patterns.unexplained(slice(None), groups).columns == [1]


def test_a_shared_pattern_is_named_and_the_remedy_removes_its_bias(tmp_path):
    data = chequered(8000)
    with pytest.warns(DataWarning, match=SAID):
        biased = fit(data, FORMULA, nuisance="glm", n_repeats=1)
    assert biased.average_effect()["pvalue"] < 1e-6
    biased.save(tmp_path / "model.rcstat")
    assert SAID in prose(rcstat.load(tmp_path / "model.rcstat").summary())
    mended = fit(data, FORMULA, nuisance="glm", n_repeats=1, confounders="I(x1 * x3 > 0)")
    assert mended.average_effect()["pvalue"] > 0.05
    assert "both miss" not in prose(mended.summary())


@pytest.mark.parametrize("right", ["in_arm", "in_outcome"])
def test_nothing_is_said_if_one_model_is_right(right):
    results = fit(chequered(8000, **{right: 0.0}), FORMULA, nuisance="glm", n_repeats=1)
    assert "both miss" not in prose(results.summary())


@pytest.mark.parametrize("kind", ["arms", "lasso", "dask"])
def test_every_kind_of_fit_says_it(kind):
    data = chequered(12_000, n_arms=3 if kind == "arms" else 2)
    frame = dd.from_pandas(data, npartitions=2) if kind == "dask" else data
    model = RCModel.from_formula(FORMULA, "T", frame, control=0)
    options = {"nuisance": "glm", "progress": False}
    with pytest.warns(DataWarning, match=SAID):
        results = (
            model.fit_regularized(**options)
            if kind == "lasso"
            else model.fit(**options, n_repeats=1)
        )
    assert SAID in prose(results.summary())


@pytest.mark.parametrize("columns", [[25, 28], [9, 16, 21]])
def test_columns_that_act_only_together_are_found_among_many(columns):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(5000, 30))
    noise = rng.normal(size=(2, 5000))
    means = x @ np.linspace(1, 0, 30)

    def patterns(size):
        residuals = noise + size * np.sign(x[:, columns]).prod(axis=1)
        return unexplained.Patterns.of(residuals, Binned.of(x, np.arange(5000)), means)

    assert patterns(0.25).missed_by_both(None) == columns
    assert sorted(patterns(0.25).unexplained(slice(1)).columns) == columns
    assert patterns(0).missed_by_both(None) == patterns(0).unexplained(slice(2)).columns == []


@pytest.mark.parametrize("case", ["one is wrong", "rare events", "clusters"])
def test_the_level_holds_if_one_model_is_right(case, monkeypatch):
    monkeypatch.setattr(unexplained, "_LEVEL", 0.05)
    groups = np.arange(2000) // (50 if case == "clusters" else 1)

    def alarms(seed, groups_seen=groups, shared=0.0):
        rng = np.random.default_rng(seed)
        x, of_arm, of_outcome = (each[groups] for each in rng.normal(size=(3, 2000, 3)))
        residuals = np.array([of_arm[:, 0], of_outcome[:, 0]])
        if case == "rare events":
            residuals[1] = (residuals[1] > 2.326) - 0.01
        pattern = np.sign(x[:, 0] * x[:, 1])
        residuals[0] += (case != "clusters") * pattern
        residuals[1] += shared * residuals[1].std() * pattern
        bins = Binned.of(x, np.arange(2000))
        return bool(unexplained.Patterns.of(residuals, bins, x[:, 0]).missed_by_both(groups_seen))

    assert sum(map(alarms, range(100))) <= 5
    control = {"groups_seen": None} if case == "clusters" else {"shared": 0.2}
    assert sum(alarms(seed, **control) for seed in range(20)) >= 15
