"""One factor's Python code as SQL. What is not named here cannot be written."""

import ast
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rcstat.exceptions import InputError, holding
from rcstat.formula.code import called, column_of, method_of, readable
from rcstat.formula.expression import Expression
from rcstat.formula.functions import FLAG
from rcstat.formula.stateful import TRANSFORMS, State
from rcstat.numerics.arrays import Floats
from rcstat.sql import text

_ARITHMETIC = {
    ast.Add: "({0} + {1})",
    ast.Sub: "({0} - {1})",
    ast.Mult: "({0} * {1})",
    ast.Div: "({0} / {1})",
    ast.Pow: "POWER({0}, {1})",
    ast.FloorDiv: "FLOOR({0} / {1})",
    ast.Mod: "({0} - {1} * FLOOR({0} / {1}))",
}
_COMPARISONS = {
    ast.Eq: "=",
    ast.NotEq: "<>",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
}
_FUNCTIONS = {
    name: f"{name.upper()}({{0}})" for name in ("abs", "cos", "exp", "floor", "sin", "sqrt")
}
_FUNCTIONS |= {
    "log": "LN({0})",
    "log1p": "LN(1 + {0})",
    "log2": "(LN({0}) / LN(2e0))",
    "log10": "(LN({0}) / LN(10e0))",
    "square": "({0} * {0})",
    "tanh": "(SIGN({0}) * (2 / (1 + EXP(-2 * ABS({0}))) - 1))",
    "minimum": "CASE WHEN {0} <= {1} THEN {0} WHEN {0} > {1} THEN {1} END",
    "maximum": "CASE WHEN {0} >= {1} THEN {0} WHEN {0} < {1} THEN {1} END",
    "clip": "CASE WHEN {0} < {1} THEN {1} WHEN {0} > {2} THEN {2} ELSE {0} END",
}
_SPLINES = ("bs", "cr", "poly")


class Value(NamedTuple):
    """Some SQL, and whether it is a ``"number"``, a ``"test"``, ``"text"``, or a bare column."""

    sql: str
    kind: str

    @property
    def number(self) -> str:
        """It, as a double."""
        return self.sql if self.kind == "number" else text.as_double(self.sql)

    @property
    def test(self) -> str:
        """It, as a condition."""
        return self.sql if self.kind == "test" else f"({self.number} <> 0)"


