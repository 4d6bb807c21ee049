"""Several methods and tests on a page and in a notebook."""

import io
import shutil
from dataclasses import replace

import numpy as np
import pytest
from markupsafe import Markup
from matplotlib.colors import to_rgb
from matplotlib.image import imread

import simstudy
from figure_checks import collisions
from simstudy.analysis.pages.output import Output
from simstudy.analysis.pages.terminal import render_text
from simstudy.analysis.plots import style, zips
from simstudy.analysis.plots.data import Sweep
from simstudy.analysis.plots.labels import Labels
from simstudy.analysis.sweep import figures, report, tables, text
from simstudy.analysis.sweep.display import blocks_of
from simstudy.analysis.sweep.simulation import plot_simulation

OVERCONFIDENT = '''
import numpy as np
import simstudy

class Overconfident(simstudy.Method):
    """Its standard errors are a third of what they should be."""

    def fit(self, rows):
        arm, outcome = rows.frame["arm"].to_numpy(), rows.frame["outcome"].to_numpy()
        count, successes = np.bincount(arm), np.bincount(arm, outcome)
        variance, risk = 1 / successes - 1 / count, successes / count
        covariance = (np.diag(variance[1:]) + variance[0]) / 9
        return simstudy.Estimate(np.log(risk[1:] / risk[0]), covariance, df=8)
'''
NAMES = ["EMEE-catA", "GEE-ind", "Overconfident"]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("methods")
    (folder / "mine.py").write_text(OVERCONFIDENT, encoding="utf-8")
    words = "hypothesis=alternative,no_effect n=20,40 design.aspn=0.3,0.4 design.decision_points=10"
    words += " analysis.tests=[each_arm] replicates=60 workers=1 report=false"
    methods = f"analysis.methods=[emee,gee_independence,{(folder / 'mine.py').as_posix()}]"
    return simstudy.run([*words.split(), methods], out=folder / "run")


def rates(results, test="primary"):
    rows = results.tests.merge(results.summary[["setting_id", "hypothesis", "n"]])
    return (
        rows[rows["test"] == test].groupby(["hypothesis", "method", "n"])["rejection_rate"].mean()
    )


def test_the_table_has_each_methods_own_rates(results):
    frame = tables.methods(Sweep(results)).frame
    assert list(frame.columns[3:]) == NAMES
    rows = frame.set_index("Measure").loc["Type I error rate (target 0.05)"].set_index("n")
    expected = rates(results)["no_effect"]
    for name, method in zip(NAMES, ["emee", "gee_independence", "Overconfident"], strict=True):
        for n in (20, 40):
            assert rows[name][n].startswith(f"{expected[method, n]:.3f} (")


def test_an_sd_is_never_averaged_over_different_n(results, monkeypatch):
    frame = tables.methods(Sweep(results)).frame
    shown = frame.query("Coefficient == 'Arm 2' and Measure == 'SD of the estimate'")
    stored = results.estimates.query("method == 'emee' and arm == 2")
    means = stored.merge(results.summary[["setting_id", "n"]]).groupby("n")["sd"].mean()
    assert dict(zip(shown["n"], shown[NAMES[0]].str[:5], strict=True)) == {
        n: f"{sd:.3f}" for n, sd in means.items()
    }
    monkeypatch.setattr(tables, "MOST_SIZES", 1)
    measures = set(tables.methods(Sweep(results)).frame["Measure"])
    assert {"Bias", "Power, lowest to highest"} < measures
    assert not {"SD of the estimate", "Power"} & measures
    tests = tables.tests_on_average(Sweep(results)).frame.set_index(["Hypothesis", "Test"])
    assert " to " in tests[NAMES[0]]["Alternative", "Arm 1"]
    assert " (" in tests[NAMES[0]]["No effect", "Arm 1"]


def test_the_opening_names_the_method_that_fails_and_no_other(results):
    findings = text.findings(Sweep(results))
    assert "clearly above its nominal level of 0.05 for Overconfident in 4 settings." in findings
    assert findings.endswith("clearly too low for Overconfident in 8 settings.")


def test_a_line_for_each_method_shows_its_own_rate(results):
    figure = results.plot(x="n", colour="method", where={"hypothesis": "no_effect"})
    expected = rates(results)["no_effect"]
    assert np.allclose(figure.axes[0].lines[2].get_ydata(), expected["Overconfident"])
    assert np.allclose(figure.axes[0].lines[0].get_ydata(), expected["emee"])


def test_further_tests_are_neither_averaged_nor_called_power(results):
    where = {"method": "emee", "hypothesis": "alternative"}
    (axes,) = results.plot(x="n", colour="test", where=where).axes
    assert np.allclose(axes.lines[2].get_ydata(), rates(results, "arm_2")["alternative", "emee"])
    assert axes.get_ylabel() == "Rejection rate" and len(axes.lines) == 5
    table = tables.tests_by_setting(Sweep(results)).frame
    stored = results.tests.query("method == 'Overconfident'")["rejection_rate"]
    assert list(table["Overconfident"].str[:5]) == list(stored.map("{:.3f}".format))


