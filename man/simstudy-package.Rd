\name{simstudy-package}
\alias{simstudy-package}
\alias{simstudy}
\title{Size, Simulate and Analyse Micro-Randomized Trials}
\description{
\code{\link{simstudy_size}} finds how many people to enrol, and \code{\link{simstudy_stress}} what
that number survives. \code{\link{simstudy_run}} runs a simulation study, perhaps of
\link[=simstudy_check]{your own model or method}. \code{\link{simstudy_fit}} analyses a trial.
}
\section{The simstudy command}{
The work is done by a Python program. To install it, run \code{python3 make.py install} in a clone
of simstudy. If it is not on the \env{PATH}, name it with
\code{options(simstudy.program = "CLONE/.venv/bin/simstudy")}.

Its warnings become R warnings and its errors R errors. Progress comes as messages.
}
\section{Config keys}{
Most functions take the command's keys as named arguments. \code{simstudy run --help} lists them,
and so does \file{docs/configuration.md} in the clone.

A vector, a matrix or a formula is one value, as in \code{design.ate = c(1.2, 1.6)} or
\code{analysis.controls = ~ lag(outcome)}. A list is a sweep, as in
\code{design.aspn = list(0.1, 0.2)}. Values that are named after the arms are put in the order of
\code{design.names}, or else in that of the names of \code{design.ate}.
}
