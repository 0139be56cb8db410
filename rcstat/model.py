"""The relative contrast model, and the way to open a saved one."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from rcstat.design.setup import Setup
from rcstat.distributed.fitting import make_dask_fit
from rcstat.distributed.setup import DaskSetup
from rcstat.fitted.arms import ArmsFit
from rcstat.fitted.fit import Fit
from rcstat.fitted.fitting import make_fit
from rcstat.fitted.fitting_sparse import make_sparse_fit
from rcstat.fitted.options import DEFAULTS, FitArguments
from rcstat.fitted.pooled import PooledFit
from rcstat.fitted.shrunk import ShrunkFit
from rcstat.fitted.sparse import SparseFit
from rcstat.nuisance.spec import Nuisance
from rcstat.results.arms import RCArmsResults
from rcstat.results.pooled import RCPooledResults
from rcstat.results.regularized import RCRegularizedResults
from rcstat.results.results import RCResults, RCShrunkResults
from rcstat.results.tree import PolicyTree
from rcstat.specification import Specification, with_setup
from rcstat.storage.files import open_path

Results = RCResults | RCArmsResults
_RESULTS: dict[type, type[Results]] = {
    Fit: RCResults,
    ArmsFit: RCArmsResults,
    PooledFit: RCPooledResults,
    ShrunkFit: RCShrunkResults,
    SparseFit: RCRegularizedResults,
}


class RCModel(Specification):
    """The relative contrast model ``log(mu1 / mu0) = psi(X'beta)``, with psi increasing.

    Most users want ``from_formula``, which describes the arguments that the two share.

    Parameters
    ----------
    endog : array (n,)
        The outcome. A censored one is a pair ``(time, status)``, or two columns in that order.
    exog : array or DataFrame (n, p)
        The effect modifiers, with no column of ones. An array's columns are named x1, x2, ...
    treatment : array (n,)
        Each row's arm.
    confounders : array or DataFrame (n, q), optional
        Columns that are adjusted for, but are not in the index.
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
        """Fit the model. With three or more arms the results are ``RCArmsResults``.

        Parameters
        ----------
        method
            ``"three_split"``, the recalibrated efficient estimator; ``"pooled"``, which minimises
            the same loss on all rows; ``"paper"``, Algorithm 3 as published, with its errors
            corrected; or ``"doubly_robust"``, Algorithm 2, or 1 where nuisances are supplied.
        nuisance
            ``"auto"``, ``"glm"``, ``"kernel"``, ``"boosting"`` or a ``Nuisance``.
        monotone
            Whether the link must rise.
        n_repeats
            The number of random splits to average, those of any boosting included. None makes as
            many as the seed's noise calls for.
        random_state : int, Generator or None
            Governs every split and learner. None draws a fresh seed.
        n_jobs
            joblib's number of workers. It never changes the result.
        solver
            ``"newton"`` or ``"cvxpy"``, for the link's convex step.
        progress
            Whether work that takes over three seconds shows a progress bar, on a terminal.
        """
        arguments = FitArguments(
            method, nuisance, monotone, n_repeats, random_state, n_jobs, solver, progress
        )
        return results_of(fit_setup(self._setup, arguments), self)

    def fit_regularized(
        self,
        alpha: float | None = None,
        keep: str | Sequence[str] | None = None,
        *,
        nuisance: str | Nuisance = DEFAULTS.nuisance,
        random_state: Any = DEFAULTS.random_state,
        n_jobs: int | None = DEFAULTS.n_jobs,
        progress: bool = DEFAULTS.progress,
    ) -> RCRegularizedResults:
        """Select the index by a lasso, and test every column. There may be more of them than rows.

        A factor or a spline is selected whole. The other arguments are those of ``fit``.

        Parameters
        ----------
        alpha
            The penalty, on standardised columns. None tunes it on held-out rows. It changes the
            index and the predictions, and never the slopes or their tests.
        keep
            The terms that are not penalised, and so are always in the index.

        Examples
        --------
        >>> import numpy as np, pandas as pd
        >>> rng = np.random.default_rng(0)
        >>> data = pd.DataFrame(rng.normal(size=(1000, 100))).add_prefix("x")
        >>> data["T"] = rng.integers(2, size=1000)
        >>> data["y"] = rng.poisson(np.exp(1 + (data["T"] - 0.5) * (data["x0"] - data["x3"]) / 2))
        >>> results = RCModel.from_formula("y ~ .", "T", data).fit_regularized()
        >>> list(results.qvalues.index[results.qvalues < 0.05])
        ['x0', 'x3']
        """
        arguments = FitArguments(
            nuisance=nuisance, random_state=random_state, n_jobs=n_jobs, progress=progress
        )
        return RCRegularizedResults(self, make_sparse_fit(self._setup, arguments, alpha, keep))


def load(
    path: str | os.PathLike[str], functions: Mapping[str, Callable[..., Any]] | None = None
) -> Any:
    """Open the results or the policy tree that ``save`` wrote. No code from the file is run.

    Parameters
    ----------
    functions
        Your own functions that the formula calls, by the names that it uses for them.
    """
    opened = open_path(path, functions or {})
    return PolicyTree(*opened) if isinstance(opened, tuple) else results_of(opened)


def fit_setup(setup: Setup, arguments: FitArguments) -> Fit | ArmsFit:
    """Fit rows in memory, or a Dask frame."""
    if isinstance(setup, DaskSetup):
        return make_dask_fit(setup, arguments)
    return make_fit(setup, arguments)


def results_of(fit: Fit | ArmsFit, model: RCModel | None = None) -> Results:
    """Return the results of a fit, which may have no model yet."""
    return _RESULTS[type(fit)](model or with_setup(RCModel, fit.setup), fit)
