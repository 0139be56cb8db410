"""The pieces of an SQL expression. Each result can stand inside any other, as it is."""

from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise

import numpy as np

from rcstat.exceptions import InputError
from rcstat.frames.columns import Label
from rcstat.numerics.arrays import Floats

_FLAT = 40  # Databases limit an expression's depth, so longer chains are halved.


def _quoted(text: str, mark: str) -> str:
    if "\0" in text:
        raise InputError(f"{text!r} holds a null character, which SQL cannot. Remove it.")
    return mark + text.replace(mark, 2 * mark) + mark


def name(column: str) -> str:
    """Quote a column's name."""
    return _quoted(column, '"')


def number(value: float) -> str:
    """Write a double exactly. Without an exponent, it would be read as a decimal or an integer."""
    text = repr(float(np.clip(value, -1e308, 1e308)))
    text = text if "e" in text else f"{text}e0"
    return f"({text})" if text.startswith("-") else text


def label(value: Label) -> str:
    """Write a level or an arm."""
    if isinstance(value, str):
        return _quoted(value, "'")
    if isinstance(value, float):
        return number(value)
    return f"({value})" if value < 0 else str(value).upper()


def as_double(value: str) -> str:
    """Cast a column, so that whole numbers divide as Python's do."""
    return f"CAST({value} AS DOUBLE PRECISION)"


def is_blank(value: str) -> str:
    """Test for a missing value among text, where a blank is one too."""
    return f"({value} IS NULL OR TRIM(CAST({value} AS VARCHAR)) = '')"


def joined(operator: str, parts: Sequence[str]) -> str:
    """Join one or more parts by an associative operator."""
    if len(parts) > _FLAT:
        parts = [
            joined(operator, parts[: len(parts) // 2]),
            joined(operator, parts[len(parts) // 2 :]),
        ]
    return parts[0] if len(parts) == 1 else f"({f' {operator} '.join(parts)})"


def total(parts: Iterable[str]) -> str:
    """Add up any number of parts."""
    return joined("+", list(parts) or [number(0)])


def weighted(weights: Iterable[float], parts: Iterable[str]) -> str:
    """Return a linear combination."""
    pairs = zip(weights, parts, strict=True)
    return total(x if w == 1 else f"({number(w)} * {x})" for w, x in pairs if w)


def case(branches: Iterable[tuple[str, str]], otherwise: str | None = None, of: str = "") -> str:
    """Return the result of the first branch that holds, or that equals a value ``of``."""
    whens = [f"WHEN {test} THEN {result}" for test, result in branches]
    if not whens:
        return otherwise or "NULL"
    last = [f"ELSE {otherwise}"] if otherwise else []
    return " ".join(filter(None, ["CASE", of, *whens, *last, "END"]))


def least(first: str, second: str) -> str:
    """Databases differ in their name for this, and in what it does with NULL."""
    return case([(f"{first} > {second}", second)], first)


def clipped(value: str, low: float, high: float) -> str:
    """Hold a value within two ends."""
    ends = (
        (f"{value} {sign} {number(end)}", number(end)) for sign, end in (("<", low), (">", high))
    )
    return case(ends, value)


def polynomial(value: str, coefs: Sequence[float] | Floats) -> str:
    """Return it by Horner's rule, given its coefficients from the constant up."""
    *lower, top = np.trim_zeros(np.array(coefs), "b").tolist() or [0.0]
    text = number(top)
    for coef in reversed(lower):
        text = f"({number(coef)} + {value} * {text})"
    return text


def piecewise(
    value: str, function: Callable[[Floats], Floats], edges: Floats, degree: int, tails: int
) -> str:
    """Write a function that is a polynomial between some edges, and of degree ``tails`` beyond.

    Each piece is found from the function's own values.
    """
    edges = np.unique(edges)
    reach = np.ptp(edges) or 1.0
    ends = np.r_[edges[0] - reach, edges, edges[-1] + reach]
    pieces = []
    for place, (low, high) in enumerate(pairwise(ends)):
        own = tails if place in (0, len(edges)) else degree
        middle, half = (low + high) / 2, (high - low) / 2
        nodes = np.polynomial.chebyshev.chebpts1(own + 1)
        coefs = np.polynomial.polynomial.polyfit(nodes, function(middle + half * nodes), own)
        pieces.append(
            polynomial(f"({value} - {number(middle)})", coefs / half ** np.arange(own + 1))
        )
    tests = (f"{value} < {number(edge)}" for edge in edges)
    return case(zip(tests, pieces, strict=False), pieces[-1])


class Steps:
    """Values that are each computed once, by the derived tables of one scalar subquery."""

    def __init__(self) -> None:
        self._layers: list[list[str]] = []

    def let(self, layer: int, value: str) -> str:
        """Name a value. Layer 0 reads the data's columns, and any other the layers before it."""
        self._layers += [[] for _ in range(layer + 1 - len(self._layers))]
        alias = f"rcstat_{layer}_{len(self._layers[layer])}"
        self._layers[layer].append(f"{value} AS {alias}")
        return alias

    def around(self, result: str) -> str:
        """Return the subquery. It has one row: DISTINCT only stops SQLite from inlining a layer."""
        first, *later = filter(None, self._layers)
        query = f"SELECT {', '.join(first)}"
        for place, layer in enumerate(later):
            query = f"SELECT DISTINCT *, {', '.join(layer)} FROM ({query}) AS rcstat_{place}"
        return f"(SELECT {result} FROM ({query}) AS rcstat_last)"
