"""The relative contrast model, and the way to open a saved one."""

import os
from collections.abc import Callable, Mapping
from typing import Any

from rcstat.design.setup import Setup
from rcstat.fitted.arms import ArmsFit
from rcstat.fitted.fit import Fit
from rcstat.fitted.fitting import make_fit
from rcstat.fitted.fitting_arms import make_arms_fit
from rcstat.fitted.options import DEFAULTS, FitArguments
from rcstat.fitted.pooled import PooledFit
from rcstat.nuisance.spec import Nuisance
from rcstat.results.arms import RCArmsResults
from rcstat.results.pooled import RCPooledResults
from rcstat.results.results import RCResults
from rcstat.specification import Specification, with_setup
from rcstat.storage.files import open_path

Results = RCResults | RCArmsResults


class RCModel(Specification):
    """The relative contrast model ``log(mu1 / mu0) = psi(X'beta)``, with psi increasing.

    Most users want :meth:`from_formula`, which describes the arguments that the two share.

    Parameters
    ----------
    endog : array (n,)
        The outcome. A censored one is a pair ``(time, status)``, or two columns in that order.
    exog : array or DataFrame (n, p)
        The effect modifiers, with no column of ones. An array's columns are named x1, x2, ...
    treatment : array (n,)
    confounders : array or DataFrame (n, q), optional
    """

    def fit(
        self,
        method: str = DEFAULTS.method,
        nuisance: str | Nuisance = DEFAULTS.nuisance,
        monotone: bool = DEFAULTS.monotone,
        n_repeats: int | None = DEFAULTS.n_repeats,
        random_state: Any = DEFAULTS.random_state,
        n_jobs: int | None = DEFAULTS.n_jobs,
        *,
        solver: str = DEFAULTS.solver,
        progress: bool = DEFAULTS.progress,
    ) -> Results:
        """Fit the model. With three or more arms the results are :class:`RCArmsResults`.

        Parameters
        ----------
        method
            ``"three_split"``, the recalibrated efficient estimator; ``"pooled"``, which minimises
            the same loss on all rows; ``"paper"``, Algorithm 3 as published, with its errors
            corrected; or ``"doubly_robust"``, Algorithm 2, or 1 where nuisances are supplied.
        nuisance
            ``"auto"``, ``"glm"``, ``"kernel"``, ``"boosting"`` or a :class:`Nuisance`.
        monotone
            Whether the link must rise.
        n_repeats
            The number of random splits to average. None chooses from the number of rows.
        random_state : int, Generator or None
            Governs every split and learner. None draws a fresh seed.
        n_jobs
            joblib's number of workers. It never changes the result.
        solver
            ``"newton"`` or ``"cvxpy"``, for the link's convex step.
        progress
            Whether work that takes over three seconds shows a progress bar.
        """
        arguments = FitArguments(
            method, nuisance, monotone, n_repeats, random_state, n_jobs, solver, progress
        )
        return results_of(fit_setup(self._setup, arguments), self)


def load(
    path: str | os.PathLike[str], functions: Mapping[str, Callable[..., Any]] | None = None
) -> Results:
    """Open a model that ``RCResults.save`` wrote. No code from the file is run.

    Parameters
    ----------
    functions
        Your own functions that the formula calls, by the names that it uses for them.
    """
    return results_of(open_path(path, functions or {}))


def fit_setup(setup: Setup, arguments: FitArguments) -> Fit | ArmsFit:
    """Fit two arms, or several."""
    return (make_arms_fit if setup.study.arms.several else make_fit)(setup, arguments)


def results_of(fit: Fit | ArmsFit, model: RCModel | None = None) -> Results:
    """Return the results of a fit, which may have no model yet."""
    model = model or with_setup(RCModel, fit.setup)
    if isinstance(fit, PooledFit):
        return RCPooledResults(model, fit)
    return RCResults(model, fit) if isinstance(fit, Fit) else RCArmsResults(model, fit)
