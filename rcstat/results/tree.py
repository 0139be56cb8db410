"""A rule that people can read."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from rcstat.evaluation.outside import value_of_rule
from rcstat.evaluation.trees import TreeGrower
from rcstat.exceptions import InputError
from rcstat.frames.frame import Frame
from rcstat.inference.reference import require_alpha
from rcstat.policy.rule import RuleArguments
from rcstat.policy.tree import Tree, arms_of
from rcstat.reporting import tree as words
from rcstat.sql.tree import tree_sql
from rcstat.storage import archive
from rcstat.storage.tree import tree_to_bytes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PolicyTree:
    """The result of ``policy_tree``, or of ``rcstat.load`` on its file. It prints as sentences."""

    def __init__(
        self, tree: Tree, source: TreeGrower | pd.DataFrame, arguments: RuleArguments | None = None
    ) -> None:
        self._tree = tree
        self._source = source  # A saved tree has only its value.
        self._arguments = arguments or RuleArguments()

    def _grower(self, need: str, remedy: str) -> TreeGrower:
        if isinstance(self._source, pd.DataFrame):
            raise InputError(f"{need} needs the fit, which a saved tree does not hold. {remedy}")
        return self._source

    @property
    def leaves(self) -> pd.DataFrame:
        """Each leaf's ``rule``, rows ``n``, ``arm`` and ``effect``.

        The effect is the AIPW difference from the control. Among several arms it is that of the
        leaf's own, and each has a column too. These rows chose the leaves, so it has no interval.
        """
        return words.table(self._tree)

    def recommend(self, newdata: Any = None, *, unseen: str = "raise") -> pd.Series:
        """Return each row's arm, which depends on no other row. See ``RCResults.recommend``."""
        if newdata is not None:
            if isinstance(self._source, TreeGrower):
                newdata = self._source.fit.study.frame(newdata)
            frame = newdata if isinstance(newdata, Frame) else Frame(newdata, "newdata")
            return self._tree.recommend(frame, unseen)
        grower = self._grower("Without newdata, recommend", "Pass newdata.")
        used = grower.fit.setup.on_unseen(unseen).rows("recommend").selection.used()
        return self._tree.arms.labels(arms_of(self._tree.root, grower.bins), used)

    def value(self, newdata: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Estimate what the tree is worth, beside the full ``model`` under the same limit.

        Without ``newdata``, each row is scored by a tree that was grown again without its fold. The
        table is that of ``RCResults.value`` for a ``rule``. A loss in ``gain_over_model`` is the
        price of simplicity.
        """
        if newdata is None and alpha == 0.05 and isinstance(self._source, pd.DataFrame):
            return self._source.copy()
        remedy = "Call the model's value, with newdata and rule=tree.recommend."
        grower = self._grower("Any other value than the stored one", remedy)
        if newdata is None:
            return grower.value(require_alpha(alpha))
        return value_of_rule(
            grower.fit, newdata, self._arguments, self.recommend, require_alpha(alpha), True
        )

    def plot(self, ax: "Axes | None" = None, *, labels: Mapping[str, str] | None = None) -> "Axes":
        """Draw it. ``labels`` are as in ``summary``."""
        from rcstat.reporting import tree_plot
        from rcstat.reporting.style import Style

        return tree_plot.draw(words.boxes(self._tree, Style.checked(0.05, 3, labels).labels), ax)

    def to_sql(self) -> str:
        """Return one SQL expression for the arm's label, or NULL where there is none."""
        return tree_sql(self._tree)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the tree and its held-out value to a file that ``rcstat.load`` opens."""
        archive.write(Path(path), tree_to_bytes(self._tree, self.value()))

    def __repr__(self) -> str:
        return words.sentences(self._tree)
