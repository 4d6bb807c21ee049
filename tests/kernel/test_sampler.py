import hashlib
from itertools import pairwise

import numpy as np
import pytest
from scipy import stats

from simstudy import ArrayModel, Design, Trial
from simstudy.generative_models.covariate import Covariate
from simstudy.generative_models.dropout import Dropout
from simstudy.generative_models.gm0 import Independent
from simstudy.generative_models.gm_ea import EndogenousAvailability
from simstudy.generative_models.gm_sc import SerialCorrelation
from simstudy.generative_models.heterogeneous import Heterogeneous
from simstudy.generative_models.missing import Missing
from simstudy.generative_models.weekend import Weekend
from simstudy.kernel.sampler import alias_table
from simstudy.models.batch import of_assigned_arm
from simstudy.models.rules import FIRST_STATE
from simstudy.settings.setting import Setting
from simstudy.simulation.replicates import simulate_replicates
from simstudy.simulation.streams import drawn_batches, drawn_trials, seeds_of

MODELS = [Independent(), SerialCorrelation(), EndogenousAvailability(), Weekend()]


class Coins(ArrayModel):
    def draw(self, curves, n, rng):
        available = rng.random((n, curves.decision_points)) < 0.75
        return Trial(available, curves.randomize(available, rng), rng.random(available.shape) < 0.5)


def setting_of(model, n, points=7, **design):
    design = Design(points, (2, 1, 1), **{"ate": (1.2, 1.6), "aspn": 0.3, "aa": 0.7} | design)
    return Setting(design, design, model, given_n=n)


def draw(setting, start, stop, seed=1):
    return np.concatenate([batch.states for batch in drawn_batches(setting, seed, start, stop)])


def digest(array):
    return hashlib.sha256(np.ascontiguousarray(array, np.uint8)).hexdigest()[:16]


@pytest.mark.parametrize("states", [6, 8, 44])
def test_the_alias_table_holds_the_transition_probabilities(states):
    rng = np.random.default_rng(states)
    transition = rng.dirichlet(np.full(states, 0.3), (4, states))
    transition[1, :, ::2], transition[2], transition[3] = 0, np.eye(states), 1
    transition /= transition.sum(axis=2, keepdims=True)
    table = alias_table(transition)
    own = (table >> 32) / 2**32
    implied = own + np.einsum("tsj,tsjk->tsk", 1 - own, np.eye(states)[table & 255])
    np.testing.assert_allclose(implied / states, transition, rtol=0, atol=2**-32)
    assert not implied[transition == 0].any()


def test_the_last_digit_of_a_probability_does_not_rearrange_the_table():
    transition = setting_of(Independent(), 10, ate=(1, 1), aspn=0.5).law.transition
    noise = np.random.default_rng(0).choice([-4e-16, 0, 4e-16], transition.shape)
    assert np.array_equal(alias_table(transition), alias_table(transition * (1 + noise)))


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_transitions_have_the_frequencies_of_the_exact_table(model):
    setting = setting_of(model, 333, baseline_shape="linear", baseline_theta=0.3)
    states, exact = draw(setting, 0, 1000), setting.law.transition
    previous = np.insert(states[:, :-1], 0, FIRST_STATE, axis=1)
    cells = np.ravel_multi_index((np.arange(7)[:, None], previous, states), exact.shape)
    seen = np.bincount(cells.ravel(), minlength=exact.size).reshape(exact.shape)
    expected = seen.sum(axis=2, keepdims=True) * exact
    possible = expected > 0
    assert not seen[~possible].any()
    chi_square = ((seen - expected)[possible] ** 2 / expected[possible]).sum()
    freedom = possible.sum() - possible.any(axis=2).sum()
    assert 1e-4 < stats.chi2.sf(chi_square, freedom) < 1 - 1e-4


def test_neighbouring_people_and_replicates_are_uncorrelated():
    outcome = draw(setting_of(Independent(), 51), 0, 2000) % 2
    for axis in range(3):
        correlation = np.corrcoef(outcome.ravel(), np.roll(outcome, 1, axis).ravel())[0, 1]
        assert abs(correlation) < 4 / np.sqrt(outcome.size)


