"""Standardised mean differences between the arms, before and after weighting."""

import pandas as pd

from rcstat.design.study import Study
from rcstat.evaluation.evaluator import Evaluator
from rcstat.exceptions import InputError
from rcstat.fitted.fit import Fit
from rcstat.numerics.arrays import Floats, standardise

IMBALANCE = 0.1


def arm_weights(evaluator: Evaluator) -> tuple[Floats, Floats]:
    """Return each row's weight (2, n) in each arm: as it was sampled, and toward the target."""
    sample = evaluator.sample
    weights = sample.received * sample.weights * sample.exposure
    return weights, weights * evaluator.population.weights


def contrast_of(weights: Floats) -> Floats:
    """Return what (n,) gives the treated arm's weighted mean less the control's."""
    return weights[1] / weights[1].sum() - weights[0] / weights[0].sum()


def differences(study: Study, evaluator: Evaluator) -> pd.DataFrame:
    """Return each column's, in the order of the terms and then the confounders."""
    standard = standardise(evaluator.sample.adjusters)
    before, after = (contrast_of(weights) @ standard for weights in arm_weights(evaluator))
    names = [*study.terms.names, *study.confounders.names]
    return pd.DataFrame({"before": before, "after": after}, index=names)


def balance(fit: Fit) -> pd.DataFrame:
    """Return them from the largest before weighting, averaged over any imputations."""
    tables = [differences(each.study, Evaluator.unranked(each, "balance")) for each in fit.members]
    if tables[0].empty:
        raise InputError("There are no covariates to balance: add terms or confounders.")
    table = pd.concat(tables).groupby(level=0, sort=False).mean().rename_axis("term")
    return table.sort_values("before", key=abs, ascending=False, kind="stable")
