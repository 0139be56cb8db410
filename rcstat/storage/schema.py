"""The saved document, with the type and the range of each entry.

The names belong to the file format, and must not follow renamings in the code.
"""

from math import prod
from typing import Annotated, Any

import numpy as np
from msgspec import Meta, Struct

from rcstat.design.arms import MOST_ARMS
from rcstat.design.horizon import ESTIMANDS
from rcstat.design.roles import ROLES
from rcstat.estimation.fit import LASSO
from rcstat.estimation.methods import METHODS
from rcstat.exceptions import listed
from rcstat.formula.limits import MAX_COLUMNS, MAX_TERM_COLUMNS
from rcstat.inference.populations import TARGETS
from rcstat.nuisance.spec import HAZARD_NAMES, LEARNER_NAMES

_HUGE = 1e308  # As a bound, it keeps out infinities and NaN.
Array = np.ndarray
Count = Annotated[int, Meta(ge=0)]
PositiveCount = Annotated[int, Meta(ge=1)]
Number = Annotated[float, Meta(ge=-_HUGE, le=_HUGE)]
Positive = Annotated[float, Meta(gt=0, le=_HUGE)]
NotNegative = Annotated[float, Meta(ge=0, le=_HUGE)]
Probability = Annotated[float, Meta(gt=0, lt=1)]
Text = Annotated[str, Meta(min_length=1)]
Label = str | int | float | bool
Knots = Annotated[list[Number], Meta(min_length=2, max_length=2 * MAX_TERM_COLUMNS)]


def require(condition: Any, fault: str) -> None:
    """Refuse entries that do not agree with each other. msgspec adds where they stand."""
    if not condition:
        raise ValueError(fault)


def require_shape(array: Array, shape: tuple[int, ...], name: str) -> None:
    """Refuse an array of another shape."""
    require(array.shape == shape, f"{name} has the shape {array.shape}, and not {shape}")


def _require_covariance(matrix: Array, size: int) -> None:
    require_shape(matrix, (size, size), "a covariance")
    require((matrix.diagonal() >= 0).all(), "a variance is negative")


def _require_span(span: Array) -> None:
    require_shape(span, (2,), "span")
    require(span[0] <= span[1], "span is not in order")


def _distinct(values: list[Any]) -> bool:
    return len(set(values)) == len(values)


class Part(Struct, frozen=True, forbid_unknown_fields=True):
    """A part of the document, which has all of its entries and no others."""


class ScaleState(Part, frozen=True):
    shift: Number | list[Number]
    scale: Number | list[Number]

    def __post_init__(self) -> None:
        require(np.all(self.scale) and np.size(self.scale) and np.size(self.shift), "no scale")


class BSplineState(Part, frozen=True):
    knots: Knots
    degree: Count
    width: PositiveCount

    def __post_init__(self) -> None:
        knots = self.knots
        require(sorted(knots) == knots and len(knots) > 2 * self.degree + 1, "unsound knots")
        clamped = knots[0] == knots[self.degree] < knots[-self.degree - 1] == knots[-1]
        require(clamped, "the outer knots do not match the degree")
        require(len(knots) - self.degree - self.width in (1, 2), "width does not match the knots")


class PolynomialState(Part, frozen=True):
    alpha: Annotated[list[Number], Meta(min_length=1, max_length=MAX_TERM_COLUMNS)]
    norms: list[Positive] | None

    def __post_init__(self) -> None:
        require(self.norms is None or len(self.norms) == len(self.alpha) + 2, "too few norms")


class CubicState(Part, frozen=True):
    knots: Knots
    constraints: Annotated[list[list[Number]], Meta(min_length=1)] | None

    def __post_init__(self) -> None:
        require((np.diff(self.knots) > 0).all(), "the knots are not in order")
        for row in self.constraints or []:
            require(len(self.knots) - len(row) in (0, 1), "a constraint does not match the knots")


STATES: dict[str, type[Part]] = {
    **dict.fromkeys(("center", "standardize", "scale"), ScaleState),
    **dict.fromkeys(("cr", "cc"), CubicState),
    "bs": BSplineState,
    "poly": PolynomialState,
}


class Expression(Part, frozen=True):
    """Each of ``states`` has the type that ``STATES`` gives for its transform."""

    name: str
    code: Text
    states: list[dict[str, Any]]
    functions: list[Text]


