"""A document as LaTeX, with its figures in a folder beside it."""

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
from rcstat.reporting.latex import for_latex

_PREAMBLE = r"""\documentclass{article}
\usepackage[margin=1in]{geometry}
\usepackage{booktabs,caption,float,graphicx}
\captionsetup{labelfont=bf,labelsep=period,singlelinecheck=false}
\date{}
\author{}
"""
_PAGE_LINES = 50
_TO_FIT = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}"


def render(document: Document, path: Path) -> Files:
    """Return the figures' files, and then the document's."""
    pictures = [block for block in document.blocks if isinstance(block, Picture)]
    files = {path.parent / each.beside(path, "pdf"): each.content("pdf") for each in pictures}
    parts = [_PREAMBLE + rf"\title{{{for_latex(document.title)}}}", r"\begin{document}\maketitle"]
    parts += [_block(block, path) for block in document.blocks]
    return files | {path: "\n\n".join([*parts, "\\end{document}\n"]).encode()}


def _within(name: str, *lines: str, place: str = "") -> str:
    return "\n".join([rf"\begin{{{name}}}{place}", *lines, rf"\end{{{name}}}"])


def _block(block: Block, path: Path) -> str:
    if isinstance(block, Heading):
        return rf"\section*{{{for_latex(block.text)}}}"
    if isinstance(block, Paragraph):
        return for_latex(block.text)
    if isinstance(block, Items):
        return _within("enumerate", *(rf"\item {for_latex(text)}" for text in block.texts))
    caption = rf"\caption{{{for_latex(block.caption)}}}"
    if isinstance(block, Tables):
        return _tables(block, caption)
    size = f"width={block.inches(6.5, 8):.2f}in"
    picture = rf"\centering\includegraphics[{size}]{{{block.beside(path, 'pdf')}}}"
    return _within("figure", picture, rf"{caption}\label{{fig:{block.name}}}", place="[H]")


def _tables(block: Tables, caption: str) -> str:
    """A float cannot break, so what passes a page goes in another that continues it."""
    pages: list[list[str]] = []
    for tabular in (page for part in block.parts for page in part.latex_pages(stacked=True)):
        if not pages or "".join([*pages[-1], tabular]).count("\n") > _PAGE_LINES:
            pages.append([])
        pages[-1].append(f"{_TO_FIT}{{%\n{tabular}}}")
    heads = [rf"{caption}\label{{tab:{block.name}}}"]
    heads += [r"\ContinuedFloat\caption{Continued}"] * (len(pages) - 1)
    floats = [
        _within("table", head, r"\small", "\n\\par\\medskip\n".join(page), place="[H]")
        for head, page in zip(heads, pages, strict=True)
    ]
    notes = [rf"\noindent{{\footnotesize {for_latex(note)}\par}}" for note in block.notes]
    return "\n".join([*floats, *notes])
