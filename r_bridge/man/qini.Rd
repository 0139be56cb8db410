\name{qini}
\alias{qini}
\title{The Qini coefficient and the AUTOC of a ranking}
\description{
Both are rank-weighted average treatment effects, in the outcome's units. They are zero for a ranking
by chance, and positive for a good one, also for a harm. Without \code{newdata}, the model ranks each
row by a fit that never saw it.
}
\usage{
qini(fit, newdata = NULL, score = NULL, versus = NULL, rank_by = "difference",
     level = 0.95)
}
\arguments{
\item{fit}{A fit.}
\item{newdata}{A data frame with every column that the fit used.}
\item{score, versus}{A ranking to judge in place of the model's, and one to compare with. Each is a
  column's name, a one-sided formula, a function of the data, or a number for each row. With several
  arms it may be a list of those, or a matrix, by arm. Higher is treated first. Neither may have seen
  these rows' outcomes.}
\item{rank_by}{What the model ranks by: \code{"difference"} or \code{"ratio"}.}
\item{level}{The confidence level.}
}
\value{
A data frame with the rows \code{qini} and \code{autoc}. With \code{versus}, each has a row for that
ranking, and one for the paired difference. Several arms each have their own, against the control.
}
