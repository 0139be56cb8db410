"""The last steps of a boosted model use no row's own outcome, and find a slanted edge."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rcstat.nuisance.local_means import LocalMeans
from rcstat.nuisance.pursuit import pursue
from rcstat.nuisance.task import Task


def task_of(columns, target, groups=None):
    return Task(columns, 1.0 * target, np.ones(len(target)), groups, False, None, len(target))


@pytest.mark.parametrize("cluster_size", [1, 3])
def test_with_few_values_a_step_is_the_mean_of_the_others_in_the_cell(cluster_size):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.integers([7, 2], size=(3000, 2)), columns=["age", "sex"])
    rows["site"] = np.arange(3000) // cluster_size
    groups = rows["site"].to_numpy() if cluster_size > 1 else None
    task = task_of(rows[["age", "sex"]].to_numpy(float), rng.poisson(1, 3000), groups)
    local = LocalMeans.of(task, np.ones((1, 3000)), np.eye(2))
    expected = []
    for row in rows.head(40).itertuples():
        others = rows.eval(f"age == {row.age} and sex == {row.sex} and site != {row.site}")
        expected.append(local.residuals[others].sum() / (local.variances[others].sum() + 2))
    np.testing.assert_allclose(local.held_out()[:40], expected)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(1, 8), st.integers(0, 100))
def test_a_held_out_step_is_that_of_the_means_of_the_other_clusters(p, seed):
    rng = np.random.default_rng(seed)
    columns = rng.normal(size=(900, p)).round(seed % 3)
    task = task_of(columns, rng.poisson(2, 900), np.arange(900) // 2)
    local = LocalMeans.of(task, np.full((1, 900), 2.0), np.eye(p))
    found = local.trained(np.arange(2, 900))(columns[:2])
    np.testing.assert_allclose(local.held_out()[:2], found, atol=1e-6)


@pytest.mark.parametrize("mean", [0.02, 3.0])
@pytest.mark.parametrize("p", [1, 2, 4, 9])
def test_the_step_adds_under_a_tenth_to_the_noise_of_a_right_model(mean, p):
    rng = np.random.default_rng(p)
    task = task_of(rng.normal(size=(20_000, p)), rng.poisson(mean, 20_000))
    steps = LocalMeans.of(task, np.full((1, 20_000), mean), np.eye(p)).held_out()
    assert 0 < mean * np.mean(steps**2) < 0.1


def test_pursuit_finds_a_sum_in_any_units_and_none_in_noise():
    rng = np.random.default_rng(0)
    units = np.array([1e4, 1, 1e-3, 5])
    columns = rng.normal(size=(10_000, 4))
    weights = np.array([0.6, -0.64, 0.48, 0])
    task = task_of(columns * units, rng.poisson(2 + 0.4 * np.sin(4 * columns @ weights)))
    means = np.full((1, 10_000), 2.0)
    found = pursue(task, means, means, np.arange(4)) * units
    assert abs(found @ weights) / np.linalg.norm(found) > 0.995
    noise = replace(task, target=rng.permutation(task.target))
    assert pursue(noise, means, means, np.arange(4)) is None
