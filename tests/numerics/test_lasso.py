"""The group lasso and the screens, against cvxpy and scikit-learn."""

from functools import partial

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import Lasso

from rcstat.nuisance.ridge import POISSON
from rcstat.numerics.lasso import Groups, minimise_sparse
from rcstat.numerics.screening import neighbours, screen, standard, threshold


def problem(seed, n, p):
    rng = np.random.default_rng(seed)
    design = rng.normal(size=(n, p)) + 0.7 * rng.normal(size=(n, 1))
    design[:, 0] = 1
    counts = rng.poisson(np.exp(0.4 * design[:, 1] - 0.3 * design[:, 4])).astype(float)
    return design, counts, partial(POISSON.loss, counts, np.ones(n))


@pytest.mark.parametrize(("n", "sizes"), [(80, [1] * 12), (80, [1, 3, 1, 4, 2]), (25, [1, 2] * 15)])
def test_the_minimum_is_that_of_cvxpy(n, sizes):
    design, counts, loss = problem(0, n, sum(sizes))
    labels = np.repeat(np.arange(len(sizes)), sizes)
    weights = 8 * np.sqrt(sizes)
    weights[0] = 0  # The intercept's group.
    ridge = np.full(len(labels), 0.25)
    found = minimise_sparse(loss, design, Groups(labels, weights), ridge, 0 * ridge, 1e-10)
    coefs = cp.Variable(len(labels))
    objective = cp.sum(cp.exp(design @ coefs)) - counts @ design @ coefs + cp.sum_squares(coefs) / 8
    objective += sum(w * cp.norm(coefs[labels == k]) for k, w in enumerate(weights))
    cp.Problem(cp.Minimize(objective)).solve()
    assert found.converged
    assert 1 < np.count_nonzero(found.coefs) < len(labels)
    np.testing.assert_allclose(found.coefs, coefs.value, atol=2e-3)


@given(st.integers(0, 10**6), st.floats(0.5, 30))
@settings(max_examples=25)
def test_a_group_is_all_in_or_all_out_and_none_that_is_out_pulls_too_hard(seed, weight):
    labels = np.r_[0, np.sort(np.random.default_rng(seed).integers(1, 9, 19))]
    design, _, loss = problem(seed, 60, 20)
    groups = Groups(labels, np.r_[0, np.full(8, weight)])
    coefs = minimise_sparse(loss, design, groups, np.full(20, 1e-3), np.zeros(20), 1e-10).coefs
    used = groups.norms(coefs) > 0
    np.testing.assert_array_equal(coefs != 0, used[labels])
    pulls = groups.pulls(loss(design @ coefs).residual @ design - 1e-3 * coefs)[1:]
    np.testing.assert_allclose(pulls[used[1:]], 1, atol=0.02)
    assert (pulls[~used[1:]] < 1.02).all()


def test_neighbours_are_those_of_a_lasso_with_the_stated_penalty():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(400, 60))
    x[:, 0] += x[:, 7] - 0.6 * x[:, 20]
    x = standard(x, np.ones(400))
    spread = 1.0
    for _ in range(10):
        lasso = Lasso(threshold(60) * spread / 20).fit(x[:, 1:], x[:, 0])
        spread = np.std(x[:, 0] - lasso.predict(x[:, 1:]))
    found = neighbours(x.T @ x / 400, 0, np.array([0]), 400, 80)
    assert list(found[:2]) == [7, 20]
    # It stops once its choice has settled, and so may lack a column that is barely in.
    sizes = np.abs(np.r_[0, lasso.coef_])
    assert set(np.flatnonzero(sizes > 0.01)) <= set(found) <= set(np.flatnonzero(sizes))


def test_a_screen_is_not_fooled_by_clusters_unless_it_is_not_told_of_them():
    rng = np.random.default_rng(0)
    clusters = np.arange(1200) // 20
    x = rng.normal(size=(60, 200))[clusters]
    x[:, 5] = rng.normal(size=1200)
    target = x[:, 5] + rng.normal(size=60)[clusters] + rng.normal(size=1200)
    points = standard(x, np.ones(1200))
    told, untold = (screen(points, target, np.ones(1200), each) for each in (clusters, None))
    assert told[0] == 5
    assert len(told) <= 4
    assert len(untold) > 15
