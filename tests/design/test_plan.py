"""The printed `fit` command runs the very analysis that was simulated."""

import json
from dataclasses import replace

import numpy as np
import pytest

import simstudy
from simstudy import Design
from simstudy.cli import fit
from simstudy.design.analysis import Analysis
from simstudy.generative_models.covariate import Covariate
from simstudy.generative_models.missing import Missing
from simstudy.shell import split_words
from simstudy.simulation.keywords import checked_setting
from size_command import answer

PLAIN = Design(12, [2, 1, 1], ate=[1.2, 1.6], aspn=0.25, aa=0.8)
TAPER = replace(PLAIN, randomization=[[1 - 2 * p, p, p] for p in np.linspace(0.4, 0.02, 12)])
POINTS = replace(
    PLAIN, ate=[[1.5, 1.8]] * 4 + [[1.1, 1.8]] * 4 + [[1.1, 1.3]] * 4, aspn=[0.3, 0.2] * 6
)
LATE = replace(POINTS, randomization=[[1, 1, 0]] * 2 + [[1, 1, 1]] * 10)
SLOPED = replace(PLAIN, effect_shape="linear", effect_theta=-0.8)
CASES = {
    "shapes": (replace(PLAIN, effect_shape="linear", baseline_shape="quadratic"), None, {}),
    "matrix": (replace(PLAIN, contrast=[[-1, 0.5]]), None, {}),
    "level": (replace(SLOPED, contrast=[[1, 0, -1, 0]]), None, {}),
    "curved": (replace(SLOPED, effect_shape="quadratic", contrast=[[1, 2, 0, 0, 1, 3]]), None, {}),
    "terms of points": (replace(POINTS, contrast=[[1, 1, 0, -1, 0, 2]]), None, {}),
    "average effect": (replace(SLOPED, contrast="average_effect"), None, {}),
    "average of points": (replace(LATE, contrast="average_effect"), None, {}),
    "average of a formula": (
        replace(TAPER, contrast="average_effect"),
        None,
        {"moderators": "log(time)"},
    ),
    "schedule": (TAPER, None, {}),
    "average": (TAPER, None, {"numerator": "average"}),
    "estimate": (TAPER, None, {"numerator": "estimate"}),
    "points": (POINTS, None, {}),
    "late arm": (LATE, None, {}),
    "window": (PLAIN, None, {"window": 2}),
    "per decision": (PLAIN, None, {"window": 2, "methods": ["emee_per_decision"]}),
    "missing": (PLAIN, Missing(), {}),
    "formula": (PLAIN, Covariate(), {"moderators": ["z"], "controls": "z + lag(outcome)"}),
    "adaptive": (PLAIN, Covariate(adaptive=True), {}),
    "adaptive schedule": (TAPER, Covariate(adaptive=True), {}),
}


@pytest.mark.parametrize(("design", "model", "analysis"), CASES.values(), ids=CASES)
def test_the_command_gives_the_simulated_statistic(design, model, analysis, tmp_path, capsys):
    statement = checked_setting(design, model, Analysis.of(**analysis), n=60).plan.real
    trial = simstudy.draw(design, model, n=60, **analysis)
    trial = trial.assign(**{name: x[trial.time - 1] for name, x in statement.columns.items()})
    trial.to_csv(path := tmp_path / "trial.csv", index=False)
    fit.main([str(path), *split_words(statement.command.replace("\\\n", ""))[3:], "--json"])
    simulated = simstudy.simulate(design, model, n=60, replicates=1, workers=1, **analysis)
    tests = {x["contrast"]: x["statistic"] for x in json.loads(capsys.readouterr().out)["tests"]}
    found = tests[statement.flags[statement.flags.index("--contrast") + 1]]
    assert found == pytest.approx(simulated.table().statistic[0], rel=1e-6)


def test_points_that_become_terms_are_said_to():
    ate = str([list(row) for row in POINTS.ate]).replace(" ", "")
    text = " ".join(answer("design.decision_points=12", f"design.ate={ate}", "check=false"))
    assert "fitted on the curves given point by point (3 terms an arm)" in text
    assert "--moderators 'log(ate_1) + log(ate_2)'" in text
