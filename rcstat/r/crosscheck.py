"""Hold the Python estimators to a second implementation in R: ``python -m rcstat.r.crosscheck``."""

import sys
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from rcstat.baselines import estimators
from rcstat.design.sample import Sample
from rcstat.estimation.all_rows import has_many_events, pilot_along
from rcstat.estimation.index import IndexFit, LinkOptions, fit_index, unit
from rcstat.estimation.loss import Loss, constant_weights, efficient_weights
from rcstat.estimation.methods import METHODS, along_pilots
from rcstat.estimation.slope import Update
from rcstat.estimation.space import IndexSpace
from rcstat.estimation.spline import Basis
from rcstat.exceptions import DataWarning, RCStatError
from rcstat.inference.direction import direction_covariance
from rcstat.model import RCModel
from rcstat.nuisance.censoring import Hazards, censoring_bound
from rcstat.nuisance.crossfit import NuisanceModels
from rcstat.nuisance.folds import k_fold_splits, split
from rcstat.nuisance.spec import Nuisance
from rcstat.nuisance.values import Nuisances
from rcstat.numerics.arrays import Floats, Ints
from rcstat.numerics.threads import one_thread
from rcstat.r.embedding import call_script
from rcstat.simulation import censored, scenario
from rcstat.specification import setup_of

TOLERANCE = 1e-5
CASES = (("O1+PS1", 900), ("steep link", 3000))
_SCRIPTS = tuple(f"crosscheck/{name}.R" for name in ("algorithms", "baselines", "censoring"))
_EXACT = LinkOptions(
    tolerance=1e-11, pilot_tolerance=1e-11, step_tolerance=0.0, most_steps=2, first_step=0.0
)
_SEED = 0
_EARL_PENALTY = 2.0
Plain = dict[str, Any]
Difference = tuple[str, str, int, float]


class _Case:
    """One data set, and the folds, nuisances and knots that both implementations use on it."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self.space = IndexSpace.of(self.sample.covariates)
        self.models = NuisanceModels(self.sample, Nuisance(propensity="glm", outcome="glm"), _SEED)

    def parts(self, n_parts: int) -> list[Ints]:
        return split(self.sample, n_parts, np.random.default_rng(_SEED))

    def rows(self, nuisances: Nuisances) -> Plain:
        rows = {"y": self.sample.outcome, "arm": 2.0 * self.sample.treated - 1}
        rows |= {
            "propensity": nuisances.propensity,
            "mu0": nuisances.means[0],
            "mu1": nuisances.means[1],
        }
        if nuisances.variances is not None:
            rows |= {"var0": nuisances.variances[0], "var1": nuisances.variances[1]}
        return rows

    def plan(self, loss: Loss, rows: Ints, update: Ints) -> Plain:
        """Fit a pilot on ``rows`` to learn its knots and penalties. Its estimates stay here."""
        pilot = fit_index(loss, self.space.take(rows), _EXACT)
        bends = Basis.at_quantiles(
            self.space.points[update] @ pilot.direction, self.space.max_bends
        )
        return {
            "rows": rows + 1,
            "update": update + 1,
            "shape": _shape(pilot),
            "bends": _knots(bends),
        }

    def equal_loss(self, nuisances: Nuisances) -> Loss:
        return Loss.build(self.sample, nuisances, constant_weights(self.sample, nuisances))

    def compare(
        self,
        label: str,
        method: str,
        models: NuisanceModels,
        function: str,
        sent: Plain,
        *more: Any,
    ) -> Iterator[Difference]:
        slopes = METHODS[method](models, self.space, _EXACT, _SEED).slopes.mapped(
            self.space.whitener
        )
        theirs = call_script(_SCRIPTS, function, {"x": self.sample.covariates, **sent}, *more)
        curved = sum(plan["shape"] is not None for plan in sent["pilots"])
        yield label, "beta", curved, _gap(unit(slopes.values), theirs["beta"])
        yield (
            label,
            "std err",
            curved,
            _gap(np.sqrt(np.diag(direction_covariance(slopes))), theirs["se"]),
        )


def _sample(formula: str, data: pd.DataFrame, **design: Any) -> Sample:
    model = RCModel.from_formula(formula, "T", data, **design)
    return setup_of(model).rows("The cross-check").sample


def _knots(basis: Basis) -> Plain:
    return {"knots": basis.knots, "degree": basis.degree}


def _shape(fit: IndexFit) -> Plain | None:
    return None if fit.link.straight else _knots(fit.link.basis) | vars(fit.penalty)


def _gap(ours: Floats, theirs: Floats) -> float:
    return float(np.abs(ours - theirs).max())


def _algorithms_1_and_2(case: _Case) -> Iterator[Difference]:
    halves = case.parts(2)
    values = case.models.predict(k_fold_splits(halves), _SEED)
    ready = Nuisance(propensity=values.propensity, mu0=values.means[0], mu1=values.means[1])
    whole = NuisanceModels(case.sample, ready, _SEED), [np.arange(len(case.sample))]
    for label, (models, parts) in (("Algorithm 1", whole), ("Algorithm 2", (case.models, halves))):
        plans = [case.plan(case.equal_loss(values).take(part), part, part) for part in parts]
        sent = {"rows": case.rows(values), "pilots": plans}
        yield from case.compare(label, "doubly_robust", models, "algorithm_2", sent)


def _algorithm_3(case: _Case) -> Iterator[Difference]:
    parts = case.parts(3)
    everyone = np.arange(len(case.sample))
    plans = []
    for k in range(3):
        values = case.models.predict([(parts[k], everyone)], _SEED)
        values = case.models.with_variances(values, [(parts[k - 2], everyone)], _SEED)
        plan = case.plan(case.equal_loss(values).take(parts[k - 2]), parts[k - 2], parts[k - 1])
        plans.append(plan | {"nuisances": case.rows(values)})
    problem = ("paper", case.models, "algorithm_3", {"pilots": plans})
    yield from case.compare("Algorithm 3", *problem)
    yield next(case.compare("control: sign flipped", *problem, 1))


def _default(case: _Case, function: str = "three_split", **more: Any) -> Iterator[Difference]:
    parts = case.parts(3)
    values = case.models.cross_fit(parts, _SEED)
    size = len(case.space.prior) + 1
    loss = Loss.build(case.sample, values, efficient_weights(values))
    plans = [
        case.plan(loss.take(parts[k]).stabilised(size), parts[k], parts[k - 1]) for k in range(3)
    ]
    steps = _steps(case, values, parts)
    sent = {"rows": case.rows(values), "pilots": plans, "steps": steps, **more}
    label = "three_split, with steps" if steps else "three_split"
    yield from case.compare(label, "three_split", case.models, function, sent)


def _steps(case: _Case, values: Nuisances, parts: list[Ints]) -> list[Plain]:
    """Return the knots and penalties of each step along all rows, if the sample takes any."""
    space = case.space
    update = along_pilots(case.models, values, efficient_weights(values), parts, space, _EXACT)
    order = np.concatenate(parts)
    steps = []
    for _ in range(_EXACT.most_steps * has_many_events(update.loss, space)):
        direction = unit(update.minimum().coefs[update.gamma])
        pilot = pilot_along(update.loss, space, order, direction, _EXACT)
        bends = Basis.at_quantiles(space.index(direction), space.max_bends)
        steps.append({"shape": _shape(pilot), "bends": _knots(bends)})
        update = Update.of(update.loss, space, [(pilot, order)], monotone=True)
    return steps


def _censored() -> Iterator[Difference]:
    """R is given the hazards' curves, and builds the outcome for itself."""
    data = censored.CensoredWorld(tied=True).sample(1500, _SEED)
    sample = _sample(censored.FORMULA, data, horizon=censored.HORIZON)
    hazards = Hazards.of(sample, Nuisance(), _SEED)
    visits = np.unique(data["time"].clip(upper=censored.HORIZON))
    sent = {name: data[name].to_numpy(dtype=float) for name in ("time", "status")}
    for name, hazard in (("uncensored", hazards.censoring), ("event_free", hazards.event)):
        sent[name] = np.empty((len(visits), len(sample)))
        for rows in map(np.flatnonzero, (sample.treated, ~sample.treated)):
            sent[name][:, rows] = np.exp(-hazard.at(rows, visits))
    case = _Case(hazards.augment(sample))
    least = censoring_bound(len(sample))
    yield from _default(case, "censored_three_split", visits=visits, censoring_bound=least, **sent)


