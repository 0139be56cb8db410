\name{rcstat_arms}
\alias{rcstat_arms}
\alias{compare_arms}
\alias{test_same_modifiers}
\alias{[[.rcstat_arms}
\alias{plot.rcstat_arms}
\alias{predict.rcstat_arms}
\alias{summary.rcstat_arms}
\title{Three or more arms}
\description{
With \code{control} named, \code{\link{rc_fit}} gives each other arm its own index and link against
it. \code{fit[["arm"]]} is that arm's ordinary fit. \code{compare_arms} sets the arms against each
other overall. \code{test_same_modifiers} tests that some arms have the same slopes, so that the
ratio between them is the same for all. Both allow for the shared control.
}
\usage{
compare_arms(fit, level = 0.95, versus = NULL)
test_same_modifiers(fit, ...)
\method{[[}{rcstat_arms}(x, i, ...)
\method{summary}{rcstat_arms}(object, level = 0.95, scale = "index", per = NULL,
        labels = NULL, digits = 3, title = NULL, target = "all", ...)
\method{predict}{rcstat_arms}(object, newdata = NULL, which = "log_ratio", type = which, ...,
        unseen = "raise")
\method{plot}{rcstat_arms}(x, which = "value", level = 0.95, costs = NULL, budgets = NULL,
     newdata = NULL, rank_by = "difference", ..., outcome_value = NULL)
}
\arguments{
\item{fit, x, object}{A fit of three or more arms.}
\item{i}{An arm's label. In a loop over numbered arms, give it as text.}
\item{level}{The confidence level.}
\item{versus}{One arm to set each of the others against. By default every two are compared.}
\item{scale, per, labels, digits, title, target}{As for \code{\link{summary.rcstat_fit}}.}
\item{unseen, outcome_value}{As for \code{\link{recommend}}.}
\item{newdata}{A data frame.}
\item{which, type}{The scale, as for \code{\link{predict.rcstat_fit}}. The plot
  \code{"value"} has the gain against the spend, and the mix of arms. \code{"effects"}, \code{"subgroups"},
  \code{"survival"} and \code{"balance"} show every arm in one figure.}
\item{costs, rank_by}{As for \code{\link{recommend}}.}
\item{budgets}{The total costs to plot, or without \code{costs} the shares of the rows.}
\item{...}{For \code{test_same_modifiers}, two or more arms; by default all. For \code{plot},
  graphical arguments.}
}
\details{
\code{coef}, \code{confint}, \code{tidy}, \code{glance}, \code{effects}, \code{subgroups},
\code{average_effect} and \code{diagnostics} answer for every arm. \code{test_heterogeneity} tests
them all at once. \code{\link{recommend}} gives each row its best arm, or spends a limit where it
gains most. \code{\link{value}} sets that beside each single arm, beside the \code{same_mix} of arms
given out at random, and beside spending at \code{random}.
}
\value{
\code{compare_arms} gives a data frame whose \code{band_lower}, \code{band_upper} and
\code{p_adjusted} hold for all its rows at once. \code{predict} gives a matrix with a column for
each arm but the control. \code{summary} gives a report that prints in five formats.
}
\examples{
\donttest{
set.seed(1)
people <- data.frame(age = rnorm(2000), offer = sample(c("none", "email", "call"), 2000, TRUE))
gain <- with(people, (offer == "email") * (0.2 - 0.3 * age) + (offer == "call") * 0.5)
people$orders <- rpois(2000, exp(gain))
fit <- rc_fit(orders ~ age, "offer", people, control = "none")
summary(fit, scale = "ratio")
table(recommend(fit, total_cost = 3000, costs = c(email = 1, call = 8)))
}
}
