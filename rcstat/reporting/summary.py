"""The summary of one fit, and several fits side by side."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rcstat.exceptions import InputError, RCStatWarning, listed, require_count, warn
from rcstat.fitted.fit import OVERALL, Fit
from rcstat.inference.reference import percent, require_alpha
from rcstat.reporting.table import Report, Table


@dataclass(frozen=True)
class Style:
    """The options that all tables share."""

    alpha: float
    digits: int
    labels: Mapping[str, str]

    @classmethod
    def checked(cls, alpha: float, digits: int, labels: Mapping[str, str] | None) -> "Style":
        """Check the user's arguments."""
        if not isinstance(labels, Mapping | None):
            raise InputError("labels must be a dict from columns' names to the text to show.")
        return cls(require_alpha(alpha), require_count("digits", digits, 1), labels or {})

    def check_labels(self, *fits: Fit) -> None:
        """Warn of a label that names nothing in the fits."""
        known: set[str] = set()
        for study in (fit.study for fit in fits):
            known |= {study.outcome.name, study.arms.column, *study.terms.columns}
            known |= {*study.terms.names, *study.terms.places, *study.confounders.places}
        if unknown := [name for name in self.labels if name not in known]:
            warn(
                f"labels has {listed(unknown)}, which the model does not, so it was not used. Its "
                f"columns are {listed(fits[0].study.terms.names)}.",
                RCStatWarning,
            )

    def label(self, name: str) -> str:
        """Return what to show for a column."""
        return str(self.labels.get(name, name))

    def number(self, value: float) -> str:
        """Round a number. One that would show as zero, or run long, gets an exponent."""
        if value == 0 or 10.0**-self.digits <= abs(value) < 1e6:
            return f"{value + 0.0:.{self.digits}f}"
        return f"{value:.{max(self.digits - 2, 1)}e}"

    def pvalue(self, value: float) -> str:
        """Round a p-value, but never to zero."""
        digits = max(self.digits, 2)
        return f"{value:.{digits}f}" if value >= 10.0**-digits else f"<{10.0**-digits:.{digits}f}"

    def interval(self, lower: float, upper: float) -> str:
        """Write an interval."""
        return f"[{self.number(lower)}, {self.number(upper)}]"


def summarise(fit: Fit, style: Style, title: str | None) -> Report:
    """Lay out one fit."""
    style.check_labels(fit)
    tables = [_settings(fit, style), _coefficients(fit, style), _overall(fit, style)]
    cautions = [fit.average().caution(OVERALL), fit.weak_signal]
    notes = [*filter(None, cautions), *fit.facts.notes, *_meaning(fit, style)]
    return Report(title or "Relative Contrast Model Results", tables, notes)


def _settings(fit: Fit, style: Style) -> Table:
    study, estimate, facts = fit.study, fit.estimate, fit.facts
    outcome = style.label(study.outcome.name)
    outcome += f", event: {study.outcome.event}" if study.outcome.event else ""
    splits = f"{estimate.n_repeats} random splits" if estimate.n_repeats > 1 else "1 random split"
    shape = "straight" if estimate.link.straight else "curved"
    bounded = f"; {facts.n_bounded:,} bounded near 0 or 1" if facts.n_bounded else ""
    clusters = fit.reference.df and f"{study.roles.groups} ({fit.reference.df + 1:,})"
    others = [style.label(term) for term in study.confounders.places]
    rows = {
        "Dep. Variable": f"{outcome} ({'higher' if study.higher_is_better else 'lower'} is better)",
        "Treatment": style.label(study.arms.column),
        "Treated arm": f"{study.arms.treated} ({facts.n_treated} rows)",
        "Control arm": f"{study.arms.control} ({facts.n_control} rows)",
        "No. Observations": f"{facts.nobs} used, {facts.n_rows - facts.nobs} dropped",
        "Exposure": study.roles.exposure,
        "Weights": study.roles.weights,
        "Clusters": clusters,
        "Confounders": ", ".join(others) if len(others) <= 12 else f"{len(others)} terms",
        "Method": f"{fit.options.method}, {splits}",
        "Propensity": estimate.propensity_model + bounded,
        "Outcome model": estimate.outcome_model,
        "Link": f"{'increasing' if fit.options.link.monotone else 'free'}, {shape}",
        "Converged": "yes" if estimate.converged else "NO",
    }
    return Table([[f"{name}:", str(value)] for name, value in rows.items() if value], header=False)


