"""The sections and notes of a summary. Each kind of results names the layout that supplies them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from rcstat.exceptions import require_choice
from rcstat.fitted.effects import Codings
from rcstat.fitted.fit import BaseFit, Fit
from rcstat.fitted.pooled import PooledFit
from rcstat.formula.names import shown
from rcstat.inference.direction import JointTest
from rcstat.inference.reference import percent
from rcstat.reporting import notes
from rcstat.reporting.line import Line
from rcstat.reporting.ratios import (
    MULTIPLIERS,
    difference_lines,
    distrust,
    hypothesis_lines,
    mean_lines,
    overall_line,
    term_lines,
)
from rcstat.reporting.section import Rows, Section
from rcstat.reporting.style import Style, in_target

if TYPE_CHECKING:
    from rcstat.reporting.table import Report

SCALES = ("index", "ratio")


@dataclass(frozen=True)
class Layout(ABC):
    """A fit, how to write it, the multipliers' steps ``per``, and its factors' ``codings``."""

    fit: BaseFit
    style: Style
    per: Any
    codings: Codings

    def report(self, title: str | None, scale: str) -> "Report":
        """Return the summary: on the ratio scale alone, or with the index's sections first."""
        from rcstat.reporting.table import Report

        require_choice("scale", scale, SCALES)
        self.style.check_labels(self.fit.contrasts[0])
        sections = (self.index_sections() if scale == "index" else []) + self.ratio_sections()
        return Report(title or "Relative Contrast Model Results", sections, self.notes(scale))

    @abstractmethod
    def index_sections(self) -> list[Section]:
        """Return the settings and the coefficients."""

    @abstractmethod
    def ratio_sections(self) -> list[Section]:
        """Return the tables for a paper."""

    @abstractmethod
    def ratios(self) -> Rows:
        """Return the chief one of those, whole."""

    @abstractmethod
    def contrasts(self) -> "list[FitLayout]":
        """Return the layout of each arm against the control."""

    @abstractmethod
    def cautions(self) -> list[str]:
        """Return what the analyst should know of the data and the fit, and what to do about it."""

    @abstractmethod
    def meanings(self, scale: str) -> list[str]:
        """Return what a reader needs to understand the numbers."""

    def notes(self, scale: str) -> list[str]:
        """Return all that stands under a summary."""
        return [
            *self.cautions(),
            *self.meanings(scale),
            *notes.shrunk_predictions(*self.fit.contrasts),
        ]


