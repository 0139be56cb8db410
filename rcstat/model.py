"""The relative contrast model."""

from typing import Any

from rcstat.nuisance.spec import Nuisance
from rcstat.results import RCResults
from rcstat.results.options import check_options
from rcstat.specification import Specification


class RCModel(Specification):
    """The relative contrast model ``log(mu1 / mu0) = psi(X'beta)``, with psi increasing.

    Most users want :meth:`from_formula`, which describes the arguments that the two share.

    Parameters
    ----------
    endog : array (n,)
        The outcome.
    exog : array or DataFrame (n, p)
        The effect modifiers, with no column of ones. An array's columns are named x1, x2, ...
    treatment : array (n,)
    confounders : array or DataFrame (n, q), optional
    """

    def fit(
        self,
        method: str = "three_split",
        nuisance: str | Nuisance = "auto",
        monotone: bool = True,
        n_repeats: int | None = None,
        random_state: Any = 0,
        n_jobs: int | None = None,
        *,
        solver: str = "newton",
        progress: bool = True,
    ) -> RCResults:
        """Fit the model.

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
        training = self._rows("fit")
        options = check_options(
            training, method, nuisance, monotone, n_repeats, random_state, n_jobs, solver, progress
        )
        return RCResults._fit(self, options)
