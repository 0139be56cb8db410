\name{rc_fit}
\alias{rc_fit}
\alias{rcstat}
\title{Fit a relative contrast model}
\description{
Fits \code{log(mu1 / mu0) = psi(X beta)}, with psi increasing: the ratio of the mean
outcome under treatment to that under control rises with one linear index. It is a single-index model of
the conditional average treatment effect (CATE) on the ratio scale, fitted by a doubly robust loss with
cross-fitted nuisances. Censoring is allowed for by augmented inverse probability of censoring weighting
(IPCW).
}
\usage{
rc_fit(formula, treatment, data, treated = NULL, higher_is_better = TRUE,
       confounders = NULL, propensity = NULL, exposure = NULL, weights = NULL,
       groups = NULL, missing = "drop", method = "three_split", nuisance = "auto",
       monotone = TRUE, n_repeats = NULL, random_state = 0, n_jobs = NULL,
       solver = "newton", progress = TRUE, subset = NULL,
       na.action = getOption("na.action", "na.omit"), horizon = NULL,
       estimand = "time_lost", cause = NULL, control = NULL, offset = NULL,
       censored = NULL)
}
\arguments{
\item{formula}{\code{outcome ~ terms}, where the terms may modify the effect. It means what it
  means to \code{\link{glm}}, except that removing the intercept changes nothing, an offset is the
  log of the exposure, \code{cluster(id)} gives the groups, and a dot leaves out the columns
  that other arguments name. The outcome may be \code{Surv(time, status)}, or
  \code{cbind(successes, failures)}, whose trials are then the exposure.}
\item{treatment}{The column with the arms. This and the four columns of the design may be a
  name in quotes, a bare name, a vector, or a formula such as \code{~id}.}
\item{data}{A data frame, which may also come second, as in \code{glm}, or first, from a pipe.
  Inside \code{\link{with}} it
  can be left out. A design from \code{survey::svydesign} gives its rows, its weights and its first
  stage's clusters.}
\item{treated}{The treated arm's label. It is needed unless the labels make it evident, as 0 and 1
  do. The order of a factor's levels is never taken as a guide. Of a column from haven, it may be a
  value's label.}
\item{higher_is_better}{\code{FALSE} for deaths, relapses or costs. It turns decisions round, and
  never the ratio. Left out, it is \code{FALSE} for a censored outcome, whose event is a harm.}
\item{confounders}{A one-sided formula, or columns' names: adjusted for, but not in the index.}
\item{propensity}{The known probability of the treated arm: one number, or a column. With three or
  more arms it is a named vector or list of shares or columns, or a data frame, by arm.}
\item{exposure}{The follow-up time. Means become rates.}
\item{weights}{Sampling weights.}
\item{groups}{Clusters. They stay whole in every split, and errors are cluster-robust.}
\item{missing}{\code{"drop"}; \code{"raise"}, to refuse missing values; or \code{"indicator"}, to keep
  the rows that lack only covariates. A missing value in a factor is then the level
  \code{(missing)}. One
  in a number, a logical or an ordered factor is filled, and flagged by a column \code{is.na(x)}. For
  multiple imputation, see \code{\link{rc_pool}}.}
\item{method}{\code{"three_split"}, the recalibrated efficient estimator; \code{"pooled"};
  \code{"paper"}, Algorithm 3 as published, with its errors corrected; or \code{"doubly_robust"},
  Algorithm 2.}
\item{nuisance}{\code{"auto"}, \code{"glm"}, \code{"kernel"}, \code{"boosting"}, or
  \code{\link{rc_nuisance}}.}
\item{monotone}{Whether the link must rise.}
\item{n_repeats}{The number of random splits to average, those of any boosting included.
  \code{NULL} makes as many as the seed's noise calls for.}
\item{random_state}{The seed of every split and learner. R's own seed is neither used nor changed.}
\item{n_jobs}{The number of worker processes. It never changes the result.}
\item{solver}{\code{"newton"} or \code{"cvxpy"}, for the link's convex step.}
\item{progress}{Whether long work shows a progress bar at the console.}
\item{subset, na.action}{As for \code{\link{glm}}.}
\item{horizon}{For a censored outcome, the time up to which the arms are compared.}
\item{estimand}{\code{"time_lost"}, the restricted mean time lost (RMTL), which is reported beside the
  restricted mean survival time (RMST); or \code{"risk"}, the cumulative incidence at the horizon. Neither
  gives a hazard ratio.}
\item{cause}{The status of the event. Other events then compete with it.}
\item{control}{The reference arm's label. Three or more arms need it, and give a fit of class
  \code{\link{rcstat_arms}}.}
\item{offset}{The log of the exposure. It is added to any offset in the formula.}
\item{censored}{The values of the status that mean censored. If one other value is left, it is the
  event. CDISC's \code{Surv(AVAL, CNSR)} takes \code{censored = c(1, 2)}. Without it, 0 or a word such
  as \code{"alive"} is censored, or else the first level of a factor or of \code{type = "mstate"}.}
}
\value{
An object of class \code{rcstat_fit}, which is a plain list. \code{coefficients} holds beta
at length 1, \code{slopes} and \code{slopes_se} the average change in the log ratio per unit of each
column, and \code{converged} whether every optimiser reached a minimum. Like a \code{glm} fit it
holds the data, and it survives \code{\link{saveRDS}}.
}
\section{Python}{
The Python package rcstat does the computing, and \code{\link{rc_install}} sets it up.
Errors have the class \code{rcstat_error}, and warnings
\code{rcstat_warning}.
}
\references{
Liang, M. and Yu, M. \emph{Relative Contrast Estimation and Inference for Treatment
Recommendation}.
}
\seealso{\code{\link{predict.rcstat_fit}}, \code{\link{wald_test}}, \code{\link{recommend}},
\code{\link{anova.rcstat_fit}}}
\examples{
\donttest{
fit <- rc_fit(visits ~ age + income, treatment = "plan", data = rc_randhie(),
              treated = "free", groups = "family")
summary(fit)

eyes <- rc_fit(Surv(months, blind) ~ onset + risk, treatment = "treated",
               data = rc_retinopathy(), horizon = 48, groups = "patient")
summary(eyes, scale = "ratio")
}
}
