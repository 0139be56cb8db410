\name{subgroups}
\alias{subgroups}
\alias{subgroup_table}
\alias{effects.rcstat_fit}
\title{The ratio by each term, and within subgroups}
\description{
\code{effects} gives the interactions, or ratios of ratios: how many times larger the ratio is for each level, or for a step in each number,
with the other terms fixed. \code{subgroups} estimates the ratio and the difference at each level of
any columns, by augmented inverse probability weighting (AIPW) and without the index,
and tests that each column's levels share one ratio, or one difference. \code{subgroup_table} sets that out
for a paper, in the formats of \code{\link{summary.rcstat_fit}}.
}
\usage{
\method{effects}{rcstat_fit}(object, level = 0.95, per = NULL, ...)
subgroups(fit, by, level = 0.95, cuts = NULL, target = "all")
subgroup_table(fit, by, level = 0.95, cuts = NULL, holm = FALSE, digits = 3,
               labels = NULL, title = NULL, target = "all")
}
\arguments{
\item{object, fit}{A fit.}
\item{level}{The confidence level.}
\item{per}{The steps: \code{"sd"}, \code{"iqr"}, or named, as in \code{c(age = 10)}. By default a
  level's is 1, and a number's is a power of ten near its standard deviation.}
\item{by}{Columns' names, or a one-sided formula. \code{baseline_risk} stands for the mean under
  control, and \code{predicted_benefit} for the quartiles of the ratio, each as predicted from other rows. Missing values are a level.}
\item{cuts}{Where to cut numbers, as in \code{list(age = c(50, 65))}. By default they are cut at
  their quartiles, unless they take five values or fewer.}
\item{target}{The population, as for \code{\link{average_effect}}.}
\item{holm}{Whether to show p-values that allow for all of the columns.}
\item{digits, labels, title}{As for \code{\link{summary.rcstat_fit}}.}
\item{\dots}{Not used.}
}
\value{
A data frame. That of \code{subgroups} has \code{p_holm}, which allows for all of the columns, and a
\code{note} wherever a number is missing or unreliable. Levels that were made from the fit's own
predictions get no test: use \code{predicted_benefit} or \code{\link{test_ranking}}. After \code{\link{shrink}}, it also has shrunken ratios.
}
