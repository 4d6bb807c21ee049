"""The n that `size` advises holds its power and its level, or the answer says that it does not."""

import itertools
import math
import re
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import simstudy
from simstudy import Design
from simstudy.generative_models.dropout import Dropout
from simstudy.generative_models.gm0 import Independent
from simstudy.generative_models.limit import Limit
from simstudy.generative_models.missing import Missing
from simstudy.generative_models.thompson import Thompson
from simstudy.settings.setting import Setting
from simstudy.sizing.advice import Question, advise, simulator_for
from simstudy.sizing.level import INFLATED
from simstudy.sizing.search import TOLERANCE
from simstudy.sizing.simulator import Effort
from size_command import answer, document

REVIEW = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "advised_sizes.py"))
PLAIN = Design(30, [1, 1, 1], ate=[1.2, 1.6], aspn=0.2)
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


def size(design, model=None, replicates=3000, **keywords):
    return simstudy.size(design, model, replicates=replicates, workers=1, **keywords)


def with_another_seed(design, n, replicates, model=None, **keywords):
    found = simstudy.simulate(
        design, model, n=n, replicates=replicates, seed=7, workers=1, **keywords
    )
    return found.tests.set_index("test")["rejection_rate"]


@pytest.fixture(scope="module")
def random_cases():
    return list(itertools.islice(REVIEW["random_cases"](), 8))


@pytest.mark.parametrize("number", range(8))
def test_random_settings_hold_at_the_advised_n(random_cases, number):
    case = random_cases[number]
    # A pilot's n is meant to fall short one time in five, so here its model is declared.
    case = case._replace(design=replace(case.design, pilot=None), declared=case.model)
    found = REVIEW["verdict"](case, 2000, replicates_in_size=1500)
    assert found.power > 0.8 - TOLERANCE - 3 * error(0.8, 2000)
    unnoticed = 2.5 * error(0.05, 4 * 1500) + 3 * error(0.05, 2000)
    assert found.said_inflated or found.type_i_error < 0.05 + unnoticed


def test_a_sound_design_keeps_its_n_with_no_warning():
    found = document()
    assert (found["n"], found["simulated_n"], found["advised_n"]) == (53, 53, 53)
    assert found["simulated_power"] == pytest.approx(0.803, abs=4 * error(0.8, 20_000))
    assert found["warnings"] == []


def test_few_events_raise_n_and_the_same_command_repeats_itself():
    lines = answer(*RARE, "replicates=4000")
    assert "The formula's n = 63 would give only 0.7" in " ".join(lines)
    advised = int(lines[0].split()[1])
    power = with_another_seed(Design(30, [0.9, 0.1], ate=2, aspn=0.05), advised, 10_000)["primary"]
    assert 0.8 - 3 * error(0.8, 10_000) < power < 0.8 + 6 * error(0.8, 4000)
    assert answer(*RARE, "replicates=4000") == lines


def test_a_given_n_is_simulated_and_changes_no_advice():
    found = document(*RARE, "n=40", "replicates=4000")
    assert found["n"] == 40
    assert found["simulated_power"] < found["power"] - 0.05
    assert found["advised_n"] == document(*RARE, "replicates=4000")["advised_n"] > 63
    assert found["protocol"].startswith("We will enrol 40 participants")


def test_declared_dropout_is_part_of_the_trial():
    found = size(PLAIN, Dropout(dropout=0.6))
    assert (found.n, found.warnings) == (53, [])
    assert "53" not in repr(found)
    power = with_another_seed(PLAIN, found.advised_n, 6000, Dropout(dropout=0.6))["primary"]
    assert power == pytest.approx(0.805, abs=TOLERANCE + 3 * error(0.8, 6000))


def test_a_truth_without_the_effect_gets_no_n():
    found = document("truth.ate=[1.2,1.2]", "replicates=1000")
    assert (found["n"], found["simulated_n"], found["advised_n"]) == (53, None, None)


def test_a_window_is_sized_by_simulation():
    words = ["design.randomization=[3,1]", "design.ate=[1.6]", "design.decision_points=10"]
    found = document(*words, "analysis.window=2", "analysis.tests=[each_arm]", "replicates=2000")
    assert (found["formula_n"], found["n"]) == (None, found["simulated_n"])
    design = Design(10, [3, 1], ate=1.6, aspn=0.2)
    power = with_another_seed(design, found["n"], 4000, window=2)["primary"]
    assert 0.8 - TOLERANCE - 3 * error(0.8, 4000) < power < 0.8 + 6 * error(0.8, 2000)
    assert found["other_tests"][0]["rejection_rate"] == pytest.approx(power, abs=0.04)


def test_a_users_method_is_sized_and_what_it_prints_stays_out_of_the_json(tmp_path):
    (path := tmp_path / "ratio.py").write_text(OWN_METHOD, encoding="utf-8")
    words = ["design.randomization=[1,1]", "design.ate=[1.3]", f"analysis.methods=['{path}']"]
    found = document(*words, "replicates=300")
    formula = simstudy.sample_size(Design(30, [1, 1], ate=1.3, aspn=0.2)).n
    assert 0.85 * formula < found["n"] < 1.4 * formula
    assert "--method" in found["fit_flags"]


def test_no_n_is_advised_that_was_seen_to_fall_short():
    design = Design(30, [0.9, 0.1], ate=2, aspn=0.05)
    question = Question(
        Setting(design, design, Independent()), None, Effort(1, 1, None, 0.03, 0.12)
    )
    advice = advise(question, simulator := simulator_for(question))
    assert advice.found.ran_out
    assert sum(simulator.spent.values()) <= 0.12
    assert advice.found.by_n[63].value < 0.78
    assert advice.advised_n is None


