"""The kernel for functions of time, through the engine and against the plain estimator."""

import json
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st

from against_plain import check_against_plain, setting_of
from simstudy import ArrayModel, InputError, Trial
from simstudy.estimators.numerics import NO_SUCCESS, REASONS
from simstudy.estimators.wald import expand_contrast
from simstudy.generative_models.gm0 import Independent
from simstudy.generative_models.gm_ea import EndogenousAvailability
from simstudy.generative_models.gm_sc import SerialCorrelation
from simstudy.generative_models.weekend import Weekend
from simstudy.kernel.algebra import wald_statistics
from simstudy.kernel.by_time import DOUBTFUL, fit_states
from simstudy.kernel.layout import layout_of
from simstudy.simulation.replicates import simulate_replicates
from simstudy.simulation.streams import drawn_batches

FITS = Path(__file__).parents[1] / "reference" / "fits"
BOTH_LINEAR = {"effect_shape": "linear", "baseline_shape": "linear"}
SHAPES = st.sampled_from(["constant", "linear", "quadratic"])


class Frail(ArrayModel):
    """People differ. In a share of the trials, randomization differs from the design's."""

    own_randomization: float = 0.0

    def draw(self, curves, n, rng):
        available = rng.random((n, curves.decision_points)) < curves.availability
        arm = curves.randomize(available, rng)
        outcome = rng.random(arm.shape) < rng.uniform(0.1, 0.6, (n, 1))
        own = rng.random() < self.own_randomization
        return Trial(available, arm, outcome, rng.uniform(0.2, 0.5, arm.shape) if own else None)


def kernel_failures(setting, replicates):
    layout, groups = setting.time_layout, drawn_batches(setting, 1, 0, replicates)
    return np.concatenate([fit_states(batch.states, layout).failure for batch in groups])


@pytest.mark.parametrize(
    ("name", "p", "q"), [("marginal", 1, 1), ("time_trend", 2, 3), ("eight_people", 1, 2)]
)
def test_the_kernel_gives_the_reference_fits(name, p, q):
    data, reference = (
        pd.read_csv(FITS / f"{name}.csv"),
        json.loads((FITS / f"{name}.json").read_text()),
    )
    data["state"] = 2 * (data.available + data.arm) + data.y
    states = data.pivot(index="day", columns="id", values="state")
    day = states.index.to_numpy()
    layout = layout_of(
        f=np.vander(day, p, increasing=True),
        g=np.vander(day / day.max(), q, increasing=True),
        numerator=np.tile(reference["model"]["numerator"], (len(day), 1)),
    )
    failure, beta, variances = fit_states(np.array([states], np.uint8, order="C"), layout)
    assert failure[0] == 0
    np.testing.assert_allclose(beta[:, 0], reference["beta"], rtol=1e-6)
    contrast = expand_contrast(np.array(reference["wald"]["contrast"], float), p)
    for variance, kind in zip(variances, ("", "_unadjusted"), strict=True):
        se, wald = np.sqrt(np.diag(variance[..., 0])), wald_statistics(contrast, beta, variance)
        np.testing.assert_allclose(se, reference[f"se{kind}"], rtol=1e-6)
        np.testing.assert_allclose(wald, reference["wald"][f"statistic{kind}"], rtol=1e-6)


@st.composite
def any_setting(draw):
    arms, points = draw(st.integers(1, 6)), draw(st.sampled_from([15, 30, 1, 2, 3, 7, 250]))
    ratios = st.lists(st.integers(1, 4), min_size=arms + 1, max_size=arms + 1)
    phases = draw(st.lists(ratios, min_size=1, max_size=3))
    row = st.lists(st.integers(-2, 2), min_size=arms, max_size=arms)
    models = [SerialCorrelation(lag_effect=x) for x in (0.3, 1e-3, 1e-7)]
    models += [Independent(), EndogenousAvailability(), Weekend()]
    people = [25, 60, 140, 6, 10, 16] if points <= 30 else [25, 6, 10, 16]
    try:
        setting = setting_of(
            draw(st.sampled_from(people)),
            points,
            draw(st.sampled_from(models)),
            draw(st.sampled_from(["nothing", "curves"])),
            np.resize(phases, (points, arms + 1)),
            aspn=draw(st.sampled_from([0.3, 0.1, 0.03, 0.5])),
            aa=draw(st.sampled_from([0.7, 0.4, 1.0])),
            availability_shape=draw(st.sampled_from(["constant", "linear", "periodic"])),
            availability_theta=draw(st.sampled_from([0, 0.2])),
            contrast=draw(
                st.sampled_from([None, "any_effect"]) | st.lists(row, min_size=1, max_size=3)
            ),
            effect_shape=draw(SHAPES),
            baseline_shape=draw(SHAPES),
            baseline_theta=draw(st.sampled_from([0.3, 0, 1e-6])),
            methods=draw(st.sampled_from(["emee", "emee_per_decision"])),
            window=draw(st.sampled_from([1, 1, 2, 4])),
            numerator=draw(st.sampled_from(["randomization", "average"])),
        )
        setting.check()
    except InputError:
        reject()
    return setting


