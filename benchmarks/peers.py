"""rcstat beside the R packages that are installed, on the same data. It needs the ``r`` extra."""

import time
from dataclasses import replace
from typing import Any

import pandas as pd

from benchmarks.common import Settings, show
from rcstat import RCModel
from rcstat.r.embedding import call_script
from rcstat.simulation import censored, scenario
from rcstat.simulation.journal import Rows

SCRIPTS = ["peers/adapters.R"]
SCENARIOS = ("O1+PS1", "O2+PS2")
CENSORED = {
    "straight link": censored.CensoredWorld(confounded=True),
    "curved link": censored.CensoredWorld(confounded=True, curved=True),
}
SLOW = {"RSICF": 3}  # Its replications. The others have 20, or 40 if censored.


def _replicate(name: str, method: str, replication: int) -> Rows:
    world: Any = CENSORED.get(name) or scenario(name)
    formula = censored.FORMULA if name in CENSORED else world.formula
    timing = {"horizon": censored.HORIZON} if name in CENSORED else {}
    train = world.sample(1000, 1000 + replication)
    test = world.sample(2000 if timing else 20_000, 999)
    truth = world.truth(test)
    test = test.filter(regex="^x")
    start = time.perf_counter()
    if method == "rcstat":
        score = RCModel.from_formula(formula, "T", train, **timing).fit().predict(test)
    else:
        case = {"peer": method, "train": train.rename(columns={"T": "treated"}), "test": test}
        score = pd.Series(call_script(SCRIPTS, "run_peer", case | timing | {"seed": replication}))
    row = {"scenario": name, "method": method, "replication": replication}
    row |= {"seconds": time.perf_counter() - start}
    wrong = (score > 0) != (truth["log_ratio"] > 0)
    row["regret"] = float((truth["mu1"] - truth["mu0"]).abs().where(wrong, 0).mean())
    return [row | {"spearman": float(score.corr(truth["log_ratio"], "spearman"))}]


def main(settings: Settings) -> None:
    _compare(settings, "peers", SCENARIOS, 20)
    _compare(settings, "censored_peers", tuple(CENSORED), 40)


def _compare(settings: Settings, study: str, names: tuple[str, ...], count: int) -> None:
    settings = replace(settings, n_jobs=1)  # The timings need a core to themselves.
    versions = call_script(SCRIPTS, "versions", 0)
    is_censored = set(names) <= set(CENSORED)
    versions = {peer: v for peer, v in versions.items() if ("censored" in peer) == is_censored}
    for peer, version in versions.items():
        print(f"{peer}: {version or 'not installed, so it is left out'}")
    runs = {
        method: settings.replicate(
            study, _replicate, [(name, method) for name in names], SLOW.get(method, count)
        ).set_index(["scenario", "replication"])
        for method in ["rcstat", *filter(versions.get, versions)]
    }
    all_ours = runs.pop("rcstat")
    for method, theirs in runs.items():
        ours = all_ours.loc[theirs.index]
        table = theirs[["spearman", "regret", "seconds"]]
        for measure in ("spearman", "regret"):
            table = table.assign(**{f"our_{measure}": ours[measure]})
        gaps = (ours[["spearman", "regret"]] - theirs[["spearman", "regret"]]).groupby("scenario")
        table = table.groupby("scenario").mean().join(gaps.sem().add_suffix("_gap_mcse"))
        show(f"{method}, beside rcstat on the same {len(theirs) // 2} replications", table, 5)
