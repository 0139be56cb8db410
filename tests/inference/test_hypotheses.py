import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from rcstat.estimation.slope import Slopes
from rcstat.inference import direction
from rcstat.inference.reference import Reference
from tests.helpers import refused


def test_params_have_length_one_and_their_covariance_is_the_delta_methods(results):
    slopes = results._fit.estimate.slopes
    draws = np.random.default_rng(0).multivariate_normal(
        slopes.values, slopes.covariance / 100, 50_000
    )
    simulated = 100 * np.cov((draws / np.linalg.norm(draws, axis=1, keepdims=True)).T)
    assert np.linalg.norm(results.params) == pytest.approx(1)
    assert np.allclose(results.cov_params(), simulated, atol=2e-4)
    assert np.allclose(results.params, results.slopes / np.linalg.norm(results.slopes))


def test_the_tests_agree_with_each_other(results):
    assert np.allclose(results.pvalues, 2 * stats.norm.sf(abs(results.slopes / results.slopes_bse)))
    assert np.allclose(results.t_test(np.eye(4)).pvalue, results.pvalues)
    assert np.allclose(results.t_test(np.eye(4)).conf_int(0.1), results.conf_int(0.1))
    assert results.wald_test("x1 = 0").statistic == pytest.approx(results.tvalues["x1"] ** 2)
    assert results.wald_test("x1 = 0.6").pvalue == pytest.approx(results.t_test("x1 = 0.6").pvalue)
    assert results.wald_test(np.eye(4)).statistic == pytest.approx(
        results.test_heterogeneity().statistic
    )
    by_term = results.wald_test_terms().table
    assert by_term["df_constraint"].to_dict() == {"g": 2, "x1": 1, "x2": 1}
    assert by_term.loc["g", "pvalue"] == pytest.approx(results.wald_test("g[T.b], g[T.c]").pvalue)
    assert "c0" in str(results.t_test("x1 = -x2").summary())


def test_a_wald_test_is_the_quadratic_form_in_the_slopes(results):
    slopes = results._fit.estimate.slopes
    row = np.array([0, 0, 1, 1])
    statistic = (row @ slopes.values) ** 2 / (row @ slopes.covariance @ row)
    for hypothesis in ("x1 = -x2", row, ([row], 0), "x1 + x2, 2 * x1 = -2 * x2"):
        test = results.wald_test(hypothesis)
        assert (test.statistic, test.df) == (pytest.approx(statistic), 1)
        assert test.pvalue == pytest.approx(stats.chi2.sf(statistic, 1))


def test_a_whole_direction_is_tested_on_one_degree_of_freedom_fewer(results):
    truth = np.array([0.3, 0, 0.5, -0.4]) / np.sqrt(0.5)
    right, reversed_ = (results.wald_test((np.eye(4), sign * truth)) for sign in (1, -1))
    assert right.df == 3
    assert right.pvalue > 0.05
    assert reversed_.pvalue < 1e-10


@given(st.integers(0, 10_000), st.floats(0.05, 8), st.integers(2, 5))
def test_intervals_invert_the_test(seed, signal, p):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(p, p + 2)) / 2
    slopes = Slopes(signal * rng.normal(size=p), root @ root.T, True)
    rows = np.eye(p)
    lower, upper = direction.intervals(slopes, rows, 1.96).T
    beta = slopes.values / np.linalg.norm(slopes.values)
    assert (lower >= -1).all()
    assert (lower <= beta).all()
    assert (beta <= upper).all()
    rejects = np.abs(direction.z_statistics(slopes, rows, np.zeros(p))) > 1.96
    assert np.array_equal((lower > 0) | (upper < 0), rejects)
    if direction.wald_statistic(slopes, rows, np.zeros(p))[0] > 40:
        for end in (lower, upper):
            assert np.allclose(
                np.abs(direction.z_statistics(slopes, rows, end))[abs(end) < 1], 1.96
            )


def test_clusters_refer_to_t_and_hotelling():
    assert Reference(9).critical(0.05) == pytest.approx(stats.t.ppf(0.975, 9))
    assert Reference(9).joint(6.0, 1) == pytest.approx(Reference(9).two_sided(6**0.5))
    assert Reference(19).joint(12.0, 3) == pytest.approx(stats.f.sf(12 * 17 / (3 * 19), 3, 17))


@pytest.mark.parametrize(
    ("hypothesis", "pattern"),
    [
        ("age = 0", "'x1'"),
        (np.eye(3), "4 columns"),
        ("x1 = 2", "length"),
        ("x1 = 0, x1 = 0.5", "contradict"),
    ],
)
def test_bad_hypotheses_are_refused(results, hypothesis, pattern):
    with refused(pattern):
        results.wald_test(hypothesis)
