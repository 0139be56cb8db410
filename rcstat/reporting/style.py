"""How tables write numbers and names."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from math import floor, log10
from typing import Any

from rcstat.design.study import Study
from rcstat.exceptions import InputError, RCStatWarning, listed, require_count, warn
from rcstat.fitted.fit import BaseFit, Fit
from rcstat.formula.names import readable, shown, variables
from rcstat.inference.reference import require_alpha
from rcstat.language import literal

_UNIT = re.compile(r"(?<![a-z])(second|minute|hour|day|week|month|year)s?(?![a-z])", re.IGNORECASE)
POPULATIONS = {"treated": "among the treated (ATT)", "overlap": "in the overlap population (ATO)"}


@dataclass(frozen=True)
class Style:
    """The options that all tables share. A label for ``"column=value"`` is that of a level.

    ``for_paper`` is that of a report: its labels are checked, and its rows may be in any order.
    """

    alpha: float
    digits: int
    labels: Mapping[str, str]
    for_paper: bool = False

    @classmethod
    def checked(cls, alpha: float, digits: int, labels: Mapping[str, str] | None) -> "Style":
        """Check the user's arguments."""
        if not isinstance(labels, Mapping | None):
            raise InputError("labels must be a dict from columns' names to the text to show.")
        return cls(require_alpha(alpha), require_count("digits", digits, 1), labels or {})

    def check_labels(self, *fits: Fit, others: Iterable[str] = ()) -> None:
        """Warn of a label that names nothing in the fits."""
        known = set(others)
        for study in (fit.study for fit in fits):
            known |= {study.outcome.name, study.arms.column, *study.terms.columns}
            known |= {*study.roles.columns, *study.outcome.columns}
            known |= {*study.terms.names, *study.terms.places, *study.confounders.places}
            known |= {name for term in known.copy() for name in variables(term)}
        unknown = [k for k in self.labels if not {k, str(k).partition("=")[0]} & known]
        if unknown and not self.for_paper:
            warn(
                f"labels has {listed(unknown)}, which the model does not, so it was not used. Its "
                f"columns are {listed(fits[0].study.terms.names)}.",
                RCStatWarning,
            )

    @property
    def for_pvalues(self) -> "Style":
        """The style of a plot's p-values, which keep three decimals where ratios have fewer."""
        return replace(self, digits=max(self.digits, 3))

    def label(self, name: str) -> str:
        """Return what to show for a column."""
        return shown(name, self.labels)

    def level(self, column: str, value: Any) -> str:
        """Return what to show for one of a column's values."""
        text = _as_typed(value)
        return str(self.labels.get(f"{column}={text}", text))

    def arm(self, study: Study, arm: Any) -> str:
        """Name an arm by its label, or else as a value of the treatment."""
        return arm_name(study.arms.column, arm, self.labels)

    def short_arm(self, study: Study, arm: Any) -> str:
        """The same, where values that are words stand alone."""
        return replace(self, labels={**arms_as_words(study), **self.labels}).arm(study, arm)

    def resolving(self, margin: float) -> "Style":
        """Return a style with decimals enough for two digits of an interval's half width."""
        needed = 1 - floor(log10(margin)) if margin > 0 else 0
        return replace(self, digits=max(self.digits, min(needed, 12)))

    def fixed(self, value: float) -> str:
        """Round a number that may well be zero."""
        rounded = round(value, self.digits)
        return self.number(rounded)

    def number(self, value: float) -> str:
        """Round a number. One that would show as zero, or run long, gets an exponent."""
        if value == 0 or 10.0**-self.digits <= abs(value) < 1e6:
            return f"{value + 0.0:.{self.digits}f}"
        return f"{value:.{max(self.digits - 2, 1)}e}"

    def pvalue(self, value: float) -> str:
        """Round a p-value, but never to zero."""
        digits = max(self.digits, 2)
        return f"{value:.{digits}f}" if value >= 10.0**-digits else f"<{10.0**-digits:.{digits}f}"

    def p_is(self, value: float) -> str:
        """Write a p-value as it stands in a sentence."""
        text = self.pvalue(value)
        return f"p < {text[1:]}" if text.startswith("<") else f"p = {text}"

    def interval(self, lower: float, upper: float) -> str:
        """Write an interval."""
        return f"[{self.number(lower)}, {self.number(upper)}]"


