"""The test of misfit and the free link, where the ratio is a U or follows a product."""

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.common import Settings, show
from rcstat import RCModel
from rcstat.simulation import scenario
from rcstat.simulation.journal import Rows

FORMULA = "y ~ x1 + x2 + x3 + x4"
MISSING = {"U": "I(x1**2)", "product": "x1:x2", "constant": None}
RIGHT = [("O2+PS2", 1000), ("convex link", 2000), ("steep link", 2000), ("steep link", 30_000)]
RIGHT += [("skewed covariates", 2000), ("costs", 2000), ("non-linear confounding", 2000)]


def draw(shape: str, n: int, seed: list[int]) -> pd.DataFrame:
    """Return a trial's counts, with a mean of about 1, whose log ratio has no slope."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 4)), columns=["x1", "x2", "x3", "x4"])
    shapes = {"U": data["x1"] ** 2 - 1, "product": data["x1"] * data["x2"], "constant": 0.0}
    log_ratio = 0.2 + 0.25 * shapes[shape]
    treated = rng.random(n) < 0.5
    total = 2 * np.exp(0.3 * np.tanh(data["x2"] + data["x3"]))
    y = rng.poisson(total * expit(np.where(treated, log_ratio, -log_ratio)))
    return data.assign(T=treated, y=y)


def _shapes(shape: str, replication: int) -> Rows:
    model = RCModel.from_formula(FORMULA, "T", draw(shape, 2000, [17, replication]))
    results = model.fit(progress=False)
    test = results.test_misfit()
    free = model.fit(monotone=False, progress=False)
    row = {
        "rejects": test.pvalue < 0.05,
        "right_term": test.pvalue < 0.05 and test.term == MISSING[shape],
        "heterogeneity": results.test_heterogeneity().pvalue < 0.05,
        "free_link": free.test_heterogeneity().pvalue < 0.05,
    }
    return [{"shape": shape} | {name: float(found) for name, found in row.items()}]


def _right(name: str, n: int, replication: int) -> Rows:
    world = scenario(name)
    model = RCModel.from_formula(world.formula, "T", world.sample(n, replication))
    results = model.fit(progress=False)
    return [{"scenario": name, "n": n, "rejects": float(results.test_misfit().pvalue < 0.05)}]


def main(settings: Settings) -> None:
    rows = settings.replicate("misfit", _shapes, [(shape,) for shape in MISSING], 300)
    show("A ratio with no slope", rows.groupby("shape", sort=False).mean())
    rows = settings.replicate("no_misfit", _right, RIGHT, 200)
    show("A model that is right", rows.groupby(["scenario", "n"], sort=False).mean())
