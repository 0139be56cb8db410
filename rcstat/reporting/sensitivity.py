"""An analysis of sensitivity in words and tables."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rcstat.evaluation.confounding import HIGH_OVER_LOW, Analysis, Bounded, is_randomised
from rcstat.fitted.fit import Fit
from rcstat.formula.names import readable
from rcstat.inference.bounds import STRONGEST, e_value
from rcstat.inference.reference import percent
from rcstat.language import NUISANCE
from rcstat.reporting.notes import by_owner
from rcstat.reporting.section import Rows, Section
from rcstat.reporting.style import Style, in_target, of_what
from rcstat.reporting.table import Report

_MOST_BENCHMARKS = 8
_FINDINGS = {
    HIGH_OVER_LOW: "Ratio, high over low ranks",
    "gain_over_treat_all": "Gain over treating all",
    "gain_over_treat_none": "Gain over treating none",
}


class EValues(NamedTuple):
    """That of the estimate, and that of the end of its interval which is nearer to 1."""

    estimate: float
    interval: float


def e_values(overall: Bounded) -> EValues:
    """Return the overall ratio's."""
    estimate, lower, upper = overall.plain
    return EValues(e_value(estimate), e_value(float(np.clip(1.0, lower, upper))))


def _strength(value: float) -> str:
    return f"{value:.2f}" if value <= STRONGEST else f"over {STRONGEST:g}"


def sentence(fit: Fit, analysis: Analysis, style: Style) -> str:
    """Return what a paper could say."""
    overall = analysis.overall
    estimate, lower, upper = map(style.number, overall.plain)
    ratio = f"ratio {of_what(fit.study, style.labels)}{in_target(fit, ' ')}"
    value = f"{estimate} ({percent(style.alpha)} CI {lower} to {upper})"
    if is_randomised(fit):
        return (
            f"The {ratio} was {value}, and since each arm had a known, constant share, the design "
            "rules out confounding."
        )
    lead = "The" if fit.average().trusted else "Poor overlap leaves this in doubt, but the"
    of_estimate, of_interval = e_values(overall)
    odds = "an unmeasured confounder would have to change the odds of treatment by a factor of"
    if overall.breakdown_ci == 1:
        return (
            f"{lead} {ratio} was {value}, which is compatible with no effect even without "
            f"confounding; {odds} {_strength(overall.breakdown)} to explain away the estimate "
            f"itself (E-value {of_estimate:.2f})."
        )
    measured = "".join(
        f", against {_strength(strength)} for the strongest measured covariate, {style.label(name)}"
        for name, strength in analysis.benchmarks["strength"].head(1).items()
    )
    return (
        f"{lead} {ratio} was {value}; {odds} {_strength(overall.breakdown)} to explain it away "
        f"(E-value {of_estimate:.2f}), and of {_strength(overall.breakdown_ci)} for the interval "
        f"to include 1 (E-value {of_interval:.2f}){measured}."
    )


def report(
    parts: list[tuple[Fit, Analysis]], style: Style, title: str | None, for_reader: bool = False
) -> Report:
    """Lay out the analysis of one arm against the control, or of each of several.

    A report's reader gets neither the advice nor the findings on rules.
    """
    sections = []
    cautions = {}
    for count, (fit, analysis) in enumerate(parts, 1):
        analysis = replace(analysis, findings={}) if for_reader else analysis
        own = [Section.labelled("sentence", {"In short": sentence(fit, analysis, style)})]
        own.append(Section("bounds", _bounds(analysis, style)))
        if not for_reader:
            own.append(Section("findings", _findings(analysis, style)))
        if len(analysis.benchmarks):
            own.append(Section("benchmarks", _benchmarks(analysis, style)))
        if len(parts) > 1:
            name = style.short_arm(fit.study, fit.study.arms.treated)
            for section in own[1:]:
                section.rows[0][0] = f"{name}: {section.rows[0][0].lower()}"
        sections += own if count == 1 else [s._replace(name=f"{s.name} {count}") for s in own]
        cautions[str(fit.study.arms.treated)] = [*filter(None, [fit.distrust])]
    notes = [*dict.fromkeys(note for fit, _ in parts for note in _limits(fit))]
    if not for_reader:
        advice = dict.fromkeys(note for part in parts for note in _advice(*part))
        notes = [*by_owner(cautions), *advice, *notes]
    notes += _meanings(analysis)
    return Report(title or "Sensitivity to a Hidden Confounder", sections, notes)


