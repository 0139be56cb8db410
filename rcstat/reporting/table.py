"""statsmodels' table and summary, in five formats that keep users' text as text."""

import csv
import io
import textwrap
from collections.abc import Sequence
from typing import Any

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from rcstat.reporting.escape import for_csv, for_html, for_markdown, one_line
from rcstat.reporting.latex import for_latex
from rcstat.reporting.line import depth_of
from rcstat.reporting.section import Section

_WIDTH = 78
_PAGE = 42


class Table(SimpleTable):
    """Rows of text. With ``header``, the first row heads columns that are aligned right."""

    def __init__(self, rows: Sequence[Sequence[str]], header: bool = True) -> None:
        super().__init__([list(row) for row in rows])
        self.has_header = header

    @classmethod
    def of(cls, table: SimpleTable) -> "Table":
        """Return one of ours, or the like of a table that the user added."""
        if isinstance(table, Table):
            return table
        ours = cls([[cell.format(0, "txt").strip() for cell in row] for row in table])
        ours.title = table.title
        return ours

    def __reduce__(self) -> tuple[Any, ...]:
        return Table, (self.cells, self.has_header), {"title": self.title}

    @property
    def cells(self) -> list[list[str]]:
        """The text of each cell as it is now: a user may edit a cell, or add or remove a row."""
        rows = [[one_line(str(getattr(cell, "data", cell))) for cell in row] for row in self]
        width = max([2, *map(len, rows)])
        return [row + [""] * (width - len(row)) for row in rows]

    @property
    def heading(self) -> list[str]:
        """The table's own title, if it has one."""
        return [one_line(self.title)] if self.title else []

    @property
    def widths(self) -> list[int]:
        """The least width of each column as text."""
        return [max(map(len, column)) for column in zip(*self.cells, strict=True)]

    def as_text(self, width: int = _WIDTH, **_: Any) -> str:
        """Return fixed-width text."""
        first, *rest = self.widths
        if not self.has_header:
            indent = " " * (first + 2)
            return "\n".join(
                _wrap("  ".join([name.ljust(first), *values]), width, indent)
                for name, *values in self.cells
            )
        gap = max(2, min(5, (width - sum(self.widths)) // len(rest)))
        first = max(first, width - sum(rest) - gap * len(rest))
        lines = [
            name.ljust(first) + "".join(c.rjust(w + gap) for c, w in zip(cells, rest, strict=True))
            for name, *cells in self.cells
        ]
        return "\n".join([lines[0], "-" * len(lines[0]), *map(str.rstrip, lines[1:])])

    def as_html(self, **_: Any) -> str:
        """Return an HTML table."""
        side = "right;white-space:nowrap" if self.has_header else "left"
        style = f'style="text-align:{side};padding:0 0.5em"'
        lines = [f"<caption>{for_html(text)}</caption>" for text in self.heading]
        for k, (name, *cells) in enumerate(self.cells):
            tag = "th" if self.has_header and k == 0 else "td"
            inner = "".join(f"<{tag} {style}>{for_html(cell)}</{tag}>" for cell in cells)
            depth = depth_of(name)
            inset = f";padding-left:{depth}em;font-weight:normal" if depth else ""
            stub = f'<th style="text-align:left{inset}">{for_html(name.lstrip())}</th>'
            lines.append(f"<tr>{stub}{inner}</tr>")
        return "\n".join(['<table class="simpletable">', *lines, "</table>"])

    def as_latex_tabular(self, *_: Any, **__: Any) -> str:
        """Return a tabular for each page. They need the booktabs package."""
        heading = [for_latex(text) + r"\par\smallskip" for text in self.heading]
        return "\n".join([*heading, "\n\n".join(self.latex_pages())])

    def latex_pages(self, stacked: bool = False) -> list[str]:
        """Return those tabulars. With ``stacked``, a long heading takes several lines."""
        first, *rest = self.widths
        # A line of small type holds about 80 characters.
        room = max(76 - sum(rest) - 3 * len(rest), 28) if self.has_header else 28
        stub = "l" if first <= room else rf"p{{{room / 93:.2g}\linewidth}}"
        columns = stub + (
            "r" * len(rest) if self.has_header else r"p{0.62\linewidth}" + "l" * (len(rest) - 1)
        )
        lines = [
            r"\quad " * depth_of(name)
            + " & ".join(map(for_latex, [name.lstrip(), *cells]))
            + r" \\"
            for name, *cells in self.cells
        ]
        if stacked and self.has_header:
            lines[0] = " & ".join([for_latex(self.cells[0][0]), *map(_stacked, self.cells[0][1:])])
            lines[0] += r" \\"
        head = [lines.pop(0), r"\midrule"] if self.has_header else []
        start = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", *head]
        end = [r"\bottomrule", r"\end{tabular}"]
        return ["\n".join([*start, *page, *end]) for page in _pages(lines)]

    def as_markdown(self) -> str:
        """Return a pipe table."""
        rows = [
            ["&emsp;" * depth_of(name) + for_markdown(name.lstrip()), *map(for_markdown, cells)]
            for name, *cells in self.cells
        ]
        head = rows.pop(0) if self.has_header else [""] * len(rows[0])
        rule = [":--", *["--:" if self.has_header else ":--"] * (len(head) - 1)]
        lines = ["| " + " | ".join(row) + " |" for row in [head, rule, *rows]]
        return "\n".join([*(f"*{for_markdown(text)}*\n" for text in self.heading), *lines])

    def as_csv(self, **_: Any) -> str:
        """Return comma-separated values."""
        return _csv(self.cells)


class Report(Summary):
    """A title, some ``tables``, and notes. ``sections`` holds the same tables by name."""

    def __init__(self, title: str, sections: Sequence[Section], notes: list[str]) -> None:
        super().__init__()
        self.title = one_line(title)
        self.sections = {name: Table(rows, header) for name, rows, header in sections}
        self.tables = list(self.sections.values())
        self.extra_txt = "\n".join(map(one_line, notes))

    @property
    def _notes(self) -> list[str]:
        return (self.extra_txt or "").splitlines()

    @property
    def _tables(self) -> list[Table]:
        return [Table.of(table) for table in self.tables if len(table)]

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        """Return fixed-width text."""
        needed = (sum(t.widths) + 2 * len(t.widths) - 2 for t in self._tables if t.has_header)
        width = max([_WIDTH, *needed])
        lines = [self.title.center(width).rstrip()]
        for table in self._tables:
            lines += ["=" * width, *table.heading, table.as_text(width)]
        notes = [_wrap(f"[{k}] {note}", width, "    ") for k, note in enumerate(self._notes, 1)]
        return "\n".join([*lines, "=" * width, *notes])

    def as_html(self) -> str:
        """Return an HTML fragment."""
        notes = "".join(f"<li>{for_html(note)}</li>" for note in self._notes)
        tables = "\n<hr>\n".join(table.as_html() for table in self._tables)
        return f"<div>\n<p><b>{for_html(self.title)}</b></p>\n{tables}\n<ol>{notes}</ol>\n</div>"

    def as_latex(self) -> str:
        """Return a LaTeX fragment, which needs the booktabs package."""
        tables = "\n\n\\medskip\n".join(table.as_latex_tabular() for table in self._tables)
        title = rf"\textbf{{{for_latex(self.title)}}}"
        notes = [rf"\noindent{{\footnotesize {for_latex(note)}\par}}" for note in self._notes]
        body = f"\\begin{{center}}\n{title}\\small\n\n\\medskip\n{tables}\n\\end{{center}}"
        return "\n".join([body, *notes])

    def as_markdown(self) -> str:
        """Return Markdown with pipe tables."""
        notes = [f"{k}. {for_markdown(note)}" for k, note in enumerate(self._notes, 1)]
        tables = [table.as_markdown() for table in self._tables]
        return "\n\n".join([f"**{for_markdown(self.title)}**", *tables, "\n".join(notes)])

    def as_csv(self) -> str:
        """Return comma-separated values, with equally many cells on each line."""
        rows = [[self.title]]
        for table in self._tables:
            rows += [[], *([text] for text in table.heading), *table.cells]
        rows += [[], *([note] for note in self._notes)]
        width = max(map(len, rows))
        return _csv([row + [""] * (width - len(row)) for row in rows])


def _stacked(heading: str) -> str:
    lines = textwrap.wrap(heading.replace("% C", "%\0C"), 15, break_long_words=False)
    texts = [for_latex(line.replace("\0", " ")) for line in lines]
    return "".join(texts) if len(texts) < 2 else r"\shortstack[r]{" + r"\\".join(texts) + "}"


def _pages(lines: list[str]) -> list[list[str]]:
    """Cut the rows of a tabular, which cannot break. A row without a name stays with the last."""
    pages: list[list[str]] = [[]]
    for line in lines:
        if len(pages[-1]) >= _PAGE and not line.startswith(" &"):
            pages.append([])
        pages[-1].append(line)
    return pages


def _wrap(text: str, width: int, indent: str) -> str:
    return textwrap.fill(
        text, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def _csv(rows: list[list[str]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([map(for_csv, row) for row in rows])
    return text.getvalue()
