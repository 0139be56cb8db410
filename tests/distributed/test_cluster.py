"""On a cluster of two processes, and on threads at the sizes that users have."""

import os
import signal
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster

import rcstat
from benchmarks.speed import draw
from rcstat import RCModel
from rcstat.distributed import source, survey
from rcstat.nuisance import folds
from tests.distributed.frames import N, assert_close, assert_same_slopes, cut_at, fit, joined
from tests.helpers import FORMULA, trial

DATA = trial(N)
EXACTLY = {"within": 1e-4, "rtol": 1e-5}
USUAL = [
    (folds, "_MOST", folds._MOST),
    (survey, "_ROWS", survey._ROWS),
    (source, "_BLOCK", source._BLOCK),
]


@pytest.fixture(scope="module")
def client():
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_threads_give_every_answer_at_the_usual_sizes(monkeypatch, tmp_path):
    for setting in USUAL:
        monkeypatch.setattr(*setting)
    data = draw(120_000, 10)
    results = fit(dd.from_pandas(data, 4), "y ~ .")
    here = fit(data, "y ~ .", method="pooled")
    assert len(results._fit.setup.fitted.subsample.sample) < 0.7 * len(data)
    results.save(tmp_path / "model")
    assert_same_slopes(rcstat.load(tmp_path / "model"), here)
    assert_close(results.average_effect(), here.average_effect())
    assert_close(results.value(budget=0.3), here.value(budget=0.3), within=0.5)
    ours, theirs = (each.get_prediction(data[:999]).se for each in (results, here))
    assert np.median(ours / theirs) == pytest.approx(1, abs=0.02)


def test_a_join_on_a_cluster_gives_the_fit_and_the_offers_of_its_rows(client):
    wanted = fit(cut_at(DATA), groups="k")
    with dask.config.set(scheduler=client), client.as_current():
        frame = joined(DATA)
        results = fit(frame, groups="k")
        value = results.value(budget=0.3)
        table = frame.assign(offer=results.recommend(budget=0.3))[["id", "offer"]].compute()
    assert_same_slopes(results, wanted, **EXACTLY)
    assert_close(value, wanted.value(budget=0.3), **EXACTLY)
    assert table.sort_values("id")["offer"].tolist() == results.recommend(DATA, 0.3).tolist()


def _read_or_die(place, folder):
    """End this worker the first time that the third partition is read once the fit has begun."""
    marker = Path(folder, "fitting")
    if place == 2 and marker.exists():
        marker.rename(Path(folder, str(os.getpid())))
        os.kill(os.getpid(), signal.SIGKILL)
    return pd.read_pickle(Path(folder, "data")).iloc[place * N // 4 : (place + 1) * N // 4]


def test_a_cluster_that_loses_a_worker_gives_the_same_fit(client, tmp_path):
    DATA.to_pickle(tmp_path / "data")
    data = dd.from_map(_read_or_die, range(4), args=[str(tmp_path)], meta=DATA.iloc[:0])
    with dask.config.set(scheduler=client):
        workers = set(client.run(os.getpid).values())
        model = RCModel.from_formula(FORMULA, "T", data)
        (tmp_path / "fitting").touch()
        results = model.fit(n_repeats=1)
        arms = results.recommend(budget=0.25).compute()
    (victim,) = (int(path.name) for path in tmp_path.glob("[0-9]*"))
    assert victim in workers
    assert not psutil.pid_exists(victim)
    assert_same_slopes(results, fit(cut_at(DATA)), **EXACTLY)
    assert arms.sum() == N // 4
