\name{wald_test}
\alias{wald_test}
\alias{t_test}
\alias{wald_test_terms}
\alias{test_heterogeneity}
\alias{test_misfit}
\alias{average_effect}
\title{Tests, and the overall ratio}
\description{
\code{wald_test} tests linear constraints together, and \code{t_test} each alone.
\code{wald_test_terms} tests each term's columns. \code{test_heterogeneity} tests that the ratio is
the same for everyone. \code{test_misfit} tests that no square or product of the terms is missing,
and names the likeliest. \code{average_effect} estimates the average treatment effect as a ratio
of the two overall means, by augmented inverse probability weighting (AIPW).
}
\usage{
wald_test(fit, hypothesis, rhs = NULL)
t_test(fit, hypothesis, rhs = NULL, level = 0.95)
wald_test_terms(fit)
test_heterogeneity(fit, method = "wald")
test_misfit(fit)
average_effect(fit, level = 0.95, target = "all", scale = "ratio")
}
\arguments{
\item{fit}{A fit.}
\item{scale}{\code{"difference"} gives the treated arm's mean less the control's. For a risk it adds
  \code{nnt}, the number needed to treat, which is negative for a harm. Where its two limits differ in
  sign, its interval runs through infinity.}
\item{hypothesis}{Text such as \code{"x1 = x2, x3 = 0"}, a matrix with a column for each
  coefficient, or a named vector.}
\item{rhs}{For a matrix, the right-hand sides. The default is zero.}
\item{method}{\code{"wald"} tests all the slopes. \code{"adaptive"} has more power where few terms
  matter. \code{"baseline_risk"} tests a trend along the out-of-fold prognostic score, and adds that
  score's \code{discrimination}, its C statistic.}
\item{level}{The confidence level.}
\item{target}{Whom the means are over: \code{"all"} (ATE); \code{"treated"} (ATT); or
  \code{"overlap"} (ATO), which weights people by \eqn{e (1 - e)}, where \eqn{e} is their propensity. Where
  many could have had only one arm, the last two can still be estimated.}
}
\value{A data frame.}
