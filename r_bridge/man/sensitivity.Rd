\name{sensitivity}
\alias{sensitivity}
\alias{plot.rcstat_sensitivity}
\title{How strong a hidden confounder would have to be}
\description{
Gives the sharp bounds of Dorn, Guo and Kallus on the overall ratio, under a confounder that may
multiply or divide anyone's odds of treatment by up to some strength. It does the same for the
ranking and the rule, on held-out rows, and sets the measured covariates beside them.
}
\usage{
sensitivity(fit, strengths = c(1, 1.25, 1.5, 2, 3), level = 0.95, labels = NULL,
            digits = 3, title = NULL, target = "all")
\method{plot}{rcstat_sensitivity}(x, ...)
}
\arguments{
\item{fit}{A fit that has its data.}
\item{strengths}{The marginal sensitivity model's Lambda: numbers from 1 up.
  At 1 there is no hidden confounder.}
\item{level}{The confidence level.}
\item{labels, digits, title}{As for \code{\link{summary.rcstat_fit}}.}
\item{target}{The population, as for \code{\link{average_effect}}.}
\item{x}{What \code{sensitivity} returned.}
\item{...}{Graphical arguments.}
}
\value{
A list that prints as a report, and that \code{format} writes in the formats of a summary.
\item{table}{By strength, the bounds and their interval.}
\item{breakdown, breakdown_ci}{The strengths at which those reach 1. Past 100 they are \code{Inf}.}
\item{e_value, e_value_ci}{The E-values of the estimate and of its interval.}
\item{benchmarks}{The factor by which each measured variable changes the odds, given the others: at
  the 95th percentile of the rows, and at their median.}
\item{findings, finding_bounds}{The same for the ratio in the upper half of the ranking over that in
  the lower, and for the rule's gains over treating all and none.}
\item{sentence}{What a paper could say.}
With three or more arms there is one of each for every arm.
}
\references{
Dorn, J., Guo, K. and Kallus, N. \emph{Doubly-Valid/Doubly-Sharp Sensitivity Analysis for Causal
Inference with Unmeasured Confounding}.
}
\examples{
\donttest{
fit <- rc_fit(Surv(dtime, death) ~ age + nodes, "hormon", survival::rotterdam, horizon = 1826,
              estimand = "risk", confounders = ~ size + grade + year, subset = nodes > 0)
found <- sensitivity(fit)
found
plot(found)
}
}
