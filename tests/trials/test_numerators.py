"""The numerator's words, and arms that can be given at some points only."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from reference_fits import assert_same, fit, trial
from simstudy import InputError

pytestmark = pytest.mark.filterwarnings("error")

EACH_ARM = ["p0", "p1", "p2"]


def evening_trial(people, by_person=False):
    """Arm 2 is sent in the evening only, when successes are commoner. Its log risk ratio is 0.5."""
    random = np.random.default_rng(4)
    person, day = np.divmod(np.arange(people * 20), 20)
    evening = (day + by_person * person) % 2
    chances = np.array([[0.6, 0.4, 0], [0.4, 0.2, 0.4]])[evening]
    arm = (random.random((len(day), 1)) > chances.cumsum(axis=1)[:, :2]).sum(axis=1)
    y = random.random(len(day)) < (0.1 + 0.3 * evening) * np.exp(np.array([0, 0.2, 0.5])[arm])
    columns = {"id": person, "day": day, "evening": evening, "arm": arm, "y": y, "available": 1}
    columns |= {"prob": chances[np.arange(len(day)), arm]}
    return pd.DataFrame(columns | dict(zip(EACH_ARM, chances.T, strict=True)))


@pytest.mark.parametrize("numerator", [None, "randomization", "average", [0.5, 0.25, 0.25]])
@pytest.mark.parametrize("by_person", [False, True])
def test_effect_of_an_arm_is_over_the_points_where_it_can_be_given(numerator, by_person):
    data = evening_trial(1000, by_person)
    probability = EACH_ARM if by_person else "prob"
    table = fit(data, probability=probability, numerator=numerator, controls="evening").table()
    assert (abs(table["estimate"] - [0.2, 0.5]) < 3 * table["se"]).all()


def test_so_it_is_when_the_controls_are_wrong():
    table = fit(evening_trial(3000), numerator="average").table()
    assert (abs(table["estimate"] - [0.2, 0.5]) < 3 * table["se"]).all()


def test_words_stand_for_these_numbers():
    data = evening_trial(40)
    assert_same(fit(data, numerator="randomization"), fit(data, numerator=EACH_ARM))
    assert_same(fit(data, numerator="average"), fit(data, numerator=[0.5, 0.3, 0.2]))
    assert_same(fit(data), fit(data, numerator="estimate", probability=EACH_ARM))


def test_rounded_probabilities_show_that_an_arm_is_absent():
    data = evening_trial(40)
    rounded = data.assign(prob=data["prob"].replace(0.6, 0.59))
    assert_allclose(fit(rounded).estimate.beta, fit(data).estimate.beta, atol=0.02)


def test_one_column_cannot_show_zeros_that_differ_by_person():
    with pytest.warns(UserWarning, match="Give each arm a column"):
        fit(evening_trial(40, by_person=True))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (
            evening_trial(40),
            {"moderators": "evening"},
            "Arm 2 .* cannot be given where evening is 0",
        ),
        (evening_trial(40).assign(q=0), {"numerator": ["p1", "q"]}, "above 0 for every arm that"),
        (
            trial("history_dependent"),
            {"numerator": "average"},
            "needs the probability of every arm",
        ),
        (trial("marginal"), {"numerator": "randomisation"}, "Did you mean randomization"),
    ],
)
def test_refused(data, options, message):
    with pytest.raises(InputError, match=message):
        fit(data, **options)


def test_points_that_were_not_randomized_leave_the_effects_alone():
    data = trial("marginal")
    assert (data.loc[data["available"] == 0, "prob"] == 1).all()
    with pytest.warns(UserWarning, match="not randomized"):
        found = fit(data, availability=None, controls="available")
    assert_allclose(found.estimate.beta, fit(data).estimate.beta)
