"""Censored outcomes: coverage, false positives, and what a wrong model of the follow-up does."""

import warnings
from functools import cache
from itertools import product

import numpy as np
import pandas as pd

from benchmarks.common import Settings, covered, covers, show
from rcstat import Nuisance, RCModel, RCResults
from rcstat.simulation.censored import FORMULA, HORIZON, SLOPES, CensoredWorld
from rcstat.simulation.journal import Rows

WORLDS = {
    "20% censored": CensoredWorld(censored=0.2),
    "40%, confounded": CensoredWorld(confounded=True),
    "60%": CensoredWorld(censored=0.6),
    "risk, 20%": CensoredWorld("risk", censored=0.2),
    "risk, 60%": CensoredWorld("risk", censored=0.6),
    "five visits": CensoredWorld("risk", tied=True),
    "competing": CensoredWorld(competing=0.5),
    "competing, five visits": CensoredWorld("risk", tied=True, competing=0.5),
    "constant ratio": CensoredWorld(signal=0.0),
    "constant ratio, risk, 60%": CensoredWorld("risk", censored=0.6, signal=0.0),
}
WRONG = ("neither", "censoring", "event", "both", "both, by arm")


def fit(world: CensoredWorld, n: int, replication: int, nuisance: Nuisance) -> RCResults:
    """Fit one data set."""
    data = world.sample(n, replication)
    timing = {"horizon": HORIZON, "estimand": world.estimand, "cause": 1}
    return RCModel.from_formula(FORMULA, "T", data, **timing).fit(nuisance=nuisance, progress=False)


@cache
def true_ratio(world: CensoredWorld) -> float:
    means = world.truth(world.sample(200_000, 10**6)).mean()
    return means["mu1"] / means["mu0"]


def _coverage(name: str, n: int, replication: int) -> Rows:
    world = WORLDS[name]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = fit(world, n, replication, Nuisance())
    slopes = world.signal * SLOPES
    row = {
        "slopes": covered(results.as_slopes(), slopes).mean(),
        "ratio": float(covers(results.average_effect(), true_ratio(world))),
        "false": (results.pvalues[slopes == 0] < 0.05).mean(),
        "heterogeneity": float(results.test_heterogeneity().pvalue < 0.05),
        "warned": float(any("earlier horizon" in str(each.message) for each in caught)),
    }
    return [{"world": name, "n": n} | row]


def _robustness(wrong: str, n: int, replication: int) -> Rows:
    """A wrong censoring model sees only the arm. A wrong event model expects no event at all."""
    never = pd.DataFrame({HORIZON: np.ones(n)})
    nuisance = Nuisance(
        censoring="auto" if wrong in ("neither", "event") else "km",
        event={"event": never, "both": never, "both, by arm": "km"}.get(wrong, "auto"),
    )
    results = fit(CensoredWorld("risk", censored=0.5), n, replication, nuisance)
    found = {"bias": results.slopes["x3"], "false": float(results.pvalues["x3"] < 0.05)}
    return [{"wrong": wrong, "n": n} | found]


def main(settings: Settings) -> None:
    rows = settings.replicate("censored", _coverage, list(product(WORLDS, (500, 3000))), 500)
    show("Censored outcomes", rows.groupby(["world", "n"], sort=False).mean())
    cells = list(product(WRONG, (1000, 4000, 16_000)))
    groups = settings.replicate("wrong_hazards", _robustness, cells, 200).groupby(["wrong", "n"])
    show("A slope that is zero", groups.mean().assign(mcse=groups["bias"].sem()))
    rows = settings.replicate("wrong_hazards", _robustness, [("neither", 4000)], 1200)
    show("The same, on further data sets", rows[settings.count(200) :].groupby("wrong").mean())
