"""Verdicts follow the results: they flip when those are wrong, and wait when they are few."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import simstudy
from conftest import REFERENCE
from figure_checks import skip_rendering
from simstudy.analysis.paper import rule
from simstudy.analysis.paper import verdicts as published
from simstudy.analysis.paper.rule import AGREES, DIFFERS, NOT_RUN, TOO_FEW
from simstudy.analysis.paper.verdicts import Verdicts, compared
from simstudy.analysis.plots.data import Sweep
from simstudy.cli.main import main


def run(folder, *words):
    return Sweep(simstudy.run([*words, "workers=1", "report=false"], out=folder))


def edited(sweep, **frames):
    results = replace(sweep.results)
    vars(results).update(frames)
    return Sweep(results)


def outcomes(name, sweep, *wanted):
    found = {verdict.claim: verdict.outcome for verdict in Verdicts.of({name: sweep}).all}
    return [found[claim] for claim in wanted]


LEVEL = ("Working AA too high", "Working AA too low")
ONE_DESIGN = ("design.ate_1=1.2", "design.effect_theta=0", "design.baseline_theta=0")


@pytest.fixture(scope="module")
def level(tmp_path_factory):
    return run(
        tmp_path_factory.mktemp("run"), "study=availability_level", *ONE_DESIGN, "replicates=100"
    )


def test_a_real_run_agrees(level):
    assert outcomes("availability_level", level, *LEVEL) == [AGREES, AGREES]


def test_a_run_with_the_wrong_sample_size_differs(tmp_path):
    wrong = run(tmp_path, "study=availability_level", *ONE_DESIGN, "replicates=100", "n=20")
    assert outcomes("availability_level", wrong, *LEVEL) == [AGREES, DIFFERS]


def test_one_replicate_is_too_few_even_with_no_spread(level):
    summary = level.results.summary
    one = summary.assign(replicates=1, rejection_rate=(summary["truth.aa"] > 0.3) * 1.0)
    assert outcomes("availability_level", edited(level, summary=one), *LEVEL) == [TOO_FEW] * 2


def test_a_direction_is_not_judged_before_its_strongest_settings_have_run(level):
    summary = level.results.summary
    partial = summary.assign(replicates=summary["replicates"] * (summary["truth.aa"] < 0.9))
    assert outcomes("availability_level", edited(level, summary=partial), *LEVEL) == [
        AGREES,
        NOT_RUN,
    ]


ENTRIES = {
    name: getattr(rule, name.upper())
    for name in ("under", "some_under", "adequate", "some_over", "over")
}


def judged(mild, strongest, replicates):
    """Each entry's outcome on some mild violations and the strongest ones."""
    rates, flags = [*mild, *strongest], [False] * len(mild) + [True] * len(strongest)
    rows = pd.DataFrame({"rate": rates, "strongest": flags, "replicates": replicates})
    evidence = rule.Evidence(rows.assign(nominal=0.8, predicted_power=0.8))
    return {name: entry.verdict("", evidence).outcome for name, entry in ENTRIES.items()}


@pytest.mark.parametrize(
    ("mild", "strongest", "agreeing"),
    [
        ([0.8] * 9, 0.8, {"adequate"}),
        ([0.8] * 9, 0.78, {"under", "some_under"}),  # the mean of all is within the margin
        ([0.8] * 9, 0.82, {"over", "some_over"}),
        ([0.76, *[0.8] * 8], 0.8, {"some_under"}),
        ([0.84, *[0.8] * 8], 0.8, {"some_over"}),
        ([0.76, 0.84, *[0.8] * 7], 0.8, {"some_under"}),
        ([0.76, *[0.8] * 8], 0.9, {"over", "some_over"}),
    ],
)
def test_a_clear_result_agrees_with_its_entry_and_differs_from_the_rest(mild, strongest, agreeing):
    expected = {name: AGREES if name in agreeing else DIFFERS for name in ENTRIES}
    assert judged(mild, [strongest], 10**6) == expected


def test_adequacy_waits_while_the_strongest_settings_look_low():
    outcomes = judged([0.8] * 90, [0.787] * 10, 1000)
    assert [outcomes[x] for x in ("adequate", "under", "over")] == [TOO_FEW, TOO_FEW, DIFFERS]


POWERS = st.lists(st.floats(0.76, 0.84), min_size=1, max_size=4)


