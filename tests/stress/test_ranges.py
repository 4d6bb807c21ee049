"""The assumptions, their ranges and the scenarios that they make. Nothing is simulated."""

import re
from dataclasses import replace

import numpy as np
import pytest

import simstudy
from simstudy import Curves, Design, InputError
from simstudy.analysis.stress.wording import change
from simstudy.design.analysis import Analysis
from simstudy.generative_models.gm_sc import SerialCorrelation
from simstudy.generative_models.missing import Missing
from simstudy.settings.setting import Setting
from simstudy.simulation.keywords import default_model
from simstudy.sizing.pilot import PilotEvidence
from simstudy.stress.options import PATTERNS, read_options
from simstudy.stress.scenarios import cautious_corner, setting_of
from simstudy.theory.prediction import predict

PLAIN = Design(30, [1, 1, 1], ate=[1.2, 1.6], aspn=0.2)
POINTWISE = Design(
    4,
    [[2, 1, 0], [2, 1, 1], [1, 1, 1], [1, 1, 1]],
    ate=[[1.3, 2], [1.2, 1.8], [1, 1.7], [0.9, 1.5]],
    aspn=[0.3, 0.2, 0.25, 0.2],
    aa=[0.7, 0.3, 0.6, 0.5],
)
PILOT = {
    "people": 40,
    "arms": ["none", "tip", "nudge"],
    "ate": [1.2, 1.6],
    "covariance": [[0.02, 0.015], [0.015, 0.02]],  # the gap's standard error is 0.1
    "formula_covariance": [[0.02, 0.015], [0.015, 0.02]],
    "aspn_interval": [0.17, 0.24],
    "baseline_spread_interval": [0.4, 0.7],
    "lag_effect_interval": [0.3, 0.7],
}


def plan(design=PLAIN, model=None):
    return Setting(design, design, model or default_model())


def by_key(planned, pilot=None, **given):
    return {x.key: x for x in read_options(planned, given, pilot).assumptions}


def corner_of(planned, **given):
    return cautious_corner(planned, ("primary",), {}, read_options(planned, given).together)


@pytest.mark.parametrize(
    ("changes", "ranges", "expected"),
    [
        ({}, [[1.1, 1.3], [1.5, 1.8]], [1.3, 1.5]),
        ({"ate": [1.6, 1.2]}, [[1.5, 1.8], [1.1, 1.3]], [1.5, 1.3]),
        ({"contrast": "any_effect"}, [[1.1, 1.3], [1.5, 1.8]], [None, 1.5]),
        ({"randomization": [1, 1], "ate": 0.7}, [0.6, 0.8], [0.8]),
        (
            {"randomization": [1] * 4, "ate": [1, 1.3, 2]},
            [[1, 1.1], [1, 2], [1.8, 2]],
            [1.1, None, 1.8],
        ),
    ],
)
def test_the_cautious_corner_is_the_least_favourable_point_of_the_ranges(changes, ranges, expected):
    design = replace(PLAIN, **changes)
    planned = plan(design)
    ates = read_options(planned, {"ate": ranges, "only": "ate"}).together
    corner = cautious_corner(planned, ("primary",), {}, ates)
    found = [corner.get(x, x.assumed) for x in ates]
    assert all(wanted in (None, value) for wanted, value in zip(expected, found, strict=True))
    others = np.random.default_rng(1).uniform(*np.atleast_2d(ranges).T, (30, len(ates)))
    lowest = min(simstudy.power(replace(design, ate=x), planned.n) for x in others)
    assert simstudy.power(replace(design, ate=found), planned.n) <= lowest


@pytest.mark.parametrize("curve", ["effect", "baseline"])
@pytest.mark.parametrize("shape", ["linear", "quadratic"])
def test_a_pattern_on_a_flat_design_is_the_papers_shape(curve, shape):
    varied = setting_of(plan(), {by_key(plan(), only=f"{curve}_{shape}").popitem()[1]: 0.3})
    papers = Curves.of(replace(PLAIN, **{f"{curve}_shape": shape, f"{curve}_theta": 0.3}))
    assert varied.true_curves.success == pytest.approx(papers.success)
    assert varied.working == PLAIN


