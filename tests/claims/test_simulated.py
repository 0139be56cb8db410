"""Small runs of the studies of every claim. They find gross failures, and the full ones slight."""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest

from benchmarks import claims, comparison, rules
from benchmarks.outcomes import KINDS
from tests.claims import listing

REPLICATIONS = {"two arms": 12, "three arms": 6, "lasso": 3, "pooled": 5, "subagging": 2}
REPLICATIONS |= {"shrunk": 4, "tables": 8, "tables, three arms": 5, "tables, pooled": 5}


@cache
def simulated(fit):
    if fit == "compare":
        keys = product(["log_linear"], [20], KINDS, range(25))
        rows = pd.DataFrame([row for key in keys for row in comparison.replicate(*key)])
        return comparison.coverage(rows).query("row == 0")
    keys = product([fit], KINDS, (False, True), range(REPLICATIONS[fit]))
    return pd.DataFrame([row for key in keys for row in claims.replicate(*key)])


def least(count):
    """Three Monte Carlo errors under 95%."""
    return 0.95 - 3 * np.sqrt(0.95 * 0.05 / count)


@pytest.mark.parametrize("fit", [*REPLICATIONS, "compare"])
def test_each_claim_holds_on_each_kind_of_outcome_and_its_control_fails(fit):
    rows = simulated(fit)
    assert listing.evidence(fit) == set(rows["claim"]) - {"survival"}
    judged = rows.dropna(subset="held").astype({"held": float})
    for by in (["claim"], ["claim", "kind"]):
        found = judged.groupby(by)["held"].agg(["mean", "count"])
        assert found[found["mean"] < least(found["count"])].empty
    controls = rows.groupby("claim")["control"].mean().dropna()
    assert controls[controls >= least(judged["claim"].value_counts())[controls.index]].empty


def test_survival_curves_are_unbiased_at_every_time():
    errors = pd.DataFrame(simulated("two arms")["errors"].dropna().tolist())
    assert (errors.iloc[:, :4] == 0).all(axis=None)
    assert (errors.mean().abs() <= 3.5 * errors.sem()).all()
    assert errors.std().max() < 0.05


def test_rules_rankings_and_trees_cover_and_claim_no_false_gain():
    keys = product(rules.DESIGNS, rules.EFFECTS, range(3))
    rows = pd.DataFrame([row for key in keys for row in rules.replicate(*key)])
    found = rows.groupby("claim").agg({"held": ["mean", "count"], "control": "mean"})
    assert (found["held", "mean"] >= least(found["held", "count"])).all()
    assert rows["control"].mean() < 0.75
    claimed = rows.groupby("effect")["claimed"].mean()
    assert claimed["flat"] < 0.065 < 0.3 < claimed["varying ratio"]
