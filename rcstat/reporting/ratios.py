"""The lines of the table for a paper: each arm's mean, the overall ratio, and its multipliers."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from rcstat.fitted.effects import Codings, multipliers, stand_for_levels, steps
from rcstat.fitted.fit import Fit
from rcstat.formula.names import (
    flagged,
    is_basis,
    readable,
    readable_column,
    split_product,
    subjects,
)
from rcstat.formula.terms import Coding
from rcstat.numerics.arrays import Floats
from rcstat.reporting.line import Line
from rcstat.reporting.notes import competes
from rcstat.reporting.style import Style, capitalised, in_target, outcome_text, time_unit

MULTIPLIERS = "Multipliers of the ratio"
LineOf = Callable[[str, int, Floats], Line]


def mean_name(fit: Fit, style: Style) -> str:
    """Say what an arm's mean is of."""
    study = fit.study
    outcome = outcome_text(study, style.labels)
    if study.outcome.horizon is not None:
        return capitalised(outcome)
    if fit.is_risk and study.outcome.name in style.labels:
        return f"{'Probability' if study.higher_is_better else 'Risk'} of {outcome}"
    if study.outcome.event:
        outcome += f" = {study.outcome.event}"
    if study.roles.exposure:
        return f"Rate of {outcome} per unit of {style.label(study.roles.exposure)}"
    return f"Share with {outcome}" if study.outcome.event else f"Mean of {outcome}"


def for_means(fit: Fit, style: Style) -> Style:
    """Return the style of the means and their difference, which may be far smaller than 1."""
    return style.resolving(fit.reference.critical(style.alpha) * fit.average().difference.se)


def _has_rmst(fit: Fit) -> bool:
    horizon = fit.study.outcome.horizon
    return horizon is not None and horizon.estimand != "risk"


def _in_unit(fit: Fit, style: Style) -> str:
    unit = time_unit(fit.study, style.labels)
    return f", {unit}" if unit else ""


def mean_lines(fits: list[Fit], style: Style) -> list[Line]:
    """Return each arm's mean under a heading, and with time lost its RMST under another.

    A file of format 1 does not hold them.
    """
    first = next(filter(competes, fits), fits[0])
    arms = [(first, 0, first.record.n_control), *((fit, 1, fit.record.n_treated) for fit in fits)]
    horizon = first.study.outcome.horizon
    means = [Line(mean_name(first, style) + in_target(first))]
    rest = [Line("Time not lost to it" if competes(first) else "Time without the event (RMST)")]
    for fit, place, size in arms:
        if (found := fit.average().means) is None:
            return []
        label = style.arm(fit.study, fit.study.arms.compared[place])
        ends = fit.average().mean_intervals(fit.reference, style.alpha)[place]
        means.append(Line(f"{label} (n = {size:,})", 1, found.values[place], tuple(ends)))
        if horizon is not None:
            left = horizon.time - ends[::-1].clip(0, horizon.time)
            rest.append(Line(label, 1, horizon.time - found.values[place], tuple(left)))
    lines = means + rest if _has_rmst(first) else means
    return [line.with_decimals(for_means(first, style)) for line in lines]


def overall_line(fit: Fit, style: Style) -> Line:
    """Return the overall ratio."""
    found = fit.average_effect(style.alpha)
    label = "Overall ratio" + distrust(fit)
    ends = (found.ci_lower, found.ci_upper)
    return Line(label, 0, found.estimate, ends, found.pvalue, is_total=True)


def difference_name(fit: Fit, style: Style) -> str:
    """Say what the treated arm's mean less the control's is."""
    if _has_rmst(fit):
        return f"Difference in time lost{_in_unit(fit, style)}"
    if fit.is_risk:
        return "Risk difference"
    return "Rate difference" if fit.study.roles.exposure else "Mean difference"


def difference_lines(fit: Fit, style: Style) -> list[Line]:
    """Return the overall difference; and that in RMST, or a risk's number needed to treat."""
    if fit.average().means is None:
        return []
    found = fit.average_effect(style.alpha, "difference")
    lower, upper = found.ci_lower, found.ci_upper
    lines = [Line(difference_name(fit, style), 0, found.estimate, (lower, upper), found.pvalue)]
    if _has_rmst(fit) and not competes(fit):
        label = f"RMST difference{_in_unit(fit, style)}"
        lines.append(Line(label, 0, -found.estimate, (-upper, -lower), found.pvalue))
    lines = [line.with_decimals(for_means(fit, style)) for line in lines]
    if fit.is_risk:
        texts = number_needed(found.nnt, found.nnt_ci_lower, found.nnt_ci_upper)
        lines.append(Line("Number needed to treat", texts=texts))
    return lines