def test_each_assumption_of_pointwise_curves_moves_its_own_average_alone():
    def averages(setting):
        x = setting.law.marginals
        return {"aspn": x.aspn, "aa": x.aa, "ate_1": x.ate[0], "ate_2": x.ate[1]}

    planned = plan(POINTWISE)
    keys = ["ate", "aspn", "aa", "effect_quadratic", "baseline_linear", "availability_linear"]
    for key, x in by_key(planned, only=keys).items():
        varied = setting_of(planned, {x: x.low})
        expected = {name: x.low if name == key else y for name, y in averages(planned).items()}
        assert averages(varied) == pytest.approx(expected)
        assert not np.allclose(varied.law.transition, planned.law.transition)


def test_ranges_are_clipped_to_valid_probabilities_with_a_note():
    given = {"only": ["aspn", "aa", "availability_linear", "dropout"], "aspn": (0.3, 0.9)}
    options = read_options(plan(), given | {"dropout": None})
    assert [(x.low, x.high) for x in options.assumptions] == [(0.2, 0.624), (0.8, 1)]
    notes = " ".join(x.text for x in options.remarks)
    assert "stress.aspn was widened" in notes
    assert "stress.aspn was clipped to [0.2, 0.624]" in notes
    assert "stress.availability_linear was left out" in notes


def test_the_corner_finds_a_harm_that_needs_company():
    keys = ["effect_linear", "dropout"]
    corner = corner_of(plan(), only=keys, together=keys)
    assert {x.key: value for x, value in corner.items()} == {"effect_linear": -0.5, "dropout": 0.3}


def test_a_planned_model_is_varied_or_joined_and_never_displaced():
    planned = plan(model=SerialCorrelation(lag_effect=0.1) + Missing(missing=0.1))
    tried = by_key(
        planned, only=["lag_effect", "dropout", "missing_if_success"], missing_if_success=2
    )
    missing = "Missing(missing=0.1, missing_if_success={}, missing_if_treated=1)"
    assert [repr(setting_of(planned, {x: x.high}).model) for x in tried.values()] == [
        f"SerialCorrelation(lag_effect=0.5) + {missing.format(1)}",
        f"SerialCorrelation(lag_effect=0.1) + {missing.format(1)} + Dropout(dropout=0.3)",
        f"SerialCorrelation(lag_effect=0.1) + {missing.format(2)}",
    ]


def test_a_model_that_combines_with_nothing_leaves_the_others_out_and_says_so():
    class Own(simstudy.ArrayModel):
        def draw(self, curves, n, rng):
            available = np.ones((n, curves.decision_points), bool)
            arm = curves.randomize(available, rng)
            return simstudy.Trial(available, arm, rng.random(arm.shape) < curves.success_under(arm))

    options = read_options(plan(model=Own()), {"only": ["dropout"]})
    assert not options.assumptions
    assert "left out" in options.remarks[0].text
    assert "Own draws its own arrays" in options.remarks[0].text


@pytest.mark.parametrize(("aspn", "ends"), [(0.2, (0.15, 0.25)), (0.92, (0.9, 0.94))])
def test_the_default_range_for_aspn_is_on_the_rarer_outcome(aspn, ends):
    x = by_key(plan(Design(10, [1, 1], ate=0.9, aspn=aspn)), only="aspn")["aspn"]
    assert (x.low, x.high) == ends


@pytest.mark.parametrize(
    "contrast", ["arms_differ", [[1, -1, 0], [1, 0, -1]], [[1, -1, 0], [0, 2, -2]]]
)
@pytest.mark.parametrize("ate", [[1.2, 1.4, 1.6], [1.4, 1.2, 1.6]])
def test_default_ates_can_close_a_quarter_of_the_widest_gap(contrast, ate):
    design = Design(30, [1] * 4, ate=ate, aspn=0.2, contrast=contrast)
    x = by_key(plan(design), only="ate_3")["ate_3"]
    assert np.log(x.assumed / x.low) == pytest.approx(np.log(1.6 / 1.2) / 8, rel=0.01)


