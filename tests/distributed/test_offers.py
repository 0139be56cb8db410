"""Each row gets its own prediction and offer, and a limit is used in full and never passed."""

from functools import cache

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.worlds.arms import ArmsWorld
from rcstat.distributed import offers
from tests.distributed.frames import N, cut_at, fit, joined
from tests.helpers import refused, trial

DATA = trial(N)
WORLD = ArmsWorld(3, confounded=True)
ARMS = WORLD.sample(3000, 0).reset_index(drop=True).assign(price=lambda data: 3 + data["z"])


@cache
def fitted(formula="y ~ g"):
    return fit(DATA, formula)


@settings(max_examples=12)
@given(st.lists(st.integers(0, 900), max_size=3), st.floats(0, 1), st.booleans())
def test_a_budget_picks_the_rows_that_it_would_in_memory(cuts, budget, tied):
    new = DATA[:900].round(0 if tied else 9)
    new.loc[5, "x1"] = np.nan
    results = fitted("y ~ x1 + x2 + g")
    frame = cut_at(new, *sorted({cut for cut in cuts if 0 < cut < 900}))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(offers, "_RUNS", 8)
        lazy = results.recommend(frame, budget)
    pd.testing.assert_series_equal(
        lazy.compute(), results.recommend(new, budget), check_dtype=False
    )


def frames(kind, folder):
    """Return the rows as Dask would reorder, fuse or renumber them, with few columns or many."""
    parts = dd.from_pandas(DATA, 12)
    if kind.startswith("Parquet"):
        parts.to_parquet(folder, write_index="index" in kind)
        return dd.read_parquet(folder, columns=["y", "T", "g"])
    return {
        "join": lambda: joined(DATA),
        "join, one column": lambda: joined(DATA)[["g"]],
        "shuffle": lambda: parts.shuffle("k", ignore_index=True)[["g", "y"]],
        "filter": lambda: parts[parts["z"] > 2].reset_index(drop=True),
        "repeated index": lambda: dd.from_pandas(DATA[["g"]].set_index(DATA.index // 7), 9),
        "text index": lambda: dd.from_pandas(DATA.set_index(DATA.index.astype(str)), 3),
    }[kind]()


@pytest.mark.parametrize("rank_by", ["ratio", "difference"])
@pytest.mark.parametrize(
    "kind",
    [
        "Parquet",
        "Parquet, index",
        "join",
        "join, one column",
        "shuffle",
        "filter",
        "repeated index",
        "text index",
    ],
)
def test_a_budget_among_tied_rows_is_used_in_full_and_never_passed(kind, rank_by, tmp_path):
    frame = frames(kind, tmp_path)
    n = len(frame)
    lazy = fitted().recommend(frame, 0.2, rank_by=rank_by)
    within = fitted().recommend(frame, 0.2, rank_by=rank_by, into="offer")
    assert lazy.sum().compute() == n // 5
    for table in (frame.assign(offer=lazy)[["g", "offer"]].compute(), within.compute()):
        assert table.groupby("g")["offer"].sum().to_dict() == {"a": 0, "b": n // 5, "c": 0}
    one_by_one = [lazy.partitions[k].compute() for k in range(lazy.npartitions)]
    assert n // 5 - frame.npartitions < sum(map(sum, one_by_one)) <= n // 5


@pytest.mark.parametrize("kind", ["Parquet, index", "filter", "text index"])
def test_the_tail_has_the_offers_that_the_whole_gives_it(kind, tmp_path):
    lazy = fitted().recommend(frames(kind, tmp_path), 0.2)
    assert lazy.tail(500).tolist() == lazy.compute().tail(500).tolist()


def test_the_same_people_get_the_offers_however_a_join_is_partitioned():
    tables = [fitted().recommend(joined(DATA, k), 0.2, into="offer").compute() for k in (3, 5)]
    first, second = (set(each.loc[each["offer"] == 1, "id"]) for each in tables)
    assert first == second


@pytest.mark.parametrize("columns", [None, ["x1", "x2", "g"]])
def test_assign_computes_a_join_once_and_gives_each_row_its_own_prediction(columns):
    results, frame = fitted("y ~ x1 + x2 + g"), joined(DATA)
    wanted = results.predict(DATA).to_numpy()
    predicted = results.predict(frame if columns is None else frame[columns])
    for lazy in (frame.assign(p=predicted), results.predict(frame, into="p")):
        lazy = lazy[lazy["k"] > 9][["id", "p"]]
        steps = [type(each).__name__ for each in lazy.optimize(fuse=False).expr.walk()]
        assert sum("Merge" in name or "Join" in name for name in steps) == 1
        found = lazy.compute()
        np.testing.assert_allclose(found["p"], wanted[found["id"]])


def test_rows_that_were_not_used_get_no_offer_under_a_repeated_index():
    data = DATA[:1200].assign(y=DATA["y"].mask(DATA.index % 20 == 0))
    results = fit(frame := dd.from_pandas(data.set_index(data.index // 2), 3))
    wanted = results.predict(data).where(data["y"].notna()).to_numpy()
    for lazy in (frame.assign(p=results.predict()), results.predict(into="p")):
        np.testing.assert_allclose(lazy.compute()["p"], wanted)
    offered = frame.assign(offer=results.recommend(budget=0.3)).compute()["offer"]
    assert offered.isna().tolist() == data["y"].isna().tolist()
    assert offered.sum() == 342


def test_a_total_cost_is_spent_as_in_memory_but_for_less_than_one_step():
    results = fit(ARMS, **WORLD.model)
    rule = {"total_cost": 1500, "costs": {WORLD.labels[1]: 1, WORLD.labels[2]: "price"}}
    ours, theirs = (
        results.recommend(cut_at(ARMS, *c), **rule).compute() for c in ([], [2, 2, 900])
    )
    assert ours.tolist() == theirs.tolist()
    spent = (ours == WORLD.labels[1]).sum() + ARMS["price"][ours == WORLD.labels[2]].sum()
    assert 1500 - ARMS["price"].max() < spent <= 1500
    assert (ours != results.recommend(ARMS, **rule)).sum() <= 4
    table = results.predict(cut_at(ARMS, 900), into="gain").compute()
    assert list(table.columns[-2:]) == [f"gain_{label}" for label in WORLD.labels[1:]]
    np.testing.assert_allclose(table.iloc[:, -2:], results.predict(ARMS))


def test_rows_without_a_limit_and_abstaining():
    results = fit(cut_at(DATA, 2, 2, 5000))
    for rule in ({}, {"abstain": "unsure"}, {"budget": 1.0}):
        assert (
            results.recommend(**rule).compute().tolist() == results.recommend(DATA, **rule).tolist()
        )
    assert np.allclose(results.predict(which="control").compute(), results.predict(DATA, "control"))


def test_into_adds_to_a_pandas_frame_by_position_and_leaves_the_users_alone():
    new = DATA[:50].set_axis([7] * 50)
    table = fitted().recommend(new, 0.1, into="offer")
    assert table["offer"].tolist() == fitted().recommend(new, 0.1).tolist()
    assert "offer" not in new
    with refused("Pass one as newdata"):
        fitted().predict(into="p")
    with refused("new column's name"):
        fitted().predict(new, into=True)
