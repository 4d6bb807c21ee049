"""The R functions, beyond what docs/r.md runs. Each R session asks several questions."""

import json
import os
import shutil
import subprocess
import tarfile
import time
import tomllib
from pathlib import Path

import numpy as np
import psutil
import pytest

import simstudy
from conftest import COMMAND

pytestmark = pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R and jsonlite")
ROOT = Path(__file__).parents[2]
START = f"""
source({json.dumps((ROOT / "R" / "simstudy.R").as_posix())})
options(simstudy.program = {json.dumps(shutil.which(COMMAND))}, OutDec = ",")
refusal <- function(code) tryCatch(code, error = conditionMessage)
pdf(NULL)
"""
ARMS = {"none": "no, thanks", "tip": "Tip (short)", "reminder": 'Mum\'s "noté"'}


def in_r(code, folder, **environment):
    script = f"""{START}
    found <- {{ {code} }}
    jsonlite::write_json(found, "found.json", digits = NA, auto_unbox = TRUE)
    """
    (folder / "script.R").write_text(script, encoding="utf-8")
    done = subprocess.run(
        ["Rscript", "script.R"], cwd=folder, capture_output=True, env=os.environ | environment
    )
    assert done.returncode == 0, done.stderr.decode()
    return json.loads((folder / "found.json").read_text(encoding="utf-8"))


def test_keys_are_passed_as_data(tmp_path):
    found = in_r(
        """
        p <- cbind(seq(0.3, 0.7, length.out = 5), 1/7, 0); p[, 3] <- 1 - rowSums(p)
        colnames(p) <- c("none", "a, b", "[é]")
        warned <- NULL
        size <- withCallingHandlers(
          simstudy_size(
            design.decision_points = 5, design.randomization = p[, 3:1], check = FALSE,
            design.names = factor(c("a, b", "[é]")), design.ate = c("[é]" = 4, "a, b" = 1.2),
            write_design = "plan.yaml"
          ),
          warning = function(w) warned <<- conditionMessage(w)
        )
        plot(size)
        list(
          n = size$n, arms = size$arms$arm, warned = warned, empty = names(size$other_tests),
          missing = refusal(simstudy_size(design.ate = c(1.2, NA))),
          absent = { options(simstudy.program = "absent"); refusal(simstudy_size()) }
        )""",
        tmp_path,
        LC_ALL="C",
    )
    schedule = [[p, 1 / 7, 6 / 7 - p] for p in (0.3, 0.4, 0.5, 0.6, 0.7)]
    assert (
        found["n"] == simstudy.sample_size(simstudy.Design(5, schedule, ate=[1.2, 4], aspn=0.2)).n
    )
    assert found["arms"][1:] == ["arm 1 (a, b)", "arm 2 ([é])"]
    assert "fewer than 30 people" in found["warned"]
    assert found["empty"] == ["name", "rejection_rate", "mcse"]
    assert found["missing"].startswith("design.ate has a missing value")
    assert simstudy.size(tmp_path / "plan.yaml").n == found["n"]
    assert "make.py install" in found["absent"]


@pytest.mark.skipif(os.name == "nt", reason="Windows allows no such name")
def test_stress_gives_data_frames_and_a_folders_name_stays_text(tmp_path):
    name = 'it\'s $(touch made) `x`, "y" z'
    found = in_r(
        f"""s <- suppressWarnings(simstudy_stress(
          stress.aspn = c(0.15, 0.25), stress.only = "aspn", replicates = 100, report = FALSE,
          out = {json.dumps(name)}
        ))
        plot(s)
        list(low = as.data.frame(s)$low, up = s$recommended_n > s$n)""",
        tmp_path,
    )
    assert found == {"low": 0.15, "up": True}
    assert {path.name for path in tmp_path.iterdir()} == {name, "script.R", "found.json"}


def test_a_data_frame_is_fitted_as_python_fits_it(tmp_path):
    trial = simstudy.example_trial()
    shares = trial[trial["available"] == 1].groupby("message", observed=True)["prob"].first()
    trial["message"] = trial["message"].astype(str).map(ARMS)
    trial = trial.assign(p_tip=shares["tip"], p_other=shares["reminder"] + 0.01)
    trial.to_csv(tmp_path / "trial.csv", index=False)
    found = in_r(
        f"""
        fit <- simstudy_fit(
          read.csv("trial.csv", stringsAsFactors = TRUE, encoding = "UTF-8"),
          id = "id", time = "day", treatment = "message", reference = factor("no, thanks"),
          outcome = ~ opened > 0, availability = "available", controls = c("day", "age"),
          probability = list("Tip (short)" = "p_tip", {json.dumps(ARMS["reminder"])} = "p_other"),
          moderators = ~ I(day %in% c(1, 2, 3, 4, 5)), drop_missing = TRUE,
          contrast = list(rbind(c(1, -1)), third = c(1, -1/3), "average_effect")
        )
        plot(fit)
        list(
          coef = coef(fit), se = sqrt(diag(vcov(fit))), lower = confint(fit)[, 1],
          tests = as.list(setNames(fit$tests$statistic, fit$tests$contrast)),
          tidy = tidy.simstudy_fit(fit, TRUE, exponentiate = TRUE)$conf.high,
          empty = names(fit$effects), lines = length(capture.output(fit))
        )""",
        tmp_path,
    )
    fit = simstudy.emee(
        trial,
        **{"id": "id", "time": "day", "treatment": "message", "outcome": "opened"},
        reference=ARMS["none"],
        probability={ARMS["tip"]: "p_tip", ARMS["reminder"]: "p_other"},
        availability="available",
        moderators="I(day <= 5)",
        controls="day + age",
    )
    table = fit.table()
    columns = {"coef": "estimate", "se": "se", "lower": "lower", "tidy": "relative_risk_upper"}
    for name, column in columns.items():
        assert found[name] == pytest.approx(table[column].tolist(), rel=1e-9)
    tests = {"[[1,-1]]": [[1, -1]], "third": [[1, -1 / 3]], "average_effect": "average_effect"}
    for name, contrast in tests.items():
        assert found["tests"][name] == pytest.approx(fit.test(contrast).statistic, rel=1e-9)
    assert found["empty"] == list(table) and found["lines"] <= 21


