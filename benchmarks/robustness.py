"""Double robustness: what happens when the propensity, the outcome model or both are wrong."""

from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.dummy import DummyRegressor

from benchmarks.common import Settings, covered, show
from rcstat import Nuisance, RCModel, RCResults
from rcstat.simulation.journal import Rows

BETA = np.array([0.8, -0.6, 0.0])
WRONG = ("neither", "propensity", "outcome", "both")


def fit(wrong: str, n: int, method: str, replication: int) -> RCResults:
    """Fit counts in which z confounds, the more so the higher x3. A wrong model is a constant."""
    rng = np.random.default_rng([5, n, replication])
    x = rng.uniform(-1.5, 1.5, (n, 3))
    z = rng.uniform(-1.5, 1.5, n)
    treated = rng.random(n) < expit(0.5 * z * (1 + x[:, 2]))
    log_ratio = 0.6 * x @ BETA
    mean = 4 * np.exp(0.7 * z) * expit(np.where(treated, log_ratio, -log_ratio))
    nuisance = Nuisance(
        propensity=DummyRegressor() if wrong in ("propensity", "both") else "glm",
        outcome=DummyRegressor() if wrong in ("outcome", "both") else "glm",
    )
    model = RCModel(rng.poisson(mean), x, treated, confounders=z)
    return model.fit(method, nuisance, progress=False)


def _replicate(wrong: str, n: int, method: str, replication: int) -> Rows:
    results = fit(wrong, n, method, replication)
    row = {"wrong": wrong, "n": n, "method": method, "coverage": covered(results, BETA).mean()}
    return [row | {"bias": results.params["x3"], "rejects": float(results.pvalues["x3"] < 0.05)}]


def main(settings: Settings) -> None:
    cells = list(product(WRONG, (1000, 4000, 16_000), ("doubly_robust", "three_split")))
    rows = settings.replicate("robustness", _replicate, cells, 100)
    groups = rows.groupby(["method", "wrong", "n"], sort=False)
    table = pd.concat([groups.mean(), groups["bias"].sem().rename("bias_mcse")], axis=1)
    show(
        "Coverage, and the coefficient of x3, which is 0",
        table.sort_index(level=0, sort_remaining=False),
    )
