"""What a sample must have for a fit to mean anything, and what is worth a warning."""

from collections.abc import Iterator, Mapping
from itertools import compress

import numpy as np

from rcstat.design.arms import Arms
from rcstat.design.follow_up import check_follow_up
from rcstat.design.overview import Gaps, Overview
from rcstat.design.sample import Sample
from rcstat.design.study import Study
from rcstat.design.tally import Tally
from rcstat.design.width import MIN_ROWS, require_distinct, require_narrow, require_varying
from rcstat.exceptions import InputError, listed
from rcstat.formula.names import is_missing_indicator
from rcstat.frames.selection import Selection
from rcstat.language import FIT_REGULARIZED
from rcstat.numerics.arrays import Bools, Floats

_MIN_ARM = 6
MIN_EVENTS = 3  # One for each of the three splits.
MAX_NEGATIVE = 0.1
FEW_CLUSTERS = 30
_FEW_EVENTS = 5


def check_training(study: Study, overview: Overview, selection: Selection) -> list[str]:
    """Refuse a sample that cannot be fitted. Return the concerns about one that can."""
    sample = overview.sample
    n = overview.tally.n
    require_varying(study, overview, selection)
    concerns = check_arms(study, overview, sample.covariates.shape[1])
    require_distinct(study, overview)
    width = sample.covariates.shape[1] + sample.confounders.shape[1]
    if width > n - 10 and sample.propensity is None:
        concerns.append(
            f"There are {width:,} columns of terms and confounders for {n:,} rows. A "
            "lasso finds the strong confounders. If there are also many weak ones, their "
            "confounding remains, and the intervals do not allow for it."
        )
    if sample.n_arms > 2:
        concerns += _small_arms(study, overview.tally)
    marks = [place for place, name in enumerate(sample.names) if is_missing_indicator(name)]
    columns = [*sample.covariates.T, *sample.confounders.T]
    flags = {sample.names[place]: columns[place] for place in marks}
    return concerns + _sparse_levels(study, overview) + missing_by_arm(study, sample, flags)


def require_unpenalised(study: Study, overview: Overview, selection: Selection) -> None:
    """Refuse a sample that only a lasso could fit."""
    require_narrow(study, overview, selection)
    for clusters in _count_clusters(study, overview):
        _require_clusters(*clusters, len(study.terms.names))


def _small_arms(study: Study, tally: Tally) -> list[str]:
    """Among several arms, a small one is easily overlooked, and may look best by chance."""
    return [
        f"There are only {n} rows, and {events} events (outcomes above zero), in "
        f"{study.arms.describe(label)}. Its intervals are rough, and it may look best or worst by "
        "chance. Merge it with another arm, or leave it out."
        for label, n, events in zip(study.arms.every, tally.rows, tally.positive, strict=True)
        if n < MIN_ROWS or events < 2 * _FEW_EVENTS
    ]


def check_arms(study: Study, overview: Overview, n_columns: int = 0) -> list[str]:
    """Refuse a sample whose arms cannot be compared. Return the concerns about one that can."""
    name = study.outcome.name
    sample, tally = overview.sample, overview.tally
    concerns = _check_signs(name, tally)
    if sample.horizon is not None:
        concerns += check_follow_up(study, sample)
    faults = [
        fault
        for place, label in enumerate(sample.arms.every)
        if (fault := _fault_of_arm(name, tally, place, study.arms.describe(label)))
    ]
    if faults:
        more = "" if sample.n_arms == 2 else " Or merge such an arm with another, or leave it out."
        raise InputError(" ".join(faults) + more)
    low, high = tally.outcome.low, tally.outcome.high
    if low == high:
        raise InputError(
            f"The outcome {name!r} is constant, so there is no effect to estimate. Check it."
        )
    if low > 0 and tally.outcome.binary:
        concerns.append(
            f"The outcome {name!r} takes only the values {low:g} and {high:g}. "
            "If they are codes for no and yes, recode them as 0 and 1: a ratio needs a true zero."
        )
    for clusters in _count_clusters(study, overview):
        concerns += _check_clusters(*clusters, n_columns)
    return concerns + check_propensity(sample.arms, tally, overview.gaps, "known")


def _fault_of_arm(name: str, tally: Tally, place: int, arm: str) -> str | None:
    """Say why an arm's outcomes cannot give a mean to divide by, if they cannot."""
    n, events, size = tally.rows[place], tally.positive[place], tally.sums[place]
    if n < _MIN_ARM:
        return (
            f"There are too few rows in {arm}: {n}, and at least {_MIN_ARM} are needed. "
            "Use more rows."
        )
    if events < MIN_EVENTS:
        return (
            f"The outcome {name!r} has {events or 'no'} events (values above zero) in {arm}. A "
            f"ratio needs at least {MIN_EVENTS} in each arm: use more rows, or a commoner outcome."
        )
    if size <= 0:
        return (
            f"The outcome {name!r} has a negative mean in {arm}, so the ratio has no logarithm. "
            "Correct the negative values, or use an outcome with a natural zero. For a profit, "
            "fit the revenue, and give recommend or value the costs and an outcome_value."
        )
    return None