@pytest.mark.parametrize(
    ("model", "n", "shape"),
    [
        (SerialCorrelation(), 11, "constant"),
        (SerialCorrelation(), 13, "quadratic"),
        (Weekend(), 701, "linear"),
        (Coins(), 15, "linear"),
        (Weekend() + Heterogeneous() + Missing(), 15, "constant"),
    ],
)
def test_a_replicate_is_the_same_to_the_last_bit_however_the_range_is_cut(model, n, shape):
    setting = setting_of(model, n, baseline_shape=shape, effect_shape=shape, contrast="any_effect")
    whole = simulate_replicates(setting, 1, 0, 600)
    cuts = [0, 1, 2, 5, 22, 55, 599, 600]
    pieces = [simulate_replicates(setting, 1, *ends) for ends in pairwise(cuts)]
    for name, column in whole.items():
        np.testing.assert_array_equal(np.concatenate([x[name] for x in pieces]), column, name)


def test_seeds_and_settings_have_their_own_streams():
    setting, twin = setting_of(Independent(), 20), setting_of(SerialCorrelation(lag_effect=0), 20)
    assert np.array_equal(setting.law.transition, twin.law.transition)
    assert (
        len({digest(x) for x in (draw(setting, 0, 1), draw(setting, 0, 1, 2), draw(twin, 0, 1))})
        == 3
    )


TRAITS = [Dropout(), Heterogeneous(), Covariate(adaptive=True), Missing(missing_if_success=2)]
EVERYTHING = sum(TRAITS, SerialCorrelation() + EndogenousAvailability())


def arrays_of(trial):
    probability = trial.probability
    if probability is not None:
        probability = of_assigned_arm(probability, trial.arm) * trial.available
    given = [trial.available, trial.arm, trial.outcome, trial.missing, probability]
    return [x for x in (*given, *trial.covariates.values()) if x is not None]


@pytest.mark.parametrize("model", [*TRAITS, Weekend() + Covariate(), EVERYTHING], ids=repr)
def test_the_compiled_walk_draws_the_plain_trial(model):
    setting = setting_of(model, 200)
    (fast,) = drawn_trials(setting, 1, 3, 4)
    stream = np.random.PCG64(seeds_of(setting, 1)).jumped(3)
    rng = np.random.default_rng(seeds_of(setting, 1, 3) if model in TRAITS else stream)
    np.testing.assert_array_equal(
        arrays_of(fast), arrays_of(model.draw(setting.true_curves, 200, rng))
    )


# Stored runs are replayed from their seeds. If a test below fails, mend the code, not the digest.
def pinned(model):
    setting = setting_of(model, 11)
    vars(setting)["stream"] = "0123456789abcdef"
    return setting


@pytest.mark.parametrize(
    ("model", "expected"),
    list(
        zip(
            MODELS,
            ["2e82acc68fdc0638", "ac8beae6f532b3f4", "133687c01d4a4b58", "2147d71c10ff98b2"],
            strict=True,
        )
    ),
)
def test_a_chain_models_stream_never_changes(model, expected):
    assert digest(draw(pinned(model), 1_000_000, 1_000_050)) == expected


def test_an_array_models_stream_never_changes():
    trials = drawn_trials(pinned(Coins()), 1, 1_000_000, 1_000_005)
    assert digest([[x.available, x.arm, x.outcome] for x in trials]) == "3145468268f153a7"


@pytest.mark.parametrize(
    ("model", "expected"), [(TRAITS[3], "64850d08c25609aa"), (EVERYTHING, "fdc9136874f1c9de")]
)
def test_the_stream_of_a_model_with_traits_never_changes(model, expected):
    trials = drawn_trials(pinned(model), 1, 1_000_000, 1_000_005)
    assert digest([[x.available, x.arm, x.outcome, x.missing] for x in trials]) == expected
