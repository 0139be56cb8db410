"""Efficiency and coverage in large samples, on each side of the shortcuts that they switch on."""

import warnings
from functools import cache

import numpy as np
import pandas as pd

from benchmarks.common import Settings, covered, covers, show
from benchmarks.paper import SCENARIOS
from rcstat import RCModel
from rcstat.simulation import scenario
from rcstat.simulation.journal import Rows

COLUMNS = ["replications", "coverage", "coverage_mcse", "error_over_bound", "error_over_bound_mcse"]
# Neither nuisance model can fit it exactly. Each size has its replications.
TANGLED = scenario("non-linear confounding")
TANGLED_PLANS = {2000: 500, 10_000: 200, 100_000: 100, 1_000_000: 30}


@cache
def _true_ratio() -> float:
    means = TANGLED.truth(TANGLED.sample(4_000_000, 10**6)).mean()
    return means["mu1"] / means["mu0"]


def _tangled(n: int, replication: int) -> Rows:
    model = RCModel.from_formula(TANGLED.formula, "T", TANGLED.sample(n, replication))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = model.fit(progress=False)
    overall = results.average_effect()
    row = {
        "coverage": covered(results, TANGLED.beta).mean(),
        "squared error": np.sum((results.params - TANGLED.beta) ** 2),
        "ratio's bias, %": 100 * (overall["estimate"] / _true_ratio() - 1),
        "its coverage": covers(overall, _true_ratio()),
        "warned": any("both miss" in str(each.message) for each in caught),
    }
    return [{"n": n} | {name: float(value) for name, value in row.items()}]


def main(settings: Settings) -> None:
    plans = [
        ([(name, 10_000) for name in SCENARIOS], 1000),
        ([("O2+PS2", 100_000)], 100),
        ([("steep link", 400_000)], 50),
    ]
    for cells, count in plans:
        study = settings.study("large", cells, ["three_split"], count, 10)
        show("Large samples", study.summary()[COLUMNS])
    rows = pd.concat(
        settings.replicate("large_tangled", _tangled, [(n,)], count)
        for n, count in TANGLED_PLANS.items()
    )
    table = rows.groupby("n").mean()
    squares = table.pop("squared error") * table.index / TANGLED.efficiency_bound()
    show("Non-linear confounding", table.assign(error_over_bound=np.sqrt(squares)))
