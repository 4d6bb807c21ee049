import subprocess
import sys

import pandas as pd
import pytest

import simstudy
from simstudy import InputError
from simstudy.cli import size


@pytest.fixture
def answer(capsys, tmp_path, monkeypatch):
    """What the command prints, with runs of spaces closed up. No process is started."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        size.main(words)
        return [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]

    return run


def test_drink_less_with_every_input_and_its_origin(cli):
    words = "design.randomization=[0.4,0.3,0.3] design.ate=[3.27,3.62] design.aspn=0.036"
    lines = [" ".join(x.split()) for x in cli("size", *words.split()).stdout.splitlines()]
    assert lines[0] == "n = 1197, power 0.8000"
    assert "design.aspn 0.036 command line" in lines
    assert "design.contrast arms_differ default" in lines
    assert sum(line.endswith(("default", "command line")) for line in lines) == 15


def test_size_loads_none_of_the_heavy_libraries():
    code = (
        "import sys; from simstudy.cli.main import main; main(['size', '--help']);"
        "assert 'numpy' not in sys.modules; main(['size', 'n=40']);"
        "assert not {'numba', 'matplotlib', 'pandas', 'pyarrow'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


def test_a_given_n_has_its_power_and_a_detectable_effect_that_needs_that_n(answer):
    first, needed, detectable, *_ = answer("design=drink_less", "n=349")
    design = simstudy.Design(30, [0.4, 0.3, 0.3], ate=[3.27, 3.62], aspn=0.036)
    assert first == f"n = 349, power {simstudy.power(design, 349):.4f}"
    assert needed == "Power 0.8 needs n = 1197."
    ate = detectable.split()[-1].removesuffix(".")
    assert answer("design=drink_less", f"design.{ate}", "n=349")[0] == "n = 349, power 0.8000"


def test_curves_given_point_by_point_have_a_detectable_effect_too():
    shapes = {"aspn": 0.2, "aa": [0.9, 0.8, 0.7, 0.6]}
    pointwise = simstudy.Design(4, [1, 1], ate=[1.3] * 4, **shapes)
    plain = simstudy.Design(4, [1, 1], ate=1.3, **shapes)
    found = simstudy.detectable_effect(pointwise, 100)
    assert found == pytest.approx(simstudy.detectable_effect(plain, 100))


def test_the_working_value_is_the_one_used_and_shown(answer):
    lines = answer("working.aspn=0.1", "truth.aspn=0.3")
    assert lines[0].startswith("n = 122,")
    assert "working.aspn 0.1 command line" in lines
    assert "The formula does not use truth.aspn" in " ".join(lines)


def test_a_sweep_is_a_table_that_names_its_invalid_settings(answer, tmp_path):
    lines = answer("design.aspn=0.1,0.4,0.7", "--csv", "sweep.csv")
    assert lines[1:3] == ["0.1 122 0.8023", "0.4 18 0.8062 [1]"]
    assert "invalid: The success probability of arm 2 is 1.12" in lines[3]
    assert any(line.startswith("Warning: [1] With fewer than 30") for line in lines)
    assert pd.read_csv(tmp_path / "sweep.csv").n.dropna().tolist() == [122, 18]


def test_power_against_n_as_a_table_and_a_plot(answer, tmp_path):
    answer("design.aspn=0.2,0.3", "--plot", "power.pdf")
    answer("--csv=power.csv")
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
        ("--plot power.docx", "ends in .png"),
    ],
)
def test_bad_input_gets_one_line(answer, words, message):
    with pytest.raises(InputError, match=message) as caught:
        answer(*words.split())
    assert "\n" not in str(caught.value)
