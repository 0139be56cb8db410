"""The methods that look beyond the study: to other people, and to the size of the next one."""

from typing import Any

import pandas as pd

from rcstat.design.new_people import PeopleArguments
from rcstat.evaluation.power import HETEROGENEITY, PlanArguments, power, sample_size
from rcstat.evaluation.transport import transport
from rcstat.reporting.transport import transport_table


class Transporting:
    """A part of ``RCResults`` and of ``RCArmsResults``."""

    _fit: Any

    def transport(
        self,
        newdata: Any,
        control_outcome: Any = None,
        *,
        weights: Any = None,
        groups: Any = None,
        exposure: Any = None,
        ignore: Any = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Estimate each arm's mean, the ratio and the difference, for other people.

        From their covariates alone, it assumes that each arm's conditional mean carries over. It is
        doubly robust: right if either the outcome's model or that of the two samples is.

        Parameters
        ----------
        newdata : DataFrame
            A sample of those people, independent of the study, with its terms and confounders.
        control_outcome : str or array, optional
            Their own outcomes without treatment, as in a registry. It then assumes only that the
            conditional ratio carries over, so their baseline may differ.
        weights, groups, exposure : str or array, optional
            Their sampling weights, clusters and follow-up. The default for each is the study's own
            column, if they have it.
        ignore : list of str, optional
            Covariates to do without, such as a trial's site. The assumption is then given the rest.

        Returns
        -------
        DataFrame
            Rows ``mean_control``, ``mean_treated``, ``ratio`` and ``difference``, and columns
            ``estimate``, ``se``, ``ci_lower`` and ``ci_upper``. Its ``attrs`` hold the
            ``assumption``, whether it is ``trusted``, and the ``notes`` that are printed under it.
        """
        given = PeopleArguments(control_outcome, weights, groups, exposure, ignore)
        return transport_table(self._fit, transport(self._fit, newdata, given, alpha))


class Planning:
    """A part of ``RCResults``."""

    _fit: Any

    def power(
        self,
        n: Any,
        multipliers: Any = None,
        per: Any = 1,
        *,
        test: str = HETEROGENEITY,
        ratio: float | None = None,
        alpha: float = 0.05,
    ) -> float | pd.Series:
        """Return the power of a study like this one, if the truth is as you name it.

        It keeps this study's covariates, control means, allocation, censoring, weights and
        clusters' sizes. The fitted slopes play no part.

        Parameters
        ----------
        n : int, or a list of them
            The rows used, in all arms. Several give a Series.
        multipliers : dict
            By column, as in ``{"age": 1.2}``. Those of the others are 1.
        per
            The step that each is for: one number, or as in ``effects``. A level's is 1.
        test
            ``"heterogeneity"``, the Wald test of all the slopes; the name of one term or column,
            for its own test; or ``"overall"``.
        ratio
            The overall ratio. Its own test needs it. For the others, the default is this study's.
        """
        given = PlanArguments(multipliers, per, test, ratio, alpha)
        return power(self._fit, n, given, self._fit.study.terms.codings)

    def sample_size(
        self,
        multipliers: Any = None,
        power: float = 0.8,
        *,
        per: Any = 1,
        test: str = HETEROGENEITY,
        ratio: float | None = None,
        alpha: float = 0.05,
    ) -> int:
        """Return the fewest rows, in all arms, at which ``power`` reaches that figure."""
        given = PlanArguments(multipliers, per, test, ratio, alpha)
        return sample_size(self._fit, power, given, self._fit.study.terms.codings)
