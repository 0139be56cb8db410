"""The summary of three or more arms, side by side."""

from collections.abc import Callable
from typing import Any

from rcstat.fitted.arms import ArmsFit
from rcstat.fitted.fit import Fit
from rcstat.formula.names import shown
from rcstat.frames.columns import Label
from rcstat.inference.reference import percent
from rcstat.reporting import notes
from rcstat.reporting.line import INDENT, Line
from rcstat.reporting.ratios import difference_lines, hypothesis_lines, mean_lines, overall_line
from rcstat.reporting.section import Rows, Section
from rcstat.reporting.shrunk import ShrunkLayout, probability_rows
from rcstat.reporting.side_by_side import coefficient_rows, line_rows, multiplier_rows
from rcstat.reporting.style import Style
from rcstat.reporting.summary import FitLayout, Layout, joint_text

_MOST_ABREAST = 4
_BY_ARM = ("Treated arm", "Treated, by then")


class ArmsLayout(Layout):
    """The arms' ratios abreast, how the arms compare, and the joint tests."""

    fit: ArmsFit

    def contrasts(self) -> list[FitLayout]:
        kind = FitLayout if self.fit.contrasts[0].estimate.posterior is None else ShrunkLayout
        return [kind(each, self.style, self.per, self.codings) for each in self.fit.contrasts]

    def index_sections(self) -> list[Section]:
        def coefficients(fits: list[Fit]) -> Rows:
            return [_header("Index", fits, self.style), *coefficient_rows(fits, self.style)]

        settings = Section.labelled("settings", self._settings())
        if not self.fit.study.has_terms:
            return [settings]
        return [settings, *self._abreast("coefficients", coefficients)]

    def ratio_sections(self) -> list[Section]:
        fit, style = self.fit, self.style
        # Any other target than everyone differs between the arms, and so does the control's mean.
        alike = [fit.contrasts] if fit.target == "all" else [[each] for each in fit.contrasts]
        means = [line.row(style)[:-1] for fits in alike for line in mean_lines(fits, style)]

        def probabilities(fits: list[Fit]) -> Rows:
            return [_header("Probability", fits, style), *probability_rows(fits, style)]

        is_shrunk = fit.contrasts[0].estimate.posterior is not None
        return [
            Section("means", [["", "Estimate", f"{percent(style.alpha)} CI"], *means]),
            *self._abreast("ratios", self._against_control),
            *([Section("comparisons", _comparisons(fit, style))] if fit.target == "all" else []),
            *(_joint_tests(fit, style) if fit.study.has_terms else []),
            *(self._abreast("models", probabilities) if is_shrunk else []),
            Section("differences", _differences(fit, style)),
        ]

    def ratios(self) -> Rows:
        return self._against_control(self.fit.contrasts)

    def cautions(self) -> list[str]:
        return _cautions(self.fit, self.style)

    def meanings(self, scale: str) -> list[str]:
        return _meanings(self.fit, self.style, scale)

    def _abreast(self, name: str, table: Callable[[list[Fit]], Rows]) -> list[Section]:
        """Share many arms among sections that fit a page: "ratios", then "ratios 2", and so on."""
        fits = self.fit.contrasts
        count = -(-len(fits) // _MOST_ABREAST)
        groups = [fits[len(fits) * k // count : len(fits) * (k + 1) // count] for k in range(count)]
        names = [name, *(f"{name} {k}" for k in range(2, count + 1))]
        return list(map(Section, names, map(table, groups)))

    def _settings(self) -> dict[str, Any]:
        """Give a setting once where the arms share it, and otherwise for each."""
        fit = self.fit
        by_arm = fit.each(lambda own: FitLayout(own, self.style, self.per, self.codings).settings())
        rows = {}
        for name in next(iter(by_arm.values())):
            values = {label: own[name] for label, own in by_arm.items()}
            if name == "Treated arm":
                rows["Treated arms"] = ", ".join(values.values())
            elif len(set(values.values())) == 1 and name not in _BY_ARM:
                rows[name] = values[fit.study.arms.treated]
            else:
                rows[name] = _by_value(values)
        if fit.reference.df is not None:
            rows["Clusters"] = f"{shown(str(fit.study.roles.groups))} ({fit.reference.df + 1:,})"
        return rows

    def _against_control(self, fits: list[Fit]) -> Rows:
        """Lay out some arms' overall ratios, multipliers and tests, one arm to a column."""
        style = self.style
        overall = [overall_line(fit, style) for fit in fits]
        rows = line_rows("Overall ratio", overall, style)
        rows.append(["", *(style.for_pvalues.p_is(line.pvalue or 0.0) for line in overall)])
        if not all(fit.average().trusted for fit in fits):
            rows.append(["", *("" if fit.average().trusted else "(poor overlap)" for fit in fits)])
        study = fits[0].study
        if study.has_terms:
            rows += multiplier_rows(fits, style, self.per, self.codings)
            tests = [{line.label: line for line in hypothesis_lines(fit)} for fit in fits]
            for label in dict.fromkeys(label for own in tests for label in own):
                rows += line_rows(label, [own.get(label) for own in tests], style)
        return [_header(f"Against {style.arm(study, study.arms.control)}", fits, style), *rows]


def _header(corner: str, fits: list[Fit], style: Style) -> list[str]:
    column = fits[0].study.arms.column
    return [corner, *(style.level(column, fit.study.arms.treated) for fit in fits)]


def _differences(fit: ArmsFit, style: Style) -> Rows:
    """Set each arm's under the name of each kind."""
    corner = f"Against {style.arm(fit.study, fit.study.arms.control)}"
    by_kind: dict[str, Rows] = {}
    for arm, each in fit.fits.items():
        for line in difference_lines(each, style):
            row = [INDENT + style.arm(fit.study, arm), *line.cells(style)]
            by_kind.setdefault(line.label, [[line.label, "", "", ""]]).append(row)
    header = [corner, "Estimate", f"{percent(style.alpha)} CI", "p"]
    return [header, *(row for rows in by_kind.values() for row in rows)]


def _by_value(values: dict[Label, Any]) -> str:
    sharing: dict[Any, list[str]] = {}
    for label, value in values.items():
        sharing.setdefault(value or "none", []).append(str(label))
    return "; ".join(f"{', '.join(labels)}: {value}" for value, labels in sharing.items())


def _comparisons(fit: ArmsFit, style: Style) -> Rows:
    header = ["Between arms", "Ratio", f"Simultaneous {percent(style.alpha)} CI", "Adjusted p"]
    rows = [header]
    for (arm, versus), row in fit.comparisons(style.alpha).iterrows():
        ends = (row.band_lower, row.band_upper)
        label = " over ".join(style.level(fit.study.arms.column, each) for each in (arm, versus))
        line = Line(label, 0, row.estimate, ends, row.p_adjusted)
        rows.append([INDENT + line.label, *line.cells(style)])
    return rows


def _joint_tests(fit: ArmsFit, style: Style) -> list[Section]:
    style = style.for_pvalues
    rows = {"Heterogeneity in any arm": joint_text(fit.heterogeneity, style)}
    if not any(each.estimate.turns for each in fit.contrasts):
        rows["Modifiers differ by arm"] = joint_text(fit.same_modifiers(()), style)
    return [Section.labelled("joint tests", rows)]


def _cautions(fit: ArmsFit, style: Style) -> list[str]:
    by_arm = {}
    for label, each in fit.fits.items():
        found = [*notes.cautions(each, style.alpha), *each.record.notes]
        if each.weak_signal:
            # The joint test speaks for them all.
            found = [(each.missed or "") if note == each.weak_signal else note for note in found]
        if each.estimate.turns:
            found.append(notes.multiplier_meaning(each))
        by_arm[str(label)] = list(filter(None, found))
    named = notes.by_owner(by_arm)
    return [fit.weak_signal, *named] if fit.weak_signal else named


def _meanings(fit: ArmsFit, style: Style, scale: str) -> list[str]:
    first, *others = fit.contrasts
    found = [notes.ratio_meaning(first, style, *others), *notes.number_needed_meaning(first)]
    intervals = f"Brackets hold {percent(style.alpha)} intervals. " + (
        "Those between arms hold all at once, and their p-values allow for every comparison."
        if fit.target == "all"
        else "Each arm has a population of its own, so the arms are not compared with each other."
    )
    if fit.study.has_terms:
        if scale == "index":
            found.append(
                "Each arm's index has length 1, so only its coefficients' signs and relative sizes "
                "have meaning."
            )
        if rising := [each for each in fit.contrasts if not each.estimate.turns]:
            curved = min(rising, key=lambda each: each.estimate.link.straight)
            found.append(notes.multiplier_meaning(curved, "An arm's link"))
        intervals += (
            " The joint tests allow for the shared control. Arms have the same modifiers if all "
            "their multipliers are equal."
        )
    found.append(intervals)
    if scale == "ratio":
        arms = fit.study.arms
        ends = notes.ends_by_arm(first)[:1]
        ends += [text for each in fit.contrasts for text in notes.ends_by_arm(each)[1:]]
        pairs = zip(arms.compared, ends, strict=False)
        had = [f"{style.level(arms.column, arm)} had {text}" for arm, text in pairs]
        found.append(notes.design(first, style, "; ".join(had), fit.reference))
    return found
