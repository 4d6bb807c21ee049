"""What every method must do, ours and users' alike, and what happens to one that does not."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

import simstudy
from own_methods import Jittered, Poisson, Pooled
from simstudy.estimators.method import METHODS

DESIGN = simstudy.Design(20, [1, 1, 1], ate=[1.2, 1.6], aspn=0.25, aa=0.8)
BINARY = [name for name in METHODS if name != "wcls"]  # tests/continuous covers that one
EVERY = [*BINARY, Pooled, Poisson, Jittered]
NUMBERS = ["estimate_1", "estimate_2", "se_1", "se_2", "statistic"]


def table(methods, replicates=20, design=DESIGN, **options):
    options = {"n": 60, "seed": 3, "workers": 1} | options
    return simstudy.simulate(design, methods=methods, replicates=replicates, **options).table()


@pytest.mark.parametrize("method", EVERY, ids=lambda x: getattr(x, "__name__", x))
class TestEveryMethod:
    def test_it_estimates_the_effects_with_honest_errors(self, method):
        rows = table([method], replicates=(count := 120))
        assert rows["failure"].isna().all()
        for k, ate in enumerate(DESIGN.ate, 1):
            estimate, se = rows[f"estimate_{k}"], rows[f"se_{k}"]
            assert abs(estimate.mean() - np.log(ate)) < 4 * estimate.std() / count**0.5
            assert abs(se.mean() / estimate.std() - 1) < 4 / (2 * count) ** 0.5

    def test_it_is_untouched_by_its_neighbours(self, method):
        class Vandal(Pooled):
            def fit(self, rows):
                estimate = super().fit(rows)
                rows.frame["outcome"] = 0
                rows.moderators[:] = rows.controls[:] = 7
                return estimate

        beside = table([Vandal, method], 4)
        own = beside[beside["method"] != "Vandal"]
        np.testing.assert_allclose(own[NUMBERS], table([method], 4)[NUMBERS], rtol=1e-7)

    @pytest.mark.filterwarnings("ignore")
    def test_a_failed_fit_has_a_reason_and_does_not_reject(self, method):
        rare = simstudy.Design(10, [1, 1, 1], ate=[1.2, 1.6], aspn=0.01)
        rows = table([method], 30, rare, n=20)
        failed = rows[rows["failure"].notna()]
        assert len(failed) or method is Poisson  # statsmodels gives a huge estimate instead
        assert not failed["rejected"].any() and failed[NUMBERS].isna().all(axis=None)
        assert np.isfinite(rows.drop(failed.index)[NUMBERS]).all(axis=None)


def test_a_method_sees_the_available_rows_of_the_drawn_trial(tmp_path):
    class Spy(Pooled):
        def fit(self, rows):
            rows.frame.to_parquet(tmp_path / "last.parquet")
            return super().fit(rows)

    table(["emee", Spy], replicates=3)
    trial = simstudy.draw(DESIGN, n=60, seed=3, replicate=2).query("available == 1")
    names = ["id", "time", "arm", "outcome", "probability"]
    seen = pd.read_parquet(tmp_path / "last.parquet")
    np.testing.assert_array_equal(seen[names], trial[names])
    assert (seen["weight"] == 1).all()


@pytest.mark.parametrize(
    "more",
    [
        {"methods": ["emee", Pooled]},
        {"methods": [Pooled, "emee", "emee_per_decision"]},
        {"tests": ["each_arm"], "multiplicity": "holm"},
        {"numerator": "estimate"},
        {"window": 3},
        {"controls": "time + lag(outcome)"},
        {"moderators": "lag(outcome)"},
    ],
    ids=str,
)
def test_a_new_analysis_key_leaves_the_trials_as_they_were(more):
    plain, other = (simstudy.draw(DESIGN, replicate=5, **keys) for keys in ({}, more))
    pd.testing.assert_frame_equal(other[plain.columns], plain)


@pytest.mark.parametrize(("df", "reference"), [(None, stats.chi2(1)), (3, stats.f(1, 3))])
def test_a_users_test_is_chi_square_or_f_by_its_df(df, reference):
    class Mine(Pooled):
        def fit(self, rows):
            estimate = super().fit(rows)
            return simstudy.Estimate(estimate.coefficients, estimate.covariance, df)

    rows = table([Mine], 200)
    assert 0 < rows["rejected"].mean() < 1
    assert (rows["rejected"] == (rows["statistic"] > reference.isf(0.05))).all()


@pytest.mark.parametrize("multiplicity", ["none", "bonferroni", "holm"])
def test_each_hypothesis_is_adjusted_as_statsmodels_adjusts_it(multiplicity, monkeypatch):
    monkeypatch.setattr("gc.collect", int)  # statsmodels collects garbage at every call
    rows = table([Pooled], 200, n=40, tests=["each_arm"], multiplicity=multiplicity)
    z = rows[["estimate_1", "estimate_2"]].to_numpy() / rows[["se_1", "se_2"]].to_numpy()
    p_values = 2 * stats.norm.sf(abs(z))
    expected = p_values < 0.05
    if multiplicity != "none":
        expected = np.array([multipletests(p, 0.05, multiplicity)[0] for p in p_values])
    np.testing.assert_array_equal(rows[["test_arm_1", "test_arm_2"]], expected)
    np.testing.assert_array_equal(rows["test_any"], expected.any(axis=1))
    np.testing.assert_array_equal(rows["test_all"], expected.all(axis=1))


def returning(value):
    class Broken(simstudy.Method):
        def fit(self, rows):
            return value() if callable(value) else value

    return Broken


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (lambda: 1 / 0, "ZeroDivisionError"),
        (lambda: exit(3), "SystemExit"),
        (None, "returned NoneType"),
        (([0, 0], np.eye(2)), "returned tuple"),
        (simstudy.Estimate([0, 0, 0], np.eye(3)), r"shape \(3,\), not \(2,\)"),
        (simstudy.Estimate([0, 0], [1, 1]), r"covariance of shape \(2,\)"),
        (simstudy.Estimate([0, np.nan], np.eye(2)), "missing or infinite"),
        (simstudy.Estimate(["a", "b"], np.eye(2)), "not real numbers"),
        (simstudy.Estimate([0, 1j], np.eye(2)), "not real numbers"),
        (simstudy.Estimate([0, 0], -np.eye(2)), "not above 0"),
        (simstudy.Estimate([0, 0], [[1, 0.5], [0, 1]]), "not symmetric"),
        (simstudy.Estimate([0, 0], np.ones((2, 2))), "not positive definite"),
        (simstudy.Estimate([0, 0], np.eye(2), df=0), "df = 0"),
    ],
)
def test_a_method_that_always_fails_stops_early_with_its_line(value, message):
    with pytest.raises(simstudy.InputError, match=rf"test_method_contract.py, line \d+.*{message}"):
        table([returning(value)], replicates=1_000_000)


def test_a_method_that_sometimes_fails_loses_those_replicates_alone():
    class Fussy(Pooled):
        def fit(self, rows):
            if len(rows.frame) % 2:
                raise ValueError("an odd number of rows")
            return super().fit(rows)

    rows = table(["emee", Fussy], 12)
    sizes = [simstudy.draw(DESIGN, n=60, seed=3, replicate=r)["available"].sum() for r in range(12)]
    reasons = rows.query("method == 'Fussy'")["failure"]
    assert reasons.notna().tolist() == [size % 2 == 1 for size in sizes]
    assert reasons.dropna().str.endswith("ValueError: an odd number of rows").all()
    assert rows.query("method == 'emee'")["failure"].isna().all()


def test_a_method_with_randomness_of_its_own_is_refused():
    class Noisy(Pooled):
        def fit(self, rows):
            return simstudy.Estimate(np.random.default_rng().normal(size=2), np.eye(2))

    with pytest.raises(simstudy.InputError, match=r"Take all randomness from rows\.rng"):
        table([Noisy])
