"""The analysis that was sized is the one that is run, by a design file or by the printed flags."""

import json
import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import simstudy
from simstudy.cli import fit as command
from simstudy.config.design_file import write_design
from simstudy.design.analysis import Analysis
from simstudy.generative_models.covariate import Covariate
from simstudy.generative_models.dropout import Dropout
from simstudy.generative_models.gm_ea import EndogenousAvailability
from simstudy.generative_models.gm_sc import SerialCorrelation
from simstudy.generative_models.limit import Limit
from simstudy.generative_models.missing import Missing
from simstudy.generative_models.stratified import Stratified
from simstudy.generative_models.thompson import Thompson
from simstudy.generative_models.weekend import Weekend
from simstudy.settings.setting import Setting
from simstudy.simulation.frames import as_frame, one_trial
from simstudy.simulation.keywords import checked_setting
from simstudy.simulation.replicates import simulate_replicates

T, SETTINGS = 12, 40
ROLES = {"id": "id", "time": "time", "treatment": "arm", "outcome": "outcome"}
ROLES |= {"probability": "probability", "availability": "available"}
OWN_METHOD = f"{Path(__file__).parents[1] / 'own_methods.py'}:Poisson"
LEAST_SQUARES = Path(__file__).with_name("least_squares.py")
WAVE = 1 + 0.2 * np.sin(np.arange(T))
EVENING = [[0.6, 0.4, 0], [0.5, 0.2, 0.3]] * 6
TAKING_TURNS = [[0.6, 0.4, 0], [0.6, 0, 0.4]] * 6
LINEAR = {"effect_shape": "linear", "effect_theta": -0.8, "baseline_shape": "linear"}
# A setting takes one option of each kind, and each option comes up about as often as its siblings.
OPTIONS = {
    "curves": [
        {},
        LINEAR,
        {"effect_shape": "quadratic", "effect_theta": 0.4, "baseline_shape": "quadratic"},
        {"ate": np.outer(WAVE, [1.2, 1.4]), "aspn": 0.2 * WAVE[::-1]},
        LINEAR | {"availability_shape": "linear", "availability_theta": 0.15},
    ],
    "randomization": [
        [0.5, 0.3, 0.2],
        [[0.6, 0.3, 0.1]] * 5 + [[0.4, 0.2, 0.4]] * 7,
        EVENING,
        TAKING_TURNS,
    ],
    "contrast": [None, "any_effect", "average_effect", [[0, 1]], "coefficients", "effect_changes"],
    "names": [None, ["tip", "nudge"]],
    "model": [
        None,
        SerialCorrelation() + Weekend(),
        EndogenousAvailability() + Dropout(),
        Missing(missing=0.1),
        Covariate(),
        Covariate(adaptive=True),
    ],
    "knows": ["nothing", "nothing", "averages", "curves"],
    "formulas": [
        {},
        {},
        {"controls": "time + lag(outcome) + factor(lag(arm))"},
        {"moderators": "log(time)", "controls": "poly(time, 2) + lag(arm)"},
        {"moderators": "lag(outcome)"},
    ],
    "numerator": ["randomization", "average", "estimate"],
    "method": [
        {},
        {},
        {"window": 2},
        {"window": 3, "methods": "emee_per_decision"},
        {"methods": "gee_exchangeable"},
        {"window": 2, "methods": "gee_independence"},
        {"methods": OWN_METHOD},
        {"window": 2, "methods": OWN_METHOD},
    ],
    "tests": [
        {},
        {"tests": ["each_arm", [[1, -2]]]},
        {"tests": ["each_arm", "each_pair"], "multiplicity": "holm"},
        {"tests": ["primary", "each_arm"], "multiplicity": "holm"},
        {"tests": ["primary", [[1, 1]], [[1, -2]]], "multiplicity": "bonferroni"},
    ],
    "significance": [0.05, 0.2],
    "outcome": ["binary", "binary", "continuous"],
    "policy": [
        *[None] * 4,
        Thompson(),
        Thompson(pooled=True, update_days=2) + Limit(per_day=2),
        Limit(per_day=1),
        Stratified(by="lag(outcome) > 0", table=[[2, 1, 1], [1, 2, 2]]),
    ],
}


