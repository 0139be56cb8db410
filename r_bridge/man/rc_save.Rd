\name{rc_save}
\alias{rc_save}
\alias{rc_load}
\title{Save a model for either language}
\description{
Writes and reads the file that Python's \code{save} and \code{rcstat.load} use. It holds no rows,
so a loaded model needs \code{newdata}. To keep a fit whole for R alone, use \code{\link{saveRDS}}.

Columns, factors with any contrasts, interactions, arithmetic, comparisons, \code{ifelse},
\code{log} and its kin, \code{scale}, \code{poly} and \code{bs} cross to Python. For any other
term, \code{rc_save} stops and names it.
}
\usage{
rc_save(fit, path)
rc_load(path)
}
\arguments{
\item{fit}{A fit.}
\item{path}{The file.}
}
\value{\code{rc_save} gives the path, invisibly. \code{rc_load} gives a fit.}
