import json
import re
from dataclasses import replace

import numpy as np
import pytest

import simstudy
from conftest import REFERENCE
from simstudy import Curves, Design, InputError
from simstudy.design.cautions import statistic_spread

CASES = [json.loads(line) for line in (REFERENCE / "sample_sizes.jsonl").read_text().splitlines()]
DRINK_LESS = Design(30, [0.4, 0.3, 0.3], ate=[3.27, 3.62], aspn=0.036)
PLAIN = Design(30, [1, 1, 1], ate=[1.2, 1.6], aspn=0.2)


def test_every_reference_design_gets_the_authors_n():
    found = [
        simstudy.sample_size(Design(**case["design"]), case["significance"], case["power"]).n
        for case in CASES
    ]
    assert found == [case["n"] for case in CASES]
    assert len(found) == 120


def test_n_is_the_first_to_reach_the_power():
    assert simstudy.power(DRINK_LESS, 1196) < 0.8 <= simstudy.power(DRINK_LESS, 1197)


@pytest.mark.parametrize("gap_theta", [None, 0, -1])
@pytest.mark.parametrize("shape", ["linear", "quadratic"])
def test_curves_have_the_stated_averages(shape, gap_theta):
    shapes = {"effect_shape": shape, "effect_theta": 1, "gap_theta": gap_theta}
    shapes |= {"baseline_shape": shape, "baseline_theta": -0.4}
    shapes |= {"aa": 0.6, "availability_shape": "periodic", "availability_theta": 0.3}
    curves = Curves.of(replace(PLAIN, **shapes))
    means = curves.availability @ curves.success / curves.availability.sum()
    assert means == pytest.approx([0.2, 0.2 * 1.2, 0.2 * 1.6], abs=1e-12)


def test_raw_matrices_and_pointwise_curves_give_the_binary_calculators_n():
    basis = np.column_stack([np.ones(10), np.arange(1, 11)])
    alpha, beta = [-0.2, -0.1], [0.15, -0.01]
    raw = Curves.from_matrices(
        f=basis, g=basis, alpha=alpha, beta=beta, randomization=[0.6, 0.4], availability=0.8
    )
    pointwise = Design(
        10, [0.6, 0.4], ate=np.exp(basis @ beta)[:, None], aspn=np.exp(basis @ alpha), aa=[0.8] * 10
    )
    assert simstudy.sample_size(raw).n == simstudy.sample_size(pointwise).n == 275


def test_a_redundant_contrast_row_changes_nothing():
    assert simstudy.sample_size(replace(DRINK_LESS, contrast=[[1, -1], [-2, 2]])).n == 1197


def test_values_read_as_people_type_them():
    typed = Design("30", ["1/3"] * 3, ate=["1.2", "16e-1"], aspn="20%", effect_shape=" Constant")
    rounded = replace(PLAIN, randomization=[0.33] * 3)
    assert simstudy.sample_size(typed).n == simstudy.sample_size(rounded).n == 53


@pytest.mark.parametrize("contrast", ["arms_differ", "any_effect", [[0, 1]]])
@pytest.mark.parametrize("n", [20, 400])
def test_the_detectable_effect_has_exactly_the_target_power(contrast, n):
    design = replace(PLAIN, contrast=contrast)
    ate = simstudy.detectable_effect(design, n, power=0.9)
    assert simstudy.power(replace(design, ate=ate), n) == pytest.approx(0.9, abs=1e-8)
    assert (ate[0] == pytest.approx(1.2)) == (contrast != "any_effect")


