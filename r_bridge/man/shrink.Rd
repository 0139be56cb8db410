\name{shrink}
\alias{shrink}
\title{Shrink the slopes, for better predictions from a small study}
\description{
Averages over models of which terms modify the ratio: none, baseline risk, one term, a few, or all.
Where the signal is weak, or few of many terms matter, the result predicts better than the fit does.
}
\usage{
shrink(fit)
}
\arguments{
\item{fit}{A fit from \code{\link{rc_fit}}, with an increasing link and any number of arms.}
}
\value{
A fit whose multipliers, predictions, rules and saved file use the shrunken slopes. Its
\code{inclusion} is each term's posterior probability of being a modifier. \code{\link{subgroups}}
adds shrunken ratios, and \code{\link{value}} shrinks each held-out fit afresh.

Estimates are posterior means, and intervals are credible ones. Every p-value and the overall ratio
are those of the unshrunk fit. \code{\link{rc_slopes}} and pooling are refused.
}
\examples{
\donttest{
set.seed(1)
data <- data.frame(matrix(rnorm(500 * 15), 500), arm = rbinom(500, 1, 0.5))
data$y <- rpois(500, exp(0.3 * data$X1 + (data$arm - 0.5) * 0.3 * data$X1))
shrunk <- shrink(rc_fit(y ~ ., "arm", data, propensity = 0.5))
round(shrunk$inclusion, 2)
}
}
