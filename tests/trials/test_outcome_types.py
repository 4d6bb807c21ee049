"""A continuous outcome and a count have all that a binary one has, in their own terms."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import yaml
from numpy.testing import assert_allclose

import simstudy
from conftest import REFERENCE
from simstudy.analysis.plots.style import words_in
from simstudy.cli import fit as command
from simstudy.sizing.pilot import PilotEvidence, variance_ratio

pytestmark = pytest.mark.filterwarnings("error")

FITS = REFERENCE / "continuous" / "fits"
ROLES = {"id": "id", "time": "time", "treatment": "arm", "outcome": "y"}
ROLES |= {"probability": "prob", "availability": "available"}
FLAGS = [f"--{role}={column}" for role, column in ROLES.items()]
OF_EVENTS = re.compile(r"relative.risk|success|failure|\bRR\b", re.IGNORECASE)


def trial(people=40, points=20, spread=0.0, lag=0.0, effect_spread=0.0):
    """The untreated outcome has mean 50 and SD 10, and the arms add 2 and 4."""
    rng, shape = np.random.default_rng(1), (people, points)
    noise = rng.normal(size=shape)
    for t in range(1, points):
        noise[:, t] = lag * noise[:, t - 1] + np.sqrt(1 - lag**2) * noise[:, t]
    available = rng.random(shape) < 0.8
    arm = rng.choice(3, shape, p=[0.4, 0.3, 0.3]) * available
    own = np.array([0, 1, 1]) * (
        np.array([0, 0.2, 0.4]) + effect_spread * rng.normal(size=(people, 3))
    )
    y = spread * rng.normal(size=(people, 1)) + np.sqrt(1 - spread**2) * noise
    y = 50 + 10 * (y + np.take_along_axis(own, arm, axis=1))
    person, time = np.indices(shape) + 1
    columns = {"id": person, "time": time, "available": available, "arm": arm, "y": y}
    columns |= {"prob": np.where(arm == 0, 0.4, 0.3), "count": rng.poisson(2 + arm)}
    return pd.DataFrame({name: x.ravel() for name, x in columns.items()})


DATA = trial()
SOME = DATA.index[DATA["available"]][::50]


def wcls(data=DATA, **options):
    return simstudy.wcls(data, **ROLES | options)


def with_value(value, column="y", data=DATA, rows=SOME):
    return data.assign(**{column: data[column].mask(data.index.isin(rows), value)})


@pytest.mark.parametrize(
    "name", ["marginal", "moderated", "history_dependent", "one_arm", "ragged"]
)
def test_command_matches_the_authors_code(name, capsys):
    expected = json.loads((FITS / f"{name}.json").read_text())
    model = expected["model"] | {"numerator": str(expected["model"]["numerator"])}
    model |= {"primary": str(expected["wald"]["contrast"]), "outcome-type": "continuous"}
    words = [f"--{flag}={value}" for flag, value in model.items()]
    command.main([str(FITS / f"{name}.csv"), *FLAGS, *words, "--json"])
    found = json.loads(capsys.readouterr().out)
    table = pd.DataFrame(found["coefficients"]).rename(columns={"estimate": "beta"})
    for column in ("beta", "se", "lower", "upper"):
        assert_allclose(table[column], expected[column], atol=1e-6, rtol=0)
    for key in ("statistic", "p_value"):
        assert found["tests"][0][key] == pytest.approx(expected["wald"][key], abs=1e-6)
    assert found["method"] == "wcls"
    assert found["warnings"] == []


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"outcome_type": "continuous"}, "Mean difference"),
        ({"outcome_type": "count", "outcome": "count"}, "Mean ratio"),
    ],
)
def test_every_output_has_the_outcome_s_own_words(options, words, tmp_path):
    fit = simstudy.emee(DATA, **ROLES | options, moderators="time", combinations=[[1, 9, 0, 0]])
    fit.to_csv(tmp_path / "estimates.csv")
    shown = [str(fit), fit.to_latex(), str(words_in(fit.plot("time")))]
    assert all(words in text for text in shown)
    shown += [str(fit._document()), (tmp_path / "estimates.csv").read_text(), str(fit.gee())]
    assert not OF_EVENTS.search(" ".join([*shown, str(words_in(fit.plot()))]))


def test_marginal_effects_compare_the_arms_means():
    means = DATA[DATA["available"]].groupby("arm")[["y", "count"]].mean().to_numpy()
    for method in (None, "gee_independence"):
        assert_allclose(wcls(method=method).table()["estimate"], means[1:, 0] - means[0, 0])
    counts = simstudy.emee(DATA, **ROLES | {"outcome": "count"}, outcome_type="count")
    assert_allclose(counts.table()["mean_ratio"], means[1:, 1] / means[0, 1])


def test_given_window_leaves_out_rows_that_a_treatment_follows():
    is_followed = DATA.groupby("id")["arm"].shift(-1, fill_value=0) > 0
    is_weighted = DATA.groupby("id")["available"].shift(-1, fill_value=False)
    rows = DATA.assign(weight=np.where(is_weighted, 1 / 0.4, 1))[DATA["available"] & ~is_followed]
    means = [np.average(x["y"], weights=x["weight"]) for _, x in rows.groupby("arm")]
    assert_allclose(wcls(window=2).table()["estimate"], np.subtract(means[1:], means[0]))


@pytest.mark.parametrize(("unit", "origin"), [(1e-12, 0), (1e12, 0), (1, 1e8), (-1, 0)])
def test_units_change_no_test(unit, origin):
    controls = "time" if origin else "lag(y, missing = 0)"
    plain = wcls(controls=controls)
    other = wcls(DATA.assign(y=origin + unit * DATA["y"]), controls=controls)
    assert_allclose(other.estimate.beta, unit * plain.estimate.beta, rtol=1e-6)
    assert_allclose(other.tests["p_value"], plain.tests["p_value"], rtol=1e-4)
    shown = float(re.search(r"arm 2 vs arm 0 +(\S+)", str(other))[1])
    assert shown == pytest.approx(other.estimate.beta[1], rel=0.005, abs=0)


def test_outcome_may_be_an_expression():
    logged = wcls(DATA.assign(y=np.log(DATA["count"] + 0.5)))
    assert_allclose(wcls(outcome="log(count + 0.5)").estimate.beta, logged.estimate.beta)


STEPS = DATA.assign(y=(40 * DATA["y"] - 800).round())


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (with_value(-99), {}, r"y is -99 in 13 rows.*--na -99"),
        (with_value(999), {}, r"y is 999 in 13 rows"),
        (with_value(999, data=STEPS), {}, r"y is 999 in 1\d rows"),
        (with_value(99, "count"), {"outcome": "count", "outcome_type": "count"}, "count is 99"),
        (with_value(-99, rows=DATA.index[~DATA["available"]]), {"controls": "lag(y)"}, "y is -99"),
        (with_value(5123, rows=SOME[:1]), {}, r"One value of y, 5123, makes up 100%"),
        (DATA.assign(y=DATA["y"] > 50), {}, "only the values 0 and 1.*binary outcome"),
        (
            DATA.assign(y=DATA.eval("y * (count > 3) * (arm > 0)")),
            {},
            "too few values other than 0 in arm 0",
        ),
    ],
)
def test_what_misleads_draws_a_warning(data, options, message):
    with pytest.warns(UserWarning, match=message) as said:
        simstudy.emee(data, **ROLES | {"outcome_type": "continuous"} | options, drop_missing=True)
    assert not any(OF_EVENTS.search(str(x.message)) for x in said)


def test_code_that_is_named_or_never_read_draws_none():
    wcls(with_value(-99), na=-99, drop_missing=True)
    wcls(with_value(-99, rows=DATA.index[~DATA["available"]]))


COUNT = {"outcome_type": "count", "outcome": "count"}


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (DATA, {"outcome_type": None}, "not binary.*type continuous.*--outcome-type count"),
        (DATA, {"outcome_type": None, "outcome": "log(y)"}, "type continuous.*type count"),
        (DATA, {"outcome_type": "normal"}, "binary.*count.*continuous"),
        (DATA.assign(y=3.5), {}, "y is 3.5 in every row"),
        (DATA.assign(y=DATA["y"] * 1e200), {}, "other units"),
        (DATA.assign(y=DATA["time"] / 3), {"controls": "time"}, "the terms fix the outcome"),
        (with_value(np.inf), {}, "y is not a number in rows"),
        (with_value("skipped"), {}, r"y is not a number in rows \d+ \(skipped\)"),
        (DATA, {"outcome": "log(count)"}, "infinite in rows.*offset"),
        (DATA, {"window": 2, "window_outcome": "any"}, "for a binary event.*spans the window"),
        (DATA, COUNT | {"window": 2, "window_outcome": "any"}, "for a binary event"),
        (DATA, {"method": "emee_per_decision"}, "window of binary events"),
        (DATA, COUNT | {"method": "wcls"}, "wcls is for a continuous outcome"),
        (with_value(-1, "count"), COUNT, "count is negative in rows.*--na -1.*continuous"),
        (DATA.assign(count=DATA["arm"]), COUNT, "no value above 0 in count.*mean ratio"),
    ],
)
def test_refusal_names_the_way_out(data, options, message):
    with pytest.raises(simstudy.InputError, match=message) as refusal:
        simstudy.emee(data, **ROLES | {"outcome_type": "continuous"} | options)
    assert not OF_EVENTS.search(str(refusal.value))


def as_pilot(data, folder, **options):
    wcls(data, **options).write_design(file := folder / "next.yaml")
    assert not OF_EVENTS.search(file.read_text())
    keys = yaml.safe_load(file.read_text())
    return simstudy.Design(**keys), PilotEvidence.read(keys["pilot"])


def test_pilot_recovers_the_standardised_design_and_its_clustering(tmp_path):
    design, pilot = as_pilot(trial(1500, spread=0.5, lag=0.3), tmp_path)
    assert pilot.standard_deviation == pytest.approx(10, rel=0.03)
    assert_allclose(design.effect, [0.2, 0.4], atol=3 * np.sqrt(pilot.covariance.max()))
    for key, truth in {"baseline_spread": 0.5, "lag_effect": 0.3}.items():
        low, high = pilot.ranges[key]
        assert high - low < 0.08
        assert getattr(pilot, key) == pytest.approx(truth, abs=0.75 * (high - low))
    # Randomization within a person cancels these in the effects. R has an SE of √(2/1500).
    assert variance_ratio(pilot, design) == pytest.approx(1, abs=0.11)


def test_pilot_s_variance_grows_with_the_length_where_effects_differ(tmp_path):
    design, pilot = as_pilot(trial(1500, effect_spread=0.3), tmp_path)
    longer = simstudy.Design(
        100, design.randomization, outcome="continuous", effect=design.effect, aa=design.aa
    )
    # A person's gap between two arms has variance 2/(0.8·0.3·T) from noise, and 2·0.3² of its own.
    for each in (design, longer):
        expected = 1 + 0.09 * (1 + 0.24 * (each.decision_points - 1))
        assert variance_ratio(pilot, each) == pytest.approx(expected, rel=0.2)
    with pytest.raises(simstudy.InputError, match="pilot's outcome was continuous"):
        variance_ratio(pilot, simstudy.Design(20, [1, 1, 1], ate=[1.2, 1.4], aspn=0.2))


def test_count_gives_no_design(tmp_path):
    with pytest.raises(simstudy.InputError, match="cannot be written from a count"):
        simstudy.emee(DATA, **ROLES | COUNT).write_design(tmp_path / "next.yaml")
