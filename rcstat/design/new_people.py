"""The people whom a study is transported to: their covariates, and any untreated outcomes."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from rcstat.design.checks import FEW_CLUSTERS, MAX_NEGATIVE, MIN_EVENTS
from rcstat.design.outcome import Outcome, read_outcome_column
from rcstat.design.request import name_column
from rcstat.design.roles import Roles
from rcstat.design.sample import Sample
from rcstat.design.study import Study
from rcstat.exceptions import InputError, listed, warn
from rcstat.formula.expression import Expression
from rcstat.frames.columns import Columns, clean
from rcstat.frames.frame import Frame
from rcstat.frames.labels import places_among
from rcstat.frames.selection import Selection
from rcstat.language import passed
from rcstat.numerics.arrays import Floats, Ints, number_of_units

_LEAST_ROWS, _LEAST_CLUSTERS = 20, 6
_WITHOUT = {
    "weights": "counts equally",
    "exposure": "counts equally in the rates",
    "groups": "is taken as independent",
}


class PeopleArguments(NamedTuple):
    """Those of ``transport``. The first four are each a column's name, or the rows' values."""

    control_outcome: Any = None
    weights: Any = None
    groups: Any = None
    exposure: Any = None
    ignore: Any = None


@dataclass(frozen=True)
class NewPeople:
    """Their complete rows.

    Attributes
    ----------
    columns, places, terms
        The covariates (m, p), each one's place among the study's, and its term.
    sizes : (m,)
        The sampling weights, times any exposure.
    outcome : (m,) or None
        That under control, over any exposure.
    n_treated
        The rows that have such an outcome, though the treatment's column says they were treated.
    """

    columns: Floats
    places: list[int]
    terms: list[str]
    sizes: Floats
    groups: Ints | None
    outcome: Floats | None
    n_treated: int
    ignored: list[str]
    notes: list[str]

    def __len__(self) -> int:
        return len(self.sizes)

    @classmethod
    def read(
        cls, study: Study, sample: Sample, newdata: Any, given: PeopleArguments
    ) -> "NewPeople":
        """Read and check them, as the study's own rows were."""
        has_outcome = given.control_outcome is not None
        if has_outcome and study.outcome.horizon is not None:
            raise InputError(
                "control_outcome is not for a censored outcome: leave it out, to transport by the "
                "covariates alone."
            )
        frame = study.frame(newdata)
        ignored = _ignored(study, given.ignore)
        sides = [study.terms.without(ignored), study.confounders.without(ignored)]
        _require_covariates(frame, [name for side in sides for name in side.columns], has_outcome)
        roles, notes = _roles(study, frame, given)
        columns, required = study.read(frame, [], [f for side in sides for f in side.factors])
        name = _column(frame, "control_outcome", given.control_outcome)
        outcomes = {} if name is None else {name: read_outcome_column(frame[name], name)}
        selection, values = roles.select(frame, {**required, **outcomes})
        if selection.n_missing:
            notes.append(f"In newdata, {selection.describe_missing()}. They are left out.")
            warn(notes[-1])
        if selection.n_weightless:
            notes.append(f"In newdata, {selection.n_weightless:,} rows of weight 0 are left out.")
        groups = roles.clusters(values["groups"])
        m = len(selection.rows)
        _check_size(selection, groups, roles.groups)
        columns = selection.take(columns)
        matrices = []
        for side in sides:
            with side.if_unseen(columns, m, " To do without that column, name it in ignore."):
                matrices.append(side.matrix(columns, m))
        ones = np.ones(m)
        weights = roles.positive("weights", values["weights"], ones)
        exposure = roles.positive("exposure", values["exposure"], ones)
        outcome = None
        if name is not None:
            outcome = _control_outcome(name, selection.take(outcomes), sample) / exposure
        blocks = [block for side in sides for block in side.blocks]
        every = [*study.terms.names, *study.confounders.names]
        return cls(
            np.hstack(matrices),
            [every.index(column) for block in blocks for column in block.names],
            [block.term for block in blocks for _ in block.names],
            weights * exposure,
            groups,
            outcome,
            _count_treated(study, frame, selection) if has_outcome else 0,
            ignored,
            notes,
        )


