"""What `stress_test` finds, and what its answer may never depend on."""

import re
from dataclasses import replace
from importlib.metadata import version

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex

import simstudy
from figure_checks import collisions
from simstudy import Design
from simstudy.analysis.plots import style
from simstudy.generative_models.gm_ea import EndogenousAvailability
from simstudy.generative_models.gm_sc import SerialCorrelation
from simstudy.generative_models.missing import Missing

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


def test_a_fresh_seed_confirms_the_n_where_the_formula_falls_short():
    found = stress(SMALL, replicates=4000, only=[])
    power, n = row(found, "power"), found.recommended_n
    assert found.n == 10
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
    assert "ASPN = 0.1 and average availability = 0.8" in repr(found)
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
        for count in range(len(risks) + 1)
    ]
    assert sizes == sorted(sizes)
    assert sizes[2] > 1.1 * sizes[1]


def test_a_wider_range_never_means_fewer_people():
    lows = [0.29, 0.251, 0.25, 0.249, 0.248, 0.24]
    sizes = [stress(only="aspn", ranges={"aspn": (low, 0.3)}).recommended_n for low in lows]
    assert sizes == sorted(sizes)
    assert sizes[-1] > sizes[0]


def test_a_level_that_needs_a_violation_to_fail_is_found_and_mended():
    design = replace(PLAIN, randomization=SHIFTING)
    found = stress(design, replicates=1000, only=["effect_linear", "aa"])
    assert row(found, "type_one_error").rejection_rate < 0.05 + 3 * 0.007
    assert row(found, "worst_type_one_error").rejection_rate > 0.1
    assert row(found, "worst_type_one_error").scenario.startswith("effect_linear")
    assert "analysis.numerator=average mends it" in found.warnings[0]
    assert "does not keep its level" in found.protocol
    mended = stress(design, replicates=1000, only="effect_linear", numerator="average")
    assert row(mended, "worst_type_one_error").rejection_rate < 0.05 + 3 * 0.007


def test_an_arm_added_late_is_biased_by_a_waning_effect_whatever_the_numerator():
    found = stress(replace(PLAIN, randomization=LATE), replicates=1000, only="effect_linear")
    assert "no numerator mends it" in found.warnings[0]
    assert "design.effect_shape=linear" in found.warnings[0]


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
    assert "too far from the plan to simulate" in repr(found)


class Crude(simstudy.Method):
    """One arm's log relative risk, from the rows as if they were independent."""

    def fit(self, rows):
        arm, outcome = rows.frame["arm"].to_numpy(), rows.frame["outcome"].to_numpy()
        events, points = np.bincount(arm, outcome), np.bincount(arm)
        variance = np.sum(1 / events - 1 / points)
        return simstudy.Estimate(np.diff(np.log(events / points)), [[variance]])


def test_with_no_formula_the_n_comes_from_simulation_whatever_n_is_stressed():
    design = Design(5, [1, 1], ate=1.6, aspn=0.3)
    keywords = {"methods": [Crude(), "emee"], "only": "aa", "ranges": {"aa": (0.5, 1)}}
    found, large = stress(design, **keywords), stress(design, n=400, **keywords)
    error = 3 * (0.16 / 200) ** 0.5
    assert repr(found).startswith("No formula covers this analysis")
    assert simstudy.power(design, found.n) == pytest.approx(0.8, abs=error)
    assert 0.8 - error < simstudy.power(replace(design, aa=0.5), found.recommended_n) < 0.95
    assert (large.n, large.recommended_n) == (400, found.recommended_n)
    assert found.secondary.method.tolist() == ["emee"]
    assert "our own estimator, Crude" in found.protocol


def test_a_method_that_breaks_its_contract_is_refused_first():
    class Noisy(simstudy.Method):
        def fit(self, rows):
            return simstudy.Estimate(np.random.default_rng().normal(size=2), np.eye(2))

    with pytest.raises(simstudy.InputError, match="different results"):
        stress(methods=Noisy)


def test_a_pilots_variance_raises_the_n_and_says_so():
    pilot = {"people": 30, "ate": [1.5], "covariance": [[0.004]], "formula_covariance": [[0.002]]}
    design = Design(10, [1, 1], ate=1.5, aspn=0.3)
    found = stress(replace(design, pilot=pilot), only=[])
    assert found.recommended_n == pytest.approx(2 * stress(design, only=[]).recommended_n, abs=1)
    assert "2.00 times" in found.protocol


def test_the_tornado_colours_only_what_is_beyond_chance():
    found = stress(replicates=1000, only=["aspn", "baseline_linear", "baseline_quadratic"])
    colours = [to_hex(bar.get_facecolor()).upper() for bar in found.plot().axes[0].patches]
    assert colours[:2] == [style.RED, style.BLUE]
    assert len(colours) == 6
    assert not {style.RED, style.BLUE} & set(colours[2:])
    assert not collisions(found.plot())
    assert found.assumptions.beyond_chance.tolist() == [True, False, False]


def test_the_protocol_holds_what_a_reviewer_needs():
    design = replace(PLAIN, randomization=LATE, points_per_day=2)
    keywords = {"only": ["aspn", "dropout"], "ranges": {"aspn": (0.25, 0.35)}, "seed": 7}
    found = stress(
        design, SerialCorrelation(), names=["tip", "<b>nudge"], numerator="average", **keywords
    )
    for words in (
        "5 days, with 2 decision points a day (10 in all)",
        "1.2 for tip and 1.8 for <b>nudge",
        "and 0 at 4 points",
        "In the simulations, the serial correlation is 0.2.",
        "the 2 active arms have the same effect",
        "numerator of the weights is the randomization's average over time",
        "We chose this range ourselves: success probability under no treatment, 0.25 to 0.35",
        "conventions and not evidence: share who drop out by the end, 0 to 0.3",
        f"simstudy {version('simstudy')} (its stress test, with seed 7 and 200 replicates)",
    ):
        assert words in found.protocol
    assert "plausible" not in found.protocol


def test_one_of_everything_reads_in_the_singular_and_a_name_stays_text():
    found = stress(Design(1, [1, 1], ate=1.6, aspn=0.4), only="ate", names="<b>tip")
    assert "We then varied 1 assumption. " in found.protocol
    assert not re.search(r"\b1 [a-z ]*(days|points|arms|assumptions)\b", found.protocol)
    assert "ATE of &lt;b&gt;tip" in found._repr_html_()
    assert "<b>tip" not in found._repr_html_()
