"""Traits laid over a chain: what combines, how far people may differ, and users' own."""

import re
from dataclasses import replace
from itertools import combinations, combinations_with_replacement

import numpy as np
import pytest
from scipy import stats

import simstudy
from simstudy import Curves, Design, InputError, Traits
from simstudy.generative_models.carry_over import CarryOver
from simstudy.generative_models.covariate import Covariate
from simstudy.generative_models.dropout import Dropout
from simstudy.generative_models.gm_ea import EndogenousAvailability
from simstudy.generative_models.gm_sc import SerialCorrelation
from simstudy.generative_models.heterogeneous import Heterogeneous
from simstudy.generative_models.missing import Missing
from simstudy.generative_models.weekend import Weekend
from simstudy.models.exact import ExactLaw
from simstudy.models.traits import PersonalFactor, Spread
from simstudy.settings.setting import Setting
from simstudy.theory.prediction import predict

PLAIN = Design(30, [1, 1, 1], ate=[1.2, 1.6], aspn=0.2)
DRINK_LESS = Design(30, [0.4, 0.3, 0.3], ate=[3.27, 3.62], aspn=0.036)


class Tired(simstudy.ChainModel):
    fatigue = 0.1

    def success(self, now, previous):
        return now.success * (1 - self.fatigue) if previous.arm else now.success


def predicted(model, design=PLAIN):
    return predict(Setting(design, design, model, given_n=60))


def test_every_pair_combines_exactly_and_in_either_order():
    kinds = [SerialCorrelation, EndogenousAvailability, Weekend, CarryOver, Tired]
    kinds += [Dropout, Heterogeneous, Covariate, Missing]
    design = replace(PLAIN, decision_points=8)
    for one, other in combinations(kinds, 2):
        found, swapped = predicted(one() + other(), design), predicted(other() + one(), design)
        assert found.exact
        assert found.power == pytest.approx(swapped.power)


def test_everything_together_has_the_predicted_power_and_truth():
    people = Heterogeneous(baseline_spread=1.2) + Dropout() + Missing(missing_if_treated=2)
    model = SerialCorrelation() + Weekend() + Tired() + Covariate() + people
    design = replace(PLAIN, aspn=0.1, aa=0.8, points_per_day=2)
    result = simstudy.simulate(design, model, n=200, replicates=2000, workers=1)
    # 0.015 is what large-sample theory may miss by.
    assert result.rejection_rate == pytest.approx(
        result.predicted_power, abs=0.015 + 3 * result.mcse
    )
    estimates = result.table()[["estimate_1", "estimate_2"]]
    assert (abs(estimates.mean() - predicted(model, design).beta) < 4 * estimates.sem()).all()


def test_outcomes_missing_at_random_cost_what_unavailability_does():
    thinned = predicted(Missing(missing=0.25))
    assert thinned.power == pytest.approx(simstudy.power(replace(PLAIN, aa=0.75), 60))


def test_the_history_sees_an_outcome_that_is_missing():
    alone, both = (
        simstudy.check_model(x) for x in (SerialCorrelation(), SerialCorrelation() + Missing())
    )
    assert both.success == pytest.approx(alone.success)


@pytest.mark.parametrize(
    ("design", "lag_effect"), [(PLAIN, 0.2), (DRINK_LESS, 0.3), (DRINK_LESS, 1.1)]
)
def test_people_can_differ_as_in_drink_less_beside_a_lag_effect(design, lag_effect):
    model = SerialCorrelation(lag_effect=lag_effect) + Heterogeneous(baseline_spread=1.2)
    curves = Curves.of(design)
    factors = ExactLaw.of(model, curves).spread.draw(50_000, np.random.default_rng(0))
    assert (factors * curves.success[0] * np.exp(lag_effect)).max() <= 1
    for moment, expected in ((factors[:, 0], 1), (factors[:, 0] ** 2, 1 + 1.2**2)):
        assert moment.mean() == pytest.approx(expected, abs=4 * stats.sem(moment))


@pytest.mark.parametrize(
    "factor", [PersonalFactor(1.2, 2.5), PersonalFactor(1.2, 50), PersonalFactor(1e-3, 3)], ids=str
)
def test_the_quadrature_has_the_beta_distributions_moments(factor):
    values, weights = factor.quadrature(6)
    (a, b), k = factor.shapes, np.arange(11)
    moments = np.cumprod(factor.ceiling * (a + k) / (a + b + k))
    assert weights @ values[:, None] ** (k + 1) == pytest.approx(moments)