class Status(Expression, frozen=True):
    """With the horizon and the estimand of the censored outcome that it belongs to."""

    events: Annotated[list[Label], Meta(min_length=1)]
    censored: list[Label]
    competes: bool
    horizon: Positive
    estimand: str

    def __post_init__(self) -> None:
        require(_distinct(self.events + self.censored), "a status has two meanings")
        require(self.estimand in ESTIMANDS, f"there is no estimand {self.estimand!r}")


class Outcome(Expression, frozen=True):
    event: Text | None
    status: Status | None


class Factor(Expression, frozen=True):
    levels: Annotated[list[Label], Meta(min_length=1)] | None
    rowwise: bool
    fill: Count | Annotated[list[Number], Meta(min_length=1)] | None

    def __post_init__(self) -> None:
        if isinstance(self.fill, int):
            require(
                self.fill < len(self.levels or []),
                "a missing value is filled with an unknown level",
            )
        elif self.fill is not None:
            require(self.levels is None, "a missing value among levels is filled with numbers")
        require(_distinct(self.levels or []), "a level stands twice")


class Block(Part, frozen=True):
    term: str
    names: Annotated[list[str], Meta(min_length=1)]
    factors: Annotated[list[Count], Meta(min_length=1)]
    contrasts: list[Array | None]

    def __post_init__(self) -> None:
        require(len(self.factors) == len(self.contrasts), "a factor has no coding")
        require(_distinct(self.factors), "a factor stands twice")
        codings = [contrast for contrast in self.contrasts if contrast is not None]
        require(all(coding.ndim == 2 and coding.size for coding in codings), "an empty coding")
        width = prod(coding.shape[1] for coding in codings)
        if len(codings) == len(self.factors):
            require(len(self.names) == width, "the names do not match the coding")
        require(len(self.names) % width == 0, "the names do not match the coding")


class Terms(Part, frozen=True):
    factors: list[Factor]
    blocks: list[Block]

    def __post_init__(self) -> None:
        for block in self.blocks:
            for place, contrast in zip(block.factors, block.contrasts, strict=True):
                require(place < len(self.factors), f"{block.term!r} has an unknown factor")
                n_levels = len(self.factors[place].levels or [])
                n_coded = 0 if contrast is None else len(contrast)
                require(n_levels == n_coded, f"the coding of {block.term!r} misses its levels")
            fills = [self.factors[place].fill for place in block.factors]
            width = prod(len(fill) for fill in fills if isinstance(fill, list))
            require(len(block.names) % width == 0, f"the fills of {block.term!r} do not fit it")
        require(len(self.names) <= 2 * MAX_COLUMNS, "there are too many columns")
        require(_distinct(self.names), "a column stands twice")

    @property
    def names(self) -> list[str]:
        return [name for block in self.blocks for name in block.names]


class Arms(Part, frozen=True):
    """``every`` arm of the study, and those that are ``compared``. The control is first in both."""

    column: str
    every: Annotated[list[Label], Meta(min_length=2, max_length=MOST_ARMS)]
    compared: list[Label]

    def __post_init__(self) -> None:
        require(_distinct(self.every), "two arms are one")
        choices = [self.every, *([self.every[0], other] for other in self.every[1:])]
        require(self.compared in choices, "the compared arms are not the control and others")


class Study(Part, frozen=True):
    outcome: Outcome
    arms: Arms
    terms: Terms
    confounders: Terms
    roles: dict[str, str | Probability | list[tuple[Label, str | Probability]] | None]
    numeric: list[str]
    higher_is_better: bool
    by_position: bool
    integer: list[str]

    def __post_init__(self) -> None:
        require(self.roles.keys() == set(ROLES), f"the roles are not {listed(ROLES)}")
        constants = {role for role, value in self.roles.items() if isinstance(value, float | list)}
        require(constants <= {"propensity"}, "only the propensity can be a number, or be by arm")


class ArmMeans(Part, frozen=True):
    values: tuple[Positive, Positive]
    errors: tuple[NotNegative, NotNegative]
    ceiling: Positive | None


class Misfit(Part, frozen=True):
    statistic: Number
    pvalue: Annotated[float, Meta(ge=0, le=1)]
    term: Text | None
    n_candidates: Count

    def __post_init__(self) -> None:
        require((self.term is None) == (self.n_candidates == 0), "no candidate names the term")


