"""`simulate` holds in memory what `run` stores, and shows it in a notebook."""

import pandas as pd
from scipy import stats

import simstudy
from own_methods import Pooled

DESIGN = simstudy.Design(30, [1, 1, 1], ate=[1.2, 1.6], aspn=0.2)
ANALYSIS = {"methods": ["emee", Pooled], "tests": ["each_arm"], "multiplicity": "holm"}


def test_its_tables_are_those_of_the_stored_run(tmp_path):
    result = simstudy.simulate(DESIGN, replicates=60, **ANALYSIS)
    keys = {"design": DESIGN, "analysis": ANALYSIS, "replicates": 60, "report": False}
    stored = simstudy.run(keys | {"workers": 1}, out=tmp_path / "run")
    for name in ("tests", "estimates"):
        expected = getattr(stored, name).drop(columns="setting_id")
        pd.testing.assert_frame_equal(getattr(result, name), expected, rtol=1e-9)


def test_it_shows_every_method_and_test_and_keeps_text_as_text():
    odd = type("<b>Odd", (Pooled,), {})
    result = simstudy.simulate(DESIGN, replicates=60, **ANALYSIS | {"methods": ["emee", odd]})
    html = result._repr_html_()
    assert "<table" in html and "&lt;b&gt;Odd" in html and "<b>Odd" not in html
    for rate in result.tests["rejection_rate"]:
        assert f"{rate:.3f}" in html and f"{rate:.3f}" in repr(result)
    dots = result.plot().axes[0].lines[0].get_xdata()
    assert sorted(dots) == sorted(result.tests["rejection_rate"])


def test_the_designs_own_test_is_adjusted_when_it_is_in_the_family():
    family = {"tests": ["primary", "each_arm"], "multiplicity": "bonferroni"}
    result = simstudy.simulate(DESIGN, n=50, replicates=200, **family)
    table = result.table()
    for suffix in ("", "_unadjusted"):
        p_values = stats.f.sf(table[f"statistic{suffix}"], 1, 50 - 2)
        assert ((p_values > 0.05 / 3) & (p_values < 0.05)).any()
        assert list(table[f"rejected{suffix}"]) == list(p_values < 0.05 / 3)
    assert pd.isna(result.predicted_power)
