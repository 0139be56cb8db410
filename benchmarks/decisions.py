"""Coverage of the value, the ARC and each person's interval, and false claims of a gain."""

from functools import lru_cache

import numpy as np
import pandas as pd

from benchmarks.common import Settings, covers, show
from rcstat import RCModel, RCResults
from rcstat.simulation import scenario
from rcstat.simulation.journal import Rows

CELLS = (
    ("O2+PS2", 1000),
    ("convex link", 2000),
    ("steep link", 2000),
    ("B10", 2000),
    ("costs", 2000),
    ("N", 1000),
    ("no effect", 1000),
    ("costs, constant", 2000),
    ("B18, constant", 530),
)
# Here the held-out fits share their nuisances and pilots.
LARGE_CELLS = (("O2+PS2", 50_000), ("no effect", 50_000))
BUDGET = 0.3


@lru_cache(maxsize=1)
def population(name: str, n: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return fresh rows and their truth, enough to judge a fit of n rows."""
    data = scenario(name).sample(max(40_000, 10 * n), 1)
    return data, scenario(name).truth(data)


def fit(name: str, n: int, replication: int) -> RCResults:
    """Fit one data set."""
    data = scenario(name).sample(n, [7, n, replication])
    return RCModel.from_formula(scenario(name).formula, "T", data).fit(progress=False)


def true_values(results: RCResults, name: str, budget: float | None) -> pd.Series:
    """Return what the fitted rule is really worth, in the rows of ``value``."""
    data, truth = population(name, results.nobs)
    effect = (truth["mu1"] - truth["mu0"]).to_numpy()
    none = truth["mu0"].mean()
    gain = effect @ results.recommend(data, budget).to_numpy() / len(data)
    values = {"rule": none + gain, "gain_over_treat_none": gain}
    values["gain_over_treat_all"] = gain - effect.mean()
    if budget is not None:
        values["gain_over_random"] = gain - budget * effect.mean()
    return pd.Series(values)


def true_arc(results: RCResults, name: str, levels: pd.Index) -> np.ndarray:
    """Return the fitted ranking's real ARC."""
    data, truth = population(name, results.nobs)
    order = np.argsort(-results.predict(data).to_numpy())
    control, treated = truth[["mu0", "mu1"]].to_numpy()[order].cumsum(axis=0).T
    last = (len(data) * (1 - levels.to_numpy())).round().astype(int) - 1
    return ((treated - control) / (treated + control))[last]


def replicate(name: str, n: int, replication: int) -> Rows:
    """Fit one data set, and say which of its intervals hold the truth."""
    results = fit(name, n, replication)
    row = {"scenario": name, "n": n}
    for label, budget in (("free", None), ("budget", BUDGET)):
        table = results.value(budget=budget)
        truth = true_values(results, name, budget)
        value_held, *gains_held = covers(table.loc[truth.index], truth)
        row[f"value_{label}"] = float(value_held)
        row[f"gains_{label}"] = float(np.mean(gains_held))
    row["claims_gain"] = float(table.loc["gain_over_random", "ci_lower"] > 0)
    row["beats_chance"] = float(results.test_ranking()["pvalue"] < 0.05)
    arc = results.arc()
    truth = true_arc(results, name, arc.index)
    row |= {"arc": covers(arc, truth).mean(), "arc_band": float(covers(arc, truth, "band").all())}
    people, truth = (table.head(1000) for table in population(name, n))
    truth = truth.assign(difference=truth["mu1"] - truth["mu0"])
    for which in ("log_ratio", "difference"):
        each = results.get_prediction(people, which).summary_frame()
        row[which] = covers(each, truth[which]).mean()
    return [row]


def _subagging(name: str, n: int, replication: int) -> Rows:
    results = fit(name, n, replication)
    _, truth = population(name, n)
    best = truth[["mu0", "mu1"]].max(axis=1).mean()
    rows = []
    for interval in ("influence", "subagging"):
        value = results.value(interval=interval, n_subsamples=30).loc["rule"]
        row = {"scenario": name, "interval": interval, "se": value["se"]}
        rows.append(row | {"covers_best": float(covers(value, best))})
    return rows


def main(settings: Settings) -> None:
    plans = ((CELLS, 500), (LARGE_CELLS, 200))
    rows = pd.concat(settings.replicate("decisions", replicate, *plan) for plan in plans)
    show("Coverage, and claims", rows.groupby(["scenario", "n"], sort=False).mean())
    cells = [("no effect on most", 2000), ("no effect", 1000)]
    rows = settings.replicate("subagging", _subagging, cells, 300)
    show("Intervals for the best rule's value", rows.groupby(["scenario", "interval"]).mean())
