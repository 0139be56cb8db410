"""The set-ups of one study's imputations, read as one."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rcstat.design.sample import Sample
from rcstat.design.setup import Setup, Training
from rcstat.exceptions import InputError, holding
from rcstat.frames.frame import Frame
from rcstat.frames.selection import Selection
from rcstat.language import INDICATOR
from rcstat.numerics.arrays import Floats


class Frames(Frame):
    """The same rows, as R has computed them for each imputation. It reads as the first."""

    def __init__(self, tables: list[Any]) -> None:
        super().__init__(tables[0], "newdata")
        self.each = [Frame(table, "newdata") for table in tables]


@dataclass(frozen=True)
class ImputedSetup(Setup):
    """It has the first imputation's study, and no training rows of its own."""

    members: list[Setup] = field(default_factory=list)

    @property
    def shifting(self) -> list[str]:
        """The terms, such as ``center(x)``, that learned other things from each imputation."""
        factors = zip(*(each.study.terms.factors for each in self.members), strict=True)
        return [
            first.expression.name
            for first, *others in factors
            if any(
                (each.expression.states, each.fill) != (first.expression.states, first.fill)
                for each in others
            )
        ]

    def rows(self, need: str, remedy: str = "") -> Training:
        raise InputError(
            f"{need} is not pooled over imputations, whose values were drawn with the outcome in "
            f"view: ask it of one fit, such as a fit with {INDICATOR}."
        )

    def own_rows(self, need: str) -> Training:
        return self.members[0].own_rows(need)

    def without_rows(self) -> Setup:
        members = [each.without_rows() for each in self.members]
        return ImputedSetup(self.study, None, self.formula, members)

    def on_unseen(self, unseen: str) -> Setup:
        return replace(self, members=[each.on_unseen(unseen) for each in self.members])

    def covariates(self, newdata: Any, need: str) -> tuple[Floats, Selection]:
        """Return them as (m, n, p), unless all the imputations read them alike."""
        frames = newdata.each if isinstance(newdata, Frames) else [newdata] * len(self.members)
        first, selection = self.members[0].covariates(frames[0], need)
        if newdata is not None and self._reads_alike(newdata):
            return first, selection
        with holding():  # The first has said it all.
            pairs = zip(self.members[1:], frames[1:], strict=True)
            others = [each.covariates(frame, need)[0] for each, frame in pairs]
        return np.array([first, *others]), selection

    def sample(self, newdata: Any, need: str) -> tuple[Sample, Selection]:
        self.study.require_terms()
        if newdata is None:
            self.rows(f"Without newdata, {need}")
        if not self._reads_alike(newdata):
            raise InputError(
                f"{need} needs terms that mean the same in every imputation: in place of a "
                "centre, a scale or knots that are learned from the data, write fixed numbers."
            )
        return self.members[0].sample(newdata, need)

    def _reads_alike(self, newdata: Any) -> bool:
        return not self.shifting and not isinstance(newdata, Frames)
