"""The overall ratio under rough confounding, beside AIPW on plain cross-fitted LightGBM.

Bias is in the standard errors of an estimator that knows the nuisances. It is computed from them,
as the mean of ``(e / e_hat - 1) (mu - mu_hat)``, so a few data sets show it. Both use one thread.
"""

import time
import warnings
from functools import cache

import numpy as np
import pandas as pd

from benchmarks.common import Settings, covered, covers, show
from benchmarks.worlds.rough import HELD_BACK, WORLDS
from rcstat import RCModel, RCResults
from rcstat.results.base import fit_of
from rcstat.simulation import Scenario
from rcstat.simulation.journal import Rows

# For each size, our replications, and how many of them LightGBM gets too.
PLANS = {10_000: (100, 10), 100_000: (5, 2), 1_000_000: (1, 1)}
SMALL = [("age in years", 500), ("site and month", 1000)]
_FOLDS = 3
_DASK_ROWS = 5_000_000
_ON_DASK = ("non-linear confounding", "checkerboard", "smooth bowl", "dose window", "ripples")


@cache
def _true_ratio(name: str) -> float:
    means = WORLDS[name].truth(WORLDS[name].sample(4_000_000, 10**6)).mean()
    return means["mu1"] / means["mu0"]


def bias(
    data: pd.DataFrame, truth: pd.DataFrame, propensity: np.ndarray, means: np.ndarray
) -> float:
    """Return that of the overall log ratio, given estimated nuisances."""
    true_means = truth[["mu0", "mu1"]].to_numpy().T
    true, estimated = (np.array([1 - each, each]) for each in (truth["propensity"], propensity))
    gradient = [-1, 1] / true_means.mean(axis=1)
    received = np.equal([[0], [1]], data["T"].to_numpy())
    scores = gradient @ (true_means + received * (data["y"].to_numpy() - true_means) / true)
    products = gradient @ ((true / estimated - 1) * (true_means - means))
    return float(products.mean() / scores.std() * np.sqrt(len(data)))


def _ours(name: str, n: int, replication: int) -> Rows:
    world = WORLDS[name]
    data = world.sample(n, replication)
    start = time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = RCModel.from_formula(world.formula, "T", data).fit(progress=False)
    seconds = time.perf_counter() - start
    estimate = fit_of(results).estimate
    nuisances = estimate.rows().nuisances
    row = {
        "bias": bias(data, world.truth(data), nuisances.propensity, nuisances.means),
        "coverage": covers(results.average_effect(), _true_ratio(name)),
        "coverage of beta": covered(results, world.beta).mean(),
        "beta's squared error": n * np.sum((results.params - world.beta) ** 2),
        "widened by": (1 - fit_of(results).average().bias_share) ** -0.5,
        "boosted": "boosting" in estimate.outcome_model,
        "warned": any(
            "both miss" in str(w.message) or "still moving" in str(w.message) for w in caught
        ),
        "seconds": seconds,
    }
    return [{"world": name, "n": n} | {key: float(value) for key, value in row.items()}]


def on_dask(results: RCResults, data: pd.DataFrame, world: Scenario) -> dict[str, float]:
    """Return the bias of a Dask fit, and its own estimate of that."""
    rows, average = fit_of(results).setup.fitted, fit_of(results).average()
    nuisances, _ = rows.scorer.models(rows.source.reader.block(data).among_all)
    found = bias(data, world.truth(data), nuisances.propensity, nuisances.means)
    return {"bias": found, "estimated": (average.bias_share / (1 - average.bias_share)) ** 0.5}


def _dask(name: str, replication: int) -> Rows:
    import dask
    import dask.dataframe as dd

    world = WORLDS[name]
    data = world.sample(_DASK_ROWS, replication)
    with dask.config.set(scheduler="sync"):
        model = RCModel.from_formula(world.formula, "T", dd.from_pandas(data, 10))
        return [{"world": name} | on_dask(model.fit(progress=False), data, world)]


def _lightgbm(name: str, n: int, replication: int) -> Rows:
    """It has its default settings, and a model for each arm."""
    import lightgbm

    data = WORLDS[name].sample(n, replication)
    x, arm, y = data.drop(columns=["T", "y"]).to_numpy(), data["T"].to_numpy(), data["y"].to_numpy()

    def predict(target: np.ndarray, train: np.ndarray, test: np.ndarray) -> np.ndarray:
        objective = "binary" if np.isin(target, (0, 1)).all() else "l2"
        settings = {"objective": objective, "num_threads": 1, "verbose": -1}
        booster = lightgbm.train(settings, lightgbm.Dataset(x[train], target[train]))
        return booster.predict(x[test], num_threads=1)

    start = time.perf_counter()
    propensity, means = np.empty(n), np.empty((2, n))
    for test in np.equal.outer(range(_FOLDS), np.arange(n) % _FOLDS):
        propensity[test] = predict(arm, ~test, test).clip(0.01, 0.99)
        means[:, test] = [predict(y, ~test & (arm == own), test) for own in (0, 1)]
    seconds = time.perf_counter() - start
    found = bias(data, WORLDS[name].truth(data), propensity, means)
    return [{"world": name, "n": n, "LightGBM's bias": found, "its seconds": seconds}]


def main(settings: Settings) -> None:
    rows = settings.replicate("rough", _ours, SMALL, 500)
    show("Columns of a few dozen values", rows.groupby(["world", "n"]).mean())
    held_back = [world.name for world in HELD_BACK]
    for n, (ours, theirs) in PLANS.items():
        cells = [(name, n) for name in WORLDS]
        sides = [("rough", _ours, cells, ours), ("rough_lightgbm", _lightgbm, cells, theirs)]
        means = [
            settings.replicate(*side).groupby(["world", "n"], sort=False).mean() for side in sides
        ]
        table = pd.concat(means, axis=1)
        show("Rough confounding", table.assign(held_back=table.index.isin(held_back, "world")))
    rows = settings.replicate("rough_dask", _dask, [(name,) for name in _ON_DASK], 1)
    show(f"On Dask, with {_DASK_ROWS:,} rows", rows.set_index("world"))
