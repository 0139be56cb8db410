"""Decide what each name in a factor's code stands for: a column, a constant or a function."""

import ast
import builtins
import math
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy

from rcstat.exceptions import InputError
from rcstat.formula.code import column_code, parse
from rcstat.formula.expression import Expression, Module
from rcstat.formula.functions import BUILTINS, FUNCTIONS, MODULES, R_SPELLINGS
from rcstat.formula.stateful import TRANSFORMS
from rcstat.formula.syntax import Source, syntax_error
from rcstat.frames.frame import Frame

_ALWAYS_OURS = ("C", "I", "Q", "offset")
_ABSENT = object()


def bind(source: Source, frame: Frame, scope: Mapping[str, Any]) -> Expression:
    """Rewrite a factor so that it no longer needs ``scope``, the caller's variables.

    Columns become ``Q('name')`` and constants are written in. A name that is called is never a
    column, so columns named C, I or log do no harm.
    """
    try:
        tree = ast.parse(source.code.strip(), mode="eval")
    except SyntaxError as error:
        raise syntax_error(source.name, error.msg, frame) from error
    binder = _Binder(tree, frame, scope)
    return Expression(source.name, ast.unparse(binder.visit(tree)), binder.externals)


class _Binder(ast.NodeTransformer):
    def __init__(self, tree: ast.AST, frame: Frame, scope: Mapping[str, Any]) -> None:
        self._frame = frame
        self._scope = scope
        self.externals: dict[str, Any] = {}
        nodes = list(ast.walk(tree))
        self._receivers = {id(node.value) for node in nodes if isinstance(node, ast.Attribute)}
        self._local = {node.arg for node in nodes if isinstance(node, ast.arg)}
        self._local |= {
            node.id for node in nodes if isinstance(node, ast.Name) and type(node.ctx) is ast.Store
        }

    def visit_Call(self, node: ast.Call) -> ast.expr:
        if not isinstance(node.func, ast.Name):
            node.func = self.visit(node.func)
        elif node.func.id != "Q":
            self._bind_function(node.func.id)
        match node:
            case ast.Call(ast.Attribute(_, "apply" | "map"), [ast.Name(name)], []):
                if name not in self._frame and name not in self._scope and hasattr(builtins, name):
                    self._bind_function(name)
                    return node
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        if isinstance(node.func, ast.Name) and node.func.id == "Q":
            if len(node.args) != 1 or not isinstance(node.args[0], ast.Constant):
                raise InputError("Q() takes a column's name in quotes, as in Q('blood pressure').")
            return self._column(str(node.args[0].value))
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        match node.value:
            # np.log(np) is the logarithm of a column named np.
            case ast.Name("np") if "np" in self._frame and not hasattr(pd.Series, node.attr):
                return node
        if (column := self._outside_column(node, node.attr)) is not None:
            return column
        root: ast.expr = node
        while isinstance(root, ast.Attribute):
            root = root.value
        if isinstance(root, ast.Name) and not self._is_known(root.id):
            return self._column(ast.unparse(node))
        return self.generic_visit(node)

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        key = node.slice.value if isinstance(node.slice, ast.Constant) else None
        return self._outside_column(node, key) or self.generic_visit(node)

    def _outside_column(self, node: ast.Attribute | ast.Subscript, key: Any) -> ast.expr | None:
        """Take ``other.z`` or ``other["z"]``, of another data frame, as one more column."""
        name = getattr(node.value, "id", "")
        table = None if name in self._frame or name in self._local else self._scope.get(name)
        if not isinstance(table, pd.DataFrame) or key not in table or id(node) in self._receivers:
            return None
        if len(table) < len(self._frame):  # A table to look values up in.
            return None
        self._frame.add(ast.unparse(node), table[key])
        return self._column(ast.unparse(node))

    def visit_Name(self, node: ast.Name) -> ast.expr:
        name = node.id
        if name in self._local:
            return node
        if name in self._frame or not self._is_known(name):
            return self._column(name)
        value = self._scope.get(name, _ABSENT)
        if value is _ABSENT or callable(value):
            self._bind_function(name)
            return node
        if isinstance(value, ModuleType):
            for alias, module in MODULES.items():
                if value is module:
                    return parse(alias)
            value = Module(value.__name__)
        elif isinstance(value, pd.Series) or self._is_column(value):
            self._frame.add(name, value)
            return self._column(name)
        if (literal := _literal(value)) is not None:
            return literal
        self.externals[name] = value
        return node

    def _is_column(self, value: Any) -> bool:
        flat = isinstance(value, list) or getattr(value, "ndim", 0) == 1
        return flat and len(value) == len(self._frame)

    def _is_known(self, name: str) -> bool:
        places = (self._local, self._frame, self._scope, MODULES, FUNCTIONS)
        return any(name in place for place in places)

    def _column(self, name: str) -> ast.expr:
        return parse(column_code(self._frame.resolve(name)))

    def _bind_function(self, name: str) -> None:
        theirs = self._scope.get(name)
        ours = name in FUNCTIONS or name in TRANSFORMS or name in MODULES
        homes = (builtins,) if name in BUILTINS else (math, np, patsy)
        standard = any(theirs is getattr(home, name, _ABSENT) for home in homes)
        if name in _ALWAYS_OURS or (ours and (standard or not callable(theirs))):
            return
        if callable(theirs) or hasattr(builtins, name):
            self.externals[name] = theirs if callable(theirs) else getattr(builtins, name)
        elif name in R_SPELLINGS:
            raise InputError(f"{name}() in the formula is R's. Write {R_SPELLINGS[name]}.")
        elif name not in self._local:
            raise InputError(
                f"The formula calls {name}(), which is not defined. Define or import it before the "
                "call, or compute the column first."
            )


def _literal(value: Any) -> ast.expr | None:
    text = repr(value.tolist() if isinstance(value, np.ndarray | np.generic) else value)
    try:
        ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return None
    return parse(text)
