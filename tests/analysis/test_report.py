"""The figures and the report of any sweep."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from markupsafe import escape

import simstudy
from figure_checks import collisions
from simstudy.analysis.plots import style
from simstudy.analysis.plots.data import Sweep, plots_of
from simstudy.analysis.plots.figure import draw
from simstudy.analysis.plots.labels import Labels
from simstudy.analysis.plots.marks import MOST_POINTS
from simstudy.analysis.plots.specs import Spec, check_figures
from simstudy.analysis.plots.symbols import as_html, as_text
from simstudy.analysis.sweep import tables, text, varied
from simstudy.analysis.sweep.figures import of_settings

STUDY = r"""
title: From $5 to $10 <b>at</b> $θ_w$
grid:
  factor.site: Zürich,$\frac{a$,=1+1
  design.aspn: 0.01,0.3,0.9
  n: 12
labels:
  factor.site: Site $\nothing$
  design.aspn: Baseline, $p_0$
figures:
  - {kind: heatmap, x: design.aspn, y: factor.site}
  - {x: design.aspn, where: {design.aspn: 0.7}}
"""


def run(folder, *words):
    return Sweep(simstudy.run([*words, "replicates=40", "workers=1", "report=false"], out=folder))


def with_summary(sweep, summary):
    results = replace(sweep.results)
    vars(results)["summary"] = summary
    return Sweep(results)


def drawn(sweep, spec):
    (plot,) = plots_of(sweep, spec)
    return draw(plot)


def all_drawn(sweep, ending=""):
    specs = {name: spec for name, spec in of_settings(sweep).items() if name.endswith(ending)}
    return {name: drawn(sweep, spec).figure for name, spec in specs.items()}


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    words = ["model=gm_sc", "model.lag_effect=-0.2,0,0.2", "design.aspn=0.2,0.3", "design.aa=0.5,1"]
    return run(tmp_path_factory.mktemp("run"), *words)


def test_the_command_reports_odd_text_invalid_settings_and_failed_fits(cli, tmp_path):
    (tmp_path / "mine.yaml").write_text(STUDY, encoding="utf-8")
    cli("run", "study=mine.yaml", "replicates=20", "workers=1", "out=out")
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "From $5 to $10 &lt;b&gt;at&lt;/b&gt; θ<sub>w</sub>" in page
    assert page.count(">p<sub>0</sub></th>") >= 3
    summary = simstudy.load(tmp_path / "out").summary
    assert "Invalid: 3 settings" in page and escape(summary["reason"].dropna().iloc[0]) in page
    failed = summary["failed"].sum()
    assert failed and f"{failed} fits of 120 failed" in page
    assert "No setting has results for the figure mine_2" in page
    assert 'src="http' not in page and "<link" not in page
    names = {"mine_1", "power_by_factors", "power_histogram", "power_by_n"}
    for kind, start in (("png", b"\x89PNG"), ("pdf", b"%PDF")):
        files = list(tmp_path.glob(f"out/figures/*.{kind}"))
        assert {path.stem for path in files} == names
        assert all(path.read_bytes().startswith(start) for path in files)
    assert "'=1+1" in (tmp_path / "out/tables/settings.csv").read_text(encoding="utf-8")


def test_bold_lines_are_the_means_of_the_stored_rates(grid):
    spec = Spec(x=("model.lag_effect",), colour=("design.aspn",))
    axes = drawn(grid, spec).figure.axes[0]
    means = grid.settings.groupby(["design.aspn", "model.lag_effect"])["rejection_rate"].mean()
    for line, aspn in zip(axes.lines[:2], (0.2, 0.3), strict=True):
        assert np.allclose(line.get_xydata(), means[aspn].reset_index())
    assert len(axes.collections[0].get_segments()) == 4
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Serial correlation, ν₁", "Power")


def test_few_values_are_labelled_points_and_no_histogram(grid):
    figure = drawn(grid, Spec("histogram")).figure
    (axes,), rows = figure.axes, grid.settings
    assert list(axes.lines[0].get_xdata()) == list(rows["rejection_rate"])
    assert list(axes.lines[1].get_xdata()) == list(rows["rejection_rate_unadjusted"])
    last = axes.get_yticklabels()[axes.lines[0].get_ydata()[-1]].get_text()
    assert last == "ν₁ = 0.2, $ASPN$ = 0.3, $AA$ = 1" and not collisions(figure)


def test_a_histogram_counts_every_setting_twice_around_its_band(grid):
    doubled = with_summary(grid, pd.concat([grid.results.summary] * 2, ignore_index=True))
    corrected, plain, band = drawn(doubled, Spec("histogram")).figure.axes[0].patches
    assert corrected.get_data().values.sum() == plain.get_data().values.sum() == 24
    assert band.get_x() == pytest.approx(0.8 - 1.96 * np.sqrt(0.8 * 0.2 / 40))


def test_a_heatmap_leaves_a_hole_blank(grid):
    summary = grid.results.summary
    hole = (summary["model.lag_effect"] == 0) & (summary["design.aspn"] == 0.3)
    spec = Spec("heatmap", x=("model.lag_effect",), y=("design.aspn",))
    drawing = drawn(with_summary(grid, summary[~hole]), spec)
    cells = drawing.figure.axes[0].collections[0].get_array()
    assert cells.mask.tolist() == [[False] * 3, [False, True, False]]
    assert cells[0, 0] == pytest.approx(summary["rejection_rate"][:2].mean())


def test_power_and_type_i_error_are_kept_apart_each_with_its_target(tmp_path):
    words = ["hypothesis=alternative,no_effect,equal_effects", "significance=0.01,0.05"]
    sweep = run(tmp_path, *words, "design.contrast=arms_differ,any_effect")
    null = sweep.settings[sweep.settings["quantity"] == "Type I error rate"]
    assert len(null) == 6 and np.allclose(null["predicted_power"], null["significance"])
    figures = all_drawn(sweep, "_histogram")
    targets = [axes.lines[-1].get_xdata()[0] for axes in figures["type_i_error_histogram"].axes]
    assert targets == [0.01, 0.05]
    assert [axes.lines[-1].get_xdata()[0] for axes in figures["power_histogram"].axes] == [0.8]


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ([], {"power_by_n"}),
        (["n=20,40"], {"power_by_factors", "power_histogram"}),
        (["model=gm0,gm_sc", "model.lag_effect=0,0.2"], {"power_by_each_factor"}),
        (["design.randomization=[1,1,1],[2,1,1]", "design.ate_last=1.6,1.8"], {"power_by_factors"}),
    ],
)
def test_any_sweep_gets_figures_in_words(tmp_path, words, expected):
    figures = all_drawn(run(tmp_path, *words))
    assert expected <= figures.keys()
    labels = [axes.get_xlabel() for figure in figures.values() for axes in figure.axes]
    assert not any("design." in label or "model." in label for label in labels)


def test_a_partial_run_draws_what_there_is_and_says_so(grid):
    summary = grid.results.summary.copy()
    summary.loc[5:, ["status", "replicates", "rejection_rate"]] = ["partial", 0, np.nan]
    sweep = with_summary(grid, summary)
    assert len(drawn(sweep, Spec("histogram")).figure.axes[0].lines[0].get_xdata()) == 5
    assert "7 with none yet" in next(text.cautions(sweep))


def test_a_huge_sweep_draws_a_sample_and_says_so(grid):
    summary = grid.results.summary.sample(3 * MOST_POINTS, replace=True, random_state=0)
    drawing = drawn(with_summary(grid, summary.reset_index()), Spec("points", x=("n",)))
    assert len(drawing.figure.axes[0].collections[0].get_offsets()) == MOST_POINTS
    assert "at most 20,000 dots" in drawing.caption


@pytest.mark.parametrize(
    ("figure", "message"),
    [
        ("design.aspn", "`key: value` lines"),
        ({"x": "design.apsn"}, "Did you mean design.aspn?"),
        ({"x": "n", "panel": "design.aspn"}, "Did you mean panels?"),
        ({"x": "n", "kind": "line"}, "Did you mean lines?"),
        ({"colour": "n"}, "need an x"),
        ({"x": "n", "y": "design.aspn"}, "y must be a result"),
        ({"x": "n", "y": ["bias", "sd"]}, "one result"),
        ({"x": 3}, "takes a key"),
        ({"x": "n", "kind": "heatmap"}, "one as y"),
        ({"x": "n", "where": "n"}, "values to keep"),
        ({"x": "n", "marks": [1, 2, 3]}, "dots"),
    ],
)
def test_a_bad_figure_gets_one_line(figure, message):
    good = {"x": "design.ate_2", "color": "design.aspn", "y": "coverage"}
    with pytest.raises(simstudy.InputError, match="figures, entry 2") as error:
        check_figures([good, figure], ["design.aspn", "design.ate"])
    assert message in str(error.value) and "\n" not in str(error.value)


def test_labels_use_the_papers_symbols():
    labels = Labels({"violation.size:aspn": "Ratio", "factor.dose": "Dose, mg"})
    assert as_text(labels.of("working.ate_2")) == "Working average effect of arm 2, ATE_2^w"
    assert as_html(labels.short("truth.gap_theta")) == "θ<sub>f2</sub><sup>*</sup>"
    assert labels.level(["truth.effect_shape", "factor.dose"], ["linear", 5]) == (
        "Linear true effect, Dose, mg = 5"
    )
    assert as_text("Serial correlation, ν₁") == "Serial correlation, ν_1"
    assert labels.of("violation.size", ["none", "aspn"]) == "Ratio"
    assert as_text(r"$\lambda_1$ costs $5-$10, $\nothing$") == r"λ_1 costs $5-$10, $\nothing$"


@settings(max_examples=60)
@given(st.text("$\\{}_^a1θ %", max_size=12))
def test_any_label_can_be_drawn(label):
    with style.journal():
        assert style.new_figure(1, 1).text(0, 0, style.label(label)).get_window_extent().width >= 0


def test_the_overview_averages_what_was_simulated(grid):
    row = tables.overview(grid).frame.iloc[0]
    rates = pd.Series(grid.results.summary["rejection_rate"])
    assert (row["Settings"], row["Mean"]) == (12, pytest.approx(rates.mean()))
    assert float(row["MCSE of mean"]) == pytest.approx(np.sqrt(0.8 * 0.2 / 480), rel=0.15)


@pytest.fixture(scope="module")
def violated(tmp_path_factory):
    words = ["violation=aspn,none,effect_ratio", "model=gm0,gm_sc", "design.aa=0.9"]
    return run(tmp_path_factory.mktemp("run"), *words)


def test_the_page_says_what_varies_and_what_is_fixed(violated):
    varies, fixed = (
        table(violated).frame.set_index("Key")["Values"] for table in (varied.varied, varied.fixed)
    )
    assert varies["violation"] == "No violation, Wrong ASPN (size 1.25), Wrong rATE (size 1.1)"
    assert varies["working.aspn"].startswith("0.2, 0.25") and "from the formula" in varies["n"]
    assert fixed["design.aa"] == "0.9" and "in the 3 settings" in fixed["model.lag_effect"]
    assert "arms differ" in fixed["design.contrast"]
    assert not {*varies.index} & {*fixed.index} and "truth.aa" not in fixed
    wrong = varied.violations(violated).frame
    assert list(wrong["Size"]) == ["1.25", "1.1"]
    assert as_text(wrong["What is wrong"][0]) == "ASPN is 0.2 but taken to be 0.25"


def test_a_swept_element_leaves_the_others_fixed(tmp_path):
    sweep = run(tmp_path, "design.ate_last=1.6,1.8", "n=20")
    assert list(varied.varied(sweep).frame["Key"]) == ["design.ate_last"]
    assert {"design.ate_1", "n"} < {*varied.fixed(sweep).frame["Key"]}


def with_rates(sweep, rates):
    summary = sweep.results.summary.assign(rejection_rate=rates, replicates=1000, mcse=0.013)
    return with_summary(sweep, summary)


def test_the_opening_tells_a_finding_from_noise(violated):
    found = text.findings(with_rates(violated, [0.66, 0.68, 0.79, 0.81, 0.78, 0.82]))
    assert "0.660 to 0.820 over 6 settings, and was clearly below its target of 0.8 in 2" in found
    assert "The violation moved power most, from a mean of 0.670 at “Wrong ASPN (size" in found
    noise = text.findings(with_rates(violated, [0.81, 0.79, 0.79, 0.81, 0.78, 0.82]))
    assert "target of 0.8 in none. No factor clearly moved power" in noise


def test_power_by_n_is_coloured_by_what_moves_it_and_no_violation_leads(violated, grid):
    (figure,) = all_drawn(with_rates(violated, [0.66, 0.68, 0.79, 0.81, 0.5, 0.5]), "by_n").values()
    assert figure.legends[0].get_texts()[0].get_text() == "No violation, GM-0"
    summary = grid.results.summary
    moved = with_rates(grid, 0.6 + 0.2 * summary["design.aa"])
    assert of_settings(moved)["power_by_n"].colour[0] == "design.aa"


def test_long_labels_do_not_collide(grid):
    summary = grid.results.summary
    sites = [f"Site {i}: the Royal Infirmary and its many affiliated clinics" for i in range(12)]
    sweep = with_summary(grid, summary.assign(**{"factor.site": sites}))
    site, aspn = ("factor.site",), ("design.aspn",)
    for spec in (
        Spec(x=site, panels=aspn),
        Spec(x=(*site, *aspn, "design.aa")),
        Spec(x=aspn, colour=site),
        Spec(x=aspn, panels=site),
        Spec("heatmap", x=site, y=aspn),
    ):
        assert not collisions(drawn(sweep, spec).figure)


@pytest.mark.parametrize(("contrast", "is_null"), [("[[0,1,0,-1]]", True), ("[[1,-1,0,0]]", False)])
def test_equal_effects_are_a_null_only_for_weights_that_cancel_across_arms(grid, contrast, is_null):
    changed = {"hypothesis": "equal_effects", "design.contrast": contrast}
    sweep = with_summary(grid, grid.results.summary.assign(**changed))
    assert set(sweep.settings["quantity"]) == {"Type I error rate" if is_null else "Power"}


def test_a_time_axis_counts_days():
    axes = style.new_figure().subplots()
    assert list(style.time_axis(axes, 10, 5)[[0, 5]]) == [1, 2] and axes.get_xlabel() == "Day"


def test_settings_that_share_their_trials_do_not_shrink_the_error_of_the_mean(tmp_path):
    sweep = run(tmp_path, "analysis.multiplicity=none,holm", "analysis.tests=[each_arm]")
    assert sweep.settings["rejection_rate"].nunique() == 1
    assert tables.overview(sweep).frame["MCSE of mean"][0] == f"{sweep.settings['mcse'][0]:.4f}"


def test_the_page_warns_when_the_estimates_aim_off_the_target(tmp_path, grid):
    sweep = run(
        tmp_path, "model=missing", "model.missing_if_success=2", "model.missing_if_treated=2"
    )
    assert any("other than the target effect" in caution for caution in text.cautions(sweep))
    assert not any("target effect" in caution for caution in text.cautions(grid))


def test_only_an_n_from_the_formula_has_a_target_to_miss(tmp_path):
    mixed = with_rates(run(tmp_path, "n=null,20,30"), [0.8, 0.3, 0.5])
    assert "below its target of 0.8 in none of the 1 that the formula sized" in text.findings(mixed)
    overview = tables.overview(mixed).frame
    assert list(overview["n"]) == [53, 20, 30] and list(overview["Rate"]) == [0.8, 0.3, 0.5]
    for chosen in (mixed.results.summary[1:], mixed.results.summary[1:2]):
        sweep = with_summary(mixed, chosen)
        assert "target" not in text.findings(sweep) and "Target" not in tables.overview(sweep).frame
        legends = drawn(sweep, Spec("points", x=("n",))).figure.legends
        assert not any("Target" in x.get_text() for legend in legends for x in legend.get_texts())


def test_no_table_has_an_empty_column(grid, violated):
    for sweep in (grid, violated):
        sweep = with_summary(sweep, sweep.results.summary.assign(predicted_power=np.nan))
        for tabulate in (tables.overview, tables.settings, tables.estimates, varied.violations):
            assert tabulate(sweep).frame.notna().any().all()


def test_arms_go_by_their_names_as_typed_and_the_designs_test_can_join_the_family(tmp_path):
    tests = ["design.contrast=average_effect", "analysis.tests=[primary,each_arm,each_pair]"]
    words = ['design.names=["5$/10$","tip, short"]', "n=30", "analysis.multiplicity=none,holm"]
    sweep = run(tmp_path, *words, *tests)
    assert list(tables.estimates(sweep).frame["Coefficient"][:2]) == ["5$/10$", "tip, short"]
    shown = tables.tests_by_setting(sweep).frame["Test"]
    assert list(shown[:4]) == ["The design's test", "5$/10$", "tip, short", "5$/10$ vs tip, short"]
    assert "5$/10$ vs tip, short" in sweep.results._repr_html_()
    titles = [axes.get_title() for axes in sweep.results.plot(x="n", y="bias").axes]
    assert titles == [r"5\$/10\$", "tip, short"]
    rates = sweep.results.tests.pivot(index="setting_id", columns="test", values="rejection_rate")
    assert (rates["all"] <= rates["primary"]).all() and (rates["primary"] <= rates["any"]).all()
    uncorrected, holm = sweep.settings["rejection_rate"]
    assert holm < uncorrected
