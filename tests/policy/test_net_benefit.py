"""Gains weighed against costs, thresholds for one row at a time, and levels that are new."""

from functools import cache

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import rcstat
from benchmarks.outcomes import World
from tests.helpers import fit, refused, said, trial

DATA = trial(1500)
PEOPLE = trial(400, 1)


@cache
def fitted(higher_is_better=True):
    return fit(DATA, higher_is_better=higher_is_better)


@cache
def of_arms():
    world = World("counts", n_arms=3)
    return fit(world.sample(0), **world.arguments()), world.sample(1, 300)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_row_is_treated_just_where_its_gain_is_worth_its_cost(sign):
    results = fitted(sign > 0)
    net = 3 * sign * results.predict(PEOPLE, "difference") - PEOPLE["z"]
    assert 0.05 < (net > 0).mean() < 0.5
    for limit in ({}, {"budget": 1.0}, {"total_cost": 1e6}):
        chosen = results.recommend(PEOPLE, costs="z", outcome_value=3, **limit)
        assert (chosen == (net > 0)).all()
    few = results.recommend(PEOPLE, count=15, costs="z", outcome_value=3)
    assert set(few.index[few == 1]) == set(net.nlargest(15).index)
    by_ratio = results.recommend(PEOPLE, count=15, costs="z", outcome_value=3, rank_by="ratio")
    ratios = (sign * results.predict(PEOPLE))[net > 0]
    assert set(by_ratio.index[by_ratio == 1]) == set(ratios.nlargest(15).index)


def test_several_arms_come_within_a_step_of_the_linear_program():
    results, people = of_arms()
    costs = np.array([0.2, 1.0])
    net = (2 * results.predict(people, "difference") - costs).to_numpy()
    n = len(people)
    limits = np.vstack([np.kron(np.eye(n), [1, 1]), np.tile(costs, n)])
    for total in (20, 1000):
        best = -linprog(-net.ravel(), limits, [*np.ones(n), total]).fun
        given = {"costs": dict(enumerate(costs, 1)), "outcome_value": 2, "total_cost": total}
        chosen = results.recommend(people, **given).to_numpy()
        ours = np.c_[np.zeros(n), net][np.arange(n), chosen].sum()
        assert best - (net.max() if total == 20 else 1e-7) <= ours <= best + 1e-7
    assert results.recommend(people, costs=1e3, outcome_value=2).eq(0).all()


@pytest.mark.parametrize("sign", [1, -1])
def test_the_net_benefit_is_the_outcomes_worth_less_the_cost(sign):
    results, new = fitted(sign > 0), trial(1500, 2)
    net = results.value(new, costs=2, outcome_value=3)
    chosen = results.recommend(new, costs=2, outcome_value=3)
    plain = results.value(new, rule=chosen)
    spent = {"rule": 2 * chosen.mean(), "treat_all": 2, "treat_none": 0}
    for row, cost in spent.items():
        assert net.loc[row, "estimate"] == pytest.approx(
            3 * sign * plain.loc[row, "estimate"] - cost
        )
    gain = net.loc["gain_over_treat_none"]
    assert gain["estimate"] == pytest.approx(
        net["estimate"]["rule"] - net["estimate"]["treat_none"]
    )
    assert net.loc["treat_all", "se"] == pytest.approx(3 * plain.loc["treat_all", "se"])
    assert (net["ci_lower"] < net["estimate"]).all()
    assert (net["estimate"] < net["ci_upper"]).all()


def test_subagging_and_a_dask_frame_weigh_costs_too():
    given = {"costs": "z", "outcome_value": 3}
    usual = fitted().value(**given).loc["gain_over_treat_none"]
    subagged = fitted().value(interval="subagging", n_subsamples=4, **given)
    assert (
        abs(subagged.loc["gain_over_treat_none", "estimate"] - usual["estimate"]) < 2 * usual["se"]
    )
    lazy = fitted().recommend(dd.from_pandas(PEOPLE, 3), total_cost=60, **given).compute()
    assert (lazy != fitted().recommend(PEOPLE, total_cost=60, **given)).sum() <= 2


def test_the_plot_peaks_where_spending_stops_paying():
    ax = fitted().plot_value(costs=2, outcome_value=2)
    spend, net = ax.lines[0].get_xydata().T
    stop = ax.lines[-1].get_xdata()[0]
    assert stop == pytest.approx(2 * fitted().recommend(costs=2, outcome_value=2).sum(), rel=0.1)
    assert abs(spend[net.argmax()] - stop) < 0.25 * spend[-1]
    assert net[-1] < net.max() - 0.05
    assert "Net benefit" in ax.get_ylabel()


