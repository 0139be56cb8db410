"""The overall difference and the number needed to treat, against closed forms."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st

import rcstat
from benchmarks import trials
from rcstat.inference.difference import with_number_needed
from rcstat.reporting.ratios import number_needed
from tests.helpers import fit, prose, refused, trial

DATA = trial(2000).assign(dead=lambda data: data["y"] > 2)


@pytest.mark.parametrize("design", [{}, {"weights": "z"}, {"groups": "k"}], ids=str)
@pytest.mark.parametrize("outcome", ["y", "dead"])
def test_without_covariates_it_is_that_of_least_squares_with_robust_errors(outcome, design):
    found = fit(DATA, f"{outcome} ~ 1", **design).average_effect(scale="difference")
    errors = {"cov_type": "cluster", "cov_kwds": {"groups": DATA["k"]}}
    weights = DATA["z"] if "weights" in design else 1.0
    other = smf.wls(f"I(1 * {outcome}) ~ T", DATA, weights=weights)
    other = other.fit(**errors if "groups" in design else {"cov_type": "HC3"})
    assert found["estimate"] == pytest.approx(other.params["T"], rel=1e-9)
    assert found["se"] == pytest.approx(other.bse["T"], rel=0.01)
    assert ("nnt" in found) == (outcome == "dead")


def test_with_covariates_it_is_the_mean_of_the_scores_and_a_file_keeps_it(tmp_path):
    results = fit(DATA)
    rows = results.held_out()
    gaps = rows["score_treated"] - rows["score_control"]
    found = results.average_effect(scale="difference")
    assert found["estimate"] == pytest.approx(gaps.mean())
    assert found["se"] == pytest.approx(gaps.sem(), rel=0.01)
    results.save(tmp_path / "model")
    for target in ("all", "overlap"):
        saved = rcstat.load(tmp_path / "model").average_effect(0.05, target, scale="difference")
        assert saved.equals(results.average_effect(0.05, target, scale="difference"))
    with refused("scale='odds' is not an option"):
        results.average_effect(scale="odds")


def test_imputations_differences_are_pooled_by_rubins_rules():
    fits = [fit(DATA.assign(y=DATA["y"] + (DATA["k"] == k) * 5)) for k in range(3)]
    each = pd.DataFrame([one.average_effect(scale="difference") for one in fits])
    pooled = rcstat.pool(fits).average_effect(scale="difference")
    assert pooled["estimate"] == pytest.approx(each["estimate"].mean())
    variance = (each["se"] ** 2).mean() + 4 / 3 * each["estimate"].var()
    assert pooled["se"] == pytest.approx(variance**0.5)


def test_a_harm_turns_the_number_needed_round_and_only_a_risk_has_one():
    good, bad = (fit(DATA, "dead ~ 1", higher_is_better=each) for each in (True, False))
    nnt = good.average_effect(scale="difference")["nnt"]
    assert nnt == pytest.approx(1 / DATA.groupby("T")["dead"].mean().diff().iloc[1])
    assert bad.average_effect(scale="difference")["nnt"] == -nnt
    assert f"NNTB {nnt:.1f}" in prose(good.summary())
    assert f"NNTH {nnt:.1f}" in prose(bad.summary())
    for results in (fit(DATA, "I(5 * dead) ~ 1"), fit(DATA, "Surv(z, dead) ~ 1", horizon=4)):
        assert "nnt" not in results.average_effect(scale="difference")


@given(st.integers(-50, 50), st.integers(1, 40), st.sampled_from([-1.0, 1.0]))
def test_the_written_interval_runs_through_infinity_just_when_it_holds_no_effect(gap, margin, sign):
    gap, margin = gap / 100, margin / 100
    table = pd.Series({"estimate": gap, "ci_lower": gap - margin, "ci_upper": gap + margin})
    numbers = with_number_needed(table, sign).iloc[3:]
    np.testing.assert_allclose(1 / numbers, sign * gap + margin * np.array([0, 1, -1]), atol=1e-12)
    assert ("infinity" in number_needed(*numbers)[1]) == (abs(gap) <= margin)


def test_strata_in_confounders_give_right_intervals_and_ignoring_them_wide_ones():
    rows = pd.DataFrame([r for k in range(150) for r in trials.replicate("blocks in 6 strata", k)])
    found = rows.groupby("it is")[["difference", "difference's error"]].mean()
    assert 0.91 < found.loc["stated", "difference"] < 0.985 < found.loc["ignored", "difference"]
    assert found["difference's error"].pct_change().iloc[1] < -0.2
