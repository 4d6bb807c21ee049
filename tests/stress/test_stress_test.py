"""What `stress_test` finds, and what its answer may never depend on."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex

import simstudy
from figure_checks import collisions
from simstudy import Design
from simstudy.analysis.plots import style
from simstudy.generative_models.dropout import Dropout
from simstudy.generative_models.gm_ea import EndogenousAvailability
from simstudy.generative_models.gm_sc import SerialCorrelation
from simstudy.generative_models.missing import Missing
from simstudy.settings.setting import Setting
from simstudy.simulation.keywords import default_model
from simstudy.sizing.advice import Question, advise
from simstudy.sizing.simulator import Effort
from simstudy.stress.procedure import StressPlan

PLAIN = Design(10, [1, 1, 1], ate=[1.2, 1.8], aspn=0.3)
SMALL = Design(
    30, [1, 1, 1], ate=[1.2, 2], aspn=0.4, effect_shape="linear", baseline_shape="quadratic"
)
SHIFTING = [[0.3, 0.6, 0.1]] * 5 + [[0.3, 0.1, 0.6]] * 5
LATE = [[1, 1, 0]] * 4 + [[1, 1, 1]] * 6


def stress(design=PLAIN, model=None, replicates=200, **keywords):
    return simstudy.stress_test(design, model, replicates=replicates, workers=1, **keywords)


def row(found, result):
    return found.summary.set_index("result").loc[result]


@pytest.fixture(scope="module")
def with_dropout():
    """One ordinary trial, whose arms have awkward names."""
    design = replace(PLAIN, names=["5$/10$", "<b>nudge"])
    only = ["ate", "aspn", "dropout", "baseline_linear", "baseline_quadratic"]
    arguments = {"replicates": 1000, "seed": 7, "workers": 1}
    return (
        simstudy.size(design, Dropout(dropout=0.2), **arguments),
        simstudy.stress_test(design, Dropout(dropout=0.2), only=only, **arguments),
    )


def test_it_tests_the_n_that_size_advises_and_opens_with_it(with_dropout):
    sized, found = with_dropout
    assert found.n == found.advised_n == sized.advised_n > sized.formula_n
    assert row(found, "power").rejection_rate == sized.advised_power
    assert row(found, "type_one_error").rejection_rate == sized.advised_type_i_error
    assert repr(found).startswith(f"Enrol {found.n} participants")
    assert "formula" not in repr(found)
    assert not found.warnings


def test_each_scenario_has_the_power_shown_and_its_n_restores_it(with_dropout):
    found = with_dropout[1]
    scenarios = found.scenarios
    assert len(scenarios) == 5
    assert scenarios.restoring_n.iloc[[0, -1]].tolist() == [found.n, found.recommended_n]
    assert scenarios.restoring_n[1:4].is_monotonic_decreasing
    for x in scenarios.itertuples():
        changed = {key: float(value) for key, value in re.findall(r"(\w+)=(\S+)", x.scenario)}
        ate = [changed.get("ate_1", 1.2), changed.get("ate_2", 1.8)]
        design = replace(PLAIN, ate=ate, aspn=changed.get("aspn", 0.3))
        model = Dropout(dropout=changed.get("dropout", 0.2))
        at_n, restored = (
            simstudy.simulate(design, model, n=n, replicates=1000, seed=8, workers=1)
            for n in (found.n, x.restoring_n)
        )
        assert at_n.rejection_rate == pytest.approx(x.power, abs=3 * np.hypot(x.mcse, at_n.mcse))
        assert 0.8 - 3 * restored.mcse < restored.rejection_rate < 0.9


def test_assumptions_that_change_nothing_share_one_line(with_dropout):
    found = with_dropout[1]
    [line] = [x for x in repr(found).splitlines() if "baseline_" in x]
    assert line.count("baseline_") == 2
    figure = found.plot()
    labels = [x.get_text() for x in figure.axes[0].get_yticklabels()]
    assert labels[4:] == ["The other 2 assumptions"]
    assert {to_hex(x.get_facecolor()).upper() for x in figure.axes[0].patches} == {
        style.RED,
        style.BLUE,
    }
    assert not collisions(figure)
    assert found.assumptions.beyond_chance.tolist() == [True] * 4 + [False] * 2


def test_an_arms_name_stays_text(with_dropout):
    found = with_dropout[1]
    assert "relative risk of 5$/10$ is" in found.protocol
    assert r"Relative risk of 5\$/10\$" in style.words_in(found.plot())
    assert "&lt;b&gt;nudge" in found._repr_html_()
    assert "<b>nudge" not in found._repr_html_()


def test_the_protocol_adds_a_few_sentences_and_the_table_to_that_of_size(with_dropout):
    sized, found = with_dropout
    paragraph, more, table = found.protocol.split("\n\n")
    assert paragraph == sized.protocol
    assert len(more.split()) < 120
    assert "taken from convention" in more
    assert table.splitlines()[-1].endswith(str(found.recommended_n))
    assert not re.search(r"[=_\[]|ASPN|ATE", found.protocol)


def test_every_test_that_the_trial_is_sized_for_keeps_its_power():
    design, tests = replace(PLAIN, ate=[1.5, 2.05]), {"tests": "each_arm"}
    keywords = {"only": ["ate_1", "aspn"], "ranges": {"ate_1": (1.3, 1.55)}, **tests}
    alone = stress(design, replicates=1000, **keywords)
    both = stress(design, replicates=1000, size_for=["primary", "arm_1"], **keywords)
    assert row(alone, "recommended_n").scenario == "ate_1=1.55 aspn=0.225"
    assert row(both, "recommended_n").scenario == "ate_1=1.3 aspn=0.225"
    truth = replace(design, ate=[1.3, 2.05], aspn=0.225)
    arm_1 = replace(truth, contrast=[[1, 0]])
    assert simstudy.power(arm_1, alone.recommended_n) < 0.7
    assert 0.8 < simstudy.power(arm_1, both.recommended_n) < 0.9


def test_an_n_is_not_left_too_large_where_theory_understates_power():
    family = {"tests": ["primary", "each_arm"], "multiplicity": "holm"}
    design = replace(PLAIN, ate=[1.3, 1.9])
    found = stress(design, replicates=1000, only="aspn", size_for="all", **family)
    assert 0.8 - 3 * 0.013 < row(found, "recommended_power").rejection_rate < 0.88


@pytest.mark.parametrize(("design", "holds"), [(PLAIN, True), (SMALL, False)])
def test_an_n_that_size_could_not_afford_to_simulate_is_checked_first(design, holds):
    question = Question(Setting(design, design, default_model()), effort=Effort(1, 1, budget=0))
    unchecked = advise(question)
    assert not unchecked.found.is_confirmed
    advice = StressPlan.of(question, {"only": []}).sizing.advice
    assert advice.found.is_confirmed
    assert (advice.advised_n == unchecked.advised_n) == holds


def test_a_loss_is_listed_even_where_every_power_is_one():
    found = stress(n=400, replicates=1000, only=["ate", "aspn", "aa", "missing"], together=[])
    assert found.assumptions.rejection_rate.min() > 0.99
    assert "Smaller losses" in repr(found)
    assert "No clear loss" not in repr(found)


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_the_level_is_checked_with_the_other_arm_as_planned(order):
    p = np.take([[2, 1, 0]] * 15 + [[2, 1, 1]] * 15, [0, *np.add(order, 1)], axis=1)
    design = Design(
        30, p, ate=np.take([1.6, 1.3], order), aspn=0.2, contrast=[np.take([0, 1], order)]
    )
    found = stress(
        design, replicates=1000, only="effect_linear", ranges={"effect_linear": (0, 0.9)}
    )
    assert row(found, "worst_type_one_error").rejection_rate > 0.11 - 3 * 0.01
    assert "does not keep its level" in found.warnings[0]


def test_a_fresh_seed_confirms_the_n_where_the_formula_falls_short():
    found = stress(SMALL, replicates=4000, only=[], n=10)
    power, n = row(found, "power"), found.recommended_n
    assert f"too few. Enrol {n} " in repr(found)
    assert power.rejection_rate == pytest.approx(0.73, abs=0.005 + 3 * power.mcse)
    short, enough = (simstudy.simulate(SMALL, n=m, replicates=4000, seed=2) for m in (n - 1, n))
    assert short.rejection_rate + 3 * short.mcse < 0.8 < enough.rejection_rate - 3 * enough.mcse


def test_breaks_restoring_sizes_and_the_recommendation_agree_with_the_formula():
    design = Design(5, [1, 1, 1], ate=[1.2, 1.6], aspn=0.2)  # n is large, so it is near exact
    ranges = {"aspn": (0.1, 0.3)}
    found = stress(design, replicates=3000, only=["aspn", "aa"], ranges=ranges, margin=0.1)
    aspn, aa = found.assumptions.itertuples()
    error = 3 * (0.21 / 3000) ** 0.5 + 0.005

    def power(n, **changes):
        return simstudy.power(replace(design, **changes), n)

    assert power(found.n, aspn=aspn.break_low) == pytest.approx(0.7, abs=error)
    assert power(aspn.n, aspn=0.1) == pytest.approx(0.8, abs=2 * error)
    assert aa.worst == 0.8
    assert 0.8 < power(found.recommended_n, aspn=0.1, aa=0.8) < 0.8 + 2 * error
    assert row(found, "recommended_n").scenario == "aspn=0.1 aa=0.8"
    assert not found.warnings


@pytest.mark.parametrize(
    ("design", "order", "after_arm"),
    [
        (Design(10, [1] * 4, ate=[1.2, 1.6, 2], aspn=0.3), [1, 0, 2], None),
        (replace(PLAIN, randomization=[3, 1, 2], contrast=[[1, -1]]), [1, 0], (-0.3, 0)),
        (replace(PLAIN, randomization=LATE, contrast="any_effect", ate=[1.6, 1.6]), [1, 0], None),
    ],
)
def test_the_order_of_the_arms_changes_no_figure(design, order, after_arm):
    def found(order):
        p = np.take(design.randomization, [0, *np.add(order, 1)], axis=-1)
        model = after_arm and EndogenousAvailability(after_arm=np.take(after_arm, order).tolist())
        reordered = replace(design, randomization=p, ate=np.take(design.ate, order))
        result = stress(
            reordered, model, only=["ate", "effect_linear"], together=["ate", "effect_linear"]
        )
        return result.summary.drop(columns="scenario"), sorted(result.assumptions.n)

    (summary, sizes), (other_summary, other_sizes) = found(sorted(order)), found(order)
    pd.testing.assert_frame_equal(summary, other_summary)
    assert sizes == other_sizes


@pytest.mark.parametrize(
    ("design", "model", "analysis"),
    [
        (PLAIN, SerialCorrelation(lag_effect=-0.8), {}),
        (Design(12, [3, 2], ate=0.6, aspn=0.4, aa=0.7), None, {"window": 2}),
    ],
)
def test_more_risk_never_means_fewer_people(design, model, analysis):
    risks = ["aspn", "dropout", "baseline_linear", "weekend_effect"]
    sizes = [
        stress(design, model, only=risks[:count], together=risks[:count], **analysis).recommended_n
        for count in range(1, len(risks) + 1)
    ]
    assert sizes == sorted(sizes)
    assert sizes[1] > 1.1 * sizes[0]


def test_a_wider_range_never_means_fewer_people():
    lows = [0.29, 0.251, 0.25, 0.249, 0.24]
    sizes = [stress(only="aspn", ranges={"aspn": (low, 0.3)}).recommended_n for low in lows]
    assert sizes == sorted(sizes)
    assert sizes[-1] > sizes[0]


def test_a_level_that_needs_a_violation_to_fail_is_found_and_mended():
    design = replace(PLAIN, randomization=SHIFTING)
    found = stress(design, replicates=1000, only=["effect_linear", "aa"])
    assert row(found, "type_one_error").rejection_rate < 0.05 + 3 * 0.007
    assert row(found, "worst_type_one_error").rejection_rate > 0.1
    assert row(found, "worst_type_one_error").scenario.startswith("effect_linear")
    assert "analysis.numerator=average" in found.warnings[0]
    assert "does not keep its level" in found.protocol
    assert "for power alone" in " ".join(repr(found).split())
    mended = stress(design, replicates=1000, only="effect_linear", numerator="average")
    assert row(mended, "worst_type_one_error").rejection_rate < 0.05 + 3 * 0.007


def test_an_arm_added_late_is_biased_by_a_waning_effect_whatever_the_numerator():
    found = stress(replace(PLAIN, randomization=LATE), replicates=1000, only="effect_linear")
    assert "biased there" in found.warnings[0]
    assert "numerator" not in found.warnings[0]


def test_outcomes_missing_by_value_and_arm_are_called_a_bias():
    model = Missing(missing=0.3, missing_if_success=2)
    design, ranges = Design(10, [1, 1], ate=1.5, aspn=0.3), {"missing_if_treated": (1, 1.4)}
    found = stress(design, model, 1000, only=list(ranges), ranges=ranges)
    assert "biased there" in found.warnings[0]


def test_ranges_that_allow_no_difference_get_no_n():
    found = stress(only="ate", ranges={"ate": [[1.1, 1.55], [1.4, 1.9]]})
    assert found.recommended_n is None
    assert "No n up to 1,000,000" in repr(found)


def test_an_n_far_from_the_plan_is_predicted_and_labelled():
    found = stress(only="ate_2", ranges={"ate_2": 1.23})
    assert 0.8 < simstudy.power(replace(PLAIN, ate=[1.2, 1.23]), found.recommended_n) < 0.9
    assert "too far from the plan to simulate" in " ".join(repr(found).split())


class Crude(simstudy.Method):
    """One arm's log relative risk, from the rows as if they were independent."""

    def fit(self, rows):
        arm, outcome = rows.frame["arm"].to_numpy(), rows.frame["outcome"].to_numpy()
        events, points = np.bincount(arm, outcome), np.bincount(arm)
        variance = np.sum(1 / events - 1 / points)
        return simstudy.Estimate(np.diff(np.log(events / points)), [[variance]])


