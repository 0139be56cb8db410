"""Policy trees, against brute force and known truths."""

import json
import zipfile
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rcstat
from benchmarks.trees import share_of_best
from rcstat.policy.tree import Split, arms_of
from rcstat.policy.tree_search import Search
from rcstat.policy.variables import Variable, _roundest
from tests.helpers import fit, refused, said, trial

DATA = trial(2000)


@cache
def fitted():
    return fit(DATA, higher_is_better=True)


def every_tree(questions, n_arms, depth):
    smaller = list(every_tree(questions, n_arms, depth - 1)) if depth else []
    yield from range(n_arms)
    yield from (Split(*each, a, b) for each, a, b in product(questions, smaller, smaller))


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from([(2, 2), (3, 1)]), st.sampled_from([np.inf, 9.0]))
def test_the_search_equals_brute_force(seed, shape, limit):
    n_arms, depth = shape
    rng = np.random.default_rng(seed)
    variables = [Variable("x", [0.0, 1.0], None, False), Variable("g", None, list("abc"), False)]
    questions = [(0, frozenset(each)) for each in ([0], [0, 1])]
    questions += [(1, frozenset([level])) for level in range(3)]
    rewards, costs = np.array([rng.normal(size=(n_arms, 60)), rng.random((n_arms, 60))])
    rewards[0] = costs[0] = 0
    search = Search(variables, rng.integers(3, size=(2, 60)), rewards, costs, limit, 1)
    affordable = (
        t for t in every_tree(questions, n_arms, depth) if search.total(t, costs) <= limit
    )
    best = max(search.total(tree, rewards) for tree in affordable)
    assert search.total(search.best(depth), rewards) == pytest.approx(best)
    for deeper in (search.best(depth), search.best(3)):
        assert search.total(deeper, costs) <= limit
        assert search.total(deeper, rewards) >= best - 1e-7
        assert arms_of(deeper, search.bins).min() >= 0


@given(st.floats(-1e9, 1e9), st.floats(1e-6, 1e9))
def test_a_threshold_is_round_and_between_its_neighbours(low, gap):
    point = _roundest(low, low + gap)
    assert low <= point < low + gap
    assert point == pytest.approx(round(point, 1 - int(np.floor(np.log10(gap)))), abs=gap * 1e-6)


@pytest.mark.parametrize("truth", ["both", "either but not both"])
def test_a_true_tree_is_found_even_where_the_index_cannot_show_it(truth):
    (row,) = share_of_best(truth, 8000, 0)
    assert row["chosen"] > 0.9
    assert row["predictions"] < 0.6


def test_leaves_are_what_their_sentences_say():
    tree = fitted().policy_tree()
    scores = fitted().held_out()
    chosen = tree.recommend()
    assert chosen.equals(tree.recommend(DATA))
    for leaf in tree.leaves.itertuples():
        rows = pd.Series(True, DATA.index)
        for column, words in (each.split(" is ") for each in leaf.rule.split(", and ")):
            if column == "g":
                rows &= DATA["g"].isin(words.split(" or "))
                continue
            for end in words.replace("over", ">").replace("at most", "<=").split(" and "):
                rows &= DATA.eval(f"{column} {end}")
        assert rows.sum() == leaf.n >= 20
        assert (chosen[rows] == leaf.arm).all()
        gaps = scores["score_treated"] - scores["score_control"]
        assert leaf.effect == pytest.approx(gaps[rows].mean())
        assert f"If {leaf.rule}: give T = {leaf.arm} ({leaf.n:,} rows" in repr(tree)
    assert sum("rows" in each.get_text() for each in tree.plot().texts) == len(tree.leaves)


def test_a_tree_keeps_to_its_limit_and_weighs_its_costs():
    assert 0.15 < fitted().policy_tree(budget=0.2).recommend().mean() <= 0.2
    by_cost = fitted().policy_tree(3, total_cost=900, costs="z", columns=["x1", "x2", "z"])
    assert 700 < by_cost.recommend() @ DATA["z"] <= 900
    assert (
        repr(fitted().policy_tree(costs=50, outcome_value=1)).count("For everyone: give T = 0") == 1
    )
    assert fitted().policy_tree(1, min_leaf=990).leaves["n"].min() >= 990
    harm = fit(DATA, higher_is_better=False).policy_tree(1)
    assert (harm.recommend() != fitted().policy_tree(1).recommend()).all()


def test_its_value_stands_beside_the_models():
    tree, new = fitted().policy_tree(1, budget=0.3), trial(2000, 3)
    table = tree.value()
    pd.testing.assert_series_equal(
        table.loc["model"],
        fitted().value(budget=0.3, rank_by="difference").loc["rule"],
        check_names=False,
    )
    assert table.loc["gain_over_model", "ci_upper"] < 0 < table.loc["gain_over_random", "ci_lower"]
    theirs = fitted().value(new, 1.0, rule=tree.recommend)
    assert tree.value(new).loc["rule"].equals(theirs.loc["rule"])


def test_a_saved_tree_is_whole_and_a_damaged_one_is_refused(tmp_path):
    tree = fitted().policy_tree(costs=1, outcome_value=2)
    tree.save(path := tmp_path / "tree")
    opened = rcstat.load(path)
    assert (repr(opened), opened.to_sql()) == (repr(tree), tree.to_sql())
    pd.testing.assert_frame_equal(opened.value(), tree.value())
    assert opened.recommend(DATA).equals(tree.recommend(DATA))
    with refused("a saved tree does not hold"):
        opened.value(DATA)
    with zipfile.ZipFile(path) as file:
        members = {name: file.read(name) for name in file.namelist()}
    document = json.loads(members["model.json"])
    for change in ({"left": 7}, {"variable": 9}, {"bins": [99]}, {"bins": []}):
        edited = json.dumps(document | {"tree": document["tree"] | change})
        with zipfile.ZipFile(path, "w") as file:
            for name, content in (members | {"model.json": edited}).items():
                file.writestr(name, content)
        with refused("damaged"):
            rcstat.load(path)


def test_rows_that_a_tree_cannot_place_are_counted():
    tree = fit(DATA.assign(g=np.where(DATA["x1"] > 0, "a", "b")), "y ~ g").policy_tree(1)
    people = pd.DataFrame({"g": ["a", "b", None, "new"]})
    with refused("'g' has the level 'new'"):
        tree.recommend(people)
    warned = said(tree.recommend, people, unseen="missing")
    assert "never saw ('g': 1)" in warned
    assert "1 of 4 rows have missing values" in warned


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"depth": 4}, "too deep"),
        ({"depth": 0}, "whole number"),
        ({"columns": ["x9"]}, "no column 'x9'"),
        ({"columns": "y"}, "the treatment or the outcome"),
        ({"columns": []}, "names of some"),
        ({"budget": 20}, "share of the rows"),
    ],
)
def test_bad_arguments_are_refused(arguments, cause):
    with refused(cause):
        fitted().policy_tree(**arguments)
