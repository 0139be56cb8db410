"""What the output says when the seed, the model's shape or a few rows could decide."""

import warnings

import numpy as np
import pandas as pd
import pytest

from rcstat import DataWarning
from tests.helpers import fit, refused, trial

FORMULA = "y ~ x1 + x2 + x3"


def counts(log_ratio, n=2000, seed=0, level=lambda d: 2.0):
    rng = np.random.default_rng([5, seed])
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x1", "x2", "x3"])
    data["T"] = rng.random(n) < 0.5
    return data.assign(y=rng.poisson(level(data) * np.exp((data["T"] - 0.5) * log_ratio(data))))


def a_u(data):
    return 0.3 * (data["x1"] ** 2 - 1)


@pytest.mark.parametrize(
    ("log_ratio", "term"), [(a_u, "I(x1**2)"), (lambda d: 0.3 * d["x1"] * d["x3"], "x1:x3")]
)
def test_the_summary_names_the_missing_term_and_adding_it_settles_the_matter(log_ratio, term):
    data = counts(log_ratio, seed=1)
    results = fit(data, FORMULA)
    assert results.test_misfit().term == term
    assert results.test_misfit().pvalue < 0.001
    for scale in ("index", "ratio"):
        notes = results.summary(scale=scale).extra_txt
        assert notes.count(f"Add {term} to the formula") == 1
        assert "report the overall" not in notes
    mended = fit(data, f"{FORMULA} + {term}")
    assert mended.test_misfit().pvalue > 0.05 > mended.test_heterogeneity().pvalue
    assert "Add " not in mended.summary().extra_txt


def test_a_link_that_follows_half_of_a_u_does_not_hide_the_other_half():
    fits = [fit(counts(a_u, 1500, seed), FORMULA, n_repeats=1) for seed in range(20)]
    bent = [each.test_misfit() for each in fits if not each._fit.estimate.link.straight]
    assert len(bent) >= 8
    assert all(test.pvalue < 0.05 and test.term == "I(x1**2)" for test in bent)


def test_a_right_model_is_seldom_said_to_miss_something():
    fits = (fit(counts(lambda d: 0.4 * d["x1"], 600, k), FORMULA, n_repeats=1) for k in range(80))
    pvalues = np.array([each.test_misfit().pvalue for each in fits])
    assert (pvalues < 0.05).mean() < 0.1
    assert (pvalues < 0.5).mean() > 0.2


def test_a_free_link_finds_a_u_and_quotes_no_multiplier_for_it():
    results = fit(counts(a_u), FORMULA, monotone=False)
    assert results.test_heterogeneity().pvalue < 0.001
    assert abs(results.params["x1"]) > 0.9
    for method in (results.effects, results.plot_effects, lambda: results.tidy(scale="ratio")):
        with refused("rises and falls"):
            method()
    assert ["  x1", "", ""] in [row[:3] for row in results.summary().sections["ratios"].cells]


def test_a_p_value_that_the_seed_could_move_across_the_line_is_called_borderline():
    results = fit(trial(300), "y ~ x1 + z")
    pvalue = results.pvalues["z"]
    assert "The p-value for 'z' is so near" in results.summary(alpha=pvalue * 1.001).extra_txt
    assert "so near" not in results.summary(alpha=pvalue / 3).extra_txt


def findings(results):
    return " ".join(results.diagnostics().findings)


def test_heterogeneity_that_one_tail_carries_is_reported_and_a_broad_one_is_not():
    narrow = fit(counts(lambda d: -1.5 * (d["x2"] < -2), 4000), FORMULA)
    assert narrow.test_heterogeneity().pvalue < 0.05
    assert "rests on 120 of the 4,000 rows: those with x2 below -1." in findings(narrow)
    broad = fit(counts(lambda d: 0.1 * d["x2"], 4000), FORMULA)
    assert broad.test_heterogeneity().pvalue < 0.05
    assert "rests on" not in findings(broad)


@pytest.mark.parametrize("groups", [None, "ward"])
def test_the_most_influential_unit_is_named_and_its_shift_is_what_dropping_it_does(groups):
    data = trial().assign(ward=lambda d: "w" + (d.index // 3).astype(str)).set_axis(range(50, 650))
    data.loc[80, ["y", "T"]] = [40, 1]
    data.loc[51, "x1"] = np.nan
    results = fit(data, groups=groups)
    first = results.diagnostics().influence.iloc[0]
    assert first.name == ("w10" if groups else 80)
    without = fit(data[data["ward"] != "w10"] if groups else data.drop(80), groups=groups)
    whole = results.average_effect()
    shift = np.log(without.average_effect()["estimate"] / whole["estimate"])
    assert first["ratio_shift"] == pytest.approx(shift * whole["estimate"] / whole["se"], rel=0.3)


def test_an_overall_effect_that_a_few_rows_carry_is_reported():
    data = counts(lambda d: 0.0, 1000, seed=1)
    control, treated = (data[data["T"] == arm]["y"].mean() for arm in (False, True))
    data["y"] = data["y"].where(~data["T"], data["y"] * 1.03 * control / treated)
    data.loc[data.index[data["T"]][:5], "y"] = 40
    assert "The overall effect rests on" in findings(fit(data, FORMULA))
    assert "rests on" not in findings(fit(counts(lambda d: 0.15, 1000), FORMULA))


def test_value_says_when_the_ratio_and_the_difference_rank_in_opposite_orders():
    def falling(data):
        return 0.6 - 0.1 * data["x1"]

    opposed = fit(counts(falling, 6000, level=lambda d: 3 * np.exp(0.6 * d["x1"])), FORMULA)
    with pytest.warns(DataWarning, match="rankings disagree.*rank_by='difference'"):
        assert opposed.value(budget=0.3).loc["gain_over_random", "estimate"] < 0
    agreed = fit(counts(falling, 6000), FORMULA)
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        opposed.value()
        opposed.value(budget=0.3, rank_by="difference")
        agreed.value(budget=0.3)
