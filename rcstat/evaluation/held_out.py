"""What each training row was given by fits that never saw it."""

import numpy as np
import pandas as pd

from rcstat.evaluation.evaluator import Evaluator
from rcstat.fitted.fit import BaseFit


def held_out(fit: BaseFit) -> pd.DataFrame:
    """Return the rows' propensities, baseline risk, predicted benefit and AIPW scores."""
    evaluator = Evaluator.unranked(fit, "held_out")
    sample, arms = evaluator.sample, fit.study.arms.compared
    several = len(arms) > 2
    names = [f"_{arm}" for arm in arms] if several else ["_control", "_treated"]
    propensities = evaluator.nuisances.propensities
    columns = {"propensity": propensities[-1]}
    if several:
        columns = {f"propensity{name}": own for name, own in zip(names, propensities, strict=True)}
    if sample.adjusters.size:
        columns["baseline_risk"] = fit.held_out_risk.risk
    for name, contrast in zip(
        names[1:], fit.contrasts if fit.study.has_terms else [], strict=False
    ):
        ranked = Evaluator.on(contrast)
        benefits = fit.study.benefit_sign * np.asarray(ranked.out_of_fold(ranked.log_ratios()))
        columns["predicted_benefit" + name * several] = benefits
    columns |= {f"score{name}": own for name, own in zip(names, evaluator.scores.arms, strict=True)}
    return pd.DataFrame(columns, fit.setup.rows("held_out").selection.used_index, copy=True)
