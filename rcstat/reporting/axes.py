"""What the plots share: axes, log scales, and users' text."""

import textwrap
from typing import Any

from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.gridspec import GridSpec
from matplotlib.textpath import text_to_path

from rcstat.exceptions import ignoring
from rcstat.reporting.escape import one_line

GUIDE = "0.4"
BAND = "0.75"
WIDE_BAND = "0.9"


def wrapped(text: Any, width: int) -> str:
    """Wrap a user's text, and stop its dollars from starting mathematics."""
    return textwrap.fill(one_line(str(text)), width).replace("$", r"\$")


def text_width(text: str) -> float:
    """Measure text in ems of matplotlib's font, which is a wide one, with a little to spare."""
    font = FontProperties(size=10)
    measure = text_to_path.get_text_width_height_descent
    with ignoring(UserWarning, "Glyph"):
        return 0.108 * max(measure(line, font, False)[0] for line in text.splitlines() or [""])


def new_axes(ax: Axes | None, height: float = 4.2, width: float = 6.8) -> Axes:
    """Return the user's axes, or new ones of some size in inches, without a box."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(width, height), layout="constrained")[1]
    elif isinstance(ax.figure, _Unsized) and len(ax.figure.axes) == 1:
        ax.figure.set_size_inches(width, height)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


class _Unsized(Figure):
    """A figure whose plot chooses its size."""


def off_screen() -> Axes:
    """Return axes for a document. pyplot does not know of them, so no window or notebook does."""
    return _Unsized(layout="constrained").subplots()


def panel_under(ax: Axes, share: float = 1 / 3) -> Axes:
    """Give the lowest ``share`` of some axes' place to new ones, which share their x axis."""
    left, bottom, right, top = ax.get_position().extents
    place = ax.get_subplotspec() or GridSpec(1, 1, None, left, bottom, right, top)[0]
    rows = place.subgridspec(2, 1, height_ratios=(1 - share, share))
    ax.set_subplotspec(rows[0])
    return new_axes(ax.figure.add_subplot(rows[1], sharex=ax))


def log_axis(ax: Axes, name: str, label: str, width: int = 70) -> None:
    """Give an axis a log scale with plain numbers at round ratios."""
    getattr(ax, f"set_{name}scale")("log")
    axis = getattr(ax, f"{name}axis")
    low, high = axis.get_view_interval()
    subs = (1.0,) if high > 300 * low else (1.0, 2.0, 5.0)
    plain = ticker.MaxNLocator(7, steps=[1, 2, 5, 10])
    axis.set_major_locator(ticker.LogLocator(subs=subs) if high > 8 * low else plain)
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(ticker.NullLocator())
    axis.set_label_text(wrapped(label, 42 if name == "y" else width))