def random_setting(index):
    rng = np.random.default_rng(0)
    pick = {kind: x[rng.permutation(SETTINGS)[index] % len(x)] for kind, x in OPTIONS.items()}
    curves, formulas, contrast = pick["curves"], pick["formulas"], pick["contrast"]
    if isinstance(pick["model"], Covariate):
        formulas = formulas or {"controls": "z"}
        if pick["model"].adaptive:
            pick["randomization"], pick["policy"] = OPTIONS["randomization"][index % 2], None
    if isinstance(pick["policy"], Stratified):
        pick["randomization"] = OPTIONS["randomization"][index % 2]
    if contrast == "coefficients":
        curves, contrast = LINEAR, [[1, 0, -1, 0]]
    elif contrast == "effect_changes":
        curves = LINEAR
    elif contrast == "average_effect" and formulas.get("moderators") == "lag(outcome)":
        formulas = {"moderators": "time"}
    levels = {"ate": [1.2, 1.4], "aspn": 0.2, "aa": 0.8, "points_per_day": 3} | curves
    if pick["outcome"] == "continuous":
        levels |= {"outcome": "continuous", "effect": np.log(levels["ate"])}
        levels |= {"ate": None, "aspn": None}
        methods = pick["method"].get("methods", "wcls")
        own = {OWN_METHOD: str(LEAST_SQUARES), "emee_per_decision": "wcls"}
        pick["method"] = {"methods": own.get(methods, methods)}
    design = simstudy.Design(
        T, pick["randomization"], **levels, contrast=contrast, names=pick["names"]
    )
    analysis = Analysis.of(
        **formulas, **pick["method"], **pick["tests"], numerator=pick["numerator"]
    )
    return checked_setting(
        design,
        pick["model"],
        analysis,
        n=70,
        truth=None,
        knows=pick["knows"],
        hypothesis="alternative",
        significance=pick["significance"],
        power=0.8,
        policy=pick["policy"],
    )


def fitted(capsys, *words):
    command.main([*words, "--json"])
    document = json.loads(capsys.readouterr().out)
    assert [x for x in document["warnings"] if "too few" not in x] == []
    return pd.DataFrame(document["tests"]).set_index("contrast")


@pytest.mark.parametrize("index", range(SETTINGS))
def test_file_and_flags_give_the_stored_statistic_and_decisions(index, tmp_path, capsys):
    setting, file, table = random_setting(index), tmp_path / "trial.yaml", tmp_path / "trial.csv"
    stored = {name: x[0] for name, x in simulate_replicates(setting, index, 0, 1).items()}
    decided = {"primary": stored["rejected"]}
    decided |= {name: stored[f"test_{name}"] for name in setting.tests}
    data, real = as_frame(setting, one_trial(setting, index, 0)), setting.plan.real
    assert stored["failure"] is None

    data.assign(**{x: curve[data["time"] - 1] for x, curve in real.columns.items()}).to_csv(table)
    words = shlex.split(real.command.replace("\\\n", ""))[3:]
    by_flags = fitted(capsys, str(table), *words)
    own = by_flags[np.isclose(by_flags["statistic"], stored["statistic"], rtol=1e-6)]
    first = "primary" if "--primary" in words else words[words.index("--contrast") + 1]
    assert own["rejected"][first] == stored["rejected"]
    for name in by_flags.index.intersection(list(setting.tests)):
        assert by_flags["rejected"][name] == decided[name]

    # A user's columns have other names, time may start at 0, and named arms sort otherwise.
    write_design(file, setting, n=70, seed=index)
    labels = np.array(["0", *setting.working.arm_names])
    data = data.assign(arm=labels[data["arm"]], time=data["time"] - index % 2)
    data.rename(columns={"time": "day", "arm": "sent", "outcome": "y"}).to_csv(table)
    roles = ROLES | {"time": "day", "treatment": "sent", "outcome": "y"}
    by_file = fitted(
        capsys, str(table), f"--design={file}", *(f"--{x}={y}" for x, y in roles.items())
    )
    assert by_file.index[0] == "primary"
    assert by_file["statistic"]["primary"] == pytest.approx(stored["statistic"], rel=1e-6)
    assert by_file["rejected"][list(decided)].to_dict() == decided


@pytest.mark.parametrize("pooled", [False, True])
def test_plan_settles_the_outcome_type_and_says_if_people_were_pooled(pooled, tmp_path):
    design = simstudy.Design(T, [2, 1, 1], outcome="continuous", effect=[0.1, 0.3])
    file, policy = tmp_path / "trial.yaml", Thompson(pooled=pooled)
    write_design(file, Setting(design, design, SerialCorrelation(), policy=policy), n=30, seed=1)
    data = simstudy.draw(design, policy=policy, n=30)
    shown = str(simstudy.emee(data, **ROLES, design=file))
    assert shown.startswith("WCLS")
    assert "varies" in shown
    assert "the planned randomization (0: 0.5, 1: 0.25, 2: 0.25)" in shown
    assert ("treat people as independent" in shown) == pooled
    with pytest.raises(simstudy.InputError, match=r"outcome_type continuous.*out --outcome-type"):
        simstudy.emee(data, **ROLES, design=file, outcome_type="count")


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    """Return a design file, and a trial drawn from it."""
    design = simstudy.Design(
        T,
        [[0.6, 0.3, 0.1]] * 5 + [[0.4, 0.2, 0.4]] * 7,
        ate=[1.2, 1.6],
        aspn=0.2,
        aa=0.8,
        **LINEAR,
        contrast=[[1, 0, -1, 0]],
        points_per_day=3,
        names=["tip", "nudge"],
    )
    options = {"n": 60, "controls": "z + lag(outcome)", "tests": "each_arm", "multiplicity": "holm"}
    file = tmp_path_factory.mktemp("plan") / "trial.yaml"
    simstudy.size(design, Covariate(), **options, check=False).write_design(file)
    data = simstudy.draw(design, Covariate(), **options)
    return file, data.assign(arm=np.array(["none", "tip", "nudge"])[data["arm"]])


