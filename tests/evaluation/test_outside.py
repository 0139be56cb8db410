"""Other people's rules and scores, and the Qini coefficient."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.outcomes import World
from rcstat.evaluation.qini import RankTerms
from tests.helpers import fit, refused, said, trial

DATA = trial(1500).replace({"T": {0: "none", 1: "mail"}})
DATA = DATA.assign(x2=DATA["x2"].mask(DATA.index < 5), wide=1 * (DATA["x1"] > 0))


@cache
def fitted(higher_is_better=True):
    return fit(DATA, treated="mail", higher_is_better=higher_is_better)


def by_definition(score, benefits):
    """Return the Qini coefficient and the AUTOC, as sums over the rows in order."""
    ordered = pd.Series(benefits).groupby(score).transform("mean").to_numpy()[np.argsort(-score)]
    counts = np.arange(1, len(score) + 1)
    toc = np.cumsum(ordered) / counts - ordered.mean()
    return np.array([np.mean(toc * counts / len(score)), toc.mean()])


def test_a_rule_in_any_form_is_worth_the_mean_of_its_scores(caplog):
    scores = fitted().held_out()
    terms = scores["score_treated"].where(DATA["x1"] > 0, scores["score_control"])
    labels = DATA["wide"].map({0: "none", 1: "mail"})
    forms = (
        "wide",
        labels,
        labels.to_numpy(),
        DATA["x1"] > 0,
        lambda d: d.pop("x1") > 0,
        labels[5:],
    )
    for rule in forms:
        table = fitted().value(rule=rule)
        assert table.loc["rule", "estimate"] == pytest.approx(terms.mean())
        assert table.loc["rule", "se"] == pytest.approx(terms.sem(), rel=0.05)
    assert "x1" in DATA
    assert "must not have seen" in caplog.text
    ours = fitted().value()
    assert list(table.index[: len(ours)]) == list(ours.index)
    assert table.loc["model"].tolist() == ours.loc["rule"].tolist()
    gain = table.loc["gain_over_model"]
    assert gain["estimate"] == pytest.approx(terms.mean() - ours.loc["rule", "estimate"])
    assert gain["se"] < 0.8 * np.hypot(*table.loc[["rule", "model"], "se"])


def test_a_rule_that_cannot_be_judged_is_refused_and_one_that_overspends_is_said():
    causes = {
        "T": "the treatment or the outcome",
        "g": "but the arms are 'none' and 'mail'",
        "k": "but the arms are",
        "absent": "no column",
        lambda d: d["T"]: "the arm that each row had",
        lambda d: d["wide"].mask(d.index > 1490): "missing in 9 of the rows",
        lambda d: [1, 0]: "has 2 values",
    }
    for rule, cause in causes.items():
        with refused(cause):
            fitted().value(rule=rule)
    with refused("Subagging is for"):
        fitted().value(rule="wide", interval="subagging")
    assert "favours the rule" in said(fitted().value, budget=0.2, rule="wide")
    assert not said(fitted().value, budget=0.6, rule="wide")


@pytest.mark.parametrize("column", ["x1", "k", "wide"])
@pytest.mark.parametrize("sign", [1, -1])
def test_qini_and_autoc_are_their_definitions_with_the_bootstraps_errors(column, sign):
    scores = fitted().held_out()
    benefits = sign * (scores["score_treated"] - scores["score_control"]).to_numpy()
    score = DATA.loc[scores.index, column].to_numpy()
    table = fitted(sign > 0).qini(score=column)
    np.testing.assert_allclose(table["estimate"], by_definition(score, benefits))
    draws = np.random.default_rng(0).integers(len(score), size=(600, len(score)))
    spread = np.std([by_definition(score[rows], benefits[rows]) for rows in draws], axis=0)
    np.testing.assert_allclose(table["se"], spread, rtol=0.1)


@given(st.lists(st.tuples(st.integers(0, 4), st.floats(-9, 9), st.floats(0.1, 9)), min_size=1))
def test_the_order_of_tied_rows_does_not_matter_and_a_constant_gains_nothing(rows):
    score, benefits, shares = np.array(rows).T
    shares = shares / shares.sum()
    found = RankTerms.of(score, benefits, shares)
    backward = RankTerms.of(score[::-1], benefits[::-1], shares[::-1])
    np.testing.assert_allclose(np.array(found), np.array(backward)[..., ::-1], atol=1e-8)
    np.testing.assert_allclose(found.weights @ shares, 0, atol=1e-9)


def test_two_rankings_are_paired():
    table = fitted().qini(versus="x1")
    np.testing.assert_allclose(table[:2], fitted().qini())
    np.testing.assert_allclose(table[2:4], fitted().qini(score="x1"))
    estimates = table["estimate"]
    assert estimates["qini_difference"] == pytest.approx(
        estimates["qini"] - estimates["qini_versus"]
    )
    assert table.loc["qini_difference", "ci_lower"] > 0
    same = fitted().qini(score="x1", versus=lambda d: np.exp(d["x1"]))
    np.testing.assert_allclose(same[4:], 0, atol=1e-9)
    test = fitted().test_ranking(rank_by="difference")
    assert (test["estimate"], test["pvalue"] < 1e-6) == (pytest.approx(estimates["qini"]), True)
    with refused("score.*numbers|text"):
        fitted().qini(score="g")


def test_several_arms_take_a_rule_of_labels_and_a_score_for_each():
    world = World("counts", n_arms=3)
    data = world.sample(0)
    results = fit(data, **world.arguments())
    table = results.value(rule=np.full(len(data), 2), costs={1: 1, 2: 2}, total_cost=1e4)
    np.testing.assert_allclose(table.loc["rule"], table.loc["treat_all_2"])
    assert np.isfinite(table).all(axis=None)
    with refused("but the arms are 0, 1 and 2"):
        results.value(rule=data["x1"] > 0)
    both = results.qini(score={1: "x1", 2: -data["x2"]})
    np.testing.assert_allclose(both.loc[1], results[1].qini(score="x1"), rtol=0.02)
    np.testing.assert_allclose(both.loc[2], results.qini(score=-data["x2"]).loc[2])
    with refused("nothing for 2"):
        results.qini(score={1: "x1"})
