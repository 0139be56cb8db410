"""Random splits, repeated until the seed no longer matters, and the noise that is left."""

from dataclasses import dataclass, replace

import numpy as np

from rcstat.estimation.slope import Slopes
from rcstat.numerics.arrays import Floats

_FIRST = 3
_QUIET = 0.03
_DECISIVE = 5.0
_ONE_SPLIT = 0.1  # The noise of a lone split, as found on real data. One fit cannot measure it.


@dataclass(frozen=True)
class SeedNoise:
    """How far z statistics move between seeds, as standard deviations.

    Attributes
    ----------
    slopes, overall
        For the tests of the slopes and of heterogeneity, and for that of the overall ratio.
    """

    slopes: float
    overall: float

    @classmethod
    def of(cls, repeats: list[Slopes], by_folds: bool, shared: float) -> "SeedNoise":
        """Measure it between ``repeats``, whose nuisances differ only if they came ``by_folds``.

        Slopes that no split can move have no repeats. ``shared`` is the noise of the nuisances that
        all repeats have in common.
        """
        between = _between(repeats) if len(repeats) > 1 else _ONE_SPLIT * len(repeats)
        slopes = float(np.hypot(between, shared))
        return cls(slopes, slopes if by_folds else shared)

    def with_shared(self, noise: float = _ONE_SPLIT) -> "SeedNoise":
        """Add the noise of a nuisance that all repeats shared. By default it came of one split."""
        return SeedNoise(*(float(np.hypot(each, noise)) for each in (self.slopes, self.overall)))


def most_repeats(n: int, by_folds: bool) -> int:
    """Return how many splits are worth their time. Refitting the nuisances makes each one dear."""
    most = min(max(n // 100, 9), 30, 1_500_000 // n)
    return max(most // 3 if by_folds else most, 1)


def further_repeats(repeats: list[Slopes], most: int, shared: float) -> int:
    """Return how many more splits to make. Going by steps, a high first reading wastes little.

    Splits need be no quieter than the nuisances that they share, whose noise is ``shared``.
    """
    done = len(repeats)
    if done < 2:
        return min(2 if shared > _QUIET else _FIRST, most) - done
    needed = int(np.ceil(done * (_between(repeats) / max(_QUIET, shared)) ** 2))
    return max(min(needed, 2 * done, most) - done, 0)


def turned_alike(repeats: list[Slopes]) -> list[Slopes]:
    """Turn the slopes of a free link, whose sign means nothing, toward those of the first."""
    first = repeats[0].values
    return [r if r.values @ first >= 0 else replace(r, values=-r.values) for r in repeats]


def average(repeats: list[Slopes]) -> Slopes:
    """Average over repeats. They share their rows, so the covariance is averaged, not divided."""
    return Slopes(
        np.mean([repeat.values for repeat in repeats], axis=0),
        np.mean([repeat.covariance for repeat in repeats], axis=0),
        all(repeat.converged for repeat in repeats),
    )


def _between(repeats: list[Slopes]) -> float:
    """Return the noise in the average's z statistics: the slopes', or heterogeneity's if larger."""
    variances = np.var([_statistics(repeat) for repeat in repeats], axis=0, ddof=1)
    return float(np.sqrt(max(variances[:-1].mean(), variances[-1]) / len(repeats)))


def _statistics(slopes: Slopes) -> Floats:
    """Return each z, and heterogeneity's. Far from any verdict, only relative noise counts."""
    alone = slopes.values / np.sqrt(slopes.covariance.diagonal())
    every = np.append(alone, np.sqrt(slopes.statistic))
    excess = np.log(np.maximum(np.abs(every) / _DECISIVE, 1))
    return every.clip(-_DECISIVE, _DECISIVE) + np.sign(every) * _DECISIVE * excess
