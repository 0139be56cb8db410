\name{rc_install}
\alias{rc_install}
\title{Install the Python part}
\description{
Makes a virtual environment that R finds from then on, and installs into it the Python package that
came inside this one. Its libraries, such as NumPy, are downloaded. Run it once, and again after
updating the R package.
}
\usage{rc_install(python = NULL, envname = "r-rcstat")}
\arguments{
\item{python}{The Python to make the environment from, of version 3.10 or later. The default is the
  first that is found. Nothing is installed into that Python itself.}
\item{envname}{The environment's name or path. One that exists is used as it is. Any but the default
  must then be chosen with \env{RETICULATE_PYTHON}.}
}
\details{
A Python that you choose, with \env{RETICULATE_PYTHON} or \code{reticulate::use_python}, wins over this
environment. With \env{RETICULATE_PYTHON} set to \code{managed}, a recent reticulate makes an
environment of its own, and an older one uses this.

If the Python in use lacks rcstat, or has another version, the message gives the line to run.
}
\value{The path of the environment's Python, invisibly.}
\examples{
\dontrun{rc_install()}
}