def fit(file, data, **options):
    return simstudy.emee(data, **ROLES | {"reference": "none"} | options, design=file)


def day(data):
    return (data["time"] - 1) // 3


def beep(data):
    return (data["time"] - 1) % 3


def timestamp(data):
    hours = 24 * (day(data) + data["id"]) + 9 + 4 * beep(data) + np.sin(data.index)
    return pd.Timestamp("2024-01-01") + pd.to_timedelta(hours, "h")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "times",
    [
        {"t": lambda x: x["time"] - 1},
        {"t": lambda x: 7 * x["time"]},
        {"t": lambda x: x["time"] + x["id"]},
        {"t": lambda x: 100 * day(x) + beep(x)},
        {"t": lambda x: pd.Timestamp("2024-01-01") + pd.to_timedelta(x["time"] + x["id"], "D")},
        {"day": day, "beep": beep},
        {"day": lambda x: day(x) + x["id"], "beep": beep},
        {"t": timestamp},
    ],
)
def test_any_way_of_recording_time_gives_the_planned_points(planned, times):
    file, data = planned
    theirs = data.assign(**times, time="morning").sample(frac=1, random_state=0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*time counts fractions of a day")
        found = fit(file, theirs, time=list(times))
    assert_allclose(found.estimate.beta, fit(file, data).estimate.beta)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda x: x.replace({"arm": {"tip": "hint"}}), {}, "active arms are tip, nudge, but"),
        (lambda x: x[x["arm"] != "tip"], {}, "matched by name"),
        (lambda x: x, {"reference": "tip"}, "check --reference"),
        (lambda x: x.replace({"arm": {"tip": "nudge", "nudge": "tip"}}), {}, "not those planned"),
        (lambda x: x, {"probability": [0.6, 0.3, 0.1]}, "at decision point 6|not those planned"),
        (lambda x: pd.concat([x, x[x["time"] == 1].assign(time=13)]), {}, "has 12 .* shows 13"),
        (lambda x: x.drop(columns="z"), {}, "needs a covariate: there is no column z"),
        (
            lambda x: x.assign(d=(x.time - 1) // 2, b=(x.time - 1) % 2),
            {"time": "d,b"},
            "3 decision",
        ),
        (lambda x: x, {"moderators": "time"}, "another hypothesis"),
        (lambda x: x, {"window": 2}, "another hypothesis"),
    ],
)
def test_what_contradicts_the_plan_is_refused(planned, change, options, message):
    file, data = planned
    with pytest.raises(simstudy.InputError, match=message):
        fit(file, change(data), **options)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda x: x[x["id"] <= 45], {}, "45 people and the plan has 60"),
        (lambda x: x[x["time"] <= 10], {}, "reaches only number 10"),
        (lambda x: x, {"controls": "z"}, r"departs from the plan, which has controls z \+ lag"),
        (lambda x: x, {"significance": 0.1}, "has significance 0.05, not 0.1"),
        (
            lambda x: x.assign(arm=x["arm"].map({"none": 0, "tip": 1, "nudge": 2})),
            {"reference": 0},
            "read 1 as tip, 2 as nudge",
        ),
    ],
)
def test_what_differs_from_the_plan_draws_a_warning(planned, change, options, message):
    file, data = planned
    with pytest.warns(UserWarning, match=message):
        fit(file, change(data), **options)


@pytest.mark.filterwarnings("error")
def test_primary_comes_first_and_a_further_test_leaves_the_family_alone(planned):
    plain, more = fit(*planned), fit(*planned, tests=["each_pair", [[1, 2]]], significance="5%")
    assert repr(plain).index("(primary)") < repr(plain).index("Coefficients")
    assert plain.test() == plain.test("primary") != plain.test("arms_differ")
    pd.testing.assert_frame_equal(more.tests[: len(plain.tests)], plain.tests)
    assert more.tests["adjusted_p_value"].notna().sum() == 2


@pytest.mark.filterwarnings("error")
def test_a_pilots_file_brings_its_arms_and_controls(tmp_path):
    roles = {"time": "day", "treatment": "message", "outcome": "opened", "probability": "prob"}
    data, file = simstudy.example_trial(), tmp_path / "pilot.yaml"
    pilot = fit(None, data, **roles, controls="day + age + lag(opened) + lag(message)")
    pilot.write_design(file)
    assert fit(file, data, **roles).test().statistic == pytest.approx(pilot.test().statistic)


def test_outcome_that_spans_the_window_already_is_noticed():
    data = simstudy.draw(simstudy.Design(T, [1, 1], ate=1.2, aspn=0.2), n=100, window=2)
    with pytest.warns(UserWarning, match="always come in runs"):
        fit(None, data, reference=0, outcome="window_outcome", window=2, window_outcome="any")
