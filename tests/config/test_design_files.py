import numpy as np
import pytest

from simstudy import InputError
from simstudy.cli import size
from simstudy.config.arguments import Arguments
from simstudy.config.curve_files import read_curve
from simstudy.config.request import read_request
from simstudy.config.resolve import build_setting

CLEAN = """\
decision_points: 20
randomization: [1, 1, 1]
ate: [1.25, 1.6]
aspn: 0.01
aa: 0.8
effect_shape: linear
"""
TYPED = """\
# Café trial
Decision points: 20.0
randomization: [1/3, 1/3, 1/3]
ATE:
\t- 5/4
\t- “1.6”
aspn:\xa01e-2
aa: 80%
effect_shape: Linear
"""
RISKS = ((1.2, 1.75), (1.25, 1.6), (1.1, 1.5))


def setting_in(path):
    return build_setting(next(read_request(Arguments.split([f"design={path}"])).settings()))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_design_as_typed_is_the_clean_one(tmp_path, encoding):
    (tmp_path / "clean.yaml").write_text(CLEAN)
    (tmp_path / "my trial.YML").write_text(TYPED, encoding, newline="\r\n")
    typed, clean = setting_in(tmp_path / "my trial.YML"), setting_in(tmp_path / "clean.yaml")
    assert typed.content == clean.content


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("aspn: 0.2\naspn: 0.3", "line 2: aspn is given twice"),
        ("apsn: 0.2", "Did you mean design.aspn"),
        ("aspn: 0,2", "decimal point"),
        ("aspn:", "aspn must be a number"),
        ("aa: 80", "not 80"),
        ("ate: [1.2, 1.6\naspn: 0.2", "line 2"),
        ("aspn = 0.2", "`key: value` lines"),
        ("aspn: missing.csv", "missing.csv does not exist"),
        ("", "`key: value` lines"),
        ("PK\x03\x04\x14\x00 a spreadsheet", "not a text file"),
    ],
)
def test_a_bad_design_file_gets_its_cause(tmp_path, text, message):
    (tmp_path / "trial.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        setting_in(tmp_path / "trial.yaml")


@pytest.mark.parametrize(("encoding", "warned"), [("cp1251", True), ("utf-16", False)])
def test_a_title_in_a_code_page_gets_a_warning(cli, tmp_path, encoding, warned):
    (tmp_path / "mine.yaml").write_text("title: Мощность\ngrid: {n: 30}", encoding)
    assert ("save it again as UTF-8" in cli("plan", "study=mine.yaml").stderr) == warned


@pytest.mark.parametrize(
    "text",
    [
        "1.2,1.75\n1.25,1.6\n1.1,1.5",
        '"","t","a","b"\r\n"1",1,1.2,1.75\r\n"2",2,1.25,1.6\r\n"3",3,1.1,1.5\r\n',  # R
        ",0,1\n0,1.2,1.75\n1,1.25,1.6\n2,1.1,1.5\n",  # pandas
        "\ufeffsep=;\nday;tip;reminder\n1;1,2;1,75\n2;1,25;1,6\n3;1,1;1,5\n;;\n",
        "2026 pilot,,\n,,\n,tip,reminder\n,120%,7/4\n,1.25,1.6\n,1.1,1.5\n",
        "tip\treminder\tday\n1.1\t1.5\t3\n1.2\t1.75\t1\n1.25\t1.6\t2\n",
        "1.2 1.75\n1.25  1.6\n1.1 1.5\n",
    ],
)
def test_a_curve_file_as_saved_is_the_clean_one(tmp_path, text):
    (tmp_path / "ate.csv").write_text(text, "utf-8")
    assert read_curve("design.ate", tmp_path / "ate.csv") == RISKS


@pytest.mark.parametrize("text", ["aa\n0,5\n0,75\n1\n", "0.5\n75 %\n1\n", "t,aa\n1,.5\n2,.75\n3,1"])
def test_one_column(tmp_path, text):
    (tmp_path / "aa.csv").write_text(text)
    assert read_curve("design.ate", tmp_path / "aa.csv") == ((0.5,), (0.75,), (1.0,))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("aspn\nNA\n0.2\n0.3", "line 2, must be a number"),
        ("a,b\n1.2,1.6\n1.3\n1.2,1.6", "line 3, has 1 value"),
        ("aspn\n", "holds no numbers"),
    ],
)
def test_a_bad_curve_file_names_its_line(tmp_path, text, message):
    (tmp_path / "curve.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_curve("design.ate", tmp_path / "curve.csv")


def test_curve_files_beside_a_design_give_the_binary_calculators_n(tmp_path, capsys):
    t = np.arange(1, 11)
    np.savetxt(tmp_path / "ate.csv", np.exp(0.15 - 0.01 * t), header="ate", comments="")
    np.savetxt(tmp_path / "aspn.csv", np.c_[t, np.exp(-0.2 - 0.1 * t)], delimiter=",")
    np.savetxt(tmp_path / "p.csv", [[0.6, 0.4]] * 10, delimiter=",")
    (tmp_path / "trial.yaml").write_text(
        "decision_points: 10\nrandomization: p.csv\nate: ate.csv\naspn: aspn.csv\naa: 0.8"
    )
    size.main([f"design={tmp_path / 'trial.yaml'}"])
    assert capsys.readouterr().out.startswith("n = 275,")
