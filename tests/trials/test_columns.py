"""What a column's labels and codes mean is certain, or is said aloud."""

import numpy as np
import pyreadstat
import pytest

from reference_fits import assert_same, fit, trial
from simstudy import InputError, read_trial
from simstudy.trials.codes import suspected_codes

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = trial("history_dependent")
CLEAN["mood"] = np.random.default_rng(0).integers(1, 6, len(CLEAN))
SCALE = dict(enumerate(["never", "rarely", "sometimes", "often", "always"], 1))


@pytest.fixture
def labelled(tmp_path):
    def read(data=CLEAN, **labels):
        pyreadstat.write_sav(data, tmp_path / "trial.sav", variable_value_labels=labels)
        return read_trial(tmp_path / "trial.sav")

    return read


@pytest.mark.parametrize(
    "labels",
    [SCALE, SCALE | {2: "never", 4: "Always"}, dict(enumerate(["--", "-", "0", "+", "++"], 1))],
    ids=["distinct", "repeated", "signs"],
)
def test_labelled_scale_is_categories_alone_and_codes_in_arithmetic(labelled, labels):
    data = labelled(mood=labels)
    found = fit(data, controls="mood")
    assert_same(found, fit(CLEAN, controls="factor(mood)"))
    assert "mood has value labels" in repr(found)
    for term in ("as.numeric(mood)", "I(mood > 3)", "scale(mood)", "I(lag(mood) == 2)"):
        assert_same(fit(data, moderators=term), fit(CLEAN, moderators=term))


@pytest.mark.parametrize(
    ("codes", "taken", "term"),
    [
        ((1, 5), "numbers", "mood"),
        ((1,), "numbers", "mood"),
        ((1, 2, 3, 4), "categories", "C(mood)"),
    ],
)
def test_labels_on_some_codes(labelled, codes, taken, term):
    data = labelled(mood={code: SCALE[code] for code in codes})
    with pytest.warns(UserWarning, match=f"Only some values of mood have labels.* as {taken}"):
        assert_same(fit(data, controls="mood"), fit(CLEAN, controls=term))
    for ours, plain in {
        "factor(mood)": "factor(mood)",
        "as.numeric(mood)": "mood",
        'I(mood == "never")': "I(mood == 1)",
    }.items():
        assert_same(fit(data, controls=ours), fit(CLEAN, controls=plain))


@pytest.mark.parametrize(
    "labels",
    [
        {"day": {day: f"day {day}" for day in range(1, 31)}},
        {"day": {day: ["Mon", "Tue", "Wed"][day % 3] for day in range(1, 31)}},
        {"day": {1: "baseline"}},
        {"arm": {0: "silent", 1: "message", 2: "message"}},
        {"arm": {0: "silent"}},
        {"arm": {0: "silent", 1: "tip"}},
        {"y": {0: "closed", 1: "opened", 9: "lost"}},
        {"y": {1: "yes"}},
        {"available": {0: "No", 1: "Yes"}},
        {"prob": {0.3: "active", 0.4: "none", 1: "unavailable"}},
    ],
    ids=lambda labels: str(labels)[:40],
)
def test_labels_on_a_role_leave_the_fit_alone(labelled, labels):
    model = {"moderators": "day", "controls": "lag(y)"}
    assert_same(fit(labelled(**labels), **model), fit(CLEAN, **model))


def test_yes_and_no_outrank_their_codes(labelled):
    for yes, no in ((1, 2), (2, 1)):
        data = labelled(CLEAN.assign(y=np.where(CLEAN["y"], yes, no)), y={yes: "Yes", no: "No"})
        assert_same(fit(data), fit(CLEAN))
    with pytest.warns(UserWarning, match="read No as 0, Yes as 1"):
        data = labelled(CLEAN.assign(y=1 - CLEAN["y"]), y={0: "Yes", 1: "No"})
        assert_same(fit(data), fit(CLEAN))
    data = CLEAN.assign(y=np.where(CLEAN["y"], 1, 2))
    data.loc[CLEAN["available"].idxmax(), "y"] = 0
    with pytest.raises(InputError, match="y is not binary"):
        fit(labelled(data, y={1: "Yes", 2: "No"}))


def test_labels_that_are_numbers_outrank_their_codes(labelled):
    """Stata's encode numbers the texts 1, 10, 11, … in alphabetical order."""
    texts = dict(enumerate(sorted(set(CLEAN["day"].astype(str))), 1))
    data = CLEAN.assign(day=CLEAN["day"].map({int(text): code for code, text in texts.items()}))
    assert_same(fit(labelled(data, day=texts), moderators="day"), fit(CLEAN, moderators="day"))


def test_an_undeclared_code_for_missing_is_named_with_its_label(labelled):
    data = labelled(
        CLEAN.assign(mood=CLEAN["mood"].mask(CLEAN.index < 9, -9)), mood={-9: "refused"}
    )
    with pytest.warns(UserWarning, match=r"mood is -9 \(refused\) in 9 rows"):
        fit(data, controls="as.numeric(mood)")


@pytest.mark.parametrize("words", ["NF", "NFT", "YT", "+-"])
def test_short_labels_stay_apart(words):
    site = CLEAN["mood"] % len(words)
    data = CLEAN.assign(site=site.map(dict(enumerate(words))), number=site)
    assert_same(fit(data, controls="site"), fit(data, controls="factor(number)"))


def test_f_beside_yes_and_no_is_false_only_aloud():
    data = CLEAN.assign(y=np.where(CLEAN["y"], "Y", np.where(CLEAN["mood"] > 1, "N", "F")))
    with pytest.warns(UserWarning, match="read F as 0, N as 0, Y as 1"):
        assert_same(fit(data), fit(CLEAN))


RANDOM = np.random.default_rng(1)
VALUES = {
    "scale": RANDOM.integers(1, 6, 500),
    "age": RANDOM.integers(18, 86, 500),
    "steps": RANDOM.integers(0, 20_000, 500),
    "z": RANDOM.normal(size=500),
    "binary": RANDOM.integers(0, 2, 500),
}


@pytest.mark.parametrize(
    ("kind", "codes"),
    [
        ("scale", [-9]),
        ("scale", [-1]),
        ("scale", [9]),
        ("scale", [-9, -8, 98, 99]),
        ("age", [99]),
        ("age", [-99, 999]),
        ("steps", [-1]),
        ("z", [-9]),
        ("z", [999]),
        ("binary", [9]),
    ],
)
def test_codes_for_missing_are_suspected(kind, codes):
    assert suspected_codes(np.append(VALUES[kind], codes * 5).astype(float)) == codes


def test_ordinary_numbers_are_rarely_suspected():
    random = np.random.default_rng(2)
    ordinary = [np.arange(*ends) for ends in ((1, 10), (0, 100), (-3, 4), (-9, 10))]
    ordinary += [np.repeat(values, 50) for values in ([-1, 1], [-1, 0, 1], [0, 4, 8], [3, 6, 9])]
    assert not any(
        suspected_codes(values.astype(float)) for values in [*ordinary, *VALUES.values()]
    )
    counts = [random.poisson(mean, 1000) for mean in np.linspace(0.5, 80, 200)]
    changes = [random.normal(0, sd, 1000).round() for sd in np.linspace(0.5, 30, 200)]
    assert sum(bool(suspected_codes(x.astype(float))) for x in counts + changes) <= 8
