"""Trials that others designed: benchtm's, which are read from files, and Rekkas and others'."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from rcstat import RCModel

BENCHTM = [
    f"{outcome}_{scenario}_{size}"
    for outcome in ("binary", "count", "survival")
    for scenario in ("s1", "s2")
    for size in ("b0", "b2")
]
N_FITTED = 30
MODIFIERS = {"s1": "X11", "s2": "X14"}
# The treated arm's log odds, as a polynomial in the control's.
REKKAS = {
    "no effect": (0, 1, 0),
    "constant odds ratio": (-0.2231, 1, 0),
    "linear": (-0.46, 0.7956, 0),
    "quadratic": (0.1735, 1.5604, 0.1051),
}


@cache
def _benchtm(folder: str, design: str) -> pd.DataFrame:
    files = Path(folder) / "benchtm"
    covariates = pd.read_csv(files / "covariates.csv.gz")
    return pd.read_csv(files / f"{design}.csv.gz").merge(covariates, on="id")


def _rekkas(design: str, seed: int, n: int) -> pd.DataFrame:
    rng = np.random.default_rng([list(REKKAS).index(design), seed])
    x = np.column_stack([rng.normal(size=(n, 4)), rng.random((n, 4)) < 0.2])
    odds = -2.08 + 0.49 * x.sum(axis=1)
    means = expit([odds, np.polynomial.Polynomial(REKKAS[design])(odds)])
    arm = rng.integers(2, size=n)
    data = pd.DataFrame(x, columns=[f"X{k}" for k in range(1, 9)])
    outcome = 1 * (rng.random(n) < means[arm, np.arange(n)])
    return data.assign(trt=arm, Y=outcome, mu0=means[0], mu1=means[1])


def trial(folder: str, design: str, replication: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return one trial, and the people on whom predictions are judged."""
    if design in REKKAS:
        return _rekkas(design, replication, 4250), _rekkas(design, 10**6, 5000)
    every = _benchtm(folder, design)
    return every[every["rep"] == replication + 1], every[every["rep"] > N_FITTED]


def redrawn(folder: str, design: str, replication: int) -> pd.DataFrame:
    """Return a further trial of events, from the people of all of a design's trials."""
    rng = np.random.default_rng([30, replication])
    data = _benchtm(folder, design).sample(500, random_state=rng)
    return data.assign(Y=rng.binomial(1, np.where(data["trt"], data["mu1"], data["mu0"])))


def terms(data: pd.DataFrame) -> str:
    """Return all the covariates."""
    return " + ".join(data.filter(regex=r"^X\d"))


def model(data: pd.DataFrame) -> RCModel:
    """Return its model, with the propensity known."""
    if "event" in data:
        formula = f"Surv(Y, event) ~ {terms(data)}"
        return RCModel.from_formula(formula, "trt", data, propensity=0.5, horizon=1000)
    return RCModel.from_formula(f"Y ~ {terms(data)}", "trt", data, propensity=0.5)
