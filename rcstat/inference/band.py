"""The variance of each person's log ratio, from both the direction and the link."""

from dataclasses import dataclass, replace

import numpy as np

from rcstat.design.sample import Sample
from rcstat.estimation.fit import Estimate
from rcstat.estimation.index import LEVEL_PRECISION
from rcstat.estimation.loss import Loss
from rcstat.estimation.sandwich import sandwich
from rcstat.estimation.space import IndexSpace
from rcstat.estimation.spline import MOST_BENDS, Basis, Link
from rcstat.numerics.arrays import Floats, blocks, diagonal, tangent_basis, weighted_covariance
from rcstat.numerics.blocked import quadratic_forms, score_products
from rcstat.numerics.newton import minimise

# A band that was smoothed as much as the fit would share its bias, and miss where the link turns.
_UNDERSMOOTHING = 3.0


@dataclass(frozen=True)
class Band:
    """A model that is linear near the fit, and in which the link is always free to bend:

        f(X) = a + s u + bends(u)'c + g(u) (X Q)'delta,     g = psi' / mean slope.

    The bends have a prior, whose variance counts toward the error. So does the gap between this
    model and the fit, which is the bias of a link that was kept straight or monotone.

    Attributes
    ----------
    centre : (p,)
    rotation : (p, p)
        ``(X - centre) @ rotation`` holds the standardised index u, and then XQ.
    gradient
        ``gradient.derivative(u)`` is g.
    delta_index
        Whether the index's intervals are the delta method's even under a weak signal, as they were
        in files before version 4.
    """

    centre: Floats
    rotation: Floats
    basis: Basis
    gradient: Link
    coefs: Floats
    covariance: Floats
    delta_index: bool = False

    @classmethod
    def of(cls, sample: Sample, estimate: Estimate) -> "Band":
        """Fit the local model on the training rows."""
        space = IndexSpace.of(sample.covariates)
        held_out = estimate.rows()
        loss = Loss.build(sample, held_out.nuisances, held_out.weights).stabilised(
            len(space.prior) + 1
        )
        band, penalty = cls.unfitted(space, loss.information, estimate, len(sample))
        design = band.design(sample.covariates)
        if estimate.posterior is not None:
            return band.about_posterior(loss, design, penalty, sample.covariates, estimate)
        coefs = minimise(loss, design, penalty, band.coefs).coefs
        return replace(
            band, coefs=coefs, covariance=sandwich(loss, design, coefs, penalty, penalty)
        )

    def about_posterior(
        self, loss: Loss, design: Floats, penalty: Floats, covariates: Floats, estimate: Estimate
    ) -> "Band":
        """Take the slopes from their posterior, and fit only the level and the bends about them."""
        assert estimate.posterior is not None
        assert estimate.posterior.errors is not None
        wide = replace(estimate.slopes, covariance=estimate.posterior.errors)
        slopes = wide.mapped(np.linalg.inv(self.rotation))
        given = np.arange(1, 1 + len(slopes.values))
        free = np.delete(np.arange(len(penalty)), given)
        # The free columns take up what they can of the others, which makes the two independent.
        own, prior = design[:, free], penalty[np.ix_(free, free)]
        weighted = own.T * loss.information
        uptake = np.linalg.solve(weighted @ own + prior, weighted @ design[:, given])
        loadings = np.eye(len(penalty))[:, given]
        loadings[free] = -uptake
        # The loss is taken as quadratic at the predictions.
        fitted = estimate.log_ratio(covariates)
        rest = fitted - design[:, given] @ slopes.values
        residual = loss.exact(fitted).residual
        bread = np.linalg.inv(weighted @ own + prior)
        coefs = np.zeros(len(penalty))
        coefs[given], coefs[free] = slopes.values, bread @ (weighted @ rest + residual @ own)
        covariance = loadings @ slopes.covariance @ loadings.T
        meat = score_products(own, residual, loss.groups)
        covariance[np.ix_(free, free)] += bread @ (meat + prior) @ bread
        return replace(self, coefs=coefs, covariance=covariance)

    @classmethod
    def unfitted(
        cls, space: IndexSpace, information: Floats, estimate: Estimate, n_rows: int
    ) -> tuple["Band", Floats]:
        """Lay the model out for ``n_rows`` like those of ``space``. Return it, and its penalty."""
        along, link = estimate.whitened(space)
        axes = np.column_stack([along, tangent_basis(along)])
        index = space.points @ along
        height = link(index)
        slope = weighted_covariance(height, height, information) ** 0.5
        flat = link.straight or slope < 1e-4
        gradient = Link.line(0, 1) if flat else Link(link.basis, link.coefs / slope)

        basis = Basis.at_quantiles(index, space.max_bends if len(along) > 1 else MOST_BENDS, n_rows)
        seen = basis.roughness @ link(basis.sites)
        variance = slope**2 + _UNDERSMOOTHING**2 * (seen @ seen) / max(len(seen), 1) + 1e-8
        penalty = diagonal(
            LEVEL_PRECISION, axes.T @ space.prior @ axes, np.eye(len(seen)) / variance
        )
        coefs, covariance = np.zeros(len(penalty)), np.zeros_like(penalty)
        return cls(space.centre, space.whitener @ axes, basis, gradient, coefs, covariance), penalty

    def design(self, covariates: Floats) -> Floats:
        """Return the model's columns."""
        points = (covariates - self.centre) @ self.rotation
        index = points[:, 0]
        across = self.gradient.derivative(index)[:, None] * points[:, 1:]
        return np.column_stack([np.ones(len(index)), index, across, self.basis.bends(index)])

    def step(self, direction: Floats) -> Floats:
        """Return how the columns change, on average, with one standard deviation of an index."""
        roots = np.linalg.inv(self.rotation)
        loadings = roots @ direction
        return loadings @ roots / np.linalg.norm(loadings)

    def standard_errors(self, covariates: Floats, log_ratio: Floats) -> Floats:
        """Return the root mean squared error (m,) of the fitted ``log_ratio`` at each row."""
        squares = np.empty(len(covariates))
        for rows in blocks(len(covariates), len(self.coefs)):
            design = self.design(covariates[rows])
            squares[rows] = quadratic_forms(design, self.covariance)
            squares[rows] += (design @ self.coefs - log_ratio[rows]) ** 2
        return np.sqrt(squares)
