"""The code that a saved formula may hold: arithmetic, comparisons and known transforms."""

import ast

import numpy as np

from rcstat.formula.code import column_of
from rcstat.formula.expression import Expression
from rcstat.formula.functions import FUNCTIONS, OPERATORS
from rcstat.formula.stateful import TRANSFORMS

_NUMPY = {name for name, value in vars(np).items() if isinstance(value, np.ufunc)}
_NUMPY |= {"clip", "digitize", "e", "inf", "isin", "nan", "nan_to_num", "pi", "round", "where"}
_PANDAS = {"cut", "isna", "isnull", "notna", "notnull"}
_METHODS = {"abs", "between", "clip", "fillna", "isin", "map", "mask", "round", "where"}
_METHODS |= _PANDAS - {"cut"}
_TEXT_METHODS = {"endswith", "len", "lower", "startswith", "strip", "upper"}
_DATE_PARTS = {"day", "dayofweek", "days", "hour", "month", "quarter", "year"}
_OPERATORS = {*OPERATORS, "BitAnd", "BitOr"}


def forbidden_part(expression: Expression) -> str | None:
    """Return the first piece of an expression that a file may not hold, or None."""
    if any("object" in state for state in expression.states):
        return "a stateful transform of your own"
    if any(not callable(value) for value in expression.externals.values()):
        return "an object that is not a function or a plain constant"
    names = {*FUNCTIONS, *TRANSFORMS, *expression.externals}
    pending: list[ast.AST] = [expression.tree]
    while pending:
        node = pending.pop()
        parts = _allowed_parts(node, names)
        if parts is None:
            return ast.unparse(node)
        pending += parts
    return None


def _allowed_parts(node: ast.AST, names: set[str]) -> list[ast.expr] | None:
    """Return the parts of an allowed node that are still to be checked, or None."""
    match node:
        case ast.Call() if column_of(node) is not None and not node.keywords:
            return []
        case ast.Call(
            ast.Attribute(value, "astype"), [ast.Name("bool" | "float" | "int" | "str")], []
        ):
            return [value]
        case ast.Call(ast.Name() | ast.Attribute() as function, args, keywords):
            if all(keyword.arg is not None for keyword in keywords):
                return [function, *args, *(keyword.value for keyword in keywords)]
        case ast.Attribute(ast.Name("np"), attribute):
            return [] if attribute in _NUMPY and "np" not in names else None
        case ast.Attribute(ast.Name("pd"), attribute):
            return [] if attribute in _PANDAS and "pd" not in names else None
        case ast.Attribute(ast.Attribute(value, "str"), attribute) if attribute in _TEXT_METHODS:
            return [value]
        case ast.Attribute(ast.Attribute(value, "dt"), attribute) if attribute in _DATE_PARTS:
            return [value]
        case ast.Attribute(value, attribute) if attribute in _METHODS:
            return [value]
        case ast.Name(name) if name in names:
            return []
        case ast.Constant():
            return []
        case ast.List(items) | ast.Tuple(items):
            return list(items)
        case ast.Dict(keys, values) if None not in keys:
            return [*filter(None, keys), *values]
        case ast.UnaryOp(_, operand):
            return [operand]
        case ast.BinOp(left, operator, right) if type(operator).__name__ in _OPERATORS:
            return [left, right]
        case ast.Compare(left, _, others):
            return [left, *others]
    return None