class Translation:
    """The SQL of one expression. ``numeric`` are the columns that held numbers in training."""

    def __init__(self, expression: Expression, numeric: list[str]) -> None:
        self._expression = expression
        self._numeric = numeric
        self._states: Iterator[State] = iter(())
        self._sees_missing = not set(expression.required) <= set(expression.columns)

    def cannot(self, node: ast.AST) -> InputError:
        """Explain that a part of it cannot be written."""
        return InputError(
            f"The term {self._expression.name!r} cannot be written in SQL, because of "
            f"{readable(node)}. Compute it as a column of the data, and fit again."
        )

    @property
    def is_missing(self) -> str:
        """The test that a row has no value."""
        return self._missing(self._expression.flag.tree.args)  # type: ignore[attr-defined]

    def whole(self) -> Value:
        """Return the value of an expression that gives one column."""
        self._states = iter(self._expression.states)
        return self._value(self._expression.tree)

    def combination(self, weights: Floats) -> str:
        """Return a linear combination of the columns of numbers that it gives."""
        tree = self._expression.tree
        if not (isinstance(tree, ast.Call) and called(tree) in _SPLINES and tree.args):
            return text.weighted(weights, [self.whole().number])
        self._states = iter(self._expression.states)
        argument, name = self._value(tree.args[0]).number, ast.unparse(tree.func)
        state = self._state(tree)
        degree = len(state["alpha"]) if name == "poly" else int(state.get("degree", 3))
        if name == "poly":
            norms = state["norms"] or [1, 1, 1]
            edges = state["alpha"][0] + np.array([-2, 2]) * np.sqrt(norms[2] / norms[1])
        else:
            edges = np.array(state["knots"])

        def function(x: Floats) -> Floats:
            with holding():
                return TRANSFORMS[name].apply(x, **state) @ weights

        return text.piecewise(argument, function, edges, degree, 1 if name == "cr" else degree)

    def _state(self, node: ast.Call) -> State:
        if called(node) in self._expression.externals:
            raise self.cannot(node)
        return next(self._states)

    def _missing(self, nodes: list[ast.expr]) -> str:
        values = map(self._value, nodes)
        tests = [
            text.is_blank(v.sql) if v.kind == "column" else f"({v.sql} IS NULL)" for v in values
        ]
        return text.joined("OR", tests)

    def _value(self, node: ast.expr) -> Value:
        if (column := column_of(node)) is not None:
            if column in self._numeric:
                return Value(text.as_double(text.name(column)), "number")
            return Value(text.name(column), "column")
        match node:
            case ast.Constant(bool(value) | str(value)):
                return Value(text.label(value), "text" if isinstance(value, str) else "test")
            case ast.Constant(int(value) | float(value)):
                return Value(text.number(value), "number")
            case ast.UnaryOp(ast.USub(), operand):
                return Value(f"(-{self._value(operand).number})", "number")
            case ast.UnaryOp(ast.Invert(), operand) if (
                own := self._value(operand)
            ).kind != "number":
                return Value(f"(NOT {own.test})", "test")
            case ast.BinOp(left, ast.BitAnd() | ast.BitOr() as operator, right):
                word = "AND" if isinstance(operator, ast.BitAnd) else "OR"
                return Value(f"({self._value(left).test} {word} {self._value(right).test})", "test")
            case ast.BinOp(left, operator, right) if type(operator) in _ARITHMETIC:
                return self._filled(_ARITHMETIC[type(operator)], [left, right], node)
            case ast.Compare(left, [relation], [right]) if type(relation) in _COMPARISONS:
                return self._compared(self._value(left), _COMPARISONS[type(relation)], right, node)
            case ast.Call(keywords=keywords) if called(node) not in self._expression.externals:
                return self._call(node, {each.arg: each.value for each in keywords})
        raise self.cannot(node)

    def _filled(self, template: str, nodes: list[ast.expr], whole: ast.expr) -> Value:
        values = list(map(self._value, nodes))
        n_slots = sum(f"{{{place}}}" in template for place in range(3))
        if len(values) != n_slots or any(each.kind == "text" for each in values):
            raise self.cannot(whole)
        return Value(template.format(*(each.number for each in values)), "number")

    def _compared(self, left: Value, relation: str, node: ast.expr, whole: ast.expr) -> Value:
        right = self._value(node)
        kinds = {left.kind, right.kind}
        if relation not in ("=", "<>") and "number" not in kinds:
            raise self.cannot(whole)  # Text and ordered levels sort otherwise in a database.
        first, second = (each.number if "number" in kinds else each.sql for each in (left, right))
        test = f"({first} {relation} {second})"
        if self._sees_missing:  # In pandas, a missing value is unequal to everything.
            test = f"COALESCE({test}, {text.label(relation == '<>')})"
        return Value(test, "test")

    def _call(self, node: ast.Call, keywords: dict[str | None, ast.expr]) -> Value:
        name, arguments = method_of(node) or called(node), list(node.args)
        is_method = isinstance(node.func, ast.Attribute) and called(node) not in (
            f"np.{name}",
            f"pd.{name}",
        )
        if isinstance(node.func, ast.Attribute) and is_method:
            arguments.insert(0, node.func.value)
        if name in ("C", "factor", "I") and arguments:
            return self._value(arguments[0])
        if name in ("center", "scale", "standardize") and arguments:
            x, state = self._value(arguments[0]).number, self._state(node)
            shift, scale = (text.number(np.ravel(state[key])[0]) for key in ("shift", "scale"))
            return Value(f"(({x} - {shift}) / {scale})", "number")
        if name == "clip" and len(arguments) == 1 and set(keywords) <= {"lower", "upper"}:
            ends = {"lower": ast.Constant(-np.inf), "upper": ast.Constant(np.inf)} | keywords
            return self._filled(_FUNCTIONS[name], [*arguments, *ends.values()], node)
        if keywords or (is_method and name == "where"):
            raise self.cannot(node)
        if name in _FUNCTIONS:
            return self._filled(_FUNCTIONS[name], arguments, node)
        return self._of_choices(name, arguments, node)

    def _of_choices(self, name: str | None, arguments: list[ast.expr], node: ast.Call) -> Value:
        match name, arguments:
            case "isna" | "isnull" | "isnan", [x]:
                return Value(self._missing([x]), "test")
            case "notna" | "notnull", [x]:
                return Value(f"(NOT {self._missing([x])})", "test")
            case str(), [_, *_] if name == FLAG:
                return Value(text.as_double(self._missing(arguments)), "number")
            case "fillna", [x, fill] if not self._expression.states or column_of(x):
                return self._chosen(self._missing([x]), fill, x)
            case "where" | "ifelse", [test, first, second]:
                return self._chosen(self._value(test).test, first, second)
            case "astype", [x, ast.Name("int" | "float" as kind)]:
                own = self._value(x)
                if kind == "float" or own.kind == "test":
                    return Value(own.number, "number")
            case "between", [x, low, high]:
                own = self._value(x)
                ends = (self._compared(own, ">=", low, node), self._compared(own, "<=", high, node))
                return Value(text.joined("AND", [each.sql for each in ends]), "test")
            case "isin", [x, ast.List([_, *_] as items) | ast.Tuple([_, *_] as items)]:
                own = self._value(x)
                tests = [self._compared(own, "=", item, node).sql for item in items]
                return Value(text.joined("OR", tests), "test")
        raise self.cannot(node)

    def _chosen(self, test: str, *nodes: ast.expr) -> Value:
        values = list(map(self._value, nodes))
        kind = "number" if any(each.kind == "number" for each in values) else values[0].kind
        first, second = (each.number if kind == "number" else each.sql for each in values)
        return Value(text.case([(test, first)], second), kind)
