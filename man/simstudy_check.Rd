\name{simstudy_check}
\alias{simstudy_check}
\title{Write and Check a Model or a Method}
\description{
An estimator or a generative model may be an R function, or a \file{.R} file that defines one.
\code{simstudy_check} tries it, and stops at its first fault.
}
\usage{
simstudy_check(...)
}
\arguments{
\item{...}{\link[=simstudy-package]{Config keys}, among them \code{model = f} or
  \code{analysis.methods = c("emee", name = f)}.}
}
\value{
A \link[=simstudy_result]{result} whose \code{passed} names what was checked.
}
\section{A method}{
It is \code{function(rows)}. \code{rows$frame} has the available rows by person and time, with
\code{id}, \code{time}, \code{arm} (0 is no treatment), \code{outcome}, \code{probability},
\code{weight} and any covariates. \code{rows$moderators} and \code{rows$controls} are their model
matrices, and \code{rows$arms} counts the active arms.

It returns \code{list(coefficients, covariance)}, by those names, with one coefficient for each
moderator's column, arm by arm. Add \code{df} for t and F in place of normal tests. An error fails
that replicate alone, and its message is stored.
}
\section{A model}{
It is \code{function(curves, n)}. With T \code{curves$decision_points} and K \code{curves$arms},
\code{curves$availability} has length T, and \code{curves$randomization} and \code{curves$success}
are T by K + 1. \code{curves$randomize(available)} draws the arms, and
\code{curves$success_under(arm)} looks up their chances of success.

It returns a list of the n by T matrices \code{available}, \code{arm} and \code{outcome}. The list
may also have \code{missing}, a named list of \code{covariates}, and the \code{probability} of the
arm given if that is not the design's.

To state its truth, add \code{marginals = list(availability, success)}, shaped like those of
\code{curves}; otherwise they are estimated by simulation. For bias and coverage with a covariate
as moderator, add \code{true_effects = cbind(intercept = ..., stress = ...)}, with a row for each
active arm and a column named after each moderator.
}
\section{Both}{
Further arguments are parameters, set and swept as \code{method.NAME} or \code{model.NAME}.

The function runs in another R process. The variables, helper functions and packages that it
names go with it, and a run keeps a copy. One that cannot, such as a connection or a fitted model,
is refused by name. Options do not go with it. The generator is seeded for each replicate, so do
not call \code{set.seed}.
}
\examples{
\dontshow{if (nzchar(Sys.which(getOption("simstudy.program", "simstudy")))) withAutoprint(\{}
pooled <- function(rows, add = 0) {
  successes <- tapply(rows$frame$outcome, rows$frame$arm, sum) + add
  rate <- successes / table(rows$frame$arm)
  variance <- (1 - rate) / successes
  list(
    coefficients = log(rate[-1] / rate[1]),
    covariance = diag(variance[-1], rows$arms) + variance[1]
  )
}
keen <- function(curves, n, spread = 0.5) {
  available <- t(replicate(n, runif(curves$decision_points) < curves$availability))
  arm <- curves$randomize(available)
  success <- curves$success_under(arm) * runif(n, 1 - spread, 1 + spread)
  list(available = available, arm = arm, outcome = runif(length(arm)) < success)
}
simstudy_check(model = keen, analysis.methods = c(pooled = pooled))
\dontshow{\})}
}
