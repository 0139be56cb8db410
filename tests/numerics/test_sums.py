import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import rankdata

from rcstat.numerics import arrays, blocked
from rcstat.numerics.kernel import kernel_regression


@pytest.mark.parametrize("n", [50, 30_000])
def test_a_stacked_design_acts_as_its_dense_twin(n):
    rng = np.random.default_rng(0)
    matrices = [rng.normal(size=(n, 18)), rng.normal(size=(n + 7, 3))]
    stacked = blocked.Stacked(matrices, [np.arange(18), np.array([0, 1, 18])], 19)
    dense = np.zeros((2 * n + 7, 19))
    dense[:n, :18], dense[n:, [0, 1, 18]] = matrices
    weights = rng.random(len(dense))
    coefs = rng.normal(size=19)
    form = rng.normal(size=(19, 19))
    groups = rng.integers(0, 5, len(dense))
    for design in (stacked, stacked.compact(), dense):
        assert np.allclose(design @ coefs, dense @ coefs)
        assert np.allclose(weights @ design, weights @ dense)
        assert np.allclose(blocked.gram(design, weights), dense.T @ (weights[:, None] * dense))
        assert np.allclose(blocked.quadratic_forms(design, form), ((dense @ form) * dense).sum(1))
        sums = [weights[groups == k] @ dense[groups == k] for k in range(5)]
        assert np.allclose(blocked.cluster_sums(design, weights, groups), sums)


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
