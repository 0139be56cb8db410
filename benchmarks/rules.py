"""The claims of net benefit, outside rules, the Qini coefficient, the AUTOC and a tree's value.

What is learned from the rows is judged against the truth of the fit to all of them, which is what
a user deploys. *Flat* studies have no effect on anyone, so every gain that they show is false.
"""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.common import Settings, covers, show
from benchmarks.outcomes import KINDS, World, population
from rcstat import RCModel
from rcstat.simulation.journal import Rows

EFFECTS = ("varying ratio", "constant ratio", "flat")
# Each design's kind of outcome and arms.
DESIGNS = {kind: (kind, 2) for kind in KINDS}
DESIGNS |= {"three arms": ("counts", 3), "clusters and weights": ("counts", 2)}
_SHARE = 0.3


@dataclass(frozen=True)
class Flat(World):
    """Every arm has the control's mean."""

    def means(self, data: pd.DataFrame) -> np.ndarray:
        return np.tile(super().means(data)[0], (self.n_arms, 1))


def _in_clusters(world: World, seed: int) -> pd.DataFrame:
    """Sites of 15 differ in their level, and those with g = 1 are sampled half as often."""
    data, rng = world.sample(seed, 5 * world.size // 4), np.random.default_rng([34, seed])
    data = data[rng.random(len(data)) < 1 - data["g"] / 2].reset_index(drop=True)
    data["site"], data["w"] = data.index // 15, 1 + data["g"]
    by_arm = rng.gamma(16, 1 / 16, (data["site"].max() + 1, 2))
    return data.assign(y=data["y"] * by_arm[data["site"], data["arm"]])


def _ranked(score: Any, benefits: np.ndarray) -> np.ndarray:
    """Return the true Qini coefficient and AUTOC."""
    shares = np.arange(1, len(benefits) + 1) / len(benefits)
    ordered = benefits[np.argsort(-np.asarray(score), kind="stable")]
    toc = np.cumsum(ordered) / len(benefits) / shares - benefits.mean()
    return np.array([np.mean(shares * toc), toc.mean()])


def replicate(design: str, effect: str, replication: int) -> Rows:
    """Judge each claim on one data set. ``claimed`` is a gain that is said to be above zero."""
    kind, n_arms = DESIGNS[design]
    world = (Flat if effect == "flat" else World)(kind, effect != "varying ratio", n_arms)
    people, means = (each[:30_000] for each in (population(world)[0], population(world)[1].T))
    further = {"groups": "site", "weights": "w"} if design == "clusters and weights" else {}
    data = _in_clusters(world, replication) if further else world.sample(replication)
    results = RCModel.from_formula(data=data, **world.arguments(), **further).fit(progress=False)
    rows: Rows = []

    def judge(claim: str, row: pd.Series, truth: float) -> None:
        third = abs(row["estimate"] - truth) <= (row["ci_upper"] - row["ci_lower"]) / 6 + 1e-12
        found = {"held": covers(row, truth), "control": third, "claimed": row["ci_lower"] > 1e-12}
        rows.append(
            {"design": design, "effect": effect, "claim": claim}
            | {k: float(v) for k, v in found.items()}
        )

    def worth(chosen: Any, cost: float = 0.0) -> float:
        chosen = np.asarray(chosen, dtype=int)
        return float(np.mean(means[np.arange(len(people)), chosen] - cost * (chosen > 0)))

    nobody = worth(0 * people["g"])
    money = {"costs": 0.05 * nobody * 3, "outcome_value": 3}
    for claim, limit in (("net benefit", {}), ("net benefit, budget", {"budget": 0.15})):
        truth = 3 * (worth(results.recommend(people, **money, **limit), 0.05 * nobody) - nobody)
        judge(claim, results.value(**money, **limit).loc["gain_over_treat_none"], truth)
    table = results.value(rule=lambda d: 1 * (d["x1"] > 0.5))
    theirs = worth(people["x1"] > 0.5)
    judge("outside rule", table.loc["gain_over_treat_none"], theirs - nobody)
    judge(
        "rule against ours", table.loc["gain_over_model"], theirs - worth(results.recommend(people))
    )
    table = results.qini(versus="x1")[-6:].reset_index(drop=True)
    predicted = np.reshape(results.predict(people, "difference").to_numpy(), (len(people), -1))
    ours, other = (
        _ranked(each, means[:, -1] - means[:, 0]) for each in (predicted[:, -1], people["x1"])
    )
    names = product(("ours", "a score", "paired"), ("Qini", "AUTOC"))
    for place, (whose, name) in enumerate(names):
        judge(f"{name}, {whose}", table.loc[place], np.r_[ours, other, ours - other][place])
    for claim, limit in (("tree", {}), ("tree, budget", {"budget": _SHARE})):
        if limit and replication % 2:
            continue
        tree = results.policy_tree(**limit)
        table, truth = tree.value(), worth(tree.recommend(people))
        judge(claim, table.loc["gain_over_treat_none"], truth - nobody)
        model = worth(results.recommend(people, rank_by="difference", **limit))
        judge(f"{claim}, against the model", table.loc["gain_over_model"], truth - model)
    return rows


def main(settings: Settings) -> None:
    rows = settings.replicate("rules", replicate, list(product(DESIGNS, EFFECTS)), 100)
    show("Coverage", rows.pivot_table("held", "claim", "design", sort=False))
    table = rows.pivot_table("held", "claim", "effect", sort=False)
    table["false gains"] = rows[rows["effect"] == "flat"].groupby("claim")["claimed"].mean()
    show("By effect", table.assign(control=rows.groupby("claim")["control"].mean()))
