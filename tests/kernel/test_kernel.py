import json
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st

from simstudy import ArrayModel, Curves, Design, InputError, Trial
from simstudy.engine.fitting import Fits, fit_trial
from simstudy.engine.replicates import simulate_replicates
from simstudy.engine.setting import Setting
from simstudy.engine.streams import chain_states, drawn_trials
from simstudy.estimation.failures import NO_CONVERGENCE, NO_SUCCESS, REASONS, SINGULAR
from simstudy.generative_models.gm0 import Independent
from simstudy.generative_models.gm_ea import EndogenousAvailability
from simstudy.generative_models.gm_sc import SerialCorrelation
from simstudy.generative_models.weekend import Weekend
from simstudy.kernel.estimator import DOUBTFUL, fit_trials
from simstudy.kernel.layout import layout_of
from simstudy.models.rules import encode_states

FITS = Path(__file__).parents[1] / "reference" / "fits"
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


def setting_of(n, points, model=None, knows="nothing", randomization=(2, 1, 1), **design):
    ate = np.linspace(1.1, 1.4, np.shape(randomization)[-1] - 1)
    design = Design(points, randomization, **{"ate": ate, "aspn": 0.3, "aa": 0.7} | design)
    return Setting(design, design, model or Independent(), knows, given_n=n)


def kernel_failures(setting, replicates):
    layout, groups = layout_of(setting.working_curves), chain_states(setting, 1, 0, replicates)
    return np.concatenate([fit_trials(states, layout)[0] for states in groups])


def check_against_plain(setting, replicates):
    """Compare the engine with the plain estimator on the same trials; give the failure codes."""
    trials = [x for group in drawn_trials(setting, 1, 0, replicates) for x in group]
    plain = Fits.joined(fit_trial(setting, trial, 1, r) for r, trial in enumerate(trials))
    columns = simulate_replicates(setting, 1, 0, replicates)
    np.testing.assert_array_equal(columns["failure"], plain.failure)
    expected = {"statistic": plain.statistic[:, 0], "statistic_unadjusted": plain.statistic[:, 1]}
    for j in range(plain.beta.shape[1]):
        expected[f"estimate_{j + 1}"] = plain.beta[:, j]
        expected[f"se_{j + 1}"], expected[f"se_unadjusted_{j + 1}"] = plain.se[:, :, j].T
    for name, values in expected.items():
        np.testing.assert_allclose(columns[name], values, rtol=1e-7, atol=1e-9, err_msg=name)
    assert not columns["rejected"][plain.failure.astype(bool)].any()
    return np.array([REASONS.index(reason) for reason in plain.failure])


@pytest.mark.parametrize(
    ("name", "p", "q"), [("marginal", 1, 1), ("time_trend", 2, 3), ("eight_people", 1, 2)]
)
def test_the_kernel_gives_the_reference_fits(name, p, q):
    data, reference = (
        pd.read_csv(FITS / f"{name}.csv"),
        json.loads((FITS / f"{name}.json").read_text()),
    )
    data["state"] = encode_states(data.available, data.arm, data.y)
    states = data.pivot(index="day", columns="id", values="state")
    day = states.index.to_numpy()
    curves = Curves.from_matrices(
        f=np.vander(day, p, increasing=True),
        g=np.vander(day / day.max(), q, increasing=True),
        alpha=np.zeros(q),
        beta=np.zeros((2, p)),
        randomization=reference["model"]["numerator"],
        contrast=reference["wald"]["contrast"],
    )
    fit = Fits(*fit_trials(np.array([states], np.uint8, order="C"), layout_of(curves)))
    wald = [reference["wald"]["statistic"], reference["wald"]["statistic_unadjusted"]]
    assert fit.failure[0] == 0
    np.testing.assert_allclose(fit.beta[0], reference["beta"], rtol=1e-6)
    np.testing.assert_allclose(fit.se[0], [reference["se"], reference["se_unadjusted"]], rtol=1e-6)
    np.testing.assert_allclose(fit.statistic[0], wald, rtol=1e-6)


@st.composite
def any_setting(draw):
    arms, points = draw(st.integers(1, 4)), draw(st.sampled_from([15, 30, 1, 2, 3, 7, 250]))
    ratios = st.lists(st.integers(1, 4), min_size=arms + 1, max_size=arms + 1)
    phases = draw(st.lists(ratios, min_size=1, max_size=3))
    row = st.lists(st.integers(-2, 2), min_size=arms, max_size=arms)
    models = [SerialCorrelation(lag_effect=x) for x in (0.3, 1e-3, 1e-7)]
    models += [Independent(), EndogenousAvailability(), Weekend()]
    try:
        setting = setting_of(
            draw(st.sampled_from([25, 60, 140, 6, 10, 16])),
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
def test_ordinary_trials_need_no_help_from_the_plain_estimator(setting):
    assert not kernel_failures(setting, 5).any()
    check_against_plain(setting, 5)


def test_tiny_trials_fail_in_every_way_and_as_the_plain_estimator_does():
    setting = setting_of(8, 5, aspn=0.25, effect_shape="linear")
    plain, kernel = check_against_plain(setting, 300), kernel_failures(setting, 300)
    assert set(plain) == {0, NO_SUCCESS, NO_CONVERGENCE, SINGULAR}
    assert np.array_equal(kernel == NO_SUCCESS, plain == NO_SUCCESS)
    assert Counter(kernel[plain == 0])[DOUBTFUL] < Counter(kernel)[0]


def test_the_kernel_does_not_vouch_for_a_root_at_infinity():
    setting = setting_of(200, 2, baseline_shape="linear")
    states = next(chain_states(setting, 1, 0, 2))
    states[1, 0] &= 254  # no success at the first decision point
    assert fit_trials(states, layout_of(setting.working_curves))[0].tolist() == [0, DOUBTFUL]


def test_curves_too_irregular_for_the_kernel_are_fitted_all_the_same():
    ratios = np.random.default_rng(0).integers(1, 9, (30, 5))
    setting = setting_of(60, 30, randomization=ratios, effect_shape="quadratic")
    assert layout_of(setting.working_curves) is None
    assert not check_against_plain(setting, 2).any()


@pytest.mark.parametrize("share", [0, 0.5])
def test_a_model_that_draws_arrays_gets_the_plain_estimators_results(share):
    setting = setting_of(40, 12, Frail(own_randomization=share), effect_shape="linear")
    assert not check_against_plain(setting, 30).any()


def test_a_model_that_draws_arrays_is_fitted_by_the_kernel(monkeypatch):
    monkeypatch.setattr("simstudy.engine.fitting.fit_trial", None)
    assert not simulate_replicates(setting_of(40, 12, Frail()), 1, 0, 30)["failure"].any()
