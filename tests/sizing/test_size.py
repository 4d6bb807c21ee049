import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy import InputError
from simstudy.generative_models.dropout import Dropout
from simstudy.values import show
from size_command import answer, document


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_drink_less_with_every_input_and_its_origin():
    words = "design.randomization=[0.4,0.3,0.3] design.ate=[3.27,3.62] design.aspn=0.036"
    lines = answer(*words.split(), "check=false", "--details")
    assert lines[0] == "Enrol 1197 participants for 80% power."
    assert lines[2] == "This comes from Lin and Qian's formula, with no simulation."
    assert "1197 0.8000" in lines
    assert "design.aspn 0.036 command line" in lines
    assert "design.contrast arms_differ default" in lines
    assert "arm 2 30% 13% 1,404" in lines


TRIAL = "design.days=42 design.points_per_day=2 design.names=[tip,nudge] design.ate=[1.2,1.4] "
TRIAL += "design.aa=0.7 design.contrast=average_effect model=dropout replicates=1000"


def test_the_answer_is_short_and_its_paragraph_is_fit_for_a_grant():
    assert len(list(filter(None, answer(*TRIAL.split())))) <= 22
    found = document(*TRIAL.split(), "analysis.tests=[each_arm]", "analysis.controls=lag(outcome)")
    text = found["protocol"]
    assert text.startswith(f"We will enrol {found['advised_n']} participants, each followed for 42")
    assert 120 < len(text.split()) < 190
    for words in ("1.4 for nudge", "% for tip against no treatment", "20% of participants drop"):
        assert words in text
    assert not re.search(r"[_=\[\]]|lag\(|\d\.\d{4}", text)


def test_a_saved_plan_gives_the_same_answer_and_a_run_of_that_size():
    first = document(*TRIAL.split(), "seed=5", "--write-design", "trial.yaml")
    assert document("design=trial.yaml") == first
    run = simstudy.run("design=trial.yaml replicates=2 report=false")
    assert list(run.summary["n"]) == [first["advised_n"]]
    assert document("design=trial.yaml", "model.dropout=0.6")["advised_n"] > first["advised_n"]


def test_python_gives_the_commands_answer():
    design = simstudy.Design(30, [1, 1, 1], ate=[1.2, 1.6], aspn=0.2, names=["tip", "nudge"])
    found = simstudy.size(design, Dropout(), replicates=1000, workers=1)
    found.write_design("trial.yaml")
    printed = document("design=trial.yaml")
    assert printed == document("design.names=[tip,nudge]", "model=dropout", "replicates=1000")
    assert printed == {key: getattr(found, key) for key in printed}
    assert simstudy.size("trial.yaml").advised_n == found.advised_n


def test_the_plot_shows_the_trial_as_declared():
    found = simstudy.size(
        simstudy.Design(30, [1, 1], ate=1.3, aspn=0.2), Dropout(dropout=0.7), check=False
    )
    curve, marker, *_ = found.plot().axes[0].lines
    assert list(marker.get_xdata()) == [found.advised_n]
    assert np.interp(found.advised_n, *curve.get_data()) == pytest.approx(0.805, abs=0.01)
    assert np.interp(found.formula_n, *curve.get_data()) < 0.6


