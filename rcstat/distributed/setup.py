"""From a request on a Dask frame to its study, with counts and checks from all of its rows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from rcstat.design import learning, reading
from rcstat.design.checks import require_unpenalised
from rcstat.design.missing import CHOICES
from rcstat.design.request import Request
from rcstat.design.roles import Roles
from rcstat.design.setup import Setup, Training
from rcstat.design.width import require_rows
from rcstat.distributed.census import Census, CensusSums
from rcstat.distributed.partitions import not_on_dask
from rcstat.distributed.source import Reader, Source
from rcstat.distributed.survey import Keys, Survey
from rcstat.exceptions import noting, require_choice
from rcstat.formula.rowwise import may_be_rowwise
from rcstat.frames.frame import Frame


@dataclass(frozen=True, kw_only=True)
class DaskSetup(Setup):
    """A study whose rows stay in the frame of its ``source``."""

    source: Source
    census: Census
    notes: list[str]

    def rows(self, need: str, remedy: str = "") -> Training:
        raise not_on_dask(need)

    def without_rows(self) -> Setup:
        return Setup(self.study, None, self.formula)


def named_columns(role: str, given: Any) -> list[str]:
    """Return the columns that an argument names, alone or by arm. Refuse values for the rows."""
    each = list(given.values()) if isinstance(given, Mapping) else [given]
    if not all(part is None or isinstance(part, str | Real) for part in each):
        raise not_on_dask(f"Passing {role} as values", "make it a column, and pass its name")
    return [part for part in each if isinstance(part, str)]


def require_names(treatment: Any, roles: Roles) -> None:
    """Refuse a treatment or a role that is not a column of the frame."""
    for role, given in {"treatment": treatment, **vars(roles)}.items():
        named_columns(role, given)


def read_dask(
    ask: Callable[[], Request], data: Any, meanings: learning.OutcomeAndArmArguments, missing: str
) -> DaskSetup:
    """As ``reading.read``, for a request that was made on the frame's columns alone."""
    concerns: list[str] = []
    with noting(concerns):
        request = ask()
        _require_supported(request, missing)
        keys = Keys.of(request)
        survey = Survey.of(request, keys.select(data))
        surveyed = replace(request, frame=Frame(survey.table))
        study, learned = learning.learn(
            surveyed, learning.select(surveyed, meanings, "drop"), meanings
        )
        for factor in (*study.terms.factors, *study.confounders.factors):
            if not factor.rowwise:
                raise _sees_other_rows(factor.expression.name)
        reader = Reader(study, keys, survey.copies, survey.clusters)
        source, sums = Source.counted(data, reader, CensusSums.of)
        selection = source.contents.selection
        notes = learning.count_dropped(selection, missing)
        require_rows(selection)
        census = Census(learned.sample, sums, study.arms.places)
        reading.check(study, census, selection, "raise")  # So that it suggests no indicators.
        require_unpenalised(study, census, selection)
        reading.check_rows(study, learned)
    reader = replace(reader, mean_weight=sums.tally.weights.sum() / sums.tally.n)
    notes += learned.notes + concerns
    source = replace(source, reader=reader)
    return DaskSetup(study, None, request.formula, source=source, census=census, notes=notes)


def _require_supported(request: Request, missing: str) -> None:
    require_choice("missing", missing, CHOICES)
    if missing == "indicator":
        raise not_on_dask("missing='indicator'", "write x.fillna(0) + x.isna() for each such term")
    if not request.terms:
        raise not_on_dask("A formula with no terms", "make a confounder a term")
    if request.status is not None:
        raise not_on_dask("A censored outcome")
    if request.roles.exposure is not None:
        raise not_on_dask("An exposure")
    for expression in request.expressions:
        if not may_be_rowwise(expression):
            raise _sees_other_rows(expression.name)


def _sees_other_rows(name: str) -> Exception:
    return not_on_dask(f"The term {name!r}, which depends on other rows,", "make it a column first")
