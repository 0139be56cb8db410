"""The survival curves with their numbers at risk, and the Love plot."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rcstat.reporting.axes import GUIDE, new_axes, panel_under, wrapped
from rcstat.reporting.figures import BalanceFigure, CurvesFigure

# Okabe and Ito's colours. The dashes tell the curves apart in grey too.
_COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_DASHES = ("--", "-", "-.", ":")


def curves(figure: CurvesFigure, ax: Axes | None) -> Axes:
    """Draw the steps and their bands, and under them the numbers at risk."""
    by_curve = list(figure.table.groupby("curve", sort=False))
    names = [" " + wrapped(name, 32) for name, _ in by_curve]
    rows_height = 0.3 + 0.2 * sum(name.count("\n") + 1 for name in names)
    ax = new_axes(ax, 4.0 + rows_height)
    under = panel_under(ax, rows_height / (3.4 + rows_height))
    styles = zip(by_curve, names, cycle(_COLOURS), cycle(_DASHES), strict=False)
    for place, ((_, own), name, colour, dashes) in enumerate(styles):
        ends = own["ci_lower"], own["ci_upper"]
        ax.fill_between(own["time"], *ends, step="post", color=colour, alpha=0.13, linewidth=0)
        ax.step(own["time"], own["estimate"], dashes, where="post", color=colour, label=name)
        for time, count in own.loc[own["time"].isin(figure.ticks), ["time", "at_risk"]].to_numpy():
            under.text(time, place, f"{count:,.0f}", ha="center", va="center", fontsize="small")
    end = figure.table["time"].max()
    ax.set_xlim(-0.05 * end, 1.03 * end)
    ax.set_xticks(figure.ticks)
    ax.set_xlabel(wrapped(figure.time_label, 70))
    ax.set_ylabel(wrapped(figure.label, 38))
    corner: Any = "upper left" if figure.rises else "lower left"
    ax.legend(loc=corner, title=figure.band_label, title_fontsize="small", fontsize="small")
    under.set_yticks(range(len(names)), names, fontsize="small")
    under.set_ylim(len(names) - 0.5, -0.5)
    under.set_title("Number at risk", fontsize="small", fontweight="bold", loc="left")
    under.tick_params(length=0, labelbottom=False)
    under.spines[:].set_visible(False)
    return ax


def love(figure: BalanceFigure, ax: Axes | None) -> Axes:
    """Draw each column's imbalance before and after weighting."""
    table = figure.table
    ax = new_axes(ax, max(2.6, 1.3 + 0.17 * len(table)))
    rows = np.arange(len(table))
    ax.hlines(rows, table["before"], table["after"], color="0.8", linewidth=0.8)
    ax.plot(table["before"], rows, "o", color="black", mfc="white", ms=5, label="Unweighted")
    ax.plot(table["after"], rows, "o", color="black", ms=4, label=figure.after_label)
    ax.axvline(figure.threshold, color=GUIDE, linestyle=":")
    ax.set_yticks(rows, [wrapped(name, 80) for name in table["term"]], fontsize="small")
    ax.set_ylim(len(table) - 0.4, -0.6)
    ax.set_xlim(0, 1.08 * max(table[["before", "after"]].max(axis=None), figure.threshold))
    ax.set_xlabel(wrapped(figure.label, 55))
    ax.legend(loc="lower right", fontsize="small", framealpha=0.9)
    return ax
