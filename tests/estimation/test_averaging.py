"""Model averaging, against a sum over every candidate of its normal density."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from rcstat.estimation.averaging import SPREADS, Prior, average, log_bayes_factors

TERMS = [np.array(places) for places in ([0], [1, 2], [3], [4])]


def problem(seed, size):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(12, 5))
    risk = rng.normal(size=5)
    centres = np.array([np.zeros(5), 0.1 * risk])
    prior = Prior(TERMS, rng.random(4), risk / np.linalg.norm(risk), centres)
    return prior, root.T @ root / 1000, size * rng.normal(size=5)


def candidates(prior, most):
    """Yield each one's prior probability, its covariance at a spread of 1, and its modifiers."""
    yield 1, np.zeros((5, 5)), np.zeros(4)
    yield 1, np.outer(prior.risk, prior.risk), prior.relevance
    yield 1, np.eye(5) / 5, np.ones(4)
    odds = 1 / 4 + prior.relevance / prior.relevance.sum()
    for count in range(1, most + 1):
        sets = list(map(list, combinations(range(4), count)))
        for own in sets:
            variances = np.zeros(5)
            for term in own:
                variances[TERMS[term]] = 1 / count / len(TERMS[term])
            share = odds[own].prod() / sum(odds[each].prod() for each in sets)
            yield share / 2 ** (count - 1), np.diag(variances), np.isin(range(4), own)


def brute_force(prior, covariance, slopes, most=4):
    """Return each component's weight, mean, second moment and modifiers."""
    rows = []
    for centre in prior.centres:
        for share, shape, members in candidates(prior, most):
            for spread in SPREADS:
                own = spread**2 * shape
                gain = own @ np.linalg.inv(covariance + own)
                mean = centre + gain @ (slopes - centre)
                weight = share * multivariate_normal(centre, covariance + own).pdf(slopes)
                rows.append((weight, mean, own - gain @ own + np.outer(mean, mean), members))
    return map(np.array, zip(*rows, strict=True))


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.sampled_from([0.03, 0.15, 0.5]))
def test_the_posterior_is_that_of_every_candidate(seed, size):
    prior, covariance, slopes = problem(seed, size)
    weights, means, moments, members = brute_force(prior, covariance, slopes)
    weights /= weights.sum()
    mean, posterior = average(prior, np.linalg.inv(covariance), slopes)
    np.testing.assert_allclose(mean, weights @ means, atol=1e-3)
    np.testing.assert_allclose(posterior.inclusion, weights @ members, atol=3e-3)
    assert posterior.families.sum() == pytest.approx(1)
    variances = np.einsum("m,mpp->p", weights, moments) - mean**2
    np.testing.assert_allclose(posterior.draws.var(axis=0), variances, rtol=0.25)
    assert np.all(np.abs(posterior.draws.mean(axis=0) - mean) < 0.07 * np.sqrt(variances))


def test_the_tests_statistic_is_the_bayes_factor_against_a_constant_ratio():
    prior, covariance, _ = problem(0, 0)
    every = np.random.default_rng(0).normal(0, 0.15, (4, 5))
    expected = []
    for slopes in every:
        weights, *_ = brute_force(prior, covariance, slopes, most=2)
        expected.append(np.log(weights[len(SPREADS) :].sum() / weights[0]))
    found = log_bayes_factors(prior, np.linalg.inv(covariance), every)
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_four_sure_modifiers_among_thirty_do_not_make_the_rest_modifiers():
    prior = Prior(list(np.arange(30)[:, None]), np.ones(30), None, np.zeros((1, 30)))
    slopes = np.r_[0.4, -0.4, 0.3, 0.3, np.zeros(26)] + np.random.default_rng(0).normal(0, 0.04, 30)
    _, posterior = average(prior, np.eye(30) / 0.04**2, slopes)
    assert posterior.inclusion[:4].min() > 0.99
    assert posterior.inclusion[4:].max() < 0.3
