"""The methods that judge a ranking and deploy a rule, for any number of arms."""

from typing import Any

import pandas as pd

from rcstat.distributed.routes import cutoff_by
from rcstat.evaluation.qini import qini
from rcstat.evaluation.trees import TreeGrower
from rcstat.fitted.fit import BaseFit
from rcstat.policy.cutoff import Cutoff
from rcstat.policy.recommend import say_direction
from rcstat.policy.rule import BY_RATIO, RuleArguments
from rcstat.results.tree import PolicyTree
from rcstat.sql.predictions import prediction_sql


class Decisions:
    """A part of ``RCResults`` and of ``RCArmsResults``."""

    _fit: Any

    def qini(
        self,
        newdata: Any = None,
        score: Any = None,
        versus: Any = None,
        rank_by: str = "difference",
        *,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Estimate the Qini coefficient and the AUTOC of a ranking, in the outcome's units.

        Both are zero for a ranking by chance, and positive for a good one, also for a harm. Without
        ``newdata``, the model ranks each row by a fit that never saw it.

        Parameters
        ----------
        score, versus
            A ranking to judge in place of the model's, and one to compare with. Each is a column's
            name, a value for each row, or a function of the frame, and with several arms may be a
            dict or a frame of those by arm. Higher is treated first. Neither may have seen these
            rows' outcomes.

        Returns
        -------
        DataFrame
            Rows ``qini`` and ``autoc``. With ``versus``, each has a row ``_versus`` and a paired
            ``_difference``. Among several arms, each has its own against the control.
        """
        return qini(self._fit, newdata, score, versus, rank_by, alpha)

    def cutoff(
        self,
        newdata: Any = None,
        budget: float | None = None,
        *,
        count: int | None = None,
        total_cost: float | None = None,
        costs: Any = None,
        rank_by: str = BY_RATIO,
        worthwhile_ratio: float | None = None,
        outcome_value: float | None = None,
    ) -> Cutoff:
        """Return the threshold at which ``recommend`` stops, for scoring one row at a time.

        It is on the log ratio, or for ``rank_by="difference"`` on the difference. The result is a
        float whose ``which`` names the scale, and whose ``rule`` says how to use it. With several
        arms or an ``outcome_value``, the default ranking is by the difference.
        """
        fit: BaseFit = self._fit
        if rank_by is BY_RATIO and fit.study.arms.several:
            rank_by = "difference"
        limits = (budget, count, total_cost, costs)
        rule = RuleArguments(*limits, rank_by, worthwhile_ratio, None, outcome_value)
        return cutoff_by(fit, newdata, rule)

    def policy_tree(
        self,
        depth: int = 2,
        *,
        columns: Any = None,
        budget: float | None = None,
        count: int | None = None,
        total_cost: float | None = None,
        costs: Any = None,
        outcome_value: float | None = None,
        min_leaf: int | None = None,
    ) -> PolicyTree:
        """Find a rule of a few questions, with round thresholds and whole levels.

        Parameters
        ----------
        depth
            The most questions that a row is asked: 1, 2 or 3.
        columns
            The data's columns that it may ask about. The default is those of the formula's terms.
        budget, count, total_cost, costs, outcome_value
            As in ``recommend``. The tree keeps within the limit on the training rows.
        min_leaf
            The fewest rows in a leaf. The default is 1% of them, and at least 20.
        """
        limits = (budget, count, total_cost, costs)
        rule = RuleArguments(*limits, "difference", outcome_value=outcome_value)
        grower = TreeGrower.of(self._fit, depth, columns, min_leaf, rule)
        say_direction(self._fit.study)
        return PolicyTree(grower.tree(), grower, rule)

    def to_sql(self, which: str = "log_ratio") -> Any:
        """Return ``predict`` as one expression of standard SQL, over the data's own columns.

        It is NULL where a value is missing or a level is new. Several arms give a dict by arm.
        """
        by_arm = self._fit.each(lambda each: prediction_sql(each, which))
        return by_arm if self._fit.study.arms.several else next(iter(by_arm.values()))
