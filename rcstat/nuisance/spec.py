"""The user's choice of nuisance models."""

from dataclasses import dataclass, replace
from typing import Any

from rcstat.exceptions import InputError
from rcstat.numerics.arrays import Ints

LEARNER_NAMES = ("auto", "glm", "kernel", "boosting")


def is_learner(choice: Any) -> bool:
    """Say whether a choice is a learner, by name or as an estimator, and not predictions."""
    if isinstance(choice, str):
        return True
    # A stack has no predict until it is fitted, but its class does.
    return hasattr(choice, "fit") and any(hasattr(x, "predict") for x in (choice, type(choice)))


@dataclass(frozen=True, kw_only=True, eq=False)
class Nuisance:
    """How to estimate the propensity and the outcome's mean under each arm.

    Parameters
    ----------
    propensity : str, scikit-learn estimator or array (n,)
        ``"auto"``, ``"glm"``, ``"kernel"``, ``"boosting"``, an estimator, or ready predictions of
        P(treated). A propensity given to the model as known takes its place.
    outcome : str or scikit-learn estimator
        The same names, or an estimator, which is fitted within each arm.
    mu1, mu0 : array (n,), optional
        Ready predictions of the outcome under treatment and under control, in place of
        ``outcome``. With an exposure they are rates.

    Notes
    -----
    Estimators are copied, never changed. They see a data frame of the standardised columns of the
    formula and of ``confounders``, and the outcome over its mean size. Weights and clusters reach
    the inside of pipelines, searches and stacks. Their probabilities are recalibrated. Ready
    predictions have one value for each row of the data, and should come from models that did not
    see that row.

    Examples
    --------
    >>> from sklearn.ensemble import RandomForestRegressor
    >>> nuisance = Nuisance(propensity="glm", outcome=RandomForestRegressor(min_samples_leaf=20))
    """

    propensity: Any = "auto"
    outcome: Any = "auto"
    mu1: Any = None
    mu0: Any = None

    def __post_init__(self) -> None:
        for role, choice in (("propensity", self.propensity), ("outcome", self.outcome)):
            if isinstance(choice, str) and choice not in LEARNER_NAMES:
                raise InputError(
                    f"{choice!r} is not a {role} learner. Use one of {LEARNER_NAMES}, or a "
                    "scikit-learn estimator in rcstat.Nuisance."
                )
            if isinstance(choice, type):
                raise InputError(
                    f"The {role} learner is a class. Pass an instance: {choice.__name__}()."
                )
        if not is_learner(self.outcome):
            raise InputError(
                "Nuisance(outcome=...) takes a learner's name or a scikit-learn estimator. Pass "
                "ready predictions as mu1= and mu0=."
            )
        if (self.mu1 is None) != (self.mu0 is None):
            raise InputError("Nuisance got only one of mu1 and mu0. Pass both, or neither.")
        if self.mu1 is not None and self.outcome != "auto":
            raise InputError("Nuisance got both an outcome learner and mu1 and mu0. Drop one.")


def ready_predictions(spec: Nuisance) -> dict[str, Any]:
    """Return the fields of ``spec`` that hold predictions, by name."""
    ready = {} if is_learner(spec.propensity) else {"propensity": spec.propensity}
    return ready if spec.mu1 is None else {**ready, "mu1": spec.mu1, "mu0": spec.mu0}


def without_predictions(spec: Nuisance) -> Nuisance:
    """Return the choice for other rows, to which ready predictions do not apply."""
    propensity = spec.propensity if is_learner(spec.propensity) else "auto"
    return Nuisance(propensity=propensity, outcome=spec.outcome)


def for_rows(spec: Nuisance, rows: Ints) -> Nuisance:
    """Return the choice for some of the rows."""
    return replace(spec, **{name: array[rows] for name, array in ready_predictions(spec).items()})
