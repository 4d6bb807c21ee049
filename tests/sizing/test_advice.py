"""The n that `size` ends by advising holds, or the output says that it does not."""

import itertools
import math
import runpy
from pathlib import Path

import pytest

import simstudy
from simstudy import Design
from simstudy.settings.setting import Setting
from simstudy.simulation.keywords import default_model
from simstudy.sizing.advice import advise
from simstudy.sizing.effort import Effort
from simstudy.sizing.measured import TOLERANCE
from size_command import answer, document

REVIEW = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "advised_sizes.py"))
RARE = ["design.randomization=[0.9,0.1]", "design.ate=[2]", "design.aspn=0.05"]
OWN_METHOD = """
import numpy as np
import simstudy

class Ratio(simstudy.Method):
    def fit(self, rows):
        print("fitting")
        arm, outcome = rows.frame["arm"].to_numpy(), rows.frame["outcome"].to_numpy()
        successes, points = np.bincount(arm, outcome), np.bincount(arm)
        variance = (1 / successes - 1 / points).sum()
        return simstudy.Estimate(np.diff(np.log(successes / points)), [[variance]])
"""


def error(rate, replicates):
    return math.sqrt(rate * (1 - rate) / replicates)


def power_with_another_seed(design, n, replicates, **keywords):
    found = simstudy.simulate(design, n=n, replicates=replicates, seed=7, workers=1, **keywords)
    return found.rejection_rate


@pytest.mark.parametrize("design", list(itertools.islice(REVIEW["random_designs"](), 6)))
def test_random_designs_hold_at_the_advised_n(design):
    found = REVIEW["verdict"](design, 5000, "replicates=3000")
    assert found.power > 0.8 - TOLERANCE - 2 * error(0.8, 5000)
    unnoticed = 2.5 * error(0.05, 3000) + 3 * error(0.05, 5000)
    assert found.said_inflated or found.type_i_error < 0.05 + unnoticed


def test_a_sound_design_keeps_its_n_with_no_warning():
    found = document()
    assert (found["n"], found["simulated_n"], found["advised_n"]) == (53, 53, 53)
    assert found["simulated_power"] == pytest.approx(0.803, abs=4 * error(0.8, 20_000))
    assert found["warnings"] == []


def test_few_events_raise_n_and_the_same_command_repeats_itself():
    lines = answer(*RARE, "replicates=4000")
    assert lines[0].startswith("n = 63, power 0.80")
    assert any(line.startswith("Warning: The formula overstates") for line in lines)
    advised = int(lines[-1].removeprefix("Advised: n = ").partition(",")[0])
    power = power_with_another_seed(Design(30, [0.9, 0.1], ate=2, aspn=0.05), advised, 10_000)
    assert 0.8 - 3 * error(0.8, 10_000) < power < 0.8 + 6 * error(0.8, 4000)
    assert answer(*RARE, "replicates=4000") == lines


def test_a_given_n_is_simulated_and_so_is_its_detectable_effect():
    found = document(*RARE, "n=40", "replicates=4000")
    assert found["n"] == 40
    assert found["simulated_power"] < found["power"] - 0.05
    assert found["advised_n"] > found["formula_n"] == 63
    assert any("smallest detectable effect" in warning for warning in found["warnings"])


def test_an_inflated_type_i_error_is_in_the_last_line():
    common = ["design.randomization=[0.9,0.1]", "design.ate=[1.05]", "design.aspn=0.94"]
    lines = answer(*common, "design.decision_points=10", "replicates=4000")
    assert "But the type I error is inflated" in lines[-1]


def test_the_model_and_the_truth_are_simulated():
    assert document("model=dropout", "model.dropout=0.6", "replicates=1000")["advised_n"] > 70
    found = document("truth.ate=[1.2,1.2]", "replicates=1000")
    assert (found["n"], found["simulated_n"], found["advised_n"]) == (53, None, None)


def test_a_window_is_sized_by_simulation():
    words = ["design.randomization=[3,1]", "design.ate=[1.6]", "design.decision_points=10"]
    found = document(*words, "analysis.window=2", "analysis.tests=[each_arm]", "replicates=2000")
    assert (found["formula_n"], found["n"]) == (None, found["simulated_n"])
    design = Design(10, [3, 1], ate=1.6, aspn=0.2)
    power = power_with_another_seed(design, found["n"], 4000, window=2)
    assert 0.8 - 3 * error(0.8, 4000) < power < 0.8 + 6 * error(0.8, 2000)
    assert found["other_tests"][0]["rejection_rate"] == pytest.approx(power, abs=0.04)


def test_a_users_method_is_sized_and_what_it_prints_stays_out_of_the_json(tmp_path):
    (path := tmp_path / "ratio.py").write_text(OWN_METHOD, encoding="utf-8")
    words = ["design.randomization=[1,1]", "design.ate=[1.3]", f"analysis.methods=['{path}']"]
    found = document(*words, "replicates=300")
    formula = simstudy.sample_size(Design(30, [1, 1], ate=1.3, aspn=0.2)).n
    assert 0.85 * formula < found["n"] < 1.4 * formula
    assert found["fit_flags"] is None


def test_no_n_is_advised_that_the_budget_could_not_confirm():
    design = Design(30, [0.9, 0.1], ate=2, aspn=0.05)
    advice = advise(Setting(design, design, default_model()), None, Effort(1, 1, None, 0.03, 0.12))
    assert advice.measured.ran_out
    assert advice.measured.spent <= 0.12
    assert advice.simulated_power.value < 0.78
    assert advice.advised_n is None
