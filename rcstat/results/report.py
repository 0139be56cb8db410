"""From a fit to a manuscript: what a report holds, and the writing of it."""

import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from rcstat.design.new_people import PeopleArguments
from rcstat.distributed.routes import subgroups
from rcstat.distributed.setup import DaskSetup
from rcstat.evaluation.balance import balance
from rcstat.evaluation.confounding import STRENGTHS, is_randomised
from rcstat.evaluation.diagnostics import diagnose
from rcstat.evaluation.sensitivity import analyse
from rcstat.evaluation.transport import Transport, fingerprint, transport
from rcstat.exceptions import InputError, holding, listed, require_flag, without_counts
from rcstat.fitted.fit import BaseFit
from rcstat.formula.names import variables
from rcstat.inference.reference import percent
from rcstat.language import Code
from rcstat.reporting import (
    detectable,
    figure_plots,
    forest_plot,
    forests,
    notes,
    plots,
    sensitivity_plot,
)
from rcstat.reporting.axes import off_screen
from rcstat.reporting.documents.blocks import (
    Block,
    Document,
    Heading,
    Items,
    Paragraph,
    Picture,
    Tables,
)
from rcstat.reporting.figures import BalanceFigure, CurvesFigure, balance_rows
from rcstat.reporting.methods import Methods, in_words
from rcstat.reporting.participants import caveats, exclusions, participants
from rcstat.reporting.ratios import mean_name
from rcstat.reporting.sensitivity import report as sensitivity_report
from rcstat.reporting.style import Style, arms_as_words, in_target
from rcstat.reporting.subgroups import SubgroupLayout
from rcstat.reporting.summary import Layout
from rcstat.reporting.table import Table
from rcstat.reporting.transport import (
    TransportTable,
    transport_caveats,
    transport_meanings,
    transport_rows,
)
from rcstat.storage import archive

_FORMATS = {".html": "html", ".htm": "html", ".docx": "word", ".tex": "latex", ".md": "markdown"}
_MOST_BY_DEFAULT = 12


@dataclass(frozen=True)
class Subgroups:
    """The arguments of ``subgroups``. Those that the user did not choose may be left out."""

    by: Any
    cuts: Any
    holm: bool
    chosen: bool = True

    @classmethod
    def of(cls, fit: BaseFit, by: Any, cuts: Any, holm: Any) -> "Subgroups | None":
        """By default take the formula's variables, unless they are many or their rows are gone."""
        holm = require_flag("holm", holm)
        if by is None:
            setup, columns = fit.members[0].setup, fit.study.terms.columns
            has_rows = setup.training is not None or isinstance(setup, DaskSetup)
            by = columns if has_rows and len(columns) <= _MOST_BY_DEFAULT else []
            chosen = cuts is not None
        else:
            chosen = True
        if isinstance(by, list | tuple) and not by:
            if cuts is not None or holm:
                raise InputError("cuts and holm are for subgroups, and there are none. Name some.")
            return None
        return cls(by, cuts, holm, chosen)


def write(
    layout: Layout,
    path: str | os.PathLike[str],
    groups: Subgroups | None,
    title: str | None,
    randomized: bool | None,
    data_labels: Mapping[str, str] | None = None,
    transported: Any = None,
) -> Path:
    """Write the report. R sends its own ``data_labels``."""
    path = Path(path).expanduser()
    render = _renderer(path)
    if randomized is not None:
        randomized = require_flag("randomized", randomized)
    layout = replace(layout, style=_with_data_labels(layout, data_labels))
    files = render(_Contents(layout, groups, randomized, transported).document(title), path)
    for file, content in files.items():
        file.parent.mkdir(exist_ok=True)
        archive.write(file, content)
    return path


def _renderer(path: Path) -> Callable[[Document, Path], dict[Path, bytes]]:
    name = _FORMATS.get(path.suffix.lower())
    if name is None:
        raise InputError(
            f"{path.name!r} names no format. End it with {listed(list(_FORMATS), 'or')}."
        )
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {str(path.parent)!r}. Make it first.")
    if name == "word" and find_spec("docx") is None:
        remedy = Code("pip install python-docx, or rcstat's extra 'report'", "run rc_install()")
        raise InputError(f"A Word file needs python-docx: {remedy}.")
    return import_module(f"rcstat.reporting.documents.{name}").render


