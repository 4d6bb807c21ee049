"""The nulls near a plan keep what the hypothesis leaves free."""

from dataclasses import replace

import numpy as np
import pytest

from simstudy import Curves, Design
from simstudy.design.analysis import Analysis
from simstudy.generative_models.covariate import Covariate
from simstudy.generative_models.gm0 import Independent
from simstudy.settings.setting import Setting
from simstudy.sizing.nulls import nulls_near, nulls_of_family

THREE = Design(10, [1, 1, 1, 1], ate=[1.2, 1.8, 1.5], aspn=0.2)
WANING = Design(10, [1, 1, 1], ate=[1.2, 1.8], aspn=0.2, effect_shape="linear", effect_theta=0.5)


def setting(design, model=None, **analysis):
    return Setting(
        design, design, model or Independent(), given_n=50, analysis=Analysis.of(**analysis)
    )


def effects(nulls):
    return [null.setting.true_curves.effect for null in nulls]


@pytest.mark.parametrize(
    ("contrast", "expected"),
    [
        ("any_effect", [[1, 1, 1]]),
        ("arms_differ", [[1.2, 1.2, 1.2], [1.8, 1.8, 1.8]]),
        ([0, 1, 0], [[1.2, 1, 1.5]]),
        ([0, 1, -1], [[1.2, 1.5, 1.5], [1.2, 1.8, 1.8]]),
        ([[1, -1, 0], [0, 0, 1]], [[1.2, 1.2, 1], [1.8, 1.8, 1]]),
        ("average_effect", [np.divide([1.2, 1.8, 1.5], (1.2 * 1.8 * 1.5) ** (1 / 3))]),
    ],
)
def test_hypotheses_on_whole_arms(contrast, expected):
    found = effects(nulls_near(setting(replace(THREE, contrast=contrast))))
    np.testing.assert_allclose([np.exp(x[0]) for x in found], expected, rtol=1e-9)


@pytest.mark.parametrize("analysis", [{}, {"moderators": "time"}])
def test_an_effect_that_does_not_change_keeps_its_size(analysis):
    design = replace(WANING, contrast="effect_changes")
    [found] = effects(nulls_near(setting(design, **analysis)))
    np.testing.assert_allclose(found, np.tile(Curves.of(design).effect.mean(axis=0), (10, 1)))


def test_equal_intercepts_keep_each_arms_slope():
    planned = Curves.of(WANING).effect
    found = effects(nulls_near(setting(replace(WANING, contrast=[1, 0, -1, 0]))))
    for arm, effect in enumerate(found):
        np.testing.assert_allclose(effect.mean(axis=0), planned[:, arm].mean())
        np.testing.assert_allclose(np.diff(effect, axis=0), np.diff(planned, axis=0), atol=1e-9)
    assert len(found) == 2


def test_an_arm_that_a_covariate_moderates_is_no_null():
    design = Design(10, [1, 1, 1], ate=[1.2, 1.5], aspn=0.2, contrast=[0, 0, 0, 1])
    [found] = effects(nulls_near(setting(design, Covariate(), moderators="z")))
    np.testing.assert_allclose(np.exp(found[0]), [1.2, 1])


def test_a_null_that_is_impossible_is_left_out():
    design = Design(2, [[1, 1, 1], [1, 1, 0]], ate=[1.1, 2], aspn=[0.3, 0.6])
    np.testing.assert_allclose(np.exp(effects(nulls_near(setting(design)))), 1.1)


def test_a_family_has_every_hypothesis_true_and_each_alone():
    planned = setting(replace(WANING, effect_theta=0), tests=["each_arm", "each_pair"])
    nulls = nulls_of_family(planned, list(planned.tests))
    assert [null.true_tests for null in nulls] == [
        ("arm_1", "arm_2", "arm_1_vs_arm_2"),
        ("arm_1",),
        ("arm_2",),
        ("arm_1_vs_arm_2",),
        ("arm_1_vs_arm_2",),
    ]
