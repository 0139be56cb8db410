"""Coverage and bias of ``transport``, from covariates and from untreated outcomes."""

from typing import Any

import numpy as np
import pandas as pd

from benchmarks.common import Settings, covers, show
from benchmarks.worlds.beyond import World
from rcstat import Nuisance, RCModel
from rcstat.evaluation.transport import ROWS
from rcstat.simulation.journal import Rows

_SIZES = {"events": 3000, "costs": 3000}
CELLS = [(kind, "trial", 1.0) for kind in ("events", "counts", "costs", "censored", "rates")]
CELLS += [("events", design, 1.0) for design in ("confounded", "arms", "clusters")]
CELLS += [("counts", design, 1.0) for design in ("weights", "clusters", "sites")]
CELLS += [("counts", "trial", shift) for shift in (0.0, 2.0, 3.0)]
WRONG = ("outcome", "samples", "both")


def _judged(results: Any, world: World, new: pd.DataFrame) -> Rows:
    rows = []
    for own in [False] if world.kind == "censored" else [False, True]:
        table = results.transport(new, "y" if own else None)
        trusted = table.attrs["trusted"]
        table = table.loc[1] if world.design == "arms" else table
        truth = world.truth(baseline=own)
        row = dict(zip(ROWS, covers(table, truth).tolist(), strict=True))
        errors = (table["estimate"] / truth - 1).add_prefix("error_").to_dict()
        row |= {"se": table["se"].iloc[1] / truth[1], "trusted": trusted, **errors}
        study = results.average_effect()
        row["study's ratio"] = bool(np.ravel(covers(study, truth[2]))[0])
        row["other baseline"] = bool(covers(table, world.truth(baseline=True))[1])
        rows.append({"from": "outcomes" if own else "covariates", **row})
    return rows


def one(kind: str, design: str, shift: float, seed: int, m: int | None = None) -> Rows:
    world = World(kind, design, shift=shift)
    n = _SIZES.get(kind, 1500)
    model = RCModel.from_formula(data=world.study(n, seed), **world.arguments())
    # The overall ratio and transport use only the nuisances, which no split changes.
    rows = _judged(model.fit(n_repeats=1, progress=False), world, world.registry(m or n, seed))
    return [{"kind": kind, "design": design, "shift": shift, **row} for row in rows]


def unequal(m: int, seed: int) -> Rows:
    return [row | {"m": m} for row in one("counts", "trial", 1.0, seed, m)]


def misspecified(wrong: str, n: int, seed: int) -> Rows:
    """A wrong model of the outcome is a constant in each arm. The samples' misses a pattern."""
    world = World("counts", rough="" if wrong == "outcome" else "samples")
    data = world.study(n, seed)
    means = data.groupby("arm")["y"].mean()
    flat = Nuisance(propensity="glm", mu0=np.full(n, means[0]), mu1=np.full(n, means[1]))
    nuisance = "glm" if wrong == "samples" else flat
    if wrong == "both":
        world = World("counts", rough="both")
        data, nuisance = world.study(n, seed), "auto"
    results = RCModel.from_formula(data=data, **world.arguments()).fit(
        nuisance=nuisance, n_repeats=1, progress=False
    )
    return [
        {"wrong": wrong, "n": n, **row} for row in _judged(results, world, world.registry(n, seed))
    ]


def main(settings: Settings) -> None:
    table = settings.replicate("transport", one, CELLS, 400)
    keys = ["kind", "design", "shift", "from"]
    shown = [*ROWS, "trusted", "study's ratio", "other baseline"]
    show("Coverage", table.groupby(keys, sort=False)[shown].mean())
    show("Where trusted", table[table["trusted"]].groupby(keys, sort=False)[list(ROWS)].mean())
    table = settings.replicate("transport_sizes", unequal, [(100,), (30_000,)], 400)
    show("Few new people, and many", table.groupby(["m", "from"])[[*ROWS, "trusted"]].mean())
    parts = [
        settings.replicate("transport_bias", misspecified, [(wrong, n) for wrong in WRONG], count)
        for n, count in ((1000, 200), (4000, 100), (16_000, 50))
    ]
    groups = pd.concat(parts).groupby(["wrong", "from", "n"])
    errors = groups[["error_mean_treated", "error_ratio"]].agg(["mean", "sem"])
    show("Relative bias", errors, 4)
    show("Coverage under a wrong model", groups[[*ROWS, "trusted"]].mean())