class FitLayout(Layout):
    """One arm against the control."""

    fit: Fit

    def contrasts(self) -> "list[FitLayout]":
        return [self]

    def index_sections(self) -> list[Section]:
        return [
            Section.labelled("settings", self.settings()),
            *([Section("coefficients", self.coefficients())] if self.fit.study.has_terms else []),
            Section.labelled("overall", self.overall()),
        ]

    def ratio_sections(self) -> list[Section]:
        return [Section("ratios", self.ratios())]

    def settings(self) -> dict[str, Any]:
        """Return what heads the summary, by name."""
        fit, style = self.fit, self.style
        study = fit.study
        estimate = fit.estimate
        record = fit.record
        outcome = style.label(study.outcome.name)
        outcome += f", event: {study.outcome.event}" if study.outcome.event else ""
        outcome += f", event: {study.outcome.status.description}" if study.outcome.status else ""
        splits = (
            f"{estimate.n_repeats} random splits" if estimate.n_repeats > 1 else "1 random split"
        )
        shape = "straight" if estimate.link.straight else "curved"
        bounded = f"; {record.n_bounded:,} bounded near 0 or 1" if record.n_bounded else ""
        df = fit.reference.df
        clusters = df and f"{shown(str(study.roles.groups))} ({df + 1:,})"
        better = "higher" if study.higher_is_better else "lower"
        others = [style.label(term) for term in study.confounders.places]
        rows = {
            "Dep. Variable": f"{outcome} ({better} is better)",
            "Treatment": style.label(study.arms.column),
            "Treated arm": f"{study.arms.treated} ({record.n_treated} rows)",
            "Control arm": f"{study.arms.control} ({record.n_control} rows)",
            "No. Observations": f"{record.nobs} used, {record.n_rows - record.nobs} dropped",
            "Imputations": len(fit.members) > 1 and len(fit.members),
            "Exposure": shown(study.roles.exposure or ""),
            "Weights": shown(study.roles.weights or ""),
            "Clusters": clusters,
            "Confounders": ", ".join(others) if len(others) <= 12 else f"{len(others)} terms",
            "Method": f"{fit.options.method}, {splits}",
            "Propensity": estimate.propensity_model + bounded,
            "Outcome model": estimate.outcome_model,
            "Link": f"{'increasing' if fit.options.link.monotone else 'free'}, {shape}",
            "Converged": "yes" if estimate.converged else "NO",
        }
        if not study.has_terms:
            rows |= {"Method": "AIPW", "Link": None}
        if record.follow_up is not None and study.outcome.horizon is not None:
            control, treated = notes.ends_by_arm(fit)
            rows |= {
                "Horizon": f"{study.outcome.horizon.time:g} ({study.outcome.expression.name})",
                "Treated, by then": treated,
                "Control, by then": control,
                "Censoring model": record.follow_up.censoring_model,
                "Event model": record.follow_up.event_model,
            }
        return rows

    def coefficients(self) -> Rows:
        """Return each column's coefficient, test and slope."""
        style = self.style
        rows = [["", "coef", *self.test_headings(), "slope"]]
        intervals = self.fit.intervals(style.alpha)
        for name, row in self.fit.coefficients.iterrows():
            test = self.test_cells(row.bse, row, intervals.loc[name])
            rows.append(
                [style.label(name), style.number(row.params), *test, style.number(row.slopes)]
            )
        return rows

    def test_headings(self) -> list[str]:
        """Name the standard error, the test and the interval, as statsmodels does."""
        letter = "z" if self.fit.reference.t_df is None else "t"
        tail = self.style.alpha / 2
        return ["std err", letter, f"P>|{letter}|", f"[{tail:g}", f"{1 - tail:g}]"]

    def test_cells(self, se: float, row: Any, ends: Any) -> list[str]:
        """Write them, for a row of the fit's coefficients."""
        style = self.style
        test = [f"{row.tvalues:.{style.digits}f}", style.pvalue(row.pvalues)]
        return [style.number(se), *test, *map(style.number, ends)]

    def overall(self) -> dict[str, str]:
        """Return the overall ratio and the test of heterogeneity, as text."""
        style = self.style
        average = self.fit.average_effect(style.alpha)
        interval = style.interval(average.ci_lower, average.ci_upper)
        ratio = f"{style.number(average.estimate)}, {percent(style.alpha)} interval {interval}, "
        ratio += style.p_is(average.pvalue) + in_target(self.fit) + distrust(self.fit)
        if not self.fit.study.has_terms:
            return {"Overall ratio": ratio}
        return {"Overall ratio": ratio, "Heterogeneity": joint_text(self.fit.heterogeneity, style)}

    def terms(self) -> dict[str, list[Line]]:
        """Return each term's multipliers."""
        return term_lines(self.fit, self.style, self.per, self.codings)

    def ratios(self) -> Rows:
        fit, style = self.fit, self.style
        above = [*mean_lines([fit], style), overall_line(fit, style)]
        rows = [["", "Estimate", f"{percent(style.alpha)} CI", "p"]]
        rows += [line.row(style) for line in above]
        differences = [line.row(style) for line in difference_lines(fit, style)]
        if not fit.study.has_terms:
            return rows + differences
        heading = Line("Terms of the index" if fit.estimate.turns else MULTIPLIERS)
        tests = [line.row(style) for line in hypothesis_lines(fit)]
        modifiers = [heading.row(style), *self.term_rows(), *tests]
        # Programs read a summary's rows by their place, so there the differences come last.
        return rows + (differences + modifiers if style.for_paper else modifiers + differences)

    def term_rows(self) -> Rows:
        """Return the rows under the heading of the multipliers."""
        return [line.inset.row(self.style) for term in self.terms().values() for line in term]

    def forest_columns(self, lines: list[Line]) -> dict[str, list[str]]:
        """Return any further text to stand beside the multipliers in their plot."""
        return {}

    def method_notes(self) -> list[str]:
        """Return what this kind of fit must say of its method."""
        return []

    def cautions(self) -> list[str]:
        return [*notes.cautions(self.fit, self.style.alpha), *self.fit.record.notes]

    def meanings(self, scale: str) -> list[str]:
        fit, style = self.fit, self.style
        found = [notes.ratio_meaning(fit, style), *notes.number_needed_meaning(fit)]
        found += [*notes.further_arms(fit), *self.method_notes()]
        if fit.study.has_terms:
            found += [notes.index_meaning(fit, style)] if scale == "index" else []
            found.append(notes.multiplier_meaning(fit))
        if scale != "index":
            by_arm = zip(("control", "treated"), notes.ends_by_arm(fit), strict=False)
            ends = "; ".join(f"the {arm} arm had {text}" for arm, text in by_arm)
            found.append(notes.design(fit, style, ends, fit.reference))
        return found


class PooledLayout(FitLayout):
    """Imputations, pooled."""

    fit: PooledFit

    def coefficients(self) -> Rows:
        shares = ["FMI", *(f"{share:.2f}" for share in self.fit.missing_information)]
        return [[*row, share] for row, share in zip(super().coefficients(), shares, strict=True)]


def joint_text(test: JointTest, style: Style) -> str:
    """Write a joint test on one line."""
    return f"chi2({test.df}) = {test.statistic:.2f}, {style.p_is(test.pvalue)}"
