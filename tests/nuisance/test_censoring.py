"""The outcome that a censored time is turned into, against independent estimates."""

import tracemalloc
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import BaseEstimator
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import CumIncidenceRight, SurvfuncRight

from rcstat import Nuisance, RCModel
from rcstat.inference.average import Average
from rcstat.nuisance.arms import cross_fit
from rcstat.nuisance.censoring import Hazards
from rcstat.simulation.censored import FORMULA, HORIZON, SLOPES, CensoredWorld
from tests.helpers import assert_same_fit, fit, refused, said, training_sample

BY_ARM = Nuisance(censoring="km", event="km", competing="km")


def sample_of(data, **arguments):
    model = RCModel.from_formula(FORMULA, "T", data, horizon=HORIZON, cause=1, **arguments)
    return training_sample(model)


def outcomes(data, nuisance, **arguments):
    sample = sample_of(data, **arguments)
    return Hazards.of(sample, nuisance, 0).augment(sample)


@given(st.integers(0, 10**6), st.booleans(), st.sampled_from([0, 0.5]), st.booleans())
def test_each_arms_mean_is_aalen_and_johansens(seed, tied, competing, risk):
    data = CensoredWorld(censored=0.25, tied=tied, competing=competing).sample(300, seed)
    whole = outcomes(data, BY_ARM, estimand="risk" if risk else "time_lost")
    for arm, rows in data.groupby("T"):
        curve = CumIncidenceRight(rows["time"], rows["status"])
        losses = np.where(curve.times <= HORIZON, 1 if risk else HORIZON - curve.times, 0)
        expected = np.diff(curve.cinc[0], prepend=0) @ losses
        assert whole.seen[whole.treated == arm].mean() == pytest.approx(expected)
        assert whole.outcome[whole.treated == arm].mean() == pytest.approx(expected)


def test_weights_count_as_copies_of_a_row_do():
    data = CensoredWorld(tied=True).sample(400, 0).assign(w=np.tile([1, 3], 200))
    copies = data.loc[data.index.repeat(data["w"])]
    weighted = outcomes(data, BY_ARM, weights="w").outcome
    np.testing.assert_allclose(weighted.repeat(data["w"]), outcomes(copies, BY_ARM).outcome)


def test_the_censoring_model_is_near_a_stratified_cox_model():
    data = CensoredWorld().sample(6000, 0)
    found = np.log(Hazards.of(sample_of(data), Nuisance(), 0).censoring.risks)
    for _, rows in data.groupby("T"):
        censored = (rows["status"] == 0) & (rows["time"] < HORIZON)
        cox = PHReg(rows["time"], rows[["x3"]], censored.astype(int)).fit()
        slope, _ = np.polyfit(rows["x3"], found[rows.index], 1)
        assert slope == pytest.approx(cox.params[0], abs=0.04)


@pytest.mark.parametrize("estimand", ["time_lost", "risk"])
def test_without_censoring_it_is_the_plain_fit(estimand):
    data = CensoredWorld(censored=0, competing=0.5).sample(600, 0)
    size = 1 if estimand == "risk" else HORIZON - data["time"]
    data["y"] = np.where((data["status"] == 1) & (data["time"] <= HORIZON), size, 0)
    results = fit(data, FORMULA, horizon=HORIZON, estimand=estimand, cause=1)
    plain = fit(data, "y ~ x1 + x2 + x3", higher_is_better=False)
    assert_same_fit(results, plain)
    pd.testing.assert_frame_equal(results.value(budget=0.3), plain.value(budget=0.3))


@pytest.mark.parametrize(
    ("wrong", "biased"),
    [((), False), (["censoring"], False), (["event"], False), (["censoring", "event"], True)],
)
def test_one_right_model_of_the_follow_up_is_enough(wrong, biased):
    data = CensoredWorld("risk", censored=0.5).sample(30_000, 0)
    poor = {"censoring": "km", "event": pd.DataFrame({HORIZON: np.ones(len(data))})}
    nuisance = Nuisance(outcome="glm", propensity="glm", **{role: poor[role] for role in wrong})
    results = fit(data, FORMULA, horizon=HORIZON, estimand="risk", nuisance=nuisance, n_repeats=1)
    assert (np.abs((results.slopes - SLOPES) / results.slopes_bse).max() > 3.5) == biased


