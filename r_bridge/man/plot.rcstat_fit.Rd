\name{plot.rcstat_fit}
\alias{plot.rcstat_fit}
\title{Plot a fit}
\description{Draws one of ten plots in black and grey, with ratios on log axes.}
\usage{
\method{plot}{rcstat_fit}(x, which = c("coefficients", "link", "arc", "value", "overlap",
     "calibration", "effects", "subgroups", "survival", "horizon"), level = 0.95, ...)
}
\arguments{
\item{x}{A fit.}
\item{which}{The plot. The last two are for a censored outcome.}
\item{level}{The confidence level.}
\item{\dots}{Graphical arguments, such as \code{main} and \code{xlab}. The two forests also take
  \code{labels} and \code{digits}; \code{"effects"} takes \code{per}; and \code{"subgroups"} takes
  \code{by}, \code{cuts}, and \code{holm = TRUE} for corrected p-values. \code{"horizon"} takes
  \code{horizons}.}
}
\value{The data frame behind the plot, invisibly.}
