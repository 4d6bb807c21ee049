"""Check a continuous outcome's draws, its compiled fits and its large-sample theory."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special

import simstudy
from simstudy import Design, InputError
from simstudy.design.analysis import Analysis
from simstudy.generative_models.carry_over import CarryOver
from simstudy.generative_models.covariate import Covariate
from simstudy.generative_models.dropout import Dropout
from simstudy.generative_models.gm0 import Independent
from simstudy.generative_models.gm_ea import EndogenousAvailability
from simstudy.generative_models.gm_sc import SerialCorrelation
from simstudy.generative_models.heterogeneous import Heterogeneous
from simstudy.generative_models.missing import Missing
from simstudy.generative_models.thompson import Thompson
from simstudy.generative_models.weekend import Weekend
from simstudy.kernel.continuous import _quantile_pieces, draw_continuous, normal
from simstudy.settings.setting import Setting
from simstudy.simulation.fitting import Fits, fit_batches, fit_trial
from simstudy.simulation.streams import drawn_batches, drawn_trials
from simstudy.theory.prediction import predict

DESIGN = Design(14, [2, 1, 1], outcome="continuous", effect=[0.2, 0.5], aa=0.7)
SCHEDULE = replace(
    DESIGN,
    randomization=[[2, 1, 0]] * 4 + [[2, 3, 1]] * 5 + [[2, 1, 3]] * 5,
    effect=np.outer(np.linspace(1.5, 0.5, 14) ** 2, [0.3, 0.6]),
    effect_shape="linear",
)
UNRELATED_TO_OUTCOMES = (
    SerialCorrelation(lag_effect=0.7)
    + Heterogeneous(baseline_spread=0.5, effect_spread=0.4)
    + Dropout(dropout=0.4)
    + Weekend(weekend_effect=-1)
    + CarryOver(carry_over=1)
    + Missing(missing_if_treated=3)
    + EndogenousAvailability(after_arm=-0.3, after_success=0)
)
EVERY_MODEL = (
    SerialCorrelation()
    + EndogenousAvailability()
    + Weekend()
    + CarryOver()
    + Heterogeneous()
    + Dropout()
    + Missing(missing_if_success=2)
    + Covariate(adaptive=True)
)


class Skewed(simstudy.ArrayModel):
    def draw(self, curves, n, rng):
        available = rng.random((n, curves.decision_points)) < curves.availability
        arm = curves.randomize(available, rng)
        outcome = 100 + curves.success_under(arm) + rng.exponential(2, arm.shape)
        return simstudy.Trial(available, arm, outcome)

    def marginals(self, curves):
        return curves.availability, 102 + curves.success


def setting_of(model, design=DESIGN, n=40, policy=None, **analysis):
    setting = Setting(design, design, model, given_n=n, analysis=Analysis.of(**analysis))
    setting = replace(setting, policy=policy) if policy else setting
    setting.check()
    return setting


def fits_of(setting, start, stop):
    return fit_batches(setting, drawn_batches(setting, 1, start, stop), 1, start)


def test_the_compiled_quantiles_are_the_normal_ones():
    tail = np.geomspace(1, 2**31, 3000).astype(np.uint32) - 1
    words = np.concatenate([tail, ~tail, np.random.default_rng(0).integers(2**32, size=999)])
    found = [normal.py_func(word, _quantile_pieces()) for word in words.astype(np.uint32)]
    np.testing.assert_allclose(found, special.ndtri((words + 0.5) / 2**32), rtol=0, atol=1e-9)


@pytest.mark.parametrize("model", [Independent(), Covariate(), Missing(), EVERY_MODEL], ids=repr)
def test_the_compiled_draw_is_the_plain_one(model):
    law, rng = setting_of(model).law, np.random.default_rng(5)
    batch = draw_continuous(law, 33, 3, np.random.PCG64(5))
    for r in range(3):
        ours, plain = batch.trial(r), law.draw(33, rng)
        np.testing.assert_allclose(ours.outcome, plain.outcome, rtol=0, atol=1e-8)
        np.testing.assert_equal(vars(ours) | {"outcome": 0}, vars(plain) | {"outcome": 0})


def test_each_model_adds_the_term_that_it_is_said_to():
    design = replace(DESIGN, decision_points=16, points_per_day=2, aa=1)
    model = SerialCorrelation(lag_effect=0.5) + Weekend(weekend_effect=-0.7) + CarryOver()
    model += Heterogeneous(baseline_spread=0.6, effect_spread=0.3) + Covariate(moderation=0.4)
    n = 40_000
    trial = next(drawn_trials(setting_of(model, design, n), 1, 0, 1))
    effect, z = np.array([0, 0.2, 0.5])[trial.arm], trial.covariates["z"]
    rest = trial.outcome - effect - 0.4 * (z - 1) * (trial.arm > 0) - np.array([-0.5, 0.4, 0.1])[z]
    rest[:, 1:] -= 0.25 * effect[:, :-1]
    rest[:, 10:14] += 0.7
    assert abs(rest.mean(axis=0)).max() < 4 / np.sqrt(n)
    noise = 1 - 0.36 - 0.14
    for s, t in [(0, 0), (9, 9), (0, 1), (4, 6), (0, 15)]:
        is_same_arm = (trial.arm[:, s] == trial.arm[:, t]) & (trial.arm[:, s] > 0)
        for people, own in ((is_same_arm, 0.09), (~is_same_arm, 0)):
            products = rest[people, s] * rest[people, t]
            expected = 0.36 + noise * 0.5 ** (t - s) + own
            assert abs(products.mean() - expected) < 4 * products.std() / np.sqrt(len(products))


@pytest.mark.parametrize(
    "setting",
    [
        setting_of(EVERY_MODEL, n=300),
        setting_of(Independent(), SCHEDULE, numerator="average", tests="each_arm"),
        setting_of(EVERY_MODEL, moderators="z", controls="z + poly(time, 2) + lag(outcome)"),
        setting_of(Covariate(), numerator="estimate", methods=["emee", "gee_exchangeable"]),
        setting_of(Skewed()),
        setting_of(Missing(), policy=Thompson()),
        setting_of(Missing(missing=0.5), replace(DESIGN, decision_points=4), n=9),
    ],
    ids=["by time", "weighted", "by row", "numerator", "arrays", "policy", "often failing"],
)
def test_the_compiled_fit_is_the_plain_one(setting):
    ours = fits_of(setting, 0, 12)
    trials = enumerate(drawn_trials(setting, 1, 0, 12))
    plain = Fits.joined(fit_trial(setting, trial, 1, r) for r, trial in trials)
    assert ours.failure.tolist() == plain.failure.tolist()
    fitted = ~ours.failure.astype(bool)
    assert fitted.any()
    for one, other in zip(ours[1:], plain[1:], strict=True):
        np.testing.assert_allclose(one[fitted], other[fitted], rtol=1e-7)
    # A replicate does not depend on those beside it.
    np.testing.assert_array_equal(fits_of(setting, 11, 12).se[-1], ours.se[-1])


@pytest.mark.parametrize(
    ("setting", "is_exact"),
    [
        (setting_of(UNRELATED_TO_OUTCOMES, SCHEDULE), True),
        (setting_of(UNRELATED_TO_OUTCOMES + Covariate(adaptive=True), moderators="z"), True),
        (setting_of(SerialCorrelation(lag_effect=0.8), controls="lag(outcome)"), False),
        (setting_of(EndogenousAvailability(after_success=-0.5) + Heterogeneous()), False),
        (setting_of(Missing(missing_if_success=2, missing_if_treated=2)), False),
        (setting_of(Skewed()), False),
    ],
    ids=["schedule", "moderated", "lag", "endogenous", "missing", "arrays"],
)
def test_a_large_trial_has_the_predicted_limit_and_variance(setting, is_exact):
    n, prediction = 60_000, predict(setting)
    fits = fits_of(replace(setting, given_n=n), 0, 1)
    assert prediction.exact == is_exact
    assert (abs(fits.beta[0] - prediction.limit) < 4 * fits.se[0, 0]).all()
    # A standard error from m people is off by about 1/√m, and the reference sample has 35,000.
    error = np.sqrt(1 / n + (0 if is_exact else 1 / 35_000))
    predicted = np.sqrt(prediction.variance.diagonal() / n)
    np.testing.assert_allclose(fits.se[0, 0], predicted, rtol=4 * error)


def test_the_exact_variance_is_the_one_by_hand():
    design = Design(20, [3, 1], outcome="continuous", effect=0.3)
    model = SerialCorrelation(lag_effect=0.5) + Heterogeneous(effect_spread=0.2)
    # Centring removes what the points share, but for a person's own effect.
    variance = 1 / (20 * 0.25 * 0.75) + 0.2**2 * (1 / (20 * 0.25) + 19 / 20)
    assert predict(setting_of(model, design)).variance.item() == pytest.approx(variance)


def test_missing_outcomes_bias_the_truth_and_not_the_target():
    prediction = predict(setting_of(Missing(missing_if_success=2, missing_if_treated=2)))
    assert prediction.target == pytest.approx([0.2, 0.5])
    assert (prediction.beta < prediction.target - 0.1).all()
    assert prediction.is_estimated


def test_the_gees_are_those_of_statsmodels():
    sm = pytest.importorskip("statsmodels.api")
    setting = setting_of(Heterogeneous(), methods=["gee_independence", "gee_exchangeable"])
    trial, fits = next(drawn_trials(setting, 1, 0, 1)), fits_of(setting, 0, 1)
    rows = trial.available == 1
    x = np.column_stack([np.ones(rows.sum()), np.eye(3)[trial.arm[rows], 1:]])
    structures = sm.cov_struct.Independence(), sm.cov_struct.Exchangeable()
    # statsmodels takes the coefficients off the degrees of freedom of ρ, and geepack does not.
    for j, (structure, tolerance) in enumerate(zip(structures, (1e-8, 1e-3), strict=True)):
        theirs = sm.GEE(trial.outcome[rows], x, rows.nonzero()[0], cov_struct=structure).fit()
        assert fits.beta[j] == pytest.approx(theirs.params[1:], abs=tolerance)
        assert fits.se[j, 0] == pytest.approx(theirs.bse[1:], abs=tolerance)


class Habit(simstudy.ChainModel):
    def success(self, now, previous):
        return now.success * 2**previous.outcome


class LongWeekend(Weekend):
    def success(self, now, previous):
        return now.success * np.exp(self.weekend_effect * ((now.day - 1) % 7 >= 4))


class Rain(simstudy.TraitModel):
    def traits(self, curves):
        return simstudy.Traits(covariate="rain", by_level=[[1, 1, 1], [0.5, 0.5, 0.5]])


class Coin(Skewed):
    def draw(self, curves, n, rng):
        trial = super().draw(curves, n, rng)
        return replace(trial, outcome=trial.outcome > 102)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (Habit(), {}, r"Habit states probabilities of success.*shifts\(self, curves\)"),
        (LongWeekend(), {}, "LongWeekend states probabilities of success"),
        (Rain(), {}, "Rain states probabilities of success"),
        (Coin(), {}, "must hold finite numbers"),
        (SerialCorrelation(lag_effect=1.2), {}, "lag_effect is a correlation"),
        (Heterogeneous(baseline_spread=1.2), {}, "baseline_spread must be below 1,"),
        (Heterogeneous(baseline_spread=0.95) + Covariate(), {}, "must be below 0.927"),
        (EndogenousAvailability(after_success=0.5), {}, "after_success may go as far as 0.299"),
        (Independent(), {"window": 3}, "any event in a window.*Leave it at 1"),
        (Independent(), {"methods": "emee_per_decision"}, "fitted by wcls"),
    ],
)
def test_what_has_no_meaning_is_refused(model, options, message):
    with pytest.raises(InputError, match=message):
        simstudy.simulate(DESIGN, model, replicates=2, workers=1, **options)


def test_a_model_of_shifts_alone_needs_a_continuous_outcome():
    class Waning(simstudy.ChainModel):
        def shifts(self, curves):
            return simstudy.Shifts(by_arm=-curves.success / 2)

    assert simstudy.check_model(Waning, DESIGN).ate == pytest.approx([0.1, 0.25])
    with pytest.raises(InputError, match="Waning states only shifts"):
        simstudy.check_model(Waning)
