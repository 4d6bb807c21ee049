"""Each built-in model against what can be worked out by hand, or seen in a large draw."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import simstudy
from simstudy import Curves, Design, InputError, generative_models
from simstudy.generative_models.carry_over import CarryOver
from simstudy.generative_models.dropout import Dropout
from simstudy.generative_models.gm0 import Independent
from simstudy.generative_models.gm_ea import EndogenousAvailability
from simstudy.generative_models.gm_sc import SerialCorrelation
from simstudy.generative_models.heterogeneous import Heterogeneous
from simstudy.generative_models.missing import Missing
from simstudy.generative_models.weekend import Weekend
from simstudy.models.base import Model
from simstudy.plugins.loading import load_plugin
from simstudy.settings.setting import Setting
from simstudy.simulation.streams import drawn_trials
from simstudy.theory.prediction import predict

PLAIN = Design(30, [1, 1, 1], ate=[1.2, 1.6], aspn=0.2)
SHAPED = replace(
    PLAIN,
    decision_points=9,
    randomization=[0.5, 0.2, 0.3],
    aa=0.6,
    availability_shape="linear",
    availability_theta=0.1,
    effect_shape="linear",
    effect_theta=0.5,
    baseline_shape="quadratic",
    baseline_theta=0.1,
)
CURVES = Curves.of(SHAPED)
FILES = sorted(Path(generative_models.__file__).parent.glob("[!_]*.py"))
FILES = [path for path in FILES if "(simstudy.Policy)" not in path.read_text(encoding="utf-8")]


def marginals(model, design=SHAPED):
    return Setting(design, design, model).law.marginals


def large_draw(model, design=SHAPED, n=60_000):
    return next(drawn_trials(Setting(design, design, model, given_n=n), 1, 0, 1))


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_every_built_in_model_keeps_the_contract_and_suits_the_default_design(path):
    model = load_plugin(str(path), Model).kind()
    assert simstudy.check_model(model).aa > 0
    Setting(PLAIN, PLAIN, model).check()
    assert (path.parents[1] / "conf/model" / f"{path.stem}.yaml").exists()


def test_gm0_has_the_designs_own_curves():
    found = marginals(Independent())
    assert found.availability == pytest.approx(CURVES.availability)
    assert found.success == pytest.approx(CURVES.success)
    assert [found.aspn, found.aa, *found.ate] == pytest.approx([0.2, 0.6, 1.2, 1.6])


def test_serial_correlation_follows_the_papers_box():
    treated = (CURVES.randomization * CURVES.success).sum(axis=1)
    mean = CURVES.availability * treated + (1 - CURVES.availability) * CURVES.baseline
    factors = [1.0]
    for t in range(8):
        factors.append(1 + (np.exp(-0.4) - 1) * factors[t] * mean[t])
    found = marginals(SerialCorrelation(lag_effect=-0.4))
    assert found.success == pytest.approx(CURVES.success * np.c_[factors])


def test_endogenous_availability_counts_successes_while_unavailable():
    tau = [CURVES.availability[0]]
    for t, p in enumerate(CURVES.randomization[:-1]):
        success = tau[t] * p @ CURVES.success[t] + (1 - tau[t]) * CURVES.baseline[t]
        tau.append(CURVES.availability[t + 1] + tau[t] * p @ [0, 0.1, -0.2] + 0.15 * success)
    found = marginals(EndogenousAvailability(after_arm=(0.1, -0.2), after_success=0.15))
    assert found.availability == pytest.approx(tau)
    assert found.success == pytest.approx(CURVES.success)


def test_the_weekend_is_days_six_and_seven():
    ratio = marginals(Weekend(weekend_effect=0.3)).success / CURVES.success
    assert np.log(ratio.T) == pytest.approx(np.tile([0, 0, 0, 0, 0, 0.3, 0.3, 0, 0], (3, 1)))


def test_the_weekend_follows_the_days():
    design = replace(PLAIN, decision_points=45, points_per_day=5)
    is_lower = marginals(Weekend(), design).success[:, 0] < 0.19
    assert (np.flatnonzero(is_lower) + 1).tolist() == list(range(26, 36))


def test_carry_over_passes_on_part_of_the_last_effect():
    lingering = (CURVES.randomization[:, 1:] * np.expm1(0.5 * CURVES.effect)).sum(axis=1)
    factors = np.append(1, 1 + (CURVES.availability * lingering)[:-1])
    found = marginals(CarryOver(carry_over=0.5))
    assert found.success == pytest.approx(CURVES.success * np.c_[factors])


def test_combined_models_multiply_in_either_order():
    class Both(simstudy.ChainModel):
        def success(self, now, previous):
            return now.success * np.exp(0.2 * previous.outcome - 0.2 * np.isin(now.t, (6, 7)))

    for combined in (SerialCorrelation() + Weekend(), Weekend() + SerialCorrelation()):
        assert marginals(combined).success == pytest.approx(marginals(Both()).success)


@pytest.mark.parametrize(
    "model",
    [
        SerialCorrelation(lag_effect=0.4) + Weekend(),
        EndogenousAvailability(after_arm=(0.1, -0.2), after_success=0.15),
        CarryOver(carry_over=0.8),
        Heterogeneous(baseline_spread=0.5, effect_spread=0.3),
        Dropout(dropout=0.5),
        Heterogeneous(baseline_spread=0.8) + SerialCorrelation(lag_effect=0.3) + Dropout(),
    ],
    ids=repr,
)
def test_marginals_agree_with_a_large_draw(model):
    trial, stated = large_draw(model), marginals(model)
    cells = [(np.ones_like(trial.arm), trial.available, stated.availability)]
    for arm, success in enumerate(stated.success.T):
        cells.append((trial.available * (trial.arm == arm), trial.outcome, success))
    for counted, event, p in cells:
        count = counted.sum(axis=0)
        z = ((counted * event).sum(axis=0) - count * p) / np.sqrt(count * p * (1 - p))
        assert abs(z).max() < 4  # 216 comparisons in all: chance passes this once in 70 seeds


def test_people_differ_by_the_stated_spreads():
    long = replace(PLAIN, decision_points=600)
    trial = large_draw(Heterogeneous(baseline_spread=0.4, effect_spread=0.2), long, n=4000)
    squares = [1 + 0.4**2, (1 + 0.4**2) * (1 + 0.2**2)]
    for arm, p, square in zip((0, 2), (0.2, 0.32), squares, strict=True):
        count, hits = ((trial.arm == arm) * x for x in (1.0, trial.outcome))
        count, hits = count.sum(axis=1), hits.sum(axis=1)
        unbiased = hits * (hits - 1) / (count * (count - 1)) / p**2  # for the factor squared
        assert unbiased.mean() == pytest.approx(square, abs=4 * unbiased.std() / 4000**0.5)


def test_nobody_comes_back_after_dropping_out():
    available = large_draw(Dropout(dropout=0.3), PLAIN, n=10_000).available.astype(int)
    assert (np.diff(available) <= 0).all()
    assert available[:, 0].all()
    assert available[:, -1].mean() == pytest.approx(0.7, abs=4 * (0.21 / 10_000) ** 0.5)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (SerialCorrelation(lag_effect=1.2), "arm 2 is 1.062 at decision point 2"),
        (EndogenousAvailability(after_arm=0.1), "being available is 1.1 at decision point 2"),
        (EndogenousAvailability(after_arm=(0, 0, 0)), "one value, or 2"),
        (Heterogeneous(baseline_spread=2), "cannot keep"),
        (Dropout(dropout=20), "not 20"),
        (Heterogeneous(effect_spread=-1), "0 or more"),
        (Missing(missing=1), "below 1, not 1"),
        (Missing(missing_if_treated=-1), "missing_if_treated is a factor"),
        (Missing(missing=0.5, missing_if_success=4), "missing_if_success may go as far as 2"),
        (Dropout() + Dropout(), "both set remaining"),
    ],
)
def test_impossible_parameters_are_refused(model, message):
    with pytest.raises(InputError, match=message):
        marginals(model, PLAIN)


def test_a_probability_that_no_trial_reaches_is_not_checked():
    single = replace(PLAIN, decision_points=1)
    assert marginals(SerialCorrelation(lag_effect=5), single).aspn == pytest.approx(0.2)


@pytest.mark.parametrize("knows", ["averages", "curves"])
def test_the_right_aspn_restores_power_under_serial_correlation(knows):
    design, model = replace(PLAIN, ate=[1.2, 1.4]), SerialCorrelation(lag_effect=-0.4)
    assert predict(Setting(design, design, model)).power < 0.77
    assert predict(Setting(design, design, model, knows)).power == pytest.approx(0.8, abs=0.004)


@pytest.mark.parametrize("after_success", [-0.2, 0.2])
def test_only_the_approximate_recursion_makes_endogeneity_matter(after_success):
    design = replace(PLAIN, ate=[1.2, 1.4], aa=0.5)

    def power(**switch):
        model = EndogenousAvailability(after_arm=0, after_success=after_success, **switch)
        return predict(Setting(design, design, model, "curves")).power

    assert power() == pytest.approx(0.8, abs=0.003)
    assert (power(approximate_availability=True) - 0.8) * np.sign(after_success) > 0.01


@pytest.mark.parametrize("model", [CarryOver(), Dropout(), Heterogeneous(effect_spread=0.3)])
def test_predicted_power_is_close_to_simulated(model):
    result = simstudy.simulate(PLAIN, model, n=60, replicates=2500, workers=1)
    # 0.015 is what large-sample theory may miss by at this n.
    assert result.rejection_rate == pytest.approx(
        result.predicted_power, abs=0.015 + 3 * result.mcse
    )


def test_a_built_in_parameter_is_one_number():
    assert Dropout(dropout="20%").dropout == 0.2
    with pytest.raises(InputError, match="missing must be a number"):
        Missing(missing=[0.1, 0.2])


@pytest.mark.parametrize("value", [True, np.True_, [-0.1, False], np.array([True, False])])
@pytest.mark.parametrize("key", ["after_arm", "after_success"])
def test_true_or_false_is_no_number(key, value):
    with pytest.raises(InputError, match=f"{key} takes numbers"):
        EndogenousAvailability(**{key: value})


def test_the_word_false_is_false():
    assert not EndogenousAvailability(approximate_availability="false").approximate_availability
