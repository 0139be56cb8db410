\name{report}
\alias{report}
\alias{rc_report}
\alias{autoplot.rcstat_fit}
\alias{as_flextable.rcstat_fit}
\alias{tbl_regression.rcstat_fit}
\alias{tidy.rcstat_table}
\title{From a fit to a manuscript}
\description{
Writes one document with the methods, the tables and the figures of a paper, and then checks for the
analyst. \code{rc_report} is the same, under a name that no other package has.
}
\usage{
report(fit, path, subgroups = NULL, labels = NULL, title = NULL, level = 0.95,
       digits = 2, per = NULL, cuts = NULL, holm = FALSE, target = "all",
       randomized = NULL, transport = NULL)
rc_report(fit, path, subgroups = NULL, labels = NULL, title = NULL, level = 0.95,
          digits = 2, per = NULL, cuts = NULL, holm = FALSE, target = "all",
          randomized = NULL, transport = NULL)
}
\arguments{
\item{fit}{A fit.}
\item{path}{It ends in \code{.html}, \code{.docx}, \code{.tex} or \code{.md}. The last two get a
  folder of figures beside them.}
\item{subgroups, cuts, holm}{As \code{by} and those are for \code{\link{subgroup_table}}. The default
  is the formula's variables, if there are twelve or fewer, and \code{character()} gives none.}
\item{labels}{Text for columns and their values, as in \code{c(age = "Age", "arm=1" = "Drug")}. That of
  a censored outcome's status names the event, and that of its time may give the unit. The columns'
  own labels, as haven keeps them, are used too.}
\item{title, level, digits, per, target}{As for \code{\link{summary.rcstat_fit}}.}
\item{randomized}{If not, the report has balance and sensitivity. By default a study is taken as
  randomised just if its \code{propensity} was given as a constant.}
\item{transport}{The table that \code{\link{transport}} returned, or its \code{newdata}, for a section
  of its own.}
}
\details{
To build a document of your own:
\describe{
\item{\code{ggplot2::autoplot(fit, which)}}{Gives the plots \code{"effects"}, \code{"subgroups"},
  \code{"survival"}, \code{"balance"}, \code{"link"} and \code{"value"}.}
\item{\code{flextable::as_flextable}}{Takes a fit, a summary, or a \code{subgroup_table}.}
\item{\code{gtsummary::tbl_regression}}{Gives the multiplier for one unit of each column, as
  \code{modelsummary} does with \code{exponentiate = TRUE}.}
\item{\code{broom::tidy}}{Gives any of our tables broom's names, with its labels in a column. For
  \code{diagnostics}, \code{component} chooses the table.}
}
}
\value{The path, invisibly.}
\examples{
\donttest{
fit <- rc_fit(Surv(months, blind) ~ onset, "treated", rc_retinopathy(), horizon = 48,
              groups = patient, propensity = 0.5)
labels <- c(blind = "blindness", "treated=1" = "Laser", "treated=0" = "No laser")
report(fit, tempfile(fileext = ".html"), labels = labels)
}
}
