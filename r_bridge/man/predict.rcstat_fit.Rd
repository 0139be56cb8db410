\name{predict.rcstat_fit}
\alias{predict.rcstat_fit}
\title{Predict each row's effect}
\description{Predicts the conditional average treatment effect (CATE) on any scale,
with intervals that allow for both the index and the link.}
\usage{
\method{predict}{rcstat_fit}(object, newdata = NULL, which = "log_ratio",
        interval = c("none", "confidence"), level = 0.95, se.fit = FALSE,
        type = which, ..., unseen = "raise")
}
\arguments{
\item{object}{A fit.}
\item{newdata}{A data frame with the formula's columns. The default is the rows of the fit.}
\item{which, type}{Either names the scale: \code{"log_ratio"}, \code{"ratio"},
  \code{"relative_change"}, \code{"normalized"}, \code{"index"}, \code{"difference"}, each arm's
  mean as \code{"control"} or \code{"treated"}, the prognostic score \code{"baseline_risk"}, or a
  relative contrast function of the two means, such as \code{function(a, b) (a - b) / a}.
  \code{"link"} and \code{"response"} are the first two.}
\item{interval, level, se.fit}{As for \code{\link{predict.lm}}.}
\item{unseen}{As for \code{\link{recommend}}.}
\item{\dots}{Not used.}
}
\value{
A vector, or with an interval a matrix of \code{fit}, \code{lwr} and \code{upr}. It is \code{NA}
just where an input is. With \code{se.fit}, a list of that \code{fit}, \code{se.fit}, and
\code{extrapolated}, which marks rows whose index is outside its range in training. Predictions are
shrunk toward the overall ratio, by more where the signal is weak. The multipliers of \code{effects} are
not.
}
