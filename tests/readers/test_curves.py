"""A curve file's headings say which column is which arm, and whether a row is a day."""

import re
import warnings

import pytest

from conftest import REFERENCE
from simstudy.cli.main import main
from simstudy.config.curve_files import arm_names, arranged, read_curve


@pytest.fixture
def curve(tmp_path):
    def read(key, text):
        (path := tmp_path / f"{key}.csv").write_text(text, encoding="utf-8")
        return read_curve(f"design.{key}", path)

    return read


def values_and_words(file, names=(), points_per_day=1, decision_points=2):
    with warnings.catch_warnings(record=True, action="always") as heard:
        found = arranged(
            file, names=names, points_per_day=points_per_day, decision_points=decision_points
        )
    return found, " ".join(str(warning.message) for warning in heard)


@pytest.mark.parametrize(
    ("header", "names", "first_row", "said"),
    [
        ("none,tip,nudge", (), (0.2, 0.3, 0.5), ""),
        ("V1,V2,V3", (), (0.2, 0.3, 0.5), ""),
        ("silent,tip,nudge", ("tip", "nudge"), (0.2, 0.3, 0.5), ""),
        ("red,green,blue", (), (0.2, 0.3, 0.5), "red as no treatment, green as arm 1"),
        ("nudge,tip,none", (), (0.5, 0.2, 0.3), "none as no treatment, nudge as arm 1"),
        ("nudge,tip,none", ("Tip", "Nudge"), (0.5, 0.3, 0.2), "tip as arm 1, nudge as arm 2"),
        ("pTip,pNoPrompt,pNudge", (), (0.3, 0.2, 0.5), "pNoPrompt as no treatment"),
        ("no sound,control,loud", (), (0.3, 0.2, 0.5), "control as no treatment"),
        ("p2,p1,p0", (), (0.5, 0.3, 0.2), "p0 as no treatment"),
        ("arm 2,arm 1,control", (), (0.5, 0.3, 0.2), "arm 1 as arm 1"),
        ("long tip,silent,tip", ("tip", "long tip"), (0.3, 0.5, 0.2), "silent as no treatment"),
        ("control,tip,rest", ("tip", "control"), (0.5, 0.3, 0.2), "rest as no treatment"),
        ("none,a,b", ("tip", "nudge"), (0.2, 0.3, 0.5), "a as arm 1, b as arm 2"),
    ],
)
def test_headings_order_the_probabilities(curve, header, names, first_row, said):
    file = curve(
        "randomization", f"Schedule\n{header},day\n(p),(p),(p),(d)\n0.1,0.1,0.8,2\n0.2,0.3,0.5,1\n"
    )
    rows, words = values_and_words(file, names)
    assert rows[0] == first_row
    assert said in words
    assert bool(said) == bool(words)


def test_probabilities_of_the_active_arms_alone_leave_the_remainder(curve):
    file = curve("randomization", "nudge,tip\n0.2,0.3\n")
    assert values_and_words(file, ("tip", "nudge"))[0] == (0.5, 0.3, 0.2)


def test_one_column_may_be_that_of_no_treatment(curve):
    with pytest.warns(UserWarning, match="p_none as the probability of no treatment"):
        assert curve("randomization", "p_none\n0.7\n0.6\n") == ((0.7, 0.3), (0.6, 0.4))


@pytest.mark.parametrize("header", ["p_tip,p_nudge,p_none", "tip,nudge,silent"])
@pytest.mark.parametrize(
    "effects",
    [
        "nudge vs none,tip vs none\n1.5,1.2",
        "nudge,control,tip\n1.5,1,1.2",
        "nudge tip\n1 1.5 1.2\n2 1.5 1.2",
    ],
)
def test_files_of_one_design_agree(curve, header, effects):
    files = [curve("randomization", f"{header}\n0.2,0.3,0.5\n"), curve("ate", effects)]
    chances, risks = (values_and_words(file, arm_names(files))[0] for file in files)
    assert chances == (0.5, 0.2, 0.3)
    assert risks in ((1.2, 1.5), ((1.2, 1.5), (1.2, 1.5)))


@pytest.mark.parametrize(
    ("text", "values", "said"),
    [
        ("day,aa\n1,0.9\n2,0.8", [0.9, 0.9, 0.8, 0.8], ""),
        ("0.9\n0.8", [0.9, 0.9, 0.8, 0.8], "as a day of 2 decision points"),
        ("beep,aa\n1,0.9\n2,0.8", [0.9, 0.8], ""),
        ("beep,day,aa\n1,1,0.9\n1,2,0.7\n2,1,0.8\n2,2,0.6", [0.9, 0.8, 0.7, 0.6], ""),
    ],
)
def test_a_row_may_be_a_day(curve, text, values, said):
    rows, words = values_and_words(curve("aa", text), points_per_day=2, decision_points=4)
    assert [value for (value,) in rows] == values
    assert said in words


@pytest.mark.parametrize(
    ("name", "keys", "rows"),
    [
        (
            "curve_reversed.csv",
            ["design.days=10", "design.names=[tip,nudge]", "design.ate=[1.2,1.5]"],
            [f"{40 + 2 * day}%,{30 - day}%,{30 - day}%" for day in range(10)],
        ),
        (
            "daily_schedule.csv",
            ["design.days=14", "design.points_per_day=3", "design.ate=1.3"],
            21 * ["0.5"] + 21 * ["0.3"],
        ),
    ],
)
def test_exported_schedule_gives_the_n_of_the_plain_one(name, keys, rows, tmp_path, capsys):
    (plain := tmp_path / "plain.csv").write_text("\n".join(rows))
    answers = []
    for path in (REFERENCE / "exports" / name, plain):
        with warnings.catch_warnings(action="ignore"):
            main(["size", *keys, f"design.randomization={path}", "check=false", "--json"])
        answers.append(re.findall(r'"n": \d+', capsys.readouterr().out))
    assert answers[0] == answers[1] != []
