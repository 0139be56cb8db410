"""A factor's code made ready to run, so that it sees the user's own values and cannot overflow."""

import ast
from functools import lru_cache
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd

from rcstat.formula.code import called, column_of, method_of
from rcstat.formula.functions import OPERATORS, arithmetic
from rcstat.frames.columns import Columns, is_text

# NumPy's and pandas' other spellings of the operators that can overflow.
_OPERATOR_CALLS = {"np.multiply": "Mult", "np.power": "Pow", "np.pow": "Pow", "np.square": "Pow"}
_OPERATOR_METHODS = {"mul": "Mult", "multiply": "Mult", "pow": "Pow"}
_MATCHING = {"astype", "between", "eq", "ge", "gt", "isin", "le", "lt", "map", "ne", "replace"}


def _call(name: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])


def _read_by(function: str, node: ast.expr) -> ast.expr:
    name = column_of(node)
    return node if name is None else _call(function, ast.Constant(name))


class _Preparer(ast.NodeTransformer):
    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        name = type(node.op).__name__
        if name not in OPERATORS:
            return node
        return _call("_arithmetic", ast.Constant(name), node.left, node.right)

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        self.generic_visit(node)
        node.left = _read_by("_exact", node.left)
        node.comparators = [_read_by("_exact", each) for each in node.comparators]
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name = called(node)
        method = method_of(node)
        self.generic_visit(node)
        if name == "C" and node.args:
            node.args[0] = _read_by("_coded", node.args[0])
        elif name in _OPERATOR_CALLS and not node.keywords:
            square = [ast.Constant(2)] if name == "np.square" else []
            return _call("_arithmetic", ast.Constant(_OPERATOR_CALLS[name]), *node.args, *square)
        elif isinstance(node.func, ast.Attribute) and column_of(node.func.value) is not None:
            if method in _OPERATOR_METHODS and len(node.args) == 1 and not node.keywords:
                operator = ast.Constant(_OPERATOR_METHODS[method])
                return _call("_arithmetic", operator, node.func.value, *node.args)
            if method in _MATCHING:
                node.func.value = _read_by("_exact", node.func.value)
        return node


@lru_cache(maxsize=256)
def compiled(code: str) -> CodeType:
    """Compile code that runs in a scope which holds ``readers(columns)``."""
    tree = _Preparer().visit(ast.parse(code, mode="eval"))
    return compile(ast.fix_missing_locations(tree), "<formula>", "eval")


def readers(columns: Columns) -> dict[str, Any]:
    """Return the functions by which compiled code reads its columns.

    Each gives a copy, because the caller's function may work in place.
    """

    def exact(name: str) -> pd.Series:
        column = columns[name]
        return column.astype(object) if is_text(column) else column.copy()

    def widened(name: str) -> pd.Series:
        # Single precision is kept only where a value is matched: widened, 0.1 is not 0.1.
        column = exact(name)
        return column.astype(float) if column.dtype == np.float32 else column

    return {"Q": widened, "_exact": exact, "_coded": columns.__getitem__, "_arithmetic": arithmetic}
