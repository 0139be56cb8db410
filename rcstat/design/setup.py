"""A model as it was set up: how its frames are read, and the rows that it is fitted on."""

from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from rcstat.design.checks import check_arms, require_unpenalised
from rcstat.design.overview import Overview
from rcstat.design.sample import Sample
from rcstat.design.study import Study
from rcstat.exceptions import InputError, require_choice, warn
from rcstat.frames.columns import Label
from rcstat.frames.frame import Frame
from rcstat.frames.labels import UNSEEN
from rcstat.frames.selection import Selection
from rcstat.numerics.arrays import Floats

Self = TypeVar("Self", bound="Setup")
_MOST_SEEN = 0.1
_HASHED_COLUMNS = 20


@dataclass(frozen=True)
class Training:
    """The rows that a model is fitted on, and the ``notes`` that its summary gives about them.

    ``n_left_out`` counts rows that were dropped before the frame was made, as R's na.action does.
    """

    sample: Sample
    selection: Selection
    notes: list[str]
    frame: Frame
    n_left_out: int = 0


@dataclass(frozen=True)
class Setup:
    """A study and its training rows. A saved model has no rows, and one from arrays no formula.

    Each method's ``need`` names what the user called, for the message if the rows are not there.
    """

    study: Study
    training: Training | None
    formula: str | None

    def rows(self, need: str, remedy: str = "Fit the model again on the data.") -> Training:
        """Return the training rows."""
        if self.training is None:
            raise InputError(
                f"{need} needs the training rows, which a saved model does not hold. {remedy}"
            )
        return self.training

    def own_rows(self, need: str) -> Training:
        """Return the training rows, for the columns that are the same in any imputation of them."""
        return self.rows(need)

    def without_rows(self) -> "Setup":
        """Return the set-up that a saved model has."""
        return replace(self, training=None)

    def on_unseen(self, unseen: str) -> "Setup":
        """Return the set-up that treats a new level as the user asks."""
        require_choice("unseen", unseen, UNSEEN)
        return replace(self, study=replace(self.study, skips_unseen=unseen == "missing"))

    def against_control(self: Self, label: Label) -> Self:
        """Return the set-up that compares one of several arms with the control."""
        study = replace(self.study, arms=self.study.arms.against_control(label))
        training = self.training
        if training is not None:
            training = replace(training, sample=training.sample.against_control(label))
        return replace(self, study=study, training=training)

    def require_two_arms(self, need: str) -> None:
        """Refuse a study of three or more arms."""
        remedy = "keep the rows of the control and one other"
        self.study.arms.require_two(f"{need} takes two arms: {remedy}.")

    def require_unpenalised(self) -> None:
        """Refuse columns that are too many for the rows, or collinear."""
        training = self.rows("fit")
        require_unpenalised(self.study, Overview(training.sample), training.selection)

    def covariates(self, newdata: Any, need: str) -> tuple[Floats, Selection]:
        """Return the covariates of new data, or else of the training rows."""
        self.study.require_terms()
        if newdata is not None:
            return self.study.covariates(newdata)
        training = self.rows(f"Without newdata, {need}", "Pass newdata.")
        return training.sample.covariates, training.selection.used()

    def sample(self, newdata: Any, need: str) -> tuple[Sample, Selection]:
        """Return new data with their outcomes, checked, or else the training rows."""
        self.study.require_terms()
        if newdata is None:
            training = self.rows(f"Without newdata, {need}", "Pass newdata.")
            return training.sample, training.selection
        sample, selection = self.study.sample(newdata)
        for concern in check_arms(self.study, Overview(sample)):
            warn(f"In newdata: {concern}")
        if self.training is not None and _overlap(self.training.sample, sample):
            warn(
                f"newdata holds rows that the model was fitted on, which flatters it. Call "
                f"{need} without newdata, to score each row by a fit that never saw it."
            )
        return sample, selection


def _overlap(training: Sample, new: Sample) -> bool:
    """Say whether new rows repeat the training rows more often than those repeat each other."""
    if np.array_equal(training.covariates, new.covariates):
        return True
    seen, rows = (_row_hashes(each) for each in (training, new))
    by_chance = seen.duplicated(keep=False).mean()
    return bool(rows.isin(seen).mean() > 2 * by_chance + _MOST_SEEN)


def _row_hashes(sample: Sample) -> pd.Series:
    outcome = sample.outcome if sample.times is None else sample.times
    columns = [outcome, sample.treated, *sample.covariates.T[:_HASHED_COLUMNS]]
    return pd.util.hash_pandas_object(pd.DataFrame(dict(enumerate(columns))), index=False)
