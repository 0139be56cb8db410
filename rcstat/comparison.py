"""The paper's protocol for real data: train on four fifths, judge on the rest, and repeat."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from rcstat.baselines.contest import DEFAULT_METHODS, check_methods, differences, fitter
from rcstat.baselines.learners import Learner
from rcstat.design.sample import Sample
from rcstat.estimation.fit import FitOptions
from rcstat.evaluation.arc import Ranking, relative_change, require_quantiles
from rcstat.exceptions import InputError, require_count
from rcstat.fitted.options import DEFAULTS, FitArguments
from rcstat.inference.aipw import AIPWScores
from rcstat.inference.average import Average
from rcstat.inference.reference import require_alpha
from rcstat.model import RCModel
from rcstat.nuisance.arms import cross_fit
from rcstat.nuisance.censoring import with_pseudo_outcome
from rcstat.nuisance.folds import N_FOLDS, k_fold_splits, unstratified
from rcstat.nuisance.spec import Nuisance, for_rows
from rcstat.numerics.arrays import Floats, Ints
from rcstat.policy.allocation import Allocation, PredictedEffects
from rcstat.policy.rule import Rule, RuleArguments, unit_costs
from rcstat.specification import caller_scope, setup_of

_REFERENCES = ["treat_all", "treat_none"]


@dataclass(frozen=True, repr=False)
class Comparison:
    """Each method's results on held-out rows.

    Every table but ``splits`` has ``estimate``, the mean over splits; ``sd``, the spread between
    them; and ``se``, ``ci_lower`` and ``ci_upper``, which allow for the splits' overlap.

    Attributes
    ----------
    value
        The mean outcome under each method's rule, and under treating all and none.
    gain
        The first method's paired gain in value over each of the others. Positive is better.
    arc
        The ARC, by method and tau.
    splits
        The value on each split.
    """

    value: pd.DataFrame
    gain: pd.DataFrame
    arc: pd.DataFrame
    splits: pd.DataFrame

    def _tables(self) -> dict[str, pd.DataFrame]:
        curves = self.arc["estimate"].unstack().loc[self.arc.index.unique("method")]
        gain = f"Gain of {self.value.index[0]} over"
        return {"Value": self.value.round(4), gain: self.gain.round(4), "ARC": curves.round(3)}

    def __repr__(self) -> str:
        return "\n\n".join(f"{name}\n{t.to_string()}" for name, t in self._tables().items())

    def _repr_html_(self) -> str:
        return "".join(f"<h4>{name}</h4>{t.to_html()}" for name, t in self._tables().items())


def compare(
    formula: str,
    treatment: Any,
    data: Any,
    *,
    methods: Sequence[Any] | Mapping[str, Any] = DEFAULT_METHODS,
    n_splits: int = 50,
    budget: float | None = None,
    quantiles: Any = (0.3, 0.4, 0.5, 0.6, 0.7),
    nuisance: str | Nuisance = DEFAULTS.nuisance,
    alpha: float = 0.05,
    random_state: Any = DEFAULTS.random_state,
    n_jobs: int | None = DEFAULTS.n_jobs,
    progress: bool = DEFAULTS.progress,
    rank_by: str = "ratio",
    **model_arguments: Any,
) -> Comparison:
    """Compare methods by their value and ARC over repeated 4:1 splits of the data.

    Parameters
    ----------
    formula, treatment, data, **model_arguments
        As for ``RCModel.from_formula``.
    methods
        Any ``method`` of ``RCModel.fit``, and the baselines ``"q_learning"``,
        ``"delta_learning"``, ``"earl"`` and ``"log_linear"``. It may also hold unfitted learners
        that predict the difference: with ``fit(X, y, treatment)`` and ``predict(X)``, or EconML's.
        A dict gives each method a name.
    budget
        The largest share of rows that a rule may treat.
    rank_by
        ``"ratio"`` or ``"difference"``, for the budget and the ARC. A learner's difference is
        always ranked as it is.
    """
    scope = caller_scope(model_arguments.pop("eval_env", 0))
    model = RCModel.from_formula(formula, treatment, data, eval_env=scope, **model_arguments)
    setup = setup_of(model)
    setup.study.require_terms()
    setup.require_two_arms("compare")
    setup.require_unpenalised()
    training = setup.rows("compare")
    contestants = _contestants(methods)
    names = list(contestants)
    levels = require_quantiles(quantiles)
    n_splits = require_count("n_splits", n_splits, 2)
    alpha = require_alpha(alpha)
    options = FitArguments(
        nuisance=nuisance, random_state=random_state, n_jobs=n_jobs, progress=progress
    ).checked(training)
    sample, _ = with_pseudo_outcome(training.sample, options.nuisance, options.seed)
    n = len(sample)
    rule = RuleArguments(budget, rank_by=rank_by).checked(
        setup.study.benefit_sign, n, unit_costs(2, n)
    )
    nuisances = cross_fit(sample, options.nuisance, options.seed)
    Average.of(sample, nuisances).warn_of_overlap("The comparison")
    scores = AIPWScores.of(sample, nuisances)
    rng = np.random.default_rng([options.seed, 3])
    # The errors come from the spread between test sets, and stratifying would take that away.
    partitions = (unstratified(sample, N_FOLDS, rng) for _ in range(n_splits))
    pairs = (pair for parts in partitions for pair in k_fold_splits(parts))
    shared = (sample, scores, nuisances.arm_probabilities)
    tasks = [
        (
            *shared,
            next(pairs),
            list(contestants.values()),
            rule,
            levels,
            replace(options, seed=options.seed + k),
        )
        for k in range(n_splits)
    ]
    values, sums = zip(*options.workers.map(_one_split, tasks, "splits"), strict=True)
    splits = pd.DataFrame(values, columns=pd.Index([*names, *_REFERENCES], name="method"))
    columns = pd.MultiIndex.from_product([names, levels], names=["method", "tau"])
    gains = -rule.sign * splits.iloc[:, 1:].sub(splits.iloc[:, 0], axis=0)
    curves = pd.DataFrame(_linearised_arcs(np.array(sums), columns), columns=columns)
    critical = _critical(scores, n_splits, alpha)
    value, gain, arc = (_over_splits(table, critical) for table in (splits, gains, curves))
    value = _on_log_scale(value, critical)
    return Comparison(value, gain, arc, splits.rename_axis("split"))


def _contestants(methods: Any) -> dict[str, str | Learner]:
    """Name the methods. A learner in a list goes by its class."""
    if isinstance(methods, Mapping):
        pairs = [(str(name), method) for name, method in methods.items()]
    else:
        every = (
            methods if isinstance(methods, Iterable) and not isinstance(methods, str) else [methods]
        )
        pairs = [(each if isinstance(each, str) else type(each).__name__, each) for each in every]
    found: dict[str, str | Learner] = {}
    for name, method in pairs:
        if name in _REFERENCES or (name in found and not isinstance(method, str)):
            raise InputError(f"Two methods have the name {name!r}. Name each, in a dict.")
        found[name] = (
            check_methods(method)[0] if isinstance(method, str) else Learner.checked(name, method)
        )
    if not found:
        check_methods([])
    return found


def _one_split(
    sample: Sample,
    scores: AIPWScores,
    propensities: Floats,
    pair: tuple[Ints, Ints],
    methods: list[str | Learner],
    rule: Rule,
    levels: Floats,
    options: FitOptions,
) -> tuple[list[float], Floats]:
    """Return the test set's values, and each arm's sums (2, methods x taus) above the quantiles."""
    train, test = pair
    part, held_out = sample.take(train), sample.take(test)
    fit = fitter(part, replace(options, nuisance=for_rows(options.nuisance, train)))
    shares = scores.shares[test] / scores.shares[test].sum()
    arms = scores.arms[:, test]
    limit = None if rule.limit is None else rule.limit / len(sample) * held_out.weights.sum()
    rule = replace(rule, limit=limit, costs=rule.costs[:, test])
    rules = []
    sums = []
    for method in methods:
        if isinstance(method, Learner):
            predicted = method.differences(part, held_out)
        elif rule.rank_by == "ratio":
            predicted = fit(method).log_ratio(held_out.covariates)
        else:
            predicted = differences(fit(method), part, propensities[:, train], held_out.covariates)
        effects = PredictedEffects.ranked(rule.sign * predicted)
        rules.append(Allocation(rule, effects).assignment(held_out.weights).probabilities[1])
        ranking = Ranking.of(effects.benefits[1], held_out.weights, levels)
        sums.append((arms * shares) @ ranking.top.T)
    control, treated = arms
    values = [float(shares @ (control + d * (treated - control))) for d in (*rules, 1.0, 0.0)]
    return values, np.hstack(sums)


def _linearised_arcs(sums: Floats, columns: pd.MultiIndex) -> Floats:
    """Return each split's ARC, as a first-order departure from that of all splits' ``sums``.

    One test set may have so few events that its own ratio is wild, or does not exist.
    """
    arc, divisor = relative_change(sums.mean(axis=0), columns.get_level_values("tau").to_numpy())
    control, treated = sums.swapaxes(0, 1)
    return arc + (treated - control - arc * (treated + control)) / divisor


def _over_splits(table: pd.DataFrame, critical: float) -> pd.DataFrame:
    """Summarise columns by Nadeau and Bengio's (2003) variance, ``(1/J + test/train) s^2``.

    The splits share their rows, so more of them cannot drive the error to zero.
    """
    estimate = table.mean()
    sd = table.std()
    se = sd * np.sqrt(1 / len(table) + 1 / (N_FOLDS - 1))
    margin = critical * se
    columns = {"estimate": estimate, "sd": sd, "se": se}
    return pd.DataFrame({**columns, "ci_lower": estimate - margin, "ci_upper": estimate + margin})


def _critical(scores: AIPWScores, n_splits: int, alpha: float) -> float:
    """Return Student's quantile, on Satterthwaite's degrees of freedom.

    The variance is noisy both for its few splits, and for resting on a few large outcomes.
    """
    of_rows = 2 * min(map(scores.effective_units, scores.arms))
    df = 1 / (1 / (n_splits - 1) + 1 / of_rows)
    return float(-stdtrit(np.clip(df, 1, scores.reference.df), alpha / 2))


def _on_log_scale(table: pd.DataFrame, critical: float) -> pd.DataFrame:
    """A mean of costs is skewed, so its interval is made as those of the summary's means are."""
    means = table["estimate"].where(table["estimate"] > critical * table["se"])
    factors = np.exp(critical * table["se"] / means)
    ends = {"ci_lower": means / factors, "ci_upper": means * factors}
    return table.assign(**{name: end.fillna(table[name]) for name, end in ends.items()})
