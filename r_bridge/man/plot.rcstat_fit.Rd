\name{plot.rcstat_fit}
\alias{plot.rcstat_fit}
\title{Plot a fit}
\description{Draws one of twelve plots, with ratios on log axes.}
\usage{
\method{plot}{rcstat_fit}(x, which = c("coefficients", "link", "arc", "value", "overlap",
     "calibration", "effects", "subgroups", "survival", "horizon", "risk", "balance"),
  level = 0.95, ...)
}
\arguments{
\item{x}{A fit.}
\item{which}{The plot. \code{"survival"} and \code{"horizon"} are for a censored outcome.
  \code{"survival"} shows the halves that are ranked high and low for benefit. With \code{by = NULL}
  or a variable, it shows the curves of \code{\link{survival}}, with bands and numbers at risk.
  \code{"balance"} is a Love plot.
  \code{"risk"} shows the ratio and the difference along the out-of-fold baseline risk.}
\item{level}{The confidence level.}
\item{\dots}{Graphical arguments, such as \code{main} and \code{xlab}. The two forests also take
  \code{labels} and \code{digits}; \code{"effects"} takes \code{per}; and \code{"subgroups"} takes
  \code{by}, \code{cuts}, and \code{holm = TRUE} for corrected p-values. \code{"horizon"} takes
  \code{horizons}. \code{"value"} takes \code{costs}, and for the net benefit \code{outcome_value}.
  Subgroups, curves and balance take \code{labels} and \code{target}.}
}
\value{The data frame behind the plot, invisibly.}
