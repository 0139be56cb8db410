"""Work spread over processes gives the serial numbers, shows progress, and stops cleanly."""

import os
import signal
import subprocess
import sys
import time
from threading import Thread

import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster

import rcstat
from rcstat.numerics import parallel
from rcstat.simulation import run_study
from tests.helpers import FORMULA, assert_same_fit, fit, refused, trial


@pytest.fixture(scope="module")
def client():
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster) as c:
        yield c


def study(**arguments):
    found = run_study("O2+PS2", 500, n_replications=60, n_test=200, progress=False, **arguments)
    return found.replications.drop(columns="seconds")


def test_a_dask_cluster_gives_the_serial_numbers(client, data):
    def work():
        return fit(data, n_repeats=4), rcstat.compare(FORMULA, "T", data, n_splits=4).splits

    with joblib.parallel_config(backend="dask"):
        results, splits = work()
    assert all(client.run(lambda: "rcstat.estimation.fit" in sys.modules).values())
    serial_results, serial_splits = work()
    assert_same_fit(results, serial_results, tolerance=0)
    assert splits.equals(serial_splits)


def test_a_dask_frame_is_predicted_by_partition(client, results):
    new = trial(500, 1)
    new.loc[7, "x1"] = np.nan
    for which in ("ratio", "difference"):
        lazy = results.predict(dd.from_pandas(new, npartitions=3), which)
        assert lazy.npartitions == 3
        pd.testing.assert_series_equal(lazy.compute(), results.predict(new, which))
    with refused("no column 'g'"):
        results.predict(dd.from_pandas(new.drop(columns="g"), npartitions=3))


def test_a_study_survives_the_loss_of_a_worker(client, tmp_path):
    path = tmp_path / "study.jsonl"
    victim = min(client.run(os.getpid).values())
    finished = []

    def end_a_worker():
        while not path.exists() or len(path.read_text().splitlines()) < 4:
            time.sleep(0.01)
        finished.append(len(path.read_text().splitlines()) - 1)
        os.kill(victim, signal.SIGKILL)

    Thread(target=end_a_worker, daemon=True).start()
    with joblib.parallel_config(backend="dask"):
        spread = study(path=path)
    assert finished[0] < 60
    assert not psutil.pid_exists(victim)
    pd.testing.assert_frame_equal(spread, study(), check_exact=True)


@pytest.mark.parametrize("terminal", [True, False])
@pytest.mark.parametrize("progress", [True, False])
def test_long_work_shows_a_bar_on_a_terminal_unless_it_is_off(
    monkeypatch, capsys, progress, terminal
):
    monkeypatch.setattr("sys.stderr.isatty", lambda: terminal)
    monkeypatch.setattr(parallel, "_QUIET_SECONDS", 0)
    rcstat.RCModel.from_formula(FORMULA, "T", trial()).fit(progress=progress)
    assert ("splits" in capsys.readouterr().err) == (progress and terminal)


def test_ctrl_c_leaves_no_worker_behind(tmp_path):
    path = tmp_path / "study.jsonl"
    code = (
        "import signal, sys, rcstat; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "try: rcstat.simulation.run_study('N', 500, 'pooled', 10**5, path=sys.argv[1], n_jobs=2)\n"
        "except KeyboardInterrupt: print('stopped', flush=True); sys.stdin.read()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code, path], **pipes) as process:
        while process.poll() is None and (not path.exists() or path.stat().st_size < 1000):
            time.sleep(0.05)
        children = psutil.Process(process.pid).children()
        workers = [child for child in children if "LokyProcess" in " ".join(child.cmdline())]
        process.send_signal(signal.SIGINT)
        assert process.stdout.readline() == "stopped\n"
        assert len(workers) == 2
        _, alive = psutil.wait_procs(workers, timeout=30)
        assert not alive


@pytest.mark.parametrize("backend", ["multiprocessing", "threading"])
def test_every_backend_gives_the_serial_numbers(backend, data):
    with joblib.parallel_config(backend=backend, n_jobs=2):
        results = fit(data, n_repeats=9)
    assert_same_fit(results, fit(data, n_repeats=9), tolerance=0)
