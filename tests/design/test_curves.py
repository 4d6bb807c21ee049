"""Arms that come and go, and contrasts of single coefficients."""

from dataclasses import replace

import numpy as np
import pytest

import simstudy
from simstudy import Curves, Design, InputError
from simstudy.generative_models.dropout import Dropout
from simstudy.generative_models.gm0 import Independent
from simstudy.settings.setting import Setting
from simstudy.theory.prediction import predict

LATE = Design(12, [[1, 1, 0]] * 6 + [[2, 1, 1]] * 6, ate=[1.2, 1.6], aspn=0.2)
SHAPES = {"effect_shape": "linear", "effect_theta": 0.6, "baseline_shape": "linear"}


@pytest.mark.parametrize("gap_theta", [None, 0.3])
def test_an_arms_ate_is_over_the_points_at_which_it_can_be_given(gap_theta):
    design = replace(LATE, **SHAPES, baseline_theta=0.2, gap_theta=gap_theta)
    totals = Curves.of(design).success
    assert totals[:, 1].sum() / totals[:, 0].sum() == pytest.approx(1.2)
    assert totals[6:, 2].sum() / totals[6:, 0].sum() == pytest.approx(1.6)
    assert simstudy.check_model(Independent(), design).ate == pytest.approx([1.2, 1.6])


def test_arms_at_different_points_are_two_trials():
    both = Design(12, [[1, 1, 0], [1, 0, 1]] * 6, ate=[1.5, 1.5], aspn=0.2, contrast=[[1, 0]])
    assert simstudy.power(both, 80) == pytest.approx(
        simstudy.power(Design(6, [1, 1], ate=1.5, aspn=0.2), 80)
    )


def test_what_is_written_where_an_arm_is_not_given_plays_no_part():
    for unused in (1, 40):
        design = replace(LATE, ate=[[1.2, unused]] * 6 + [[1.2, 1.6]] * 6)
        assert simstudy.sample_size(design).n == simstudy.sample_size(LATE).n


def test_a_probability_above_1_where_an_arm_is_not_given_is_no_fault():
    steep = replace(LATE, ate=[1.2, 2.5], effect_shape="linear", effect_theta=0.9)
    assert Curves.of(steep).success.max() > 1
    setting = Setting(steep, steep, Dropout())
    setting.check()
    assert predict(setting).power > 0.5


@pytest.mark.parametrize("numerator", ["randomization", "average", "estimate"])
def test_a_late_arm_is_simulated_as_predicted(numerator):
    result = simstudy.simulate(
        LATE, Dropout(), n=200, replicates=600, workers=1, numerator=numerator
    )
    # 0.015 is what large-sample theory may miss by.
    assert result.rejection_rate == pytest.approx(
        result.predicted_power, abs=0.015 + 3 * result.mcse
    )
    trial = simstudy.draw(LATE, Dropout(), n=200)
    assert trial["time"][trial["arm"] == 2].min() == 7


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"randomization": [1, 1, 0]}, "never gives arm 2"),
        ({"randomization": [[0, 1, 1]] + [[1, 1, 1]] * 11}, r"\(row 1\) must give no treatment"),
        ({"randomization": [0.6, 0.5, -0.1]}, "below 0"),
        ({"aa": [1] * 6 + [0] * 6}, "Arm 2 is given only where nobody is available"),
        ({"randomization": [[1, 1, 0]] * 11 + [[1, 1, 1]], **SHAPES}, "Arm 2 can be given at 1 "),
        ({"points_per_day": 13}, "more than the 12 decision_points"),
        ({"contrast": "effect_changes"}, "nothing to test"),
        ({"contrast": "effect_changes", "effect_shape": "linear"}, "set effect_theta"),
        ({"contrast": [[1, 0, 0, 0, 0, 1]], **SHAPES}, "one for each of the 4 coefficients"),
    ],
)
def test_a_design_that_cannot_be_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        simstudy.sample_size(replace(LATE, **keys))


def test_effect_changes_is_the_test_of_the_slopes_in_any_basis():
    design = Design(30, [1, 1, 1], ate=[1.5, 1.8], aspn=0.2, contrast="effect_changes", **SHAPES)
    expected, curves = simstudy.power(design, 100), Curves.of(design)
    slopes = replace(design, contrast=[[0, 1, 0, 0], [0, 0, 0, 1]])
    assert simstudy.power(slopes, 100) == pytest.approx(expected)
    f = np.column_stack([np.arange(30), np.arange(30)[::-1]])
    raw = Curves.from_matrices(
        f=f,
        g=curves.g,
        alpha=[np.log(0.2), 0],
        beta=np.linalg.lstsq(f, curves.effect)[0].T,
        randomization=[1, 1, 1],
        contrast="effect_changes",
    )
    assert simstudy.power(raw, 100) == pytest.approx(expected)


def test_arms_that_never_meet_can_each_have_a_curve():
    ate = np.outer(1 + 0.2 * np.sin(range(12)), [1.2, 1.4])
    design = Design(12, [[0.6, 0.4, 0], [0.6, 0, 0.4]] * 6, ate=ate, aspn=0.2)
    curves = Curves.of(design)
    assert curves.f.shape == (12, 2)
    fitted = curves.f @ np.linalg.lstsq(curves.f, curves.effect)[0]
    given = curves.possible[:, 1:]
    np.testing.assert_allclose(fitted[given], np.log(ate)[given])
    assert simstudy.sample_size(design).power >= 0.8
