"""Fits of Parquet files on two Dask workers: time, memory and traffic, and agreement with memory.

Run it on a machine that is otherwise idle. The files take 5 GB while it runs.
"""

import json
import sys
import threading
import time
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
from distributed import Client

from benchmarks.common import Settings, show
from benchmarks.speed import draw, in_new_process
from benchmarks.worlds.arms import ArmsWorld
from rcstat import RCModel
from rcstat.distributed import partitions
from rcstat.simulation import scenario
from rcstat.simulation.journal import Rows

FORMULA = "y ~ " + " + ".join(f"x{place}" for place in range(10))
FEW_MILLIONS = 5
MANY_MILLIONS = 50
CASES = ("ten columns", "steep link", "rare events", "non-linear confounding", "weights", "sites")
_PER_FILE = 500_000


class Watch(threading.Thread):
    """The most memory that this process and its children hold together."""

    peak = 0

    def run(self) -> None:
        while True:
            family = [psutil.Process(), *psutil.Process().children(recursive=True)]
            self.peak = max(self.peak, sum(each.memory_info().rss for each in family))
            time.sleep(0.1)


def _megabytes_sent() -> float:
    return psutil.net_io_counters(pernic=True)["lo"].bytes_sent / 1e6


def measure(folder: str, millions: int, trimming: bool) -> dict[str, float]:
    """Read, fit and judge a rule, and count the passes of each step.

    By default Dask's workers are ``trimming``: they hand freed memory straight back.
    """
    passes = []
    bar = partitions.progress_bar
    partitions.progress_bar = lambda label, n, _: passes.append(label) or bar(label, n, False)
    if not trimming:
        dask.config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None})
    files = sorted(map(str, Path(folder).glob("*.parquet")))[: millions * 10**6 // _PER_FILE]
    row = {}

    def step(name: str, work: Any) -> Any:
        passes.clear()
        start = time.perf_counter()
        sent = _megabytes_sent()
        answer = work()
        row[f"{name}, seconds"] = time.perf_counter() - start
        row[f"{name}, passes"] = len(passes)
        row[f"{name}, MB sent"] = _megabytes_sent() - sent
        row[f"{name}, peak GB"] = watch.peak / 2**30
        return answer

    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None):
        watch = Watch(daemon=True)
        watch.start()
        model = step(
            "from_formula", lambda: RCModel.from_formula(FORMULA, "T", dd.read_parquet(files))
        )
        results = step("fit", model.fit)
        if millions == FEW_MILLIONS:
            step("first value", results.value)
            step("value, budget", lambda: results.value(budget=0.3))
            step("arc", results.arc)
            step("subgroups", lambda: results.subgroups("x0"))
            step("recommend", lambda: results.recommend(budget=0.3))
            step("save", lambda: results.save(Path(folder, "model.rcstat")))
    return row


def _case(name: str, n: int, seed: int) -> tuple[pd.DataFrame, dict[str, Any]]:
    if name == "ten columns":
        return draw(n, 10, seed), {"formula": FORMULA, "treatment": "T"}
    if name in ("weights", "sites"):
        world = ArmsWorld(3, confounded=True, design=name, n_clusters=20_000)
        return world.sample(n, seed), world.model
    return scenario(name).sample(n, seed), {"formula": scenario(name).formula, "treatment": "T"}


def _against_memory(name: str, replication: int) -> Rows:
    data, model = _case(name, 10**6, replication)
    data = data.reset_index(drop=True)

    def fitted(rows: Any, **options: Any) -> Any:
        return RCModel.from_formula(data=rows, **model).fit(progress=False, **options)

    def gap(results: Any, other: Any) -> float:
        return np.abs((results.slopes - other.slopes) / other.slopes_bse).to_numpy().max()

    spread = fitted(dd.from_pandas(data, npartitions=7))
    here, again = (fitted(data, method="pooled", random_state=seed) for seed in (0, 1))
    ordered = data.sort_values([model["treatment"], "y"], ignore_index=True)
    keyed = data.assign(key=data.index)
    left, right = keyed[["key", "y"]], keyed.drop(columns="y").sample(frac=1, random_state=0)
    join = dd.from_pandas(left, 5).merge(dd.from_pandas(right, 3, sort=False), on="key")
    others = [dd.from_pandas(ordered, 4), join] if replication == 0 else []
    row = {
        "slopes, in errors": gap(spread, here),
        "memory, between seeds": gap(again, here),
        "errors, as a share": np.abs(spread.slopes_bse / here.slopes_bse - 1).to_numpy().max(),
        "sorted or joined": max((gap(fitted(each), spread) for each in others), default=0.0),
    }
    return [{"case": name, **row}]


def main(settings: Settings) -> None:
    with TemporaryDirectory() as folder:
        for place in range(MANY_MILLIONS * 10**6 // _PER_FILE):
            draw(_PER_FILE, 10, place).to_parquet(Path(folder, f"{place:04}.parquet"))
        rows = {
            (millions, trimming): json.loads(
                in_new_process("-m", __name__, folder, str(millions), str(trimming))
            )
            for millions in (FEW_MILLIONS, MANY_MILLIONS)
            for trimming in (True, False)
        }
    show("By millions of rows, and whether the workers trim", pd.DataFrame(rows))
    gaps = settings.replicate("scale", _against_memory, [(name,) for name in CASES], 3)
    show("The largest gaps from a fit in memory", gaps.groupby("case", sort=False).max())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(measure(sys.argv[1], int(sys.argv[2]), sys.argv[3] == "True")))
