"""Users' text, made safe for each format."""

import html
import re

_NUMBER = re.compile(r"[+-]?[\d.,]+(e[+-]?\d+)?")
_LATEX = {
    **{char: "\\" + char for char in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    "'": r"\textquotesingle{}",
    "≤": r"$\le$",
    "≥": r"$\ge$",
}


def one_line(text: str) -> str:
    """Replace line breaks and other control characters by spaces."""
    return re.sub(r"[\x00-\x1f\x7f\x85\u2028\u2029]", " ", text)


def for_html(text: str) -> str:
    """Escape markup, and keep apart two dollars, which notebooks would read as mathematics."""
    escaped = html.escape(text)
    return escaped.replace("$", "<span>$</span>") if text.count("$") > 1 else escaped


def for_latex(text: str) -> str:
    """Escape LaTeX's special characters, and give negative numbers a real minus."""
    escaped = "".join(_LATEX.get(char, char) for char in text).replace("--", "-{}-")
    escaped = re.sub(r"(?<![^\s(\[])-(?=\d)", "$-$", escaped)
    # At the start of a row, these would be read as arguments of the line break before it.
    return "{}" + escaped if text.lstrip().startswith(("[", "*")) else escaped


def for_markdown(text: str) -> str:
    """Escape what Markdown would read as a cell's end, emphasis, a link, code or HTML."""
    return re.sub(r"([\\`*_\[\]<>|&$~^@])", r"\\\1", text)


def for_csv(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    runs = text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)
    return "'" + text if runs else text
