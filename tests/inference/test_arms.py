"""Errors and tests that allow for the shared control, each beside a version that does not."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import chdtrc
from scipy.stats import studentized_range

from benchmarks.worlds.arms import ArmsWorld
from rcstat.inference.reference import Reference
from rcstat.inference.simultaneous import MaxT
from tests.helpers import fit_arms

pytestmark = pytest.mark.filterwarnings("ignore::rcstat.WeakSignalWarning")


def test_the_largest_of_all_pairs_is_tukeys_range():
    pairs = np.array([np.eye(4)[a] - np.eye(4)[b] for a in range(4) for b in range(a)])
    largest = MaxT.of(pairs @ pairs.T, Reference(20))
    assert largest.critical(0.05) * 2**0.5 == pytest.approx(
        studentized_range.ppf(0.95, 4, 20), 0.01
    )
    expected = studentized_range.sf(2.5 * 2**0.5, 4, 20)
    assert largest.pvalues(np.array([2.5]))[0] == pytest.approx(expected, abs=0.005)


def test_the_correlation_between_arms_has_its_closed_form():
    world = ArmsWorld(3, modifiers="none")
    data = world.sample(20_000, 0)
    fit = fit_arms(world, data, n_repeats=1)._fit
    variances = 1 / data.groupby("arm")["y"].sum()
    shares = variances["none"] / (variances["none"] + variances[["a", "b"]])
    expected = shares.prod() ** 0.5
    errors = np.sqrt(fit.slopes_covariance.diagonal())
    between = (fit.slopes_covariance / np.outer(errors, errors))[:3, 3:]
    assert np.allclose(between, expected * np.eye(3), atol=0.03)
    assert fit.ratios_correlation[0, 1] == pytest.approx(expected, abs=0.02)


def test_joint_tests_hold_their_level_and_independent_contrasts_do_not():
    world = ArmsWorld(5, confounded=True, modifiers="none")
    found = []
    for seed in range(120):
        data = world.sample(2000, seed)
        data = data[(data["arm"] != "none") | (data.index % 2 == 0)]  # A small control.
        results = fit_arms(world, data, n_repeats=1, nuisance="glm")
        alone = sum(each.test_heterogeneity().statistic for each in results.values())
        found.append(
            {
                "any": results.test_heterogeneity().pvalue,
                "same": results.test_same_modifiers("a", "b").pvalue,
                "independent": chdtrc(12, alone),
            }
        )
    pvalues = pd.DataFrame(found)
    control = pvalues.pop("independent")
    assert (pvalues < 0.05).mean().max() < 0.09 < (control < 0.05).mean()
    assert (pvalues.mean() - 0.5).abs().max() < 0.09


def test_means_are_for_everyone_and_two_arms_rows_are_another_population():
    world = ArmsWorld(5, confounded=True)
    data = world.sample(30_000, 1)
    means = world.means(data).mean()
    table = fit_arms(world, data, n_repeats=1).average_effect(alpha=0.01)
    truth = means[table.index] / means["none"]
    assert ((table["ci_lower"] < truth) & (truth < table["ci_upper"])).all()
    pair = data[data["arm"].isin(["none", "b"])]
    alone = fit_arms(world, pair, n_repeats=1).average_effect(alpha=0.01)
    assert truth["b"] < alone["ci_lower"]


def test_clusters_that_share_their_noise_between_arms_count_once():
    world = ArmsWorld(3, design="sites", modifiers="none")
    data = world.sample(6000, 2)
    together = np.random.default_rng(0).gamma(3, 1 / 3, 100)[data["extra"]]
    data["y"] = data["y"] * np.where(data["arm"] == "none", 1, together)
    # With one value for each site, x2 would show the sites to the fit that ignores them.
    data["x2"] += np.random.default_rng(1).normal(0, 0.01, len(data))
    right, ignored = (fit_arms(world, data, groups=each)._fit for each in ("extra", None))
    assert right.slopes_covariance[1, 4] > 5 * ignored.slopes_covariance[1, 4]
    assert right.ratios_correlation[0, 1] > 0.6 > ignored.ratios_correlation[0, 1]


def test_arms_with_clusters_of_their_own_get_fewer_degrees_of_freedom():
    assert Reference(99).among_arms([100] * 5, 4, 3).df == 99
    assert Reference(99).among_arms([20] * 5, 4, 3).df == round(19 * 13 / 4)


def test_different_modifiers_are_found_and_equal_ones_are_not():
    world = ArmsWorld(3, confounded=True)
    own, same = (
        fit_arms(each, each.sample(4000, 3)) for each in (world, replace(world, modifiers="same"))
    )
    assert own.test_same_modifiers("a", "b").pvalue < 1e-6
    assert same.test_same_modifiers().pvalue > 0.05
    assert same.test_heterogeneity().pvalue < 1e-6


def test_one_curved_link_is_the_same_in_arms_that_treat_different_people():
    world = ArmsWorld(3, confounded=True, modifiers="same", curved=True)
    levelled = []
    plain = []
    for seed in range(20, 25):
        fit = fit_arms(world, world.sample(60_000, seed), n_repeats=1, nuisance="glm")._fit
        levelled.append(fit.same_modifiers(()).statistic)
        plain.append(replace(fit, levelling=np.ones(2)).same_modifiers(()).statistic)
    assert np.mean(levelled) < 5.5  # Chi-squared on 3 degrees of freedom.
    assert np.mean(plain) > 9
