"""Predictions against a list of everything that can happen to a person in a very short trial."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import optimize, special

import simstudy
from simstudy import Curves, Design, Trial
from simstudy.design.analysis import Analysis
from simstudy.estimators.emee import residuals
from simstudy.estimators.wald import wald_statistic
from simstudy.estimators.weights import fitted_numerator
from simstudy.generative_models.covariate import ADAPTIVE, BASELINE, Covariate
from simstudy.generative_models.dropout import Dropout
from simstudy.generative_models.gm0 import Independent
from simstudy.generative_models.gm_ea import EndogenousAvailability
from simstudy.generative_models.gm_sc import SerialCorrelation
from simstudy.generative_models.heterogeneous import Heterogeneous
from simstudy.generative_models.missing import Missing
from simstudy.settings.setting import Setting
from simstudy.simulation.rows import trial_rows
from simstudy.theory.prediction import predict

ONE_ARM = Design(4, [[3, 1], [1, 1], [1, 2], [2, 1]], ate=1.5, aspn=0.15, aa=0.7)
TWO_ARMS = Design(3, [[2, 1, 0], [2, 1, 1], [3, 1, 2]], ate=[1.2, 1.6], aspn=0.1, aa=0.7)
WANING = {"effect_shape": "linear", "effect_theta": 0.6}
CHAIN = SerialCorrelation(lag_effect=0.4) + EndogenousAvailability(after_success=0.2)
TRAITS = {
    "dropout": Dropout(dropout=0.4),
    "missing": Missing(missing=0.3, missing_if_success=0.5, missing_if_treated=1.5),
    "spread": Heterogeneous(baseline_spread=0.8, effect_spread=0),
    "covariate": Covariate(adaptive=True),
}
PLAIN = Design(30, [1, 1, 1], ate=[1.2, 1.6], aspn=0.2)


def setting_of(design, model, truth=None, **analysis):
    return Setting(truth or design, design, model, given_n=100, analysis=Analysis.of(**analysis))


def every_life(setting, traits):
    """A trial with one person for each possible history, and the chance of each, by hand."""
    curves = setting.true_curves
    points, t = curves.decision_points, np.arange(curves.decision_points)
    moments = [(0, 0), *((1, arm) for arm in range(curves.arms + 1))]
    options = product(
        moments, (0, 1), range(1 + ("missing" in traits)), range(1 + 2 * ("covariate" in traits))
    )
    options = np.array([(*moment, *rest) for moment, *rest in options])
    lives = options[np.indices([len(options)] * points).reshape(points, -1).T]
    lives = lives[curves.possible[t, lives[..., 1]].all(axis=1)]
    available, arm, outcome, missing, z = np.moveaxis(lives, 2, 0)
    treated, succeeded = (np.insert(x[:, :-1], 0, 0, axis=1) for x in (arm > 0, outcome))

    def chance(event, probability):
        return np.where(event, probability, 1 - probability).prod(axis=1)

    success = curves.success[t, arm] * np.exp(0.4 * succeeded)
    assigned, share = curves.randomization[t, arm], np.ones(len(arm))
    if "covariate" in traits:
        by_level = BASELINE * np.exp(0.3 * np.outer([0, 1, 1], range(3)))
        success *= by_level[arm, z] / by_level.mean(axis=1)[arm]
        assigned = ADAPTIVE[z, arm] / (ADAPTIVE[z] * curves.possible).sum(axis=2)
        share /= 3**points
    share *= np.where(available, assigned, 1).prod(axis=1)
    factors = [(1, 1)]
    if "spread" in traits:
        factor = setting.law.spread.baseline
        x, w = special.roots_sh_jacobi(5, sum(factor.shapes) - 1, factor.shapes[0])
        factors = zip(factor.ceiling * x, w / w.sum(), strict=True)
    share *= sum(w * chance(outcome, success * x) for x, w in factors)
    remaining = (0.6 if "dropout" in traits else 1) ** np.linspace(0, 1, points)
    tau = curves.availability - 0.1 * treated + 0.2 * succeeded
    leaving = -np.diff(remaining, append=0)
    share *= sum(w * chance(available, tau * (t <= last)) for last, w in enumerate(leaving))
    if "missing" in traits:
        share *= chance(missing, 0.3 * 0.5**outcome * 1.5 ** (arm > 0))
    assert share.sum() == pytest.approx(1)
    covariates = {"z": z} if "covariate" in traits else {}
    return Trial(available, arm, outcome, assigned, covariates, missing == 1), share


def weighted_fit(setting, trial, share):
    """EMEE-catA on the rows of a simulation, with each person counted by their share."""
    setting = replace(setting, given_n=len(share))
    planned = replace(setting, analysis=replace(setting.analysis, numerator="average"))
    is_estimated = setting.analysis.numerator == "estimate"
    given = trial_rows(planned if is_estimated else setting, trial, 0, 0)
    rows, person = given._rows, given.frame["id"].to_numpy() - 1
    weight = (
        given._per_decision() if "emee_per_decision" in setting.analysis.methods else rows.weight
    )
    numerator, own = rows.numerator, (np.arange(len(rows.arm)), rows.arm)
    if is_estimated:
        counts = np.eye(rows.arms + 1)[rows.arm] * share[person, None]
        numerator = fitted_numerator(rows.moderators, counts, numerator > 0)
        weight = weight * numerator[own] / rows.numerator[own]
    x, q = rows.design(rows.arm_indicators() - numerator[:, 1:]), rows.controls.shape[1]
    weighted = x * (weight * share[person])[:, None]

    def equation(theta):
        residual, gradient = residuals(theta, x, rows.outcome, q)
        return residual @ weighted, -weighted.T @ gradient

    theta = optimize.root(equation, np.append(-2, np.zeros(x.shape[1] - 1)), jac=True, tol=1e-13).x
    scores = np.zeros((len(share), len(theta)))
    np.add.at(scores, person, x * (weight * residuals(theta, x, rows.outcome, q)[0])[:, None])
    influence = scores @ np.linalg.inv(equation(theta)[1])[q:].T
    return theta[q:], (influence.T * share) @ influence


PER_DECISION = {"methods": "emee_per_decision"}
CASES = [
    (TWO_ARMS, "", {}),
    (TWO_ARMS, "dropout missing spread", {"numerator": "average"}),
    (TWO_ARMS, "missing", {"numerator": "estimate", "window": 2}),
    (TWO_ARMS, "covariate dropout", {"moderators": "z", "numerator": "estimate"}),
    (TWO_ARMS, "covariate spread", {"window": 2, "controls": "z", **PER_DECISION}),
    (ONE_ARM, "dropout", {"window": 2}),
    (ONE_ARM, "", {"window": 4}),
    (ONE_ARM, "dropout missing spread", {"window": 3}),
    (ONE_ARM, "dropout missing spread", {"window": 3, **PER_DECISION}),
    (ONE_ARM, "spread", {"moderators": "time", "controls": "time + lag(arm)"}),
    (ONE_ARM, "missing spread", {"moderators": "lag(outcome)"}),
    (ONE_ARM, "missing", {"controls": "lag(outcome)", "window": 2, **PER_DECISION}),
]


@pytest.mark.parametrize(("design", "traits", "analysis"), CASES, ids=lambda x: str(x)[:40])
def test_the_limit_and_the_variance_are_those_of_every_possible_life(design, traits, analysis):
    model = sum((TRAITS[name] for name in traits.split()), CHAIN)
    setting = setting_of(design, model, replace(design, **WANING), **analysis)
    beta, variance = weighted_fit(setting, *every_life(setting, traits))
    found = predict(setting)
    assert found.beta == pytest.approx(beta, abs=1e-8)
    assert found.noncentrality == pytest.approx(wald_statistic(setting.contrast, beta, variance))


def test_each_kind_of_weight_has_its_own_truth_when_outcomes_go_missing():
    def prediction(*methods):
        return predict(setting_of(ONE_ARM, TRAITS["missing"], window=3, methods=methods))

    both = prediction("emee", "emee_per_decision")
    assert both.truth("emee") != pytest.approx(both.truth("emee_per_decision"))
    for method in ("emee", "emee_per_decision"):
        assert both.truth(method) == pytest.approx(prediction(method).beta)


def test_a_windows_target_is_one_treatment_and_then_none():
    design = replace(PLAIN, randomization=[[3, 1, 1], [1, 1, 2]] * 15)
    later = 0.8 ** np.minimum(2, np.arange(30))
    risks = np.array([(1 - (1 - p) * later).sum() for p in (0.2, 0.24, 0.32)])
    found = predict(setting_of(design, TRAITS["missing"], window=3))
    assert found.target == pytest.approx(np.log(risks[1:] / risks[0]))


def test_the_target_is_the_log_ate_where_the_numerator_or_missing_outcomes_move_the_truth():
    late = replace(PLAIN, randomization=[[2, 2, 0]] * 10 + [[2, 2, 1]] * 10 + [[2, 1, 2]] * 10)
    for design, model in ((late, Independent()), (PLAIN, TRAITS["missing"])):
        found = predict(setting_of(design, model, replace(design, **WANING)))
        assert found.target == pytest.approx(np.log([1.2, 1.6]))
        assert found.beta != pytest.approx(found.target, abs=1e-3)


def test_the_target_of_a_wrong_shape_is_the_truth_under_a_constant_numerator():
    design = replace(PLAIN, randomization=[[2, 2, 1]] * 15 + [[2, 1, 2]] * 15, **WANING)
    truth = replace(design, effect_shape="quadratic")
    found = predict(setting_of(design, Dropout(), truth))
    steady = predict(setting_of(design, Dropout(), truth, numerator="average"))
    assert found.target == pytest.approx(steady.beta)
    assert found.beta != pytest.approx(steady.beta, abs=1e-3)


def test_the_covariates_effects_are_the_stated_ones():
    model = Covariate(adaptive=True)
    found = predict(setting_of(PLAIN, model, moderators="z"))
    assert found.beta == pytest.approx(model.true_effects(Curves.of(PLAIN), ("z",)).ravel())


class Moody(simstudy.ArrayModel):
    def draw(self, curves, n, rng):
        mood = rng.random((n, curves.decision_points))
        arm = curves.randomize(mood >= 0, rng)
        outcome = rng.random(mood.shape) < curves.success_under(arm) * (0.5 + mood)
        return Trial(mood >= 0, arm, outcome, covariates={"mood": mood})

    def marginals(self, curves):
        return curves.availability, curves.success


@pytest.mark.parametrize(
    ("model", "analysis", "knows_truth"),
    [
        (Independent(), {"methods": ["gee_independence", "emee"]}, True),
        (Moody(), {"controls": "mood"}, True),
        (Moody(), {"moderators": "mood"}, False),
        (Moody(), {"window": 2}, False),
        (SerialCorrelation(), {"moderators": "lag(outcome, 2)"}, False),
    ],
    ids=str,
)
def test_no_power_is_predicted_for_an_analysis_that_it_would_not_describe(
    model, analysis, knows_truth
):
    found = predict(setting_of(PLAIN, model, **analysis))
    assert np.isnan(found.power)
    expected = np.log([1.2, 1.6]) if knows_truth else np.full(len(found.beta), np.nan)
    assert found.beta == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize("numerator", ["randomization", "average"])
def test_independent_points_need_no_chain(numerator):
    quick, plain = (
        setting_of(TWO_ARMS, model, replace(TWO_ARMS, **WANING), numerator=numerator)
        for model in (Independent(), SerialCorrelation(lag_effect=1e-12))
    )
    assert (quick.law.rules.is_independent, plain.law.rules.is_independent) == (True, False)
    assert predict(quick).noncentrality == pytest.approx(predict(plain).noncentrality, rel=1e-9)


@pytest.mark.parametrize(
    "analysis",
    [
        {},
        {"window": 3, **PER_DECISION},
        {"moderators": "lag(outcome)"},
        {"controls": "lag(outcome)", "window": 2},
    ],
    ids=str,
)
def test_a_few_kinds_of_people_do_where_outcomes_are_forgotten(analysis):
    people = Heterogeneous(baseline_spread=1, effect_spread=0.4) + TRAITS["missing"]
    design = replace(PLAIN, decision_points=8, aspn=0.1)
    few, many = (
        setting_of(design, SerialCorrelation(lag_effect=x) + people, **analysis) for x in (0, 1e-12)
    )
    assert len(few.law.kinds(2)[1]) < len(many.law.kinds(2)[1])
    assert predict(few).beta == pytest.approx(predict(many).beta, rel=1e-9)
    assert predict(few).noncentrality == pytest.approx(predict(many).noncentrality, rel=1e-7)