def test_an_undetectable_effect_is_refused():
    with pytest.raises(InputError, match="No possible effect"):
        simstudy.detectable_effect(Design(2, [1, 1], ate=1.05, aspn=0.9), 10)


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        ({"effect_shape": "linear"}, "span of g_t"),
        ({"aspn": 0.45, "ate": [1.1, 2.1]}, "starts at n = 10"),
        ({"aspn": 0.4}, "fewer than 30 people"),
        ({"baseline_theta": 0.3}, "baseline_theta has no effect"),
    ],
)
def test_warnings(change, warning):
    assert simstudy.sample_size(PLAIN).warnings == ()
    assert warning in " ".join(simstudy.sample_size(replace(PLAIN, **change)).warnings)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"randomization": [0.5, 0.3, 0.3]}, "sums to 1.1"),
        ({"randomization": [0, 0.5, 0.5]}, "above 0"),
        ({"randomization": [[1, 1, 1]] * 3}, "3 rows"),
        ({"ate": [1.2, 1.4, 1.6]}, "2 active arm"),
        ({"contrast": [[1, -1, 0]]}, "3 columns"),
        ({"ate": [1.4, 1.4]}, "contrast is zero"),
        ({"ate": [1.4, 1.400001]}, "limit of 1,000,000 people"),
        ({"aspn": 0.7}, "arm 2 is 1.12 at decision point 1"),
        ({"aspn": "0,2"}, "decimal point"),
        ({"aspn": float("nan")}, "must be a number"),
        ({"aa": 80}, "not 80"),
        ({"availability_shape": "linear", "availability_theta": 0.1}, "Availability is 1.1"),
        ({"effect_shape": "liner"}, "Did you mean linear"),
        ({"effect_shape": "quadratic", "decision_points": 2}, "at least 3"),
        ({"decision_points": 1e9}, "limit of 10,000"),
    ],
)
def test_bad_designs_get_a_reason(change, message):
    with pytest.raises(InputError, match=message):
        simstudy.sample_size(replace(PLAIN, **change))


def test_an_n_too_small_for_the_test_is_refused():
    with pytest.raises(InputError, match="too small"):
        simstudy.power(PLAIN, 2)


def test_power_takes_a_list_of_n():
    each = [simstudy.power(PLAIN, n) for n in (20, 53, 86)]
    for sizes in ([20, 53, 86], range(20, 87, 33), np.array([20.0, 53, 86])):
        assert simstudy.power(PLAIN, sizes).tolist() == each
    assert isinstance(simstudy.power(PLAIN, np.array(53)), float)
    with pytest.raises(InputError, match="whole number"):
        simstudy.power(PLAIN, [20, 30.5])


@pytest.mark.parametrize(
    ("design", "named"),
    [
        (Design(30, [0.9, 0.1], ate=2, aspn=0.05), r"n = 63: arm 1 expects 18.9 successes\. "),
        (Design(10, [0.9, 0.1], ate=1.05, aspn=0.94), r"arm 1 expects 0.8 failures"),
        (Design(30, [1, 1], ate=3, aspn=0.02), r"arm 0 \(no treatment\) expects .* successes"),
    ],
)
def test_few_events_are_named_by_arm(design, named):
    assert re.search(named, simstudy.sample_size(design).warnings[0])
    assert simstudy.sample_size(DRINK_LESS).warnings == ()


def test_rounding_that_adds_terms_is_named_and_a_shape_undoes_it():
    linear = replace(PLAIN, effect_shape="linear", effect_theta=0.3, baseline_shape="linear")
    rounded = replace(PLAIN, ate=np.exp(Curves.of(linear).effect).round(2), baseline_shape="linear")
    n = simstudy.sample_size(linear).n
    assert simstudy.sample_size(rounded).n > n + 5
    assert "set effect_shape=linear" in simstudy.sample_size(rounded).warnings[0]
    mended = simstudy.sample_size(replace(rounded, effect_shape="linear"))
    assert (mended.n, mended.warnings) == (pytest.approx(n, abs=1), ())


def test_a_shape_can_be_fitted_to_points_that_do_not_follow_it():
    step = Design(30, [1, 1], ate=[1.6] * 15 + [1.1] * 15, aspn=0.2, effect_shape="linear")
    assert Curves.of(step).f.shape == (30, 2)
    assert "away from the shape" in " ".join(simstudy.sample_size(step).warnings)


def test_lopsided_randomization_is_doubted_where_it_costs_power():
    rare_arm_higher = Design(100, [1, 9], ate=0.8, aspn=0.281, aa=0.7)
    assert "lopsided: arm 0 (no treatment)" in simstudy.sample_size(rare_arm_higher).warnings[0]
    assert simstudy.sample_size(replace(rare_arm_higher, ate=1.2)).warnings == ()


def test_the_statistic_spreads_as_the_delta_method_says():
    design = Design(100, [1, 9], ate=0.67, aspn=0.222)
    table = simstudy.simulate(design, n=150, replicates=2000, workers=1).table()
    spread = statistic_spread(Curves.of(design))
    # The sandwich variance adds noise of its own, about z²/2n, that the formula's F allows for.
    z = np.sqrt(table.statistic)
    expected = np.sqrt(spread**2 + z.mean() ** 2 / 300)
    assert z.std() == pytest.approx(expected, rel=4 / np.sqrt(2 * 2000))
    assert spread > 1.15