def _ignored(study: Study, ignore: Any) -> list[str]:
    if ignore is None:
        return []
    names = (
        list(ignore) if isinstance(ignore, Iterable) and not isinstance(ignore, str) else [ignore]
    )
    known = [*study.terms.columns, *study.confounders.columns]
    if unknown := [name for name in names if name not in known]:
        raise InputError(
            f"ignore names {listed(unknown)}, which the model does not read. Its covariates are "
            f"{listed(list(dict.fromkeys(known)))}."
        )
    return names


def _require_covariates(frame: Frame, names: list[str], has_outcome: bool) -> None:
    if not names and not has_outcome:
        raise InputError(
            "transport needs covariates to tell the people apart: add terms or confounders, or "
            "pass their control_outcome."
        )
    if absent := [name for name in dict.fromkeys(names) if name not in frame]:
        try:
            frame.resolve(absent[0])
        except InputError as error:
            raise InputError(
                f"{error} transport reads the terms and the confounders. To do without those that "
                f"it lacks, pass {passed('ignore', absent)}."
            ) from None


def _column(frame: Frame, argument: str, given: Any) -> str | None:
    return None if given is None else name_column(frame, argument, given)


def _roles(study: Study, frame: Frame, given: PeopleArguments) -> tuple[Roles, list[str]]:
    """The default for each is the study's own column, if the new people have it."""
    if given.exposure is not None and study.roles.exposure is None:
        raise InputError("The model has no exposure, so its means are not rates: leave it out.")
    roles, notes = Roles(), []
    for role, without in _WITHOUT.items():
        own = getattr(study.roles, role)
        name = _column(frame, role, getattr(given, role))
        if name is None and own is not None and own in frame:
            name = own
        elif name is None and own is not None:
            if role == "exposure" and given.control_outcome is not None:
                raise InputError(
                    f"The means are rates, so control_outcome needs its follow-up. Add {own!r} to "
                    "newdata, or pass exposure."
                )
            notes.append(f"newdata has no {role}, so each of its rows {without}.")
        roles = replace(roles, **{role: name})
    return roles, notes


def _check_size(selection: Selection, groups: Ints | None, name: str | None) -> None:
    if (m := len(selection.rows)) < _LEAST_ROWS:
        remedy = "For single people, use predict."
        if len(selection.index) >= _LEAST_ROWS and selection.n_missing:
            remedy = f"{selection.describe_missing()}: fill them in, or ignore a covariate."
        raise InputError(
            f"newdata has {m} complete rows, and a population needs {_LEAST_ROWS}. {remedy}"
        )
    if groups is None:
        return
    count = number_of_units(m, groups)
    found = f"In newdata, {name!r} has {count} cluster{'s' * (count > 1)}"
    if count < _LEAST_CLUSTERS:
        raise InputError(
            f"{found}, and cluster-robust errors need at least {_LEAST_CLUSTERS}. If the answer "
            "is wanted for just these clusters, drop that column."
        )
    if count < FEW_CLUSTERS:
        warn(f"{found}. With so few, standard errors are rough: distrust close calls.")


def _control_outcome(name: str, columns: Columns, sample: Sample) -> Floats:
    m = len(columns[name])
    _, values = Outcome.learn(Expression.of_column(name), columns, m)
    what = f"The control_outcome {name!r}"
    most = None if np.ptp(sample.exposure) else sample.event_value
    if most is not None and (count := np.count_nonzero((values < 0) | (values > most))):
        raise InputError(
            f"{what} is outside 0 to {most:g} in {count:,} rows, but the study's outcome takes "
            "just those two values. Code it as the study does."
        )
    if negative := np.count_nonzero(values < 0):
        found = f"{what} is negative in {negative:,} rows, and a ratio needs a natural zero."
        if negative > MAX_NEGATIVE * m or values.sum() <= 0:
            raise InputError(f"{found} Code it as the study does.")
        warn(f"{found} Check that they are noise, not codes for missing.")
    if (events := np.count_nonzero(values > 0)) < MIN_EVENTS:
        raise InputError(
            f"{what} has {events or 'no'} events (values above zero), and at least {MIN_EVENTS} "
            "are needed. Use more rows, or leave it out."
        )
    return values


def _count_treated(study: Study, frame: Frame, selection: Selection) -> int:
    name = study.arms.column
    if name not in frame:
        return 0
    places = places_among(clean(frame[name], name).iloc[selection.rows].dropna(), study.arms.every)
    return int(np.count_nonzero((places >= 0) & (places != study.arms.places[0])))
