import gzip

import numpy as np
import pandas as pd
import pytest

from simstudy import InputError
from simstudy.cli import size
from simstudy.config.arguments import Arguments
from simstudy.config.curve_files import read_curve
from simstudy.config.request import read_request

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
    return next(read_request(Arguments.split([f"design={path}"])).settings()).setting()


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
        '"a" "b"\n"1" 1,2 1,75\n"2" 1,25 1,6\n"3" 1,1 1,5\n',  # write.table(dec = ",")
        "1,2;1,75\n1,25;1,6\n1,1;1,5\n",
        "1,2 1,75\n1,25 1,6\n1,1 1,5\n",
        "# from the pilot, 0.5 a day\nt,1,2\n-,RR,RR\n1,１．２,1.75\n2,1.25,1.6\n3,1.1,1.5\n",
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
        ("day,aspn\n1,#DIV/0!\n2,0.3", "line 2, must be a number"),
        pytest.param("0.2\n" * 10_001, "10,001, above the limit of 10,000", id="too long"),
        pytest.param("0.2\n" * 2_000_000, "limit of 50,000 rows", id="far too long"),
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
    size.main([f"design={tmp_path / 'trial.yaml'}", "check=false"])
    assert capsys.readouterr().out.startswith("Enrol 275 ")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Mon,1.2,1.75\nTue,1.25,1.6\nWed,1.1,1.5\n", "Column 1 .* holds no numbers"),
        ("1.2,1.75\n1.25,1.6\n1.1,1.5\n\nSource: pilot, wave 2\n", "from line 5 on"),
    ],
)
def test_words_beside_a_curve_are_left_out_aloud(tmp_path, text, message):
    (tmp_path / "ate.csv").write_text(text)
    with pytest.warns(UserWarning, match=message):
        assert read_curve("design.ate", tmp_path / "ate.csv") == RISKS


def test_a_curve_may_be_a_workbook_or_compressed(tmp_path):
    table = pd.DataFrame(RISKS, columns=["tip", "reminder"])
    table.to_excel(tmp_path / "ate.xlsx", startrow=2, startcol=1)
    (tmp_path / "ate.csv.gz").write_bytes(gzip.compress(table.to_csv().encode()))
    for name in ("ate.xlsx", "ate.csv.gz"):
        (tmp_path / "trial.yaml").write_text(f"decision_points: 3\nate: {name}")
        assert setting_in(tmp_path / "trial.yaml").truth.ate == RISKS


@pytest.mark.parametrize(
    ("text", "typed"),
    [
        ("prob\n0.7\n0.4\n0.1\n", "[[0.3, 0.7], [0.6, 0.4], [0.9, 0.1]]"),
        ("day,prob\n1,0.7\n2,0.4\n3,0.1\n", "[[0.3, 0.7], [0.6, 0.4], [0.9, 0.1]]"),
        ("0.7\n", "[0.3, 0.7]"),
    ],
)
def test_one_column_of_randomization_is_a_one_arm_design(tmp_path, text, typed):
    (tmp_path / "p.csv").write_text(text)
    for name, value in (("file.yaml", "p.csv"), ("typed.yaml", typed)):
        (tmp_path / name).write_text(f"decision_points: 3\nate: 1.3\nrandomization: {value}")
    assert setting_in(tmp_path / "file.yaml").content == setting_in(tmp_path / "typed.yaml").content


def test_one_column_of_randomization_must_be_probabilities(tmp_path):
    (tmp_path / "p.csv").write_text("40\n60\n")
    with pytest.raises(InputError, match="probability of treatment, but it holds 40"):
        read_curve("design.randomization", tmp_path / "p.csv")


ALIASES = "a0: &a0 [1, 1, 1]\n" + "".join(
    f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}, *a{i}]\n" for i in range(30)
)


@pytest.mark.parametrize("text", [ALIASES, "aspn: &itself [*itself]"], ids=["nested", "circular"])
@pytest.mark.parametrize(
    "words",
    ["design=design/x.yaml", "study=design/x.yaml", "model=design/x.yaml", "-cd . design=x"],
)
def test_aliases_that_multiply_are_refused(tmp_path, monkeypatch, text, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "design").mkdir()
    (tmp_path / "design" / "x.yaml").write_text(text)
    with pytest.raises(InputError, match="20,000 values repeated by aliases"):
        read_request(Arguments.split(words.split()))


def test_an_alias_may_repeat_a_value(tmp_path):
    (tmp_path / "trial.yaml").write_text("decision_points: 2\naspn: &x [0.2, 0.3]\naa: *x")
    assert setting_in(tmp_path / "trial.yaml").truth.aa == (0.2, 0.3)
