"""A fit as data frames, under broom's names."""

import pandas as pd

from rcstat.fitted.fit import SIGNIFICANCE, Fit

_NAMES = {"params": "estimate", "bse": "std.error", "tvalues": "statistic", "pvalues": "p.value"}


def tidy(fit: Fit, alpha: float) -> pd.DataFrame:
    """Return one row for each coefficient."""
    ends = fit.intervals(alpha).set_axis(["conf.low", "conf.high"], axis=1)
    table = fit.coefficients[list(_NAMES)].rename(columns=_NAMES).join(ends)
    return table.rename_axis("term").reset_index()


def glance(fit: Fit) -> pd.DataFrame:
    """Return the whole fit on one row."""
    facts = fit.facts
    average = fit.average_effect(SIGNIFICANCE)
    row = {
        "statistic": fit.heterogeneity.statistic,
        "df": fit.heterogeneity.df,
        "p.value": fit.heterogeneity.pvalue,
        "nobs": facts.nobs,
        "n.dropped": facts.n_rows - facts.nobs,
        "n.treated": facts.n_treated,
        "n.control": facts.n_control,
        "ratio": average["estimate"],
        "ratio.conf.low": average["ci_lower"],
        "ratio.conf.high": average["ci_upper"],
        "method": fit.options.method,
        "converged": fit.estimate.converged,
    }
    return pd.DataFrame([row])
