"""Plots of a fit and its rules. They are drawn in black and grey, and ratios are on log axes."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from rcstat.design.study import Study
from rcstat.fitted.fit import Fit
from rcstat.formula.names import shown
from rcstat.inference.reference import percent
from rcstat.numerics.arrays import Bools
from rcstat.reporting.axes import BAND, GUIDE, WIDE_BAND, log_axis, new_axes, panel_under, wrapped
from rcstat.reporting.broom import tidy
from rcstat.reporting.risk import RiskFigure
from rcstat.reporting.style import Style, of_what, survival_label

_HATCHES = ("", "///", "...", "\\\\\\", "xxx")
SPENDS = {"budget": "Budget: the largest share treated", "total_cost": "Total cost"}
_WIDEST_RATIO = 100  # An ARC of 1 is an infinite ratio, so its axis stops here.


def _legend(ax: Axes, place: Any = "best") -> Axes:
    ax.legend(loc=place, fontsize="small", framealpha=0.9)
    return ax


def coefficients(fit: Fit, alpha: float, labels: Mapping[str, str], ax: Axes | None) -> Axes:
    """Draw each coefficient with its interval. Those that exclude zero are filled."""
    study = fit.study
    study.require_terms()
    table = tidy(fit, alpha)
    names = [wrapped(labels.get(name, name), 40) for name in table["term"]]
    lines = max(name.count("\n") + 1 for name in names)
    ax = new_axes(ax, max(2.6, 1.3 + (0.1 + 0.13 * lines) * len(table)))
    rows = np.arange(len(table))
    ax.axvline(0, color=GUIDE, linestyle=":")
    ax.hlines(rows, table["conf.low"], table["conf.high"], color="black")
    clear = (table["conf.low"] > 0) | (table["conf.high"] < 0)
    faces = np.where(clear, "black", "white").tolist()
    ax.scatter(table["estimate"], rows, c=faces, edgecolors="black", zorder=3)
    ax.set_yticks(rows, names, fontsize="small")
    ax.set_ylim(len(table) - 0.4, -0.6)
    ax.set_ylabel("Term")
    meaning = (
        f"Coefficient, with {percent(alpha)} interval, in the index for the ratio {of_what(study)}"
    )
    ax.set_xlabel(wrapped(meaning, 50))
    return ax


def link(fit: Fit, alpha: float, ax: Axes | None) -> Axes:
    """Draw the ratio along the index."""
    study = fit.study
    index, band = fit.effect_model.along_index(alpha)
    ax = new_axes(ax)
    label = f"{percent(alpha)} pointwise band"
    if "ci_lower" in band:
        ax.fill_between(index, band["ci_lower"], band["ci_upper"], color=BAND, label=label)
    ax.plot(index, band["predicted"], color="black", label="Fitted ratio")
    ax.axhline(1, color=GUIDE, linestyle=":", label="No effect")
    used = set(fit.index_columns)
    terms = [term for term, places in study.terms.places.items() if places[0] in used]
    named = ", ".join(terms[:3]) + (f" and {len(terms) - 3} more" if len(terms) > 3 else "")
    ax.set_xlabel(wrapped(f"Index: a weighted sum of {named}", 70))
    log_axis(ax, "y", f"Ratio {of_what(study)}")
    return _legend(ax)


def risk(figure: RiskFigure, ax: Axes | None) -> Axes:
    """Draw the ratio along the baseline risk, and under it the difference."""
    ax = new_axes(ax, height=6.0)
    under = panel_under(ax, 0.5)
    curve = figure.curve
    for own, name, prefix, none in ((ax, "ratio", "", 1), (under, "difference", "difference_", 0)):
        ends = curve[f"{prefix}ci_lower"], curve[f"{prefix}ci_upper"]
        own.fill_between(curve.index, *ends, color=BAND, label=figure.band_label)
        own.plot(curve.index, curve[name], color="black")
        own.axhline(none, color=GUIDE, linestyle=":", label="No effect")
    ax.axhline(figure.overall, color="black", linestyle="--", linewidth=0.8, label="Overall ratio")
    log_axis(ax, "y", figure.ratio_label)
    ax.set_ylabel(wrapped(figure.ratio_label, 28))
    ax.set_title(figure.title, fontsize="medium")
    ax.tick_params(labelbottom=False)
    under.set_ylabel(wrapped(figure.difference_label, 28))
    under.set_xlabel(wrapped(figure.risk_label, 70))
    return _legend(ax)


def arc(study: Study, table: pd.DataFrame, alpha: float, ax: Axes | None) -> Axes:
    """Draw the ARC as the ratio that it stands for, ``(1 + ARC) / (1 - ARC)``."""
    ax = new_axes(ax)
    finite = table.drop(columns="n").sort_index().clip(-1 + 1e-9, 1 - 1e-9)
    ratio = (1 + finite) / (1 - finite)
    tau = ratio.index
    wide, narrow = (f"{percent(alpha)} {kind} band" for kind in ("simultaneous", "pointwise"))
    ax.fill_between(tau, ratio["band_lower"], ratio["band_upper"], color=WIDE_BAND, label=wide)
    ax.fill_between(tau, ratio["ci_lower"], ratio["ci_upper"], color=BAND, label=narrow)
    ax.plot(tau, ratio["arc"], "o-", color="black", label="Among those ranked above the quantile")
    if tau[0] == 0:
        ax.axhline(ratio["arc"].iloc[0], color=GUIDE, linestyle="--", label="Ranking by chance")
    ax.set_xlabel("Quantile of predicted benefit (tau)")
    ends = np.array([ratio["band_lower"].min(), ratio["band_upper"].max()])
    low, high = ends.clip(1 / _WIDEST_RATIO, _WIDEST_RATIO) * [1 / 1.05, 1.05]
    ax.set_ylim(low, high)
    for edge, beyond, marker in ((low, ratio["arc"] < low, "v"), (high, ratio["arc"] > high, "^")):
        if beyond.any():
            at_edge = np.full(beyond.sum(), edge)
            ax.scatter(tau[beyond], at_edge, marker=marker, color="black", clip_on=False)
    log_axis(ax, "y", f"Ratio {of_what(study)}")
    return _legend(ax)


def value(study: Study, gain: pd.DataFrame, alpha: float, ax: Axes | None) -> Axes:
    """Draw the gain over treating no one, against the budget."""
    ax = _gain(study, gain, alpha, new_axes(ax))
    if gain.index.name == "total_cost":
        ax.set_xlabel(SPENDS["total_cost"])
        return ax
    ax.xaxis.set_major_formatter(ticker.PercentFormatter(1))
    arms = study.arms
    given = f"{shown(arms.column)} = {arms.treated}"
    ax.set_xlabel(wrapped(f"Budget: the largest share given {given}", 70))
    return ax


def _gain(study: Study, gain: pd.DataFrame, alpha: float, ax: Axes) -> Axes:
    label = f"{percent(alpha)} pointwise band"
    ax.fill_between(gain.index, gain["ci_lower"], gain["ci_upper"], color=BAND, label=label)
    ax.plot(gain.index, gain["estimate"], "o-", color="black", label="Treating by the rule")
    ax.plot(gain.index, gain["random"], "--", color="black", label="Treating at random")
    ax.axhline(0, color=GUIDE, linestyle=":")
    change = "Rise" if study.higher_is_better else "Fall"
    exposure = study.roles.exposure
    unit = f"per unit of {shown(exposure)}" if exposure else "per person"
    what = f"{change} in {study.outcome.name}"
    if "break_even" in gain.attrs:
        what = "Net benefit"
        ax.axvline(gain.attrs["break_even"], color=GUIDE, label="Where the rule stops spending")
    ax.set_ylabel(wrapped(f"{what} {unit}, against treating no one", 32))
    return _legend(ax)


def spending(
    study: Study, gain: pd.DataFrame, mix: pd.DataFrame, alpha: float, ax: Axes | None
) -> Axes:
    """Draw several arms' gain against the spend, and under it the share given each arm."""
    ax = _gain(study, gain, alpha, new_axes(ax, height=6.0))
    under = panel_under(ax)
    treated = mix.iloc[:, 1:]
    names = [" " + wrapped(label, 24) for label in treated.columns]
    greys = [f"{level:.2f}" for level in np.linspace(0.45, 0.95, len(names))]
    areas = under.stackplot(mix.index, treated.T, labels=names, colors=greys, edgecolor="black")
    for area, hatch in zip(areas, cycle(_HATCHES)):
        area.set(hatch=hatch, linewidth=0.5)
    under.set_ylim(0, 1)
    under.set_ylabel("Share given\neach arm")
    under.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    under.legend(loc="upper left", fontsize="small", framealpha=0.9, ncols=-(-len(names) // 5))
    ax.tick_params(labelbottom=False)
    if gain.index.name == "budget":
        under.xaxis.set_major_formatter(ticker.PercentFormatter(1))
    under.set_xlabel(SPENDS[gain.index.name])
    return ax


def overlap(fit: Fit, style: Style, ax: Axes | None) -> Axes:
    """Draw each arm's distribution of the propensity."""
    sample = fit.setup.rows("plot_overlap").sample
    propensity = fit.nuisances.propensity
    arms = fit.study.arms
    ax = new_axes(ax)
    styles: list[tuple[Any, Bools, dict[str, Any]]] = [
        (arms.control, sample.received[0], {"histtype": "stepfilled", "color": BAND}),
        (arms.treated, sample.treated, {"histtype": "step", "color": "black", "hatch": "///"}),
    ]
    for label, rows, look in styles:
        shares = sample.weights[rows] / sample.weights[rows].sum()
        # matplotlib leaves a label that starts with an underscore out of the legend.
        name = " " + wrapped(style.arm(fit.study, label), 40)
        ax.hist(propensity[rows], 41, range=(0, 1), weights=shares, label=name, **look)
    ax.set_xlim(0, 1)
    treated = style.arm(fit.study, arms.treated)
    ax.set_xlabel(wrapped(f"Propensity: the probability of {treated}", 70))
    ax.set_ylabel("Share of the arm")
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    return _legend(ax)


def calibration(study: Study, table: pd.DataFrame, alpha: float, ax: Axes | None) -> Axes:
    """Draw the observed ratio against the predicted one, by group."""
    ax = new_axes(ax)
    ends = [table["predicted"].min() / 1.05, table["predicted"].max() * 1.05]
    ax.plot(ends, ends, "--", color=GUIDE, label="Perfect calibration")
    ax.vlines(table["predicted"], table["ci_lower"], table["ci_upper"], color="black")
    label = f"Groups of held-out rows, with {percent(alpha)} intervals"
    ax.plot(table["predicted"], table["observed"], "o", color="black", label=label)
    log_axis(ax, "x", f"Predicted ratio {of_what(study)}")
    log_axis(ax, "y", f"Observed ratio of {study.outcome.name}")
    return _legend(ax, "upper left")


def survival(study: Study, table: pd.DataFrame, ax: Axes | None) -> Axes:
    """Draw each arm's survival curve, in the halves that are ranked high and low."""
    ax = new_axes(ax)
    arms = {"treated": (study.arms.treated, "-"), "control": (study.arms.control, "--")}
    for (rank, arm), curve in table.items():
        value, dashes = arms[arm]
        label = wrapped(f"Ranked {rank} for benefit, {shown(study.arms.column)} = {value}", 50)
        colour = "black" if rank == "high" else "0.6"
        ax.plot(table.index, curve, dashes, color=colour, label=label)
    ax.set_xlim(0, table.index[-1])
    ax.set_xlabel(wrapped(study.outcome.expression.name, 70))
    ax.set_ylabel(wrapped(survival_label(study), 42))
    return _legend(ax)


def horizons(study: Study, table: pd.DataFrame, alpha: float, ax: Axes | None) -> Axes:
    """Draw the overall ratio against the horizon."""
    ax = new_axes(ax)
    label = f"{percent(alpha)} pointwise band"
    ax.fill_between(table.index, table["ci_lower"], table["ci_upper"], color=BAND, label=label)
    ax.plot(table.index, table["estimate"], "o-", color="black", label="Overall ratio")
    ax.axhline(1, color=GUIDE, linestyle=":", label="No effect")
    ax.set_xlabel(wrapped(f"Horizon ({study.outcome.expression.name})", 70))
    name = study.outcome.name
    log_axis(ax, "y", f"Ratio {of_what(study, {name: name.rpartition(' by ')[0]})}")
    return _legend(ax)