class Spreads(Part, frozen=True):
    sd: list[Positive]
    iqr: list[NotNegative] | None
    step: list[Positive]
    indicator: list[bool]

    def __post_init__(self) -> None:
        lists = (self.step, self.indicator, self.sd if self.iqr is None else self.iqr)
        require(all(len(each) == len(self.sd) for each in lists), "the spreads differ in length")


class Average(Part, frozen=True):
    log_ratio: Annotated[float, Meta(ge=-700, le=700)]
    se: NotNegative
    unmatched: Annotated[float, Meta(ge=0, le=1)]
    means: ArmMeans | None


class FollowUp(Part, frozen=True):
    counts: tuple[tuple[Count, Count, Count], tuple[Count, Count, Count]]
    censoring_model: Text | None
    event_model: Text | None


class Facts(Part, frozen=True):
    formula: Text | None
    n_rows: PositiveCount
    n_control: PositiveCount
    n_treated: PositiveCount
    n_bounded: Count
    method: str
    monotone: bool
    seed: Count
    averages: dict[str, Average]
    notes: list[Text]
    df: PositiveCount | None
    misfit: Misfit | None
    spreads: Spreads | None
    follow_up: FollowUp | None
    n_others: Count

    def __post_init__(self) -> None:
        nobs = self.n_control + self.n_treated + self.n_others
        require(self.averages.keys() in ({"all"}, set(TARGETS)), "an overall ratio is missing")
        require(self.method in (*METHODS, LASSO), f"there is no method {self.method!r}")
        require(self.n_bounded <= nobs <= self.n_rows, "the counts of rows do not add up")
        require((self.df or 0) < nobs, "there are more clusters than rows")


class Learners(Part, frozen=True):
    propensity: str
    outcome: str
    censoring: str
    event: str
    competing: str

    def __post_init__(self) -> None:
        hazards = {self.censoring, self.event, self.competing}
        require(hazards <= set(HAZARD_NAMES), "an unknown model of a hazard")
        require({self.propensity, self.outcome} <= set(LEARNER_NAMES), "an unknown learner")


class Basis(Part, frozen=True):
    """The spline routines trust these, and read outside their arrays if they are wrong."""

    knots: Array
    degree: Annotated[int, Meta(ge=1, le=3)]

    def __post_init__(self) -> None:
        knots = self.knots
        require(knots.ndim == 1 and 2 * self.degree + 2 <= len(knots) <= 100, "unsound knots")
        require((np.diff(knots) >= 0).all(), "the knots are not in order")
        clamped = knots[0] == knots[self.degree] < knots[-self.degree - 1] == knots[-1]
        require(clamped, "the outer knots do not match the degree")

    @property
    def size(self) -> int:
        return len(self.knots) - self.degree - 1


class Link(Basis, frozen=True):
    coefs: Array

    def __post_init__(self) -> None:
        super().__post_init__()
        require_shape(self.coefs, (self.size,), "coefs")


class Noise(Part, frozen=True):
    slopes: NotNegative
    overall: NotNegative


class Index(Part, frozen=True):
    """A direction of zero is that of a lasso that selected nothing."""

    direction: Array
    span: Array
    propensity_model: Text
    outcome_model: Text
    n_repeats: PositiveCount
    noise: Noise
    converged: bool
    link: Link

    def __post_init__(self) -> None:
        require_shape(self.direction, (self.direction.size,), "direction")
        length = np.linalg.norm(self.direction)
        require(length == 0 or np.isclose(length, 1), "direction is not of length 1")
        _require_span(self.span)


class Estimate(Index, frozen=True):
    slopes: Array
    slopes_covariance: Array
    kept: Annotated[float, Meta(gt=0, le=1)] | None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_shape(self.slopes, self.direction.shape, "slopes")
        require(self.direction.any() or not self.slopes.size, "direction is not of length 1")
        _require_covariance(self.slopes_covariance, len(self.slopes))
        require(self.slopes_covariance.diagonal().all(), "a slope has no variance")