def _with_data_labels(layout: Layout, sent: Mapping[str, str] | None) -> Style:
    """The user's labels come first. They may name any column, since subgroups can."""
    fit, style = layout.fit, layout.style
    training = fit.members[0].setup.training
    own = dict(sent if sent is not None else training.frame.labels if training else {})
    if sent is None:
        columns = training.frame.names if training else []
        style.check_labels(
            fit.contrasts[0], others=[*columns, "baseline_risk", "predicted_benefit"]
        )
    if (status := fit.study.outcome.status) is not None:
        # A status's own label, such as "Vital status", need not name the event.
        for name in {status.expression.name, *variables(status.expression.name)} & own.keys():
            own[name] = f"the event ({own[name]})"
    labels = {**arms_as_words(fit.study), **own, **style.labels}
    return replace(style, labels=labels, for_paper=True)


class _Contents:
    """Gathers a report's blocks. Whatever is warned of on the way goes among its checks."""

    def __init__(
        self, layout: Layout, groups: Subgroups | None, randomized: bool | None, transported: Any
    ) -> None:
        self.layout, self.groups, self.transported = layout, groups, transported
        self.fit, self.style = layout.fit, layout.style
        self.checks = [note for note in layout.cautions() if not note.endswith("were dropped.")]
        self.has_rows = self.fit.members[0].setup.training is not None
        if randomized is None:
            randomized = self.has_rows and is_randomised(self.fit.contrasts[0])
        self.is_observational = not randomized

    def document(self, title: str | None) -> Document:
        fit, style = self.fit, self.style
        with holding() as warned:
            results = [*self._main(), *self._curves(), *self._multipliers(), *self._detectable()]
            by_group = list(self._subgroups())
            confounding = list(self._confounding())
            moved = self._transport()
            self._diagnose()
        methods = Methods(fit, style)
        blocks: list[Block] = [
            Heading("Methods"),
            Paragraph(methods.paragraph(bool(by_group), bool(confounding), moved)),
        ]
        blocks += [Heading("Results"), *results, *by_group, *confounding]
        blocks += [] if moved is None else self._other_people(moved)
        if methods.references:
            blocks += [Heading("References"), Items(methods.references)]
        said = " ".join(self.checks)
        checks = self.checks + [m for m, _ in warned if m.rpartition(": ")[2][-120:] not in said]
        checks = list({without_counts(text): text for text in checks}.values())
        blocks += [
            Heading("Checks"),
            Paragraph("These are for the analyst, and not for the paper."),
        ]
        blocks.append(Items(checks) if checks else Paragraph("Nothing was found."))
        return Document(title or self._comparison, blocks)

    @property
    def _comparison(self) -> str:
        study = self.fit.study
        control, *others = (self.style.short_arm(study, arm) for arm in study.arms.compared)
        outcome = mean_name(self.fit.contrasts[0], self.style)
        return f"{outcome}: {in_words(others)} against {control}"

    def _main(self) -> Iterator[Block]:
        fit, style, layout = self.fit, self.style, self.layout
        table = Table(participants(fit, style))
        yield Tables("participants", "Participants", [table], exclusions(fit, style))
        parts = [Table(rows, header) for _, rows, header in layout.ratio_sections()]
        under = [*caveats(fit, style), *layout.meanings("ratio")]
        if fit.contrasts[0].estimate.posterior is not None:
            under += notes.shrunk_predictions(*fit.contrasts)
        yield Tables("effects", self._comparison + in_target(fit), parts, under)

    def _picture(self, name: str, caption: str, draw: Callable[..., Any], *shown: Any) -> Picture:
        return Picture(name, caption, draw(*shown, off_screen()).figure)

    def _curves(self) -> Iterator[Block]:
        fit = self.fit
        shares_target = fit.target == "all" or len(fit.contrasts) == 1
        if self.has_rows and fit.study.outcome.horizon is not None and shares_target:
            figure = CurvesFigure.of(fit, None, self.style)
            caption = f"{figure.label}, with {figure.band_label} and the numbers at risk"
            yield self._picture("survival", caption, figure_plots.curves, figure)

    def _multipliers(self) -> Iterator[Block]:
        alpha = self.style.alpha
        if all(each.notable(alpha) and not each.estimate.turns for each in self.fit.contrasts):
            forest = replace(forests.effects_forest(self.layout), footnote="")
            caption = (
                f"{forest.axis_label}, with {percent(alpha)} intervals. Each is a ratio of ratios, "
                "with the other terms fixed"
            )
            yield self._picture("multipliers", caption, forest_plot.draw, forest)

    def _detectable(self) -> Iterator[Block]:
        if rows := detectable.detectable_rows(self.layout):
            notes = detectable.detectable_notes(rows, self.style)
            yield Tables("detectable", detectable.TITLE, [Table(rows)], notes)

    def _transport(self) -> Transport | None:
        """Take the table of ``transport``, or else the people to transport to."""
        fit, given = self.fit.among("all"), self.transported
        if given is None:
            return None
        if not isinstance(given, Transport | TransportTable):
            return transport(fit, given, PeopleArguments(), self.style.alpha)
        if isinstance(given, TransportTable):
            details = given.attrs.get("details")
            given = details and Transport(**details)
        if not given or given.study != fingerprint(fit):
            raise InputError("transport must be one table that this fit's transport returned.")
        return given

    def _other_people(self, found: Transport) -> list[Block]:
        self.checks += found.warnings + found.notes
        rows = transport_rows(self.fit.among("all"), found, self.style)
        caption = f"The effect, transported to {found.n_people:,} other people"
        under = [*transport_caveats(found), *transport_meanings(found, self.style)]
        return [Heading("Another population"), Tables("transport", caption, [Table(rows)], under)]

    def _subgroups(self) -> Iterator[Block]:
        if (groups := self.groups) is None:
            return
        try:
            table = subgroups(self.fit, groups.by, self.style.alpha, groups.cuts)
        except InputError as error:
            if groups.chosen:
                raise
            self.checks.append(f"There are no subgroups, so name them. {error}")
            return
        layout = SubgroupLayout(self.fit, table, self.style, groups.holm)
        rows = [[name.replace("<= ", "≤ ", 1), *cells] for name, *cells in layout.section().rows]
        yield Tables("subgroups", layout.title, [Table(rows)], layout.notes())
        caption = f"{layout.title}: ratios, with {percent(self.style.alpha)} intervals"
        yield self._picture(
            "subgroups", caption, forest_plot.draw, forests.subgroups_forest(layout)
        )

    def _confounding(self) -> Iterator[Block]:
        fit, style = self.fit, self.style
        if not self.is_observational:
            return
        if not self.has_rows:
            self.checks.append("Balance and sensitivity are left out: they need rows in memory.")
            return
        self.checks.append(
            "The study is reported as observational. If it was randomised, pass "
            f"{Code('randomized=True', 'randomized = TRUE')}, or give the model its propensity."
        )
        yield Heading("Balance and sensitivity")
        if fit.members[0].setup.training.sample.adjusters.size:
            averaged = ", averaged over the imputations" * (len(fit.members) > 1)
            caption = f"Standardised mean differences from the control{in_target(fit)}{averaged}"
            how = "Weighting is by the inverse propensity, or the target population's own weights."
            rows = balance_rows(fit, fit.stacked(balance), style)
            yield Tables("balance", caption, [Table(rows)], [how])
            figure = BalanceFigure.of(fit, style)
            caption = f"Balance before and after weighting. The line is at {figure.threshold}"
            yield self._picture("balance", caption, figure_plots.love, figure)
            if len(fit.contrasts) == len(fit.members) == 1:
                caption = "Overlap: the propensity score in each arm"
                yield self._picture("overlap", caption, plots.overlap, fit, style)
        parts = list(fit.each(lambda each: (each, analyse(each, STRENGTHS, style.alpha))).values())
        found = sensitivity_report(parts, style, None, for_reader=True)
        for name, table in found.sections.items():
            if name.startswith("sentence"):
                yield Paragraph(table.cells[0][1])
        tables = [
            table for name, table in found.sections.items() if not name.startswith("sentence")
        ]
        caption = "Sensitivity to unmeasured confounding" + in_target(fit)
        yield Tables("sensitivity", caption, tables, found.extra_txt.splitlines())
        caption = "The ratio's bounds under an unmeasured confounder of each strength"
        yield self._picture("sensitivity", caption, sensitivity_plot.draw, parts, style)

    def _diagnose(self) -> None:
        fit = self.fit
        if not fit.study.direction_given and fit.study.outcome.horizon is None:
            self.checks.append(
                "Higher outcomes were taken as better, by default. That decides which arm is "
                "favoured, and what counts as harm: confirm it with higher_is_better."
            )
        if self.has_rows and len(fit.members) == 1:
            found = fit.each(lambda each: diagnose(each, self.style.alpha)["findings"])
            self.checks += notes.by_owner({str(arm): own for arm, own in found.items()})
