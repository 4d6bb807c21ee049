\name{simstudy_run}
\alias{simstudy_run}
\alias{simstudy_load}
\alias{simstudy_replay}
\alias{simstudy_draw}
\title{Run, Load and Replay a Simulation Study}
\description{
\code{simstudy_run} simulates each setting of a sweep and stores the results. The same call again
does only what is missing. \code{simstudy_load} opens a stored run. \code{simstudy_replay} rebuilds
one of its trials and fits it again, which runs any model or method that the run was given.
\code{simstudy_draw} draws a trial with no run.
}
\usage{
simstudy_run(...)
simstudy_load(folder)
simstudy_replay(run, setting_id, replicate = 0)
simstudy_draw(..., replicate = 0)
}
\arguments{
\item{...}{\link[=simstudy-package]{Config keys}. \code{out} names the run's folder, which by
  default is under \file{runs}.}
\item{folder}{The folder of a stored run.}
\item{run}{A run, or its folder.}
\item{setting_id}{An id from the run's \code{summary}. Its start is enough.}
\item{replicate}{Which trial, counting from 0.}
}
\value{
A run is a \link[=simstudy_result]{result} with the tables \code{summary}, \code{tests} and
\code{estimates}, and the paths \code{folder} and \code{report}. A replay has the trial as
\code{data}, and a \code{comparison} of the stored fit with the new one. \code{simstudy_draw}
returns a data frame with a row for each person and decision point.
}
\examples{
\dontshow{if (nzchar(Sys.which(getOption("simstudy.program", "simstudy")))) withAutoprint(\{}
run <- simstudy_run(n = list(30, 60), replicates = 100, out = tempfile(), report = FALSE)
simstudy_load(run$folder)

replay <- simstudy_replay(run, run$summary$setting_id[1], replicate = 7)
all.equal(replay$data, simstudy_draw(n = 30, replicate = 7))
\dontshow{\})}
}
