"""Stratified blocks, matched pairs and a factorial trial, with and without the design stated."""

from typing import Any

import numpy as np
import pandas as pd

from benchmarks.common import Settings, covers, show
from rcstat import RCModel
from rcstat.simulation.journal import Rows

RATIO, INTERACTION = 0.8, 1.25
# Each design's strata, and the arguments that state it.
DESIGNS: dict[str, tuple[int, dict[str, Any]]] = {
    "blocks in 6 strata": (6, {"confounders": "C(stratum)", "propensity": 0.5}),
    "blocks in 30 strata": (30, {"confounders": "C(stratum)", "propensity": 0.5}),
    "blocks, propensity estimated": (6, {"confounders": "C(stratum)"}),
    "matched pairs": (300, {"groups": "stratum", "propensity": 0.5}),
}


def draw(n_strata: int, rng: np.random.Generator, n: int = 600) -> pd.DataFrame:
    """Return events whose risk follows the stratum. Blocks are of four, or else are the pairs."""
    size = min(4, n // n_strata)
    stratum = np.arange(n) % n_strata if size == 2 else rng.integers(n_strata, size=n)
    data = pd.DataFrame({"stratum": stratum, "x": rng.normal(size=n), "T": 0})
    for rows in data.groupby("stratum").indices.values():
        blocks = np.tile(np.arange(size) % 2, (-(-len(rows) // size), 1))
        data.loc[rows, "T"] = rng.permuted(blocks, axis=1).ravel()[: len(rows)]
    levels = np.linspace(-1, 1, n_strata) if size == 4 else rng.choice([-1, 1], n_strata)
    risk = 0.45 + 0.38 * np.sign(levels)[stratum] + 0.05 * np.tanh(data["x"])
    return data.assign(y=rng.random(n) < risk * RATIO ** data["T"])


def replicate(design: str, replication: int) -> Rows:
    """Say whether each interval covers. The ratio is constant, and the control's risk is 0.45."""
    n_strata, stated = DESIGNS[design]
    data = draw(n_strata, np.random.default_rng([31, n_strata, replication]))
    rows = []
    for name, arguments in (("stated", stated), ("ignored", {"propensity": 0.5})):
        results = RCModel.from_formula("y ~ x", "T", data, **arguments).fit(progress=False)
        difference = results.average_effect(scale="difference")
        row = {
            "ratio": covers(results.average_effect(), RATIO),
            "difference": covers(difference, 0.45 * (RATIO - 1)),
            "multiplier": covers(results.effects(), 1.0)[0],
            "difference's error": difference["se"],
        }
        rows.append({"design": design, "it is": name} | {k: float(v) for k, v in row.items()})
    return rows


def factorial(replication: int, n: int = 2000) -> Rows:
    """Take A as the treatment and B as a term. Half have each, and both together interact."""
    rng = np.random.default_rng([32, replication])
    data = pd.DataFrame(rng.integers(2, size=(n, 2)), columns=["A", "B"])
    a, b = data["A"], data["B"]
    data["y"] = rng.random(n) < 0.3 * RATIO**a * 0.9**b * INTERACTION ** (a * b)
    results = RCModel.from_formula("y ~ B", "A", data, propensity=0.5).fit(progress=False)
    main_effect = RATIO * (1 + 0.9 * INTERACTION) / 1.9
    held = covers(results.average_effect(), main_effect), covers(results.effects(), INTERACTION)[0]
    return [dict(zip(("main effect", "interaction"), map(float, held), strict=True))]


def main(settings: Settings) -> None:
    rows = settings.replicate("trials", replicate, [(design,) for design in DESIGNS], 1000)
    show("Coverage", rows.groupby(["design", "it is"], sort=False).mean(), 4)
    show(
        "A factorial trial",
        settings.replicate("factorial", factorial, [()], 1000).mean().to_frame(),
    )
