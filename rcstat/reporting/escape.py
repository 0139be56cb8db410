"""Users' text, made safe for HTML, Markdown and CSV."""

import html
import re

_NUMBER = re.compile(r"[+-]?[\d.,]+(e[+-]?\d+)?")
_BRACKETS = re.compile(r"(?P<interval>\[[\d.e+-]+, [\d.e+-]+\](?![(\[{:]))|[\[\]]")


def one_line(text: str) -> str:
    """Replace line breaks and other control characters by spaces."""
    return re.sub(r"[\x00-\x1f\x7f\x85\u2028\u2029]", " ", text)


def for_html(text: str) -> str:
    """Escape markup, and keep apart two dollars, which notebooks would read as mathematics."""
    escaped = html.escape(one_line(text))
    return without_mathematics(escaped) if text.count("$") > 1 else escaped


def without_mathematics(markup: str) -> str:
    """Keep apart all dollars in HTML that is escaped already."""
    return markup.replace("$", "<span>$</span>")


def for_markdown(text: str) -> str:
    """Escape what Markdown would read as a cell's end, emphasis, a link, code or HTML.

    R Markdown reads a bracket after a backslash as the start of an equation, so brackets become
    character references. Those of an interval can be nothing else, and stay as they are.
    """
    escaped = re.sub(r"([\\`*_<>|&$~^@])", r"\\\1", one_line(text))
    return _BRACKETS.sub(lambda found: found["interval"] or f"&#{ord(found[0])};", escaped)


def for_csv(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    runs = text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)
    return "'" + text if runs else text
