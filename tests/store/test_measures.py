"""The summaries, against the textbook formulas on all the rows at once."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import simstudy
from own_files import write_files
from runs import stored_rows

TESTS = ["primary", "arm_1", "arm_2", "any", "all"]
N, COEFFICIENTS = 40, 4


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """A method that often fails comes first, and the effect's slopes are 0."""
    write_files(folder := tmp_path_factory.mktemp("measures"))
    crude = (folder / "crude.py").read_text().replace("log_rate[1:] - log_rate[0]", "beta")
    slopes = (
        "        beta = np.kron(log_rate[1:] - log_rate[0], [1, 0.1])\n"
        "        covariance = np.kron(covariance, np.eye(2))\n"
    )
    (folder / "crude.py").write_text(crude.replace("        return", slopes + "        return"))
    methods = [folder / "crude.py", "emee", "gee_independence"]
    keys = {"analysis.methods": methods, "analysis.tests": ["each_arm"], "n": N}
    keys |= {"design.effect_shape": "linear", "replicates": 90, "shards": 4, "workers": 1}
    return simstudy.run(keys | {"report": False}, out=folder / "run")


def expected(b, s, first, df, truth):
    pair = pd.DataFrame({"first": first, "own": b}).dropna()
    half = (stats.t.ppf(0.975, df) * s).dropna()
    b, s = b.dropna(), s.dropna()
    fits, sd, model_se = len(b), b.std(), np.sqrt((s**2).mean())
    relative = (b - truth) / (truth if abs(truth) > 1e-12 else np.nan)
    ratio, rho = pair["first"].var() / pair["own"].var(), pair["first"].corr(pair["own"])

    def share(hits):
        return hits.mean(), np.sqrt(hits.mean() * (1 - hits.mean()) / fits)

    spread = (s**2).var() / (4 * fits * model_se**4)
    return {
        "bias": (b.mean() - truth, b.sem()),
        "target_bias": (b.mean() - truth, b.sem()),
        "relative_bias": (relative.mean(), relative.sem()),
        "sd": (sd, sd / np.sqrt(2 * (fits - 1))),
        "mse": (((b - truth) ** 2).mean(), ((b - truth) ** 2).sem()),
        "model_se": (model_se, np.sqrt((s**2).var() / (4 * fits * model_se**2))),
        "relative_se_error": (
            100 * (model_se / sd - 1),
            100 * model_se / sd * np.sqrt(spread + 1 / (2 * (fits - 1))),
        ),
        "coverage": share(abs(b - truth) <= half),
        "bias_eliminated_coverage": share(abs(b - b.mean()) <= half),
        "interval_width": (2 * half.mean(), 2 * half.sem()),
        "relative_precision": (
            100 * (ratio - 1),
            200 * ratio * np.sqrt(max(0, 1 - round(rho, 14) ** 2) / (len(pair) - 1)),
        ),
    }


def test_each_measure_and_its_monte_carlo_error(results):
    assert len(list(results.path.glob("replicates/*.parquet"))) > 1
    rows = stored_rows(results.path).set_index(["method", "replicate"])
    assert 10 < rows.loc["Crude", "failure"].count() < 80
    dfs = {"Crude": rows.loc["Crude", "df"], "emee": N - 1 - COEFFICIENTS}
    truths = [np.log(1.2), 0, np.log(1.6), 0]
    assert len(results.estimates) == 3 * COEFFICIENTS
    for found in results.estimates.to_dict("records"):
        j, method = found["coefficient"], found["method"]
        b, s = (rows.loc[method, f"{kind}_{j}"] for kind in ("estimate", "se"))
        first, df = rows.loc["Crude", f"estimate_{j}"], dfs.get(method, np.inf)
        assert (found["replicates"], found["failed"]) == (b.count(), 90 - b.count())
        for name, values in expected(b, s, first, df, truths[j - 1]).items():
            pair = found[name], found[f"{name}_mcse"]
            assert pair == pytest.approx(values, rel=1e-6, abs=1e-8, nan_ok=True), (method, j, name)


def test_each_method_has_each_tests_power_with_failed_fits_not_rejecting(results):
    rows = stored_rows(results.path).rename(columns={"rejected": "test_primary"})
    tests = pd.read_parquet(results.path / "tests.parquet")
    pd.testing.assert_frame_equal(tests, results.tests)
    assert list(tests["test"]) == TESTS * 3
    assert list(tests["method"].unique()) == ["Crude", "emee", "gee_independence"]
    for found in tests.to_dict("records"):
        own = rows[rows["method"] == found["method"]]
        rate = own[f"test_{found['test']}"].sum() / 90
        assert (found["rejection_rate"], found["failed"]) == (rate, own["failure"].count())
        assert found["mcse"] == pytest.approx(np.sqrt(rate * (1 - rate) / 90))
    assert results.summary["rejection_rate"][0] == tests["rejection_rate"][0]


def test_an_edited_method_leaves_the_summary_whatever_it_was_run_beside(results):
    file = results.path.parent / "crude.py"

    def run(methods):
        keys = {"analysis.methods": methods, "replicates": 2, "workers": 1, "report": False}
        return simstudy.run(keys, out=file.with_name("edits")).summary

    write_files(file.parent)
    run(["emee"])
    assert len(run(["emee", file])) == 2
    file.write_text(file.read_text() + "# edited\n")
    assert list(run([file])["analysis.methods"]) == ["[crude.py]", "[emee]"]