def _coefficients(fit: Fit, style: Style) -> Table:
    letter = "z" if fit.reference.df is None else "t"
    ends = [f"[{style.alpha / 2:g}", f"{1 - style.alpha / 2:g}]"]
    rows = [["", "coef", "std err", letter, f"P>|{letter}|", *ends, "slope"]]
    intervals = fit.intervals(style.alpha).to_numpy()
    for (name, row), interval in zip(fit.coefficients.iterrows(), intervals, strict=True):
        cells = [style.number(row.params), style.number(row.bse), f"{row.tvalues:.{style.digits}f}"]
        cells += [style.pvalue(row.pvalues), *map(style.number, [*interval, row.slopes])]
        rows.append([style.label(name), *cells])
    return Table(rows)


def _overall(fit: Fit, style: Style) -> Table:
    average, (statistic, df, pvalue) = fit.average_effect(style.alpha), fit.heterogeneity

    def p(value: float) -> str:
        text = style.pvalue(value)
        return f"p < {text[1:]}" if text.startswith("<") else f"p = {text}"

    ratio = f"{style.number(average.estimate)}, {percent(style.alpha)} interval "
    ratio += f"{style.interval(average.ci_lower, average.ci_upper)}, {p(average.pvalue)}"
    ratio += _distrust(fit)
    test = f"chi2({df}) = {statistic:.2f}, {p(pvalue)}"
    return Table([["Overall ratio:", ratio], ["Heterogeneity:", test]], header=False)


def _distrust(fit: Fit) -> str:
    return "" if fit.average().trusted else " (not to be trusted: poor overlap)"


def _meaning(fit: Fit, style: Style) -> list[str]:
    study, table = fit.study, fit.coefficients
    arm = style.label(study.arms.column)
    mean = "rate of" if study.roles.exposure else "mean of"
    ratio = (
        f"The ratio is the {mean} {style.label(study.outcome.name)} with {arm} = "
        f"{study.arms.treated} over that with {arm} = {study.arms.control}. The test of "
        "heterogeneity asks whether it differs between people."
    )
    if not fit.options.link.monotone and not fit.estimate.link.straight:
        return [
            ratio,
            "The coefficients, scaled to length 1, weigh the columns in a score on which the ratio "
            "depends. The link is free, so a sign does not say which way: plot the link to see.",
        ]
    name = table["tvalues"].abs().idxmax()
    factor = np.exp(np.clip(table["slopes"][name], -50, 50))
    return [
        ratio,
        "A positive coef means that the ratio rises with that column. Coefficients are scaled to "
        "length 1, so only their signs and relative sizes have meaning. The slope is the average "
        f"change in the log ratio per unit: one more unit of {style.label(name)} multiplies the "
        f"ratio by about {factor:.{style.digits + 1}g}. Each p-value tests a zero slope.",
    ]


def side_by_side(named: dict[str, Fit], style: Style, title: str | None) -> Report:
    """Lay out several fits, one to a column."""
    fits = list(named.values())
    style.check_labels(*fits)
    names = dict.fromkeys(name for fit in fits for name in fit.study.terms.names)
    intervals = [fit.intervals(style.alpha) for fit in fits]
    rows = [["", *named]]
    for name in names:
        estimates = [fit.coefficients["params"].get(name) for fit in fits]
        rows.append([style.label(name), *("" if e is None else style.number(e) for e in estimates)])
        ends = (style.interval(*each.loc[name]) if name in each.index else "" for each in intervals)
        rows.append(["", *ends])
    averages = [fit.average_effect(style.alpha) for fit in fits]
    marks = ["" if fit.average().trusted else " (poor overlap)" for fit in fits]
    marked = zip(averages, marks, strict=True)
    rows += [
        ["Overall ratio", *(style.number(each.estimate) for each in averages)],
        ["", *(style.interval(each.ci_lower, each.ci_upper) + mark for each, mark in marked)],
        ["Heterogeneity p", *(style.pvalue(fit.heterogeneity.pvalue) for fit in fits)],
        ["Outcome", *(style.label(fit.study.outcome.name) for fit in fits)],
        ["Treated arm", *(str(fit.study.arms.treated) for fit in fits)],
        ["Method", *(fit.options.method for fit in fits)],
        ["Rows", *(str(fit.facts.nobs) for fit in fits)],
    ]
    level = percent(style.alpha)
    notes = [f"Coefficients have length 1 within each fit. Brackets hold {level} intervals."]
    for name, fit in named.items():
        cautions = [
            fit.average().caution(OVERALL),
            fit.weak_signal,
            None if fit.estimate.converged else "It did not converge.",
        ]
        notes += [f"{name}: {caution}" for caution in cautions if caution]
    return Report(title or "Relative Contrast Models", [Table(rows)], notes)