def test_bad_arguments_and_a_profit_are_explained():
    for worth in (0, -1, np.inf, "z", True):
        with refused("outcome_value.*above zero"):
            fitted().recommend(costs=1, outcome_value=worth)
    with refused("Pass costs too"):
        fitted().value(outcome_value=2)
    with refused("pass costs and outcome_value"):
        fitted().recommend(costs=1)
    for loss in (1, 9):
        with refused("For a profit.*outcome_value"):
            fit(DATA.assign(y=DATA["y"] - loss))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("given", "which"),
    [
        ({}, "log_ratio"),
        ({"budget": 0.2}, "log_ratio"),
        ({"budget": 0.0}, "log_ratio"),
        ({"budget": 0.95}, "log_ratio"),
        ({"count": 30, "rank_by": "difference"}, "difference"),
        ({"total_cost": 90, "costs": 3, "rank_by": "difference"}, "difference"),
        ({"costs": 3, "outcome_value": 4}, "difference"),
        ({"costs": 3, "outcome_value": 4, "budget": 0.05}, "difference"),
        ({"costs": 3, "outcome_value": 4, "total_cost": 60}, "difference"),
        ({"costs": "z", "outcome_value": 4, "count": 20}, "net benefit"),
        ({"costs": "z", "outcome_value": 4, "total_cost": 60}, "difference per cost"),
    ],
)
def test_a_cutoff_picks_the_rows_that_recommend_does(given, which, sign):
    results = fitted(sign > 0)
    cut = results.cutoff(PEOPLE, **given)
    difference = results.predict(PEOPLE, "difference")
    passes = {
        "log_ratio": sign * (results.predict(PEOPLE) - cut) > 0,
        "difference": sign * (difference - cut) > 0,
        "difference per cost": sign * (difference / PEOPLE["z"] - cut) > 0,
        "net benefit": 4 * sign * difference - PEOPLE["z"] > cut,
    }[cut.which]
    assert cut.which == which
    assert ("above" if sign > 0 or which == "net benefit" else "below") in cut.rule
    chosen = results.recommend(PEOPLE, **given)
    # What the next row would overrun, recommend spends on cheaper ones.
    assert (chosen >= passes).all()
    assert (chosen > passes).sum() <= 3 * (which == "difference per cost")


def test_a_cutoff_among_several_arms_is_a_price_for_each_unit_of_cost():
    results, people = of_arms()
    costs = {1: 0.2, 2: 1.0}
    cut = results.cutoff(people, total_cost=30, costs=costs)
    net = (results.predict(people, "difference") - cut * pd.Series(costs)).to_numpy()
    by_price = np.c_[np.zeros(len(people)), net].argmax(axis=1)
    assert (by_price != results.recommend(people, total_cost=30, costs=costs)).sum() <= 4
    assert 29 <= np.array([0, 0.2, 1])[by_price].sum() <= 30 + 1e-9


def test_ties_at_a_cutoff_and_a_budget_for_one_row_are_said():
    by_level = fit(DATA, "y ~ g", higher_is_better=True)
    assert "100% of the limit unspent" in said(by_level.cutoff, budget=0.1)
    assert "cutoff" in said(fitted().recommend, PEOPLE[:1], 0.3)
    assert not said(fitted().recommend, PEOPLE[:4], 0.3)
    with refused("no one number"):
        fitted().cutoff(budget=0.2, rank_by="difference", worthwhile_ratio=1.2)


def test_a_new_level_stops_the_batch_unless_its_rows_may_go_without():
    people = PEOPLE.assign(g=PEOPLE["g"].mask(PEOPLE.index < 7, "new"))
    with refused("never saw.*unseen='missing'"):
        fitted().predict(people)
    with pytest.warns(rcstat.DataWarning, match=r"7 rows have a level .* \('g': 7\)"):
        found = fitted().predict(people, unseen="missing")
    np.testing.assert_allclose(found, fitted().predict(PEOPLE).mask(PEOPLE.index < 7))
    with pytest.warns(rcstat.DataWarning, match="7 rows"):
        chosen = fitted().recommend(people, 0.2, unseen="missing")
    assert (chosen.isna().sum(), chosen.sum()) == (7, int(0.2 * 393))
    with pytest.warns(rcstat.DataWarning, match="7 rows"):
        assert fitted().get_prediction(people, unseen="missing").se.isna().sum() == 7
    with pytest.warns(rcstat.DataWarning, match="7 rows"):
        lazy = (
            fitted().predict(dd.from_pandas(people, 2), unseen="missing").compute(scheduler="sync")
        )
    np.testing.assert_allclose(lazy, found)
    with refused("unseen='drop' is not"):
        fitted().predict(people, unseen="drop")
