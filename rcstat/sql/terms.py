"""Linear combinations of a formula's columns, in SQL over the data's own."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from rcstat.design.study import Study
from rcstat.formula.factor import Factor
from rcstat.formula.rowwise import depends_on_other_rows
from rcstat.formula.terms import Block
from rcstat.numerics.arrays import Floats
from rcstat.sql import text
from rcstat.sql.code import Translation


@dataclass(frozen=True)
class TermsSQL:
    """The terms of one study."""

    study: Study

    def _translation(self, factor: Factor) -> Translation:
        if not factor.rowwise:
            raise depends_on_other_rows(factor.expression.name)
        return Translation(factor.expression, self.study.numeric)

    def guarded(self, value: str) -> str:
        """Make a value NULL wherever ``predict`` has none, whether or not it reads that term."""
        tests = []
        for factor in self.study.terms.factors:
            if factor.levels is not None:
                tests.append(f"{self._factor(factor, np.ones(len(factor.levels)))} IS NULL")
            if factor.fill is None:
                tests.append(self._translation(factor).is_missing)
        lacking = [(text.joined("OR", list(dict.fromkeys(tests))), "NULL")] if tests else []
        return text.case(lacking, value)

    def combination(self, weights: Floats) -> str:
        """Return ``X @ weights``."""
        blocks = self.study.terms.blocks
        by_block = np.split(weights, np.cumsum([len(block.names) for block in blocks])[:-1])
        pairs = zip(blocks, by_block, strict=True)
        return text.total(part for block, own in pairs for part in self._block(block, own))

    def _block(self, block: Block, weights: Floats) -> list[str]:
        """A block's columns are all products of its factors', with the first varying fastest."""
        factors = [self.study.terms.factors[place] for place in block.factors]
        codings = [
            np.eye(_width(factor)) if contrast is None else contrast
            for factor, contrast in zip(factors, block.contrasts, strict=True)
        ]
        shape = [each.shape[1] for each in codings]
        if np.prod(shape) != len(weights):
            raise self._translation(factors[0]).cannot(factors[0].expression.tree)
        parts = []
        for columns in product(*map(range, shape[1:])):
            own = weights.reshape(shape[::-1])[columns[::-1]]
            if own.any():
                others = (coding[:, k] for coding, k in zip(codings[1:], columns, strict=True))
                parts.append(
                    text.joined("*", list(map(self._factor, factors, [codings[0] @ own, *others])))
                )
        return parts

    def _factor(self, factor: Factor, weights: Floats) -> str:
        """Weigh a factor's columns of numbers, or give each of its levels a number."""
        translation = self._translation(factor)
        if factor.levels is None:
            value = translation.combination(weights)
        else:
            branches = zip(map(text.label, factor.levels), map(text.number, weights), strict=True)
            value = text.case(branches, of=translation.whole().sql)
        if factor.fill is None:
            return value
        fill = weights[factor.fill] if isinstance(factor.fill, int) else weights @ factor.fill
        return text.case([(translation.is_missing, text.number(float(fill)))], value)


def _width(factor: Factor) -> int:
    """Return how many columns a factor of numbers gives, as its last transform tells."""
    state = (factor.expression.states or [{}])[-1]
    if "constraints" in state:
        return len(state["knots"]) - len(state["constraints"] or [])
    return int(state.get("width", len(state.get("alpha", [0]))))
