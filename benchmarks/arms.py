"""Three and five unequal arms, beside a control that takes their contrasts as independent."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from benchmarks.common import Settings, covers, show
from rcstat import InputError, RCArmsResults, RCModel
from rcstat.simulation.arms import ArmsWorld
from rcstat.simulation.journal import Rows

CASES = {
    "3 arms, randomised": ArmsWorld(3),
    "3 arms, confounded": ArmsWorld(3, confounded=True),
    "5 arms, randomised": ArmsWorld(5),
    "5 arms, confounded": ArmsWorld(5, confounded=True),
    "3 arms, confounded, costs": ArmsWorld(3, True, "costs"),
    "5 arms, confounded, events": ArmsWorld(5, True, "events"),
    "5 arms, rare events": ArmsWorld(5, False, "rare events"),
    "3 arms, confounded, censored": ArmsWorld(3, True, "censored"),
    "3 arms, confounded, curved": ArmsWorld(3, True, curved=True),
    "3 arms, confounded, exposure": ArmsWorld(3, True, design="exposure"),
    "3 arms, confounded, weights": ArmsWorld(3, True, design="weights"),
    "3 arms, 100 sites": ArmsWorld(3, True, design="sites"),
    "3 arms, 100 clusters": ArmsWorld(3, design="clusters"),
    "5 arms, 100 clusters": ArmsWorld(5, design="clusters"),
}
N_MAIN = 4  # The first cases, which get twice the replications.
ROWS_PER_ARM = 800
PRICES = {"a": 1.0, "b": 3.0, "c": 2.0, "d": 0.5}
SPEND = 0.8  # For each person.


def _fit(world: ArmsWorld, seed: int) -> RCArmsResults:
    data = world.sample(ROWS_PER_ARM * world.n_arms, seed)
    return RCModel.from_formula(data=data, **world.model).fit(progress=False)


def _coverage(case: str, replication: int) -> Rows:
    world = CASES[case]
    results = _fit(world, replication)
    people = world.people(40_000, np.random.default_rng(1))
    means = world.means(people)
    # With an exposure, means are over the time at risk that the study had.
    if world.design == "exposure":
        lengths = np.exp(0.15 * np.outer(people["x3"], np.arange(world.n_arms) - 1))
        weights = (world.chances(people) * lengths).sum(axis=1)
        means = means.mul(weights / weights.mean(), axis=0)
    overall = means.mean()
    slopes = np.exp(world.slopes[1:].ravel())
    effects = results.effects(per=dict.fromkeys(results.slopes.index, 1))
    pairs = results.compare_arms()
    ratios = [overall[arm] / overall[versus] for arm, versus in pairs.index]
    row = {
        "slopes": np.nan if world.curved else covers(effects, slopes).mean(),
        "ratios": covers(results.average_effect(), overall.iloc[1:] / overall.iloc[0]).mean(),
        "all pairs": float(covers(pairs, ratios, "band").all()),
    }
    costs = {arm: PRICES[arm] for arm in results}
    for name, spend in (("value", None), ("budgeted", SPEND)):
        limits = [
            {} if spend is None else {"total_cost": spend * n, "costs": costs}
            for n in (len(people), results.nobs)
        ]
        given = pd.get_dummies(results.recommend(people, **limits[0]))
        given = given.reindex(columns=means.columns, fill_value=False)
        truth = (means * given).sum(axis=1).mean()
        table = results.value(**limits[1])
        row[name] = float(covers(table.loc[["rule"]], truth)[0])
    over_mix = truth - overall @ given.mean()
    row["gain over mix"] = float(covers(table.loc[["gain_over_same_mix"]], over_mix)[0])
    return [{"case": case, **row}]


def _tests(case: str, replication: int) -> Rows:
    none, same = (_fit(replace(CASES[case], modifiers=m), replication) for m in ("none", "same"))
    alone = [each.test_heterogeneity() for each in none.values()]
    first, second = (same[arm].as_slopes() for arm in "ab")
    gap = (first.params - second.params).to_numpy()
    apart = gap @ np.linalg.solve(first.cov_params() + second.cov_params(), gap)
    pvalues = {
        "heterogeneity": none.test_heterogeneity().pvalue,
        "if independent": chdtrc(sum(t.df for t in alone), sum(t.statistic for t in alone)),
        "same in two": same.test_same_modifiers("a", "b").pvalue,
        "two, if independent": chdtrc(len(gap), apart),
        "same in all": same.test_same_modifiers().pvalue,
    }
    return [{"case": case} | {name: float(pvalue < 0.05) for name, pvalue in pvalues.items()}]


def _unless_refused(study: Callable[[str, int], Rows], case: str, replication: int) -> Rows:
    """A small arm may draw too few rare events to be fitted."""
    try:
        return study(case, replication)
    except InputError:
        return [{"case": case}]


def main(settings: Settings) -> None:
    cells = [(case,) for case in CASES]
    for group, share in ((cells[:N_MAIN], 2), (cells[N_MAIN:], 1)):
        for title, study, count in (
            ("Rejections at 5%", _tests, 500),
            ("Coverage", _coverage, 300),
        ):
            work = partial(_unless_refused, study)
            rows = settings.replicate("arms" + study.__name__, work, group, share * count)
            rows["refused"] = rows.iloc[:, -1].isna()
            show(title, rows.groupby("case", sort=False).mean())
