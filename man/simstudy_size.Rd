\name{simstudy_size}
\alias{simstudy_size}
\alias{simstudy_stress}
\title{Find and Stress a Sample Size}
\description{
\code{simstudy_size} finds the number of people to enrol, and checks it by simulation.
\code{simstudy_stress} finds the power that is left when the assumptions are wrong.
}
\usage{
simstudy_size(..., write_design = NULL)
simstudy_stress(...)
}
\arguments{
\item{...}{\link[=simstudy-package]{Config keys}. For \code{simstudy_size}, \code{check = FALSE}
  skips the simulation.
  \code{simstudy_stress} also takes ranges, such as \code{stress.aspn = c(0.15, 0.25)}.}
\item{write_design}{A \file{.yaml} file in which to save the plan. Every function then takes it
  as \code{design}.}
}
\value{
A \link[=simstudy_result]{result}. That of \code{simstudy_size} has \code{advised_n}, a paragraph
for the \code{protocol}, and the table \code{power_by_n}; for a sweep it has the table
\code{settings}, and with costs the \code{best} of them. That of \code{simstudy_stress} has
\code{recommended_n}, the tables \code{scenarios} and \code{assumptions}, and the path of its
\code{report}.
}
\examples{
\dontshow{if (nzchar(Sys.which(getOption("simstudy.program", "simstudy")))) withAutoprint(\{}
size <- simstudy_size(design.ate = c(1.2, 1.6), design.aspn = 0.2, check = FALSE)
size$advised_n
plot(size)

simstudy_stress(
  stress.only = "aspn", stress.aspn = c(0.15, 0.25), replicates = 200,
  out = tempfile(), report = FALSE
)
\dontshow{\})}
}
