\name{arc}
\alias{arc}
\alias{test_ranking}
\alias{diagnostics}
\alias{balance}
\alias{held_out}
\title{Judge a ranking, and check a fit}
\description{
\code{arc} estimates the averaged relative change, \code{E[mu1 - mu0] / E[mu1 + mu0]}, among
those whose predicted benefit is at or above each quantile. \code{test_ranking} tests that the
ranking beats chance. \code{diagnostics} checks overlap, balance, effective sample size, agreement
between splits and calibration, and lists the most influential rows or clusters. \code{balance} gives the
standardised mean differences alone, from the largest, also for pooled imputations. \code{held_out} gives each
row's propensity, baseline risk, predicted benefit and AIPW scores, from models that never saw it.
}
\usage{
arc(fit, newdata = NULL, quantiles = 0:9 / 10, estimator = "dr", level = 0.95)
test_ranking(fit, newdata = NULL, estimator = "dr", rank_by = "ratio")
diagnostics(fit, level = 0.95, target = "all")
balance(fit, target = "all")
held_out(fit)
}
\arguments{
\item{fit}{A fit.}
\item{newdata}{A data frame with every column that the fit used. Without it, each row of the fit is
  ranked by a fit that never saw it.}
\item{quantiles}{Numbers from 0 up to, but not including, 1.}
\item{rank_by}{\code{"difference"} tests that ranking, by its \code{\link{qini}} coefficient.}
\item{estimator}{\code{"dr"}, which is doubly robust (AIPW), or \code{"ipw"}, the paper's formula.}
\item{target}{The population, as for \code{\link{average_effect}}.}
\item{level}{The confidence level.}
}
\value{
A data frame; that of \code{arc} has pointwise intervals and a simultaneous band.
\code{diagnostics} gives a list of data frames, and \code{findings} that say what to try.
}
