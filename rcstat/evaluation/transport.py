"""What the treatment would do for other people, and whether the study can say."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from rcstat.design.imputed import Frames
from rcstat.design.new_people import NewPeople, PeopleArguments
from rcstat.evaluation.evaluator import Evaluator
from rcstat.evaluation.support import Unmatched
from rcstat.exceptions import listed, once_each, warn, without_counts
from rcstat.fitted.fit import BaseFit
from rcstat.inference.average import is_ignorable
from rcstat.inference.reference import Student, require_alpha
from rcstat.inference.rubin import Combined
from rcstat.inference.transported import Estimated, TransportedMeans
from rcstat.nuisance.two_samples import TwoSamples
from rcstat.numerics.arrays import Floats, weighted_mean
from rcstat.numerics.threads import one_thread

ROWS = ("mean_control", "mean_treated", "ratio", "difference")
DISTRUST = "The transported intervals are not to be trusted"
_OTHER_UNITS = 10  # A factor between the two baselines.
_MOST_IMPOSSIBLE = 0.05
_FEW_ROWS = 10  # For each arm.


class Transport(NamedTuple):
    """The estimates, and what a reader must know of them. It is all plain data.

    Attributes
    ----------
    study
        The fit's ``fingerprint``.
    numbers : (contrasts, 4, 4)
        By ``ROWS``: the estimate, its standard error, and the ends of its interval.
    terms, ignored
        Those that the assumption is conditional on, and the columns that were left out.
    effective_rows
        Kish's size of the study, once it is weighted toward the new people.
    baseline
        With their own outcomes, the mean of those over what the study predicts for them.
    faults
        Why the intervals are not to be trusted, if they are not: each a finding, and its remedy.
    """

    study: str
    numbers: list[Any]
    alpha: float
    n_people: int
    terms: list[str]
    ignored: list[str]
    effective_rows: float
    baseline: float | None
    faults: list[tuple[str, str]]
    notes: list[str]

    @property
    def warnings(self) -> list[str]:
        """The faults, as sentences."""
        return [f"{DISTRUST}: {finding}. {remedy}" for finding, remedy in self.faults]


def fingerprint(fit: BaseFit) -> str:
    """Return what tells one study's transport from another's."""
    ratios = (f"{each.average().log_ratio:.6f}" for each in fit.among("all").contrasts)
    return " ".join([str(fit.contrasts[0].record.nobs), *ratios])


def transport(fit: BaseFit, newdata: Any, given: PeopleArguments, alpha: float) -> Transport:
    """Transport a fit, or each of its imputations. Warn of whatever undoes the result."""
    alpha = require_alpha(alpha)
    members = fit.members
    frames = newdata.each if isinstance(newdata, Frames) else [newdata] * len(members)
    with once_each(), one_thread():
        parts = [_Part.of(*pair, given) for pair in zip(members, frames, strict=True)]
    first = parts[0]
    ceiling = first.evaluator.sample.ceiling
    found = Transport(
        fingerprint(fit),
        [
            _numbers([each.means.against_control(arm) for each in parts], ceiling, alpha).tolist()
            for arm in range(1, len(first.predicted))
        ],
        alpha,
        len(first.people),
        list(dict.fromkeys(first.people.terms)),
        first.people.ignored,
        first.effective_rows,
        first.baseline,
        list({without_counts(f[0]): f for each in parts for f in each.faults()}.values()),
        first.people.notes + first.remarks(),
    )
    for message in found.warnings:
        warn(message)
    return found


def _numbers(by_member: list[list[Estimated]], ceiling: float | None, alpha: float) -> Floats:
    """Pool any imputations by Rubin's rules, and leave the log scale."""
    values, errors, df = np.moveaxis(np.array(by_member), -1, 0)
    pooled = Combined.of(values, errors)
    df = df.mean(axis=0)
    margins = Student(own=pooled.df(df) if pooled.m > 1 else df).critical(alpha) * pooled.se
    numbers = pooled.estimate[:, None] + np.outer(
        margins.clip(max=[50, 50, 50, np.inf]), [0, -1, 1]
    )
    numbers[:3] = np.exp(numbers[:3])
    if ceiling is not None and numbers[:2, 0].max() <= ceiling:
        numbers[[0, 1, 3]] = numbers[[0, 1, 3]].clip(-ceiling, ceiling)
    return np.insert(numbers, 1, pooled.se * np.r_[numbers[:3, 0], 1], axis=1)


