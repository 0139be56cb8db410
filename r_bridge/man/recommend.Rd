\name{recommend}
\alias{recommend}
\alias{value}
\alias{rc_value}
\alias{cutoff}
\title{Recommend an arm, and estimate what that is worth}
\description{
\code{recommend} is an individualised treatment rule. It treats those who are expected to gain, in order of rank, within any limit.
\code{value} estimates the mean outcome under that rule and under its alternatives, by augmented
inverse probability weighting (AIPW). Without
\code{newdata} it scores each row by a fit that never saw it. \code{rc_value} is the same, under a name
that no other package has. \code{cutoff} gives the threshold at which \code{recommend} stops, for
scoring one row at a time.
}
\usage{
recommend(fit, newdata = NULL, budget = NULL, count = NULL, total_cost = NULL,
          costs = NULL, rank_by = "ratio", worthwhile_ratio = NULL,
          abstain = FALSE, level = 0.95, outcome_value = NULL, unseen = "raise")
value(fit, newdata = NULL, budget = NULL, count = NULL, total_cost = NULL,
      costs = NULL, rank_by = "ratio", worthwhile_ratio = NULL, abstain = FALSE,
      interval = "influence", n_subsamples = 100, level = 0.95,
      outcome_value = NULL, rule = NULL)
rc_value(fit, newdata = NULL, budget = NULL, count = NULL, total_cost = NULL,
         costs = NULL, rank_by = "ratio", worthwhile_ratio = NULL, abstain = FALSE,
         interval = "influence", n_subsamples = 100, level = 0.95,
      outcome_value = NULL, rule = NULL)
cutoff(fit, newdata = NULL, budget = NULL, count = NULL, total_cost = NULL,
       costs = NULL, rank_by = "ratio", worthwhile_ratio = NULL, outcome_value = NULL)
}
\arguments{
\item{fit}{A fit. \code{recommend} and \code{value} also take a \code{\link{policy_tree}}.}
\item{newdata}{A data frame. For \code{value} it needs every column that the fit used.}
\item{budget, count, total_cost}{At most one limit: a share of the rows, rounded down; a number of
  rows; or a sum of \code{costs}. Earlier rows win ties.}
\item{costs}{What it costs to treat each row: a column's name, or a vector. With several arms, a
  named vector or list of those, by arm.}
\item{rank_by}{\code{"ratio"}, or \code{"difference"}: the absolute gain per unit of cost, which
  gives the larger total under a limit. Left out, it is \code{"difference"} for several arms, and with an \code{outcome_value}.}
\item{worthwhile_ratio}{Treat only rows whose ratio is better than this.}
\item{abstain}{Whether to recommend nothing where the interval includes no effect.}
\item{interval}{\code{"influence"}, or \code{"subagging"} for a treatment with no effect on many.}
\item{n_subsamples}{The number of refits for subagging.}
\item{level}{The confidence level.}
\item{outcome_value}{What a unit of outcome is worth, in the units of \code{costs}: a margin, or a
  willingness to pay. Only rows whose gain is worth its cost are then treated, and every row of
  \code{value} is a net benefit per person.}
\item{rule}{Your own rule, to judge in place of the model's: a column's name, a one-sided formula, a
  function of the data, or each row's arm. \code{TRUE} means to treat. It must not have seen these
  rows' outcomes. The table adds \code{same_mix} and \code{model}, each with a paired gain.}
\item{unseen}{A level that the fit never saw is an error. With \code{"missing"} its rows get
  \code{NA}, and are counted.}
}
\value{
\code{recommend} gives the treatment's own labels. Unless the fit was given
\code{higher_is_better}, a message says which way it takes as better. \code{value} gives a data frame with the rows
\code{rule}, \code{treat_all}, \code{treat_none}, under a limit \code{random}, and the rule's gain
over each. A positive gain is an improvement, also for a harm. For several arms, see
\code{\link{rcstat_arms}}. \code{cutoff} gives a number, whose attribute \code{which} names its scale,
and whose \code{rule} says how to use it.
}