@settings(max_examples=60)
@given(POWERS, POWERS, st.sampled_from([10**3, 10**4, 10**5, 10**7]))
def test_a_claim_and_its_opposite_never_both_agree(mild, strongest, replicates):
    outcomes = judged(mild, strongest, replicates)
    directions = {name.removeprefix("some_") for name, x in outcomes.items() if x == AGREES}
    assert len(directions) <= 1 and set(outcomes.values()) != {DIFFERS}


def test_chance_alone_seldom_singles_out_a_setting():
    rng, replicates = np.random.default_rng(0), pd.Series([1000] * 100)
    rates = pd.Series(rng.binomial(1000, 0.79, 100 * 100) / 1000)
    families = np.split(rates.to_numpy(), 100)
    strays = [rule.clearly_outside(x, replicates, (0.79, 1)) for x in families]
    assert sum(strays) <= 1  # 0.025 are expected


@pytest.fixture(scope="module")
def table_s3(tmp_path_factory):
    words = ["study=consistency", "factor.table=S.3", "model.adaptive=true", "n=50"]
    return run(tmp_path_factory.mktemp("run"), *words, "analysis.moderators=null", "replicates=250")


def test_a_published_table_agrees_and_shows_gee_failing(table_s3):
    verdict, frame = published.estimator_table("S.3", table_s3)
    assert verdict.outcome == AGREES
    coverage = frame[frame["Arm"] == 1].set_index("Method")["Coverage"]
    assert coverage["GEE-ind"] < 0.65 and coverage["EMEE-catA"] > 0.9


@pytest.mark.parametrize(
    ("measure", "error"), [("bias", 0.05), ("sd", 0.035), ("mean_se", 0.005), ("coverage", -0.2)]
)
def test_a_table_differs_when_one_cell_is_wrong(table_s3, measure, error):
    estimates = table_s3.results.estimates.copy()
    estimates.loc[0, measure] += error
    assert (
        published.estimator_table("S.3", edited(table_s3, estimates=estimates))[0].outcome
        == DIFFERS
    )


@pytest.mark.parametrize(("youngest", "outcome"), [(0, AGREES), (22, DIFFERS)])
def test_table_two_is_stored_and_flips(outside_data, tmp_path, monkeypatch, youngest, outcome):
    skip_rendering(monkeypatch)
    data, out = tmp_path / "trial.csv", tmp_path / "paper"
    trial = simstudy.read_trial(outside_data("FINAL Dataset_A.rds"))
    trial[trial["age"] >= youngest].to_csv(data, index=False)
    words = ["study=serial_correlation", "thin=50", "replicates=2", "report=false"]
    assert main(["reproduce", *words, "workers=1", f"data={data}", f"out={out}"]) == 0
    data.unlink()
    assert main(["report", str(out)]) == 0
    assert pd.read_csv(out / "tables" / "verdicts_tables.csv")["Verdict"][0] == outcome


def test_the_published_table_two_is_the_reference():
    ours = pd.read_csv(published.PUBLISHED / "drink_less.csv")
    assert ours.equals(pd.read_csv(REFERENCE / "paper_drink_less.csv"))


def drink_less(folder, *words):
    grid = ["design.ate_1=3.1,3.27", "design.ate_2=3.5,3.62", "factor.figure=1a", "replicates=1"]
    return compared({"drink_less_sizes": run(folder, "design=drink_less", *grid, *words)})[1:]


def test_the_lower_bound_is_judged_with_both_arms_lowered(tmp_path):
    size, lower_bound = drink_less(tmp_path)
    assert (size.outcome, lower_bound.outcome, lower_bound.measured) == (AGREES, DIFFERS, "885")
    assert "arm 1 alone gives 533, and arm 2 alone 2726" in lower_bound.detail


def test_both_drink_less_verdicts_flip_for_a_test_of_one_arm(tmp_path):
    size, lower_bound = drink_less(tmp_path, "design.contrast=[[1,0]]")
    assert (size.outcome, lower_bound.outcome) == (DIFFERS, AGREES)


@pytest.mark.parametrize(("slope", "outcome"), [(0, AGREES), (0.07, DIFFERS)])
def test_the_two_recursions_are_compared_by_their_slopes(level, slope, outcome):
    nu = np.linspace(-0.2, 0.2, 10)
    flat = {"model.after_success": nu, "working.knows": "curves", "rejection_rate": 0.8}
    exact = level.results.summary.assign(replicates=10**6, **flat)
    sweeps = {
        "endogenous_exact": edited(level, summary=exact),
        "endogenous_availability": edited(
            level, summary=exact.assign(rejection_rate=0.8 + slope * nu)
        ),
    }
    assert compared(sweeps)[0].outcome == outcome
