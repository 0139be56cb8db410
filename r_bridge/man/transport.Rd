\name{transport}
\alias{transport}
\title{The effect for other people}
\description{
Estimates each arm's mean, the ratio and the difference in another population. From its covariates
alone, this assumes that each arm's conditional mean carries over. It is doubly robust: right if
either the outcome's model or that of the two samples is.
}
\usage{
transport(fit, newdata, control_outcome = NULL, weights = NULL, groups = NULL,
          exposure = NULL, ignore = NULL, level = 0.95)
}
\arguments{
\item{fit}{A fit that has its rows.}
\item{newdata}{A sample of those people, independent of the study, with its terms and confounders. It
  may be a design from \code{survey::svydesign}.}
\item{control_outcome}{Their own outcomes without treatment, as in a registry: a column's name, bare or
  quoted, or an expression. It then assumes only that the conditional ratio carries over, so their
  baseline may differ. It is not for a censored outcome.}
\item{weights, groups, exposure}{Their sampling weights, clusters and follow-up, given in the same way.
  The default for each is the study's own column, if they have it.}
\item{ignore}{The names of covariates to do without, such as a trial's site. The assumption is then
  given the rest.}
\item{level}{The confidence level.}
}
\value{
A data frame with the rows \code{mean_control}, \code{mean_treated}, \code{ratio} and
\code{difference}, for each arm against the control. Its attributes hold the \code{assumption}, whether
it is \code{trusted}, and the \code{notes} that are printed under it. Poor overlap gives a warning that
names the terms.
}
\examples{
\donttest{
eyes <- rc_retinopathy()
fit <- rc_fit(Surv(months, blind) ~ onset + risk, "treated", eyes, horizon = 48,
              groups = patient, propensity = 0.5)
transport(fit, subset(eyes, onset == "adult"))
}
}
