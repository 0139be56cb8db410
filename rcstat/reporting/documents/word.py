"""A document as a Word file, by python-docx. Its tables are Word's own."""

import io
import re
from pathlib import Path
from typing import Any

import docx
import numpy as np
from docx.enum.table import WD_CELL_VERTICAL_ALIGNMENT
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Inches, Pt, RGBColor

from rcstat.reporting.axes import text_width
from rcstat.reporting.documents.blocks import (
    Block,
    Document,
    Files,
    Heading,
    Items,
    Paragraph,
    Tables,
)
from rcstat.reporting.escape import one_line
from rcstat.reporting.line import depth_of
from rcstat.reporting.table import Table

_WIDTH, _HEIGHT = 6.7, 8.3  # Of the text, in inches.
_BOLD = 1.1
_NAME_EMS = 13  # Names may wrap past this, before the type shrinks.
_PADDING = 0.16
_KEPT_WHOLE = 30
_ONE_LINE = 80


def render(document: Document, path: Path) -> Files:
    """Return the file."""
    word = docx.Document()
    properties = word.core_properties
    properties.title, properties.author, properties.comments = _text(document.title)[:255], "", ""
    section = word.sections[0]
    section.left_margin = section.right_margin = Inches((8.5 - _WIDTH) / 2)
    _set_styles(word.styles)
    word.add_heading(_text(document.title), 0)
    for block in document.blocks:
        _add(word, document, block)
    file = io.BytesIO()
    word.save(file)
    return {path: file.getvalue()}


def _set_styles(styles: Any) -> None:
    for name, size in {"Normal": 10.5, "Title": 17, "Heading 1": 13, "Caption": 10}.items():
        styles[name].font.size = Pt(size)
        styles[name].font.color.rgb = RGBColor(0, 0, 0)
    styles["Normal"].font.name = "Arial"
    styles["Caption"].font.bold = False
    styles["Caption"].paragraph_format.space_before = Pt(10)
    for name, after in (("Table Text", 1), ("Table Note", 2)):
        style = styles.add_style(name, styles["Normal"].type)
        style.base_style, style.font.size = styles["Normal"], Pt(8.5)
        style.paragraph_format.space_before = style.paragraph_format.space_after = Pt(after)
        style.paragraph_format.line_spacing = 1


def _text(text: str) -> str:
    """XML has no place for these characters."""
    return re.sub("[\ufffe\uffff]", " ", one_line(text))


def _add(word: Any, document: Document, block: Block) -> None:
    if isinstance(block, Heading):
        word.add_heading(_text(block.text))
    elif isinstance(block, Paragraph):
        layout = word.add_paragraph(_text(block.text)).paragraph_format
        layout.keep_with_next = len(block.text) < _ONE_LINE and block is not document.blocks[-1]
    elif isinstance(block, Items):
        for number, text in enumerate(block.texts, 1):
            layout = word.add_paragraph(f"{number}.\t{_text(text)}").paragraph_format
            layout.left_indent, layout.first_line_indent = Inches(0.3), Inches(-0.3)
            layout.space_after = Pt(3)
    elif isinstance(block, Tables):
        _caption(word, document.number(block), block.caption).paragraph_format.keep_with_next = True
        whole = max(sum(_sizes(part)[1]) for part in block.parts)
        for place, part in enumerate(block.parts):
            if place:  # Word joins tables that touch.
                word.add_paragraph(style="Table Note")
            _add_table(word, part, whole)
        for note in block.notes:
            word.add_paragraph(_text(note), "Table Note")
    else:
        width = Inches(block.inches(_WIDTH, _HEIGHT))
        word.add_picture(io.BytesIO(block.content("png")), width)
        layout = word.paragraphs[-1].paragraph_format
        layout.keep_with_next, layout.space_before, layout.space_after = True, Pt(12), Pt(0)
        _caption(word, document.number(block), block.caption)


def _caption(word: Any, number: str, text: str) -> Any:
    paragraph = word.add_paragraph(style="Caption")
    paragraph.add_run(f"{number} ").bold = True
    paragraph.add_run(_text(text))
    return paragraph


def _sizes(table: Table) -> tuple[float, list[float]]:
    """Return the size of type, and widths at which only names and headings need to wrap."""
    ems = np.array([[text_width(cell) for cell in row] for row in table.cells])
    if table.has_header:
        words = (re.split(r" (?![^\[]*\])", cell) for cell in table.cells[0])
        ems[0] = [_BOLD * max(map(text_width, each)) for each in words]
    ems = ems.max(axis=0)
    ems[0] += 1  # For the indents.
    room = _WIDTH - _PADDING * len(ems)
    fitting = 72 * room / (min(ems[0], _NAME_EMS) + ems[1:].sum())
    size = float(np.clip(np.floor(2 * fitting) / 2, 6.5, 9))
    widths = ems * size / 72
    widths[0] = max(min(widths[0], room - widths[1:].sum()), 0.9)
    return size, (widths * min(room / widths.sum(), 1.3) + _PADDING).tolist()


def _add_table(word: Any, table: Table, whole: float) -> None:
    rows = table.cells
    size, widths = _sizes(table)
    widths[0] += (whole - sum(widths)) / 2
    widths[1:] = np.multiply(widths[1:], (whole - widths[0]) / sum(widths[1:])).tolist()
    made = word.add_table(len(rows), len(widths))
    made.autofit = False
    for column, width in zip(made.columns, widths, strict=True):
        column.width = Inches(width)
    style = word.styles["Table Text"]
    for place, (row, texts) in enumerate(zip(made.rows, rows, strict=True)):
        heads, is_last = table.has_header and place == 0, place == len(rows) - 1
        for name in ["cantSplit", *["tblHeader"] * heads]:
            row._tr.get_or_add_trPr().append(OxmlElement(f"w:{name}"))  # noqa: SLF001
        for column, (cell, text, width) in enumerate(zip(row.cells, texts, widths, strict=True)):
            cell.width = Inches(width)
            _rule(cell, ["top"] * (place == 0) + ["bottom"] * (heads or is_last))
            if heads:
                cell.vertical_alignment = WD_CELL_VERTICAL_ALIGNMENT.BOTTOM
            paragraph = cell.paragraphs[0]
            paragraph.style = style
            run = paragraph.add_run(_text(text).strip().replace("% CI]", "%\u00a0CI]"))
            run.bold, run.font.size = heads, Pt(size)
            layout = paragraph.paragraph_format
            layout.keep_with_next = len(rows) <= _KEPT_WHOLE and not is_last
            layout.left_indent = Pt(8 * depth_of(text))
            if column and table.has_header:
                layout.alignment = WD_ALIGN_PARAGRAPH.RIGHT


def _rule(cell: Any, sides: list[str]) -> None:
    """python-docx has no names for a cell's borders."""
    if sides:
        borders = OxmlElement("w:tcBorders")
        for side in sides:
            borders.append(OxmlElement(f"w:{side}", {qn("w:val"): "single", qn("w:sz"): "6"}))
        cell._tc.get_or_add_tcPr().append(borders)  # noqa: SLF001
