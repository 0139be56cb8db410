\name{rc_fit_regularized}
\alias{rc_fit_regularized}
\alias{plot.rcstat_regularized}
\title{Select among many covariates, with valid tests}
\description{
Fits the index by a lasso, and gives every column a decorrelated slope, an interval, a p-value and a
q-value. There may be 5,000 columns, and more columns than rows. A factor or a spline is selected
whole. Selection is not significance: judge a column by its q-value.
}
\usage{
rc_fit_regularized(formula, treatment, data, alpha = NULL, keep = NULL, ...)
\method{plot}{rcstat_regularized}(x, which = "path", ...)
}
\arguments{
\item{formula, treatment, data}{As for \code{\link{rc_fit}}, with two arms.}
\item{alpha}{The penalty, on standardised columns. \code{NULL} tunes it on held-out rows. It changes
  the index and the predictions, and never the slopes or their tests.}
\item{keep}{The terms that are not penalised: their names, or a one-sided formula.}
\item{x}{A fit.}
\item{which}{\code{"path"}, or a plot of \code{\link{plot.rcstat_fit}}.}
\item{...}{The other arguments of \code{\link{rc_fit}}, but for \code{method}, \code{monotone},
  \code{n_repeats} and \code{solver}; or those of the plot.}
}
\value{
A fit, with the \code{selected} columns, the \code{qvalues} and the \code{alpha} in use. \code{coef}
is the sparse index at length 1. \code{tidy}, \code{effects} and \code{\link{rc_slopes}} give the
slopes. If nothing is selected, everyone is predicted to have the overall ratio.

What has no valid form after a lasso is refused: \code{vcov}, \code{confint}, \code{t_test},
\code{test_misfit}, intervals for predictions, and pooling.
}
\examples{
\donttest{
set.seed(1)
data <- data.frame(matrix(rnorm(500 * 200), 500), arm = rbinom(500, 1, 0.5))
data$y <- rpois(500, exp(1 + (data$arm - 0.5) * 0.4 * (data$X1 - data$X2)))
fit <- rc_fit_regularized(y ~ ., "arm", data, propensity = 0.5)
summary(fit, scale = "ratio")
plot(fit)
}
}
