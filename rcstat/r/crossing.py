"""R's terms as ours, so that a model fitted in R can be saved for either language.

R sends each variable as a tree of calls. Only the calls named here have a translation, and each
translation is checked against R's own values.
"""

import ast
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rcstat.design.outcome import Outcome
from rcstat.design.study import Study
from rcstat.exceptions import InputError
from rcstat.formula.code import parse
from rcstat.formula.expression import Expression, with_derived
from rcstat.formula.factor import Factor
from rcstat.formula.functions import FLAG
from rcstat.formula.terms import Block, Terms
from rcstat.frames.columns import Columns, clean, is_number
from rcstat.frames.selection import without_masks
from rcstat.r.reading import Plain, table

_BINARY = {
    **{name: f"a {name} b" for name in ("+", "-", "*", "/", "&", "|")},
    **{name: f"a {name} b" for name in ("<", "<=", ">", ">=", "==", "!=")},
    "^": "a ** b",
    "%%": "a % b",
    "%/%": "a // b",
    "%in%": "a.isin(b)",
    "pmin": "np.minimum(a, b)",
    "pmax": "np.maximum(a, b)",
}
_SAME = ("abs", "cos", "exp", "floor", "log", "log10", "log1p", "log2", "sin", "sqrt", "tanh")
_UNARY = {"(": "a", "I": "a", "+": "a", "-": "-a", "!": "~a", "as.numeric": "a * 1"}
_UNARY |= {name: f"{name}(a)" for name in _SAME}
_TEMPLATES = {1: _UNARY, 2: _BINARY, 3: {"ifelse": "ifelse(a, b, c)"}}
_CATEGORICAL = ("factor", "as.factor", "ordered", "relevel", "C")


class _Filler(ast.NodeTransformer):
    def __init__(self, arguments: list[ast.expr]) -> None:
        self._arguments = dict(zip("abc", arguments, strict=False))

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return self._arguments.get(node.id, node)


def _fill(template: str, *arguments: ast.expr) -> ast.expr:
    return _Filler(list(arguments)).visit(parse(template))


def _translate(node: Plain, states: list[Plain]) -> ast.expr:
    if "column" in node:
        return Expression.of_column(node["column"]).tree
    if "constant" in node:
        value = node["constant"]
        negative = isinstance(value, int | float) and value < 0
        return _fill("-a", ast.Constant(-value)) if negative else ast.Constant(value)
    name = node["call"]
    if "state" in node:
        argument = _translate(node["arguments"][0], states)
        states.append({k: np.asarray(v).tolist() for k, v in node["state"].items()})
        return _fill({"poly": "poly(a)", "bs": "bs(a)", "scale": "scale(a)"}[name], argument)
    if name in _CATEGORICAL:
        return _fill("C(a)", _translate(node["arguments"][0], states))
    arguments = [_translate(each, states) for each in node["arguments"]]
    if name == "is.na":
        return ast.Call(ast.Name(FLAG, ast.Load()), arguments, [])
    if name == "c":
        return ast.List(arguments, ast.Load())
    return _fill(_TEMPLATES[len(arguments)][name], *arguments)


def _cannot_cross(name: str) -> InputError:
    return InputError(
        f"The term {name!r} cannot cross to Python, so the model cannot be saved in the shared "
        "format, or written in SQL. Compute it as a column of the data and fit again, or keep the "
        "fit with saveRDS."
    )


def _expression(sent: Plain) -> Expression:
    states: list[Plain] = []
    try:
        code = ast.unparse(_translate(sent["tree"], states))
    except LookupError as error:
        raise _cannot_cross(sent["name"]) from error
    return Expression(sent["name"], code, {}, states)


def _terms(
    sent: Plain, fitted: Terms, columns: dict[str, pd.Series], computed: pd.DataFrame
) -> Terms:
    factors = []
    for variable in sent["variables"]:
        levels = [False, True] if variable["logical"] else variable["levels"]
        fill = variable.get("fill")
        if fill is not None:
            fill = np.asarray(fill).tolist() if levels is None else int(fill) - 1
        factors.append(Factor(_expression(variable), levels, fill=fill))
    blocks = []
    for term in sent["terms"]:
        if term["label"] not in fitted.places:
            continue
        names = [fitted.names[place] for place in fitted.places[term["label"]]]
        block = Block(
            term["label"], names, [int(k) - 1 for k in term["variables"]], term["codings"]
        )
        alone = replace(block, factors=list(range(len(block.factors))))
        try:
            term_alone = Terms([factors[k] for k in block.factors], [alone])
            every, _ = with_derived(term_alone.expressions, columns)
            ours = term_alone.matrix(every, len(computed))
        except (KeyError, TypeError, ValueError) as error:
            raise _cannot_cross(block.term) from error
        if not np.allclose(ours, computed[names], rtol=1e-9, atol=1e-11):
            raise _cannot_cross(block.term)
        blocks.append(block)
    return Terms(factors, blocks)


def _outcome(fitted: Outcome, sent: Plain, columns: Columns, computed: pd.DataFrame) -> Outcome:
    n = len(computed)
    theirs = {e.name: clean(computed[e.name], e.name) for e in fitted.expressions}
    ours = replace(fitted, expression=_expression(sent["outcome"]))
    if fitted.status is not None:
        ours = replace(ours, status=replace(fitted.status, expression=_expression(sent["status"])))
    try:
        agrees = np.allclose(ours.values(columns, n), fitted.values(theirs, n))
        if fitted.status is not None and ours.status is not None:
            agrees &= np.array_equal(ours.status.ends(columns, n), fitted.status.ends(theirs, n))
    except (KeyError, ValueError):
        agrees = False
    if not agrees:
        raise _cannot_cross(", ".join(theirs))
    return ours


def shared_study(study: Study, sent: Plain) -> Study:
    """Return ``study``, which reads R's model matrix, as one that reads the data's own columns."""
    raw = table(sent["raw"])
    computed = table(sent["computed"])
    columns: dict[str, Any] = {str(name): clean(raw[name], str(name)) for name in raw}
    columns = without_masks(columns)
    return replace(
        study,
        outcome=_outcome(study.outcome, sent, columns, computed),
        terms=_terms(sent["terms"], study.terms, columns, computed),
        confounders=_terms(sent["confounders"], study.confounders, columns, computed),
        numeric=[name for name, column in columns.items() if is_number(column)],
    )
