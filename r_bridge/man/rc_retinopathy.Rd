\name{rc_retinopathy}
\alias{rc_retinopathy}
\title{The Diabetic Retinopathy Study}
\description{
Both eyes of 197 patients at high risk. One eye of each was chosen by lot for laser treatment.
}
\usage{rc_retinopathy()}
\value{
A data frame of \code{patient}, whether the eye was \code{treated}, the \code{months} to blindness
or to the last visit, whether it went \code{blind} then, the diabetes' \code{onset} (juvenile or
adult) and \code{onset_age}, the eye's \code{risk} score, the \code{laser}, and the
\code{treated_eye}.
}
\source{
\code{retinopathy} in Terry Therneau's package survival, under the GNU LGPL, version 2 or later.
Huster, Brookmeyer and Self (1989), \emph{Modelling paired survival data with covariates},
Biometrics 45.
}
