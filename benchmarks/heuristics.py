"""What each of the estimator's small-sample devices gains: the same data are fitted without it."""

from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.common import Settings, covered, show
from benchmarks.worlds.sparse import SparseWorld
from rcstat import RCModel
from rcstat.nuisance.jackknife import bound_predictor
from rcstat.simulation import scenario
from rcstat.simulation.journal import Rows

SIZES = {"steep link": 2000, "convex link": 2000, "O2+PS2": 1000, "skewed covariates": 2000}
SIZES |= {"N": 1000, "B18, constant": 530, "costs, constant": 1000, "rare events": 1000}
SIZES |= {"lasso": 800, "lasso, events": 800, "lasso, few events": 150}
_CURVED = ("steep link", "convex link", "O2+PS2", "skewed covariates")
_SKEWED = ("skewed covariates", "costs, constant")
_LASSOS = {"lasso": SparseWorld(40), "lasso, events": SparseWorld(40, "events")}
_LASSOS["lasso, few events"] = _LASSOS["lasso, events"]
_SPARSE = ("B18, constant", "costs, constant")


def _own_slopes(pilots: list[Any]) -> float:
    return float(np.mean([pilot.slope for pilot in pilots]))


# What is replaced, what replaces it, and the scenarios in which it should matter.
WITHOUT: dict[str, tuple[str, Any, tuple[str, ...]]] = {
    "agreed slope": ("estimation.slope._agreed_slope", _own_slopes, ("O2+PS2", "N", *_SPARSE)),
    "misfit ceiling": ("estimation.smoothing._MAX_MISFIT", np.inf, _CURVED),
    "stabilising": ("estimation.loss._EVENTS_PER_PARAMETER", 1e-9, _SPARSE),
    "model-based share": ("estimation.sandwich._MODEL_ROWS", 0, _SPARSE),
    "1 + 1 / nu": ("estimation.sandwich.InfluenceSizes.small_sample_factor", 1.0, _SPARSE),
    "others' range": (
        "nuisance.glm.bound_by_others",
        lambda new, seen, *_: bound_predictor(new, seen),
        _SKEWED,
    ),
    "any range": ("nuisance.jackknife._REACH", 50.0, _SKEWED),
    "stratified events": ("nuisance.folds._RARE", 0.0, ("B18, constant", "rare events")),
    "floor on means": ("nuisance.crossfit._MEAN_FLOOR", 1e-9, (*_SPARSE, "skewed covariates")),
    "floor on variances": ("nuisance.variance._FLOOR", 1e-9, ("O2+PS2", *_SKEWED)),
    "spent degrees of freedom": ("nuisance.ridge._LEAST_UNSPENT", 1.0, ("O2+PS2", *_SPARSE)),
    "relaxed lasso": ("estimation.lasso_path._RELAXED", 0.0, ("lasso",)),
    "stabilised lasso": ("estimation.lasso_fit._USUAL_SIZE", 1e-9, tuple(_LASSOS)),
}


def _lasso(name: str, replication: int) -> tuple[Any, dict[str, float]]:
    world = _LASSOS[name]
    data, people = (
        world.sample(SIZES[name], replication),
        world.people(2000, np.random.default_rng(0)),
    )
    results = RCModel.from_formula("y ~ .", "T", data).fit_regularized(progress=False)
    errors = results.predict(people) - np.log(people["mu1"] / people["mu0"])
    return results, {"prediction": float((errors**2).mean())}


def _fit(name: str, replication: int) -> tuple[Any, dict[str, float]]:
    if name in _LASSOS:
        return _lasso(name, replication)
    world = scenario(name)
    data = world.sample(SIZES[name], [27, replication])
    results = RCModel.from_formula(world.formula, "T", data).fit(progress=False)
    people = world.sample(2000, 0)
    errors = results.predict(people) - world.truth(people)["log_ratio"]
    found = {"prediction": float((errors**2).mean())}
    if not world.beta.any():
        found["coverage"] = float(covered(results.as_slopes(), world.beta).mean())
        found["rejected"] = float(results.test_heterogeneity().pvalue < 0.05)
        return results, found | {"error": float((results.slopes**2).sum())}
    found["coverage"] = float(covered(results, world.beta).mean())
    return results, found | {"error": float(((results.params - world.beta) ** 2).sum())}


def replicate(name: str, replication: int) -> Rows:
    """Return each measure with a device and without it, and how far the slopes move."""
    ours, found = _fit(name, replication)
    rows = []
    for device in (device for device, (*_, names) in WITHOUT.items() if name in names):
        with patch(f"rcstat.{WITHOUT[device][0]}", WITHOUT[device][1]):
            theirs, other = _fit(name, replication)
        moved = float((((theirs.slopes - ours.slopes) / ours.slopes_bse) ** 2).mean())
        row = {"device": device, "scenario": name, "moved": moved}
        rows += [row | {"measure": k, "with": found[k], "without": other[k]} for k in found]
    return rows


def main(settings: Settings) -> None:
    rows = settings.replicate("heuristics", replicate, [(name,) for name in SIZES], 100)
    groups = rows.assign(gap=rows["without"] - rows["with"]).groupby(
        ["device", "scenario", "measure"]
    )
    table = groups[["with", "without"]].mean().assign(error_of_gap=groups["gap"].sem())
    show("With each device and without it", table, 5)
    moved = rows.groupby(["device", "scenario"])["moved"].mean() ** 0.5
    show("How far the slopes move, in standard errors", pd.DataFrame(moved))
