"""What a fit says: its tables in words, its adjusted tests, and its warning of few events."""

import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.stats.multitest import multipletests

import simstudy
from reference_fits import ROLES, fit
from simstudy.cli import fit as command

pytestmark = pytest.mark.filterwarnings("error")

EXAMPLE = simstudy.example_trial()
OWN = {"treatment": "message", "outcome": "opened", "reference": "none"}
FLAGS = ["example", *(f"--{role}={column}" for role, column in (ROLES | OWN).items())]


def latex_tables(text):
    """Return each table's rows of cells, by its caption."""
    found = re.findall(r"([^\n]+)\n+\\begin\{tabular\}(.*?)\\end\{tabular\}", text, re.S)
    return {
        caption: [row.split(" & ") for row in re.findall(r"^(.*) \\\\$", body, re.M)]
        for caption, body in found
    }


def test_marginal_table_names_each_comparison_and_has_the_joint_tests():
    found = fit(EXAMPLE, **OWN)
    (heading, *effects), (_, *tests) = latex_tables(found.to_latex()).values()
    assert heading[:2] == ["Comparison", "Relative risk"]
    assert [row[0] for row in effects] == ["reminder vs none", "tip vs none", "tip vs reminder"]
    assert float(effects[2][1]) == pytest.approx((220 / 554) / (164 / 592), abs=5e-4)
    assert [row[0] for row in tests] == ["No arm has an effect", "The arms have equal effects"]
    assert tests[1][2] == f"{found.test().f:.2f}"
    assert "Intercept" not in found.to_latex()


def test_spline_has_relative_risks_at_values_and_none_for_its_terms():
    found = fit(EXAMPLE, **OWN, moderators="ns(day, 3)")
    coefficients, effects, tests = latex_tables(found.to_latex()).values()
    assert coefficients[0] == ["Comparison", "Term", "Estimate", "SE", r"95\% CI", "p"]
    expected = found.effects("day")["relative_risk"]
    assert_allclose([float(row[2]) for row in effects[1:]], expected, atol=5e-4)
    assert tests[-1][0] == "No effect depends on day"
    axes = found.plot().axes[-1]
    assert (axes.get_xscale(), axes.get_xlabel()[:11]) == ("linear", "Coefficient")


@pytest.mark.parametrize("by", [None, "day", "place"])
def test_axes_take_the_users_labels(by):
    figure = fit(EXAMPLE, **OWN, moderators="day + place").plot(by, xlabel="Days", ylabel="Odd")
    assert figure.axes[-1].get_xlabel() == "Days"
    assert "Odd" in (figure.axes[0].get_ylabel(), figure.get_supylabel())


def test_labels_reach_the_commands_plot_as_text(tmp_path):
    command.main([*FLAGS, f"--plot={tmp_path / 'a.svg'}", r"--xlabel=$\oops$ a day"])
    assert "oops" in (tmp_path / "a.svg").read_text(encoding="utf-8")
    with pytest.raises(simstudy.InputError, match="Add --plot"):
        command.main([*FLAGS, "--ylabel=Risk"])


@pytest.mark.parametrize("multiplicity", ["holm", "bonferroni"])
def test_adjusted_tests_agree_with_statsmodels(multiplicity, capsys):
    asked = ["--contrast=each_arm", "--contrast=each_pair", "--contrast=1,-0.2", "--primary=1,-2"]
    command.main([*FLAGS, *asked, f"--multiplicity={multiplicity}", "--json"])
    tests = pd.DataFrame(json.loads(capsys.readouterr().out)["tests"]).set_index("contrast")
    family = tests.loc[["arm_1", "arm_2", "arm_1_vs_arm_2", "1,-0.2"]]
    rejected, adjusted, *_ = multipletests(family["p_value"], method=multiplicity)
    assert_allclose(family["adjusted_p_value"], adjusted)
    assert family["rejected"].tolist() == rejected.tolist() != (family["p_value"] < 0.05).tolist()
    assert tests.index[0] == "primary"
    assert tests.drop(family.index)["adjusted_p_value"].isna().all()


def test_multiplicity_needs_tests():
    with pytest.raises(simstudy.InputError, match="no tests to adjust"):
        fit(EXAMPLE, **OWN, multiplicity="holm")


def test_average_effect_weighs_the_arms_by_their_shares():
    design = simstudy.Design(20, [0.5, 0.4, 0.1], ate=[1.2, 1.5], aspn=0.2)
    data = simstudy.draw(design, n=50).rename(columns={"time": "day", "outcome": "y"})
    found = fit(data, probability="probability", moderators="day", numerator=[1, 1, 1])
    expected = found.combination([0.8, 0.8 * 10.5, 0.2, 0.2 * 10.5])["p_value"][0]
    assert found.test("average_effect").p_value == pytest.approx(expected)


def test_intervals_that_miss_for_lack_of_failures_come_with_a_warning():
    design = simstudy.Design(5, [0.95, 0.05], ate=1.1, aspn=0.85, aa=0.8)
    roles = {"time": "time", "outcome": "outcome", "probability": "probability"}
    missed, warned = [], []
    for replicate in range(40):
        data = simstudy.draw(design, n=85, replicate=replicate)
        with warnings.catch_warnings(record=True) as heard:
            warnings.simplefilter("always")
            row = fit(data, **roles).table().iloc[0]
        missed.append(not row["lower"] < np.log(1.1) < row["upper"])
        warned.append(any("too few failures in arm 1" in str(x.message) for x in heard))
    missed, warned = np.array(missed), np.array(warned)
    assert missed.sum() >= 6  # 11 are expected, where a sound interval would miss 2
    assert (missed & ~warned).sum() <= 2


def test_events_are_counted_in_each_category_and_for_each_term():
    tips = EXAMPLE.index[EXAMPLE["message"].eq("tip") & EXAMPLE["opened"].eq(1)]
    at_work = tips[EXAMPLE["place"][tips] == "work"]
    data = EXAMPLE.assign(opened=EXAMPLE["opened"].mask(EXAMPLE.index.isin(at_work[2:]), 0))
    fit(data, **OWN, moderators="day", controls="place")
    with pytest.warns(UserWarning, match=r"successes in arm tip \(2 where place is work\)"):
        fit(data, **OWN, moderators="place")
    data = EXAMPLE.assign(opened=EXAMPLE["opened"].mask(EXAMPLE.index.isin(tips[5:]), 0))
    fit(data, **OWN)
    with pytest.warns(UserWarning, match=r"successes in arm tip \(5 for 2 terms\)"):
        fit(data, **OWN, moderators="day")