def _baselines(case: _Case) -> Iterator[Difference]:
    sample = case.sample
    x = case.sample.covariates
    values = case.models.cross_fit(case.parts(3), _SEED)
    shape = _shape(fit_index(estimators.difference_loss(sample, values)[0], case.space, _EXACT))
    sent = {"x": x, "rows": case.rows(values), "shape": shape, "penalty": _EARL_PENALTY}
    ours = {
        "q_learning": estimators.q_learning(sample, lambda: values).difference(x),
        "delta_learning": estimators.delta_learning(sample, lambda: values, _EXACT).difference(x),
        "earl": estimators.earl(sample, lambda: values, _EARL_PENALTY).log_ratio(x),
    }
    for name, predicted in ours.items():
        curved = int(name == "delta_learning" and shape is not None)
        yield name, "predictions", curved, _gap(predicted, call_script(_SCRIPTS, name, sent))


def differences() -> pd.DataFrame:
    """Return each largest difference between Python and R, and whether it is as it should be."""
    rows = []
    with one_thread():
        for name, n in CASES:
            case = _Case(_sample(scenario(name).formula, scenario(name).sample(n, _SEED)))
            for check in (_algorithms_1_and_2, _algorithm_3, _default, _baselines):
                rows += [(name, *found) for found in check(case)]
        rows += [("censored", *found) for found in _censored()]
    table = pd.DataFrame(
        rows, columns=["data", "estimator", "quantity", "curved links", "difference"]
    )
    control = table["estimator"].str.startswith("control")
    return table.assign(
        ok=np.where(control, table["difference"] > 100 * TOLERANCE, table["difference"] < TOLERANCE)
    )


def main() -> int:
    """Print the table, and return the exit status."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # O1 has a few negative outcomes.
            table = differences()
    except RCStatError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 1
    print(table.to_string(index=False, float_format="{:.1e}".format))
    if not table["ok"].all():
        print(f"FAILED: Python and R must agree to {TOLERANCE:g}, and the control must not.")
        return 1
    print(f"Python and R agree to {TOLERANCE:g}, and the control does not.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
