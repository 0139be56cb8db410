"""The columns that a formula's terms make, in a form that can be applied again and saved."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
import patsy
from patsy.builtins import C

from rcstat.exceptions import InputError
from rcstat.formula.expression import Expression
from rcstat.formula.factor import Factor, Learned
from rcstat.formula.limits import require_width
from rcstat.formula.names import split_product
from rcstat.frames.columns import Columns, require_finite
from rcstat.numerics.arrays import Floats


@dataclass(frozen=True)
class Block:
    """Adjacent columns of one term: all products of the columns of some factors.

    Attributes
    ----------
    factors, contrasts
        Each factor's place in ``Terms.factors``, and its coding (levels, k) if it is categorical.
    """

    term: str
    names: list[str]
    factors: list[int]
    contrasts: list[Floats | None]


@dataclass(frozen=True)
class Coding:
    """The levels of a term that is one factor, and their values (levels, k) in its columns."""

    levels: list[str]
    contrast: Floats

    @property
    def reference(self) -> int:
        """The level that the others are set against: the one coded as zeros, or else the first."""
        return int(np.argmax(~self.contrast.any(axis=1)))


def learn_factors(terms: list[list[Expression]], columns: Columns, n: int) -> dict[str, Learned]:
    """Learn each of the terms' factors, by name."""
    distinct = {expression.name: expression for term in terms for expression in term}
    learned = {}
    width = 0
    for name, expression in distinct.items():
        learned[name] = Factor.learn(expression, columns, n)
        width += _width(learned[name]) - 1  # Stop before many wide terms fill the memory.
        require_width(width, "The formula", n)
    return learned


def _width(learned: Learned) -> int:
    levels = learned.factor.levels
    return learned.value.shape[1] if levels is None else len(levels) - 1


class _Evaluated:
    """A factor as patsy asks for it. patsy then chooses the contrasts and names the columns."""

    origin = None

    def __init__(self, learned: Learned) -> None:
        self._name = learned.factor.expression.name
        levels = learned.factor.levels
        self._example = learned.value[:1] if levels is None else C([], learned.contrast, levels)
        self.width = _width(learned)

    def name(self) -> str:
        return self._name

    def memorize_passes_needed(self, state: Any, scope: Any) -> int:
        return 0

    def eval(self, state: Any, data: Any) -> Any:
        return self._example


