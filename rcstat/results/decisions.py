"""Who should be treated, and what that is worth."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rcstat.design.checks import check_arms
from rcstat.design.frame import Frame
from rcstat.design.sample import Sample
from rcstat.design.selection import Selection
from rcstat.exceptions import InputError, require_choice, require_count, require_flag, warn
from rcstat.inference.means import Scores
from rcstat.inference.reference import require_alpha
from rcstat.nuisance.spec import without_predictions
from rcstat.numerics.arrays import Floats
from rcstat.policy.arc import QUANTILES, Curve, ranking_test, require_quantiles
from rcstat.policy.diagnostics import Diagnostics, diagnose
from rcstat.policy.rule import make_rule
from rcstat.policy.trial import Trial
from rcstat.policy.value import value_by_folds, value_by_subagging
from rcstat.results.options import for_used_rows
from rcstat.results.predictions import Predictions


class Decisions(Predictions):
    """The part of the results that allocates treatment and judges the allocation."""

    def recommend(
        self,
        newdata: Any = None,
        budget: float | None = None,
        *,
        count: int | None = None,
        total_cost: float | None = None,
        costs: Any = None,
        rank_by: str = "ratio",
        worthwhile_ratio: float | None = None,
        abstain: bool | str = False,
        alpha: float = 0.05,
    ) -> pd.Series:
        """Recommend an arm for each row. No one who is expected to be harmed is treated.

        Parameters
        ----------
        newdata : DataFrame, optional
            The default is the rows used in the fit.
        budget, count, total_cost
            At most one limit: a share of the complete rows, rounded down; a number of rows; or a
            sum of ``costs``. Rows are taken in order of rank, and earlier rows win ties. A row that
            costs more than what is left is passed over.
        costs : str or array
            What it costs to treat each row.
        rank_by
            ``"ratio"``, or ``"difference"``: the absolute gain, per unit of cost. Under a limit the
            difference gives the larger total gain.
        worthwhile_ratio
            Treat only rows whose ratio is better than this, such as 1.1, or 0.9 for a harm.
        abstain : bool or str
            Recommend nothing where the ``1 - alpha`` interval includes no effect. Those rows get a
            missing value, or the text given here, and use none of the budget.

        Returns
        -------
        Series
            The treatment's own labels, on the input's index.
        """
        frame = None if newdata is None else self._study.frame(newdata)
        covariates, selection = self.model._covariates(frame, "recommend")
        arms, label = self._study.arms, abstain if isinstance(abstain, str) else None
        if label in (arms.control, arms.treated):
            raise InputError(f"abstain={label!r} is an arm's label. Pass other text, or True.")
        abstains = label is not None or require_flag("abstain", abstain)
        rule = make_rule(
            self._study.higher_is_better,
            len(covariates),
            budget,
            count,
            total_cost,
            self._costs(costs, frame, selection),
            rank_by,
            worthwhile_ratio,
            abstain_at=require_alpha(alpha) if abstains else None,
        )
        candidates = rule.candidates(self._forecaster, covariates)
        labels = arms.labels(rule.choose(candidates), selection)
        if abstains:
            unclear = selection.spread(pd.Series(candidates.unclear * 1.0)).to_numpy() == 1
            labels = (labels.convert_dtypes() if label is None else labels.astype(object)).mask(
                unclear, label
            )
        return labels

    def value(
        self,
        newdata: Any = None,
        budget: float | None = None,
        *,
        count: int | None = None,
        total_cost: float | None = None,
        costs: Any = None,
        rank_by: str = "ratio",
        worthwhile_ratio: float | None = None,
        abstain: bool = False,
        interval: str = "influence",
        n_subsamples: int = 100,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Estimate the mean outcome under the rule of ``recommend``, and under its alternatives.

        Without ``newdata``, each row is scored by a fit that never saw it. Rows on which the rule
        abstains count as untreated.

        Parameters
        ----------
        interval
            ``"influence"``, or ``"subagging"``, which refits the rule on ``n_subsamples`` small
            subsamples. That suits a treatment with no effect on many people.

        Returns
        -------
        DataFrame
            Rows ``rule``, ``treat_all``, ``treat_none``, under a limit ``random``, and the rule's
            ``gain_over_`` each of those. A positive gain is an improvement, also for a harm.
            Columns ``estimate``, ``se``, ``ci_lower`` and ``ci_upper``.
        """
        require_choice("interval", interval, ("influence", "subagging"))
        require_alpha(alpha)
        frame = None if newdata is None else self._study.frame(newdata)
        sample, selection = self._sample(frame, "value")
        rule = make_rule(
            self._study.higher_is_better,
            len(sample),
            budget,
            count,
            total_cost,
            self._costs(costs, frame, selection),
            rank_by,
            worthwhile_ratio,
            abstain_at=alpha if require_flag("abstain", abstain) else None,
        )
        if interval == "influence":
            return value_by_folds(self._trial_of(None if frame is None else sample), rule, alpha)
        if frame is not None:
            raise InputError(
                "interval='subagging' allows for a rule learned from the same rows. On newdata the "
                "rule is fixed, and the default interval holds. Leave out one of the two."
            )
        scores = Scores.of(sample, self._record.estimate.rows()[0])
        n_subsamples = require_count("n_subsamples", n_subsamples, 2)
        return value_by_subagging(sample, scores, rule, self._options, n_subsamples, alpha)

    def arc(
        self,
        newdata: Any = None,
        quantiles: Any = QUANTILES,
        estimator: str = "dr",
        *,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Estimate the averaged relative change among those ranked at or above each quantile.

        It is ``E[mu1 - mu0] / E[mu1 + mu0]`` in that group. Rows are ranked by benefit, so for a
        good ranking it rises with tau, or falls where lower outcomes are better. Without
        ``newdata``, each row is ranked by a fit that never saw it.

        Parameters
        ----------
        estimator
            ``"dr"``, doubly robust, or ``"ipw"``, the paper's formula.

        Returns
        -------
        DataFrame
            Indexed by tau: ``arc``, ``se``, the pointwise ``ci_lower`` and ``ci_upper``, the
            group's rows ``n``, and the simultaneous ``band_lower`` and ``band_upper``.
        """
        require_choice("estimator", estimator, ("dr", "ipw"))
        levels, alpha = require_quantiles(quantiles), require_alpha(alpha)
        trial = self._trial(newdata, "arc")
        return Curve.of(trial, self._study.benefit_sign, levels, estimator).table(alpha)

    def test_ranking(self, newdata: Any = None, estimator: str = "dr") -> pd.Series:
        """Test that the ranking beats chance, by the rise in benefit along the ARC curve.

        The Series holds ``estimate``, ``se``, ``statistic`` and ``pvalue``. That is one-sided,
        and doubled without ``newdata``, since the same rows then chose the ranking's direction.
        """
        require_choice("estimator", estimator, ("dr", "ipw"))
        trial = self._trial(newdata, "test_ranking")
        return ranking_test(trial, self._study.benefit_sign, estimator)

    def diagnostics(self, alpha: float = 0.05) -> Diagnostics:
        """Check overlap, balance, effective size, agreement between splits, and calibration."""
        self.model._rows("diagnostics")
        return diagnose(self._study, self._folds, self._forecaster, require_alpha(alpha))

    def _sample(self, newdata: Any, need: str) -> tuple[Sample, Selection]:
        if newdata is None:
            training = self.model._rows(f"Without newdata, {need}", "Pass newdata.")
            return training.sample, training.selection
        sample, selection = self._study.sample(newdata)
        for concern in check_arms(self._study, sample):
            warn(f"In newdata: {concern}")
        seen = self.model._training
        if seen is not None and np.array_equal(seen.sample.covariates, sample.covariates):
            warn(
                f"newdata holds the rows that the model was fitted on, which flatters it. Call "
                f"{need} without newdata, to score each row by a fit that never saw it."
            )
        return sample, selection

    def _trial(self, newdata: Any, need: str) -> Trial:
        sample = self._sample(newdata, need)[0]
        return self._trial_of(None if newdata is None else sample)

    def _trial_of(self, new: Sample | None) -> Trial:
        if new is None:
            return self._folds
        options = replace(self._options, nuisance=without_predictions(self._options.nuisance))
        return Trial.of_new_data(new, self._forecaster, options)

    @cached_property
    def _folds(self) -> Trial:
        nuisances = self._record.estimate.rows()[0]
        return Trial.by_folds(self.model._rows("This").sample, nuisances, self._options)

    def _costs(self, costs: Any, frame: Frame | None, selection: Selection) -> Floats | None:
        if costs is None:
            return None
        if frame is None:
            training = self.model._rows("costs")
            frame, selection = training.frame, training.selection
        label = f"The cost {costs!r}" if isinstance(costs, str) else "costs"
        if isinstance(costs, str):
            costs = frame[costs].set_axis(frame.index)
        values = for_used_rows(costs, selection, label)
        if (values < 0).any():
            raise InputError(
                f"{label} is negative in some rows. Use zero for those that save money."
            )
        return values
