"""Policy trees: the share of the best gain, what they are best grown on, and their time."""

import time

import numpy as np
import pandas as pd

from benchmarks.common import Settings, show
from rcstat import RCModel
from rcstat.evaluation.trees import TreeGrower
from rcstat.policy.rule import RuleArguments
from rcstat.policy.tree import arms_of
from rcstat.results.base import fit_of
from rcstat.simulation.journal import Rows

# Each log ratio. All but the last make a tree of depth 2 the best rule.
TRUTHS = {
    "both": lambda d: np.where((d["x1"] > -0.3) & (d["x2"] <= 0.6), 0.3, -0.2),
    "either but not both": lambda d: np.where((d["x1"] > 0.2) ^ (d["x2"] > -0.2), 0.25, -0.25),
    "by level": lambda d: np.where(np.where(d["g"] < "c", d["x1"] > 0.4, d["x3"] < 0), 0.2, -0.15),
    "a window": lambda d: np.where(d["x2"].abs() < 0.8, 0.15, -0.15),
    "smooth and weak": lambda d: 0.02 + 0.05 * (d["x1"] - 0.6 * d["x2"] + 0.3 * d["x4"]),
}


def draw(truth: str, n: int, seed: int, width: int = 5) -> tuple[pd.DataFrame, np.ndarray]:
    """Return a trial's counts, and each row's true difference."""
    rng = np.random.default_rng([33, n, seed])
    data = pd.DataFrame(rng.normal(size=(n, width)), columns=[f"x{k + 1}" for k in range(width)])
    data["g"], data["T"] = rng.choice(list("abcd"), n), rng.integers(2, size=n)
    control, ratio = np.exp(0.3 * data["x3"] + 0.2 * data["x5"]), np.exp(TRUTHS[truth](data))
    y = rng.poisson(control * ratio ** data["T"])
    return data.assign(y=y), np.asarray(control * (ratio - 1))


def _model(data: pd.DataFrame) -> RCModel:
    return RCModel.from_formula("y ~ .", "T", data, propensity=0.5, higher_is_better=True)


def share_of_best(truth: str, n: int, replication: int) -> Rows:
    """Return each way's gain over the best single arm, as a share of the best rule's."""
    fit = fit_of(_model(draw(truth, n, replication)[0]).fit(progress=False))
    grower = TreeGrower.of(fit, 2, None, None, RuleArguments())
    everyone = np.ones(n, dtype=bool)
    trees = {
        "scores": grower.search(everyone).best(2),
        "predictions": grower.search(everyone, fit.effect_models).best(2),
        "chosen": grower.tree().root,
    }
    people, effects = draw(truth, 50_000, 10**6)
    bins = np.array([each.bins(people[each.name]) for each in grower.variables])
    plain = max(effects.sum(), 0)
    gains = {name: effects @ arms_of(tree, bins) - plain for name, tree in trees.items()}
    best = effects.clip(0).sum() - plain
    return [{"truth": truth, "n": n} | {name: float(gain / best) for name, gain in gains.items()}]


def _times(n: int, replication: int) -> Rows:
    data, _ = draw("both", n, replication, 9)
    start = time.process_time()
    results = _model(data).fit(progress=False)
    row = {"n": n, "fit": time.process_time() - start}
    calls = {f"depth {depth}": {"depth": depth} for depth in (2, 1, 3)}
    for name, arguments in (calls | {"depth 2, budget": {"budget": 0.2}}).items():
        start = time.process_time()
        results.policy_tree(**arguments)
        row[name] = time.process_time() - start
    return [row]


def main(settings: Settings) -> None:
    cells = [(truth, n) for truth in TRUTHS for n in (4000, 20_000)]
    rows = settings.replicate("trees", share_of_best, cells, 40)
    show("The share of the best gain", rows.groupby(["truth", "n"], sort=False).mean())
    rows = settings.replicate("tree_times", _times, [(20_000,), (1_000_000,)], 2)
    show("Seconds, with ten columns", rows.groupby("n").min(), 2)
