"""The compiled fits on rows, through the engine and against the plain estimators."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st

from against_plain import check_against_plain, setting_of
from simstudy import ArrayModel, InputError, Trial
from simstudy.estimators.method import METHODS
from simstudy.estimators.numerics import REASONS
from simstudy.kernel.algebra import exponentiate
from simstudy.simulation.replicates import simulate_replicates
from simstudy.simulation.rows import StackedRows
from simstudy.simulation.streams import drawn_batches

BINARY_METHODS = [name for name in METHODS if name != "wcls"]
TERMS = [None, ["level"], ["mood"], ["year", "level"], ["rare"], "scale(mood)", "0 + level"]
MORE_TERMS = [["mood", "level", "rare"], "lag(outcome) + factor(level)", "scale(rare)"]
COMINGS_AND_GOINGS = [[2, 1, 1], [1, 0, 1], [3, 1, 0]]


class Untidy(ArrayModel):
    """Covariates of every kind, with randomization that follows one and outcomes that go astray."""

    missing: float = 0.0
    adaptive: bool = False

    def draw(self, curves, n, rng):
        shape = (n, curves.decision_points)
        covariates = {
            "level": rng.integers(3, size=shape),
            "mood": rng.normal(size=shape).astype(np.float32),
            "year": np.broadcast_to(rng.integers(1950, 2000, (n, 1)), shape),
            "rare": 1 * (rng.random(shape) < 0.03),
        }
        available = rng.random(shape) < curves.availability * rng.uniform(0, 2, (n, 1))
        arm, probability = curves.randomize(available, rng), None
        if self.adaptive:
            untreated = 0.3 + 0.2 * covariates["level"]
            arm = rng.integers(1, curves.arms + 1, shape) * (rng.random(shape) > untreated)
            arm *= available
            probability = np.where(arm, (1 - untreated) / curves.arms, untreated)
        outcome = rng.random(shape) < curves.success_under(arm) * rng.uniform(0.5, 1.4, (n, 1))
        missing = rng.random(shape) < self.missing if self.missing else None
        return Trial(available, arm, outcome, probability, covariates, missing)

    def marginals(self, curves):
        return curves.availability, curves.success


@pytest.fixture(autouse=True, scope="module")
def small_reference_sample():
    """`Untidy` states its marginals, so the sample that would estimate them can be small."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("simstudy.models.drawing.REFERENCE_CELLS", 20_000)
        patch.setattr("simstudy.models.drawing.REFERENCE_TRIAL", 200)
        yield


@st.composite
def any_setting(draw):
    def one_of(*options):
        return draw(st.sampled_from(options))

    points, adaptive = one_of(12, 30, 3, 1, 230), one_of(False, True)
    schedules = [(1, 1), (2, 1, 1), (3, 1, 1, 1, 1), np.resize(COMINGS_AND_GOINGS, (points, 3))]
    try:
        setting = setting_of(
            one_of(30, 14, 60),
            points,
            Untidy(missing=one_of(0, 0.2, 0.7), adaptive=adaptive),
            randomization=one_of(*schedules[: 3 if adaptive else 4]),
            aspn=one_of(0.3, 0.05),
            effect_shape=one_of("constant", "linear"),
            methods=BINARY_METHODS,
            moderators=one_of(*TERMS),
            controls=one_of(*TERMS, *MORE_TERMS),
            numerator=one_of("randomization", "average", "estimate"),
            window=one_of(1, 1, 3),
            tests=one_of([], ["any_effect", "each_arm"]),
        )
        setting.check()
    except InputError:
        reject()
    return setting


@settings(max_examples=100)
@given(any_setting())
def test_every_built_in_method_agrees_with_its_plain_version(setting):
    check_against_plain(setting, 3)