POOLED = """
library(tools)
shrink <- c(by = 1/3)
log_ratio <- function(rate, k = 2) if (k > length(rate)) NULL else
  c(log(rate[k] / rate[1]), log_ratio(rate, k + 1))
constant <- function(x) function() x
parts <- list(one = constant(1), two = constant(2))
rate <- lm(mpg ~ wt, mtcars)
pooled <- function(rows) {
  stopifnot(toTitleCase("ab cd") == "Ab Cd", parts$two() - parts$one() == 1)
  rate <- tapply(rows$frame$outcome, rows$frame$arm, mean)
  list(coefficients = shrink[["by"]] * do.call("log_ratio", list(rate)), covariance = diag(2))
}
"""


def test_a_function_takes_what_it_uses_and_has_the_same_text_in_a_new_session(tmp_path):
    found = in_r(
        f"""{POOLED}
        run <- simstudy_run(
          analysis.methods = c("emee", pooled), design.aspn = 1/3, n = 20, replicates = 3,
          report = FALSE, out = "all/run"
        )
        replay <- simstudy_replay(run, run$summary$setting_id, 2)
        plot(run); plot(replay)
        list(
          methods = run$tests$method, outcome = as.data.frame(replay)$outcome,
          refused = refusal(simstudy_run(model = function(curves, n) coef(rate)))
        )""",
        tmp_path,
    )
    results = simstudy.load(tmp_path / "all" / "run")
    assert found["methods"] == ["emee", "pooled"]
    assert {path.name for path in (tmp_path / "all").iterdir()} == {"run", ".notebook"}
    assert "uses `rate`" in found["refused"]
    trial = simstudy.draw(
        simstudy.Design(30, [1, 1, 1], ate=[1.2, 1.6], aspn=1 / 3), n=20, replicate=2
    )
    assert found["outcome"] == trial["outcome"].tolist()
    rate = trial.groupby("arm")["outcome"].mean()
    last = results.replicates(results.summary["setting_id"][0]).iloc[-1]
    assert last["estimate_2"] == pytest.approx(np.log(rate[2] / rate[0]) / 3)
    again = in_r(f'other <- 1 {POOLED} .simstudy_file_text(pooled, "pooled")', tmp_path)
    (kept,) = (tmp_path / "all" / "run" / "code").rglob("pooled.R")
    assert kept.read_text(encoding="utf-8") == again


def test_a_run_that_was_stored_with_15_digits_is_topped_up(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = "design.aspn=0.333333333333333 analysis.methods=[emee,gee_independence] n=20,30"
    before = simstudy.run(f"{words} replicates=2 report=false")
    found = in_r(
        """simstudy_run(
          design.aspn = 1/3, analysis.methods = c("emee", "gee_independence"), n = list(20, "30"),
          replicates = 4, report = FALSE
        )$summary[c("setting_id", "replicates")]""",
        tmp_path,
    )
    assert found == [{"setting_id": x, "replicates": 4} for x in before.summary["setting_id"]]
    assert len(list(Path("runs").iterdir())) == 1


@pytest.mark.skipif(os.name == "nt", reason="needs signals")
def test_nothing_outlives_a_killed_session(tmp_path):
    (tmp_path / "script.R").write_text(f"""{START}
        simstudy_check(model = function(curves, n) {{ file.create("busy"); Sys.sleep(600) }})""")
    with subprocess.Popen(["Rscript", "script.R"], cwd=tmp_path) as session:
        while not (tmp_path / "busy").exists():
            assert session.poll() is None
            time.sleep(0.05)
        started = psutil.Process(session.pid).children(recursive=True)
        session.kill()

    def is_running(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 60
    while any(map(is_running, started)) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert len(started) >= 3 and not any(map(is_running, started))


def test_the_package_has_the_commands_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    assert f"\nVersion: {version}\n" in (ROOT / "DESCRIPTION").read_text("utf-8")


@pytest.mark.r_package
def test_the_package_builds_from_the_clone_and_passes_its_check(tmp_path):
    path = f"{Path(COMMAND).parent}{os.pathsep}{os.environ['PATH']}"

    def r(*words):
        done = subprocess.run(
            ["R", *words], cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True
        )
        assert done.returncode == 0, (done.stdout + done.stderr).decode()
        return done.stdout.decode()

    r("CMD", "build", ROOT)
    (archive,) = tmp_path.glob("*.tar.gz")
    with tarfile.open(archive) as files:
        tops = {name.split("/")[1] for name in files.getnames() if "/" in name}
    assert tops == {"DESCRIPTION", "LICENSE", "NAMESPACE", "R", "man"}
    checked = r("CMD", "check", "--no-manual", archive)
    assert "Status: OK" in checked, checked
    examples = (tmp_path / "simstudy.Rcheck" / "simstudy-Ex.Rout").read_text("utf-8")
    assert "pooled keeps the contract" in examples
    (tmp_path / "library").mkdir()
    r("CMD", "INSTALL", "--library=library", ROOT)
