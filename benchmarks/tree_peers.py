"""Trees of depth 2 beside policytree's and EconML's, and the Qini and AUTOC beside grf's.

Trees are grown on half of a real trial and judged on the other half. The peers search the same
unbiased scores, and only their search is timed. Ours is timed with and without the model's fit.
Columns are rounded to whole tens where they have over 100 values, as policytree advises for speed.
"""

import time
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pandas as pd

from benchmarks.arms_peers import SCRIPTS, TRIALS, gain_scores, halves
from benchmarks.common import Settings, show
from rcstat import RCModel
from rcstat.r.embedding import call_script
from rcstat.simulation.journal import Rows


def _model(train: pd.DataFrame) -> RCModel:
    shares = train["arm"].value_counts(normalize=True).to_dict()
    return RCModel.from_formula("y ~ .", "arm", train, control=0, propensity=shares)


def _peer(method: str, x: pd.DataFrame, rewards: np.ndarray, new: pd.DataFrame) -> np.ndarray:
    if method == "policytree":
        sent = {"x": x, "rewards": rewards.T, "new": new}
        return np.asarray(call_script(SCRIPTS, "run_policytree", sent)).astype(int) - 1
    from econml.policy import PolicyTree

    tree = PolicyTree(max_depth=2, min_samples_leaf=len(x) // 100, random_state=0)
    return tree.fit(x.to_numpy(), rewards.T).predict(new.to_numpy())


def _trees(folder: str, name: str, methods: str, half: int) -> Rows:
    """An arm costs nothing, or else its own overall effect, so that only targeting can gain."""
    train, test = halves(folder, TRIALS[name], half)
    columns = list(test.columns.drop(["arm", "y"]))
    fine = dict.fromkeys(train[columns].nunique().loc[lambda count: count > 100].index, -1)
    own, scores = gain_scores(train, train, columns), gain_scores(train, test, columns)
    start = time.process_time()
    results = _model(train).fit(progress=False)
    of_fit = time.process_time() - start
    overall = np.hstack([own, scores]).mean(axis=1)
    rows = []
    for costs, prices in {"none": 0 * overall, "break-even": overall}.items():
        ours = None
        for method in methods.split():
            start = time.process_time()
            if method == "rcstat":
                tree = results.policy_tree(costs=dict(enumerate(prices)), outcome_value=1)
                chosen = tree.recommend(test).to_numpy()
            else:
                x, new = (each[columns].round(fine) for each in (train, test))
                chosen = _peer(method, x, own - prices[:, None], new)
            row = {"costs": costs, "method": method, "seconds": time.process_time() - start}
            terms = 1000 * (scores[chosen, np.arange(len(test))] - prices[chosen])
            ours = terms if ours is None else ours
            row |= {"gain": terms.mean(), "our lead": (ours - terms).mean(), "our fit": of_fit}
            rows.append(row | {"se": (ours - terms).std() / (2 * len(terms)) ** 0.5})
    return rows


def _rates(folder: str, column: str, replication: int) -> Rows:
    """Both packages get our AIPW scores. grf's errors are from 1,000 half-samples."""
    train, _ = halves(folder, TRIALS["Hillstrom"], replication)
    data = train[train["arm"] < 2].assign(noise=lambda d: np.arange(len(d)) * 0.618034 % 1)
    results = _model(data.drop(columns="noise")).fit(progress=False)
    held_out = results.held_out()
    score = {
        "untied": data["x1"] + 1e-3 * data["noise"],
        "12 values": data["x0"],
        "2 values": data["x3"],
    }[column]
    gaps = held_out["score_treated"] - held_out["score_control"]
    theirs = call_script(
        SCRIPTS, "run_rate", {"scores": gaps.to_numpy(), "priority": score.to_numpy()}
    )
    ours = results.qini(score=score)
    gap, ratio = (ours["estimate"] - theirs[0]).abs(), ours["se"] / theirs[1]
    return [
        {"score": column, "measure": k, "gap": gap[k], "errors' ratio": ratio[k]}
        for k in ours.index
    ]


def main(settings: Settings) -> None:
    if settings.data is None:
        raise SystemExit("This study needs --data: see docs/validation-peers.md for the files.")
    versions = call_script(SCRIPTS, "versions", 0)
    installed = {
        "policytree": call_script(SCRIPTS, "has_policytree", 0),
        "EconML": find_spec("econml"),
    }
    print("Left out, as not installed:", [peer for peer, found in installed.items() if not found])
    settings = replace(settings, n_jobs=1)
    if versions["grf"]:
        cells = [(str(settings.data), each) for each in ("untied", "12 values", "2 values")]
        show("Against grf", settings.replicate("rates", _rates, cells, 1), 14)
    methods = " ".join(["rcstat", *filter(installed.get, installed)])
    for name, trial in TRIALS.items():
        cells = [(str(settings.data), name, methods)]
        rows = settings.replicate("tree_peers", _trees, cells, trial.halves)
        show(
            f"{name}: gain for 1,000 people",
            rows.groupby(["costs", "method"], sort=False).mean(),
            2,
        )
