\name{rc_slopes}
\alias{rc_slopes}
\title{A fit on the scale that other packages' tools need}
\description{
A fit's coefficients have length 1, so a test that divides them by their errors rejects far too
often, and \code{vcov} warns where it would. The slopes have no such fault. This view's \code{coef},
\code{vcov}, \code{confint} and \code{tidy} are the slopes': the average change in the log ratio per
unit of each column.

lmtest's \code{coeftest}, \code{coefci} and \code{waldtest}, and car's \code{linearHypothesis} and
\code{Anova}, give the right p-values on a fit itself. multcomp's \code{glht} and mice's \code{pool}
need this view.
}
\usage{rc_slopes(fit)}
\arguments{
\item{fit}{A fit.}
}
\value{A list of class \code{rcstat_slopes}.}
\examples{
\donttest{
fit <- rc_fit(visits ~ age + income, "plan", rc_randhie(), treated = "free", groups = family)
confint(rc_slopes(fit))
}
}
