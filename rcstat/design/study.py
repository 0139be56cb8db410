"""How a study's data frames are read: the same way in training and on new data."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rcstat.design.arms import Arms
from rcstat.design.missing import never_seen
from rcstat.design.outcome import Outcome
from rcstat.design.roles import Roles
from rcstat.design.sample import Sample
from rcstat.exceptions import InputError, no_terms, warn
from rcstat.formula.expression import Expression, with_derived
from rcstat.formula.factor import Factor
from rcstat.formula.names import is_missing_indicator
from rcstat.formula.terms import Terms
from rcstat.frames.columns import Columns, as_in_training, as_two_labels, clean
from rcstat.frames.frame import Frame
from rcstat.frames.labels import SKIP_UNSEEN, say_unseen
from rcstat.frames.selection import Selection
from rcstat.numerics.arrays import Floats

# R codes its own confounders, and sends an indicator under such a name for each level that is new.
NEW_LEVEL = "<new level> "


class Complete(NamedTuple):
    """A frame's usable rows, and on them the formula's columns and each role's."""

    frame: Frame
    selection: Selection
    columns: Columns
    roles: dict[str, Columns]


@dataclass(frozen=True)
class Study:
    """All that is needed to read a data frame, and none of its rows.

    Attributes
    ----------
    numeric, integer
        The columns of the formulas that were numbers in training, and those that were integers.
        New data must agree.
    by_position
        Whether new data may be a bare array of the covariates.
    direction_given
        False where ``higher_is_better`` is only the default. Files do not hold it.
    skips_unseen
        Whether new rows with a level that training lacked get no answer, and stop no others'.
    """

    outcome: Outcome
    arms: Arms
    terms: Terms
    confounders: Terms
    roles: Roles
    numeric: list[str]
    higher_is_better: bool
    by_position: bool
    integer: list[str] = field(default_factory=list)
    direction_given: bool = field(default=True, compare=False)
    skips_unseen: bool = field(default=False, compare=False)

    @property
    def benefit_sign(self) -> float:
        """What turns a log ratio or a difference into a benefit."""
        return 1.0 if self.higher_is_better else -1.0

    @property
    def has_terms(self) -> bool:
        """Whether the formula names any modifier. ``y ~ 1`` has only the overall effect."""
        return bool(self.terms.blocks)

    @property
    def after_baseline(self) -> list[str]:
        """The treatment's column and the outcome's, by which no one may be grouped or chosen."""
        # A later column may be a baseline, as in I(after / before).
        outcomes = [name for each in self.outcome.expressions for name in each.columns[:1]]
        return [self.arms.column, *outcomes]

    def require_terms(self) -> None:
        """Refuse what is asked of the index, if there is none."""
        if not self.has_terms:
            raise no_terms()

    def frame(self, newdata: Any) -> Frame:
        """Wrap new data, naming the columns of a bare array."""
        if isinstance(newdata, Frame):
            return newdata
        names = self.terms.columns
        unnamed = isinstance(getattr(newdata, "columns", None), pd.RangeIndex)
        if self.by_position and (unnamed or isinstance(newdata, np.ndarray | list | pd.Series)):
            one_row = np.ndim(newdata) == 1 and len(names) > 1
            table = pd.DataFrame([np.asarray(newdata)] if one_row else newdata)
            if table.shape[1] != len(names):
                raise InputError(
                    f"newdata has {table.shape[1]} columns, but the model was fitted on "
                    f"{len(names)}. Pass the same columns in the same order."
                )
            newdata = table.set_axis(names, axis=1)
        return Frame(newdata, "newdata")

    def covariates(self, newdata: Any) -> tuple[Floats, Selection]:
        """Return the matrix (m, p) of the complete rows of new data, and which rows those are."""
        frame = self.frame(newdata)
        columns, required = self.read(frame, [], self.terms.factors)
        selection = Selection.complete(frame.index, required.items())
        if selection.n_missing:
            kept = any(map(is_missing_indicator, self.terms.names))
            why = f" {never_seen(selection)}" if kept else ""
            warn(f"In newdata, {selection.describe_missing()}. Their results are missing.{why}")
        if self.skips_unseen:
            own, n = selection.take(columns), len(selection.rows)
            marks = {each.expression.name: each.unseen(own, n) for each in self.terms.factors}
            selection = replace(selection, rows=selection.rows[~say_unseen(marks)])
        own, n = selection.take(columns), len(selection.rows)
        with self.terms.if_unseen(own, n, SKIP_UNSEEN):
            return self.terms.matrix(own, n), selection

    def sample(self, newdata: Any) -> tuple[Sample, Selection]:
        """Read new data that has outcomes, treatments and the design's columns."""
        frame = self.frame(newdata)
        for name in [self.arms.column, *self.outcome.columns, *self.roles.columns]:
            if name.startswith("<") and name not in frame:
                raise InputError(
                    f"The model was given {name} as an array, so it cannot be found in newdata. "
                    f"Fit with a column's name, or add a column named {name!r} to newdata."
                )
        complete = self.complete(frame)
        selection = complete.selection
        if selection.n_missing:
            warn(f"In newdata, {selection.describe_missing()}. They are left out.")
        if not len(selection.rows):
            raise InputError(
                "newdata has no complete rows. Pass rows with outcomes and treatments."
            )
        return self.sample_of(complete), selection

    def complete(self, frame: Frame) -> Complete:
        """Find the rows that have all that a sample needs."""
        expressions = [*self.outcome.expressions, Expression.of_column(self.arms.column)]
        factors = [*self.terms.factors, *self.confounders.factors]
        columns, required = self.read(frame, expressions, factors)
        selection, roles = self.roles.select(frame, required)
        return Complete(frame, selection, selection.take(columns), roles)

    def sample_of(self, complete: Complete) -> Sample:
        """Code some complete rows. There must be one at least."""
        frame, selection, columns, values = complete
        n = len(selection.rows)
        indicators = [name for name in frame.names if name.startswith(NEW_LEVEL)]
        # The nuisances are fitted afresh, so a confounder may have levels that are new.
        confounders, new = self.confounders.matrix_afresh(columns, n)
        new |= {name: frame[name].to_numpy()[selection.rows] for name in indicators}
        sample = self.roles.sample(
            values,
            self.outcome.values(columns, n),
            self.arms,
            columns[self.arms.column],
            self.terms.matrix(columns, n),
            np.column_stack([confounders, *new.values()]) if new else confounders,
            [*self.terms.names, *self.confounders.names, *new],
        )
        return self.outcome.settle(sample, columns)

    def read(
        self, frame: Frame, others: list[Expression], factors: list[Factor]
    ) -> tuple[Columns, Columns]:
        """Return the columns that factors and other code read, and those that must be complete."""
        needed = others + [each.expression for each in factors if each.fill is None]
        filled = [each.expression for each in factors if each.fill is not None]
        labelled = [self.arms.column, *self.outcome.columns]
        readers: dict[str, Any] = dict.fromkeys(labelled, as_two_labels)
        for name in self.numeric:
            readers[name] = partial(as_in_training, integer=name in self.integer)
        names = dict.fromkeys(name for each in needed + filled for name in each.columns)
        columns = {name: readers.get(name, clean)(frame[name], name) for name in names}
        return with_derived(needed, columns, filled)
