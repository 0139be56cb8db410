\name{plot.rcstat_fit}
\alias{plot.rcstat_fit}
\title{Plot a fit}
\description{Draws one of eleven plots in black and grey, with ratios on log axes.}
\usage{
\method{plot}{rcstat_fit}(x, which = c("coefficients", "link", "arc", "value", "overlap",
     "calibration", "effects", "subgroups", "survival", "horizon", "risk"),
  level = 0.95, ...)
}
\arguments{
\item{x}{A fit.}
\item{which}{The plot. \code{"survival"} and \code{"horizon"} are for a censored outcome.
  \code{"risk"} shows the ratio and the difference along the out-of-fold baseline risk.}
\item{level}{The confidence level.}
\item{\dots}{Graphical arguments, such as \code{main} and \code{xlab}. The two forests also take
  \code{labels} and \code{digits}; \code{"effects"} takes \code{per}; and \code{"subgroups"} takes
  \code{by}, \code{cuts}, and \code{holm = TRUE} for corrected p-values. \code{"horizon"} takes
  \code{horizons}.}
}
\value{The data frame behind the plot, invisibly.}