def _check_signs(name: str, tally: Tally) -> list[str]:
    negative = tally.negative.sum()
    share = negative / tally.n
    found = f"The outcome {name!r} is negative in {negative:,} rows ({share:.1%})."
    if share > MAX_NEGATIVE:
        raise InputError(
            f"{found} A ratio of means needs an outcome with a natural zero and positive means. "
            "Shifting it is no remedy: (a + c) / (b + c) depends on c, so adding a constant "
            "changes the answer. Use the raw level in place of a change or a z-score. For a "
            "profit, fit the revenue, and give recommend or value the costs and an outcome_value."
        )
    remedy = "The model needs positive means. Check that they are noise, not codes for missing."
    return [f"{found} {remedy}"] if negative else []


def _count_clusters(study: Study, overview: Overview) -> Iterator[tuple[int, int, str]]:
    """Yield each contrast's clusters, the fewest in one arm, and those in a sentence."""
    if overview.sample.groups is None:
        return
    for place, label in enumerate(overview.sample.arms.every[1:], 1):
        pair = overview.tally.of_arms([0, place])
        clusters, least = pair.n_units(), pair.units[0].min()
        found = (
            f"{study.roles.groups!r} has {clusters} clusters in the arm {label!r} and the control"
        )
        yield clusters, least, f"{found}, and one arm is seen in {least} of them."


def _require_clusters(clusters: int, least: int, found: str, n_columns: int) -> None:
    if least < MIN_EVENTS or clusters < max(6, n_columns + 3):
        lasso = f", or {FIT_REGULARIZED}" if clusters >= FEW_CLUSTERS else ""
        raise InputError(
            f"{found} Cluster-robust errors need at least {max(6, n_columns + 3)} clusters here, "
            f"and 3 for each arm. Use more clusters or fewer terms{lasso}; if people were "
            "randomised within a few sites, pass the site in confounders= instead."
        )


def _check_clusters(clusters: int, least: int, found: str, n_columns: int) -> list[str]:
    _require_clusters(clusters, least, found, 0)
    # With more columns than clusters only a lasso can be fitted, which tests one term at a time.
    n_tested = n_columns if n_columns + 3 <= clusters else 1
    if clusters < max(FEW_CLUSTERS, 3 * n_tested) or least < FEW_CLUSTERS / 3:
        return [f"{found} With so few clusters, standard errors are rough: distrust close calls."]
    return []


def check_propensity(arms: Arms, tally: Tally, gaps: Gaps | None, kind: str) -> list[str]:
    """Catch a propensity that belongs to the other arm, another study, or rebalanced classes."""
    if gaps is None:
        return []
    concerns = []
    shares, means = np.array([tally.weights, tally.weights - gaps.sums]) / tally.weights.sum()
    for label, is_off, share, mean in zip(
        arms.every, gaps.surely_nonzero, shares, means, strict=True
    ):
        if is_off:
            concerns.append(
                f"The {kind} propensity averages {mean:.3g}, but {share:.3g} "
                f"of the rows are in the arm {label!r}. Check that it is the "
                "probability of that arm among these rows: if not, no interval here can be trusted."
            )
    return concerns[1 - len(shares) :]  # The propensities sum to 1, so one follows from the rest.


def missing_by_arm(study: Study, sample: Sample, flags: Mapping[str, Floats | Bools]) -> list[str]:
    """In a trial, values that went missing before the treatment fall on the arms by chance."""
    if sample.propensity is None or not flags:
        return []
    gaps = sample.in_arm - sample.propensity.T
    uneven = [
        name
        for name, column in flags.items()
        if any(Gaps.of(sample, (column - column.mean()) * gaps).surely_nonzero)
    ]
    if not uneven:
        return []
    return [
        f"{listed(uneven)}: the missing values differ between the arms by more than chance "
        "allows, so the treatment may have caused them. That would bias every result. Leave that "
        "covariate out, or impute it."
    ]


def _sparse_levels(study: Study, overview: Overview) -> list[str]:
    """Name the two-valued columns with a value that has almost no events in one arm."""
    ranges = overview.ranges
    events = overview.tally.positive[:, None]
    high = np.rint((overview.event_sums - events * ranges.low) / (ranges.high - ranges.low))
    few = ranges.binary & (np.minimum(high, events - high) < _FEW_EVENTS)
    sparse = list(compress(study.terms.names, np.count_nonzero(few, axis=0)))
    if not sparse:
        return []
    where = (
        f"the arm {listed(list(compress(study.arms.every, np.count_nonzero(few, axis=1))), 'or')}"
    )
    remedy = "Merge it with another level."
    if any(map(is_missing_indicator, sparse)):
        remedy += " Where missing values are that few, fill them in or drop their rows."
    return [
        f"{listed(sparse)}: a level has fewer than {_FEW_EVENTS} events (outcomes above zero) in "
        f"{where}. Its coefficient is poorly determined, and can swamp the others. {remedy}"
    ]