class Band(Part, frozen=True):
    centre: Array
    rotation: Array
    coefs: Array
    covariance: Array
    basis: Basis
    gradient: Link
    delta_index: bool

    def __post_init__(self) -> None:
        p = self.centre.size
        require_shape(self.rotation, (p, p), "rotation")
        require_shape(self.coefs, (p + self.basis.size - 1,), "coefs")
        _require_covariance(self.covariance, len(self.coefs))


class Curve(Part, frozen=True):
    column: Count
    quantiles: Array
    positions: Array
    mixing: Array

    def __post_init__(self) -> None:
        require_shape(self.quantiles, (max(self.positions.size, 1),), "quantiles")
        require_shape(self.positions, self.quantiles.shape, "positions")
        require((np.diff(self.quantiles) > 0).all(), "the quantiles are not in order")
        require(self.mixing.ndim == 2 and self.mixing.size, "mixing is not a matrix")
        require(len(self.mixing) == self.mixing.shape[1] + 2, "mixing has the wrong shape")


class MeanModel(Part, frozen=True):
    coefs: Array
    covariance: Array
    span: Array
    bound: Positive | None
    centre: Array
    scale: Array
    columns: Annotated[list[Count], Meta(min_length=1)]
    pairs: tuple[list[Count], list[Count]]
    curves: list[Curve]

    def __post_init__(self) -> None:
        p = self.centre.size
        require_shape(self.scale, (p,), "scale")
        require((self.scale > 0).all(), "a scale is not positive")
        require_shape(self.coefs, (len(self.columns),), "coefs")
        _require_covariance(self.covariance, len(self.columns))
        _require_span(self.span)
        pairs = list(zip(*self.pairs, strict=True))
        require(all(j < k < p for j, k in pairs) and pairs == sorted(set(pairs)), "unsound pairs")
        curved = [curve.column for curve in self.curves]
        require((np.diff([*curved, p]) > 0).all(), "a curve has an unknown column")
        require(len({curve.mixing.shape for curve in self.curves}) <= 1, "the curves differ")
        n_terms = 1 + p + len(pairs) + sum(curve.mixing.shape[1] for curve in self.curves)
        require((np.diff([*self.columns, n_terms]) > 0).all(), "an unknown term is kept")


class TotalMean(MeanModel, frozen=True):
    ceiling: Positive | None
    treated_share: Probability


class Common(Part, frozen=True):
    """What every fit of one arm against the control has."""

    written_by: Text
    study: Study
    facts: Facts
    learners: Learners
    total_mean: TotalMean | None
    baseline_risk: MeanModel | None

    @property
    def mean_shape(self) -> tuple[int, ...]:
        """That of the columns which the means read. With no terms there are no means."""
        return (0,) if self.total_mean is None else self.total_mean.centre.shape

    def __post_init__(self) -> None:
        arms = self.study.arms
        require((self.total_mean is None) == (not self.study.terms.blocks), "no mean for the terms")
        require(len(arms.compared) == 2, "one arm's fit does not compare two")
        require((len(arms.every) > 2) == (self.facts.n_others > 0), "further arms have no rows")
        if (risk := self.baseline_risk) is not None:
            require_shape(risk.centre, self.mean_shape, "the baseline risk's centre")
        shape = (len(self.study.terms.names),)
        spreads = self.facts.spreads
        require(spreads is None or (len(spreads.sd),) == shape, "a column has no spread")
        plain = self.study.outcome.status is None
        require(plain == (self.facts.follow_up is None), "the follow-up does not match the outcome")
        clustered = self.study.roles["groups"] is not None
        require(clustered == (self.facts.df is not None), "df does not match the clusters")


class Shrinkage(Part, frozen=True):
    unshrunk: Estimate
    draws: Array
    inclusion: Array
    families: Array

    def __post_init__(self) -> None:
        shape = self.draws.shape
        require(shape[1:] == self.unshrunk.slopes.shape and shape[0], "the draws are not of slopes")
        require_shape(self.families, (2, 5), "families")
        for shares in (self.inclusion, self.families):
            require(((shares >= 0) & (shares < 1 + 1e-9)).all(), "a probability is not one")


