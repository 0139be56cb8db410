"""Bayesian model averaging of the slopes, from their estimate g and its covariance V.

A candidate is ``gamma = centre + A c``, with ``c ~ N(0, s^2 I)``, where s is the spread that it
gives the log ratio. Its Bayes factor is ``N(g; centre, V + s^2 A A') / N(g; 0, V)``. All of it is
in coordinates where each term's columns are whitened among themselves.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from rcstat.numerics.arrays import Floats, Ints

# The five families are equally likely at first, and so are the spreads.
FAMILIES = ("none", "baseline risk", "one term", "a few terms", "every term")
_NONE, _RISK, _ONE, _FEW, _EVERY = range(len(FAMILIES))
SPREADS = np.array([0.05, 0.1, 0.2, 0.4, 0.8])
_WORTH_FINDING = 0.2
_MOST_PAIRED = 60
_MOST_TERMS = 8
_BEAM = 10
_NEGLIGIBLE = np.log(1e-3)
N_DRAWS = 4000


@dataclass(frozen=True)
class Posterior:
    """The posterior of the slopes, in the user's units.

    Attributes
    ----------
    draws : (N_DRAWS, p)
    inclusion : (terms,)
        Each term's probability of being a modifier.
    families : (2, 5)
        The probability of each of ``FAMILIES``, about a constant ratio and a constant odds ratio.
    errors : (p, p)
        The mean's squared error if there are modifiers worth finding. A small study cannot rule
        them out, so each person's interval allows for them. It is never saved.
    """

    draws: Floats
    inclusion: Floats
    families: Floats
    errors: Floats | None = None


class _Batch(NamedTuple):
    """Candidates of one family and width: their ``axes`` A (m, p, k), and their log ``prior`` (m,).

    ``members`` (m, terms) marks the terms that modify the ratio under each.
    """

    family: int
    axes: Floats
    prior: Floats
    members: Floats


@dataclass(frozen=True)
class Prior:
    """Which slopes are likely, before their estimate is seen.

    Attributes
    ----------
    relevance : (terms,)
        How surely each term predicts the outcome. Those that do are likelier to be modifiers.
    risk : (p,) or None
        The slopes along which the baseline risk rises, with a spread of 1.
    centres : (1 or 2, p)
        Zero, and for a bounded outcome the slopes of a constant odds ratio.
    """

    terms: list[Ints]
    relevance: Floats
    risk: Floats | None
    centres: Floats

    @property
    def _odds(self) -> Floats:
        """Half is shared equally, and half by relevance."""
        return (1 / len(self.terms) + self.relevance / self.relevance.sum()) / 2

    def fixed(self) -> list[_Batch]:
        """Return the candidates of up to two terms, and those of none, the risk and every term."""
        count, p = len(self.terms), self.centres.shape[1]
        even = np.zeros(1)
        batches = [
            _Batch(_NONE, np.empty((1, p, 0)), even, np.zeros((1, count))),
            _Batch(_EVERY, np.eye(p)[None] / np.sqrt(p), even, np.ones((1, count))),
            *self.of_sets((term,) for term in range(count)),
            *self.of_sets(combinations(np.argsort(-self._odds, kind="stable")[:_MOST_PAIRED], 2)),
        ]
        if self.risk is not None:
            batches.append(_Batch(_RISK, self.risk[None, :, None], even, self.relevance[None]))
        return batches

    def of_sets(self, sets: Iterable[Sequence[int]]) -> Iterator[_Batch]:
        """Yield the candidates of sets of so many terms. One term more halves their prior."""
        sizes = np.array(list(map(len, self.terms)))
        odds = self._odds
        totals = np.poly(-odds)  # The sums, over all sets of each size, of the products of odds.

        every = np.array(list(sets), ndmin=2)
        widths = sizes[every].sum(axis=1) if every.size else np.empty(0, int)
        for k in np.unique(widths).tolist():
            chosen = every[widths == k]
            m, count = chosen.shape
            columns = np.concatenate([self.terms[term] for term in chosen.flat]).reshape(m, k)
            scales = np.repeat(count * sizes[chosen.flat], sizes[chosen.flat]).reshape(m, k)
            axes = np.zeros((m, self.centres.shape[1], k))
            axes[np.arange(m)[:, None], columns, np.arange(k)] = scales**-0.5
            prior = np.log(odds[chosen]).sum(axis=1) - np.log(totals[count] * 2.0 ** (count - 1))
            members = np.zeros((m, len(sizes)))
            members[np.arange(m)[:, None], chosen] = 1
            yield _Batch(_ONE if count == 1 else _FEW, axes, prior, members)


class _Rotated(NamedTuple):
    """A batch whose ``axes`` (m, p, k) have independent ``variances`` (spreads, m, k) given g."""

    batch: _Batch
    axes: Floats
    variances: Floats

    @classmethod
    def of(cls, batch: _Batch, precision: Floats) -> "_Rotated":
        curvatures, turns = np.linalg.eigh(batch.axes.swapaxes(1, 2) @ precision @ batch.axes)
        return cls(batch, batch.axes @ turns, 1 / (curvatures + SPREADS[:, None, None] ** -2))

    def weights(self, slopes: Floats, precision: Floats, centres: Floats) -> Floats:
        """Return the log of prior times Bayes factor (centres, spreads, m, r), for r estimates."""
        m, p, k = self.axes.shape
        gaps = (slopes - centres[:, None]) @ precision
        shifts = (gaps + slopes @ precision) @ centres[..., None] / 2
        scores = self.axes.swapaxes(1, 2).reshape(m * k, p) @ gaps.swapaxes(1, 2)
        squares = scores.reshape(len(centres), m, k, len(slopes)) ** 2
        gains = (self.variances.swapaxes(0, 1) @ squares).swapaxes(1, 2)
        costs = np.log(self.variances / SPREADS[:, None, None] ** 2).sum(axis=2)
        return (gains + (costs + 2 * self.batch.prior)[..., None]) / 2 + shifts[:, None, None, :, 0]


def log_bayes_factors(prior: Prior, precision: Floats, slopes: Floats) -> Floats:
    """Return the evidence (r,) for the fixed candidates, up to a constant, in each of some g."""
    batches = [_Rotated.of(each, precision) for each in prior.fixed()]
    found = []
    for block in np.array_split(slopes, -(-len(slopes) // 50)):
        weights = [each.weights(block, precision, prior.centres) for each in batches]
        weights[0][0] = -np.inf  # That is the constant ratio itself.
        every = np.vstack([each.reshape(-1, len(block)) for each in weights])
        top = every.max(axis=0)
        found.append(top + np.log(np.exp((every - top).astype("f4")).sum(axis=0)))
    return np.concatenate(found)


def _explored(prior: Prior, precision: Floats, slopes: Floats) -> list[tuple[_Rotated, Floats]]:
    """Weigh the fixed candidates. The likeliest sets then gain a term, while that is worthwhile."""

    def weighed(batches: Iterable[_Batch]) -> list[tuple[_Rotated, Floats]]:
        rotated = (_Rotated.of(each, precision) for each in batches)
        return [
            (own, own.weights(slopes[None], precision, prior.centres)[..., 0]) for own in rotated
        ]

    every = weighed(prior.fixed())
    last = [pair for pair in every if pair[0].batch.family == _FEW]
    before = -np.inf
    for _ in range(2, min(len(prior.terms), _MOST_TERMS)):
        weights = np.concatenate([own.max(axis=(0, 1)) for _, own in last])
        best = max(own.max() for _, own in every)
        if weights.max() < min(before, best + _NEGLIGIBLE):
            break
        before = weights.max()
        members = np.vstack([own.batch.members for own, _ in last])
        likeliest = members[np.argsort(-weights, kind="stable")[:_BEAM]]
        larger = (likeliest[:, None] + np.eye(len(prior.terms)))[likeliest == 0]
        sets = np.unique(np.nonzero(larger)[1].reshape(len(larger), -1), axis=0)
        every += (last := weighed(prior.of_sets(sets.tolist())))
    return every


def average(prior: Prior, precision: Floats, slopes: Floats) -> tuple[Floats, Posterior]:
    """Return the posterior's mean, and itself."""
    explored = _explored(prior, precision, slopes)
    mean, posterior = _mixture(explored, prior, precision, slopes)
    is_small = (SPREADS < _WORTH_FINDING)[:, None]
    sizeable = [(own, np.where(is_small, -np.inf, weights)) for own, weights in explored[1:]]
    gaps = _mixture(sizeable, prior, precision, slopes)[1].draws - mean
    # Data that show no such modifier tend to have understated any that there is.
    unseen = 1 - np.exp(_total(sizeable) - _total(explored))
    return mean, replace(posterior, errors=(1 + unseen) * gaps.T @ gaps / len(gaps))


