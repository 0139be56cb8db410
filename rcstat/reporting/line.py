"""One line of a table or of a forest plot."""

from dataclasses import dataclass, replace

from rcstat.reporting.style import Style

INDENT = "  "  # At the start of a row, this sets it in by one step in every format.


@dataclass(frozen=True)
class Line:
    """A label and its numbers. A heading has no estimate, and a reference no ends.

    ``texts`` stand for an estimate and an interval that need more than rounding. A plot draws a
    line that ``is_total`` as a diamond.
    """

    label: str
    depth: int = 0
    estimate: float | None = None
    ends: tuple[float, float] | None = None
    pvalue: float | None = None
    texts: tuple[str, str] | None = None
    is_total: bool = False

    @property
    def indented(self) -> str:
        """The label, set in by its depth."""
        return INDENT * self.depth + self.label

    @property
    def inset(self) -> "Line":
        """The same line, one step further in."""
        return replace(self, depth=self.depth + 1)

    def row(self, style: Style) -> list[str]:
        """Write the label and the cells."""
        return [self.indented, *self.cells(style)]

    def with_decimals(self, style: Style) -> "Line":
        """Write a mean or a difference with just the digits of a style."""
        if self.estimate is None or self.ends is None:
            return self
        lower, upper = map(style.fixed, self.ends)
        return replace(self, texts=(style.fixed(self.estimate), f"[{lower}, {upper}]"))

    def with_interval(self, style: Style) -> str:
        """Write the estimate and the interval in one cell."""
        estimate, interval, _ = self.cells(style)
        return interval if self.ends is None else f"{estimate} {interval}"

    def cells(self, style: Style) -> list[str]:
        """Write the estimate, the interval and the p-value."""
        pvalue = "" if self.pvalue is None else style.for_pvalues.pvalue(self.pvalue)
        if self.texts is not None:
            return [*self.texts, pvalue]
        if self.estimate is None:
            return ["", "", pvalue]
        interval = "reference" if self.ends is None else style.interval(*self.ends)
        return [style.number(self.estimate), interval, pvalue]


def depth_of(name: str) -> int:
    """Return how far a row is set in."""
    return (len(name) - len(name.lstrip(" "))) // len(INDENT)
