"""The further errors of subgroups that held-out fits chose."""

from dataclasses import replace

import numpy as np

from rcstat.evaluation.evaluator import Evaluator
from rcstat.inference.strata import Comparison, Stratum
from rcstat.numerics.arrays import Floats, Ints

_SIGNS = np.array([-1.0, 1.0])


def widened(evaluator: Evaluator, by_fold: Ints, strata: dict[int, Stratum]) -> dict[int, Stratum]:
    """Add the covariance between folds, as in ``Evaluator.means``, to some levels' results.

    ``by_fold`` (folds, n) has the rows' levels by each fold's fit.
    """
    if not strata:
        return {}
    scores, members = evaluator.scores, evaluator.population.members
    marks = by_fold[:, None] == np.array(list(strata))[:, None]
    shares = scores.mean(members * marks.mean(axis=0))
    means = np.array([each.means for each in strata.values()])
    gaps = (scores.arms - means[:, :, None] * members) / shares[:, None, None]
    roots = []
    for gradients in (_SIGNS / means, _SIGNS + 0 * means):
        terms = np.einsum("lk,lkn->ln", gradients, gaps)
        values, vectors = np.linalg.eigh(evaluator.instability(list(terms * marks)))
        roots.append(vectors * np.sqrt(values.clip(0)))
    return {
        code: replace(
            own, log_ratio=_with(own.log_ratio, ratio), difference=_with(own.difference, difference)
        )
        for (code, own), ratio, difference in zip(strata.items(), *roots, strict=True)
    }


def _with(found: Comparison | None, influences: Floats) -> Comparison:
    assert found is not None
    variance = found.variance + float(influences @ influences)
    return replace(found, variance=variance, shared=np.concatenate([influences, found.shared]))
