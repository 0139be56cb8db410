"""A fit of three or more arms: each against the control, and what ties them together."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from rcstat.estimation.slope import Slopes
from rcstat.exceptions import InputError, about_arm, listed
from rcstat.fitted.effects import require_multipliers
from rcstat.fitted.fit import BY_DIFFERENCE, SIGNIFICANCE, BaseFit, Fit
from rcstat.fitted.refits import keeps_nuisances
from rcstat.frames.columns import Label
from rcstat.inference.average import ratio_columns
from rcstat.inference.direction import JointTest, wald_statistic
from rcstat.inference.effect_model import EffectModel, SharedMean
from rcstat.inference.reference import Reference
from rcstat.inference.simultaneous import MaxT
from rcstat.nuisance.folds import k_fold_splits
from rcstat.numerics.arrays import Floats


@dataclass(frozen=True)
class ArmsFit(BaseFit):
    """One ``Fit`` for each arm but the control, and the covariances between them.

    Attributes
    ----------
    slopes_covariance : ((K - 1) p, (K - 1) p)
    ratios_correlation : (K - 1, K - 1)
        That of the overall log ratios.
    levelling : (K - 1,)
        What makes each arm's slopes averages over the same people. It is 1 for a straight link.
    reference, clusters
        With clusters, the reference for all of them, and how many each arm is seen in.
    """

    fits: dict[Label, Fit]
    slopes_covariance: Floats
    ratios_correlation: Floats
    levelling: Floats
    reference: Reference
    clusters: list[int] | None

    @property
    def contrasts(self) -> list[Fit]:
        return list(self.fits.values())

    def _retargeted(self, target: str) -> dict[str, Any]:
        return {"target": target, "fits": {k: fit.among(target) for k, fit in self.fits.items()}}

    def of_arm(self, label: Any) -> Fit:
        """Return the fit of an arm that the user names."""
        arms = self.study.arms
        if (place := arms.place(label)) == 0:
            raise InputError(
                f"{label!r} is the control, which the other arms are compared with. Pass "
                f"{listed(list(self.fits), 'or')}."
            )
        return self.fits[arms.compared[place]]

    @property
    def _slopes(self) -> Slopes:
        values = np.concatenate([fit.unshrunk.estimate.slopes.values for fit in self.contrasts])
        return Slopes(values, self.slopes_covariance, converged=True)

    @property
    def _levelled_slopes(self) -> Slopes:
        """The factors come from fitted links, so each may err by half of what it changes."""
        by_arm = self._slopes.values.reshape(len(self.fits), -1)
        errors = block_diag(*(by_arm * (self.levelling[:, None] - 1) / 2))
        levelled = self._slopes.mapped(np.diag(self.levelling.repeat(by_arm.shape[1])))
        return replace(levelled, covariance=levelled.covariance + errors.T @ errors)

    def _test(self, slopes: Slopes, combinations_of_arms: Floats, places: list[int]) -> JointTest:
        """Test combinations of the arms' slopes, which rest on the arms at ``places``."""
        self.study.require_terms()
        rows = np.kron(combinations_of_arms, np.eye(len(self.study.terms.names)))
        statistic, df = wald_statistic(slopes, rows, np.zeros(len(rows)))
        reference = self.reference
        if self.clusters is not None:
            n_blocks = np.count_nonzero(combinations_of_arms.any(axis=0))
            clusters = [self.clusters[place] for place in places]
            reference = reference.among_arms(clusters, int(n_blocks), len(self.study.terms.names))
        return JointTest(statistic, df, reference.joint(statistic, df))

    @cached_property
    def heterogeneity(self) -> JointTest:
        """The test that no arm's ratio differs between people."""
        return self._test(self._slopes, np.eye(len(self.fits)), list(range(len(self.fits) + 1)))

    def same_modifiers(self, labels: tuple[Any, ...]) -> JointTest:
        """Test that some arms, or else all, have the same slopes."""
        self.study.require_terms()
        fits = [self.of_arm(label) for label in labels or self.fits]
        places = [self.study.arms.place(fit.study.arms.treated) for fit in fits]
        if len(places) < 2 or len(set(places)) < len(places):
            raise InputError("Name two or more different arms, or none to compare them all.")
        for fit in fits:
            with about_arm(fit.study.arms.treated):
                require_multipliers(fit)
        gaps = np.diff(np.eye(len(self.fits) + 1)[places, 1:], axis=0)
        return self._test(self._levelled_slopes, gaps, places)

    def comparisons(self, alpha: float, versus: Any = None) -> pd.DataFrame:
        """Return the overall ratio of every two arms, or of each to one."""
        arms = self.study.arms
        places = range(len(arms.compared))
        pairs = [(later, earlier) for earlier, later in combinations(places, 2)]
        if versus is not None:
            pairs = [(place, arms.place(versus)) for place in places if place != arms.place(versus)]
        upper, lower = np.array(pairs).T
        # The control's log ratio to itself is 0, and has no error.
        contrasts = (np.eye(len(places))[upper] - np.eye(len(places))[lower])[:, 1:]
        averages = [fit.average() for fit in self.contrasts]
        scaled = contrasts * [average.se for average in averages]
        covariance = scaled @ self.ratios_correlation @ scaled.T
        logs = contrasts @ [average.log_ratio for average in averages]
        errors = np.sqrt(covariance.diagonal().clip(1e-300))
        reference = min((fit.reference for fit in self.contrasts), key=lambda r: r.df or 0)
        largest = MaxT.of(covariance, reference)
        margin = np.minimum(largest.critical(alpha) * errors, 50)
        columns = ratio_columns(logs, errors, reference, alpha) | {
            "band_lower": np.exp(logs - margin),
            "band_upper": np.exp(logs + margin),
            "p_adjusted": largest.pvalues(logs / errors),
        }
        labels = [(arms.compared[one], arms.compared[other]) for one, other in pairs]
        return pd.DataFrame(columns, pd.MultiIndex.from_tuples(labels, names=["arm", "versus"]))

    @property
    def weak_signal(self) -> str | None:
        """What to tell the user of the arms whose direction the data say too little about."""
        if not self.study.has_terms:
            return None
        weak = [label for label, fit in self.fits.items() if fit.weak_signal]
        if (pvalue := self.heterogeneity.pvalue) >= SIGNIFICANCE:
            return (
                f"The joint test of heterogeneity does not reject (p = {pvalue:.2f}), so these "
                "data do not show that any arm's ratio differs between people, even if one arm's "
                "own test does. Report the overall ratios, and judge any rule by its value. "
                + BY_DIFFERENCE
                + self.better_predictions
            )
        if not weak:
            return None
        return (
            f"The signal is weak for {listed(weak)}, so the data give little support to the "
            "ranking of people for such an arm. Its own summary says more."
            + self.better_predictions
        )

    @cached_property
    def fold_models(self) -> list[list[EffectModel]]:
        sample = self.setup.rows("This").sample
        by_contrast = self.each(lambda fit: [model for (model,) in fit.fold_models])
        by_fold = [list(models) for models in zip(*by_contrast.values(), strict=True)]
        if keeps_nuisances(sample, self.contrasts[0].options):
            return by_fold
        for models, (train, _) in zip(by_fold, k_fold_splits(self.folds), strict=True):
            propensities = self.nuisances.arm_probabilities[:, train]
            shared = SharedMean(sample.take(train), propensities, [m.estimate for m in models])
            models[:] = [model.sharing(shared) for model in models]
        return by_fold
