"""Users' text as LaTeX that compiles with no package, under pdflatex as under the others."""

import re
import unicodedata

from rcstat.reporting.escape import one_line

_SPECIAL = {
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
}
_SYMBOLS = {
    **dict(zip("≤≥≠≈≡∼∝∞", "le ge ne approx equiv sim propto infty".split(), strict=True)),
    **dict(
        zip(
            "∈∑√∂∆⋅∓↔⇒",
            "in sum surd partial Delta cdot mp leftrightarrow Rightarrow".split(),
            strict=True,
        )
    ),
}
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho"
_GREEK += " varsigma sigma tau upsilon phi chi psi omega"
_SYMBOLS |= {chr(ord("α") + k): name for k, name in enumerate(_GREEK.split())}
_SYMBOLS |= {chr(ord("Α") + k): name.capitalize() for k, name in enumerate(_GREEK.split())}
del _SYMBOLS["\u03a2"]  # There is no capital final sigma.
# TeX has no command for the Greek letters that look Latin.
_LOOK_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο−′", "ABEZHIKMNOPTXo-'", strict=True))
_NEED_T1 = "«»‹›‚„ÐðÞþĐđŊŋĄąĘęĮįŲųǪǫ˛"


def _character(char: str) -> str:
    if char.isascii():
        return _SPECIAL.get(char, char)
    if char in _LOOK_LATIN:
        return rf"$\mathrm{{{_LOOK_LATIN[char]}}}$"
    if char in _SYMBOLS:
        return f"$\\{_SYMBOLS[char]}$"
    kind, _, _ = unicodedata.decomposition(char).partition(" ")
    if kind in ("<sub>", "<super>"):
        plain = "".join(map(_character, unicodedata.normalize("NFKC", char)))
        return rf"\text{kind[1:-1]}script{{{plain}}}"
    if char not in _NEED_T1 and "À" <= char <= "ÿ":
        return char
    # XeTeX and LuaTeX take any character. pdflatex stops at one that the document has not set up,
    # so it then prints the character's number.
    known = rf"{{\fontencoding{{T1}}\selectfont {char}}}" if char in _NEED_T1 else char
    is_set_up = rf"\ifcsname u8:\detokenize{{{char}}}\endcsname"
    number = rf"{{}}[U+{ord(char):04X}]"
    return rf"{{\ifdefined\Umathcode {char}\else{is_set_up} {known}\else{number}\fi\fi}}"


def for_latex(text: str) -> str:
    """Escape LaTeX's special characters, and give negative numbers a real minus."""
    composed = unicodedata.normalize("NFC", one_line(text))
    escaped = "".join(map(_character, composed)).replace("--", "-{}-")
    escaped = re.sub(r"(?<![^\s(\[])-(?=\d)", "$-$", escaped)
    # At the start of a row, these would be read as arguments of the line break before it.
    return "{}" + escaped if text.lstrip().startswith(("[", "*")) else escaped