class Document(Common, frozen=True):
    """All that follows ``format`` and ``version``."""

    estimate: Estimate
    band: Band | None
    shrinkage: Shrinkage | None

    def __post_init__(self) -> None:
        super().__post_init__()
        shape = (len(self.study.terms.names),)
        require_shape(self.estimate.slopes, shape, "slopes")
        require(
            (self.band.centre.shape if self.band else (0,)) == shape, "the band has other terms"
        )
        require(self.mean_shape == shape, "the total mean has other terms")
        require(self.facts.method != LASSO, "a lasso has no path")
        if (shrinkage := self.shrinkage) is not None:
            n_terms = len({block.term for block in self.study.terms.blocks})
            require_shape(shrinkage.unshrunk.slopes, shape, "the unshrunk slopes")
            require_shape(shrinkage.inclusion, (n_terms,), "inclusion")


class Lasso(Part, frozen=True):
    alpha: Positive | None
    kept: list[Count]
    alphas: Array
    losses: Array
    columns: list[Count]
    slopes: Array
    chosen: Count

    def __post_init__(self) -> None:
        size = self.alphas.size
        require_shape(self.alphas, (size,), "alphas")
        require_shape(self.losses, (size,), "losses")
        require_shape(self.slopes, (size, len(self.columns)), "the path's slopes")
        require(self.chosen < size and (self.alphas > 0).all(), "unsound penalties")


class Decorrelated(Part, frozen=True):
    values: Array
    root: Array
    extra: Array

    def __post_init__(self) -> None:
        p = self.values.size
        require_shape(self.extra, (p,), "extra")
        require(self.root.ndim == 2 and self.root.shape[1] == p, "root has the wrong shape")
        require((self.extra > 0).all(), "a slope has no variance")


class SparseDocument(Common, frozen=True):
    """The document of a regularised fit. ``heterogeneity`` is a statistic and its p-value."""

    index: Index
    total_columns: list[Count]
    lasso: Lasso
    decorrelated: Decorrelated
    heterogeneity: tuple[NotNegative, Annotated[float, Meta(ge=0, le=1)]]

    def __post_init__(self) -> None:
        super().__post_init__()
        terms = self.study.terms
        p = len(terms.names)
        require_shape(self.index.direction, (p,), "direction")
        require_shape(self.decorrelated.values, (p,), "slopes")
        require(p and self.mean_shape == (len(self.total_columns),), "the mean has other terms")
        for columns in (self.total_columns, self.lasso.columns):
            require((np.diff([*columns, p]) > 0).all(), "a column is unknown")
        n_terms = len({block.term for block in terms.blocks})
        require(all(label < n_terms for label in self.lasso.kept), "a kept term is unknown")
        require(self.facts.method == LASSO and self.facts.spreads, "the facts are not a lasso's")


class Contrast(Part, frozen=True):
    """The entries of a ``Document`` that differ between arms."""

    facts: Facts
    estimate: Estimate
    band: Band | None
    shrinkage: Shrinkage | None


class ArmsDocument(Part, frozen=True):
    """The document of three or more arms, with one contrast for each but the control."""

    written_by: Text
    study: Study
    learners: Learners
    total_mean: TotalMean | None
    baseline_risk: MeanModel | None
    contrasts: Annotated[list[Contrast], Meta(min_length=2)]
    slopes_covariance: Array
    ratios_correlation: Array
    levelling: Array
    df: PositiveCount | None
    clusters: list[Annotated[int, Meta(ge=2)]] | None

    def __post_init__(self) -> None:
        count = len(self.contrasts)
        require(len(self.study.arms.compared) == count + 1, "an arm has no contrast")
        kinds = {each.shrinkage is None for each in self.contrasts}
        require(len(kinds) == 1, "only some arms are shrunk")
        _require_covariance(self.slopes_covariance, count * len(self.study.terms.names))
        require(self.slopes_covariance.diagonal().all(), "a slope has no variance")
        _require_covariance(self.ratios_correlation, count)
        require(np.abs(self.ratios_correlation).max() < 1 + 1e-9, "a correlation is over 1")
        require_shape(self.levelling, (count,), "levelling")
        require((self.levelling > 0).all(), "a levelling factor is not positive")
        clustered = self.study.roles["groups"] is not None
        require(clustered == (self.df is not None), "df does not match the clusters")
        n_counted = count + 1 if clustered else 0
        require(len(self.clusters or []) == n_counted, "an arm has no clusters")


class PooledDocument(Part, frozen=True):
    """The document of a pooled fit: that of each imputation. They are pooled again on opening."""

    imputations: Annotated[list[Document], Meta(min_length=2)]