def test_the_formula_waits_for_none_of_the_heavy_libraries():
    code = (
        "import sys; from simstudy.cli.main import main; main(['size', '--help']);"
        "assert 'numpy' not in sys.modules; main(['size', 'n=40', 'check=false']);"
        "assert not {'numba', 'matplotlib', 'pandas', 'pyarrow'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


WANING = np.exp(np.outer(np.linspace(1, 0.2, 30), [0.2, 0.6]))


@pytest.mark.parametrize(
    "words",
    [
        ["design=drink_less"],
        [f"design.ate={show(WANING.round(2).tolist())}"],
        [f"design.ate={show(WANING.tolist())}"],
        ["design.effect_shape=linear", "design.effect_theta=0.5", "design.contrast=effect_changes"],
    ],
    ids=["averages", "rounded points", "exact points", "effect_changes"],
)
def test_a_detectable_effect_typed_back_in_needs_that_n(words):
    detectable = re.search(r"design\.ate=\S+]", " ".join(answer(*words, "n=349", "check=false")))[0]
    rest = [word for word in words if not word.startswith("design.ate")]
    found = document(*rest, detectable, "check=false")
    assert (found["n"], round(found["power"], 4)) == (349, 0.8)


def test_curves_given_point_by_point_have_a_detectable_effect_too():
    shapes = {"aspn": 0.2, "aa": [0.9, 0.8, 0.7, 0.6]}
    pointwise = simstudy.Design(4, [1, 1], ate=[1.3] * 4, **shapes)
    plain = simstudy.Design(4, [1, 1], ate=1.3, **shapes)
    found = simstudy.detectable_effect(pointwise, 100)
    assert found == pytest.approx(simstudy.detectable_effect(plain, 100))


def test_the_working_value_is_the_one_used_and_shown():
    lines = answer("working.aspn=0.1", "truth.aspn=0.3", "check=false", "--details")
    assert lines[0].startswith("Enrol 122 ")
    assert "working.aspn 0.1 command line" in lines
    assert "truth.aspn 0.3 command line" in lines


def test_a_sweep_simulates_its_doubtful_rows_and_names_its_invalid_ones(tmp_path):
    lines = answer("design.aspn=0.1,0.4,0.7", "replicates=2000", "--csv", "sweep.csv")
    assert lines[1] == "0.1 122 0.802"
    assert re.fullmatch(r"0.4 (18|19|20) 0.\d+ 0.0\d+", lines[2])
    assert "invalid: The success probability of arm 2 is 1.12" in lines[3]
    table = pd.read_csv(tmp_path / "sweep.csv")
    assert table.n.dropna().tolist() == [122, 18]
    assert table.simulated_power.notna().tolist() == [False, True, False]


def test_a_sweep_as_json_has_a_flat_record_a_setting():
    found = document("design.aspn=0.2,0.7", "power=0.8,0.9")
    assert [row["n"] for row in found["settings"]] == [53, 70, None, None]
    assert [row["target"] for row in found["settings"]] == [0.8, 0.9, 0.8, 0.9]
    assert len({tuple(row) for row in found["settings"]}) == 1


def test_power_against_n_as_a_table_and_a_plot(tmp_path):
    answer("design.aspn=0.2,0.3", "--plot", "power.pdf")
    answer("--csv=power.csv", "check=false")
    assert (tmp_path / "power.pdf").read_bytes().startswith(b"%PDF")
    table = pd.read_csv(tmp_path / "power.csv")
    assert table.n[table.power >= 0.8].min() == 53
    assert table.power.is_monotonic_increasing


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("design.apsn=0.3", "Did you mean design.aspn"),
        ("design.randomization=[0.5,0.3,0.3]", "sums to 1.1"),
        ("design.ate=[1.2]", "2 active arm"),
        ("design.contrast=[[1,-1,0]]", "3 columns"),
        ("design.ate=[1.4,1.4]", "contrast is zero"),
        ("n=2", "too small for this test"),
        ("design.aspn=0.7,0.8", "No setting of this sweep is valid"),
        ("size_for=[arm_1]", "List it in analysis.tests first"),
        ("size_for=[arm1] analysis.tests=[each_arm]", "Did you mean arm_1"),
        ("n=40,50 --write-design trial.yaml", "saves one plan"),
        ("analysis.window=2 design.ate=[1.2,1.2]", "no n that can be simulated"),
        ("pilot.people=30", "pilot.ate is missing"),
        ("pilot.peple=30", "Did you mean people"),
        ("--csv absent/power.csv", "no folder absent"),
        ("--plot power.docx", "ends in .png"),
    ],
)
def test_bad_input_gets_one_line(words, message):
    with pytest.raises(InputError, match=message) as caught:
        answer(*words.split())
    assert "\n" not in str(caught.value)
