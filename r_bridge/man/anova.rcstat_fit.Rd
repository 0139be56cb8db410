\name{anova.rcstat_fit}
\alias{anova.rcstat_fit}
\alias{drop1.rcstat_fit}
\alias{fitted.rcstat_fit}
\alias{weights.rcstat_fit}
\alias{model.matrix.rcstat_fit}
\title{The generics of a regression}
\description{
\code{anova} of one fit tests each term given all the others, and not in sequence as for a
\code{glm}. Of nested fits, it tests each against the one before. \code{drop1} is the same as the
first, less the terms that an interaction holds. All are Wald tests.

\code{fitted} gives each row's ratio, \code{weights} the sampling weights, and \code{model.matrix} the
columns of the index, with no intercept.

The model has no likelihood and no residuals, so \code{logLik}, \code{AIC} and \code{residuals} stop,
and say what to use.
}
\usage{
\method{anova}{rcstat_fit}(object, ..., test = "Chisq")
\method{drop1}{rcstat_fit}(object, scope = NULL, test = "Chisq", ...)
\method{fitted}{rcstat_fit}(object, ...)
\method{weights}{rcstat_fit}(object, type = "prior", ...)
\method{model.matrix}{rcstat_fit}(object, ...)
}
\arguments{
\item{object}{A fit. Of three or more arms, \code{anova} and \code{drop1} take one arm's.}
\item{\dots}{For \code{anova}, more fits to the same rows.}
\item{test}{Any but \code{"Chisq"}, \code{"Wald"} or \code{"none"} is warned of.}
\item{scope}{The terms to test, as names or a one-sided formula.}
\item{type}{Only \code{"prior"}.}
}
\value{A table of class \code{anova}, a vector, or a matrix.}
\examples{
\donttest{
fit <- rc_fit(visits ~ age + health, rc_randhie(), "plan", treated = "free", groups = ~family)
anova(fit)
}
}
