"""The summary of a lasso: the columns that were selected or are significant."""

from typing import Any

import numpy as np

from rcstat.exceptions import InputError, listed
from rcstat.fitted.sparse import SparseFit
from rcstat.reporting.line import Line
from rcstat.reporting.section import Rows, padded
from rcstat.reporting.style import Style
from rcstat.reporting.summary import FitLayout


class LassoLayout(FitLayout):
    """Its tests are of the decorrelated slopes, and have q-values."""

    fit: SparseFit

    def settings(self) -> dict[str, Any]:
        fit = self.fit
        lasso = fit.options.lasso
        assert lasso is not None
        terms = list(fit.study.terms.places)
        source = "tuned on held-out rows" if lasso.alpha is None else "as given"
        return super().settings() | {
            "Method": f"lasso, alpha = {fit.path.alphas[fit.path.chosen]:.3g}, {source}",
            "Selected": f"{len(fit.selected):,} of {len(fit.study.terms.names):,} columns",
            "Unpenalised": ", ".join(self.style.label(terms[label]) for label in lasso.kept),
        }

    def coefficients(self) -> Rows:
        fit, style = self.fit, self.style
        rows = [["", "coef", "slope", *self.test_headings(), "q"]]
        intervals = fit.slope_intervals(style.alpha)
        places = [place for term in fit.notable(style.alpha).values() for place in term]
        for name, row in fit.coefficients.iloc[places].iterrows():
            cells = [style.number(row.params) if row.selected else "0", style.number(row.slopes)]
            cells += self.test_cells(row.slopes_bse, row, intervals.loc[name])
            rows.append([style.label(name), *cells, style.pvalue(row.qvalues)])
        return padded(rows + [[text] for text in self._not_shown()])

    def overall(self) -> dict[str, str]:
        test = f"in any term, by Simes's rule, {self.style.p_is(self.fit.heterogeneity.pvalue)}"
        return super().overall() | {"Heterogeneity": test}

    def ratios(self) -> Rows:
        header, *rows = super().ratios()
        return padded([[*header, "q", "Selected"], *rows])

    def term_rows(self) -> Rows:
        selected = self.fit.coefficients["selected"].to_numpy()
        places = self.fit.study.terms.places
        rows = []
        for term, lines in self.terms().items():
            own = [[*line.inset.row(self.style), self._q(line, self.style)] for line in lines]
            own[0].append("yes" if selected[places[term]].any() else "no")
            rows += own
        return rows + [[Line(text, 1).indented] for text in self._not_shown()]

    def forest_columns(self, lines: list[Line]) -> dict[str, list[str]]:
        if not lines:
            raise InputError("No column was selected or significant, so there is nothing to plot.")
        return {"q": [self._q(line, self.style.for_pvalues) for line in lines]}

    def _q(self, line: Line, style: Style) -> str:
        """Write a multiplier's q-value. One that is no column's is ranked among the columns'."""
        if line.ends is None or line.pvalue is None:
            return ""
        table = self.fit.coefficients
        later = table["pvalues"] >= line.pvalue * (1 - 1e-9)
        own = line.pvalue * len(table) / min((~later).sum() + 1, len(table))
        return style.pvalue(np.min(table["qvalues"][later].to_numpy(), initial=own))

    def _not_shown(self) -> list[str]:
        shown = sum(map(len, self.fit.notable(self.style.alpha).values()))
        count = len(self.fit.study.terms.names) - shown
        return [f"{count:,} {'column' if count == 1 else 'columns'} not shown"] if count else []

    def method_notes(self) -> list[str]:
        fit, style = self.fit, self.style
        table = fit.coefficients
        significant = table.index[table["qvalues"] < style.alpha]
        found = listed([style.label(name) for name in significant])
        if significant.empty and fit.heterogeneity.pvalue < style.alpha:
            found += ". The ratio does vary, but these data cannot pin that on any one column"
        pulled = ""
        if len(table) > fit.record.nobs:
            pulled = (
                " With more columns than rows, a strong modifier may be underestimated instead."
            )
        return [
            "Selection is not significance: the lasso keeps whatever helps to predict, and of "
            "correlated columns it may keep the wrong one. Judge a column by its q-value, which "
            f"allows for all {len(table):,}. With q < {style.alpha:g}: {found}.",
            f"Terms are shown if they were selected or have q < {style.alpha:g}; tidy() has them "
            "all. Slopes, multipliers and tests are decorrelated, and hold if few columns matter. "
            "Those "
            "that stand out among so many tend to be overestimated." + pulled,
        ]
