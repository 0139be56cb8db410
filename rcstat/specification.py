"""What every model shares: it is set up from a formula or from arrays."""

import sys
from collections import ChainMap
from collections.abc import Mapping
from functools import partial
from typing import Any, TypeVar

from rcstat.design.arrays import request_from_arrays
from rcstat.design.learning import OutcomeAndArmArguments
from rcstat.design.reading import read
from rcstat.design.request import Request, name_column, name_roles, request_from_formula
from rcstat.design.roles import Roles
from rcstat.design.setup import Setup
from rcstat.distributed.partitions import empty_of, is_dask
from rcstat.distributed.setup import read_dask, require_names
from rcstat.frames.frame import Frame

Self = TypeVar("Self", bound="Specification")


class Specification:
    """An outcome, a treatment and covariates, read and checked. Subclasses fit them."""

    _setup: Setup

    def __init__(
        self,
        endog: Any,
        exog: Any,
        treatment: Any,
        *,
        treated: Any = None,
        higher_is_better: bool | None = None,
        confounders: Any = None,
        propensity: Any = None,
        exposure: Any = None,
        weights: Any = None,
        groups: Any = None,
        missing: str = "drop",
        horizon: float | None = None,
        estimand: str = "time_lost",
        cause: Any = None,
        control: Any = None,
        censored: Any = None,
    ) -> None:
        roles = Roles(propensity, exposure, weights, groups)
        request = partial(request_from_arrays, endog, exog, treatment, confounders, roles)
        meanings = OutcomeAndArmArguments(
            treated, higher_is_better, horizon, estimand, cause, control, censored
        )
        self._setup = read(request, meanings, missing)

    @classmethod
    def from_formula(
        cls: type[Self],
        formula: str,
        treatment: Any,
        data: Any,
        *,
        treated: Any = None,
        higher_is_better: bool | None = None,
        confounders: str | list[str] | None = None,
        propensity: Any = None,
        exposure: Any = None,
        weights: Any = None,
        groups: Any = None,
        missing: str = "drop",
        eval_env: int | Mapping[str, Any] = 0,
        horizon: float | None = None,
        estimand: str = "time_lost",
        cause: Any = None,
        control: Any = None,
        censored: Any = None,
    ) -> Self:
        """Set up the model from a formula.

        Parameters
        ----------
        formula
            ``"outcome ~ terms"``. The terms are the effect modifiers. The treatment is not one.
            A censored outcome is ``Surv(time, status)``.
        treatment : str or array
            The column that holds the arms.
        data : DataFrame
            pandas, polars or Dask, or a dict of columns. It is never changed.
        treated : optional
            The treated arm's label. It is needed unless the labels make it evident, as 0 and 1 do.
        higher_is_better
            False for deaths, relapses or costs. It turns decisions round, and never the ratio.
            The default is True, but False for a censored outcome.
        confounders
            Terms, such as ``"z1 + z2"``, that are adjusted for but are not in the index.
        propensity : float, str, array or dict, optional
            The known probability of the treated arm. With three or more arms it is a dict, from
            each arm to its share or its column, or a data frame with a column for each.
        exposure : str or array, optional
            The follow-up time. Means become rates.
        weights : str or array, optional
            Sampling weights.
        groups : str or array, optional
            Clusters. They stay whole in every split, and errors are cluster-robust.
        missing
            ``"drop"`` drops and counts rows with a missing value in a column that is used.
            ``"raise"`` refuses them. ``"indicator"`` keeps those that lack only covariates: a
            missing value in a factor is a level, and one in a number is filled and flagged.
        eval_env
            Where the formula's own functions and constants are found: that many frames above the
            caller's, or in a dict.
        horizon
            For a censored outcome, the time up to which the arms are compared.
        estimand
            ``"time_lost"`` to the event by the horizon, or its ``"risk"`` by then.
        cause : optional
            The status that is the event, or a list of them. Other events then compete with it.
        control : optional
            The reference arm's label. With three or more arms it is needed, and each of the others
            is compared with it.
        censored : optional
            The values of the status that mean censored. If one other value is left, it is the
            event. CDISC's ``Surv(AVAL, CNSR)`` takes ``censored=[1, 2]``.

        Examples
        --------
        >>> from rcstat import RCModel
        >>> from rcstat.simulation import scenario
        >>> data = scenario("O2+PS2").sample(2000)
        >>> results = RCModel.from_formula("y ~ x1 + x2 + x3 + x4", "T", data).fit()
        >>> bool(results.params["x1"] < 0 < results.params["x3"])
        True
        """
        scope = caller_scope(eval_env)
        given = Roles(propensity, exposure, weights, groups)

        def request() -> Request:
            frame = Frame(empty_of(data) if is_dask(data) else data)
            roles = name_roles(frame, given)
            arms = name_column(frame, "treatment", treatment)
            return request_from_formula(formula, frame, arms, confounders, roles, scope)

        meanings = OutcomeAndArmArguments(
            treated, higher_is_better, horizon, estimand, cause, control, censored
        )
        if not is_dask(data):
            return with_setup(cls, read(request, meanings, missing))
        require_names(treatment, given)
        return with_setup(cls, read_dask(request, data, meanings, missing))

    @property
    def formula(self) -> str | None:
        """The formula, or None for a model that was set up from arrays."""
        return self._setup.formula

    @property
    def endog_names(self) -> str:
        """The outcome's name."""
        return self._setup.study.outcome.name

    @property
    def exog_names(self) -> list[str]:
        """The names of the index's columns."""
        return self._setup.study.terms.names


def with_setup(kind: type[Self], setup: Setup) -> Self:
    """Return a model of some class whose data have been read already."""
    model = kind.__new__(kind)
    model._setup = setup  # noqa: SLF001
    return model


def setup_of(model: Specification) -> Setup:
    """Return what a model has read, for the rest of the package."""
    return model._setup  # noqa: SLF001


def caller_scope(eval_env: int | Mapping[str, Any]) -> Mapping[str, Any]:
    """Return the variables of whoever called the function that calls this one."""
    if isinstance(eval_env, Mapping):
        return eval_env
    try:
        frame = sys._getframe(2 + eval_env)
    except ValueError:  # Called from an embedding program, with no Python frame above.
        return {}
    return ChainMap(dict(frame.f_locals), frame.f_globals)
