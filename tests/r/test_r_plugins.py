"""Models and methods in .R files."""

import os
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy.estimators.calling import build_method, method_parameters
from simstudy.models.base import Model
from simstudy.plugins import r_process
from simstudy.plugins.loading import load_plugin
from simstudy.plugins.r_values import to_r
from simstudy.sweep.replay import replay

pytestmark = pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
DESIGN = simstudy.Design(10, [2, 1, 1], ate=[1.2, 1.6], aspn=0.3, aa=0.8)
NOISY = """
source("parts/helper.R")
noisy <- function(rows, shift = 0, max.iter = 3L, w = c(a = 1, b = 2), q = ncol(rows$controls)) {
  cat("no newline"); message("hello"); sink(nullfile())
  list(coefficients = c(rnorm(1), shift + w[["b"]] + offset()), covariance = diag(2), df = 7)
}
"""
STRESSED = """
function(curves, n, boost = 1) {
  available <- t(replicate(n, runif(curves$decision_points) < curves$availability))
  arm <- curves$randomize(available)
  stress <- array(rbinom(length(arm), 1, 0.5), dim(arm))
  list(
    available = available, arm = arm, covariates = list(stress = stress),
    outcome = runif(length(arm)) < boost * curves$success_under(arm),
    marginals = list(availability = curves$availability, success = boost * curves$success),
    true_effects = cbind(intercept = curves$effect[1, ], stress = 0)
  )
}
"""


@pytest.fixture
def write(tmp_path):
    def written(name, text):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(text, encoding="utf-8")
        return path

    written("parts/helper.R", "offset <- function() 10")
    return written


def simulated(method, replicates=3):
    return simstudy.simulate(DESIGN, n=20, methods=[method], replicates=replicates, workers=1)


def test_further_arguments_are_parameters_and_a_sourced_file_is_part_of_the_code(write):
    path = str(write("noisy.R", NOISY))
    plugin = load_plugin(path, simstudy.Method)
    assert method_parameters(plugin.example) == {"shift": 0, "max.iter": 3, "w": (1, 2)}
    method = build_method(plugin.example, {"shift": 0.5, "w": (3.0, 4.0)})
    assert simulated(method).table()["estimate_2"].tolist() == [14.5] * 3
    write("parts/helper.R", "offset <- function() 20")
    assert load_plugin(path, simstudy.Method).code != plugin.code
    assert simulated(path).table()["estimate_2"].tolist() == [22] * 3


def test_a_run_repeats_however_it_is_divided_and_replays_without_its_files(write, tmp_path):
    model, method = write("stressed.R", STRESSED), write("noisy.R", NOISY)
    keys = {"model": model, "model.boost": 1.5, "n": 20, "report": False}
    keys |= {"analysis.methods": ["emee", method], "analysis.moderators": "1"}
    simstudy.run(keys | {"replicates": 2, "workers": 2}, out=tmp_path / "run")
    results = simstudy.run(keys | {"replicates": 5, "workers": 2}, out=tmp_path / "run")
    (setting_id,) = results.summary["setting_id"]
    rows = results.replicates(setting_id)
    assert rows["estimate_1"].nunique() == 10
    for file in (model, method, tmp_path / "parts" / "helper.R"):
        file.unlink()
    for replicate in (0, 4):
        assert replay(results, setting_id, replicate).problem is None


def test_a_model_states_its_truth(write):
    model = load_plugin(str(write("stressed.R", STRESSED)), Model).kind(boost=1.5)
    curves = simstudy.Curves.of(DESIGN)
    assert model.marginals(curves)[1] == pytest.approx(1.5 * curves.success)
    effects = np.array([[np.log(1.2), 0], [np.log(1.6), 0]])
    assert model.true_effects(curves, ("stress",)) == pytest.approx(effects)
    assert model.true_effects(curves, ("age",)) is None
    trial = model.draw(curves, 2000, np.random.default_rng(1))
    for arm, share in enumerate([0.5, 0.25, 0.25]):
        given = (trial.arm == arm) & trial.available
        assert given.sum() / trial.available.sum() == pytest.approx(share, abs=0.016)  # 4 SEs
        assert trial.outcome[given].mean() == pytest.approx(1.5 * curves.success[0, arm], abs=0.032)


def test_an_error_fails_its_replicate_alone(write):
    text = """function(rows) {
      if (runif(1) < 0.5) stop("no luck, é")
      list(coefficients = 1:2, covariance = diag(2))
    }"""
    failures = simulated(write("unlucky.R", text), 20).table()["failure"]
    assert set(failures.dropna()) == {"unlucky.R: no luck, é"} and failures.isna().any()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("function(rows) 1", r"must return list\(coefficients = \.\.\., covariance"),
        ("function(rows) list(coefficients = c(1, NA), covariance = diag(2))", "missing or inf"),
        ("function(rows) list(coefficients = c('a', 'b'), covariance = 1)", "not real numbers"),
        ("function(rows) {", "unexpected end of input"),
        ("a <- function(rows) 1\nb <- function(rows) 2", "Pick one, as in bad.R:a"),
        ("library(nosuchpackage)", "no package called"),
        ("emee <- function(rows) 1", "built-in"),
        ("function(rows) quit(status = 3)", "R quit with status 3 while it ran bad.R"),
    ],
)
def test_a_broken_method_is_refused(write, text, message):
    with pytest.raises(simstudy.InputError, match=message):
        simulated(write("bad.R", text))


def test_a_model_that_sets_its_own_seed_is_refused(write):
    text = STRESSED.replace("  available <- t(", "  set.seed(1)\n  available <- t(")
    model = load_plugin(str(write("seeded.R", text)), Model).kind
    with pytest.raises(simstudy.InputError, match="sets its own seed"):
        simstudy.check_model(model)


def test_an_absent_r_is_named(monkeypatch):
    monkeypatch.setenv("PATH", os.devnull)
    with pytest.raises(simstudy.InputError, match=r"mine\.R needs R, and Rscript is not on"):
        r_process.RProcess("mine.R")


def test_a_frame_reaches_r_with_its_types(tmp_path):
    frame = pd.DataFrame(
        {
            "x": [1 / 3, np.nan],
            "id": [2**40, 1],
            "word": ["é", None],
            "arm": pd.Categorical(["b", None], ["b", "a"]),
            "flag": [True, False],
            "when": pd.to_datetime(["1970-01-02", None]),
        }
    )
    (tmp_path / "frame").write_bytes(to_r(frame))
    check = r"""stopifnot(identical(unserialize(readBin("frame", "raw", 1e4)), data.frame(
      x = c(1/3, NA), id = c(2^40, 1), word = c("\u00e9", NA),
      arm = factor(c("b", NA), c("b", "a")), flag = c(TRUE, FALSE),
      when = .POSIXct(c(86400, NA), "UTC"))))"""
    (tmp_path / "check.R").write_text(check)
    subprocess.run(["Rscript", "check.R"], cwd=tmp_path, check=True)
