"""Why some intervals and rankings fall short: one part at a time is changed, or told the truth."""

from contextlib import nullcontext
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.special import softmax

from benchmarks import censored, sparse
from benchmarks.common import Settings, covered, covers, show
from rcstat import Nuisance, RCModel
from rcstat.numerics.arrays import correlation, ranks
from rcstat.numerics.screening import screen
from rcstat.results.base import fit_of
from rcstat.simulation.journal import Rows

WIDEST = list(sparse.SIZES)[-1]


def _heavy_censoring(undrawn: str, replication: int) -> Rows:
    """Count the variance of the heavily weighted events that were not drawn, or leave it out."""
    world = censored.WORLDS["constant ratio, risk, 60%"]
    left_out = patch("rcstat.nuisance.censoring._HEAVY", np.inf)
    with left_out if undrawn == "left out" else nullcontext():
        overall = censored.fit(world, 500, replication, Nuisance()).average_effect()
    return [{"undrawn": undrawn, "coverage": float(covers(overall, censored.true_ratio(world)))}]


def _lasso(kind: str, size: str, replication: int) -> Rows:
    """Judge every penalty of the path, and see which real terms the tests' first lasso finds."""
    world, n = sparse.study(kind, size)
    screened = np.zeros(world.n_columns, dtype=bool)

    def watched(*arguments: Any) -> np.ndarray:
        found = screen(*arguments)
        screened[found] = True
        return found

    model = RCModel.from_formula(data=world.sample(n, replication), **world.model)
    with patch("rcstat.estimation.decorrelated.screen", watched):
        results = model.fit_regularized(progress=False)
    people = sparse.people(world)
    true_index = people[world.names].to_numpy() @ world.slopes
    indices = results.path.to_numpy() @ people[results.path.columns].to_numpy().T
    real = world.slopes != 0
    losses = n * fit_of(results).path.losses
    row = {
        "chosen index": correlation(indices[fit_of(results).path.chosen], true_index),
        "averaged index": correlation(softmax(-losses) @ indices, true_index),
        "best index": max(correlation(index, true_index) for index in indices),
        "best ranking": max(correlation(ranks(index), ranks(true_index)) for index in indices),
        "slope over truth": np.mean(results.slopes[real] / world.slopes[real]),
        "found": screened[real].mean(),
        "found and covered": (screened & covered(results.as_slopes(), world.slopes))[real].mean(),
    }
    return [{"kind": kind, "size": size} | {name: float(x) for name, x in row.items()}]


def main(settings: Settings) -> None:
    rows = settings.replicate("undrawn", _heavy_censoring, [("counted",), ("left out",)], 500)
    show("Heavy censoring: the overall ratio", rows.groupby("undrawn", sort=False).mean())
    cells = [("counts", size) for size in sparse.SIZES]
    cells += [("events", WIDEST), ("costs, confounded", WIDEST)]
    # Each cell has the data sets of the study that it explains.
    plans = ((cells, 200), ([("counts, confounded", sparse.MIDDLE)], 60))
    rows = pd.concat(settings.replicate("lasso_causes", _lasso, *plan) for plan in plans)
    table = rows.groupby(["size", "kind"], sort=False).mean()
    show("The lasso", table.assign(covered=table.pop("found and covered") / table["found"]))
