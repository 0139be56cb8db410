"""A factor's code as a tree, in which each column is written ``Q('name')``."""

import ast
import copy


def column_code(name: str) -> str:
    """Return the code that stands for a column."""
    return f"Q({name!r})"


def parse(code: str) -> ast.expr:
    """Return the tree of an expression."""
    return ast.parse(code, mode="eval").body


def called(node: ast.AST) -> str | None:
    """Return the name of the function, if ``node`` is a call of one."""
    return ast.unparse(node.func) if isinstance(node, ast.Call) else None


def method_of(node: ast.AST) -> str | None:
    """Return the last part of a call's dotted name: a method, or a function of a module."""
    match node:
        case ast.Call(func=ast.Attribute(attr=name)):
            return name
    return None


def column_of(node: ast.AST) -> str | None:
    """Return the column's name, if ``node`` is ``Q('name')``."""
    match node:
        case ast.Call(func=ast.Name("Q"), args=[ast.Constant(str(name))]):
            return name
    return None


def columns_in(node: ast.AST) -> list[str]:
    """Return the columns that some code reads."""
    names = (column_of(each) for each in ast.walk(node))
    return list(dict.fromkeys(name for name in names if name is not None))


class _Unquoter(ast.NodeTransformer):
    def visit_Call(self, node: ast.Call) -> ast.AST:
        name = column_of(node)
        return self.generic_visit(node) if name is None else ast.Name(name)


def readable(node: ast.AST) -> str:
    """Write code as the user did, with bare names for its columns."""
    return ast.unparse(_Unquoter().visit(copy.deepcopy(node)))
