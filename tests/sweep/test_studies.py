"""The paper's studies: their grids, a slice of each through the real command, and the report."""

import re
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import simstudy
from simstudy import conf
from simstudy.analysis.paper import catalogue
from simstudy.analysis.paper.report import write_report
from simstudy.analysis.paper.verdicts import Verdicts
from simstudy.analysis.plots.data import Sweep, plots_of
from simstudy.analysis.plots.figure import draw
from simstudy.cli.main import main
from simstudy.config.arguments import Arguments
from simstudy.config.grid import points
from simstudy.config.request import read_request
from simstudy.generative_models.covariate import Covariate

SETTINGS = {
    "drink_less_sizes": 1168,
    "consistency": 15,
    "type_i_error": 9442,
    "all_hold": 972,
    "effect_ratio": 1248,
    "effect_true_linear": 336,
    "effect_scale": 264,
    "effect_working_parallel": 1212,
    "effect_working_linear": 336,
    "effect_working_gap": 606,
    "effect_true_gap": 606,
    "baseline_level": 1836,
    "baseline_working_varies": 1212,
    "baseline_true_varies": 1212,
    "weekend": 5124,
    "availability_level": 180,
    "availability_working_varies": 468,
    "availability_true_varies": 468,
    "serial_correlation": 144,
    "endogenous_availability": 27783,
    "endogenous_exact": 189,
}
# Large-sample power over each whole grid, from a separate calculation, to two decimals.
POWER = {
    "all_hold": (0.80, 0.82),
    "effect_working_parallel": (0.78, 0.82),
    "effect_working_linear": (0.56, 0.83),
    "effect_working_gap": (0.61, 0.80),
    "effect_true_gap": (0.80, 0.94),
    "baseline_working_varies": (0.75, 0.80),
    "baseline_true_varies": (0.80, 0.80),
    "weekend": (0.73, 0.88),
    "availability_level": (0.34, 1),
    "availability_working_varies": (0.79, 0.81),
    "availability_true_varies": (0.79, 0.81),
    "serial_correlation": (0.75, 0.89),
    "endogenous_availability": (0.72, 0.88),
    "endogenous_exact": (0.80, 0.80),
}


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    out = tmp_path_factory.mktemp("paper")
    words = ["reproduce", "thin=40", "replicates=4", "workers=1", "report=false", f"out={out}"]
    assert main(words) == 0
    return simstudy.load(out)


def test_the_paper_lists_every_study():
    folder = Path(conf.__file__).parent
    assert yaml.safe_load((folder / "paper.yaml").read_text())["studies"] == list(SETTINGS)
    assert {path.stem for path in folder.glob("study/*.yaml")} == {
        *SETTINGS,
        "policies",
        "real_world",
        "windows",
    }


@pytest.mark.parametrize("name", SETTINGS)
def test_a_study_has_its_number_of_settings(name):
    grid = read_request(Arguments.split([f"study={name}"])).grid
    assert sum(1 for _ in points(grid)) == SETTINGS[name]


@pytest.mark.parametrize("name", SETTINGS)
def test_a_slice_of_a_study_runs_and_draws(paper, name):
    sweep = Sweep(paper.studies[name])
    assert set(sweep.settings["status"][sweep.valid]) == {"done"}
    assert set(sweep.settings["replicates"][sweep.valid]) == {4 * (name != "drink_less_sizes")}
    drawings = [draw(plot) for spec in sweep.figures.values() for plot in plots_of(sweep, spec)]
    assert drawings and all(drawings)


@pytest.mark.parametrize("name", POWER)
def test_large_sample_power_is_in_its_range(paper, name):
    low, high = POWER[name]
    assert paper.studies[name].summary["predicted_power"].dropna().round(2).between(low, high).all()


def test_every_setting_of_the_type_i_error_study_is_a_true_null(paper):
    sweep = Sweep(paper.studies["type_i_error"])
    rows = sweep.settings[sweep.valid]
    assert set(rows["quantity"]) == {"Type I error rate"}
    assert np.allclose(rows["predicted_power"], 0.05)


def for_ever(study, rates):
    """The study as if each setting had run for ever, and had given these rates."""
    sweep, rates = Sweep(replace(study)), rates.clip(0, 1)
    vars(sweep.results)["summary"] = study.summary.assign(
        rejection_rate=rates, rejection_rate_unadjusted=rates, replicates=10**8
    )
    return sweep


def large_sample(paper, change):
    studies = paper.studies.items()
    return Verdicts.of({k: for_ever(x, change(x.summary["predicted_power"])) for k, x in studies})


