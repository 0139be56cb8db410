"""Transport and power on real covariates and outcomes, with the arms drawn afresh."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.common import Settings, covers, show
from benchmarks.redrawn import redraw
from benchmarks.studies import STUDIES, available, read
from rcstat import RCModel, RCResults
from rcstat.evaluation.transport import ROWS
from rcstat.simulation.journal import Rows

_LARGEST = 20_000


@cache
def _population(folder: str, name: str) -> pd.DataFrame:
    """A study's rows, but for very rare levels, with a log ratio that falls along its modifier."""
    data = read(folder, name)
    if "cat1" in data:
        data = data[data.groupby("cat1")["cat1"].transform("size") > 0.01 * len(data)]
    study = replace(STUDIES[name], most_rows=10**9)
    return redraw(study, data, "effect", np.random.default_rng(0))


def _fit(name: str, rows: pd.DataFrame, rng: np.random.Generator) -> RCResults:
    """A row that is drawn twice gets its arm twice, and its effect by chance if it is a count."""
    study = STUDIES[name]
    treated = rng.random(len(rows)) < 0.5
    mu0, mu1 = rows[["mu0", "mu1"]].to_numpy().T
    if (mu0 % 1 == 0).all() and mu0.mean() < 10:
        mu1 = rng.binomial(mu0.astype(int), mu1 / mu0.clip(1))
    data = rows.assign(T=treated, y=np.where(treated, mu1, mu0)).reset_index(drop=True)
    model = RCModel.from_formula(f"y ~ {study.terms}", "T", data, propensity=0.5, **study.design)
    return model.fit(progress=False)


def _size(name: str, people: pd.DataFrame) -> int:
    return min(STUDIES[name].most_rows, max(len(people) // 4, 1000))


def _transported(folder: str, name: str, seed: int) -> Rows:
    """The new people lean to high values of two covariates."""
    people, rng = _population(folder, name), np.random.default_rng([33, seed])
    n = _size(name, people)
    leaning = expit(3 * (people["score"] - 1)).to_numpy()
    results = _fit(name, people.sample(n, replace=True, random_state=rng), rng)
    new = people.iloc[rng.choice(len(people), n, p=leaning / leaning.sum())]
    exposure = people[column] if (column := STUDIES[name].exposure) else np.ones(len(people))
    control, treated = leaning @ people[["mu0", "mu1"]] / (leaning @ exposure)
    truth = [control, treated, treated / control, treated - control]
    rows = []
    for own in (None, "mu0"):
        table = results.transport(new.drop(columns="T"), own)
        found = dict(zip(ROWS, covers(table, truth).tolist(), strict=True))
        source = "outcomes" if own else "covariates"
        rows.append({"study": name, "from": source, **found, "trusted": table.attrs["trusted"]})
    return rows


def _planned(folder: str, name: str, seed: int) -> Rows:
    """Plan from a pilot with no effect, and run the study at the size for a power of a half."""
    people, rng = _population(folder, name), np.random.default_rng([34, seed])
    modifier = STUDIES[name].modifier
    pilot = people.sample(_size(name, people), replace=True, random_state=rng)
    ratio = people["mu1"].sum() / people["mu0"].sum()
    plan = {"multipliers": {modifier: np.exp(people["slope"].iloc[0])}, "ratio": ratio}
    planner = _fit(name, pilot.assign(mu1=pilot["mu0"]), rng)
    n = int(np.clip(planner.sample_size(power=0.5, test=modifier, **plan), 1000, _LARGEST))
    results = _fit(name, people.sample(n, replace=True, random_state=rng), rng)
    row = {"study": name, "n": n, "planned": planner.power(n, test=modifier, **plan)}
    row["seen"] = bool(results.pvalues[modifier] < 0.05)
    row["planned, jointly"] = planner.power(n, **plan)
    return [row | {"seen, jointly": bool(results.test_heterogeneity().pvalue < 0.05)}]


def main(settings: Settings) -> None:
    names = [name for name in available(settings) if not STUDIES[name].groups]
    cells = [(str(settings.data), name) for name in names if name != "Indomethacin"]
    table = settings.replicate("transport_redrawn", _transported, cells, 300)
    show("Transport: coverage", table.groupby(["study", "from"], sort=False).mean())
    table = settings.replicate("power_redrawn", _planned, cells, 300)
    show("Power", table.groupby("study", sort=False).mean())