@pytest.mark.parametrize("kind", ["lines", "nested_loop"])
def test_methods_that_coincide_can_all_be_seen(results, kind):
    flat = replace(results)
    vars(flat)["estimates"] = results.estimates.assign(sd=0.2)
    figure = flat.plot(kind=kind, x="n", y="sd", colour="method", where={"coefficient": "Arm 1"})
    pixels = imread(io.BytesIO(style.render(figure)))[::-1, :, :3]
    box, (height, width, _) = figure.axes[0].get_position(), pixels.shape
    between_markers = (width * (box.x0 + box.width * np.array([0.3, 0.45]))).astype(int)
    middle = pixels[int(height * box.y0) : int(height * box.y1), slice(*between_markers)]
    for colour in style.COLOURS[:3]:
        assert (abs(middle - to_rgb(colour)).max(axis=-1) < 0.1).sum() > 20


def test_a_nested_loop_runs_through_every_setting_in_order(results):
    figure = results.plot("coverage_nested_loop")
    keys = ["hypothesis", "n", "design.aspn"]
    rows = results.estimates.query("method == 'Overconfident' and arm == 2")
    rows = rows.merge(results.summary[["setting_id", *keys]]).sort_values(keys)
    assert np.allclose(figure.axes[1].lines[2].get_ydata()[::2], rows["coverage"])
    assert figure.axes[2].texts[1].get_text() == "Sample size, n: 20, 40"


def test_a_zips_intervals_give_the_stored_coverage(results):
    for setting_id, estimates in results.estimates.groupby("setting_id"):
        found = zips.zips_of(results.replicates(setting_id), estimates, Labels())
        assert np.allclose([np.mean(x.distance <= 1) for x in found], estimates["coverage"])
    title = results.plot("zip").axes[2].get_title()
    assert title.startswith("Overconfident") and float(title.split()[1][:-1]) < 75


def test_no_labels_collide(results):
    sweep = Sweep(results)
    specs = figures.of_methods(sweep) | figures.of_tests(sweep)
    names = [name for name, _ in figures.named_plots(sweep, specs)]
    assert {"power_by_method", "type_i_error_by_method", "tests_rejection"} < {*names}
    for name in ("bias_by_method", "bias_nested_loop", "tests_rejection", "zip"):
        assert not collisions(results.plot(name))


def test_a_run_without_its_replicates_says_why_it_has_no_zip(results, tmp_path, monkeypatch):
    shutil.copytree(results.path, tmp_path / "run", ignore=shutil.ignore_patterns("replicates"))
    monkeypatch.setattr(figures, "of_methods", lambda sweep: {})
    *_, note = report.methods(Sweep(simstudy.load(tmp_path / "run")), Output(tmp_path))
    assert "needs each trial's estimates" in note.text
    assert "Overconfident" in (tmp_path / "tables/methods.tex").read_text(encoding="utf-8")


def test_a_notebook_shows_what_the_terminal_does(results):
    html, printed = results._repr_html_(), render_text(blocks_of(results))
    assert html.count("<table") == 1 and "Overconfident" in printed and "arm_2" in printed
    shown = Markup(html.partition("</style>")[2].replace("><", "> <")).striptags()
    assert shown.startswith(" ".join(printed.split()))


@pytest.mark.parametrize(
    ("name", "spec", "message"),
    [
        ("power_by_metod", {}, "Did you mean power_by_method?"),
        (None, {"x": "design.apsn"}, "Did you mean design.aspn?"),
        (None, {"x": "n"}, "both power and type I error"),
        (None, {"x": "n", "where": {"n": 7}}, "No setting has results"),
        ("zip", {"x": "n"}, "not both"),
    ],
)
def test_a_figure_that_cannot_be_drawn_says_why(results, name, spec, message):
    with pytest.raises(simstudy.InputError, match=message):
        results.plot(name, **spec)


def test_one_settings_figure_has_its_rates_over_its_zips(results):
    setting_id = results.summary["setting_id"][0]
    estimates, tests = (
        x[x["setting_id"] == setting_id] for x in (results.estimates, results.tests)
    )
    figure = plot_simulation(results.replicates(setting_id), estimates, tests, 0.8)
    assert sorted(figure.axes[0].lines[0].get_xdata()) == sorted(tests["rejection_rate"])
    assert len(figure.axes) == 1 + len(estimates) and not collisions(figure)


def test_a_coefficient_is_chosen_by_name_or_by_number(results):
    drawn = [results.plot(x="n", y="sd", where={"coefficient": x}) for x in ("arm 2", 2, 1)]
    named, numbered, other = (list(x.axes[0].lines[0].get_ydata()) for x in drawn)
    assert named == numbered != other