@dataclass(frozen=True)
class Terms:
    """The right side of a formula. It is coded as if it had an intercept, which is left out."""

    factors: list[Factor]
    blocks: list[Block]

    @classmethod
    def learn(
        cls, terms: list[list[Expression]], columns: Columns, n: int
    ) -> tuple["Terms", Floats]:
        """Return the terms and their matrix (n, p) on the training rows."""
        return cls.of(terms, learn_factors(terms, columns, n), n)

    @classmethod
    def of(
        cls, terms: list[list[Expression]], learned: dict[str, Learned], n: int
    ) -> tuple["Terms", Floats]:
        """Code the terms of some factors that are learned already."""
        evaluated = {name: _Evaluated(each) for name, each in learned.items()}
        products = [[evaluated[expression.name] for expression in term] for term in terms]
        require_width(sum(prod(f.width for f in term) for term in products), "The formula", n)
        factors = [each.factor for each in learned.values()]
        result = cls(factors, _code(products, list(evaluated.values())))
        return result, result._build([each.value for each in learned.values()], n)

    @property
    def names(self) -> list[str]:
        """The columns' names."""
        return [name for block in self.blocks for name in block.names]

    @property
    def expressions(self) -> list[Expression]:
        """The factors' code."""
        return [factor.expression for factor in self.factors]

    @property
    def columns(self) -> list[str]:
        """The columns of the data that the terms read."""
        return list(dict.fromkeys(c for factor in self.factors for c in factor.expression.columns))

    @property
    def places(self) -> dict[str, list[int]]:
        """Each term's columns."""
        places: dict[str, list[int]] = {}
        for place, term in enumerate(block.term for block in self.blocks for _ in block.names):
            places.setdefault(term, []).append(place)
        return places

    @property
    def as_written(self) -> dict[str, list[int]]:
        """``places`` in the formula's order, with products last. patsy puts categories first."""
        order = {block.term: (len(block.factors), block.factors) for block in self.blocks}
        return dict(sorted(self.places.items(), key=lambda item: order[item[0]]))

    @property
    def codings(self) -> dict[str, Coding]:
        """The coding of each term that is one categorical factor."""
        places = self.places
        codings = {}
        for block in self.blocks:
            levels = self.factors[block.factors[0]].levels
            contrast = block.contrasts[0]
            alone = len(split_product(block.term)) == 1 and len(block.factors) == 1
            whole = len(places[block.term]) == len(block.names)
            if alone and whole and levels is not None and contrast is not None:
                codings[block.term] = Coding([str(level) for level in levels], contrast)
        return codings

    def without(self, columns: Collection[str]) -> "Terms":
        """Return the terms that read none of some columns of the data."""
        reads = [bool({*each.expression.columns} & {*columns}) for each in self.factors]
        blocks = [block for block in self.blocks if not any(reads[k] for k in block.factors)]
        kept = sorted({k for block in blocks for k in block.factors})
        return Terms(
            [self.factors[k] for k in kept],
            [replace(block, factors=list(map(kept.index, block.factors))) for block in blocks],
        )

    @contextmanager
    def if_unseen(self, columns: Columns, n: int, remedy: str) -> Iterator[None]:
        """Add the caller's own remedy to the refusal of a new level."""
        try:
            yield
        except InputError as error:
            if any(each.unseen(columns, n).any() for each in self.factors):
                raise InputError(f"{error}{remedy}") from None
            raise

    def matrix(self, columns: Columns, n: int) -> Floats:
        """Return the matrix (n, p) of other rows. Only factors with a fill may be missing."""
        if n == 0:
            return np.empty((0, len(self.names)))
        return self._build([factor.evaluate(columns, n) for factor in self.factors], n)

    def matrix_afresh(self, columns: Columns, n: int) -> tuple[Floats, dict[str, Floats]]:
        """Return the matrix of other rows, and an indicator (n,) for each level that is new."""
        found = [factor.evaluate_afresh(columns, n) for factor in self.factors]
        new = {name: column for _, levels in found for name, column in levels.items()}
        return self._build([value for value, _ in found], n), new

    def _build(self, values: list[Any], n: int) -> Floats:
        require_width(len(self.names), "The formula", n)
        matrix = np.empty((n, len(self.names)), order="F")
        first = 0
        for block in self.blocks:
            product, *others = (
                values[k] if contrast is None else contrast[values[k]]
                for k, contrast in zip(block.factors, block.contrasts, strict=True)
            )
            for part in others:
                product = require_finite(part[:, :, None] * product[:, None, :], block.term)
                product = product.reshape(n, -1)
            if product.shape[1] != len(block.names):
                raise InputError(
                    f"The term {block.term!r} gives {product.shape[1]} columns here, but gave "
                    f"{len(block.names)} in the fit. Compute it beforehand, and fit again."
                )
            matrix[:, first : first + len(block.names)] = product
            first += len(block.names)
        return matrix


def _code(products: list[list[_Evaluated]], factors: list[_Evaluated]) -> list[Block]:
    terms = [patsy.INTERCEPT, *map(patsy.Term, products)]
    try:
        (info,) = patsy.design_matrix_builders([terms], lambda: [{}], patsy.EvalEnvironment([]))
    except (patsy.PatsyError, ValueError, TypeError, AssertionError) as error:
        raise InputError(
            f"The levels of the formula's terms cannot be coded: {error}. Check the contrasts and "
            "the reference levels in C(), and that no two columns get the same name."
        ) from error
    names = iter(info.column_names[1:])
    blocks = []
    for term, subterms in list(info.term_codings.items())[1:]:
        for subterm in subterms:
            codings = [subterm.contrast_matrices.get(factor) for factor in subterm.factors]
            blocks.append(
                Block(
                    term.name(),
                    [next(names) for _ in range(subterm.num_columns)],
                    [factors.index(factor) for factor in subterm.factors],
                    [None if coding is None else coding.matrix * 1.0 for coding in codings],
                )
            )
    return [block for block in blocks if block.names]
