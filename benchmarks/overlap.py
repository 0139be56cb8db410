"""Poor overlap, follow-up that differs by arm, and a learner with rebalanced classes."""

import warnings
from functools import lru_cache
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from benchmarks.common import Settings, covers, show
from rcstat import Nuisance, RCModel
from rcstat.simulation.journal import Rows

FORMULA = "y ~ x1 + x2 + x3"
# Each has its rows, and the propensity's log odds as a level and a slope in x2.
OVERLAPS = {
    "3% treated": (10_000, -5.2, -2.0),
    "8% treated": (3000, -3.0, -1.2),
    "half, steep": (2000, 0.0, 4.5),
    "half, fairly steep": (2000, 0.0, 2.0),
}
OUTCOMES = ("costs", "counts")
FOLLOW_UPS = ("by design", "dropout", "until the event")
SLOPES = np.array([0.3, 0.0, 0.0])


def draw_overlap(overlap: str, outcome: str, n: int, seed: list[int]) -> pd.DataFrame:
    """Return rows with their truth. The ratio varies along the direction in which an arm ends."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x1", "x2", "x3"])
    _, level, slope = OVERLAPS[overlap]
    data["e"] = expit(level + slope * data["x2"])
    data["T"] = rng.random(n) < data["e"]
    if outcome == "costs":
        data["mu0"] = np.exp(0.5 * data["x2"])
        data["mu1"] = data["mu0"] * np.exp(0.2 + 0.2 * data["x1"] + 0.1 * data["x2"])
    else:
        data["mu0"] = 2 * np.exp(0.8 * np.tanh(data["x2"]) + 0.2 * data["x1"])
        data["mu1"] = data["mu0"] * np.exp(0.2 + 0.4 * np.tanh(data["x1"] + data["x2"]))
    mean = data["mu1"].where(data["T"], data["mu0"])
    costs = rng.gamma(2, mean / 1.6) * (rng.random(n) < 0.8)
    return data.assign(y=costs if outcome == "costs" else rng.poisson(mean))


@lru_cache(maxsize=1)
def _population(overlap: str, outcome: str) -> pd.DataFrame:
    return draw_overlap(overlap, outcome, 200_000, [11])


def true_ratio(people: pd.DataFrame, target: str) -> float:
    """Return the ratio of the means in one target population."""
    e = people["e"]
    tilt = {"all": 1.0, "treated": e, "overlap": e * (1 - e)}[target]
    return float((tilt * people["mu1"]).sum() / (tilt * people["mu0"]).sum())


def _overlap(overlap: str, outcome: str, replication: int) -> Rows:
    n, _, _ = OVERLAPS[overlap]
    data = draw_overlap(overlap, outcome, n, [12, replication])
    people = _population(overlap, outcome)
    results = RCModel.from_formula(FORMULA, "T", data).fit(progress=False)
    row = {"overlap": overlap, "outcome": outcome}
    for target in ("all", "treated", "overlap"):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            ratio = results.average_effect(target=target)
        row[f"ratio_{target}"] = float(covers(ratio, true_ratio(people, target)))
        row[f"flagged_{target}"] = float(len(caught))
    effect = people["mu1"] - people["mu0"]
    value = people["mu0"].mean() + (effect * results.recommend(people, 0.3)).mean()
    row["value"] = float(covers(results.value(budget=0.3).loc["rule"], value))
    arc = results.arc(quantiles=[0, 0.25, 0.5, 0.75])
    ranked = results.predict(people).rank(pct=True)
    tops = [people[ranked > tau][["mu0", "mu1"]].sum() for tau in arc.index]
    row["arc"] = covers(arc, [(top["mu1"] - top["mu0"]) / top.sum() for top in tops]).mean()
    return [row]


def draw_follow_up(follow_up: str, n: int, seed: list[int]) -> pd.DataFrame:
    """Return a trial's counts, whose log rate ratio is 0.2 + 0.3 x1, with their truth."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x1", "x2", "x3"])
    treated = rng.random(n) < 0.5
    control_rate = np.exp(0.4 * np.tanh(data["x1"]) + 0.4 * data["x2"])
    treated_rate = control_rate * np.exp(0.2 + data @ SLOPES)
    rate = np.where(treated, treated_rate, control_rate)
    if follow_up == "until the event":
        time = rng.exponential(1 / rate)
        years = np.minimum(time, 1)
        y = time < 1
    else:
        # The treated are followed twice as long, or controls with a high x2 drop out early.
        stay = np.minimum(rng.exponential(np.exp(-0.8 * data["x2"])), 1)
        years = np.where(treated, 1, 0.5 if follow_up == "by design" else stay)
        y = rng.poisson(years * rate * rng.gamma(2, 0.5, n))
    return data.assign(T=treated, years=years, y=y, mu0=control_rate, mu1=treated_rate)


@lru_cache(maxsize=1)
def _true_rate_ratio(follow_up: str) -> float:
    people = draw_follow_up(follow_up, 10**6, [13])
    return float(people["years"] @ people["mu1"] / (people["years"] @ people["mu0"]))


def _follow_up(follow_up: str, propensity: str, replication: int) -> Rows:
    data = draw_follow_up(follow_up, 1500, [14, replication])
    known = 0.5 if propensity == "known" else None
    model = RCModel.from_formula(FORMULA, "T", data, exposure="years", propensity=known)
    results = model.fit(progress=False)
    ratio = covers(results.average_effect(), _true_rate_ratio(follow_up))
    slopes = (results.slopes - SLOPES).abs() < 1.96 * results.slopes_bse
    row = {"follow_up": follow_up, "propensity": propensity}
    return [row | {"ratio": float(ratio), "slopes": slopes.mean()}]


def _rebalanced(slope: float, replication: int) -> Rows:
    rng = np.random.default_rng([15, replication])
    x = rng.normal(size=(10_000, 2))
    treated = rng.random(len(x)) < expit(-3.9 + slope * x[:, 0])
    y = rng.poisson(np.exp(0.3 * x[:, 0] + 0.2 * treated))
    nuisance = Nuisance(propensity=LogisticRegression(class_weight="balanced"))
    results = RCModel(y, x, treated).fit(nuisance=nuisance, progress=False)
    ratio = covers(results.average_effect(), np.exp(0.2))
    return [{"confounding": slope, "ratio": float(ratio)}]


def main(settings: Settings) -> None:
    cells = list(product(FOLLOW_UPS, ("known", "estimated")))
    rows = settings.replicate("follow_up", _follow_up, cells, 500)
    show("Follow-up that differs by arm", rows.groupby(["follow_up", "propensity"]).mean())
    rows = settings.replicate("rebalanced", _rebalanced, [(0.0,), (0.5,)], 300)
    show("A propensity learner with rebalanced classes", rows.groupby("confounding").mean())
    rows = settings.replicate("overlap", _overlap, list(product(OVERLAPS, OUTCOMES)), 300)
    show("Poor overlap", rows.groupby(["overlap", "outcome"], sort=False).mean())
