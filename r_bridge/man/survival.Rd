\name{survival}
\alias{survival}
\title{Each arm's risk over time}
\description{
Estimates one less the survival, or with competing events the cumulative incidence, adjusted as the
fit's means are. Without covariates it is the estimate of Kaplan and Meier, or of Aalen and Johansen.
\code{plot(fit, "survival", by = NULL)} draws it.
}
\usage{survival(fit, times = NULL, by = NULL, level = 0.95, target = "all")}
\arguments{
\item{fit}{A fit of a censored outcome.}
\item{times}{By default those of the events up to the horizon, thinned to about 100.}
\item{by}{One variable, as for \code{\link{subgroups}}.}
\item{level}{The confidence level of the pointwise intervals.}
\item{target}{The population, as for \code{\link{average_effect}}.}
}
\value{
A data frame with any \code{level}, and \code{arm}, \code{time}, \code{risk}, \code{ci_lower},
\code{ci_upper}, \code{at_risk} and \code{se}.
}
