"""One factor's code, and its evaluation on columns."""

import ast
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from importlib import import_module
from typing import Any

import numpy as np

from rcstat.exceptions import InputError, RCStatError
from rcstat.formula.functions import FUNCTIONS, MODULES, OPERATORS, arithmetic
from rcstat.formula.stateful import TRANSFORMS, State, memorised
from rcstat.frames.columns import Columns


@dataclass(frozen=True)
class Module:
    """A module that a formula uses, held by name because modules cannot be pickled."""

    name: str


def called(node: ast.AST) -> str | None:
    """Return the name of the function, if ``node`` is a call of one."""
    return ast.unparse(node.func) if isinstance(node, ast.Call) else None


def column_code(name: str) -> str:
    """Return the code that stands for a column."""
    return f"Q({name!r})"


def column_of(node: ast.AST) -> str | None:
    """Return the column's name, if ``node`` is ``Q('name')``."""
    match node:
        case ast.Call(func=ast.Name("Q"), args=[ast.Constant(str(name))]):
            return name
    return None


class _Arithmetic(ast.NodeTransformer):
    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        name = type(node.op).__name__
        if name not in OPERATORS:
            return node
        return ast.Call(
            ast.Name("_arithmetic", ast.Load()), [ast.Constant(name), node.left, node.right], []
        )


@dataclass(frozen=True)
class Expression:
    """Python code in which each column is written ``Q('name')``.

    Attributes
    ----------
    externals
        The caller's own functions and objects that the code names.
    states
        What each stateful transform learned, in the order in which they are called.
    """

    name: str
    code: str
    externals: dict[str, Any] = field(default_factory=dict)
    states: list[State] = field(default_factory=list)

    @classmethod
    def of_column(cls, name: str) -> "Expression":
        """Return the expression that is one column."""
        return cls(name, column_code(name))

    @cached_property
    def tree(self) -> ast.expr:
        """The parsed code."""
        return ast.parse(self.code, mode="eval").body

    @cached_property
    def columns(self) -> list[str]:
        """The columns that the code reads."""
        names = (column_of(node) for node in ast.walk(self.tree))
        return list(dict.fromkeys(name for name in names if name is not None))

    @property
    def label_columns(self) -> set[str]:
        """The columns that the code treats as labels, which must not be read as numbers."""
        found = []
        for node in ast.walk(self.tree):
            match node:
                case ast.Call(func=ast.Name("C" | "factor"), args=[first, *_]):
                    found.append(first)
                case ast.Compare(left=left, comparators=[ast.Constant(str())]):
                    found.append(left)
                case ast.Attribute(value=value, attr="str" | "isin" | "map" | "astype"):
                    found.append(value)
        return {name for node in found if (name := column_of(node)) is not None}

    def learn(self, columns: Columns) -> tuple["Expression", Any]:
        """Evaluate on the training rows. Return the expression with its states, and the value."""
        states: list[State] = []

        def state(learn: Callable[[], State]) -> State:
            states.append(learn())
            return states[-1]

        return replace(self, states=states), self._run(columns, state)

    def evaluate(self, columns: Columns) -> Any:
        """Evaluate on other rows, with the states from training."""
        states: Iterator[State] = iter(self.states)
        return self._run(columns, lambda learn: next(states))

    def _run(self, columns: Columns, state: Callable[[Callable[[], State]], State]) -> Any:
        if (name := column_of(self.tree)) is not None:
            return columns[name]

        def ours(name: str, x: Any, /, *args: Any, **kwargs: Any) -> Any:
            x, (learn, apply) = np.asarray(x, dtype=float), TRANSFORMS[name]
            return apply(x, **state(lambda: learn(x, *args, **kwargs)))

        def theirs(function: Any, /, *args: Any, **kwargs: Any) -> Any:
            learned = state(lambda: {"object": memorised(function, *args, **kwargs)})
            return learned["object"].transform(*args, **kwargs)

        scope = {**FUNCTIONS, **MODULES, **{name: partial(ours, name) for name in TRANSFORMS}}
        for name, value in self.externals.items():
            if isinstance(value, Module):
                value = sys.modules.get(value.name) or import_module(value.name)
            stateful = hasattr(value, "__patsy_stateful_transform__")
            scope[name] = partial(theirs, value) if stateful else value
        # A copy, because the caller's function may work in place.
        scope |= {"Q": lambda name: columns[name].copy(), "_arithmetic": arithmetic}
        tree = ast.fix_missing_locations(_Arithmetic().visit(ast.parse(self.code, mode="eval")))
        try:
            with np.errstate(all="ignore"):
                return eval(compile(tree, "<formula>", "eval"), scope)
        except RCStatError:
            raise
        except Exception as error:
            raise InputError(
                f"The term {self.name!r} cannot be computed: {type(error).__name__}: {error}. "
                "Check that its columns have the types that it needs."
            ) from error
