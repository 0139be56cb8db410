"""Power as it is planned from a pilot study, against that of simulated studies."""

from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.common import Settings, show
from benchmarks.worlds.beyond import TERMS, World
from rcstat import RCModel, RCResults
from rcstat.evaluation.detectable import Detectable
from rcstat.results.base import fit_of
from rcstat.simulation.journal import Rows

PILOT = 1000
RATIO = 0.88
# The kind, the design, the planned rows, and the planned multipliers of x1, x2 and g.
CELLS = [
    ("events", "trial", 4000, 1.25, 0.85, 1.0),
    ("events", "trial", 1000, 1.6, 1.0, 1.0),
    ("events", "trial", 4000, 1.0, 1.0, 0.5),
    ("events", "confounded", 4000, 1.25, 0.85, 1.0),
    ("events", "clusters", 4000, 1.0, 1.4, 1.0),
    ("counts", "trial", 2000, 1.1, 0.92, 1.0),
    ("counts", "weights", 2000, 1.15, 1.0, 1.0),
    ("counts", "clusters", 2000, 1.1, 0.88, 1.0),
    ("counts", "sites", 1000, 1.0, 1.0, 1.6),
    ("counts", "arms", 3000, 1.15, 1.0, 1.0),
    ("rates", "trial", 2000, 1.15, 1.0, 1.0),
    ("costs", "trial", 4000, 1.2, 0.85, 1.0),
    ("censored", "trial", 2000, 1.15, 0.88, 1.0),
    ("censored", "clusters", 2000, 1.25, 1.0, 1.0),
]
KEYS = ["kind", "design", "n", "x1", "x2", "g"]


def _fit(world: World, n: int, seed: int) -> RCResults:
    model = RCModel.from_formula(data=world.study(n, seed), **world.arguments())
    results = model.fit(progress=False)
    return results[1] if world.design == "arms" else results


def _multipliers(cell: tuple) -> dict[str, float]:
    return dict(zip(TERMS, (*cell[3:5], 1.0, cell[5]), strict=True))


def _tests(cell: tuple) -> dict[str, str]:
    modifier = next(name for name, value in _multipliers(cell).items() if value != 1)
    return {"heterogeneity": "heterogeneity", "modifier": modifier, "overall": "overall"}


def planned(*key: object) -> Rows:
    """The pilot has other modifiers than the plan's, and another overall ratio."""
    *cell, seed = key
    results = _fit(World(*cell[:2], slopes=(-0.1, 0.0, 0.1, 0.0)), PILOT, 10**6 + seed)
    multipliers = _multipliers(cell)
    found = {
        name: results.power(cell[2], multipliers, test=test, ratio=RATIO)
        for name, test in _tests(cell).items()
    }
    return [dict(zip(KEYS, cell, strict=True)) | found]


def simulated(*key: object) -> Rows:
    *cell, seed = key
    slopes = tuple(np.log(list(_multipliers(cell).values())).tolist())
    results = _fit(World(*cell[:2], slopes=slopes).with_ratio(RATIO), cell[2], seed)
    pvalues = {
        "heterogeneity": results.test_heterogeneity().pvalue,
        "modifier": results.pvalues[_tests(cell)["modifier"]],
        "overall": results.average_effect()["pvalue"],
    }
    return [dict(zip(KEYS, cell, strict=True)) | {k: bool(p < 0.05) for k, p in pvalues.items()}]


def detectable(kind: str, design: str, term: str, side: int, seed: int) -> Rows:
    """Run a study again, with the multiplier that its report says it could have found."""
    null = World(kind, design, slopes=(0.0,) * len(TERMS))
    change = 1.0 * (np.array(TERMS) == term)
    found = Detectable(fit_of(_fit(null, 2 * PILOT, 10**6 + seed)), 0.05).multipliers(change)[side]
    if found is None:
        return []
    # Rounding lets the worlds' truths be computed only a few times.
    world = replace(null, slopes=tuple((np.log(found).round(2) * change).tolist()))
    results = _fit(world.with_ratio(np.exp(null.level)), 2 * PILOT, seed)
    keys = {"kind": kind, "design": design, "term": term, "side": side}
    return [keys | {"multiplier": found, "power": bool(results.pvalues[term] < 0.05)}]


def main(settings: Settings) -> None:
    seen = (
        settings.replicate("power_simulated", simulated, CELLS, 600)
        .groupby(KEYS, sort=False)
        .mean()
    )
    plans = settings.replicate("power_planned", planned, CELLS, 60).set_index(KEYS)
    gaps = (plans - seen.loc[plans.index]).groupby(KEYS, sort=False)
    parts = {
        "simulated": seen,
        "planned, less that": gaps.mean(),
        "its spread": gaps.std(),
        "within 0.08": gaps.agg(lambda own: (own.abs() <= 0.08).mean()),
    }
    show("Power", pd.concat(parts, axis=1), 2)
    designs = [("events", "trial"), ("counts", "clusters"), ("censored", "trial")]
    cells = [(*each, term, side) for each in designs for term in ("x1", "g") for side in (0, 1)]
    table = settings.replicate("power_detectable", detectable, cells, 400)
    groups = table.groupby(["kind", "design", "term", "side"], sort=False)
    show("Detectable multipliers", groups.mean().assign(count=groups.size()))