def test_heavy_censoring_in_a_small_study_is_covered_once_the_undrawn_events_count():
    world = CensoredWorld("risk", censored=0.6, signal=0.0)
    z = {True: [], False: []}
    for seed in range(250):
        sample = outcomes(world.sample(500, seed), Nuisance(), estimand="risk")
        nuisances = cross_fit(sample, Nuisance(), 0)
        for counted, found in z.items():
            average = Average.of(sample if counted else replace(sample, undrawn=None), nuisances)
            found.append((average.log_ratio + 0.3) / average.se)
    assert np.mean(np.abs(z[True]) < 1.96) > 0.93 > np.mean(np.abs(z[False]) < 1.96)
    assert 0.9 < np.std(z[True]) < 1.1


def test_light_censoring_adds_no_variance():
    assert not outcomes(CensoredWorld(censored=0.05).sample(500, 0), Nuisance()).undrawn.any()


def test_memory_does_not_grow_as_rows_times_distinct_times():
    n = 20_000
    sample = sample_of(CensoredWorld().sample(n, 0))
    tracemalloc.start()
    Hazards.of(sample, Nuisance(), 0).augment(sample)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 8 * n * 500


class Recording(BaseEstimator):
    """Kaplan and Meier's curve, as scikit-survival gives it. It refuses rows that it has seen."""

    def fit(self, columns, target):
        self.seen_ = set(columns.index)
        self.curve_ = SurvfuncRight(target["time"], target["event"])
        return self

    def predict_survival_function(self, columns):
        assert not self.seen_ & set(columns.index)
        return [SimpleNamespace(x=self.curve_.surv_times, y=self.curve_.surv_prob)] * len(columns)


class OnATable:
    """The same curve, as lifelines' Cox model gives it. It cannot predict until it is fitted."""

    def fit(self, table, duration_col, event_col, weights_col):
        curve = SurvfuncRight(table[duration_col], table[event_col])
        curve = pd.Series([1, *curve.surv_prob], [0, *curve.surv_times])
        self.predict_survival_function = lambda columns, times: pd.DataFrame(
            np.tile(curve.asof(times), (len(columns), 1)).T
        )
        return self


@pytest.mark.parametrize("kind", [Recording, OnATable])
def test_a_learner_is_cross_fitted_and_agrees_with_ours(kind):
    data = CensoredWorld().sample(2000, 0)
    theirs, ours = (
        fit(data, FORMULA, horizon=HORIZON, nuisance=Nuisance(event=each), n_repeats=1)
        for each in (kind(), "km")
    )
    np.testing.assert_allclose(theirs.slopes, ours.slopes, atol=0.01)
    assert kind.__name__ in str(theirs.summary())


def ready_curves(data):
    hazard = Hazards.of(sample_of(data), Nuisance(), 0).censoring
    visits = np.arange(1.0, 6)
    parts = [
        pd.DataFrame(np.exp(-hazard.at(rows, visits).T), rows, visits)
        for rows in data.groupby("T").indices.values()
    ]
    return pd.concat(parts).sort_index()


def test_ready_curves_give_the_fit_of_the_model_that_made_them():
    data = CensoredWorld(tied=True).sample(600, 0)
    nuisance = Nuisance(censoring=ready_curves(data))
    results = fit(data, FORMULA, horizon=HORIZON, nuisance=nuisance)
    assert_same_fit(results, fit(data, FORMULA, horizon=HORIZON), 1e-6)


