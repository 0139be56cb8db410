"""A forest plot, with its labels on the left and its numbers on the right."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rcstat.reporting.axes import GUIDE, log_axis, new_axes, text_width, wrapped
from rcstat.reporting.forests import Forest

_POINTS = 72
_SIZE = 8.5
_GAP = 11
_STEP = 10
_LINE_HEIGHT = 0.135
_UNDER = 0.55
_PLOT_WIDTH = 2.4


def draw(forest: Forest, ax: Axes | None) -> Axes:
    """Draw it. New axes are made large enough for all the text."""
    labels = [wrapped(line.label.replace("<= ", "≤ "), 36) for line in forest.lines]
    insets = [_STEP * line.depth for line in forest.lines]
    left = max(inset + _width(label) for inset, label in zip(insets, labels, strict=True)) + _GAP
    if forest.sides:  # What the left side favours may reach under the labels.
        left = max(left, _width(wrapped(forest.sides[0], 22)))
    heads = ["\n".join(wrapped(line, 22) for line in head.split("\n")) for head in forest.columns]
    columns = list(zip(heads, forest.columns.values(), strict=True))
    widths = [max(map(_width, [head, *texts])) + _GAP for head, texts in columns]
    heights = np.array([label.count("\n") + 1.6 for label in labels])
    places = np.cumsum(heights) - heights / 2
    width = max((left + sum(widths)) / _POINTS + _PLOT_WIDTH, 6.0)
    footnote = wrapped(forest.footnote, int(15 * width))
    height = _LINE_HEIGHT * (heights.sum() + footnote.count("\n")) + 1.3 + 0.3 * bool(forest.sides)
    ax = new_axes(ax, height, width)
    _intervals(ax, forest, places)
    ax.set_ylim(heights.sum() + 0.3, -0.3)
    ax.spines["left"].set_visible(False)
    # As tick labels, the names stay within reach of matplotlib's usual functions.
    ax.set_yticks(places, labels, fontsize=_SIZE, ha="left")
    ax.tick_params(axis="y", length=0)
    for tick, inset in zip(ax.yaxis.get_major_ticks(), insets, strict=True):
        tick.set_pad(left - inset)
        tick.label1.set_transform(ax.get_yaxis_text1_transform(left - inset)[0])
    for right, (head, texts) in zip(np.cumsum(widths), columns, strict=True):
        _write(ax, head, (1, 1), "axes fraction", (right, 2), va="bottom", weight="bold")
        for place, text in zip(places, texts, strict=True):
            if text:
                _write(ax, text, (1, place), ("axes fraction", "data"), (right, 0), va="center")
    if footnote:
        under = ("axes fraction", ax.xaxis.label)
        _write(ax, footnote, (0, 0), under, (-left, -6), va="top", ha="left")
    return ax


def _intervals(ax: Axes, forest: Forest, places: Any) -> None:
    low, high = forest.axis.limits
    ax.axvline(1, color=GUIDE, linewidth=0.8)
    if forest.guide is not None:
        ax.axvline(forest.guide, color=GUIDE, linewidth=0.8, linestyle=":")
    for line, place in zip(forest.lines, places, strict=True):
        if line.estimate is None:
            continue
        if line.ends is not None:
            ax.hlines(place, *np.clip(line.ends, low, high), color="black", linewidth=1.2)
        lowest, highest = line.ends or (line.estimate, line.estimate)
        if lowest < low:
            ax.plot(low, place, "<", color="black", ms=4, clip_on=False)
        if highest > high:
            ax.plot(high, place, ">", color="black", ms=4, clip_on=False)
        face = "white" if line.ends is None else "black"
        ax.plot(line.estimate, place, "D" if line.is_total else "s", color="black", mfc=face, ms=5)
    for line, place in zip(forest.beside, places + _UNDER, strict=False):
        if line.estimate is not None and line.ends is not None:
            ax.hlines(place, *np.clip(line.ends, low, high), color=GUIDE, linewidth=1.2)
            ax.plot(line.estimate, place, "o", color=GUIDE, mfc="white", ms=4)
    ax.set_xlim(low, high)
    log_axis(ax, "x", forest.axis_label, width=44)
    ax.set_xticks(forest.axis.ticks)
    sides = [wrapped(text, 22) for text in forest.sides]
    for text, edge, arrow in zip(sides, ("right", "left"), ("← {}", "{} →"), strict=False):
        offset = (5 if edge == "left" else -5, -18)
        _write(ax, arrow.format(text), (1, 0), ("data", "axes fraction"), offset, ha=edge, va="top")
    if sides:
        ax.xaxis.labelpad = 8 + 10.5 * max(text.count("\n") + 1 for text in sides)
    ax.tick_params(axis="x", labelsize=_SIZE)
    ax.xaxis.label.set_fontsize(_SIZE)


def _width(text: str) -> float:
    return _SIZE * text_width(text)


def _write(ax: Axes, text: str, anchor: Any, system: Any, offset: Any, **style: Any) -> None:
    style = {"ha": "right", "fontsize": _SIZE, "annotation_clip": False, **style}
    ax.annotate(text, anchor, offset, xycoords=system, textcoords="offset points", **style)
