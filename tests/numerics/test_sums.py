from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import rankdata

from rcstat.numerics import arrays, blocked
from rcstat.numerics.kernel import kernel_regression
from rcstat.numerics.tabulated import Tabulated, tabulate


def assert_acts_as(design, dense):
    rng = np.random.default_rng(1)
    n, width = dense.shape
    weights = rng.random(n)
    coefs = rng.normal(size=width)
    form = rng.normal(size=(width, width))
    groups = rng.integers(0, 5, n)
    assert_equal = partial(np.testing.assert_allclose, rtol=1e-9, atol=1e-9)
    assert_equal(blocked.dense(design), dense)
    assert_equal(design @ coefs, dense @ coefs)
    assert_equal(weights @ design, weights @ dense)
    assert_equal(blocked.gram(design, weights), dense.T @ (weights[:, None] * dense))
    assert_equal(blocked.quadratic_forms(design, form), ((dense @ form) * dense).sum(1))
    sums = [weights[groups == k] @ dense[groups == k] for k in range(5)]
    assert_equal(blocked.cluster_sums(design, weights, groups), sums)


@pytest.mark.parametrize(("n", "dtype"), [(50, "f8"), (30_000, "f8"), (30_000, "f4")])
def test_a_stacked_design_acts_as_its_dense_twin(n, dtype):
    rng = np.random.default_rng(0)
    matrices = [rng.normal(size=shape).astype(dtype) for shape in [(n, 18), (n + 7, 3)]]
    stacked = blocked.Stacked(matrices, [np.arange(18), np.array([0, 1, 18])], 19)
    dense = np.zeros((2 * n + 7, 19))
    dense[:n, :18], dense[n:, [0, 1, 18]] = matrices
    for design in (stacked, stacked.compact(), dense):
        assert_acts_as(design, dense)


def test_a_table_rounds_the_middle_to_its_grid_and_keeps_the_tails_exact():
    values = np.random.default_rng(0).standard_t(3, 40_000)
    design = tabulate(partial(np.vander, N=3), values, -2.0, 2.0)
    assert isinstance(design, Tabulated)
    rounded = np.where(np.abs(values) > 2, values, np.round(values * 2048) / 2048)
    assert_acts_as(design, np.vander(rounded, 3))


@given(st.lists(st.integers(-5, 5), min_size=1, max_size=40), st.floats(0, 1))
def test_quantiles_and_ranks_match_the_libraries(values, level):
    values = np.array(values, dtype=float)
    assert np.allclose(
        arrays.quantiles(np.sort(values), np.array([level])), np.quantile(values, level)
    )
    assert np.array_equal(arrays.ranks(values), rankdata(values))


def test_kernel_regression_matches_the_formula():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(900, 2))
    values = rng.random(900)
    targets = rng.normal(size=(700, 2))
    kernel = np.exp(-((targets[:, None] - points) ** 2).sum(axis=2) / (2 * 0.8**2))
    found = kernel_regression(points, values, np.ones(900), targets, 0.8)
    assert np.allclose(found, kernel @ values / kernel.sum(axis=1), atol=1e-4)
