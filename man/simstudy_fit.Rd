\name{simstudy_fit}
\alias{simstudy_fit}
\alias{coef.simstudy_fit}
\alias{vcov.simstudy_fit}
\alias{confint.simstudy_fit}
\alias{tidy.simstudy_fit}
\title{Analyse a Trial}
\description{
Estimate each arm's causal excursion effect from a micro-randomized trial.
}
\usage{
simstudy_fit(data, ...)
\method{coef}{simstudy_fit}(object, ...)
\method{vcov}{simstudy_fit}(object, ...)
\method{confint}{simstudy_fit}(object, parm, level = 1 - object$significance, ...)
\method{tidy}{simstudy_fit}(x, conf.int = FALSE, conf.level = 1 - x$significance,
  exponentiate = FALSE, ...)
}
\arguments{
\item{data}{A data frame with a row for each person and decision point, or a file's name.}
\item{...}{The flags of \code{simstudy fit --help}, with \code{_} for \code{-}. \code{id},
  \code{time}, \code{treatment}, \code{outcome} and \code{probability} are required.
  \code{probability} is the column for the arm assigned, or a number or column for each arm, as in
  \code{c(tip = 0.3, nudge = 0.3)}. \code{moderators} and \code{controls} are formulas or columns'
  names. \code{contrast} is one test or a list of them, and \code{method} may be
  \link[=simstudy_check]{a function}. The other functions here ignore these arguments.}
\item{object, x}{A fit.}
\item{parm}{The coefficients wanted, by name or number. The default is all.}
\item{level, conf.level}{The level of the intervals.}
\item{conf.int}{Whether to add intervals.}
\item{exponentiate}{Whether to give relative risks in place of their logarithms.}
}
\value{
A \link[=simstudy_result]{result} with the tables \code{coefficients}, \code{differences},
\code{effects}, \code{combinations} and \code{tests}. \code{tidy}, for broom or generics, returns
a data frame with broom's column names.
}
\examples{
\dontshow{if (nzchar(Sys.which(getOption("simstudy.program", "simstudy")))) withAutoprint(\{}
trial <- simstudy_draw(n = 60)
fit <- simstudy_fit(
  trial, id = "id", time = "time", treatment = "arm", outcome = "outcome",
  probability = "probability", controls = ~ lag(outcome)
)
fit
exp(confint(fit))
\dontshow{\})}
}
