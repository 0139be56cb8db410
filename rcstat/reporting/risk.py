"""What the plot along the baseline risk shows, in a form that either language can draw."""

from dataclasses import dataclass

import pandas as pd

from rcstat.evaluation.baseline_risk import discrimination, risk_curve, trend_test
from rcstat.fitted.fit import Fit
from rcstat.inference.reference import percent
from rcstat.reporting.style import Style, of_what


@dataclass(frozen=True)
class RiskFigure:
    """The ``curve``, the ``overall`` ratio, and the text of the axes, the band and the title."""

    curve: pd.DataFrame
    overall: float
    risk_label: str
    ratio_label: str
    difference_label: str
    band_label: str
    title: str

    @classmethod
    def of(cls, fit: Fit, alpha: float) -> "RiskFigure":
        """Estimate it on the training rows."""
        curve = risk_curve(fit, alpha)
        study, risk = fit.study, fit.held_out_risk
        trend = Style.checked(alpha, 3, None).p_is(trend_test(fit, risk).pvalue)
        c_statistic = discrimination(fit.setup.rows("plot_risk").sample, risk)
        kind = "rate" if study.roles.exposure else "mean"
        return cls(
            curve=curve,
            overall=float(fit.average_effect(alpha)["estimate"]),
            risk_label=f"Baseline risk: the predicted {kind} of {study.outcome.name} under control",
            ratio_label=f"Ratio {of_what(study)}",
            difference_label=f"Difference in {study.outcome.name}",
            band_label=f"{percent(alpha)} pointwise band",
            title=f"Trend in the ratio: {trend}. The score's C statistic is {c_statistic:.2f}.",
        )
