"""Shrinkage and the tests of heterogeneity, on others' trials and on ours.

An error is the root mean square of that of the predicted difference. benchtm's trials are read from
``benchtm/`` in the folder of the real studies.
"""

import time
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf

from benchmarks.common import Settings, covers, show
from benchmarks.worlds import outside
from benchmarks.worlds.outside import BENCHTM, MODIFIERS, N_FITTED, REKKAS
from rcstat import RCModel
from rcstat.evaluation.heterogeneity import METHODS
from rcstat.simulation import scenario
from rcstat.simulation.journal import Rows

# The median errors of grf 2.6.1's forests of 1,000 trees on the same trials, and those that Rekkas
# and others give for their linear risk model.
GRF = (0.0427, 0.0823, 0.0431, 0.118, 0.511, 1.23, 0.245, 0.989, 39.7, 84.5, 24.0, 59.3)
PEERS = dict(zip([*BENCHTM, *REKKAS], [*GRF, 0.0137, 0.0143, 0.0147, 0.0189], strict=True))
STRONG = [(name, 1000) for name in ("O1+PS1", "O2+PS2")]
STRONG += [(name, 2000) for name in ("convex link", "steep link", "skewed covariates")]
STRONG += [("few treated", 2000), ("poor overlap", 2000), ("B10", 4000)]
WEAK = [("costs", 2000), ("rare events", 10_000), ("B18", 530)]
CONSTANT = [("N", 1000), ("B18, constant", 530), ("costs, constant", 1000)]
CONSTANT += [("rare events, constant", 5000), ("confounded, constant", 1000)]


def _rejections(results: Any) -> dict[str, float]:
    return {method: float(results.test_heterogeneity(method).pvalue < 0.05) for method in METHODS}


def _judged(model: RCModel, people: pd.DataFrame, truth: pd.DataFrame) -> tuple[Any, Any, dict]:
    """Fit and shrink, and judge both on some people."""
    start = time.perf_counter()
    results = model.fit(progress=False)
    fitted = time.perf_counter()
    shrunk = results.shrink()
    row = {"time over the fit's": (time.perf_counter() - fitted) / (fitted - start)}
    truths = {"difference": truth["mu1"] - truth["mu0"], "ratio": truth["mu1"] / truth["mu0"]}
    for name, each in (("default", results), ("shrunk", shrunk)):
        errors = each.predict(people, "difference") - truths["difference"]
        row[name] = float(np.sqrt(np.mean(errors**2)))
    for which, true in truths.items():
        found = shrunk.get_prediction(people, which).summary_frame()
        row[f"covers {which}"] = float(covers(found, true).mean())
    return results, shrunk, row | _rejections(results)


def _outside(folder: str, design: str, replication: int) -> Rows:
    data, people = outside.trial(folder, design, replication)
    results, shrunk, row = _judged(outside.model(data), people, people)
    control, treated = (results.predict(which=arm).mean() for arm in ("control", "treated"))
    row["means' miss"] = abs(np.log(treated / control / results.average_effect()["estimate"]))
    row["log ratios' spread"] = results.predict(people).std()
    if design.endswith("b2"):
        modifier = MODIFIERS[design.split("_")[1]]
        row["likeliest is true"] = float(shrunk.inclusion.idxmax() == modifier)
    return [{"design": design} | row]


def _one_modifier(folder: str, design: str, replication: int) -> Rows:
    """Test it alone, with the others adjusted for, beside a Poisson GLM with robust errors."""
    data = outside.redrawn(folder, design, replication)
    modifier = MODIFIERS[design.split("_")[1]]
    others = outside.terms(data.drop(columns=modifier))
    model = RCModel.from_formula(f"Y ~ {modifier}", "trt", data, confounders=others, propensity=0.5)
    glm = smf.glm(f"Y ~ trt * {modifier} + {others}", data, family=sm.families.Poisson())
    pvalues = {
        "ours": model.fit(progress=False).pvalues[modifier],
        "GLM": glm.fit(cov_type="HC0").pvalues[f"trt:{modifier}"],
    }
    return [{"design": design} | {name: float(p < 0.05) for name, p in pvalues.items()}]


def _ours(name: str, n: int, replication: int) -> Rows:
    world = scenario(name)
    people = world.sample(3000, 10**6)
    model = RCModel.from_formula(world.formula, "T", world.sample(n, replication))
    return [{"design": name} | _judged(model, people, world.truth(people))[2]]


def _level(name: str, n: int, replication: int) -> Rows:
    world = scenario(name)
    model = RCModel.from_formula(world.formula, "T", world.sample(n, replication))
    return [{"design": name} | _rejections(model.fit(progress=False))]


def _summary(rows: pd.DataFrame) -> pd.DataFrame:
    groups = rows.groupby("design", sort=False)
    return groups.mean().assign(**groups[["default", "shrunk", "time over the fit's"]].median())


def main(settings: Settings) -> None:
    plans = [(BENCHTM, N_FITTED)] * bool(settings.data) + [(list(REKKAS), 100)]
    for designs, count in plans:
        cells = [(str(settings.data), design) for design in designs]
        table = _summary(settings.replicate("outside", _outside, cells, count))
        table[["default", "shrunk"]] = table[["default", "shrunk"]].div(table.index.map(PEERS), 0)
        show("Others' trials, with errors over the peer's", table)
        show("Geometric means", np.exp(np.log(table[["default", "shrunk"]]).mean()).to_frame())
    if settings.data:
        cells = [(str(settings.data), f"binary_{name}_b2") for name in MODIFIERS]
        rows = settings.replicate("one_modifier", _one_modifier, cells, 400)
        show("Power for one named modifier", rows.groupby("design").mean())
    table = _summary(settings.replicate("shrunk", _ours, STRONG + WEAK, 100))
    show("Our scenarios", table.assign(shrunk=table["shrunk"] / table.pop("default")))
    rows = settings.replicate("levels", _level, CONSTANT, 500)
    show("Rejections with a constant ratio", rows.groupby("design", sort=False).mean())
