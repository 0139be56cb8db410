"""A policy tree's diagram. Leaves that treat are grey."""

from functools import partial

from matplotlib.axes import Axes

from rcstat.reporting.axes import GUIDE, WIDE_BAND, new_axes, wrapped
from rcstat.reporting.tree import Box


def draw(boxes: list[Box], ax: Axes | None) -> Axes:
    """Draw it. New axes are made wide enough for the leaves."""
    last, deepest = max(box.x for box in boxes), max(box.depth for box in boxes)
    ax = new_axes(ax, 1.3 * (deepest + 1), 1.7 * (last + 1))
    write = partial(ax.text, ha="center", va="center", fontsize=9)
    for box in boxes:
        if box.depth:
            ax.plot([box.parent, box.x], [box.depth - 1, box.depth], color=GUIDE, linewidth=1)
            on_line = {"facecolor": "white", "edgecolor": "none", "pad": 1}
            x = 0.45 * box.parent + 0.55 * box.x
            write(x, box.depth - 0.55, wrapped(box.answer, 14), bbox=on_line)
        frame = {"boxstyle": "round", "facecolor": WIDE_BAND if box.treats else "white"}
        text = "\n".join(wrapped(line, 20) for line in box.lines)
        write(box.x, box.depth, text, bbox=frame)
    ax.set(xlim=(-0.5, last + 0.5), ylim=(deepest + 0.45, -0.3))
    ax.set_axis_off()
    return ax
