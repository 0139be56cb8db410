"""Exposure, weights and clusters, each beside a control that ignores the design."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.common import Settings, covered, show
from rcstat import RCModel, RCResults
from rcstat.simulation.journal import Rows

BETA = np.array([0.8, -0.6, 0.0])
DESIGNS = ("exposure", "weights", "clusters randomised", "people randomised", "24 clusters")


def draw(design: str, replication: int, n: int = 2000) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return counts with a log ratio of ``0.2 + 0.5 X'beta``, and the arguments of their design."""
    rng = np.random.default_rng([6, DESIGNS.index(design), replication])
    if design == "weights":
        n *= 3  # About a third are then sampled.
    x = rng.normal(size=(n, 3))
    treated = rng.random(n) < 0.5
    factor = np.ones(n)
    extra = np.ones(n)
    if design == "exposure":
        # Follow-up is very unequal, and under treatment it grows with x3.
        factor = extra = np.exp(0.8 * rng.normal(size=n) + 0.3 * treated * x[:, 2])
    elif design != "weights":
        n_clusters = 24 if design == "24 clusters" else 80
        extra = rng.integers(n_clusters, size=n)
        x[:, [0, 2]] = 0.9 * rng.normal(size=(n_clusters, 2))[extra] + 0.44 * x[:, [0, 2]]
        factor = rng.gamma(8, 1 / 8, (n_clusters, 2))[extra, treated.astype(int)]
        if design != "people randomised":
            treated = extra % 2 == 1
    log_ratio = 0.2 + 0.5 * x @ BETA
    total = 4 * np.exp(0.4 * np.tanh(x[:, 1] + x[:, 2]))
    y = rng.poisson(factor * total * expit(np.where(treated, log_ratio, -log_ratio)))
    data = pd.DataFrame(x, columns=["x1", "x2", "x3"]).assign(T=treated, y=y, extra=extra)
    if design == "weights":
        # Treated people with a high x3 are sampled more often if their outcome is high.
        chance = np.where(treated & (x[:, 2] > 0), np.where(y > 2, 0.8, 0.2), 0.3)
        data = data.assign(extra=1 / chance)[rng.random(n) < chance]
    role = design if design in ("exposure", "weights") else "groups"
    return data, {role: "extra"}


def fit(data: pd.DataFrame, arguments: dict[str, Any], n_repeats: int | None = None) -> RCResults:
    """Fit one data set."""
    model = RCModel.from_formula("y ~ x1 + x2 + x3", "T", data, **arguments)
    return model.fit(n_repeats=n_repeats, progress=False)


def _replicate(design: str, replication: int) -> Rows:
    data, arguments = draw(design, replication)
    right = fit(data, arguments)
    ignored = fit(data, {})
    row = {
        "coverage": covered(right, BETA).mean(),
        "ignored": covered(ignored, BETA).mean(),
        "false_positives": float(right.pvalues["x3"] < 0.05),
    }
    return [{"design": design} | row]


def main(settings: Settings) -> None:
    rows = settings.replicate("designs", _replicate, [(design,) for design in DESIGNS], 800)
    groups = rows.groupby("design", sort=False)
    show("Coverage by design", groups.mean().assign(mcse=groups["coverage"].sem()))