def number_needed(estimate: float, best: float, worst: float) -> tuple[str, str]:
    """Write a signed NNT and its interval in Altman's way.

    >>> number_needed(25, 12.5, -200)
    ('NNTB 25.0', '[NNTB 12.5 to infinity to NNTH 200]')
    >>> number_needed(-20, -100, -11)
    ('NNTH 20.0', '[11.0, 100]')
    """

    def size(number: float) -> str:
        return f"{abs(number):,.{int(abs(number) < 100)}f}" if np.isfinite(number) else "infinity"

    def named(number: float) -> str:
        return f"NNT{'B' if number > 0 else 'H'} {size(number)}"

    shown = named(estimate) if np.isfinite(estimate) else "infinity"
    if best > 0 > worst:
        return shown, f"[{named(best)} to infinity to {named(worst)}]"
    return shown, f"[{', '.join(map(size, sorted([best, worst], key=abs)))}]"


def distrust(fit: Fit) -> str:
    """Return what must stand beside the overall ratio."""
    return "" if fit.average().trusted else " (not to be trusted: poor overlap)"


def hypothesis_lines(fit: Fit) -> list[Line]:
    """Return the tests of the whole model."""
    lines = [Line("Test of heterogeneity", pvalue=fit.heterogeneity.pvalue)]
    misfit = fit.record.misfit
    if misfit is not None and misfit.term is not None:
        lines.append(Line("Test of misfit", pvalue=misfit.pvalue))
    return lines


def term_lines(
    fit: Fit, style: Style, per: Any, codings: Codings, line: LineOf | None = None
) -> dict[str, list[Line]]:
    """Return each term's lines. One with levels or several columns starts with a joint test.

    A ``line`` is made from its label, its depth and a change in the columns: by default, its
    multiplier.
    """
    line = line or partial(_multiplier, fit, style)
    terms = fit.study.terms
    changes = np.diag(steps(fit, per, codings))
    levels = stand_for_levels(fit, codings)
    lines = {}
    for term, places in fit.notable(style.alpha).items():
        heading = Line(readable(term, style.labels), pvalue=fit.joint_test(places).pvalue)
        factors = split_product(term)
        several = len(places) > 1
        a_curve = any(map(is_basis, factors)) or (several and len(factors) == 1)
        if fit.estimate.turns or (a_curve and term not in codings):
            lines[term] = [heading]
        elif term in codings:
            lines[term] = [heading, *_level_lines(fit, style, term, codings[term], line)]
        else:
            lines[term] = [heading] if several else []
            for place in places:
                label = readable_column(terms.names[place], term, style.labels)
                step = changes[place, place]
                if not levels[place] or step != 1:
                    label += f", per {_step_text(step)}"
                elif len(factors) == 1 and not flagged(term):
                    label += f", {style.level(term, 1)} vs {style.level(term, 0)}"
                lines[term].append(line(label, int(several), changes[place]))
    return lines


def _step_text(step: float) -> str:
    rounded = step if float(f"{step:.6g}") == step else float(f"{step:.3g}")
    return f"{rounded:,.10g}"


def _level_lines(fit: Fit, style: Style, term: str, coding: Coding, line: LineOf) -> list[Line]:
    """Set each level against the reference, whatever contrast codes them."""
    names = fit.study.terms.names
    places = fit.study.terms.places[term]
    lines = []
    for value, row in zip(coding.levels, coding.contrast, strict=True):
        level = style.level([*subjects(term), term][0], value)
        change = np.zeros(len(names))
        change[places] = row - coding.contrast[coding.reference]
        moved = np.flatnonzero(change)
        if not len(moved):
            lines.append(Line(level, 1, 1.0))
            continue
        own_column = len(moved) == 1 and change[moved[0]] == 1
        label = str(style.labels.get(names[moved[0]], level)) if own_column else level
        lines.append(line(label, 1, change))
    return lines


def _multiplier(fit: Fit, style: Style, label: str, depth: int, change: Floats) -> Line:
    found = multipliers(fit, change[None], style.alpha).iloc[0]
    return Line(label, depth, found.multiplier, (found.ci_lower, found.ci_upper), found.pvalue)
