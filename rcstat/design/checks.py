"""What a sample must have for a fit to mean anything, and what is worth a warning."""

from collections.abc import Sequence

import numpy as np

from rcstat.design.follow_up import check_follow_up
from rcstat.design.sample import Sample
from rcstat.design.study import Study
from rcstat.exceptions import InputError, listed
from rcstat.formula.expression import Expression
from rcstat.formula.names import marks_holes
from rcstat.frames.columns import Label
from rcstat.frames.selection import Selection
from rcstat.numerics.arrays import Floats, blocks, sum_by_cluster, two_valued, weighted_mean

_MIN_ROWS = 30
_ROWS_PER_COLUMN = 5
_MIN_ARM = 6
_MIN_EVENTS = 3  # One for each of the three splits.
_MAX_NEGATIVE = 0.1
_FEW_CLUSTERS = 30
_FEW_EVENTS = 5
_COLLINEAR = 1e-10


def _rows_needed(n_columns: int) -> int:
    return max(_MIN_ROWS, _ROWS_PER_COLUMN * (n_columns + 1))


def require_rows(selection: Selection, n_columns: int) -> None:
    """Refuse a sample that is too small for its columns."""
    needed = _rows_needed(n_columns)
    if len(selection.rows) < needed:
        holes = f" ({selection.describe_holes()})" if selection.n_missing else ""
        size = f"a fit with {n_columns} columns" if needed > _MIN_ROWS else "a fit"
        raise InputError(
            f"There are too few rows: {len(selection.rows):,} are usable{holes}, and {size} needs "
            f"at least {needed}. Use more rows or fewer terms."
        )


def check_training(study: Study, sample: Sample, selection: Selection) -> list[str]:
    """Refuse a sample that cannot be fitted. Return the concerns about one that can."""
    for factor in study.terms.factors:
        if factor.levels is not None and len(factor.levels) < 2:
            raise _constant(factor.expression.name, _lost_holes(factor.expression, selection))
    require_rows(selection, sample.covariates.shape[1])
    concerns = check_arms(study, sample, sample.covariates.shape[1])
    _require_independent(study, sample)
    if _is_wide(sample) and sample.propensity is None:
        concerns.append(
            f"There are {sample.confounders.shape[1]:,} columns of confounders for {len(sample):,} "
            "rows. The nuisance models shrink them all, so much of any confounding remains, and "
            "the intervals do not allow for it. Keep those that matter, or use more rows."
        )
    if sample.arms is not None:
        _check_pairs(study, sample)
        concerns += _small_arms(study, sample)
    return concerns + _sparse_levels(study, sample) + _holes_by_arm(study, sample)


def _check_pairs(study: Study, sample: Sample) -> None:
    """Each arm is fitted with the control alone, so their rows must do for the columns."""
    needed = _rows_needed(sample.covariates.shape[1])
    for label, contrast in zip(study.arms.every[1:], sample.contrasts(), strict=True):
        where = f"In {study.arms.describe(label)} and the control"
        pair = contrast.pair()
        if len(pair) < needed:
            raise InputError(
                f"{where} there are too few rows: {len(pair):,}, and these terms need {needed}. "
                "Use fewer terms, or merge or leave out that arm."
            )
        try:
            _require_independent(study, pair)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None


def _small_arms(study: Study, sample: Sample) -> list[str]:
    """Among several arms, a small one is easily overlooked, and may look best by chance."""
    counts = {
        label: (int(rows.sum()), int(sample.events[rows].sum()))
        for label, rows in study.rows_by_arm(sample).items()
    }
    return [
        f"There are only {n} rows, and {events} events (outcomes above zero), in "
        f"{study.arms.describe(label)}. Its intervals are rough, and it may look best or worst by "
        "chance. Merge it with another arm, or leave it out."
        for label, (n, events) in counts.items()
        if n < _MIN_ROWS or events < 2 * _FEW_EVENTS
    ]


def check_arms(study: Study, sample: Sample, n_columns: int = 0) -> list[str]:
    """Refuse a sample whose arms cannot be compared. Return the concerns about one that can."""
    name, outcome = study.outcome.name, sample.outcome
    concerns = _check_signs(name, outcome)
    if sample.horizon is not None:
        concerns += check_follow_up(study, sample)
    faults = [
        fault
        for label, rows in study.rows_by_arm(sample).items()
        if (fault := _fault_of_arm(name, outcome[rows], study.arms.describe(label)))
    ]
    if faults:
        more = "" if sample.arms is None else " Or merge such an arm with another, or leave it out."
        raise InputError(" ".join(faults) + more)
    if np.ptp(outcome) == 0:
        raise InputError(
            f"The outcome {name!r} is constant, so there is no effect to estimate. Check it."
        )
    if outcome.min() > 0 and two_valued(outcome[:, None])[0]:
        concerns.append(
            f"The outcome {name!r} takes only the values {outcome.min():g} and {outcome.max():g}. "
            "If they are codes for no and yes, recode them as 0 and 1: a ratio needs a true zero."
        )
    for contrast in sample.contrasts():
        concerns += _check_clusters(study, contrast, n_columns)
    return concerns + check_propensity(study, sample, sample.propensity, "known")


