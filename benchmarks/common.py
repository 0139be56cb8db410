"""What the studies share."""

import logging
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rcstat import RCStatWarning
from rcstat.numerics.parallel import Workers
from rcstat.simulation import StudyResults, run_study
from rcstat.simulation.journal import Rows, run_resumably


@dataclass(frozen=True)
class Settings:
    """The command line's options."""

    share: float
    n_jobs: int
    output: Path
    data: Path | None = None

    def count(self, replications: int) -> int:
        """Return how many of a study's replications to run."""
        return max(round(replications * self.share), min(replications, 2))

    def study(
        self,
        name: str,
        cells: Sequence[tuple[str, int]],
        methods: Sequence[str],
        count: int,
        n_test: int,
    ) -> StudyResults:
        """Run ``run_study`` on pairs of a scenario and a size."""
        options = {"n_test": n_test, "path": self.output / f"{name}.jsonl", "n_jobs": self.n_jobs}
        parts = [run_study(*cell, methods, self.count(count), **options) for cell in cells]
        return StudyResults(pd.concat([part.replications for part in parts]))

    def replicate(
        self, name: str, function: Callable[..., Rows], cells: Sequence[tuple[Any, ...]], count: int
    ) -> pd.DataFrame:
        """Return the rows of ``function(*cell, replication)`` for every cell and replication."""
        keys = [(*cell, k) for cell in cells for k in range(self.count(count))]
        path = self.output / f"{name}.jsonl"
        work = partial(_quietly, function)
        workers = Workers(self.n_jobs, progress=True)
        return pd.DataFrame(run_resumably(work, keys, {"study": name}, path, workers, name))


def _quietly(function: Callable[..., Rows], *key: Any) -> Rows:
    logging.getLogger("rcstat").setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RCStatWarning)
        return function(*key)


def covers(table: pd.DataFrame | pd.Series, truth: Any, ends: str = "ci") -> np.ndarray:
    """Say whether a row has an interval that holds the truth, or which rows of a table have."""
    lower = np.asarray(table[f"{ends}_lower"])
    upper = np.asarray(table[f"{ends}_upper"])
    truth = np.asarray(truth)
    return (lower <= truth + 1e-12) & (truth - 1e-12 <= upper)


def covered(results: Any, truth: np.ndarray) -> np.ndarray:
    """Say which intervals of ``conf_int`` hold the truth."""
    return covers(results.conf_int().set_axis(["ci_lower", "ci_upper"], axis=1), truth)


def show(title: str, table: pd.DataFrame, digits: int = 3) -> None:
    """Print a table."""
    print(f"\n{title}\n{table.round(digits).to_string(na_rep='')}", flush=True)
