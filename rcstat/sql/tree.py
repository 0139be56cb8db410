"""A policy tree as one SQL expression."""

from rcstat.policy.tree import Node, Split, Tree
from rcstat.policy.variables import Variable
from rcstat.sql import text


def tree_sql(tree: Tree) -> str:
    """Each side has a test of its own, so a value that the tree never saw passes neither."""

    def written(node: Node) -> str:
        if not isinstance(node, Split):
            return text.label(tree.arms.compared[node])
        variable = tree.variables[node.variable]
        others = frozenset(range(variable.n_bins)) - node.bins
        sides = ((node.bins, node.left), (others, node.right))
        return text.case((_test(variable, bins), written(child)) for bins, child in sides)

    return written(tree.root)


def _test(variable: Variable, bins: frozenset[int]) -> str:
    column, known = text.name(variable.name), sorted(bins - {variable.n_known})
    tests = []
    if variable.levels is not None and known:
        tests.append(f"{column} IN ({', '.join(text.label(variable.levels[k]) for k in known)})")
    elif len(known) == variable.n_known:
        tests.append(f"{column} IS NOT NULL")
    elif known and variable.points is not None:
        relation, place = ("<=", known[-1]) if known[0] == 0 else (">", known[0] - 1)
        tests.append(f"{text.as_double(column)} {relation} {text.number(variable.points[place])}")
    if variable.n_known in bins:
        tests.append(f"{column} IS NULL" if variable.levels is None else text.is_blank(column))
    return text.joined("OR", tests)
