"""How strong a hidden confounder would have to be to undo what a fit finds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rcstat.design.study import Study
from rcstat.evaluation.evaluator import Evaluator
from rcstat.exceptions import InputError
from rcstat.fitted.fit import Fit
from rcstat.formula.names import split_product, subjects
from rcstat.inference.bounds import LADDER, MeansContrast, SensitivityScores, first_zero
from rcstat.inference.rubin import Combined
from rcstat.language import passed
from rcstat.nuisance.quantiles import quantiles_of
from rcstat.nuisance.spec import ready_predictions
from rcstat.nuisance.strength import odds_factors
from rcstat.numerics.arrays import Floats

STRENGTHS = (1.0, 1.25, 1.5, 2.0, 3.0)
HIGH_OVER_LOW = "high_over_low"
_MOST_MARKS = 5
_MARK_GAP = 0.04  # As a share of the axis.


def require_strengths(strengths: Any) -> Floats:
    """Refuse strengths that are not factors of 1 or more."""
    try:
        values = np.atleast_1d(np.asarray(strengths, dtype=float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not len(values) or not ((values >= 1) & (values <= 1e6)).all():
        raise InputError(
            f"{passed('strengths', strengths)} cannot be used. Pass numbers from 1 up, such as "
            "1.5: each is the most by which a hidden confounder may multiply or divide the odds of "
            "treatment."
        )
    return values


def confounded(fit: Fit) -> tuple[Evaluator, SensitivityScores]:
    """Learn what the bounds of one fit need."""
    evaluator = Evaluator.unranked(fit, "sensitivity")
    sample, nuisances = evaluator.sample, evaluator.nuisances
    ready = ready_predictions(fit.options.nuisance)
    arms = zip(sample.received, nuisances.means, ("mu0", "mu1"), strict=True)
    quantiles = [
        quantiles_of(sample, rows, means, ready.get(name), fit.options.seed)
        for rows, means, name in arms
    ]
    target = (evaluator.population, fit.target)
    return evaluator, SensitivityScores(sample, nuisances, evaluator.scores, quantiles, *target)


class Bounded(NamedTuple):
    """A finding's bounds, and the strengths that undo its estimate and its interval.

    The ``table`` has the strengths that were asked for, the ``curve`` more, and ``plain`` just 1.
    """

    curve: pd.DataFrame
    table: pd.DataFrame
    plain: pd.Series
    breakdown: float
    breakdown_ci: float


class End(NamedTuple):
    """One bound, and the end of its interval on the same side."""

    bound: float
    limit: float


@dataclass(frozen=True)
class BoundedContrast:
    """A contrast of means on one sample, or on each of its imputations.

    ``members`` (groups, n) mark the groups' rows, as each fold's model would choose them.
    """

    samples: list[tuple[Evaluator, SensitivityScores]]
    form: MeansContrast
    members: list[Floats]
    alpha: float
    _found: dict[tuple[float, float], End] = field(default_factory=dict)

    def _end(
        self, evaluator: Evaluator, sample: SensitivityScores, strength: float, side: float
    ) -> tuple[float, float]:
        found = sample.extreme(self.form, evaluator.out_of_fold(self.members), strength, side)
        terms = [(found.terms * each).sum(axis=0, keepdims=True) for each in self.members]
        (se,) = evaluator.means(terms, found.loadings[:, None]).errors
        return found.estimate, float(np.sqrt(se**2 + found.unseen))

    def end(self, strength: float, side: float) -> End:
        """Return the lower end, or with a ``side`` of 1 the upper."""
        if (strength, side) not in self._found:
            ends = [self._end(*each, strength, side) for each in self.samples]
            found = Combined.of(*np.array(ends).T)
            reference = found.reference(self.samples[0][0].scores.reference)
            margin = reference.critical(self.alpha) * found.se
            if self.form.logarithmic:
                margin = min(margin, 50)
            self._found[strength, side] = End(found.estimate, found.estimate + side * margin)
        return self._found[strength, side]

    def curve(self, strengths: Floats) -> pd.DataFrame:
        """Return the bounds and their interval at some strengths, and on the ladder under them.

        A confounder of one strength includes the weaker ones, so noise may not narrow the bounds.
        """
        grid = np.union1d(strengths, LADDER[strengths.max() > LADDER])
        lower = np.minimum.accumulate([self.end(strength, -1) for strength in grid])
        upper = np.maximum.accumulate([self.end(strength, 1) for strength in grid])
        values = np.stack([lower, upper], axis=2).reshape(len(grid), 4)
        return pd.DataFrame(
            np.exp(values) if self.form.logarithmic else values,
            pd.Index(grid, name="strength"),
            ["lower", "upper", "ci_lower", "ci_upper"],
        )

    def bounded(self, strengths: Floats, direction: float | None = None) -> Bounded:
        """Say what undoes the claim that the form has one sign, by default the estimate's."""
        sign = direction or np.sign(self.end(1.0, 1).bound) or 1.0
        curve = self.curve(np.append(strengths, [1.0, LADDER[1]]))
        return Bounded(
            curve,
            curve.loc[strengths],
            curve.iloc[0].drop("upper").rename({"lower": "estimate"}),
            first_zero(lambda strength: sign * self.end(strength, -sign).bound),
            first_zero(lambda strength: sign * self.end(strength, -sign).limit),
        )