@pytest.mark.parametrize("check", [True, False])
def test_past_the_budget_the_model_still_counts(check):
    design, model = Design(300, [1, 1], ate=1.015, aspn=0.1), Dropout(dropout=0.7)
    found = simstudy.size(design, model, check=check)
    remaining = np.mean(0.3 ** np.linspace(0, 1, 300))
    assert found.advised_n == pytest.approx(found.formula_n / remaining, rel=0.02)
    assert found.simulated_n is None
    assert "large-sample power under your model" in repr(found)
    assert "not checked by simulation" in found.protocol


LATE_ARM = [[2, 1, 0]] * 15 + [[2, 1, 1]] * 15
CROSSING = np.linspace([0.4, 0.5, 0.1], [0.4, 0.1, 0.5], 30)


def test_the_level_is_checked_with_the_other_arm_as_planned():
    design = Design(30, LATE_ARM, ate=[1.6, 1.3], aspn=0.2, contrast=[0, 1])
    truth = replace(design, effect_shape="linear", effect_theta=0.9)
    found = size(design, truth=truth)
    assert found.simulated_type_i_error == pytest.approx(0.11, abs=0.005 + 3 * error(0.11, 3000))
    assert "the relative risk is 1.6 for arm 1 and 1 for arm 2" in found.warnings[0]
    assert "type I error is inflated" in found.protocol


def test_the_level_is_the_same_whatever_the_order_of_the_arms():
    answers = []
    for order in ([0, 1, 2], [0, 2, 1]):
        ate = np.array([1, 1.05, 1.5])[order][1:]
        design = Design(30, CROSSING[:, order], ate=ate, aspn=0.2)
        truth = replace(design, effect_shape="linear", effect_theta=0.8)
        answers.append(size(design, truth=truth))
    first, second = answers
    for key in ("advised_n", "advised_power", "advised_type_i_error"):
        assert getattr(first, key) == getattr(second, key)
    assert "every arm has a relative risk of 1.5" in first.warnings[0]
    assert "analysis.numerator=average" in first.warnings[0]


def test_more_people_are_advised_where_they_mend_the_level():
    design = Design(10, [0.9, 0.1], ate=1.05, aspn=0.94)
    found = size(design, replicates=6000)
    assert found.simulated_type_i_error > 0.07
    assert not any("inflated" in warning for warning in found.warnings)
    level = with_another_seed(design, found.advised_n, 10_000, hypothesis="no_effect")["primary"]
    assert level < INFLATED * 0.05 + 2 * error(0.05, 6000) + 2 * error(0.05, 10_000)


def test_a_bias_that_no_analysis_mends_is_named():
    model = Missing(missing=0.2, missing_if_success=2, missing_if_treated=2)
    found = size(Design(30, [1, 1], ate=0.7, aspn=0.3), model, replicates=1000)
    assert "more people make it worse" in found.warnings[0]
    assert "missing outcomes" in found.warnings[0]


def test_size_for_gives_each_test_its_power_and_shows_the_family_wise_error():
    family = {"tests": ["primary", "each_arm"], "multiplicity": "holm"}
    found = size(PLAIN, size_for=["primary", "arm_1"], **family)
    powers = with_another_seed(PLAIN, found.advised_n, 4000, **family)
    assert powers["arm_1"] == pytest.approx(0.805, abs=TOLERANCE + 3 * error(0.8, 4000))
    assert powers["primary"] > powers["arm_1"]
    assert 0.02 < found.family_wise_error < 0.05 + 3 * error(0.05, 3000)
    assert found.warnings == []


def test_a_listed_test_with_little_power_draws_a_warning_and_no_adjustment_shows():
    found = size(PLAIN, tests=["each_arm"])
    assert "little power for arm 1 against no treatment" in found.warnings[0]
    assert "size_for=[primary,arm_1]" in found.warnings[0]
    assert found.family_wise_error > 0.07


def test_a_bandit_is_sized_by_simulation_and_described_truly():
    bandit = Thompson(pooled=True)
    found = size(PLAIN, policy=bandit, replicates=1000)
    assert (found.formula_n, found.n) == (None, found.advised_n)
    power = with_another_seed(PLAIN, found.advised_n, 2000, policy=bandit)["primary"]
    assert 0.8 - 3 * error(0.8, 2000) < power < 0.8 + 6 * error(0.8, 1000)
    for words in ("at first with equal", "Thompson", "as independent", "checked by simulation"):
        assert words in found.protocol


def test_a_cap_lowers_the_availability_and_the_prompts_that_are_paid_for():
    design = Design(days=10, points_per_day=3, randomization=[1, 1], ate=1.6, aspn=0.2)
    found = size(design, policy=Limit(per_day=1), cost={"prompt": 1}, replicates=500)
    assert "58% of the decision points are available" in found.protocol  # (1 + 1/2 + 1/4) / 3
    assert found.cost == pytest.approx(found.advised_n * 10 * (1 - 0.5**3), rel=0.01)


def test_a_continuous_outcome_is_checked_and_never_speaks_of_successes():
    words = ["design.outcome=continuous", "design.randomization=[1,1,1,1]", "model=gm_ea+missing"]
    words += ["design.effect=[0.3,0.6,0.1]", "replicates=2000"]
    found = document(*words)
    assert found["advised_n"] > found["formula_n"]
    text = " ".join(answer(*words, "n=20", "--details")).lower()
    assert "design.effect=[" in text
    assert not re.search(r"relative risk|\bsuccess|aspn", text)
