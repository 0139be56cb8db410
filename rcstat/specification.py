"""What every model shares: it is set up from a formula or from arrays."""

import sys
from collections import ChainMap
from collections.abc import Mapping
from typing import Any, TypeVar

from rcstat.design.arrays import request_from_arrays
from rcstat.design.frame import Frame
from rcstat.design.reading import (
    Request,
    Training,
    name_column,
    name_roles,
    read,
    request_from_formula,
)
from rcstat.design.selection import Selection
from rcstat.design.study import Study
from rcstat.exceptions import InputError
from rcstat.numerics.arrays import Floats

Self = TypeVar("Self", bound="Specification")


class Specification:
    """An outcome, a treatment and covariates, read and checked. Subclasses fit them."""

    formula: str | None = None
    _study: Study
    _training: Training | None

    def __init__(
        self,
        endog: Any,
        exog: Any,
        treatment: Any,
        *,
        treated: Any = None,
        higher_is_better: bool = True,
        confounders: Any = None,
        propensity: Any = None,
        exposure: Any = None,
        weights: Any = None,
        groups: Any = None,
        missing: str = "drop",
    ) -> None:
        roles = {"propensity": propensity, "exposure": exposure, "weights": weights}
        request = request_from_arrays(endog, exog, treatment, confounders, groups=groups, **roles)
        self._read(request, treated, higher_is_better, missing)

    @classmethod
    def from_formula(
        cls: type[Self],
        formula: str,
        treatment: Any,
        data: Any,
        *,
        treated: Any = None,
        higher_is_better: bool = True,
        confounders: str | list[str] | None = None,
        propensity: Any = None,
        exposure: Any = None,
        weights: Any = None,
        groups: Any = None,
        missing: str = "drop",
        eval_env: int | Mapping[str, Any] = 0,
    ) -> Self:
        """Set up the model from a formula.

        Parameters
        ----------
        formula
            ``"outcome ~ terms"``. The terms are the effect modifiers. The treatment is not one.
        treatment : str or array
            The column that holds the two arms.
        data : DataFrame
            pandas or polars, or a dict of columns. It is never changed.
        treated : optional
            The treated arm's label. It is needed unless the labels make it evident, as 0 and 1 do.
        higher_is_better
            False for deaths, relapses or costs. It turns decisions round, and never the ratio.
        confounders
            Terms, such as ``"z1 + z2"``, that are adjusted for but are not in the index.
        propensity : float, str or array, optional
            The known probability of the treated arm.
        exposure : str or array, optional
            The follow-up time. Means become rates.
        weights : str or array, optional
            Sampling weights.
        groups : str or array, optional
            Clusters. They stay whole in every split, and errors are cluster-robust.
        missing
            ``"drop"`` drops and counts rows with a missing value in a column that is used.
            ``"raise"`` refuses them.
        eval_env
            Where the formula's own functions and constants are found: that many frames above the
            caller's, or in a dict.

        Examples
        --------
        >>> from rcstat import RCModel
        >>> from rcstat.simulation import scenario
        >>> data = scenario("O2+PS2").sample(2000)
        >>> results = RCModel.from_formula("y ~ x1 + x2 + x3 + x4", "T", data).fit()
        >>> bool(results.params["x1"] < 0 < results.params["x3"])
        True
        """
        frame = Frame(data)
        roles = name_roles(
            frame, propensity=propensity, exposure=exposure, weights=weights, groups=groups
        )
        arms, scope = name_column(frame, "treatment", treatment), caller_scope(eval_env)
        model = cls.__new__(cls)
        model.formula = formula
        request = request_from_formula(formula, frame, arms, confounders, roles, scope)
        model._read(request, treated, higher_is_better, missing)
        return model

    @classmethod
    def _of(cls: type[Self], study: Study, training: Training | None, formula: str | None) -> Self:
        model = cls.__new__(cls)
        model._study, model._training, model.formula = study, training, formula
        return model

    def _read(self, request: Request, treated: Any, higher_is_better: bool, missing: str) -> None:
        self._study, self._training = read(request, treated, higher_is_better, missing)

    def _rows(self, need: str, remedy: str = "Fit the model again on the data.") -> Training:
        if self._training is None:
            raise InputError(
                f"{need} needs the training rows, which a saved model does not hold. {remedy}"
            )
        return self._training

    def _covariates(self, newdata: Any, need: str) -> tuple[Floats, Selection]:
        if newdata is not None:
            return self._study.covariates(newdata)
        training = self._rows(f"Without newdata, {need}", "Pass newdata.")
        return training.sample.covariates, training.selection.used()

    @property
    def endog_names(self) -> str:
        """The outcome's name."""
        return self._study.outcome.name

    @property
    def exog_names(self) -> list[str]:
        """The names of the index's columns."""
        return self._study.terms.names


def caller_scope(eval_env: int | Mapping[str, Any]) -> Mapping[str, Any]:
    """Return the variables of whoever called the function that calls this one."""
    if isinstance(eval_env, Mapping):
        return eval_env
    try:
        frame = sys._getframe(2 + eval_env)
    except ValueError:  # Called from an embedding program, with no Python frame above.
        return {}
    return ChainMap(dict(frame.f_locals), frame.f_globals)