@pytest.mark.parametrize(
    ("ate", "ratio", "expected"),
    [([1.2, 1.6], (1.25, 1.5), [1.1, 1.375]), ([1.6, 1.2], (1 / 1.5, 0.8), [1.375, 1.1])],
)
def test_a_ratio_sets_the_higher_ate_from_the_lower(ate, ratio, expected):
    planned, lower = plan(replace(PLAIN, ate=ate)), f"ate_{np.argmin(ate) + 1}"
    given = {"only": "ate", "ratio": ratio, lower: (1.1, 1.5)}
    assert list(by_key(planned, **given)) == [lower, "ratio"]
    assert setting_of(planned, corner_of(planned, **given)).truth.ate == pytest.approx(expected)


def test_a_change_over_time_that_is_under_test_is_not_cancelled_by_default():
    shape = {"effect_shape": "linear", "effect_theta": 0.4, "contrast": "effect_changes"}
    planned = plan(replace(PLAIN, **shape))
    x = by_key(planned, only="effect_linear")["effect_linear"]
    left = predict(setting_of(planned, {x: x.low})).noncentrality / predict(planned).noncentrality
    assert (x.low, left) == pytest.approx((-0.1, 0.75**2), rel=0.1)


def test_default_ates_leave_something_of_every_effect_that_the_trial_is_sized_for():
    design = replace(PLAIN, ate=[1.1, 3])
    planned = replace(plan(design), analysis=Analysis.of(tests="each_arm"))
    [x] = read_options(planned, {"only": "ate_1"}, tests=("primary", "arm_1")).assumptions
    assert x.low == pytest.approx(1.1**0.75, abs=0.001)


@pytest.mark.parametrize("curve", ["effect", "baseline", "availability"])
def test_a_patterns_name_says_which_way_its_curve_goes(curve):
    planned = plan(replace(PLAIN, aa=0.7))
    for x in by_key(planned, only=[x for x in PATTERNS if x.startswith(curve)]).values():
        for value in (x.low, x.high):
            y = getattr(setting_of(planned, {x: value}).true_curves, curve).reshape(30, -1)[:, 0]
            if "linear" in x.key:
                expected = "grow|rise" if y[-1] > y[0] else "fade|fall"
            else:
                expected = "peak|waves" if y[15] > y[0] else "dip|waves"
            assert re.search(expected, change(x, value, planned.truth))


def test_a_pilot_gives_the_default_ranges_and_the_user_overrules_it():
    options = read_options(plan(), {"aspn": (0.1, 0.2)}, PilotEvidence.read(PILOT))
    found = {x.key: x for x in options.assumptions}
    assert np.log(found["ate_2"].low / found["ate_1"].high) == pytest.approx(
        np.log(1.6 / 1.2) - 0.1, abs=0.001
    )
    assert (found["baseline_spread"].low, found["baseline_spread"].high) == (0, 0.7)
    assert [(x.key, x.source) for x in options.together] == [
        *[("ate_1", "pilot"), ("ate_2", "pilot"), ("aspn", "given"), ("aa", "convention")],
        *[("lag_effect", "pilot"), ("baseline_spread", "pilot")],
    ]


def test_a_pilots_lag_effect_leaves_the_aspn_that_the_pilot_saw():
    found = by_key(plan(), PilotEvidence.read(PILOT), only=["lag_effect", "baseline_spread"])
    marginals = setting_of(plan(), {x: x.high for x in found.values()}).law.marginals
    assert marginals.aspn == pytest.approx(0.2, rel=1e-3)


def test_a_pilot_of_other_arms_gives_no_range_for_the_effects():
    found = by_key(
        plan(Design(30, [1, 1], ate=1.5, aspn=0.2)), PilotEvidence.read(PILOT), only=["ate", "aspn"]
    )
    assert [x.source for x in found.values()] == ["convention", "pilot"]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"apsn": (0.1, 0.3)}, "Did you mean aspn"),
        ({"aspn": (0.1, 0.2, 0.3)}, r"as \[low,high\]"),
        ({"ate": (1.1, 1.3)}, "each of the 2 active arm"),
        ({"ate_3": (1.1, 1.3)}, "ate_3 is not an assumption"),
        ({"only": ["dropuot"]}, "Did you mean dropout"),
        ({"together": ["ratio"]}, "Give it a range"),
        ({"missing_if_success": (1, 2)}, "Add model=missing"),
        ({"margin": 5}, "not 5"),
    ],
)
def test_a_bad_key_is_refused_with_the_way_out(given, message):
    with pytest.raises(InputError, match=message):
        read_options(plan(), {"only": []} | given)