@dataclass(frozen=True)
class _Part:
    """One fit's transport. ``predicted`` (K, n + m) and ``ratios`` (n + m,) span both samples."""

    fit: BaseFit
    evaluator: Evaluator
    people: NewPeople
    predicted: Floats
    ratios: Floats
    means: TransportedMeans
    unmatched: Unmatched
    missed: list[int]

    @classmethod
    def of(cls, fit: BaseFit, newdata: Any, given: PeopleArguments) -> "_Part":
        evaluator = Evaluator.unranked(fit, "transport")
        sample, scores = evaluator.sample, evaluator.scores
        people = NewPeople.read(fit.study, sample, newdata, given)
        options = fit.contrasts[0].options
        asked = options.nuisance.propensity
        choice = "glm" if isinstance(asked, str) and asked == "glm" else "auto"
        both = TwoSamples.of(sample, people, choice, options.seed)
        smooth, predicted = both.means(evaluator.nuisances.means)
        relevant = predicted.sum(axis=0)
        sizes = np.r_[scores.shares, people.sizes]
        ratios = weights = both.density_ratio(sizes, relevant)
        if people.outcome is not None:
            # Weighting both samples by their untreated outcomes gives the ratio of their baselines.
            untreated = sample.received[0] * evaluator.population.weights[0] * sample.seen
            matched = sizes * np.r_[ratios[: len(sample)] * untreated, people.outcome].clip(0)
            weights = ratios * both.density_ratio(matched, relevant, linear=True)
        estimate = partial(TransportedMeans.of, scores, evaluator.nuisances, people)
        means = estimate(predicted, weights)
        if not np.array_equal(smooth, predicted):
            means = means.moved_from(estimate(smooth, weights))
        residuals = scores.shares * means.residuals[int(people.outcome is not None) :]
        missed = both.missed_by_both(sizes, ratios, residuals)
        unmatched = Unmatched.of(sample, people, ratios)
        return cls(fit, evaluator, people, predicted, ratios, means, unmatched, missed)

    @property
    def _weights(self) -> Floats:
        return self.evaluator.scores.shares * self.ratios[: -len(self.people)]

    @property
    def effective_rows(self) -> float:
        return float(self._weights.sum() ** 2 / (self._weights @ self._weights))

    @property
    def baseline(self) -> float | None:
        people = self.people
        if people.outcome is None:
            return None
        return float(
            people.sizes @ people.outcome / (people.sizes @ self.predicted[0, -len(people) :])
        )

    @cached_property
    def _se(self) -> float:
        """The least of the log ratios' standard errors."""
        return min(self.means.against_control(arm)[2].se for arm in range(1, len(self.predicted)))

    @property
    def _overlaps(self) -> bool:
        return is_ignorable(self.unmatched.share, self._se)

    @property
    def _unmatched(self) -> str:
        share, terms = self.unmatched
        return (
            f"{share:.1%} of the new people have next to no counterparts in the study, in "
            f"{listed(terms)}"
        )

    def remarks(self) -> list[str]:
        """Say so if some people are unmatched, though too few to matter."""
        if self.unmatched.share < 0.001 or not self._overlaps:
            return []
        return [f"{self._unmatched}. They are too few to change the conclusion."]

    def faults(self) -> list[tuple[str, str]]:
        """Return each reason not to trust the intervals, and its remedy."""
        found = []
        if not self._overlaps:
            remedy = (
                "Check that the units and codes are the study's. Then keep the people whom it "
                "could have included, or ignore a column that has no bearing on the outcome."
            )
            found.append((f"overlap is poor, as {self._unmatched}", remedy))
        population, nuisances = self.evaluator.population, self.evaluator.nuisances
        lacking = population.unmatched(nuisances, population.expected_small(nuisances))
        share = weighted_mean(1.0 * lacking, self._weights)
        if not is_ignorable(share, self._se):
            finding = f"the study gave an arm to next to no one like {share:.1%} of the new people"
            found.append((finding, "Keep the people who could have received any arm."))
        if self.missed:
            terms = listed(list(dict.fromkeys(self.people.terms[place] for place in self.missed)))
            finding = f"the models of the outcome and of the samples both miss a pattern in {terms}"
            found.append((finding, "Add terms for it to confounders, such as a step or a product."))
        if self.effective_rows < _FEW_ROWS * len(self.predicted):
            finding = f"weighted toward them, the study counts as {self.effective_rows:.0f} rows"
            found.append((finding, "Keep the people who are more like those of the study."))
        for grave in dict.fromkeys(
            text for each in self.fit.contrasts for text in each.grave_findings
        ):
            found.append((f"in the study, {grave[0].lower()}{grave[1:]}", "Its summary says more."))
        return found + self._faults_of_baseline()

    def _faults_of_baseline(self) -> list[tuple[str, str]]:
        if (baseline := self.baseline) is None:
            return []
        if count := self.people.n_treated:
            finding = (
                f"by their {self.fit.study.arms.column!r}, {count:,} of the new people were treated"
            )
            return [
                (finding, "control_outcome is that without treatment: keep only the untreated.")
            ]
        if not 1 / _OTHER_UNITS < baseline < _OTHER_UNITS:
            finding = f"their untreated mean is {baseline:.3g} times what the study predicts"
            return [(finding, "Check that control_outcome has the study's units and follow-up.")]
        if (ceiling := self.evaluator.sample.ceiling) is None:
            return []
        beyond = (baseline * self.predicted[1:, -len(self.people) :] > ceiling).any(axis=0)
        share = weighted_mean(np.where(beyond, 1.0, 0.0), self.people.sizes)
        if share <= _MOST_IMPOSSIBLE and self.means.values.max() <= ceiling:
            return []
        finding = "the study's ratios would give many of these people a risk above 1"
        return [(finding, "The ratio cannot carry over: model the opposite outcome instead.")]
