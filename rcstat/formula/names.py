"""The names of terms and columns, in R's formulas or in ours, taken apart for a reader."""

import re
from collections.abc import Mapping

from rcstat.frames.labels import MISSING

_QUOTED = r"""`[^`]*`|'[^']*'|"[^"]*\""""
_WRAPPER = re.compile(r"(?:C|I|factor|as\.factor|ordered|relevel)\((.*)\)", re.DOTALL)
_BASIS = re.compile(r"(?:splines::)?(?:bs|ns|cr|cc|te|poly)\((.*)\)", re.DOTALL)
_FLAG = re.compile(r"(?:missing|is\.na)\((.*)\)", re.DOTALL)
# A quoted column, other quoted text, or a bare name that is not called.
_NAME = re.compile(
    r"""Q\((['"])(?P<quoted>.*?)\1\)|`(?P<ticked>[^`]*)`|'[^']*'|"[^"]*"|"""
    r"(?<![\w.])(?P<bare>[^\W\d][\w.]*)(?![\w.(])"
)
_GIVEN = {f"<{role}>": role for role in ("treatment", "exposure", "status")}
_GIVEN |= {f"<{role}>": f"the given {role}" for role in ("weights", "groups")}


def _masked(code: str) -> str:
    """Blank out all that is in quotes or brackets, keeping each character's place."""
    while (flat := re.sub(rf"{_QUOTED}|\([^()]*\)|\[[^\[\]]*\]", _blank, code)) != code:
        code = flat
    return code


def _blank(match: re.Match[str]) -> str:
    return "_" * len(match.group())


def _split(code: str, separator: str) -> list[str]:
    cuts = [match.start() for match in re.finditer(separator, _masked(code))]
    return [code[start + 1 : end] for start, end in zip([-1, *cuts], [*cuts, None], strict=True)]


def split_product(term: str) -> list[str]:
    """Return the factors of a term.

    >>> split_product("C(site, levels=[1, 2]):splines::ns(age, 3)")
    ['C(site, levels=[1, 2])', 'splines::ns(age, 3)']
    """
    return _split(term, "(?<!:):(?!:)")


def is_basis(factor: str) -> bool:
    """Say whether a factor is a spline or a polynomial, whose columns mean nothing alone."""
    return _inside(_BASIS, factor) is not None


def flagged(factor: str) -> list[str]:
    """Return what a factor flags the missing values of, if it is such a flag.

    >>> flagged("missing(height, weight)"), flagged("log(height)")
    (['height', 'weight'], [])
    """
    if _inside(_FLAG, factor) is None:
        return []
    return [part.strip() for part in _split(factor.partition("(")[2][:-1], ",")]


def is_missing_indicator(column: str) -> bool:
    """Say whether a column is a flag, or the level that missing values make."""
    return bool(flagged(column)) or MISSING in column


def _inside(call: re.Pattern[str], code: str) -> str | None:
    """Return the first argument, if all of ``code`` is one such call."""
    match = call.fullmatch(code)
    if match is None or re.search(r"[()]", _masked(match.group(1))):
        return None
    return _split(match.group(1), ",")[0].strip()


def variables(term: str) -> list[str]:
    """Return the names that a term reads."""
    found = (_variable(match) for match in _NAME.finditer(term))
    return [name for name in found if name is not None]


def subjects(term: str) -> list[str]:
    """Return the first name that each of a term's factors reads. Later ones may be options."""
    firsts = (name for factor in split_product(term) for name in variables(factor)[:1])
    return list(dict.fromkeys(firsts))


def _variable(match: re.Match[str]) -> str | None:
    return match["quoted"] or match["ticked"] or match["bare"]


def shown(name: str, labels: Mapping[str, str] | None = None) -> str:
    """Return the user's label for a column, or its name. An array has none, and is described."""
    return str((labels or {}).get(name, _GIVEN.get(name, name)))


def readable(term: str, labels: Mapping[str, str]) -> str:
    """Write a term without the formula's syntax, and with the user's labels.

    >>> readable("C(Q('home town'), Sum):np.log(pay)", {"pay": "Salary"})
    'home town × log(Salary)'
    """
    if term in labels or term in _GIVEN:
        return shown(term, labels)
    if len(factors := split_product(term)) > 1:
        return " × ".join(readable(factor, labels) for factor in factors)
    if (inner := _inside(_WRAPPER, term)) is not None:
        return readable(inner, labels)
    if (inner := _inside(_BASIS, term)) is not None:
        return f"{readable(inner, labels)} (curve)"
    if parts := flagged(term):
        return " or ".join(readable(part, labels) for part in parts) + " missing"

    def labelled(match: re.Match[str]) -> str:
        name = _variable(match)
        return match.group() if name is None else str(labels.get(name, name))

    code = re.sub(r"\bnp\.(?=\w+\()", "", term)
    return _NAME.sub(labelled, re.sub(r"\s*\*\*\s*", "^", code))


def readable_column(column: str, term: str, labels: Mapping[str, str]) -> str:
    """Write one column of a product, with each factor's level after its name.

    >>> readable_column("age:C(sex)[T.f]", "age:C(sex)", {})
    'age × sex = f'
    """
    factors = split_product(term)
    match = re.fullmatch(":".join(f"{re.escape(factor)}(.*?)" for factor in factors), column)
    if column in labels or match is None:
        return str(labels.get(column, column))
    parts = []
    for factor, suffix in zip(factors, match.groups(), strict=True):
        level = re.sub(r"^\[(?:T\.)?(.*)\]$", r"\1", suffix)
        level = labels.get(f"{[*subjects(factor), factor][0]}={level}", level)
        parts.append(readable(factor, labels) + (f" = {level}" if level else ""))
    return " × ".join(parts)
