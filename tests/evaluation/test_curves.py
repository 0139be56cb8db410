"""Each arm's curve, against Kaplan and Meier's, and as it is drawn."""

import numpy as np
import pytest
from statsmodels.duration.survfunc import CumIncidenceRight, SurvfuncRight

from benchmarks.outcomes import World, hazard_rates
from rcstat.datasets import load_retinopathy
from tests.helpers import fit, refused, said, trial

EYES = load_retinopathy()
FORMULA = "Surv(months, blind) ~ 1"


def at(times, found, values):
    return values[np.searchsorted(found, times, "right") - 1]


def test_without_covariates_it_is_kaplan_and_meiers_with_greenwoods_errors():
    times = [6, 24, 48, 60]
    table = fit(EYES, FORMULA, "treated", horizon=48).survival(times, "onset")
    for (onset, arm), rows in EYES.groupby(["onset", "treated"]):
        curve, own = SurvfuncRight(rows["months"], rows["blind"]), table.loc[onset, arm]
        # The censoring is modelled in each arm, and not in each level.
        np.testing.assert_allclose(
            own["risk"], 1 - at(times, curve.surv_times, curve.surv_prob), atol=0.02
        )
        assert own["at_risk"].tolist() == [(rows["months"] >= time).sum() for time in times]
    table = fit(EYES, FORMULA, "treated", horizon=48).survival(times)
    for arm, rows in EYES.groupby("treated"):
        curve, own = SurvfuncRight(rows["months"], rows["blind"]), table.loc[arm]
        np.testing.assert_allclose(1 - own["risk"], at(times, curve.surv_times, curve.surv_prob))
        np.testing.assert_allclose(own["se"], at(times, curve.surv_times, curve.surv_prob_se), 0.01)


def test_with_competing_events_it_is_aalen_and_johansens_and_is_drawn_rising():
    data = EYES.assign(blind=EYES["blind"] * (1 + EYES["patient"] % 2), arm=EYES.index % 3)
    results = fit(data, FORMULA, "arm", horizon=48, cause=1, control=0)
    table = results.survival([12, 48])
    for arm, rows in data.groupby("arm"):
        curve = CumIncidenceRight(rows["months"], rows["blind"])
        np.testing.assert_allclose(table.loc[arm, "risk"], at([12, 48], curve.times, curve.cinc[0]))
    ax = results.plot_survival()
    assert ax.get_ylabel().startswith("Cumulative incidence")
    np.testing.assert_allclose([line.get_ydata()[-1] for line in ax.lines], table["risk"][1::2])


def test_it_is_adjusted_monotone_and_ends_at_the_summarys_risk():
    world = World("censored")
    data = world.sample(0, 6000)
    results = fit(data, **world.arguments(), estimand="risk")
    table = results.survival()
    ends = table.xs(5.0, level="time")
    assert ends["risk"][1] / ends["risk"][0] == pytest.approx(results.average_effect()["estimate"])
    assert (table.groupby("arm")["risk"].diff().dropna() >= 0).all()
    truth = -np.expm1(-5 * hazard_rates(world.means(data))).mean(axis=1)
    crude = fit(data, **world.arguments("1")).survival(5)["risk"]
    assert (abs(ends["risk"] - truth) < 2.5 * ends["se"]).all()
    assert abs(crude.iloc[0] - truth[0]) > 2 * abs(ends["risk"][0] - truth[0])
    assert results.survival([5])["risk"].tolist() == ends["risk"].tolist()


def test_no_events_is_not_a_risk_that_is_known_to_be_zero():
    row = fit(EYES, FORMULA, "treated", horizon=48).survival([0, 1]).loc[1]
    np.testing.assert_allclose(row["ci_upper"], [0, 1 - 0.025 ** (1 / 197)])


def test_the_figure_has_bands_numbers_at_risk_and_the_users_words():
    results = fit(EYES, "Surv(months, blind) ~ onset", "treated", horizon=48, groups="patient")
    ax = results.plot_survival(by=None, labels={"blind": "blindness", "treated=1": "Laser"})
    table = results.survival([0, 12, 24, 36, 48])
    assert [text.get_text() for text in ax.figure.axes[1].texts] == list(map(str, table["at_risk"]))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Months", "Adjusted survival free of blindness")
    assert [text.get_text().strip() for text in ax.get_legend().texts] == ["treated = 0", "Laser"]
    lowest = ax.collections[1].get_paths()[0].vertices[:, 1].min()
    assert lowest == pytest.approx(1 - table["ci_upper"].iloc[-1])
    assert len(results.plot_survival().lines) == 4


def test_what_cannot_be_estimated_is_refused_or_warned_of():
    results = fit(EYES, "Surv(months, blind) ~ onset", "treated", horizon=48)
    for times in ([], [-1], "a year", [np.nan], [True]):
        with refused("times=.* cannot be used"):
            results.survival(times)
    with refused("past the follow-up"):
        results.survival([500])
    for by in (["onset", "laser"], "predicted_benefit"):
        with refused("one column"):
            results.survival(by=by)
    with refused("for a censored outcome"):
        fit(trial()).survival()
    assert "no one was followed" in said(
        results.survival, [48], (EYES["months"] < 30).rename("early")
    )