def _as_typed(value: Any) -> str:
    return literal(value) if isinstance(value, bool) else str(value)


def arm_name(column: str, arm: Any, labels: Mapping[str, str]) -> str:
    """As ``Style.arm``, given the treatment's column."""
    text = _as_typed(arm)
    return str(labels.get(f"{column}={text}", f"{shown(column, labels)} = {text}"))


def arms_as_words(study: Study) -> dict[str, str]:
    """Label the arms by their values if those explain themselves, like "Placebo" and unlike "Y"."""
    texts = [str(arm) for arm in study.arms.compared]
    has_number = any(re.fullmatch(r"[-+.\de]+|true|false", text.lower()) for text in texts)
    if not has_number and max(map(len, texts)) > 3:
        return {f"{study.arms.column}={text}": text for text in texts}
    return {}


def time_unit(study: Study, labels: Mapping[str, str]) -> str | None:
    """Return the unit that a censored time's label names, or else its column."""
    name = study.outcome.expression.name
    # An expression such as days / 365 has another unit than its column.
    is_column = name in study.outcome.expression.columns and not {"/", "*"} & set(name)
    text = labels.get(name, name if is_column else "")
    found = {unit.lower() for unit in _UNIT.findall(str(text))}
    return f"{found.pop()}s" if len(found) == 1 else None


def horizon_text(study: Study, labels: Mapping[str, str]) -> str:
    """Write the horizon, with its unit if that is known."""
    assert study.outcome.horizon is not None
    time = study.outcome.horizon.time
    unit = time_unit(study, labels) or ""
    return f"{time:g} {unit.removesuffix('s') if time == 1 else unit}".rstrip()


def event_label(study: Study, labels: Mapping[str, str]) -> str | None:
    """Return the label of a censored outcome's status, which says what the event is."""
    assert study.outcome.status is not None
    status = study.outcome.status.expression
    names = (status.name, *status.columns, *variables(status.name))
    return next((str(labels[name]) for name in names if name in labels), None)


def event_text(study: Study, labels: Mapping[str, str]) -> str:
    """Name a censored outcome's event."""
    assert study.outcome.status is not None
    return event_label(study, labels) or f"the event ({study.outcome.status.description})"


def outcome_text(study: Study, labels: Mapping[str, str]) -> str:
    """Name the outcome, as in "risk of death by 180 days"."""
    outcome = study.outcome
    if outcome.horizon is None or outcome.name in labels:
        return readable(outcome.name, labels)
    kind, link = ("risk", "of") if outcome.horizon.estimand == "risk" else ("time lost", "to")
    event = event_label(study, labels)
    return f"{kind}{f' {link} {event}' if event else ''} by {horizon_text(study, labels)}"


def capitalised(text: str) -> str:
    """Raise the first letter, and leave the rest."""
    return text[:1].upper() + text[1:]


def of_what(study: Study, labels: Mapping[str, str] | None = None) -> str:
    """Say what a ratio is of."""
    labels = labels or {}
    arms = study.arms
    keys = [f"{arms.column}={_as_typed(arm)}" for arm in arms.compared]
    control, *others = (labels.get(k, arm) for k, arm in zip(keys, arms.compared, strict=True))
    column = "" if labels.keys() >= set(keys) else f"{readable(arms.column, labels)}: "
    treated = others[0] if len(others) == 1 else "each arm"
    return f"of {outcome_text(study, labels)} ({column}{treated} over {control})"


def in_target(fit: BaseFit, before: str = ", ") -> str:
    """Name the population, unless it is everyone."""
    return "" if fit.target == "all" else before + POPULATIONS[fit.target]


def survival_label(study: Study) -> str:
    """Say what a survival curve shows. Those who met a competing event are still without ours."""
    return f"Adjusted share without {event_text(study, {})}"
