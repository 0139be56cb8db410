"""A budget across arms, beside grf's and EconML's multi-arm forests, on halves of real trials.

Every method has its default settings, one thread, and the arms' known shares. Each one's predicted
differences are spent by the same allocation, and judged on the other half by the same scores.
"""

import time
from dataclasses import dataclass, replace
from importlib.util import find_spec

import numpy as np
import pandas as pd

from benchmarks.common import Settings, show
from rcstat import RCModel
from rcstat.policy.allocation import Allocation, PredictedEffects
from rcstat.policy.rule import Rule
from rcstat.r.embedding import call_script
from rcstat.simulation.journal import Rows

SCRIPTS = ["peers/adapters.R"]
BUDGETS = (0.1, 0.25, 0.5, 0.75)  # Of the cost of giving everyone the dearest arm.


@dataclass(frozen=True)
class Trial:
    """A file, its arms from the control to the strongest, and how many halves to train on."""

    file: str
    outcome: str
    treatment: str
    arms: list[str]
    terms: list[str]
    halves: int


TRIALS = {
    "Hillstrom": Trial(
        "hillstrom",
        "visit",
        "segment",
        ["No E-Mail", "Womens E-Mail", "Mens E-Mail"],
        ["recency", "history", "mens", "womens", "newbie", "zip_code", "channel"],
        halves=6,
    ),
    "Turnout": Trial(
        "gotv",
        "primary2006",
        "messages",
        ["Control", "Civic Duty", "Hawthorne", "Neighbors"],
        ["sex", "yearofbirth", "primary2004", "hhsize"],
        halves=2,
    ),
}


def halves(folder: str, trial: Trial, half: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    data = pd.read_csv(f"{folder}/{trial.file}.csv.gz")
    table = pd.get_dummies(data[trial.terms], drop_first=True).astype(float)
    table.columns = [f"x{k}" for k in range(table.shape[1])]
    table["arm"] = data[trial.treatment].map(trial.arms.index)
    table["y"] = data[trial.outcome]
    first = np.random.default_rng([23, half // 2]).permutation(len(table)) % 2 == half % 2
    return table[first], table[~first]


def _differences(method: str, train: pd.DataFrame, test: pd.DataFrame) -> np.ndarray:
    """Return each arm's predicted difference (rows, arms - 1) from the control."""
    if method == "rcstat":
        shares = train["arm"].value_counts(normalize=True).to_dict()
        model = RCModel.from_formula("y ~ .", "arm", train, control=0, propensity=shares)
        return model.fit(progress=False).predict(test, "difference").to_numpy()
    if method == "grf":
        return call_script(SCRIPTS, "run_grf_arms", {"train": train, "test": test})
    from econml.dml import CausalForestDML
    from sklearn.dummy import DummyClassifier

    forest = CausalForestDML(
        model_t=DummyClassifier(), discrete_treatment=True, n_jobs=1, random_state=0
    )
    forest.fit(train["y"].to_numpy(), train["arm"].to_numpy(), X=train[test.columns].to_numpy())
    return forest.const_marginal_effect(test.to_numpy())


def gain_scores(train: pd.DataFrame, test: pd.DataFrame, columns: list[str]) -> np.ndarray:
    """Return each test row's unbiased gain (arms, rows), about one regression for all arms."""
    coefs, *_ = np.linalg.lstsq(train[columns].assign(one=1), train["y"], rcond=None)
    residuals = test["y"].to_numpy() - test[columns].assign(one=1).to_numpy() @ coefs
    received = pd.get_dummies(test["arm"]).to_numpy().T
    means = received * residuals / received.mean(axis=1, keepdims=True)
    return means - means[0]


def _replicate(folder: str, name: str, methods: str, half: int) -> Rows:
    train, test = halves(folder, TRIALS[name], half)
    columns = list(test.columns.drop(["arm", "y"]))
    scores = gain_scores(train, test, columns)
    everyone = np.arange(len(test))
    arms = np.arange(len(scores), dtype=float)
    pricings = {"equal": np.minimum(arms, 1), "rising": arms**2}
    ours = {}
    rows = []
    for method in methods.split():
        start = time.process_time()
        gains = np.vstack([np.zeros(len(test)), _differences(method, train, test[columns]).T])
        seconds = time.process_time() - start
        effects = PredictedEffects(gains, gains, gains >= 0, np.zeros(len(test), dtype=bool))
        for costs, prices in pricings.items():
            for budget in BUDGETS:
                limit = budget * prices.max() * len(test)
                rule = Rule(1.0, limit, np.outer(prices, np.ones(len(test))))
                terms = 1000 * scores[Allocation(rule, effects).choose(), everyone]
                lead = ours.setdefault((costs, budget), terms) - terms
                row = {"trial": name, "costs": costs, "budget": budget, "method": method}
                row |= {"gain": terms.mean(), "our lead": lead.mean(), "seconds": seconds}
                rows.append(row | {"se": lead.std() / len(lead) ** 0.5})
    return rows


def main(settings: Settings) -> None:
    if settings.data is None:
        raise SystemExit("This study needs --data: see docs/validation-peers.md for the files.")
    installed = {"grf": call_script(SCRIPTS, "versions", 0)["grf"], "EconML": find_spec("econml")}
    print("Left out, as not installed:", [peer for peer, found in installed.items() if not found])
    methods = " ".join(["rcstat", *filter(installed.get, installed)])
    settings = replace(settings, n_jobs=1)  # The timings need a core to themselves.
    for name, trial in TRIALS.items():
        cells = [(str(settings.data), name, methods)]
        rows = settings.replicate("arms_peers", _replicate, cells, trial.halves)
        table = rows.groupby(["costs", "budget", "method"], sort=False).mean(numeric_only=True)
        # The two halves of a split hold all the rows between them, and further splits add none.
        show(f"{name}: gain for 1,000 people", table.assign(se=table["se"] / 2**0.5), 2)
