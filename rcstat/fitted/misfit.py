"""What the index misses, as a term that can be added to the formula."""

from dataclasses import dataclass

import numpy as np

from rcstat.design.sample import Sample
from rcstat.estimation.deletion import Deletion
from rcstat.estimation.fit import Estimate
from rcstat.estimation.loss import Loss
from rcstat.estimation.misfit import candidate_pairs, score_candidates
from rcstat.estimation.space import IndexSpace
from rcstat.estimation.spline import Link
from rcstat.formula.names import split_product
from rcstat.formula.terms import Terms
from rcstat.inference.reference import Reference
from rcstat.language import Code
from rcstat.nuisance.folds import thin
from rcstat.numerics.arrays import Floats
from rcstat.numerics.threads import one_thread

_MOST_ROWS = 250_000
_OVERWHELMING = 100  # For each slope. The straight model need not then be fitted to see one.
_SLOPED = 0.01


@dataclass(frozen=True, repr=False)
class MisfitTest:
    """The test that no square or product of the terms is missing.

    Attributes
    ----------
    statistic
        The z statistic of the best candidate.
    pvalue
        It allows for all ``n_candidates``.
    term
        That candidate, as text to add to the formula. It is None if there is nothing to try.
    """

    statistic: float
    pvalue: float
    term: str | None
    n_candidates: int

    @classmethod
    def of(cls, sample: Sample, estimate: Estimate, terms: Terms, seed: int) -> "MisfitTest":
        """Test a fit on its training rows."""
        names = [block.term for block in terms.blocks for _ in block.names]
        products = {name for name in names if len(split_product(name)) > 1}
        numbers = np.array([-1 if name in products else names.index(name) for name in names])
        reference = Reference.of(sample)
        nuisances = estimate.rows().nuisances
        weights = estimate.rows().weights
        if len(sample) > _MOST_ROWS:
            rows = thin(np.arange(len(sample)), _MOST_ROWS, seed)
            sample = sample.take(rows)
            nuisances = nuisances.take(rows)
            weights = weights[rows]
        covariates = sample.covariates
        strength = np.abs(estimate.slopes.values) / np.sqrt(estimate.slopes.covariance.diagonal())
        loss = Loss.build(sample, nuisances, weights).stabilised(len(names) + 1)
        with one_thread():
            index, link = _model_to_test(loss, covariates, estimate, reference)
            pairs = candidate_pairs(covariates, numbers, strength)
            found = score_candidates(loss, covariates, index, link, pairs)
        if not len(found.z):
            return cls(0.0, 1.0, None, 0)
        place, pvalue = found.winner(reference.two_sided(found.z))
        first, second = (names[column] for column in found.pairs[:, place])
        term = f"I({first}**2)" if first == second else f"{first}:{second}"
        return cls(float(found.z[place]), pvalue, term, len(found.z))

    def __repr__(self) -> str:
        if self.term is None:
            return "<Misfit test: the terms have no square or product to try>"
        best = f"best of {self.n_candidates} terms: {self.term}"
        return f"<Misfit test: p-value={self.pvalue:.4g}; {best}, z={self.statistic:.3g}>"


def _model_to_test(
    loss: Loss, covariates: Floats, estimate: Estimate, reference: Reference
) -> tuple[Floats, Link]:
    """Return the fit's index and link, or a straight model's if that finds no slope.

    An increasing link that bends where there is no slope is hiding half of a U.
    """
    is_plain = estimate.slopes.statistic > _OVERWHELMING * covariates.shape[1]
    if not (estimate.link.straight or estimate.turns or is_plain):
        straight = Deletion.of(loss, IndexSpace.of(covariates))
        statistic = straight.statistic_without(np.empty(0, dtype=int))
        if reference.joint(statistic, covariates.shape[1]) >= _SLOPED:
            return straight.design @ straight.coefs, Link.line(0.0, 1.0)
    return estimate.index(covariates), estimate.link


def in_formula(term: str) -> str:
    """Write a test's term for the user's language. Files hold it as Python's."""
    return str(Code(term, term.replace("**2)", "^2)")))
