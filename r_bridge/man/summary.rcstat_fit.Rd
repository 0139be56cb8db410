\name{summary.rcstat_fit}
\alias{summary.rcstat_fit}
\alias{format.rcstat_report}
\alias{confint.rcstat_fit}
\alias{tidy.rcstat_fit}
\alias{glance.rcstat_fit}
\alias{augment.rcstat_fit}
\title{Summaries of a fit}
\description{
A fit prints as the table for a paper. It answers to \code{summary}, \code{coef}, \code{vcov}, \code{confint},
\code{nobs}, \code{model.frame} and \code{update}; and to broom's \code{tidy}, \code{glance} and
\code{augment}, whose \code{type.predict} is \code{predict}'s \code{type}. \code{tidy} takes
\code{scale}, which may also be \code{"slope"}, and \code{per}. With \code{exponentiate = TRUE} it gives
the multiplier of the ratio for one unit of each column.

Each statistic tests a zero slope, so it is not the estimate over its standard error. Intervals
invert that test, and are not symmetric. For other packages' tests, see \code{\link{rc_slopes}}.
}
\usage{
\method{summary}{rcstat_fit}(object, level = 0.95, scale = "index", per = NULL, labels = NULL,
        digits = 3, title = NULL, target = "all", ...)
\method{format}{rcstat_report}(x, format = c("text", "markdown", "html", "latex", "csv"), ...)
\method{confint}{rcstat_fit}(object, parm = NULL, level = 0.95, ...)
}
\arguments{
\item{object}{A fit.}
\item{scale}{\code{"ratio"} gives just the table for a paper. \code{"index"} puts the settings and
  the coefficients before it.}
\item{per}{The multipliers' steps, as in \code{\link{effects.rcstat_fit}}.}
\item{labels, digits}{For the table of ratios: the text to show for terms, the outcome and the
  treatment, as in \code{c(age = "Age", "arm=1" = "Drug")}, and the number of decimals.}
\item{title}{Text to head the summary.}
\item{target}{The population, as for \code{\link{average_effect}}.}
\item{x, format}{A summary on the ratio scale, and the format to write it in. The LaTeX needs booktabs.}
\item{parm}{The coefficients' names or places. The default is all.}
\item{level}{The confidence level.}
\item{\dots}{Not used.}
}
\value{
\code{summary} gives a list that prints as a report, with the usual matrix in
\code{coefficients}. On the ratio scale it gives the table alone, which knitr renders as a table, and
\code{as.data.frame} as text. \code{knitr::kable} takes either. It has no place for the notes, so it
warns of those that change a conclusion. \code{confint} gives a matrix.
}
