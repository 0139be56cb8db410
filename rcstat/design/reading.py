"""From a request to its checked set-up, with what the user should know of its rows."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from rcstat.design import checks
from rcstat.design.dropped import Dropped
from rcstat.design.leaks import check_leaks
from rcstat.design.learning import (
    OutcomeAndArmArguments,
    complete_rows,
    count_dropped,
    learn,
    select,
)
from rcstat.design.missing import dropped_many
from rcstat.design.overview import Overview
from rcstat.design.request import Request
from rcstat.design.roles import Roles
from rcstat.design.sample import Sample
from rcstat.design.setup import Setup, Training
from rcstat.design.stacked import check_stacked
from rcstat.design.study import Study
from rcstat.exceptions import InputError, holding, noting, warn
from rcstat.frames.frame import Frame
from rcstat.frames.selection import Selection


def read(
    ask: Callable[[], Request],
    meanings: OutcomeAndArmArguments,
    missing: str,
    dropped: Dropped | None = None,
) -> Setup:
    """Read and check the training data of the request that ``ask`` makes.

    Whatever is warned of on the way is kept for the summary. R has ``dropped`` its rows already.
    """
    concerns: list[str] = []
    with noting(concerns):
        request = ask()
        rows = select(request, meanings, missing)
        if rows.selection.n_missing:
            dropped = Dropped.of(request, rows.selection)
        try:
            study, training = learn(request, rows, meanings)
            check(study, Overview(training.sample), training.selection, missing)
        except InputError as error:
            if dropped is None or not (cause := _blame(request, meanings, dropped)):
                raise
            raise InputError(f"{error}{cause}") from None
        check_rows(study, training)
        for concern in _bias(request, meanings, study, dropped) if dropped else []:
            warn(concern)
    notes = count_dropped(training.selection, missing) + training.notes + concerns
    return Setup(study, replace(training, notes=notes), request.formula)


def _left_side(
    request: Request, meanings: OutcomeAndArmArguments, table: pd.DataFrame
) -> tuple[Study, Sample, Selection] | None:
    """Read just the outcome and the arms of some rows. Return None if they cannot be compared."""
    bare = replace(request, frame=Frame(table), terms=[], confounders=[], roles=Roles())
    with holding(), suppress(InputError):
        study, training = learn(bare, complete_rows(bare, "drop"), meanings)
        checks.check_arms(study, Overview(training.sample))
        return study, training.sample, training.selection
    return None


def _blame(request: Request, meanings: OutcomeAndArmArguments, dropped: Dropped) -> str:
    """Say what to add to a refusal, if the rows that were dropped may be its cause."""
    if _left_side(request, meanings, dropped.table[~dropped.lost]):
        return ""
    if not _left_side(request, meanings, dropped.table):
        return dropped.often_blank(request.status)
    return (
        f" The cause is that {dropped.description}, and were dropped: with them there would be "
        "enough. Leave out a column that was recorded after treatment, and impute any other."
    )


def _bias(
    request: Request, meanings: OutcomeAndArmArguments, study: Study, dropped: Dropped
) -> list[str]:
    """Return the concerns about which rows were dropped. Their values may not be readable."""
    concerns: list[str] = []
    with holding(), suppress(InputError):
        concerns += dropped.by_censoring(study.outcome)
    if not concerns and (everyone := _left_side(request, meanings, dropped.table)):
        concerns += dropped.by_arm_or_outcome(*everyone)
    return concerns


def check_rows(study: Study, training: Training) -> None:
    """Look for columns that are made from the outcome, and for several rows to a person."""
    for concern in check_leaks(study, training.sample) + check_stacked(study, training):
        warn(concern)


def check(study: Study, overview: Overview, selection: Selection, missing: str) -> None:
    """Refuse a sample that cannot be fitted, and warn of whatever is suspect in one that can."""
    adjusted = [*study.terms.expressions, *study.confounders.expressions]
    in_covariates = any(
        name in selection.missing_counts for each in adjusted for name in each.required
    )
    concerns = checks.check_training(study, overview, selection)
    n = len(selection.rows)
    concerns += dropped_many(selection.n_missing, n, in_covariates and missing == "drop")
    for concern in concerns:
        warn(concern)
