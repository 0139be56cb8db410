"""A rule beside some rows in memory: what each could be given, and the labels of what it gets."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rcstat.design.arms import Arms
from rcstat.design.setup import Setup
from rcstat.frames.frame import Frame
from rcstat.frames.selection import Selection
from rcstat.inference.forecast import Forecaster, Predictor
from rcstat.numerics.arrays import Ints
from rcstat.numerics.totals import total
from rcstat.policy.allocation import Allocation, Menu, Steps
from rcstat.policy.costs import read_costs
from rcstat.policy.rule import Candidates, Rule, RuleArguments

Predictors = Predictor | list[Forecaster]  # With several arms there is one for each.


def rule_for(
    setup: Setup, arguments: RuleArguments, frame: Frame | None, selection: Selection
) -> Rule:
    """Check a rule for the selected rows of new data, or else for the training rows."""
    costs = read_costs(setup, arguments.costs, frame, selection)
    return arguments.checked(setup.study.benefit_sign, round(total(len(selection.rows))), costs)


@dataclass(frozen=True)
class Choice:
    """Two arms have ``Candidates``, and more have a ``Menu``."""

    arms: Arms
    selection: Selection
    rule: Rule
    offer: Candidates | Menu

    @classmethod
    def of(
        cls, setup: Setup, predictor: Predictors, newdata: Any, arguments: RuleArguments
    ) -> "Choice":
        """Read new data, or else take the training rows."""
        frame = None if newdata is None else setup.study.frame(newdata)
        covariates, selection = setup.covariates(frame, "recommend")
        rule = rule_for(setup, arguments, frame, selection)
        if isinstance(predictor, list):
            return cls(setup.study.arms, selection, rule, Menu.of(rule, predictor, covariates))
        return cls(setup.study.arms, selection, rule, rule.candidates(predictor, covariates))

    def choose(self) -> Ints:
        """Return each row's arm, within the rule's limit."""
        if isinstance(self.offer, Menu):
            return Allocation(self.rule, self.offer).choose()
        return self.rule.choose(self.offer).astype(int)

    def queue(self) -> tuple[Ints, float, Steps]:
        """Return each row's cheapest arm, what those cost, and every step up from them."""
        if isinstance(self.offer, Menu):
            allocation = Allocation(self.rule, self.offer)
            return allocation.start.copy(), allocation.least(1.0), allocation.every_step()
        rows = np.flatnonzero(self.offer.eligible)
        rows = rows[np.argsort(-self.offer.priority[rows], kind="stable")]
        control = np.zeros(len(rows), dtype=int)
        steps = Steps(rows, control, control + 1, self.rule.costs[rows], self.offer.priority[rows])
        return np.zeros(len(self.selection.rows), dtype=int), 0.0, steps

    def labels(self, chosen: Ints, undecided: str | None) -> pd.Series:
        """Name the arms. Where the rule abstains, a row gets ``undecided``."""
        labels = self.arms.labels(chosen, self.selection)
        if self.rule.abstain_at is None:
            return labels
        unclear = self.selection.on_index(pd.Series(self.offer.unclear, dtype=float)) == 1
        labels = labels.convert_dtypes() if undecided is None else labels.astype(object)
        return labels.mask(unclear.to_numpy(), undecided)
