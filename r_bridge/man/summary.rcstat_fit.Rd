\name{summary.rcstat_fit}
\alias{summary.rcstat_fit}
\alias{confint.rcstat_fit}
\alias{tidy.rcstat_fit}
\alias{glance.rcstat_fit}
\alias{augment.rcstat_fit}
\title{Summaries of a fit}
\description{
A fit answers to \code{print}, \code{summary}, \code{coef}, \code{vcov}, \code{confint},
\code{nobs}, \code{model.frame} and \code{update}; and to broom's \code{tidy}, \code{glance} and
\code{augment}, whose \code{type.predict} is \code{predict}'s \code{type}.

Each statistic tests a zero slope, so it is not the estimate over its standard error. Intervals
invert that test, and are not symmetric. For other packages' tests, see \code{\link{rc_slopes}}.
}
\usage{
\method{summary}{rcstat_fit}(object, level = 0.95, ...)
\method{confint}{rcstat_fit}(object, parm = NULL, level = 0.95, ...)
}
\arguments{
\item{object}{A fit.}
\item{parm}{The coefficients' names or places. The default is all.}
\item{level}{The confidence level.}
\item{\dots}{Not used.}
}
\value{
\code{summary} gives a list that prints as a report, with the usual matrix in
\code{coefficients}. \code{confint} gives a matrix.
}
