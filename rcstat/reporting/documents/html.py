"""A document as one HTML file, with its figures inside it."""

import base64
import html
from pathlib import Path

from rcstat.reporting.documents.blocks import (
    Block,
    Document,
    Files,
    Heading,
    Items,
    Paragraph,
    Tables,
)
from rcstat.reporting.escape import for_html, one_line

_STYLE = """
body { font: 15px/1.45 Georgia, serif; max-width: 62em; margin: 2em auto; padding: 0 1em }
h1 { font-size: 1.6em } h2 { font-size: 1.25em; margin-top: 1.6em }
figure { margin: 1.6em 0; overflow-x: auto } figcaption { margin: 0.4em 0 }
table { border-collapse: collapse; border-block: 1.5px solid; font-size: 0.84em; margin: 0.6em 0 }
th, td { vertical-align: bottom; line-height: 1.55 } th { font-weight: normal }
.header tr:first-child th { border-bottom: 1px solid; font-weight: bold }
.header tr:first-child th { white-space: normal !important }
.header th:first-child { min-width: 10em; padding-right: 0.8em }
.note { font-size: 0.82em; margin: 0.25em 0 } img { max-width: 100% }
@media print { body { font-size: 10pt; margin: 0 } tr, img { break-inside: avoid } }
"""


def render(document: Document, path: Path) -> Files:
    """Return the file."""
    lines = ["<!DOCTYPE html>", '<html lang="en">', "<head>", '<meta charset="utf-8">']
    lines += ['<meta name="viewport" content="width=device-width">']
    lines += [
        f"<title>{html.escape(one_line(document.title))}</title>",
        f"<style>{_STYLE}</style>",
        "</head>",
    ]
    lines += ["<body>", f"<h1>{for_html(document.title)}</h1>"]
    lines += [_block(document, block) for block in document.blocks]
    return {path: "\n".join([*lines, "</body>", "</html>", ""]).encode()}


def _block(document: Document, block: Block) -> str:
    if isinstance(block, Heading | Paragraph):
        tag = "h2" if isinstance(block, Heading) else "p"
        return f"<{tag}>{for_html(block.text)}</{tag}>"
    if isinstance(block, Items):
        return f"<ol>{''.join(f'<li>{for_html(text)}</li>' for text in block.texts)}</ol>"
    caption = f"<figcaption><b>{document.number(block)}</b> {for_html(block.caption)}</figcaption>"
    if isinstance(block, Tables):
        inner = [caption]
        for part in block.parts:
            table = part.as_html().replace("% CI]", "%&nbsp;CI]")
            inner.append(f'<div class="{"header" * part.has_header}">{table}</div>')
        inner += [f'<p class="note">{for_html(note)}</p>' for note in block.notes]
    else:
        source = "data:image/png;base64," + base64.b64encode(block.content("png")).decode()
        size = f'width="{round(100 * block.inches(9, 99))}"'
        inner = [
            f'<img alt="{html.escape(one_line(block.caption))}" {size} src="{source}">',
            caption,
        ]
    return "\n".join([f'<figure id="{block.name}">', *inner, "</figure>"])
