"""A model of a mean in SQL: the terms of ``nuisance.features``, as layers of one subquery."""

import numpy as np

from rcstat.inference.mean_model import MeanModel
from rcstat.nuisance.features import BLOCK_NAMES, BOUNDED, GRID, Curve
from rcstat.nuisance.jackknife import bound_predictor
from rcstat.numerics.arrays import Floats, Ints, with_zeros
from rcstat.sql import text
from rcstat.sql.terms import TermsSQL

MEAN_LAYER = 5  # That of the result.


def mean(model: MeanModel, terms: TermsSQL, places: Ints, steps: text.Steps) -> str:
    """Name the mean. The model reads the formula's columns at some ``places``."""
    features = model.features
    assert not features.steps
    coefs = with_zeros(model.coefs, model.columns, len(features.kinds))
    level, linear, squares, products, waves = (
        coefs[features.kinds == BLOCK_NAMES.index(name)].copy()
        for name in ("level", "linear", "square", "product", "curve")
    )
    used = (j for j in range(len(places)) if coefs[features.reading([j])].any())
    units = np.eye(len(terms.study.terms.names))[places]
    columns = {}
    for j in used:
        centre, scale = map(text.number, (features.centre[j], features.scale[j]))
        columns[j] = steps.let(0, f"({terms.combination(units[j])} - {centre}) / {scale}")
    parts = []
    by_curve = waves.reshape(len(squares), len(waves) // max(len(squares), 1))
    for (j, curve), square, own in zip(features.curves.items(), squares, by_curve, strict=True):
        constant, slope, square, *cosines = curve.mixing @ np.r_[square, own]
        level += constant
        linear[j] += slope
        if square:
            capped = text.least(f"{columns[j]} * {columns[j]}", text.number(BOUNDED**2))
            parts.append(text.weighted([square], [capped]))
        if any(cosines):
            powers = np.polynomial.chebyshev.cheb2poly([0, *cosines])
            parts.append(text.polynomial(_first_cosine(curve, columns[j], steps), powers))
    for pair, coef in zip(features.pairs.T, products, strict=True):
        if coef:
            bounded = [text.clipped(columns[j], -BOUNDED, BOUNDED) for j in pair]
            parts.append(text.joined("*", [text.number(coef), *bounded]))
    parts += [text.number(level[0]), text.weighted(linear[list(columns)], columns.values())]
    ends: Floats = bound_predictor(np.array([-np.inf, np.inf]), model.span)
    predictor = text.clipped(steps.let(4, text.total(parts)), *ends)
    if model.bound is None:
        return steps.let(MEAN_LAYER, f"EXP({predictor})")
    return steps.let(MEAN_LAYER, f"{text.number(model.bound)} / (1 + EXP(-{predictor}))")


def _first_cosine(curve: Curve, column: str, steps: text.Steps) -> str:
    """As in ``Curve``, it is interpolated between the points of an even grid."""
    low, high = curve.quantiles[[0, -1]]
    per_unit = GRID / ((high - low) or 1.0)
    place = steps.let(
        1, f"({text.clipped(column, low, high)} - {text.number(low)}) * {text.number(per_unit)}"
    )
    edges = (curve.quantiles - low) * per_unit

    def angle(places: Floats) -> Floats:
        return np.pi * np.interp(places, edges, curve.positions)

    below, above = (
        steps.let(2, f"COS({text.piecewise(cell, angle, edges, 1, 0)})")
        for cell in (f"FLOOR({place})", f"(FLOOR({place}) + 1)")
    )
    return steps.let(3, f"{below} + ({place} - FLOOR({place})) * ({above} - {below})")
