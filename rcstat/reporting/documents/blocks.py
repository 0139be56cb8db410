"""What a document is made of. All text is plain, and each renderer escapes it."""

import hashlib
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure

from rcstat.reporting.table import Table

Files = dict[Path, bytes]
_DOTS_PER_INCH = 200


@dataclass(frozen=True)
class Heading:
    """That of a section."""

    text: str


@dataclass(frozen=True)
class Paragraph:
    """Running text."""

    text: str


@dataclass(frozen=True)
class Items:
    """A numbered list."""

    texts: Sequence[str]


@dataclass(frozen=True)
class Tables:
    """Some ``parts`` under one caption. ``name`` is what LaTeX refers to them by."""

    name: str
    caption: str
    parts: Sequence[Table]
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Picture:
    """A figure and its caption. ``name`` is also its file's."""

    name: str
    caption: str
    figure: Figure

    def content(self, kind: str) -> bytes:
        """Return it as a PNG or a PDF."""
        file = io.BytesIO()
        undated = {"CreationDate": None} if kind == "pdf" else None
        self.figure.savefig(file, format=kind, dpi=_DOTS_PER_INCH, metadata=undated)
        return file.getvalue()

    def inches(self, widest: float, tallest: float) -> float:
        """Return its width on a page."""
        width, height = self.figure.get_size_inches()
        return float(width * min(1, widest / width, tallest / height))

    def beside(self, document: Path, kind: str) -> str:
        """Return its file's path from a document's folder, in characters that need no escape."""
        stem = re.sub(r"[^A-Za-z0-9-]", "-", document.stem)
        if stem != document.stem:  # Two documents must not share their figures.
            stem += "-" + hashlib.sha256(document.stem.encode(errors="replace")).hexdigest()[:6]
        return f"{stem}-figures/{self.name}.{kind}"


Block = Heading | Paragraph | Items | Tables | Picture


@dataclass(frozen=True)
class Document:
    """A title and some blocks."""

    title: str
    blocks: Sequence[Block]

    def number(self, block: Tables | Picture) -> str:
        """Return what starts a caption, such as "Table 2."."""
        names = [each.name for each in self.blocks if isinstance(each, type(block))]
        return (
            f"{'Table' if isinstance(block, Tables) else 'Figure'} {names.index(block.name) + 1}."
        )
