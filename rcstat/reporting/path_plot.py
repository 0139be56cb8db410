"""The plot of a lasso's path."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from rcstat.fitted.sparse import SparseFit
from rcstat.reporting.axes import BAND, GUIDE, log_axis, new_axes, panel_under, wrapped
from rcstat.reporting.broom import standard_path

_NAME_HEIGHT = 0.065  # As a share of the axes'.


def draw(fit: SparseFit, labels: Mapping[str, str], ax: Axes | None) -> Axes:
    """Draw the slopes as the penalty falls. The selected are black, and the largest are named."""
    table, named = standard_path(fit)
    path = fit.path
    ax = new_axes(ax, 5.4)
    lower = panel_under(ax)
    selected = set(fit.selected)
    for name, slopes in table.items():
        colour, order = ("black", 3) if name in selected else (BAND, 2)
        ax.plot(path.alphas, slopes.to_numpy(), color=colour, linewidth=1, zorder=order)
    ax.axhline(0, color=GUIDE, linestyle=":")
    lower.plot(path.alphas, path.losses - path.losses[0], ".-", color="black")
    ax.axvline(path.alphas[path.chosen], color=GUIDE, linestyle="--", label="Penalty in use")
    lower.axvline(path.alphas[path.chosen], color=GUIDE, linestyle="--")
    log_axis(lower, "x", "Penalty (alpha), from strong to weak")
    lower.invert_xaxis()
    low, high = ax.get_ylim()
    heights = (table.iloc[-1][named].sort_values() - low) / (high - low)
    steps = _NAME_HEIGHT * np.arange(len(heights))
    apart = np.maximum.accumulate(heights.to_numpy() - steps) + steps
    for name, height in zip(heights.index, apart, strict=True):
        ax.annotate(
            wrapped(labels.get(name, name), 30),
            (path.alphas[-1], table[name].iloc[-1]),
            (1.02, height),
            textcoords="axes fraction",
            arrowprops={"arrowstyle": "-", "color": GUIDE, "linewidth": 0.5, "relpos": (0, 0.5)},
            va="center",
            fontsize="small",
        )
    ax.tick_params(labelbottom=False)
    ax.set_ylabel("Penalised slope of the log ratio,\nper standard deviation")
    lower.set_ylabel("Change in the\nheld-out loss")
    ax.legend(loc="upper left", fontsize="small", framealpha=0.9)
    return ax