def _fault_of_arm(name: str, outcome: Floats, arm: str) -> str | None:
    """Say why an arm's outcomes cannot give a mean to divide by, if they cannot."""
    if len(outcome) < _MIN_ARM:
        return (
            f"There are too few rows in {arm}: {len(outcome)}, and at least {_MIN_ARM} are needed. "
            "Use more rows."
        )
    if (events := np.count_nonzero(outcome > 0)) < _MIN_EVENTS:
        return (
            f"The outcome {name!r} has {events or 'no'} events (values above zero) in {arm}. A "
            f"ratio needs at least {_MIN_EVENTS} in each arm: use more rows, or a commoner outcome."
        )
    if outcome.sum() <= 0:
        return (
            f"The outcome {name!r} has a negative mean in {arm}, so the ratio has no logarithm. "
            "Correct the negative values, or use an outcome with a natural zero."
        )
    return None


def _check_signs(name: str, outcome: Floats) -> list[str]:
    count = np.count_nonzero(outcome < 0)
    found = f"The outcome {name!r} is negative in {count:,} rows ({count / len(outcome):.1%})."
    if count > _MAX_NEGATIVE * len(outcome):
        raise InputError(
            f"{found} A ratio of means needs an outcome with a natural zero and positive means. "
            "Shifting it is no remedy: (a + c) / (b + c) depends on c, so adding a constant "
            "changes the answer. Use the raw level in place of a change or a z-score."
        )
    remedy = "The model needs positive means. Check that they are noise, not codes for missing."
    return [f"{found} {remedy}"] if count else []


def _check_clusters(study: Study, sample: Sample, n_columns: int) -> list[str]:
    if sample.groups is None:
        return []
    total = len(np.unique(sample.groups[sample.paired]))
    least = min(len(np.unique(sample.groups[rows])) for rows in sample.received)
    where = "" if sample.arms is None else f" in the arm {sample.arms.treated!r} and the control"
    found = f"{study.roles.groups!r} has {total} clusters{where}, and one arm is seen in {least} "
    found += "of them."
    if least < _MIN_EVENTS or total < max(6, n_columns + 3):
        raise InputError(
            f"{found} Cluster-robust errors need at least {max(6, n_columns + 3)} clusters here, "
            "and 3 for each arm. Use more clusters or fewer terms; if people were randomised "
            "within a few sites, pass the site in confounders= instead."
        )
    if total < max(_FEW_CLUSTERS, 3 * n_columns) or least < _FEW_CLUSTERS / 3:
        return [f"{found} With so few clusters, standard errors are rough: distrust close calls."]
    return []


def check_propensity(study: Study, sample: Sample, given: Floats | None, kind: str) -> list[str]:
    """Catch a propensity that belongs to the other arm, another study, or rebalanced classes."""
    if given is None:
        return []
    arms = study.rows_by_arm(sample)
    concerns = []
    for label, chance in _by_arm(study, sample, given):
        if _off_chance(sample, arms[label] - chance):
            share = weighted_mean(arms[label] * 1.0, sample.weights)
            concerns.append(
                f"The {kind} propensity averages {weighted_mean(chance, sample.weights):.3g}, but "
                f"{share:.3g} of the rows are in the arm {label!r}. Check that it is the "
                "probability of that arm among these rows: if not, no interval here can be trusted."
            )
    return concerns


def _by_arm(study: Study, sample: Sample, given: Floats) -> list[tuple[Label, Floats]]:
    if given.ndim == 1:
        return [(study.arms.treated, given)]
    return list(zip(study.rows_by_arm(sample), given.T, strict=True))


def _off_chance(sample: Sample, gaps: Floats) -> bool:
    """Say whether the rows' gaps between an arm and its chance surely do not average to zero."""
    sums = sum_by_cluster((sample.weights * gaps)[:, None], sample.groups)
    return bool(abs(sums.sum()) > 4 * np.linalg.norm(sums))


def _holes_by_arm(study: Study, sample: Sample) -> list[str]:
    """In a trial, holes that came before the treatment fall on the arms by chance."""
    marks = [place for place, name in enumerate(sample.names) if marks_holes(name)]
    if sample.propensity is None or not marks:
        return []
    arms = study.rows_by_arm(sample)
    gaps = [arms[label] - chance for label, chance in _by_arm(study, sample, sample.propensity)]
    uneven = [
        sample.names[place]
        for place, column in zip(marks, sample.adjusters.T[marks], strict=True)
        if any(_off_chance(sample, (column - column.mean()) * gap) for gap in gaps)
    ]
    if not uneven:
        return []
    return [
        f"{listed(uneven)}: the holes differ between the arms by more than chance allows, so the "
        "treatment may have caused them. That would bias every result. Leave that covariate out, "
        "or impute it."
    ]


