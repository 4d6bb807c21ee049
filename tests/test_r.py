"""The R functions, beyond what docs/r.md runs."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

import simstudy
from conftest import COMMAND

pytestmark = pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R and jsonlite")
SOURCE = (Path(__file__).parents[1] / "R" / "simstudy.R").as_posix()


def in_r(code, folder):
    script = f"""
    source({json.dumps(SOURCE)})
    options(simstudy.program = {json.dumps(shutil.which(COMMAND))}, OutDec = ",")
    cat(jsonlite::toJSON(local({{ {code} }}), digits = NA, auto_unbox = TRUE))
    """
    (folder / "script.R").write_text(script, encoding="utf-8")
    done = subprocess.run(["Rscript", "script.R"], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_a_matrix_is_one_value_and_a_warning_is_an_r_warning(tmp_path):
    found = in_r(
        """
        p <- cbind(seq(0.3, 0.7, length.out = 5), 1/7, 0); p[, 3] <- 1 - rowSums(p)
        ask <- function(...) simstudy_size(..., check = FALSE)
        list(
          n = ask(design.decision_points = 5, design.randomization = p)$n,
          warning = tryCatch(ask(design.ate = c(1.2, 2)), warning = conditionMessage)
        )""",
        tmp_path,
    )
    schedule = [[p, 1 / 7, 6 / 7 - p] for p in (0.3, 0.4, 0.5, 0.6, 0.7)]
    assert (
        found["n"] == simstudy.sample_size(simstudy.Design(5, schedule, ate=[1.2, 1.6], aspn=0.2)).n
    )
    assert found["warning"].startswith("Events are few with n = 17")


@pytest.mark.skipif(os.name == "nt", reason="Windows allows no such name")
def test_stress_gives_data_frames_and_a_folders_name_stays_text(tmp_path):
    name = 'it\'s $(touch made) `x`, "y" z'
    found = in_r(
        f"""s <- suppressWarnings(simstudy_stress(
          stress.aspn = c(0.15, 0.25), stress.only = "aspn", replicates = 100, report = FALSE,
          out = {json.dumps(name)}
        ))
        list(class = class(s$assumptions), low = s$assumptions$low, up = s$recommended_n > s$n)""",
        tmp_path,
    )
    assert found == {"class": "data.frame", "low": 0.15, "up": True}
    assert {path.name for path in tmp_path.iterdir()} == {name, "script.R"}


def test_a_data_frame_is_fitted_as_python_fits_it(tmp_path):
    trial = simstudy.example_trial()
    trial.to_csv(tmp_path / "trial.csv", index=False)
    found = in_r(
        """simstudy_fit(
          read.csv("trial.csv", stringsAsFactors = TRUE), id = "id", time = "day",
          treatment = "message", reference = "none", outcome = ~ opened > 0, probability = "prob",
          availability = "available", moderators = ~ I(day %in% c(1, 2, 3, 4, 5)),
          contrast = rbind(c(1, -1)), drop_missing = TRUE
        )$coefficients$estimate""",
        tmp_path,
    )
    columns = {"id": "id", "time": "day", "treatment": "message", "outcome": "opened"}
    options = {"reference": "none", "probability": "prob", "availability": "available"}
    fit = simstudy.emee(trial, moderators="I(day <= 5)", **columns, **options)
    assert found == pytest.approx(fit.table()["estimate"].tolist(), rel=1e-9)
