"""The doubly robust loss, and the weights that make its minimiser efficient."""

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.special import expit

from rcstat.design.sample import Sample
from rcstat.nuisance.crossfit import NuisanceValues
from rcstat.numerics.arrays import Floats, Ints
from rcstat.numerics.newton import Evaluation

# Past these exponents exp() continues as its tangent. The first only prevents overflow. The second
# applies to negative outcomes, which would otherwise pull the loss down without limit.
_MAX_EXPONENT = 30.0
_MAX_NEGATIVE_EXPONENT = 3.0
_DAMPING = 1e-3
# With this many events for each parameter, `steadied` trusts the data and the model equally.
_EVENTS_PER_PARAMETER = 10


@dataclass(frozen=True)
class Loss:
    """The weighted loss of a log ratio f, as a sum over rows.

        l(f) = w [ Y exp(-T f) + T (S - Y) f ] / pi_T  =  exponential * exp(-T f) + linear * f

    Attributes
    ----------
    sign : (n,)
        T, as +1 or -1.
    information : (n,)
        The expected curvature at the true log ratio, ``w S``.
    anchor, modelled : (n,)
        The outcome model's log ratio, and ``exponential`` with that model's mean in place of Y.
    """

    sign: Floats
    exponential: Floats
    linear: Floats
    information: Floats
    anchor: Floats
    modelled: Floats
    groups: Ints | None = None

    @classmethod
    def build(cls, sample: Sample, nuisances: NuisanceValues, weights: Floats) -> "Loss":
        """Set up the loss with the weights w, which are multiplied by the sampling weights."""
        sign = np.where(sample.treated, 1.0, -1.0)
        weights = weights * sample.weights
        inverse = weights / np.where(sample.treated, nuisances.propensity, 1 - nuisances.propensity)
        total, (control, treated) = nuisances.total_mean, nuisances.means
        return cls(
            sign=sign,
            exponential=inverse * sample.outcome,
            linear=inverse * sign * (total - sample.outcome),
            information=weights * total,
            anchor=np.log(treated / control),
            modelled=inverse * np.where(sample.treated, treated, control),
            groups=sample.groups,
        )

    def take(self, rows: Ints) -> "Loss":
        """Return the loss of the given rows."""
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        return Loss(**{name: a[rows] for name, a in arrays.items() if a is not None})

    def steadied(self, n_parameters: int) -> "Loss":
        """Move a share rho of the curvature from the observed outcomes to their modelled means.

        Only events give the loss curvature, so with few of them its minimiser is erratic. The new
        loss has the same derivative at the anchor. With ``rho = 1`` its minimiser is close to one
        Newton step from there, with the expected curvature. Rho falls as 1/n, so double robustness
        and the asymptotic variance are kept.
        """
        factor = np.exp(-self.sign * self.anchor)
        curvature = np.abs(self.exponential) * factor
        events = curvature.sum() ** 2 / max(curvature @ curvature, 1e-300)
        rho = 1 / (1 + events / (_EVENTS_PER_PARAMETER * n_parameters))
        shift = rho * (self.modelled - self.exponential)
        linear = self.linear + self.sign * factor * shift
        return replace(self, exponential=self.exponential + shift, linear=linear)

    def exact(self, log_ratio: Floats) -> Evaluation:
        """Return l, the residual ``r = -dl/df`` and the curvature ``w Y exp(-T f) / pi_T``."""
        exponent = -self.sign * log_ratio
        limit = np.where(self.exponential < 0, _MAX_NEGATIVE_EXPONENT, _MAX_EXPONENT)
        excess = np.maximum(exponent - limit, 0)
        term = self.exponential * np.exp(exponent - excess)
        value = float(term @ (1 + excess) + self.linear @ log_ratio)
        return Evaluation(value, self.sign * term - self.linear, term * (excess == 0))

    def __call__(self, log_ratio: Floats) -> Evaluation:
        """As ``exact``, with a curvature that is safe for Newton steps at any outcome."""
        value, residual, curvature = self.exact(log_ratio)
        return Evaluation(value, residual, curvature.clip(0) + _DAMPING * self.information)


def efficient_weights(
    nuisances: NuisanceValues, variances: Floats, log_ratio: Floats | None = None
) -> Floats:
    """Return ``w = V S``, where V is the inverse of the residual's variance:

        1/V = (1 + e^-theta)^2 s1^2 / pi_1  +  (1 + e^theta)^2 s0^2 / pi_0

    Without ``log_ratio``, theta is taken from the nuisances' own means.
    """
    total = nuisances.total_mean
    shares = nuisances.means / total if log_ratio is None else expit([-log_ratio, log_ratio])
    return total / (variances / (shares**2 * nuisances.arm_probabilities)).sum(axis=0)


def constant_weights(sample: Sample, nuisances: NuisanceValues) -> Floats:
    """Return the paper's equal weights, times the exposure, at the scale of a log likelihood.

    The scale leaves the minimiser where it is. It gives the penalties the same meaning as they
    have under the efficient weights.
    """
    loss = Loss.build(sample, nuisances, sample.exposure / nuisances.total_mean.mean())
    level = np.log(nuisances.means[1].sum() / nuisances.means[0].sum())
    noise = float((loss.exact(np.full(len(sample), level)).residual ** 2).sum())
    scale = loss.information.sum() / max(noise, 1e-10 * len(sample))
    return sample.exposure * scale / nuisances.total_mean.mean()
