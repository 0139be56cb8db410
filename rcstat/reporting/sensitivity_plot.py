"""The plot of the overall ratio's bounds against a hidden confounder's strength."""

from dataclasses import replace
from itertools import cycle

from matplotlib.axes import Axes

from rcstat.evaluation.confounding import Analysis
from rcstat.fitted.fit import Fit
from rcstat.inference.reference import percent
from rcstat.reporting.axes import BAND, GUIDE, WIDE_BAND, log_axis, new_axes, wrapped
from rcstat.reporting.style import Style, in_target, of_what

_MARKERS = "osD^v"


def draw(parts: list[tuple[Fit, Analysis]], style: Style, ax: Axes | None) -> Axes:
    """Draw one arm's bounds and interval as bands, or several arms' intervals as lines."""
    ax = new_axes(ax)
    fit, analysis = parts[0]
    study = fit.study
    curve = analysis.overall.curve
    interval = f"{percent(style.alpha)} interval"
    if len(parts) == 1:
        ax.fill_between(
            curve.index, curve.ci_lower, curve.ci_upper, color=WIDE_BAND, label=interval
        )
        ax.fill_between(curve.index, curve.lower, curve.upper, color=BAND, label="Bounds")
        label = f"Ratio {of_what(study, style.labels)}"
    else:
        for (each, own), marker in zip(parts, cycle(_MARKERS)):
            ends = own.overall.curve[["ci_lower", "ci_upper"]]
            lines = ax.plot(ends, f"k-{marker}", linewidth=0.8, markevery=2, markerfacecolor="w")
            lines[0].set_label(wrapped(style.short_arm(study, each.study.arms.treated), 30))
        every = replace(study, arms=study.arms.all_compared())
        label = f"{interval} of the ratio {of_what(every, style.labels)}"
    ax.axhline(1, color=GUIDE, linestyle=":", label="No effect")
    ax.set_xlim(1, curve.index[-1])
    log_axis(
        ax,
        "x",
        "Strength: the factor by which a hidden confounder may change the odds of treatment",
    )
    log_axis(ax, "y", label + in_target(fit))
    if len(parts) == 1:
        _mark(ax, analysis, style)
    ax.legend(loc="upper left", fontsize="small", framealpha=0.9)
    return ax


def _mark(ax: Axes, analysis: Analysis, style: Style) -> None:
    overall = analysis.overall
    for strength, face, what in (
        (overall.breakdown_ci, "white", "Interval reaches"),
        (overall.breakdown, "black", "Bounds reach"),
    ):
        if 1 < strength <= analysis.overall.curve.index[-1]:
            label = f"{what} 1 at {strength:.2f}"
            ax.plot(strength, 1, "o", color="black", markerfacecolor=face, label=label, zorder=3)
    marks = analysis.marks(style.labels)
    if len(marks):
        top = ax.secondary_xaxis("top", zorder=3)
        labels = [wrapped(label, 60) for label in marks["label"]]
        top.set_xticks(marks["position"], labels, rotation=90, ha="right", va="top")
        top.tick_params(labelsize="small", direction="in", pad=-6)
        top.minorticks_off()
        top.set_xlabel("Measured covariates", fontsize="small")
