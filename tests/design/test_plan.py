"""The plan: what is simulated is what the printed `fit` command runs, and what its words say."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy import Design
from simstudy.cli import fit
from simstudy.design.analysis import Analysis
from simstudy.design.calculator import working_beta
from simstudy.estimators.wald import ScaledF
from simstudy.generative_models.covariate import Covariate
from simstudy.generative_models.missing import Missing
from simstudy.shell import split_words
from simstudy.simulation.keywords import checked_setting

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
    "gee": (TAPER, Missing(), {"window": 2, "methods": ["gee_exchangeable"]}),
    "apart": (SLOPED, None, {"tests": ["each_arm", [[0, 1, 0, 0]]], "multiplicity": "holm"}),
    "shares": (
        replace(PLAIN, randomization=[3, 2, 1], contrast="average_effect"),
        None,
        {"numerator": "estimate"},
    ),
    "missing": (PLAIN, Missing(), {}),
    "formula": (PLAIN, Covariate(), {"moderators": ["z"], "controls": "z + lag(outcome)"}),
    "adaptive": (PLAIN, Covariate(adaptive=True), {}),
    "adaptive schedule": (TAPER, Covariate(adaptive=True), {}),
}


def plan_of(design, model=None, **analysis):
    return checked_setting(design, model, Analysis.of(**analysis), n=60).plan


@pytest.fixture
def by_the_command(tmp_path, capsys):
    """Give the tests that the printed command finds in a drawn trial, by name."""

    def tests(design, model, analysis):
        real = plan_of(design, model, **analysis).real
        trial = simstudy.draw(design, model, n=60, **analysis)
        trial = trial.assign(**{name: x[trial.time - 1] for name, x in real.columns.items()})
        trial.to_csv(path := tmp_path / "trial.csv", index=False)
        fit.main([str(path), *split_words(real.command.replace("\\\n", ""))[3:], "--json"])
        found = {x["contrast"]: x for x in json.loads(capsys.readouterr().out)["tests"]}
        if "--primary" in real.flags:
            return found
        return found | {"primary": found[real.flags[real.flags.index("--contrast") + 1]]}

    return tests


@pytest.mark.parametrize(("design", "model", "analysis"), CASES.values(), ids=CASES)
def test_the_command_gives_the_simulated_statistic(design, model, analysis, by_the_command):
    found = by_the_command(design, model, analysis)["primary"]["statistic"]
    simulated = simstudy.simulate(design, model, n=60, replicates=1, workers=1, **analysis)
    assert found == pytest.approx(simulated.table().statistic[0], rel=1e-6)


def test_points_that_become_terms_are_said_to():
    plan = plan_of(POINTS)
    assert "fitted on the curves given point by point (3 terms an arm)" in plan.words
    assert plan.real.moderators == "log(ate_1) + log(ate_2)"


def test_the_average_effect_weighs_the_arms_by_their_shares():
    design = replace(PLAIN, randomization=[0.4, 0.45, 0.15], contrast="average_effect")
    by_hand = replace(design, contrast=[[0.75, 0.25]])
    assert simstudy.power(design, 80) == pytest.approx(simstudy.power(by_hand, 80))
    detectable = simstudy.detectable_effect(design, 80)
    assert simstudy.power(replace(design, ate=detectable), 80) == pytest.approx(0.8)


def test_the_average_effect_of_several_terms_is_one_average_over_the_points():
    design = replace(TAPER, effect_shape="quadratic", effect_theta=0.5, contrast="average_effect")
    curves = simstudy.Curves.of(design)
    (row,) = plan_of(design).average_effect
    expected = np.average(curves.effect, weights=curves.randomization[:, 1:])
    assert row @ working_beta(curves) == pytest.approx(expected)
    own, by_formula = (
        simstudy.simulate(design, n=60, replicates=2, workers=1, moderators=x).table().statistic
        for x in (None, "time + I(time^2)")
    )
    assert own.tolist() == pytest.approx(by_formula.tolist())


@pytest.mark.parametrize("moderators", ["z", "lag(outcome)", "poly(time, 2)"])
def test_the_average_effect_refuses_moderators_that_the_plan_does_not_fix(moderators):
    with pytest.raises(simstudy.InputError, match="does not fix"):
        plan_of(replace(PLAIN, contrast="average_effect"), Covariate(), moderators=moderators)


def test_primary_among_the_tests_is_adjusted_and_counted():
    def simulated(**keys):
        return simstudy.simulate(PLAIN, n=40, replicates=200, workers=1, **keys)

    apart = simulated(tests=["each_arm"], multiplicity="bonferroni")
    joined = simulated(tests=["primary", "each_arm"], multiplicity="bonferroni")
    rows = joined.table()
    critical = ScaledF(40, 1, 1).critical_value(0.05 / 3)
    assert rows.rejected.tolist() == (rows.statistic > critical).tolist()
    assert rows.test_all.tolist() == (rows.rejected & rows.test_arm_1 & rows.test_arm_2).tolist()
    assert joined.tests["test"].tolist() == ["primary", "arm_1", "arm_2", "any", "all"]
    assert joined.rejection_rate < apart.rejection_rate
    assert pd.isna(joined.predicted_power) and apart.predicted_power > 0


def test_hypotheses_are_put_in_words_with_the_arms_names():
    design = replace(SLOPED, names=["tip", "nudge"], contrast=[[1, 0, -1, 0]])
    plan = plan_of(design, tests=["each_arm", "each_pair"])
    expected = "the mid-trial effect of tip differs from the mid-trial effect of nudge"
    assert plan.hypothesis_in_words() == expected
    assert plan.null_in_words("arm_2") == "nudge has no effect"
    assert plan.test_in_words("arm_1_vs_arm_2") == "tip against nudge"


@pytest.mark.parametrize(
    ("controls", "formula"),
    [
        ("age + lag(outcome)", "time + I(time^2) + age + lag(outcome)"),
        ("scale(time) + age", "I(time^2) + scale(time) + age"),
        ("poly(time, 2) + time:age", "poly(time, 2) + time:age"),
    ],
)
def test_a_pilots_controls_join_the_baseline_without_repeating_it(controls, formula):
    design = replace(PLAIN, baseline_shape="quadratic", pilot={"controls": controls})
    assert plan_of(design).real.controls == formula
    assert plan_of(design, controls="time").real.controls == "time"