def test_each_row_of_table_one_points_the_way_of_large_sample_power(paper):
    frame = large_sample(paper, lambda power: power).table_one_frame()
    judged = frame[frame["Verdict"] != "not run"]
    assert len(frame) == 22 and len(judged) >= 19
    power = judged["Power"].str.split().str[0].astype(float)
    assert (power[judged["Paper"].str.startswith("under")] < 0.795).all()
    assert (power[judged["Paper"].str.startswith("over")] > 0.805).all()
    assert power[judged["Paper"] == "adequate"].between(0.79, 0.815).all()


@pytest.mark.parametrize(("power", "holds"), [(0.6, "under"), (0.8, "adequate"), (0.95, "over")])
def test_each_row_of_table_one_differs_unless_power_is_as_it_says(paper, power, holds):
    frame = large_sample(paper, lambda predicted: 0 * predicted + power).table_one_frame()
    judged = frame[frame["Verdict"] != "not run"]
    expected = np.where(judged["Paper"].str.startswith(holds), "agrees", "differs")
    assert list(judged["Verdict"]) == list(expected)


def test_every_claim_about_rates_can_agree_and_can_differ(paper, tmp_path):
    studies = dict(paper.studies)
    for name in ("serial_correlation", "effect_scale"):  # the slice misses one side of these
        words = f"study={name} thin=5 replicates=1 workers=1 report=false"
        studies[name] = simstudy.run(words, out=tmp_path / name)
    claims = [*(x for group in catalogue.TABLE_ONE.values() for x in group), *catalogue.IN_THE_TEXT]
    claims += [*catalogue.TYPE_I_ERROR, *catalogue.ALL_HOLD]
    found = {claim.words: set() for claim in claims}
    for excess in (-0.02, 0, 0.02):
        sweeps = {k: for_ever(x, Sweep(x).settings["nominal"] + excess) for k, x in studies.items()}
        for claim in claims:
            found[claim.words].add(claim.verdict(sweeps).outcome)
    assert not {words: x for words, x in found.items() if not x >= {"agrees", "differs"}}


def test_the_report_of_some_studies_says_what_is_missing(paper):
    some = replace(paper, manifest=paper.manifest | {"studies": ["consistency", "effect_scale"]})
    page = write_report(some).read_text(encoding="utf-8")
    assert page.count("data:image/png") == 3
    assert "osf.io/w3szp" in page and "thinned" in page
    assert page.index("Tables S.1 to S.3") < page.index("Figures S.3 and S.4")
    assert set(pd.read_csv(paper.path / "tables/table_1.csv")["Verdict"]) == {"not run"}
    assert "too few" in pd.read_csv(paper.path / "tables/verdicts_tables.csv")["Verdict"][1]
    assert (paper.path / "tables/table_S1.tex").read_text().startswith(r"\begin{tabular}")


def test_the_docs_page_is_refreshed_from_a_run(paper, tmp_path):
    docs, page = Path(__file__).parents[2] / "docs", tmp_path / "page.md"
    before = (docs / "reproduction.md").read_text(encoding="utf-8")
    page.write_text(before, encoding="utf-8")
    runpy.run_path(str(docs / "refresh_reproduction.py"))["refresh"](paper.path, page)
    after = page.read_text(encoding="utf-8")
    assert f"Of {len(paper.summary):,} settings" in after and after.count("| (WA-") == 23
    measured = re.compile("<!-- from the run.*?<!-- end -->", re.DOTALL)
    assert measured.split(after) == measured.split(before)
    assert not set(measured.findall(after)) & set(measured.findall(before))


def test_the_covariate_model_is_that_of_supplement_c():
    baseline, z = np.array([0.2, 0.5, 0.4]), np.arange(3)
    success = baseline * np.exp([0 * z, 0.1 + 0.3 * z, 0.25 + 0.3 * z])
    ate = success[1:].sum(axis=1) / 1.1
    design = simstudy.Design(decision_points=30, randomization=[1, 1, 1], ate=ate, aspn=1.1 / 3)
    curves, model = simstudy.Curves.of(design), Covariate(adaptive=True)
    assert np.allclose(model.true_effects(curves, ("z",)), [[0.1, 0.3], [0.25, 0.3]])
    trial = model.draw(curves, 10_000, np.random.default_rng(1))
    cells = pd.Series(trial.outcome.ravel()).groupby(
        [trial.arm.ravel(), trial.covariates["z"].ravel()]
    )
    assert (abs(cells.mean() - success.ravel()) < 4 * cells.sem()).all()
    assigned = np.array([[0.5, 0.3, 0.2], [0.2, 0.5, 0.3], [0.3, 0.2, 0.5]])
    expected = trial.arm.size / 3 * assigned.T.ravel()
    assert (abs(cells.size() - expected) < 4 * np.sqrt(expected)).all()
    assert (trial.probability == assigned[trial.covariates["z"], trial.arm]).all()
