"""The keys of a continuous outcome, and the words of its runs."""

import re
from pathlib import Path

import pytest

import simstudy
from figure_checks import skip_rendering
from simstudy.cli.main import main
from simstudy.config.design_file import write_design
from simstudy.config.dictionary import arguments_of
from simstudy.config.request import read_request
from simstudy.errors import InputError

CONTINUOUS = "design.outcome=continuous design.effect=[0.1,0.2]"


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def settings_of(keys):
    return [values.setting() for values in read_request(arguments_of(keys)).settings()]


@pytest.mark.parametrize(
    ("words", "truth", "working"),
    [
        ("", (0.1, 0.2), (0.1, 0.2)),
        ("design=drink_less truth.effect_2=0.3", (0.1, 0.3), (0.1, 0.2)),
        ("violation=effect_scale violation.size=2", (0.1, 0.2), (0.2, 0.4)),
        ("violation=effect_ratio violation.size=2", (0.1, 0.2), (0.1, 0.4)),
    ],
)
def test_effects_stand_in_for_the_keys_of_a_binary_outcome(words, truth, working):
    (setting,) = settings_of(f"{CONTINUOUS} {words}")
    assert (setting.truth.effect, setting.working.effect) == (truth, working)


def test_a_sweep_over_outcomes_gives_each_its_own_keys():
    words = "design.outcome=binary,continuous design.effect=[0.1,0.2] design.aspn=0.3"
    binary, continuous = settings_of(words)
    assert binary.content == settings_of("design.aspn=0.3")[0].content
    assert continuous.content == settings_of(CONTINUOUS)[0].content


def test_a_file_a_dictionary_and_a_design_give_the_same_setting():
    Path("effect.csv").write_text("0.1,0.2\n")
    (typed,) = settings_of(CONTINUOUS)
    write_design("trial.yaml", typed, seed=1)
    assert not re.search("ate:|aspn|risk|success", Path("trial.yaml").read_text())
    for keys in (
        "design=trial.yaml",
        "design.outcome=continuous design.effect=effect.csv",
        {"design.outcome": "continuous", "design.effect": [0.1, 0.2]},
        {"design": typed.working},
    ):
        assert [setting.content for setting in settings_of(keys)] == [typed.content]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (f"{CONTINUOUS} design.aspn=0.2", "design.aspn is for a binary outcome. Leave it out"),
        (f"{CONTINUOUS} truth.ate_2=1.5", "truth.ate_2 is for a binary outcome"),
        (f"{CONTINUOUS} violation=aspn", "violation=aspn is for a binary outcome"),
        (f"{CONTINUOUS} violation=baseline_pattern", "is for a binary outcome"),
        ("design.effect=[0.1,0.2]", "Add design.outcome=continuous"),
        ("design=mixed.yaml", "mixed.yaml: design.aspn is for a binary outcome"),
        ("design.outcome=continuous design.effect=0.1,0.2", "put it in brackets"),
        ("design.outcome=continuous", "needs effect"),
    ],
)
def test_a_key_of_the_other_kind_names_the_way_out(words, message):
    Path("mixed.yaml").write_text("outcome: continuous\neffect: [0.1, 0.2]\naspn: 0.3\n")
    with pytest.raises(InputError, match=re.escape(message)):
        settings_of(words)


def test_the_config_shows_only_the_keys_in_use(capsys):
    assert main(["run", *CONTINUOUS.split(), "--cfg", "job"]) == 0
    printed = capsys.readouterr().out
    assert printed.count("  effect: [0.1,0.2]") == 3 and not re.search(" (ate|aspn):", printed)


def test_a_continuous_run_never_speaks_of_events(monkeypatch, capsys):
    skip_rendering(monkeypatch)
    more = "model=gm0,gm_sc+gm_ea+missing analysis.methods=[emee,gee_independence] n=30"
    assert main(f"run {CONTINUOUS} {more} replicates=10 workers=1 out=run".split()) == 0
    texts = [*capsys.readouterr(), Path("run/report.html").read_text(encoding="utf-8")]
    texts += [axes.get_xlabel() for axes in simstudy.load("run").plot("zip").axes]
    words = re.sub(r"model\.\w+", "", " ".join(texts))  # a key is spelled as it was released
    assert not re.findall(r".{0,40}(?:[Rr]elative risk|RR|[Ss]uccess|ASPN|EMEE).{0,40}", words)
    assert "WCLS" in words and "mean difference" in words