@pytest.mark.parametrize(
    ("spoil", "pattern"),
    [
        (lambda curves: 1 - curves, "does not hold survival curves"),
        (lambda curves: curves.where(curves < 0.9), "does not hold survival curves"),
        (lambda curves: curves.T, "one curve in each row"),
        (lambda curves: curves.add_prefix("t"), "times as its columns"),
        (lambda curves: curves.iloc[:, :2], "end at 2"),
        (lambda curves: curves.to_numpy(), "data frame of curves"),
    ],
)
def test_what_is_not_a_set_of_curves_is_refused(spoil, pattern):
    data = CensoredWorld(tied=True).sample(300, 0)
    with refused(pattern):
        fit(data, FORMULA, horizon=HORIZON, nuisance=Nuisance(censoring=spoil(ready_curves(data))))


@pytest.mark.parametrize(("role", "status"), [("censoring", 0), ("event", 1)])
def test_a_worlds_true_curves_expect_as_many_endings_as_it_draws(role, status):
    world, times = CensoredWorld(), np.linspace(0, HORIZON, 201)
    data = world.sample(8000, 0)
    hazards = -np.log(world.curves(8000, 0, times)[role].to_numpy())
    expected = [
        np.interp(time, times, own) for time, own in zip(data["time"], hazards, strict=True)
    ]
    ended = (data["status"] == status) & (data["time"] < HORIZON)
    counts = data.assign(ended=ended, expected=expected).groupby(["T", data["x3"] > 0]).sum()
    assert (abs(counts["ended"] - counts["expected"]) < 3 * counts["ended"] ** 0.5).all()


class Stratified:
    """Kaplan and Meier's curves by x1's sign. As in lifelines, they may come in order of stratum,
    or at the model's own times."""

    def __init__(self, habit):
        self.habit = habit

    def fit(self, table, duration_col, event_col, weights_col):
        self.curves_ = {}
        for stratum, rows in table.groupby(table["x1"] > 0):
            curve = SurvfuncRight(rows[duration_col], rows[event_col])
            self.curves_[stratum] = pd.Series([1, *curve.surv_prob], [0, *curve.surv_times])
        return self

    def predict_survival_function(self, columns, times):
        if self.habit == "own times":
            times = np.unique(np.concatenate([each.index[1:] for each in self.curves_.values()]))
        strata = columns["x1"] > 0
        strata = strata.sort_values() if self.habit == "by stratum" else strata
        curves = pd.DataFrame({k: each.asof(times) for k, each in self.curves_.items()})
        return curves.iloc[:, (1 * strata).tolist()].set_axis(strata.index, axis=1)


@pytest.mark.parametrize("habit", ["by stratum", "own times"])
def test_a_learners_curves_are_read_by_their_labels(habit):
    data = CensoredWorld(signal=2).sample(600, 0)
    fits = [
        fit(data, FORMULA, horizon=HORIZON, nuisance=Nuisance(event=Stratified(each)), n_repeats=1)
        for each in (habit, "in order")
    ]
    assert_same_fit(*fits)


class AalenAdditiveFitter(OnATable):
    """As in lifelines, a row leaves the risk set only at the time of an event."""

    def fit(self, table, duration_col, event_col, weights_col):
        times = table[duration_col]
        leaving = times.where(times.isin(times[table[event_col]]), 99)
        return super().fit(table.assign(**{duration_col: leaving}), duration_col, event_col, None)


def test_aalens_model_gets_the_right_risk_sets():
    data = CensoredWorld(censored=0.5).sample(800, 0)
    learners = [Nuisance(event=kind()) for kind in (AalenAdditiveFitter, OnATable)]
    assert_same_fit(*(fit(data, FORMULA, horizon=HORIZON, nuisance=each) for each in learners))


@pytest.mark.parametrize("tied", [False, True])
def test_curves_that_miscount_the_ends_are_warned_of_and_true_ones_are_not(tied):
    world = CensoredWorld(tied=tied)
    data = world.sample(2000, 0)
    true = world.curves(2000, 0, np.linspace(0, HORIZON, 6 if tied else 101))

    def about(curves):
        return said(fit, data, FORMULA, horizon=HORIZON, nuisance=Nuisance(**curves), n_repeats=1)

    assert "The curves" not in about(true)
    for role, power in (("event", 0.4), ("censoring", 2.5)):
        assert f"Nuisance({role}=...) expect" in about(true | {role: true[role] ** power})
