"""The sums that some means and their covariance need. They add across parts of the rows."""

from typing import NamedTuple

import numpy as np

from rcstat.numerics.arrays import Floats


class Means(NamedTuple):
    """Some means (m,), their covariance (m, m), and each cluster's influence (G, m) on them."""

    estimates: Floats
    covariance: Floats
    by_cluster: Floats

    @property
    def errors(self) -> Floats:
        """The standard errors."""
        return np.sqrt(self.covariance.diagonal().clip(0))


class Sums(NamedTuple):
    """For the means of m values v, in a population of which each row is a share s.

    A row's influence is linear in ``z = (s v, s, e)``, where e (q,) is its influence on some
    nuisance parameters.

    Attributes
    ----------
    values : (m,)
        The sum of ``s v``.
    derivatives : (q, m)
        Its derivatives by those parameters.
    products, by_cluster : (d, d) and (G, d) or None
        The sum of ``z z'`` over independent rows, or of z within each cluster.
    further : (m, m)
        Any covariance that the rows' influences do not show.
    bias : (m,)
        What the nuisances may have left in each mean. It counts as one more error.
    """

    values: Floats
    derivatives: Floats
    products: Floats
    by_cluster: Floats | None
    further: Floats
    bias: Floats

    def means(self, inflation: float) -> Means:
        """Finish the sums of all rows. ``inflation`` multiplies the influences' variance."""
        m = len(self.values)
        weights = np.vstack([np.eye(m), -self.values, self.derivatives]) * np.sqrt(inflation)
        by_cluster = np.empty((0, m)) if self.by_cluster is None else self.by_cluster @ weights
        covariance = weights.T @ self.products @ weights + by_cluster.T @ by_cluster + self.further
        covariance += np.outer(self.bias, self.bias)
        return Means(self.values, covariance, by_cluster)
