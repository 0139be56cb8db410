"""A rule beside some rows in memory: what each could be given, and the labels of what it gets."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from rcstat.design.arms import Arms
from rcstat.design.setup import Setup
from rcstat.frames.frame import Frame
from rcstat.frames.selection import Selection
from rcstat.inference.effect_model import Predictor
from rcstat.numerics.arrays import Ints
from rcstat.policy.allocation import Allocation, PredictedEffects
from rcstat.policy.costs import read_costs
from rcstat.policy.rule import Rule, RuleArguments


def rule_for(
    setup: Setup, arguments: RuleArguments, frame: Frame | None, selection: Selection
) -> Rule:
    """Check a rule for the selected rows of new data, or else for the training rows."""
    costs = read_costs(setup, arguments, frame, selection)
    return arguments.checked(setup.study.benefit_sign, len(selection.rows), costs)


@dataclass(frozen=True)
class Choice:
    """The allocation of the selected rows of a frame."""

    arms: Arms
    selection: Selection
    allocation: Allocation

    @classmethod
    def of(
        cls,
        setup: Setup,
        models: Sequence[Predictor],
        newdata: Any,
        arguments: RuleArguments,
        need: str = "recommend",
    ) -> "Choice":
        """Read new data, or else take the training rows."""
        frame = None if newdata is None else setup.study.frame(newdata)
        covariates, selection = setup.covariates(frame, need)
        rule = rule_for(setup, arguments, frame, selection)
        effects = PredictedEffects.of(rule, models, covariates)
        return cls(setup.study.arms, selection, Allocation(rule, effects))

    def labels(self, chosen: Ints, undecided: str | None) -> pd.Series:
        """Name the arms. Where the rule abstains, a row gets ``undecided``."""
        labels = self.arms.labels(chosen, self.selection)
        if self.allocation.rule.abstain_at is None:
            return labels
        unclear = pd.Series(self.allocation.effects.unclear, dtype=float)
        unclear = self.selection.on_index(unclear) == 1
        labels = labels.convert_dtypes() if undecided is None else labels.astype(object)
        return labels.mask(unclear.to_numpy(), undecided)
