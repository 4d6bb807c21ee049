"""Verdicts follow the results: they flip when those are wrong, and wait when they are few."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import simstudy
from conftest import REFERENCE
from simstudy.analysis.paper import claims, rule, tables
from simstudy.analysis.paper.comparisons import compared
from simstudy.analysis.paper.rule import AGREES, DIFFERS, NOT_RUN, TOO_FEW
from simstudy.analysis.paper.verdicts import Verdicts
from simstudy.analysis.plots.settings import Sweep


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


@pytest.mark.parametrize(
    ("expect", "stray", "outcome"),
    [
        (claims.ADEQUATE, 0.8, AGREES),
        (claims.ADEQUATE, 0.76, DIFFERS),
        (claims.SOME_UNDER, 0.8, DIFFERS),
        (claims.SOME_UNDER, 0.76, AGREES),
    ],
)
def test_one_setting_decides_a_claim_about_all_or_some(level, expect, stray, outcome):
    summary = level.results.summary.assign(replicates=100_000, rejection_rate=[stray, *[0.8] * 9])
    claim = claims.Claim("", expect, claims.Part("study"))
    assert claim.verdict({"study": edited(level, summary=summary)}).outcome == outcome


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
    verdict, frame = tables.estimator_table("S.3", table_s3)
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
        tables.estimator_table("S.3", edited(table_s3, estimates=estimates))[0].outcome == DIFFERS
    )


@pytest.mark.parametrize(("youngest", "outcome"), [(0, AGREES), (22, DIFFERS)])
def test_table_two_is_stored_and_flips(cli, outside_data, tmp_path, youngest, outcome):
    data, out = tmp_path / "trial.csv", tmp_path / "paper"
    trial = simstudy.read_trial(outside_data("FINAL Dataset_A.rds"))
    trial[trial["age"] >= youngest].to_csv(data, index=False)
    words = ["study=serial_correlation", "thin=50", "replicates=2", "report=false"]
    cli("reproduce", *words, f"data={data}", f"out={out}")
    data.unlink()
    cli("report", out)
    assert pd.read_csv(out / "tables" / "verdicts_tables.csv")["Verdict"][0] == outcome


def test_the_published_table_two_is_the_reference():
    ours = pd.read_csv(tables.PUBLISHED / "drink_less.csv")
    assert ours.equals(pd.read_csv(REFERENCE / "paper_drink_less.csv"))


@pytest.mark.parametrize(("aspn", "outcome"), [(0.036, AGREES), (0.04, DIFFERS)])
def test_the_drink_less_size_is_judged_from_the_run(tmp_path, aspn, outcome):
    words = ["design=drink_less", "design.ate_1=3.1,3.27", "factor.figure=1a", "replicates=1"]
    sweep = run(tmp_path, *words, f"design.aspn={aspn}")
    _, size, lower_bound = compared({"drink_less_sizes": sweep})
    assert (size.outcome, lower_bound.outcome) == (outcome, DIFFERS)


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