def test_a_finer_quadrature_changes_next_to_nothing(monkeypatch):
    model = SerialCorrelation(lag_effect=0.8) + Heterogeneous(baseline_spread=1, effect_spread=0.5)
    quick = predicted(model, DRINK_LESS)
    for name, value in (("BASELINE_POINTS", 16), ("EFFECT_POINTS", 4), ("MOST_COMBINATIONS", 256)):
        monkeypatch.setattr(f"simstudy.models.traits.{name}", value)
    fine = predicted(model, DRINK_LESS)
    assert quick.beta == pytest.approx(fine.beta, abs=1e-5)
    assert quick.noncentrality == pytest.approx(fine.noncentrality, rel=1e-4)


def test_many_arms_moved_one_at_a_time_keep_their_moments_up_to_the_third():
    effect = PersonalFactor(0.5, 2)
    factors, weights = Spread(PersonalFactor(0, 1), effect, arms=6).kinds()
    moments = [stats.beta(*effect.shapes, scale=2).moment(k) for k in range(4)]
    for arms in combinations_with_replacement(range(1, 7), 3):
        expected = np.prod([moments[arms.count(arm)] for arm in set(arms)])
        assert weights @ factors[:, arms].prod(axis=1) == pytest.approx(expected)


def test_a_spread_lost_in_rounding_is_none():
    tiny = Heterogeneous(baseline_spread=1e-9, effect_spread=1e-30)
    assert predicted(tiny).power == pytest.approx(simstudy.power(PLAIN, 60))


def test_a_product_past_1_names_its_factors_and_limits_that_hold():
    def check(lag_effect=0.5, weekend_effect=0.2, baseline_spread=1.0, aspn=0.2):
        chain = SerialCorrelation(lag_effect=lag_effect) + Weekend(weekend_effect=weekend_effect)
        model = chain + Heterogeneous(baseline_spread=baseline_spread) + Dropout()
        ExactLaw.of(model, Curves.of(replace(PLAIN, aspn=aspn)))

    with pytest.raises(InputError) as caught:
        check()
    message = str(caught.value)
    assert re.findall(r"([\d.]+) from (\w+)", message) == [
        ("1.65", "SerialCorrelation"),
        ("1.22", "Weekend"),
        ("2.02", "Heterogeneous"),
    ]
    limits = dict(re.findall(r"(\w+) may go as far as ([\d.]*\d)", message))
    assert list(limits) == ["lag_effect", "baseline_spread", "aspn"]
    for name, limit in limits.items():
        check(**{name: float(limit)})
        with pytest.raises(InputError):
            check(**{name: 1.01 * float(limit)})


class Returning(Dropout):
    def draw(self, curves, n, rng):
        trial = super().draw(curves, n, rng)
        return replace(trial, covariates={"stays": trial.available[:, -1:] | trial.available})


def test_a_subclass_with_its_own_draw_is_drawn_by_it_and_combines_with_nothing():
    assert "stays" in simstudy.draw(PLAIN, Returning(), n=20)
    for join in (
        lambda: Weekend() + Returning(),
        lambda: Missing() + Returning(),
        lambda: Returning() + Weekend(),
    ):
        with pytest.raises(InputError, match="Returning draws its own arrays"):
            join()


def with_traits(**traits):
    return type("Mine", (simstudy.TraitModel,), {"traits": lambda self, curves: Traits(**traits)})()


def test_a_users_traits_combine():
    model = with_traits(remaining=[1] * 10 + [0.5] * 10 + [0] * 10) + Tired() + Missing()
    assert simstudy.check_model(model, PLAIN).aa == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("traits", "message"),
    [
        ({"remaining": [1, 0.5]}, r"shape \(30,\), not \(2,\)"),
        ({"remaining": np.linspace(0.5, 1, 30)}, "never rise"),
        ({"missing": np.full((3, 2), 1.5)}, "must hold probabilities"),
        ({"spreads": (np.nan, 0)}, "0 or more"),
        ({"covariate": "mood"}, "together"),
        ({"covariate": "arm", "by_level": np.ones((2, 3))}, "another name"),
        (
            {"covariate": "z", "by_level": np.ones((2, 3)), "randomization": np.ones((30, 2, 3))},
            "sum to 1",
        ),
    ],
)
def test_traits_that_cannot_be_are_refused(traits, message):
    with pytest.raises(InputError, match=message):
        simstudy.check_model(with_traits(**traits))


def test_tables_too_large_to_work_through_are_refused():
    design = Design(10_000, [1] * 21, ate=[1.2] * 20, aspn=0.1)
    with pytest.raises(InputError, match="Use fewer decision points or arms"):
        simstudy.check_model(with_traits(covariate="z", by_level=np.ones((9, 21))), design)


def test_the_approximate_recursion_still_knows_of_dropout():
    chain, curves = EndogenousAvailability(approximate_availability=True), Curves.of(PLAIN)
    both = (chain + Dropout(dropout=0.3)).assumed_availability(curves)
    assert both[-1] == pytest.approx(0.7 * chain.assumed_availability(curves)[-1])