@pytest.mark.parametrize("terms", ["level", "mood", "factor(level) + lag(outcome)"])
def test_one_formula_serves_as_moderators_and_controls_as_two_spellings_of_it_do(terms):
    once, twice = (
        setting_of(60, 12, Untidy(), methods=BINARY_METHODS, moderators=terms, controls=controls)
        for controls in (terms, f"1 + {terms}")
    )
    assert None in check_against_plain(once, 3)
    (batch,) = drawn_batches(once, 1, 0, 1)
    shared, apart = (StackedRows(x, batch).stack.rows for x in (once, twice))
    np.testing.assert_array_equal(shared.controls, apart.controls)


def test_tiny_trials_fail_in_every_way_and_for_the_plain_estimators_reasons():
    methods = ["emee", "gee_independence", "gee_exchangeable"]
    setting = setting_of(9, 6, Untidy(), methods=methods, moderators=["level"], controls=["mood"])
    for reasons in check_against_plain(setting, 150, rtol=1e-6).reshape(-1, 3).T:
        assert set(reasons) == set(REASONS)


def test_a_rare_outcome_fails_as_the_plain_estimator_does_without_calling_it(monkeypatch):
    shapes = {"effect_shape": "linear", "baseline_shape": "linear", "contrast": "any_effect"}
    rare = {"randomization": (27, 1, 1, 1), "ate": (1.4, 1.43, 3.65), "aspn": 0.02, "aa": 1}
    setting = setting_of(123, 30, **rare, **shapes)
    assert {None, "no convergence"} <= set(check_against_plain(setting, 60, rtol=1e-6))
    monkeypatch.setattr("simstudy.simulation.fitting.attempt", None)
    simulate_replicates(setting, 1, 0, 60)


@pytest.mark.parametrize("terms", [None, ["mood", "level"]])
def test_a_replicate_does_not_depend_on_its_neighbours(terms):
    setting = setting_of(
        21, 9, Untidy(missing=0.1), methods=BINARY_METHODS, controls=terms, window=2
    )
    together = simulate_replicates(setting, 1, 0, 12)
    apart = [simulate_replicates(setting, 1, *ends) for ends in ((0, 1), (1, 5), (5, 12))]
    for name, column in together.items():
        np.testing.assert_array_equal(column, np.concatenate([part[name] for part in apart]))


def test_trials_with_no_rows_have_no_success():
    setting = setting_of(12, 4, Untidy(missing=1), methods=BINARY_METHODS, controls=["level"])
    assert set(check_against_plain(setting, 3)) == {"an arm has no success"}


def test_a_formula_that_is_undefined_in_one_trial_fails_that_trial_alone():
    setting = setting_of(12, 5, Untidy(), controls="scale(rare)", aspn=0.5, aa=1)
    assert {None, "singular variance"} <= set(check_against_plain(setting, 40))


@pytest.mark.parametrize(
    "keys", [{"methods": "gee_exchangeable"}, {"controls": "time"}, {"numerator": "estimate"}]
)
def test_a_trial_too_large_to_hold_as_rows_is_refused_before_it_is_drawn(keys, monkeypatch):
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(total=10**9))
    setting_of(49_000, 1000).check()
    with pytest.raises(InputError, match=r"n = 49,000 is above the limit of [67],\d{3} for 1,000"):
        setting_of(49_000, 1000, **keys).check()


@pytest.mark.parametrize(("controls", "kinds"), [(None, 3 * 2), (["level"], 3 * 2 * 3)])
def test_rows_that_repeat_are_summed_once(controls, kinds):
    setting = setting_of(100, 30, Untidy(), controls=controls)
    (batch,) = drawn_batches(setting, 1, 0, 1)
    assert len(StackedRows(setting, batch).stack.distinct.first) == kinds


def test_the_exponential_is_good_to_the_last_digits():
    x = np.append(np.linspace(-700, 700, 20_001), np.linspace(-1, 1, 2_001))
    exponentiate(ours := x.copy())
    np.testing.assert_allclose(ours, np.exp(x), rtol=4 * np.finfo(float).eps)
