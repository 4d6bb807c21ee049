"""A model may state the assigned arm's probability or every arm's, and `draw` shows what it can."""

import numpy as np
import pandas as pd
import pytest

import simstudy
from against_plain import check_against_plain, setting_of
from simstudy.generative_models.covariate import ADAPTIVE, Covariate
from simstudy.generative_models.gm0 import Independent

DESIGN = simstudy.Design(10, [1, 1, 1], ate=[1.2, 1.6], aspn=0.3, aa=0.8)
EACH_ARM = ["probability_0", "probability_1", "probability_2"]


def adaptive(stated):
    """A model that passes every arm's probability and the arm through `stated`."""

    class Adaptive(simstudy.ArrayModel):
        def draw(self, curves, n, rng):
            shape = (n, curves.decision_points)
            available, every = rng.random(shape) < 0.8, ADAPTIVE[rng.integers(3, size=shape)]
            arm = available * (rng.random((*shape, 1)) > every.cumsum(axis=2)[..., :2]).sum(axis=2)
            outcome = rng.random(shape) < curves.success_under(arm)
            every[~available] = np.nan
            return simstudy.Trial(available, arm, outcome, stated(every, arm))

    return Adaptive()


EVERY = adaptive(lambda every, arm: every)
ASSIGNED = adaptive(lambda every, arm: np.take_along_axis(every, arm[..., None], 2)[..., 0])


@pytest.mark.parametrize("analysis", [{}, {"window": 2, "controls": "time + lag(outcome)"}])
def test_both_shapes_give_the_same_fits(analysis):
    tables = (
        simstudy.simulate(DESIGN, model, n=40, replicates=5, **analysis).table()
        for model in (EVERY, ASSIGNED)
    )
    pd.testing.assert_frame_equal(*tables)
    assert not any(check_against_plain(setting_of(40, 10, EVERY, **analysis), 3))


@pytest.mark.parametrize("model", [EVERY, Covariate(adaptive=True)])
def test_draw_gives_every_arms_probability(model):
    rows = simstudy.draw(DESIGN, model, n=40).query("available == 1")
    every = rows[EACH_ARM].to_numpy()
    np.testing.assert_allclose(np.unique(every, axis=0), np.unique(ADAPTIVE, axis=0))
    np.testing.assert_array_equal(every[np.arange(len(rows)), rows["arm"]], rows["probability"])


@pytest.mark.parametrize("model", [ASSIGNED, Independent()])
def test_draw_leaves_out_probabilities_that_are_unknown_or_constant(model):
    assert not set(EACH_ARM) & set(simstudy.draw(DESIGN, model, n=40))


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        (lambda every, arm: every[..., 1:], r"or \(n, T, K \+ 1\)"),
        (lambda every, arm: 0.9 * every, "sums to 0.9 over the arms"),
        (lambda every, arm: np.eye(3)[arm], "is 0 for arm .* Keep a floor under it"),
        (lambda every, arm: every[..., ::-1], "does not assign arm"),
    ],
)
def test_wrong_probabilities_are_refused(stated, message):
    with pytest.raises(simstudy.InputError, match=message):
        simstudy.check_model(adaptive(stated))
