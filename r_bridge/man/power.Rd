\name{power}
\alias{power}
\alias{rc_power}
\alias{sample_size}
\title{Plan a study from one that has been fitted}
\description{
The power, or the rows that it takes, if the truth is as you name it. The plan keeps the fitted study's
covariates, control means, allocation, censoring, weights and clusters' sizes. Its slopes play no part.

\code{power} is \code{rc_power} for a fit, and otherwise the link \code{stats::power}.
}
\usage{
power(fit, ...)
rc_power(fit, n, multipliers = NULL, per = 1, test = "heterogeneity", ratio = NULL,
         level = 0.95)
sample_size(fit, multipliers = NULL, power = 0.8, per = 1, test = "heterogeneity",
            ratio = NULL, level = 0.95)
}
\arguments{
\item{fit}{A fit that has its rows. Among several arms, it is one arm's.}
\item{...}{The arguments of \code{rc_power}.}
\item{n}{The rows used, in all arms. There may be several sizes.}
\item{multipliers}{By column, as in \code{c(age = 1.2)}. Those of the others are 1.}
\item{per}{The step that each is for: one number, or as for \code{effects}. A level's is 1.}
\item{test}{\code{"heterogeneity"}, the Wald test of all the slopes; the name of one term or column, for
  its own test; or \code{"overall"}.}
\item{ratio}{The overall ratio. Its own test needs it. For the others, the default is the study's.}
\item{power}{The power that is wanted.}
\item{level}{One less the test's significance level.}
}
\value{The power at each size, or the fewest rows.}
\examples{
\donttest{
fit <- rc_fit(Surv(months, blind) ~ onset, "treated", rc_retinopathy(), horizon = 48,
              groups = patient, propensity = 0.5)
power(fit, c(400, 1600), c(onset = 2))
sample_size(fit, test = "overall", ratio = 0.75)
}
}
