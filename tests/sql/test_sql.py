"""SQL against ``predict`` and ``recommend``, in two databases."""

import sqlite3

import duckdb
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rcstat
from benchmarks.outcomes import World
from rcstat.sql import text
from tests.helpers import fit, fit_scenario, refused, trial

pytestmark = pytest.mark.filterwarnings("ignore::rcstat.RCStatWarning")
SCALES = ("log_ratio", "ratio", "relative_change", "normalized", "index")
SCALES += ("difference", "control", "treated", "baseline_risk")


def run(sql, table):
    """Yield each database's results."""
    table = table.assign(place=np.arange(len(table)))
    query = f"SELECT {sql} FROM people ORDER BY place"
    lite = sqlite3.connect(":memory:")
    table.to_sql("people", lite)
    duck = duckdb.connect(config={"threads": 1})
    duck.register("people", table)
    for database in (lite, duck):
        yield [value for (value,) in database.execute(query).fetchall()]
        database.close()


def assert_agrees(results, table, which):
    expected = results.predict(table, which, unseen="missing")
    sql = results.to_sql(which)
    for arm, own in sql.items() if isinstance(sql, dict) else [(None, sql)]:
        wanted = expected if arm is None else expected[arm]
        for found in run(own, table):
            np.testing.assert_allclose(np.array(found, dtype=float), wanted, rtol=1e-9, atol=1e-10)


def odd_rows():
    """They reach past the training range, lack values, and have a new level."""
    table = trial(60, 5).astype({"g": object})
    table["x1"] *= 2.5
    table.loc[1, "x1"], table.loc[2, "x2"], table.loc[3, "z"] = np.nan, np.nan, np.nan
    table.loc[4:6, "g"] = [None, "new", " "]
    return table


@pytest.mark.parametrize("which", SCALES)
def test_every_scale_with_a_curved_link(which):
    results = fit_scenario("convex link", 3000)
    assert not results._fit.estimate.link.straight
    assert_agrees(results, 2 * rcstat.simulation.scenario("convex link").sample(80, 1), which)


@pytest.mark.parametrize("is_risk", [False, True])
def test_a_mean_with_curves_and_products(is_risk):
    data = trial(12_000)
    level = np.exp(0.6 * np.sin(3 * data["x1"]) + 0.4 * np.tanh(data["x1"] * data["x2"]))
    y = np.random.default_rng(0).poisson(2 * level * np.exp(0.2 * data["T"] * data["x2"]))
    results = fit(data.assign(y=y > 2 if is_risk else y), propensity=0.5, nuisance="glm")
    assert "COS(" in results.to_sql("difference")
    assert_agrees(results, odd_rows(), "difference")


@pytest.mark.parametrize(
    "terms",
    [
        "x1 * g + np.log(z) + I(k / 7) + I(k // 30) + I(k % 3)",
        "bs(x1, df=5) + center(x2):C(g, Sum) + np.log10(z)",
        "cr(x1, df=3, constraints='center') * I(x2 > 0) + poly(z, 3)",
        "scale(x1) + I(x2**2) + np.maximum(x2, 0.5) + z.clip(upper=4) + tanh(x1)",
        "x1.fillna(0) + x1.isna() + I(g == 'b') + np.where(x2 > 1, z, -1) + C(k > 50)",
        "x1 + g.isin(['a', 'c']) + z.between(2, 3) + I((x2 > 0) & ~(k < 20))",
        "x2 + I(x1.isna() | (x1 > 1)) + g.fillna('a')",
    ],
)
def test_each_kind_of_term(terms):
    data = trial(900)
    data.loc[::11, "x1"] = np.nan
    results = fit(data, f"y ~ {terms}")
    for which in ("log_ratio", "treated"):
        assert_agrees(results, odd_rows(), which)


def test_each_kind_of_fit(tmp_path):
    data = trial(900)
    lacking = data.assign(x1=data["x1"].mask(data.index % 9 == 0), g=data["g"].mask(data["k"] < 9))
    fit(data).shrink().save(tmp_path / "model")
    imputed = (data.assign(x1=data["x1"] + (data["k"] < k)) for k in (3, 9))
    fits = [
        fit(lacking, missing="indicator"),
        rcstat.load(tmp_path / "model"),
        rcstat.pool(fit(each, "y ~ center(x1) + g") for each in imputed),
        rcstat.RCModel.from_formula("y ~ x1 + x2 + g + z + k", "T", data).fit_regularized(),
    ]
    world = World("censored", n_arms=3)
    pairs = [(each, odd_rows()) for each in fits]
    for results, table in [
        *pairs,
        (fit(world.sample(0), **world.arguments()), world.sample(1, 40)),
    ]:
        for which in ("ratio", "index", "difference"):
            assert_agrees(results, table, which)


def test_names_and_levels_stay_text():
    hostile = "x'); DROP TABLE people; --\\"
    name = 'a "b" {0} ; --'
    data = trial(900).replace({"g": {"b": hostile}, "T": {0: "no'ne", 1: hostile}})
    data = data.rename(columns={"x1": name})
    results = fit(data, f"y ~ Q({name!r}) + g", treated=hostile)
    assert_agrees(results, data, "difference")
    tree = results.policy_tree()
    assert tree.leaves["arm"].nunique() == 2
    for found in run(tree.to_sql(), data):
        assert found == tree.recommend(data).tolist()


@pytest.mark.parametrize("missing", ["drop", "indicator"])
def test_a_tree_has_an_answer_just_where_recommend_does(missing):
    data = trial(3000)
    data.loc[::5, ["x1", "g"]] = np.nan
    tree = fit(data, missing=missing).policy_tree(3)
    table = pd.concat([odd_rows(), data], ignore_index=True)
    expected = tree.recommend(table, unseen="missing").astype(float)
    assert expected.isna().any() or missing == "indicator"
    for found in run(tree.to_sql(), table):
        np.testing.assert_array_equal(np.array(found, dtype=float), expected)


def test_a_term_that_cannot_be_written_is_named():
    def mine(x):
        return x**3

    for term in (
        "mine(x2)",
        "pd.cut(z, [0, 2, 9])",
        "g.str.upper()",
        "cc(z, df=3, constraints='center')",
    ):
        with refused(rf"The term .{term[:2]}.* cannot be written in SQL"):
            fit(trial(), f"y ~ x1 + {term}").to_sql()
    with refused("A function cannot"):
        fit(trial()).to_sql(lambda a, b: a / b - 1)


@settings(max_examples=25)
@given(st.floats(-1e15, 1e15), st.text(st.characters(codec="utf-8", exclude_characters="\0")))
def test_a_number_and_a_label_come_back_as_they_were(number, label):
    table = pd.DataFrame({"x": [1]})
    for found in run(f"1 - {text.number(number)}", table):
        assert found == pytest.approx([1 - number], rel=1e-14, abs=1e-14)
    assert list(run(text.label(label), table)) == [[label], [label]]
