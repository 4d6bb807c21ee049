\name{simstudy_result}
\alias{simstudy_result}
\alias{print.simstudy_result}
\alias{summary.simstudy_result}
\alias{as.data.frame.simstudy_result}
\alias{plot.simstudy_size}
\alias{plot.simstudy_stress}
\alias{plot.simstudy_run}
\alias{plot.simstudy_fit}
\alias{plot.simstudy_replay}
\title{Print, Summarise and Plot a Result}
\description{
A result is a list with the keys of the command's \code{--json}, whose tables are data frames.
Printing shows the start of its answer, and \code{summary} all of it. \code{plot} draws with base
graphics, and \code{as.data.frame} gives the main table.
}
\usage{
\method{print}{simstudy_result}(x, ...)
\method{summary}{simstudy_result}(object, ...)
\method{as.data.frame}{simstudy_result}(x, ...)
\method{plot}{simstudy_size}(x, ...)
\method{plot}{simstudy_stress}(x, ...)
\method{plot}{simstudy_run}(x, ...)
\method{plot}{simstudy_fit}(x, ...)
\method{plot}{simstudy_replay}(x, ...)
}
\arguments{
\item{x, object}{A result.}
\item{...}{For \code{plot}, graphical parameters such as \code{main} or \code{xlab}.}
}
\value{
\code{as.data.frame} returns a size's \code{power_by_n} or \code{settings}, a stress test's
\code{assumptions}, a run's \code{summary}, a fit's \code{coefficients} or a replay's \code{data}.
}
\examples{
\dontshow{if (nzchar(Sys.which(getOption("simstudy.program", "simstudy")))) withAutoprint(\{}
sizes <- simstudy_size(design.aspn = list(0.1, 0.2, 0.3), check = FALSE)
summary(sizes)
as.data.frame(sizes)[c("design.aspn", "n")]
plot(sizes, main = "By the baseline rate")
\dontshow{\})}
}