@dataclass(frozen=True)
class Analysis:
    """All that ``sensitivity`` finds for one arm against the control."""

    overall: Bounded
    findings: dict[str, Bounded]
    benchmarks: pd.DataFrame

    def marks(self, labels: Mapping[str, str]) -> pd.DataFrame:
        """Return the strongest covariates, each with a ``label`` and a ``position`` on the axis.

        One that is beyond the axis stands at its end, and one that would cover another beside it.
        Their labels then give their strengths.
        """
        end = float(self.overall.curve.index[-1])
        marks = self.benchmarks[["strength"]].head(_MOST_MARKS)
        gaps = end ** (_MARK_GAP * np.arange(len(marks)))
        strengths = marks["strength"].to_numpy()
        positions = np.minimum.accumulate(np.minimum(strengths, end) * gaps) / gaps
        positions = np.maximum(positions, gaps[::-1])
        names = [labels.get(name, name) for name in marks.index]
        texts = [
            name if np.isclose(own, at) else f"{name} ({own:.3g}{', off the axis' * (own > end)})"
            for name, own, at in zip(names, strengths.tolist(), positions, strict=True)
        ]
        return marks.assign(position=positions, label=texts)


def is_randomised(fit: Fit) -> bool:
    """Say whether the propensity was given as a constant share. One that varies may be a score."""
    given = fit.setup.own_rows("sensitivity").sample.propensity
    return given is not None and not np.ptp(given, axis=0).any()


def benchmarks(fit: Fit) -> pd.DataFrame:
    """Return each measured variable's strength, from the strongest. Randomising leaves none."""
    variables = {} if is_randomised(fit) else _variables(fit.study)
    factors = np.empty((0, 2))
    if variables:
        samples = [each.setup.rows("sensitivity").sample for each in fit.members]
        factors = np.mean([odds_factors(s, variables, fit.options.seed) for s in samples], axis=0)
    table = pd.DataFrame(factors, pd.Index(variables, name="variable"), ["typical", "strength"])
    return table[["strength", "typical"]].sort_values("strength", ascending=False, kind="stable")


def _variables(study: Study) -> dict[str, list[int]]:
    """Return the places among the adjusters of all the columns that are made from each variable."""
    variables: dict[str, list[int]] = {}
    for terms, start in ((study.terms, 0), (study.confounders, len(study.terms.names))):
        for term, places in terms.places.items():
            for factor in split_product(term):
                bare = factor in terms.columns and "(" not in factor
                for name in [factor] if bare else subjects(factor):
                    variables.setdefault(name, []).extend(start + place for place in places)
    return variables
