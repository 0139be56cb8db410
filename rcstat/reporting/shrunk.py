"""The summary of a shrunken fit: credible intervals, and the probabilities of terms and models."""

from typing import Any

from rcstat.estimation.averaging import FAMILIES
from rcstat.fitted.fit import Fit
from rcstat.fitted.shrunk import ShrunkFit
from rcstat.formula.names import readable
from rcstat.reporting.line import INDENT, Line
from rcstat.reporting.section import Rows, Section, padded
from rcstat.reporting.style import Style
from rcstat.reporting.summary import FitLayout

_INCLUSION = "P(modifier)"


class ShrunkLayout(FitLayout):
    """Its p-values are the unshrunk fit's."""

    fit: ShrunkFit

    def ratio_sections(self) -> list[Section]:
        models = [["Which terms modify the ratio", "Probability"], *model_rows([self.fit])]
        return [*super().ratio_sections(), Section("models", models)]

    def settings(self) -> dict[str, Any]:
        found = super().settings()
        return found | {"Method": f"{found['Method']}; shrunk by model averaging"}

    def coefficients(self) -> Rows:
        style = self.style
        rows = [["", "coef", "slope", "sd", *self.test_headings()[-2:], _INCLUSION]]
        intervals = self.fit.slope_intervals(style.alpha)
        for name, row in self.fit.coefficients.iterrows():
            numbers = [row.params, row.slopes, row.slopes_bse, *intervals.loc[name]]
            rows.append(
                [style.label(name), *map(style.number, numbers), _probability(row.inclusion)]
            )
        return rows

    def ratios(self) -> Rows:
        header, *rows = super().ratios()
        return padded([[*header, _INCLUSION], *rows])

    def term_rows(self) -> Rows:
        lines = [line for term in self.terms().values() for line in term]
        pairs = zip(lines, self.forest_columns(lines)[_INCLUSION], strict=True)
        return [[*line.inset.row(self.style), text] for line, text in pairs]

    def forest_columns(self, lines: list[Line]) -> dict[str, list[str]]:
        inclusion = self.fit.inclusion
        texts = []
        for term, own in self.terms().items():
            texts += [_probability(inclusion[term]), *[""] * (len(own) - 1)]
        return {_INCLUSION: texts}


def model_rows(fits: list[ShrunkFit]) -> Rows:
    """Return the probability of each kind of model, with a column for each fit."""
    columns = []
    for fit in fits:
        families = fit.posterior.families
        columns.append([*families[:, 0], *families[:, 1:].sum(axis=0)])
    labels = ["None: a constant ratio", "None: a constant odds ratio"]
    labels += [name.capitalize() for name in FAMILIES[1:]]
    has_odds = any(fit.posterior.families[1].any() for fit in fits)
    rows = [
        [INDENT + label, *map(_probability, shares)]
        for label, *shares in zip(labels, *columns, strict=True)
    ]
    return rows if has_odds else [rows[0], *rows[2:]]


def probability_rows(fits: list[Fit], style: Style) -> Rows:
    """Return several arms' probabilities of each term, and then of each kind of model."""
    shrunk = [fit for fit in fits if isinstance(fit, ShrunkFit)]
    terms = [
        [
            INDENT + readable(term, style.labels),
            *(_probability(fit.inclusion[term]) for fit in shrunk),
        ]
        for term in shrunk[0].study.terms.as_written
    ]
    blank = [""] * len(fits)
    return [
        ["Of being a modifier", *blank],
        *terms,
        ["Which terms modify the ratio", *blank],
        *model_rows(shrunk),
    ]


def _probability(probability: float) -> str:
    return (
        "<0.01" if probability < 0.005 else ">0.99" if probability > 0.995 else f"{probability:.2f}"
    )
