"""Real covariates and outcomes, with the arms drawn afresh, so that the truth is known."""

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.common import Settings, covers, show
from benchmarks.studies import STUDIES, Study, available, read
from rcstat import RCModel
from rcstat.evaluation.grouping import MISSING
from rcstat.simulation.journal import Rows

# Arms by a coin; by two covariates; and by a coin, with an effect that follows one covariate.
WORLDS = ("randomised", "confounded", "effect")
_FALL = 0.7  # In the log ratio, over that covariate's range.
_ENOUGH_EVENTS = 10


def redraw(study: Study, data: pd.DataFrame, world: str, rng: np.random.Generator) -> pd.DataFrame:
    """Add the arm ``T``, its ``score``, and the outcome ``y`` with its mean under each arm."""
    if len(data) > study.most_rows:
        data = data.sample(study.most_rows, random_state=rng)
    units, _ = pd.factorize(data[study.groups] if study.groups else np.arange(len(data)))
    propensities = np.full(units.max() + 1, 0.5)
    ranks = data[[study.modifier, study.second_number]].rank(pct=True)
    score = ranks.sum(axis=1).groupby(units).mean()
    if world == "confounded":
        propensities = expit((score - score.mean()) / score.std() - 0.4).to_numpy()
    treated = (rng.random(len(propensities)) < propensities)[units]
    outcome = data[study.outcome].to_numpy(dtype=float)
    modifier = data[study.modifier].to_numpy()
    slope = -_FALL / np.ptp(modifier) if world == "effect" else 0.0
    ratio = np.exp(slope * (modifier - modifier.min()))
    whole = (outcome % 1 == 0).all()
    changed = rng.binomial(outcome.astype(int), ratio) if whole else outcome * ratio
    y = np.where(treated, changed, outcome)
    data = data.assign(T=treated, y=y, score=score.to_numpy()[units])
    return data.assign(mu0=outcome, mu1=outcome * ratio, slope=slope)


def _true_ratio(data: pd.DataFrame, column: str, level: object) -> float:
    rows = data[column].isna() if level == MISSING else data[column] == level
    control, treated = data.loc[rows, ["mu0", "mu1"]].sum()
    return treated / control if control else 1.0


def _replicate(folder: str, name: str, world: str, replication: int) -> Rows:
    study = STUDIES[name]
    rng = np.random.default_rng([16, WORLDS.index(world), replication])
    data = redraw(study, read(folder, name), world, rng)
    design = study.design
    if study.groups and world == "confounded":
        design["confounders"] = "score"  # A cluster's arm follows its mean, which no term holds.
    model = RCModel.from_formula(f"y ~ {study.terms}", "T", data, **design)
    results = model.fit(progress=False)
    effects = results.effects()
    slopes = np.where(effects.index == study.modifier, data["slope"].iloc[0], 0)
    table = results.subgroups([*study.by, "baseline_risk"])
    row = {
        "study": name,
        "world": world,
        "effects": covers(effects, np.exp(slopes * effects["per"])).mean(),
        "misfit": float(results.test_misfit().pvalue < 0.05),
    }
    if world == "effect":
        # The truth is known for levels that are the data's own values.
        table = table.loc[[column for column in study.by if data[column].nunique() <= 5]]
        truth = np.array([_true_ratio(data, *key) for key in table.index])
    else:
        truth = np.ones(len(table))
        pvalues = table["p_interaction"].groupby(level="variable").first().dropna()
        row["heterogeneity"] = float(results.test_heterogeneity().pvalue < 0.05)
        for method in ("adaptive", "baseline_risk"):
            row[method] = float(results.test_heterogeneity(method).pvalue < 0.05)
        row["interaction"] = (pvalues < 0.05).mean()
        row["by_risk"] = float(pvalues.get("baseline_risk", 1.0) < 0.05)
        row["holm"] = float((table["p_holm"] < 0.05).any())
    # A level is without a note just when each arm has enough events, and overlap is good.
    enough = (table["note"] == "").to_numpy() & (table["events"] >= 2 * _ENOUGH_EVENTS).to_numpy()
    return [row | {"levels": int(enough.sum()), "covered": int(covers(table, truth)[enough].sum())}]


def main(settings: Settings) -> None:
    cells = [(str(settings.data), name, world) for name in available(settings) for world in WORLDS]
    rows = settings.replicate("redrawn", _replicate, cells, 300)
    for keys in (["study", "world"], ["study"], ["world"]):
        table = rows.groupby(keys, sort=False).mean(numeric_only=True)
        table["subgroups"] = table.pop("covered") / table["levels"]
        show("Real data, with the arms drawn afresh", table)
