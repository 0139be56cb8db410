"""How far the tests move between seeds, and between orders of the rows, on real studies."""

from typing import Any

import numpy as np
import pandas as pd

from benchmarks.common import Settings, show
from benchmarks.studies import STUDIES, available, read
from rcstat import RCModel
from rcstat.datasets import load_randhie
from rcstat.simulation.journal import Rows

RAND = "RAND"
NOISIEST = "Hillstrom, visits"
LONGER = "seed, 100 repeats"


def _model(folder: str, name: str, order: int | None) -> RCModel:
    data = load_randhie() if name == RAND else read(folder, name)
    if order is not None:
        data = data.sample(frac=1, random_state=order)
    if name == RAND:
        formula = "visits ~ age + female + income + diseases"
        design = {"confounders": "C(site)", "groups": "family"}
        return RCModel.from_formula(formula, "plan", data, treated="free", **design)
    study = STUDIES[name]
    arms = study.arms
    formula = f"{study.outcome} ~ {study.terms}"
    return RCModel.from_formula(formula, arms.column, data, treated=arms.treated, **study.design)


def _replicate(folder: str, name: str, varied: str, replication: int) -> Rows:
    by_seed = varied != "order"
    model = _model(folder, name, None if by_seed else replication)
    repeats: dict[str, Any] = {"n_repeats": 100} if varied == LONGER else {}
    results = model.fit(random_state=replication if by_seed else 0, progress=False, **repeats)
    overall = results.average_effect()
    statistics = {f"slope {column}": z for column, z in results.tvalues.items()}
    statistics["heterogeneity"] = np.sqrt(results.test_heterogeneity().statistic)
    statistics["overall"] = np.log(overall["estimate"]) * overall["estimate"] / overall["se"]
    return [
        {"study": name, "varied": varied, "test": test, "z": float(z)}
        for test, z in statistics.items()
    ]


def main(settings: Settings) -> None:
    names = [RAND, *available(settings)]
    cells = [(str(settings.data), name, varied) for name in names for varied in ("seed", "order")]
    cells += [(str(settings.data), name, LONGER) for name in names if name == NOISIEST]
    rows = settings.replicate("seeds", _replicate, cells, 20)
    variances = rows.groupby(["study", "varied", "test"], sort=False)["z"].var().reset_index()
    variances["test"] = variances["test"].str.split().str[0]
    table = pd.pivot_table(variances, "z", "study", ["varied", "test"], sort=False)
    show("The standard deviation of z; for slopes, its root mean square", np.sqrt(table))
    slopes = variances[variances["test"] == "slope"]
    show("The noisiest slope's", np.sqrt(pd.pivot_table(slopes, "z", "study", "varied", "max")))
