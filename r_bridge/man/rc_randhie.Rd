\name{rc_randhie}
\alias{rc_randhie}
\title{The RAND Health Insurance Experiment}
\description{
The first year of 5,638 people, whose families were assigned by lot to free care or to cost sharing.
}
\usage{rc_randhie()}
\value{
A data frame of \code{plan}, doctor \code{visits}, medical \code{spending}, \code{family}
(reconstructed from equal site, plan, income and size), \code{site}, \code{age}, \code{female},
\code{income} in thousands of dollars, years of \code{education}, an index of chronic
\code{diseases}, and self-rated \code{health}.
}
\source{
The RAND Corporation; public domain. An extract of the file of Cameron and Trivedi,
\emph{Microeconometrics: Methods and Applications} (2005), as statsmodels distributes it.
}
