"""A fit as data frames, under broom's names."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from rcstat.exceptions import InputError, require_choice
from rcstat.fitted.effects import Codings, effects
from rcstat.fitted.fit import SIGNIFICANCE, BaseFit, Fit
from rcstat.fitted.sparse import SparseFit

_MOST_NAMED = 10
_NAMES = {"params": "estimate", "bse": "std.error", "tvalues": "statistic", "pvalues": "p.value"}


def tidy(
    fit: Fit, alpha: float, scale: str = "index", per: Any = None, codings: Codings | None = None
) -> pd.DataFrame:
    """Return one row for each column: its coefficient, its slope or its multiplier."""
    require_choice("scale", scale, ("index", "slope", "ratio"))
    if per is not None and scale != "ratio":
        raise InputError("per sets the steps of multipliers. Pass scale='ratio' with it.")
    found = fit.coefficients
    table = found.reindex(columns=list(_NAMES)).rename(columns=_NAMES)
    ends = ["conf.low", "conf.high"]
    if scale == "index":
        table[ends] = fit.intervals(alpha)
    elif scale == "slope":
        table[["estimate", "std.error"]] = found[["slopes", "slopes_bse"]]
        table[ends] = fit.slope_intervals(alpha)
    else:
        ratios = effects(fit, alpha, per, codings or fit.study.terms.codings)
        table["estimate"] = ratios["multiplier"]
        table["std.error"] = found["slopes_bse"] * ratios["per"].abs()
        table["statistic"] = found["tvalues"] * np.sign(ratios["per"])
        table[[*ends, "per"]] = ratios[["ci_lower", "ci_upper", "per"]]
    table = table.assign(**fit.tidy_columns)
    return table.rename_axis("term").reset_index()


def glance(fit: Fit) -> pd.DataFrame:
    """Return the whole fit on one row."""
    record = fit.record
    average = fit.average_effect(SIGNIFICANCE)
    test = zip(
        ("statistic", "df", "p.value"),
        fit.heterogeneity if fit.study.has_terms else (),
        strict=False,
    )
    row = {
        **dict(test),
        "nobs": record.nobs,
        "n.dropped": record.n_rows - record.nobs,
        "n.treated": record.n_treated,
        "n.control": record.n_control,
        "ratio": average["estimate"],
        "ratio.conf.low": average["ci_lower"],
        "ratio.conf.high": average["ci_upper"],
        "method": fit.options.method,
        "converged": fit.estimate.converged,
    }
    return pd.DataFrame([row])


def by_arm(fit: BaseFit, table: Callable[[Fit], pd.DataFrame]) -> pd.DataFrame:
    """Stack the contrasts' tables. Among several, the arm is a first column."""
    found = fit.stacked(table)
    return found.reset_index(found.index.names[:-1]).reset_index(drop=True)


def path(fit: SparseFit) -> pd.DataFrame:
    """Return the penalised slopes, by penalty."""
    names = pd.Index(fit.study.terms.names)[fit.path.columns]
    return pd.DataFrame(fit.path.slopes, pd.Index(fit.path.alphas, name="alpha"), names, copy=True)


def standard_path(fit: SparseFit) -> tuple[pd.DataFrame, list[str]]:
    """Return them per standard deviation, and the largest of the selected, which a plot names."""
    table = path(fit) * fit.scales.sd[fit.path.columns]
    sizes = table.iloc[fit.path.chosen].abs()
    return table, list(sizes[sizes > 0].nlargest(_MOST_NAMED).index)