def _lost_holes(expression: Expression, selection: Selection) -> list[str]:
    """Return the columns whose holes a term looks for, though their rows were dropped."""
    looked_at = set(expression.columns) - set(expression.required)
    return [name for name in selection.holes if name in looked_at]


def _constant(name: str, lost_holes: Sequence[str] = ()) -> InputError:
    if lost_holes:
        return InputError(
            f"{name!r} is constant, because the rows in which {listed(lost_holes)} is missing were "
            f"dropped: it is also used as it is. Write {lost_holes[0]}.fillna(0) there."
        )
    return InputError(
        f"{name!r} is constant in the rows used, so it is collinear with the overall level, which "
        "the link already holds. Remove it; if it is an empty cell of an interaction, merge levels."
    )


def _require_independent(study: Study, sample: Sample) -> None:
    """Refuse collinear covariates, and columns that give away the treatment."""
    names = [*study.terms.names, *study.confounders.names]
    parts = (sample.covariates, sample.confounders, sample.treated[:, None] * 1.0)
    centre = np.concatenate([part.mean(axis=0) for part in parts])
    moments = np.zeros((len(centre), len(centre)))
    for rows in blocks(len(sample), len(centre)):
        centred = np.column_stack([part[rows] for part in parts]) - centre
        moments += centred.T @ centred / len(sample)
    scale, p = np.sqrt(np.diag(moments)), sample.covariates.shape[1]
    flat = scale <= np.maximum(1e-13 * np.abs(centre), 1e-100)
    if flat[:p].any():
        raise _constant(names[int(flat.argmax())])
    scale = np.where(flat, np.inf, scale)
    correlation = moments / np.outer(scale, scale)
    if np.linalg.eigvalsh(correlation[:p, :p])[0] < _COLLINEAR:
        weights = np.abs(np.linalg.eigh(correlation[:p, :p])[1][:, 0])
        involved = [names[j] for j in np.flatnonzero(weights > 1e-4 * weights.max())]
        remedy = "Remove one of them; for powers of a large number, center() it."
        if involved[0].startswith(("cr(", "cc(")):
            remedy = "Add constraints='center' to the spline."
        raise InputError(
            f"The columns {listed(involved)} are collinear: one is a linear combination of the "
            f"others and a constant. {remedy}"
        )
    _require_undetermined(study, sample, correlation, names)


def _require_undetermined(
    study: Study, sample: Sample, correlation: Floats, names: list[str]
) -> None:
    """``correlation`` is that of the named columns, and then the treatment."""
    sets = [np.arange(len(names))]
    if _is_wide(sample):
        # So many columns can fit a coin toss, and only one term's doing so means anything.
        p = len(study.terms.names)
        sets = [np.array(places) for places in study.terms.places.values()]
        sets += [p + np.array(places) for places in study.confounders.places.values()]
    for places in sets:
        with_arm = correlation[places, -1]
        coefs = np.linalg.lstsq(correlation[np.ix_(places, places)], with_arm, rcond=1e-10)[0]
        if coefs @ with_arm > 1 - 1e-6:
            involved = [names[j] for j in places[np.abs(coefs) > 1e-3]]
            raise InputError(
                f"The treatment {study.arms.column!r} is determined by {listed(involved)}, so like "
                "cannot be compared with like. Remove that term; if it names clusters that were "
                "randomised, pass it as groups=."
            )


def _is_wide(sample: Sample) -> bool:
    """Say whether the columns are enough to reproduce any assignment of the rows to arms."""
    return sample.covariates.shape[1] + sample.confounders.shape[1] > len(sample) - 10


def _sparse_levels(study: Study, sample: Sample) -> list[str]:
    """Name the two-valued columns with a value that has almost no events in one arm."""
    arms = study.rows_by_arm(sample)
    events = np.array(list(arms.values())) & (sample.outcome > 0)
    sparse = []
    short = np.zeros(len(arms), dtype=bool)
    for j in np.flatnonzero(two_valued(sample.covariates)):
        high = sample.covariates[:, j] == sample.covariates[:, j].max()
        few = np.minimum((events & high).sum(axis=1), (events & ~high).sum(axis=1)) < _FEW_EVENTS
        if few.any():
            sparse.append(study.terms.names[j])
            short |= few
    if not sparse:
        return []
    where = "one arm"
    if sample.arms is not None:
        where = (
            f"the arm {listed([arm for arm, few in zip(arms, short, strict=True) if few], 'or')}"
        )
    remedy = "Merge it with another level."
    if any(map(marks_holes, sparse)):
        remedy += " Where holes are that few, fill them in or drop their rows."
    return [
        f"{listed(sparse)}: a level has fewer than {_FEW_EVENTS} events (outcomes above zero) in "
        f"{where}. Its coefficient is poorly determined, and can swamp the others. {remedy}"
    ]