def _total(explored: list[tuple[_Rotated, Floats]]) -> float:
    every = np.concatenate([weights.ravel() for _, weights in explored])
    return float(every.max() + np.log(np.exp(every - every.max()).sum()))


def _mixture(
    explored: list[tuple[_Rotated, Floats]], prior: Prior, precision: Floats, slopes: Floats
) -> tuple[Floats, Posterior]:
    """Each candidate's mean is ``centre + s^2 A A' (V + s^2 A A')^-1 (g - centre)``."""
    total = _total(explored)
    rng = np.random.default_rng(0)
    mean, inclusion = np.zeros(len(slopes)), np.zeros(len(prior.terms))
    families = np.zeros((2, len(FAMILIES)))
    draws = []
    marks = (np.arange(N_DRAWS) + 0.5) / N_DRAWS  # Each candidate gets its share of these.
    for (batch, axes, variances), weights in explored:
        shares = np.exp(weights - total)
        scores = np.einsum("cp,mpk->cmk", (slopes - prior.centres) @ precision, axes)
        coefs = variances * scores[:, None]
        mean += shares.sum(axis=(1, 2)) @ prior.centres
        mean += np.einsum("mpk,mk->p", axes, (shares[..., None] * coefs).sum(axis=(0, 1)))
        inclusion += shares.sum(axis=(0, 1)) @ batch.members
        ends = families.sum() + np.cumsum(shares)
        own, marks = np.split(marks, [marks.searchsorted(ends[-1])])
        centre, spread, place = np.unravel_index(ends.searchsorted(own), shares.shape)
        noise = rng.normal(size=(len(own), axes.shape[2])) * np.sqrt(variances[spread, place])
        drawn = coefs[centre, spread, place] + noise
        moves = drawn @ axes[0].T if len(axes) == 1 else np.einsum("dpk,dk->dp", axes[place], drawn)
        draws.append(prior.centres[centre] + moves)
        families[: len(shares), batch.family] += shares.sum(axis=(1, 2))
    return mean, Posterior(np.vstack(draws), inclusion.clip(0, 1), families)
