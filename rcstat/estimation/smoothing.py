"""How far the link may bend, as the data decide it."""

from dataclasses import dataclass

import numpy as np

from rcstat.estimation.loss import Loss
from rcstat.estimation.spline import MOST_BENDS, Basis, Link
from rcstat.numerics.arrays import Floats, weighted_covariance
from rcstat.numerics.blocked import gram, score_products
from rcstat.numerics.tabulated import Tabulated

# The link bends only if that raises the log marginal likelihood by this much.
MIN_EVIDENCE = 1.0
_SIGNAL_TO_NOISE = np.geomspace(0.1, 1e6, 50)
_MAX_MISFIT = 1.25


@dataclass(frozen=True)
class Smoothing:
    """A basis, the penalty on its changes of slope, and the evidence for it over a line."""

    basis: Basis
    penalty: float
    evidence: float


@dataclass(frozen=True)
class IndexedLoss:
    """A loss, each of its rows' ``index`` (n,), and the basis on which a link may bend along that.

    Merged rows' residuals do not show the noise, so those come with its ``dispersion``.
    """

    loss: Loss
    index: Floats
    basis: Basis
    dispersion: float | None = None

    @classmethod
    def of(cls, loss: Loss, index: Floats, max_bends: int = MOST_BENDS) -> "IndexedLoss":
        """Place the knots."""
        return cls(loss, index, Basis.at_quantiles(index, max_bends))

    def merged(self) -> tuple[Loss, Floats]:
        """Return the loss and the index. Many rows are first added up on the splines' grid."""
        grid = self.basis.tabulate(np.asarray, self.index)
        if not isinstance(grid, Tabulated):
            return self.loss, self.index
        # Negative outcomes have a limit of their own on the exponent, so they stay apart.
        cells = 4 * grid.lines + 2 * (self.loss.exponential < 0) + (self.loss.sign > 0)
        sums = 1.0 * np.array([np.bincount(cells, part) for part in self.loss.additive])
        used = np.flatnonzero(sums[0] > 0)
        return Loss.of_sums(2.0 * (used % 2) - 1, sums[:, used]), grid.table[used // 4]


def choose_smoothing(rows: IndexedLoss, link: Link, n_covariates: int) -> Smoothing:
    """Choose the roughness penalty by marginal likelihood, from the quadratic model at ``link``.

    Let the changes of slope be independent N(0, tau^2). If the curvature of the bends has
    eigenvalues ``h``, and the score along them is ``z`` standard errors, the log marginal
    likelihood over that of a line is

        sum [ z^2 k / (1 + k) - log(1 + k) ] / 2,    k = tau^2 h / dispersion.

    An index fitted on these rows has learned their noise, which looks like bends. So up to one more
    unit of evidence is asked for each covariate, by the share of the index that may be noise.
    """
    line = Smoothing(Basis.line(), 0.0, 0.0)
    loss, index, basis, dispersion = rows.loss, rows.index, rows.basis, rows.dispersion
    if basis.size == 2:
        return line
    fitted = link(index)
    residual = loss.exact(fitted).residual
    centre = index.mean()

    def line_and_bends(values: Floats) -> Floats:
        columns = np.empty((basis.size, len(values))).T
        columns[:, 0] = 1
        columns[:, 1] = values - centre
        basis.bends(values, columns[:, 2:])
        return columns

    # The sums are taken whole, and the line is then taken out.
    columns = basis.tabulate(line_and_bends, index)
    moments = gram(columns, loss.information)
    detrended = np.vstack(
        [-np.linalg.solve(moments[:2, :2], moments[:2, 2:]), np.eye(basis.size - 2)]
    )
    curvatures, axes = np.linalg.eigh(detrended.T @ moments @ detrended)
    if curvatures[-1] < 1e-10:
        return line
    usable = curvatures > 1e-10 * curvatures[-1]
    curvatures = curvatures[usable]
    bends = detrended @ axes[:, usable]

    def noise(residuals: Floats) -> float:
        return float(np.trace(bends.T @ score_products(columns, residuals, loss.groups) @ bends))

    if dispersion is None:
        # A line's misfit at a few far rows can pass for noise, and hide the very bend that is
        # needed. The outcome model's residuals put a ceiling on that.
        ceiling = _MAX_MISFIT * noise(loss.exact(loss.anchor).residual)
        dispersion = max(min(noise(residual), ceiling) / curvatures.sum(), 1e-6)
    scores = (residual + loss.information * fitted) @ columns @ bends
    squared_z = scores**2 / (curvatures * dispersion)
    variances = _SIGNAL_TO_NOISE * dispersion / curvatures[-1]
    k = np.outer(variances, curvatures) / dispersion
    evidence = (squared_z * k / (1 + k) - np.log1p(k)).sum(axis=1) / 2
    best = int(np.argmax(evidence))
    signal = moments[0, 0] * weighted_covariance(fitted, fitted, loss.information)
    noise_share = n_covariates / max(float(signal / dispersion), n_covariates)
    if evidence[best] < MIN_EVIDENCE + (n_covariates - 1) * noise_share:
        return line
    return Smoothing(basis, float(dispersion / variances[best]), float(evidence[best]))
