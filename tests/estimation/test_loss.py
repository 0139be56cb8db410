from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

from rcstat.design.sample import Sample
from rcstat.estimation.loss import Loss, efficient_weights
from rcstat.estimation.spline import Basis, Link
from rcstat.nuisance.values import Nuisances
from tests.helpers import loss_and_space


@pytest.mark.parametrize("name", ["O1+PS1", "costs"])
@pytest.mark.parametrize("steady", [False, True])
@pytest.mark.parametrize("size", [0.5, 3.0])
def test_derivatives_match_finite_differences(name, steady, size):
    loss, _ = loss_and_space(name)
    loss = loss.stabilised(5) if steady else loss
    at, way = np.random.default_rng(0).normal(size=(2, 600)) * [[size], [1e-6]]
    here = loss.exact(at)
    ahead = loss.exact(at + way)
    behind = loss.exact(at - way)
    assert (ahead.value - behind.value) / 2 == pytest.approx(-here.residual @ way, rel=1e-5)
    assert np.allclose((behind.residual - ahead.residual) / 2, here.curvature * way, 1e-4, 1e-12)


def test_stabilising_keeps_the_derivative_at_the_anchor():
    loss, _ = loss_and_space("costs")
    stabilised = loss.stabilised(5)
    assert stabilised.exact_share < 0.8
    assert np.allclose(stabilised.exact(loss.anchor).residual, loss.exact(loss.anchor).residual)


def one_person(propensity, total, n=400_000):
    """Many draws of one person whose S is 3, theta 0.7 and propensity 0.3."""
    rng = np.random.default_rng(0)
    treated = rng.random(n) < 0.3
    outcome = rng.poisson(3 * expit(np.where(treated, 0.7, -0.7))).astype(float)
    sample = Sample.of_arrays(outcome, treated, np.ones((n, 1)))
    means = np.outer(total * expit([-0.7, 0.7]), np.ones(n))
    nuisances = Nuisances.of_pair(np.full(n, propensity), None, means, True)
    nuisances = replace(nuisances, variances=means)
    loss = Loss.build(sample, nuisances, np.ones(n))
    return loss.exact(np.full(n, 0.7)), efficient_weights(nuisances)[0], loss


@pytest.mark.parametrize(
    ("propensity", "total", "centred"),
    [(0.3, 3, True), (0.6, 3, True), (0.3, 5, True), (0.6, 5, False)],
)
def test_the_residual_has_mean_zero_unless_both_nuisances_are_wrong(propensity, total, centred):
    at, _, _ = one_person(propensity, total)
    residual = at.residual
    assert (abs(residual.mean()) < 4 * residual.std() / len(residual) ** 0.5) == centred


def test_the_curvature_is_the_total_mean_and_the_weight_is_that_over_the_variance():
    at, weight, loss = one_person(0.3, 3)
    assert at.curvature.mean() == pytest.approx(3, rel=0.01)
    assert weight == pytest.approx(3 / at.residual.var(), rel=0.02)
    assert loss.noise.mean() == pytest.approx(at.residual.var(), rel=0.02)


def test_the_links_derivative_matches_finite_differences_also_beyond_its_ends():
    rng = np.random.default_rng(0)
    basis = Basis.at_quantiles(rng.normal(size=2000), 10)
    link = Link(basis, np.sort(rng.normal(size=basis.size)))
    grid = np.linspace(-6, 6, 200)
    assert np.allclose(
        link.derivative(grid), (link(grid + 1e-6) - link(grid - 1e-6)) / 2e-6, atol=1e-5
    )
    assert (np.diff(link(grid)) >= 0).all()


@pytest.mark.parametrize(("n_values", "degree"), [(2, 1), (3, 2), (50, 3)])
def test_few_distinct_values_lower_the_degree(n_values, degree):
    basis = Basis.at_quantiles(np.repeat(np.linspace(-1, 1, n_values), 40), 10)
    assert basis.degree == degree
    assert (np.diff(basis.sites) > 0).all()