def test_with_no_formula_the_n_comes_from_simulation_whatever_n_is_stressed():
    design = Design(5, [1, 1], ate=1.9, aspn=0.3)
    keywords = {"methods": [Crude(), "emee"], "only": "aa", "ranges": {"aa": (0.5, 1)}}
    found, large = stress(design, **keywords), stress(design, n=150, **keywords)
    error = 3 * (0.16 / 200) ** 0.5
    assert pd.isna(row(found, "formula_n").n)
    assert simstudy.power(design, found.n) == pytest.approx(0.8, abs=error)
    assert 0.8 - error < simstudy.power(replace(design, aa=0.5), found.recommended_n) < 0.95
    assert (large.n, large.recommended_n) == (150, found.recommended_n)
    assert found.secondary.method.tolist() == ["emee"]
    assert "our own estimator (Crude)" in found.protocol


def test_a_method_that_breaks_its_contract_is_refused_first():
    class Noisy(simstudy.Method):
        def fit(self, rows):
            return simstudy.Estimate(np.random.default_rng().normal(size=2), np.eye(2))

    with pytest.raises(simstudy.InputError, match="different results"):
        stress(methods=Noisy)


def test_a_pilots_variance_is_counted_once():
    pilot = {"people": 30, "ate": [1.5], "covariance": [[0.004]], "formula_covariance": [[0.002]]}
    design = Design(20, [1, 1], ate=1.3, aspn=0.3)
    keywords = {"only": ["aspn", "effect_spread"], "ranges": {"effect_spread": (0, 0.3)}}
    plain = stress(design, replicates=1000, **keywords)
    found = stress(replace(design, pilot=pilot), replicates=1000, **keywords)
    factor = found.n / plain.n
    assert factor > 2
    sizes, others = (x.scenarios.set_index("scenario").restoring_n for x in (found, plain))
    assert sizes["aspn=0.225"] == pytest.approx(factor * others["aspn=0.225"], rel=0.05)
    assert found.scenarios.power[0] == plain.scenarios.power[0]
    # People's effects differed in the pilot too, and its variance already shows that.
    assert others["effect_spread=0.3"] > 1.2 * plain.n
    assert "effect_spread=0.3" not in sizes


def test_one_of_everything_reads_in_the_singular():
    found = stress(Design(1, [1, 1], ate=1.6, aspn=0.4), only="ate", names="tip")
    assert "varying the relative risk of tip over a range" in found.protocol
    assert not re.search(r"\b1 [a-z ]*(days|points|arms|assumptions)\b", found.protocol)
