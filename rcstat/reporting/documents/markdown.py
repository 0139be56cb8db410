"""A document as Markdown, with its figures in a folder beside it."""

import re
from pathlib import Path

from rcstat.reporting.documents.blocks import (
    Block,
    Document,
    Files,
    Heading,
    Items,
    Paragraph,
    Picture,
    Tables,
)
from rcstat.reporting.escape import for_markdown


def render(document: Document, path: Path) -> Files:
    """Return the figures' files, and then the document's."""
    pictures = [block for block in document.blocks if isinstance(block, Picture)]
    files = {path.parent / each.beside(path, "png"): each.content("png") for each in pictures}
    parts = [f"# {_text(document.title)}", *(_block(document, b, path) for b in document.blocks)]
    return files | {path: ("\n\n".join(parts) + "\n").encode()}


def _text(text: str) -> str:
    """At the start of a paragraph, more characters would begin a heading or a list."""
    escaped = re.sub(r"(?<!&)#|[{}]", r"\\\g<0>", for_markdown(text.strip()))
    return re.sub(r"^(\d*|\(?\w)([-+=:.)])", r"\1\\\2", escaped)


def _block(document: Document, block: Block, path: Path) -> str:
    if isinstance(block, Heading | Paragraph):
        return "## " * isinstance(block, Heading) + _text(block.text)
    if isinstance(block, Items):
        return "\n".join(f"{k}. {_text(text)}" for k, text in enumerate(block.texts, 1))
    caption = f"**{document.number(block)}** {_text(block.caption)}"
    if isinstance(block, Tables):
        tables = [part.as_markdown() for part in block.parts]
        return "\n\n".join([caption, *tables, *map(_text, block.notes)])
    return f"![]({block.beside(path, 'png')})\n\n{caption}"