@settings(max_examples=150)
@given(any_setting())
def test_the_engine_agrees_with_the_plain_estimator(setting):
    check_against_plain(setting, 4)


@pytest.mark.parametrize(
    "setting",
    [
        setting_of(500, 1),
        setting_of(129, 30, baseline_shape="quadratic", effect_shape="quadratic"),
        setting_of(20, 2000, baseline_shape="quadratic", effect_shape="linear"),
        setting_of(100, 30, randomization=[1] * 11, effect_shape="linear"),
        setting_of(130, 30, randomization=[3, 1, 2, 1, 1, 2, 1], **BOTH_LINEAR, window=2),
        setting_of(70, 30, randomization=[3, 1, 2, 1, 1, 2]),
        setting_of(70, 30, randomization=[[9, 1 + t % 2, 2, 2, 2, 2] for t in range(30)]),
        setting_of(300, 300),
        setting_of(600, 3, randomization=(1, 1, 20), aa=1, aspn=0.7, **BOTH_LINEAR),
        setting_of(
            60, 30, randomization=[[t, 20, 10] for t in range(5, 35)], effect_shape="linear"
        ),
        setting_of(60, 6, aa=[1, 0, 0.5, 0, 1, 0], baseline_shape="linear"),
        *(
            setting_of(
                80,
                30,
                SerialCorrelation(lag_effect=lag),
                "curves",
                baseline_shape="linear",
                baseline_theta=0.3,
                effect_shape="quadratic",
            )
            for lag in (0.3, 1e-3, 1e-6, 1e-9)
        ),
    ],
)
def test_ordinary_trials_are_beyond_doubt(setting):
    assert not kernel_failures(setting, 5).any()
    check_against_plain(setting, 5)


def test_tiny_trials_fail_in_every_way_and_as_the_plain_estimator_does():
    setting = setting_of(8, 5, aspn=0.25, effect_shape="linear")
    plain, kernel = check_against_plain(setting, 300), kernel_failures(setting, 300)
    assert set(plain) == set(REASONS)
    assert np.array_equal(kernel == NO_SUCCESS, plain == REASONS[NO_SUCCESS])
    assert Counter(kernel[~plain.astype(bool)])[DOUBTFUL] < Counter(kernel)[0]


def test_the_kernel_does_not_vouch_for_a_root_at_infinity():
    setting = setting_of(200, 2, baseline_shape="linear")
    states = next(drawn_batches(setting, 1, 0, 2)).states
    states[1, 0] &= 254  # no success at the first decision point
    assert fit_states(states, setting.time_layout).failure.tolist() == [0, DOUBTFUL]


def test_curves_too_irregular_for_the_kernel_are_fitted_all_the_same():
    ratios = np.random.default_rng(0).integers(1, 9, (30, 5))
    setting = setting_of(60, 30, randomization=ratios, effect_shape="quadratic")
    assert setting.time_layout is None
    assert not check_against_plain(setting, 2).any()


@pytest.mark.parametrize("share", [0, 0.5])
def test_a_model_that_draws_arrays_gets_the_plain_estimators_results(share):
    setting = setting_of(40, 12, Frail(own_randomization=share), effect_shape="linear")
    assert not check_against_plain(setting, 30).any()


@pytest.mark.parametrize("share", [0, 1])
def test_a_model_that_draws_arrays_needs_no_rows(monkeypatch, share):
    monkeypatch.setattr("simstudy.simulation.fitting.StackedRows", None)
    setting = setting_of(40, 12, Frail(own_randomization=share), window=2)
    assert not simulate_replicates(setting, 1, 0, 30)["failure"].any()