def _bounds(analysis: Analysis, style: Style) -> Rows:
    rows = [["Strength", "Bounds on the ratio", f"{percent(style.alpha)} CI"]]
    for strength, row in analysis.overall.table.iterrows():
        bounds = style.interval(row.lower, row.upper)
        rows.append([f"{strength:g}", bounds, style.interval(row.ci_lower, row.ci_upper)])
    return rows


def _findings(analysis: Analysis, style: Style) -> Rows:
    rows = [["Finding", "Estimate", f"{percent(style.alpha)} CI", "Undone at", "CI at"]]
    named = {_FINDINGS[name]: each for name, each in analysis.findings.items()}
    for label, each in ({"Overall ratio": analysis.overall} | named).items():
        estimate, lower, upper = each.plain
        undone = map(_strength, (each.breakdown, each.breakdown_ci))
        rows.append([label, style.number(estimate), style.interval(lower, upper), *undone])
    return rows


def _benchmarks(analysis: Analysis, style: Style) -> Rows:
    rows = [["Measured covariate", "Strength", "Typically"]]
    for name, row in analysis.benchmarks.head(_MOST_BENCHMARKS).iterrows():
        rows.append([readable(name, style.labels), *map(_strength, row)])
    if (rest := len(analysis.benchmarks) - _MOST_BENCHMARKS) > 0:
        rows.append([f"and {rest} weaker", "", ""])
    return rows


def _advice(fit: Fit, analysis: Analysis) -> list[str]:
    """Say whether the bounds apply, and what they leave out."""
    notes = []
    if is_randomised(fit):
        notes.append(
            "The propensity was given as a constant share. The bounds matter only if the arms were "
            "not in fact drawn at random."
        )
    elif fit.study.roles.propensity is not None:
        notes.append(
            "The propensity was given, and varies between rows. If the arms were randomised with "
            "these probabilities, there is no confounding. If it is a fitted score, the bounds "
            f"apply: leave out propensity=, and pass it to the fit as {NUISANCE}(propensity=score)."
        )
    if not fit.study.has_terms:
        return notes
    if len(fit.members) > 1:
        notes.append("The ranking and the rule are left out, as they are not pooled.")
    elif fit.target != "all":
        notes.append("The ranking and the rule are left out, as they are judged on everyone.")
    elif HIGH_OVER_LOW not in analysis.findings:
        notes.append("The ranking is left out, as one of its halves has no events in an arm.")
    return notes


def _limits(fit: Fit) -> list[str]:
    """Say what these bounds assume."""
    study = fit.study
    notes = []
    follow_up = fit.record.follow_up
    if study.outcome.horizon and follow_up and follow_up.censoring_model:
        notes.append("The confounder is taken to have no bearing on who is censored.")
        if study.outcome.horizon.estimand != "risk":
            notes.append(
                "These bounds use only that the time lost lies between 0 and the horizon. They "
                "hold, but may be wider than they need be: those of a risk are sharp."
            )
    if study.roles.exposure is not None:
        notes.append("The confounder is taken to leave the mean follow-up as it is.")
    if fit.record.n_others and fit.target == "all":
        notes.append(
            "A strength bounds the odds of each arm against all the others. Comparisons between "
            "treated arms, and the rule that chooses among them, are left out."
        )
    return notes


def _meanings(analysis: Analysis) -> list[str]:
    notes = [
        "A confounder of strength K (the marginal sensitivity model's Lambda) may multiply or "
        "divide anyone's odds of treatment by up to K, and bear on the outcome in the worst way. A "
        "finding is undone at the strength at which its bounds, or their CI, first allow no "
        "effect: at 1 it has no support even without one. The E-value is on another scale: the "
        "risk ratio needed with both treatment and outcome."
    ]
    if analysis.findings:
        notes.append(
            "The ranking sets the ratio in the half predicted to benefit most over that in the "
            "rest. The rule treats all who are predicted to benefit. Each row is judged by a fit "
            "that never saw it."
        )
    if len(analysis.benchmarks):
        notes.append(
            "A covariate's strength is the factor by which it changes the odds, given the others, "
            "for all but 5% of the rows. It may bear on the outcome far less than in the worst way."
        )
    return notes
