"""From a pilot's data, through its design file, to pilot_n and assurance."""

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats

import simstudy
from simstudy.generative_models.gm_sc import SerialCorrelation
from simstudy.generative_models.heterogeneous import Heterogeneous
from size_command import document

ROLES = {"id": "id", "time": "time", "treatment": "arm", "outcome": "outcome"}
CONTROLS = ["age", "gender", "employment_type", "AUDIT_score"]
DESIGN = simstudy.Design(30, [2, 1, 1], ate=[1.2, 1.6], aspn=0.2, aa=0.5)


@pytest.fixture
def written(tmp_path, monkeypatch):
    """The fit of a pilot, and the keys of the design file that it writes as pilot.yaml."""

    monkeypatch.chdir(tmp_path)

    def write(data, **options):
        fit = simstudy.emee(data, **ROLES, probability="probability", **options)
        fit.write_design(path := tmp_path / "pilot.yaml")
        return fit, yaml.safe_load(path.read_text(encoding="utf-8"))

    return write


def available(design, model=None, n=100):
    return simstudy.draw(design, model, n=n, seed=1).query("available == 1")


def test_pilot_n_and_assurance_follow_from_the_fit(written):
    fit, _ = written(available(DESIGN))
    found = document("design=pilot.yaml", "check=false")
    gap, se = fit.differences().loc[0, ["estimate", "se"]]

    def power(n):
        return stats.ncf.sf(stats.f.isf(0.05, 1, n - 2), 1, n - 2, (gap / se) ** 2 * n / 100)

    assert power(found["pilot_n"] - 1) < 0.8 <= power(found["pilot_n"])
    own = se * np.sqrt(100 / found["n"])
    normal = stats.norm.cdf((abs(gap) - 1.96 * own) / np.hypot(own, se))
    assert found["assurance"] == pytest.approx(normal, abs=0.01)  # the test has t's tails
    assert found["assurance_ceiling"] == pytest.approx(stats.norm.cdf(abs(gap) / se))


def test_assurance_of_a_joint_test_is_the_mean_power_over_draws(written):
    fit, _ = written(available(DESIGN, n=40))
    found = document("design=pilot.yaml", "design.contrast=any_effect", "check=false")
    n, variance = found["n"], fit.estimate.variance
    draws = np.random.default_rng(1).multivariate_normal(fit.estimate.beta, variance, 20_000)
    shifts = n / 40 * (draws @ np.linalg.inv(variance) * draws).sum(axis=1)
    powers = stats.ncf.sf(stats.f.isf(0.05, 2, n - 3), 2, n - 3, shifts)
    assert found["assurance"] == pytest.approx(powers.mean(), abs=4 * stats.sem(powers))
    assert found["assurance_ceiling"] == 1


def test_randomization_by_context_raises_the_advised_n_of_an_edited_design_too(written):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"id": np.arange(9000) // 30, "time": np.arange(9000) % 30})
    chance = rng.choice([0.15, 0.85], len(data))
    data["arm"] = (rng.random(len(data)) < chance) * 1
    data["probability"] = np.where(data.arm, chance, 1 - chance)
    data["outcome"] = rng.random(len(data)) < 0.2 * 1.3**data.arm
    written(data)
    for edits in ([], ["design.decision_points=10"]):
        found = document("design=pilot.yaml", *edits, "check=false")
        # The weights' mean square, with three errors of a variance from 300 people.
        assert found["pilot_n"] / found["n"] == pytest.approx(0.25 / (0.15 * 0.85), rel=0.25)
        assert found["advised_n"] == found["pilot_n"]
        assert "from 0.15 to 0.85" in " ".join(found["warnings"])


@pytest.mark.parametrize(
    "clock",
    [
        lambda x: x.time,
        lambda x: 7 * x.time,
        lambda x: x.time + x.id,
        lambda x: 100 * ((x.time - 1) // 3) + (x.time - 1) % 3,
        lambda x: pd.Timestamp("2024-01-01") + pd.to_timedelta(x.time + x.id, "D"),
        lambda x: x.time.mask(x.time == 9),
    ],
    ids=["points", "weeks", "staggered", "slots", "dates", "a point with nobody"],
)
def test_absent_rows_do_not_shorten_the_trial(written, clock):
    data = available(DESIGN).assign(time=clock).dropna()
    _, keys = written(data)
    assert keys["decision_points"] == 30
    assert keys["aa"] == pytest.approx(len(data) / 3000)


def test_a_schedule_is_kept_with_its_zeros(written):
    schedule = [[0.5, 0.5, 0]] * 10 + [[0.4, 0.3, 0.3]] * 10 + [[0.8, 0.1, 0.1]] * 10
    _, keys = written(available(simstudy.Design(30, schedule, ate=[1.2, 1.6], aspn=0.2)))
    assert np.allclose(keys["randomization"], schedule)
    assert keys["pilot"]["probability_range"] is None


@pytest.mark.parametrize(("spread", "lag"), [(1.0, 0), (0, 0.6), (0.6, -0.5)])
def test_spread_and_lag_are_told_apart(written, spread, lag):
    design = simstudy.Design(
        30, [1, 1], ate=1.4, aspn=0.1, aa=0.8, baseline_shape="linear", baseline_theta=0.2
    )
    model = Heterogeneous(baseline_spread=spread, effect_spread=0)
    _, keys = written(available(design, model + SerialCorrelation(lag_effect=lag), n=2000))
    for name, true, power in (("baseline_spread", spread, 2), ("lag_effect", lag, 1)):
        found, high = keys["pilot"][name] ** power, keys["pilot"][f"{name}_interval"][1] ** power
        assert high - found < 0.2
        assert found == pytest.approx(true**power, abs=4 * (high - found) / 1.96)


def test_labels_stay_text_and_the_pilot_changes_no_trial(written, tmp_path):
    labels = {0: "none", 1: "${n}: 1/2", 2: 'b "20%" #'}
    data = available(DESIGN).assign(arm=lambda x: x.arm.map(labels))
    _, keys = written(data, reference="none")
    found = document("design=pilot.yaml", "replicates=400")
    assert [row["arm"] for row in found["arms"]][1:] == [f"arm {k} ({labels[k]})" for k in (1, 2)]
    assert simstudy.sample_size(simstudy.Design(**keys)).n == found["n"]
    del keys["pilot"]
    (tmp_path / "plain.yaml").write_text(yaml.safe_dump(keys), encoding="utf-8")
    plain = document("design=plain.yaml", "replicates=400")
    assert plain["simulated_power"] == found["simulated_power"]
    assert "pilot_n" not in plain


def test_a_design_with_other_arms_keeps_the_variance_but_has_no_assurance(written):
    written(available(DESIGN))
    edits = ["design.randomization=[1,1]", "design.ate=[1.3]"]
    found = document("design=pilot.yaml", *edits, "check=false")
    assert found["pilot_n"] == pytest.approx(found["n"] * found["variance_ratio"], abs=2)
    assert found["assurance"] is None


def test_drink_less(written, outside_data):
    names = {"ID": "id", "days_since_download": "time", "subversion": "arm"}
    names |= {"primary_outcome": "outcome", "prob_B": "probability"}
    data = simstudy.read_trial(outside_data("FINAL Dataset_A.rds"))[[*names, *CONTROLS]]
    controls = "time + age + gender + C(employment_type) + AUDIT_score + lag(outcome)"
    _, keys = written(data.rename(columns=names), reference="Z", controls=controls)
    found = document("design=pilot.yaml", "check=false")
    assert (found["n"], found["pilot_n"]) == (1191, 1248)
    assert (round(found["assurance"], 3), round(found["assurance_ceiling"], 3)) == (0.645, 0.931)
    assert keys["pilot"]["baseline_spread"] == pytest.approx(1.2, abs=0.05)


def test_each_file_of_a_sweep_has_its_own_pilot(written, tmp_path):
    _, keys = written(available(DESIGN))
    del keys["pilot"]
    (tmp_path / "plain.yaml").write_text(yaml.safe_dump(keys), encoding="utf-8")
    alone = document("design=pilot.yaml", "check=false")["pilot_n"]
    rows = document("design=plain.yaml,pilot.yaml", "check=false")["settings"]
    assert [row["pilot_n"] for row in rows] == [None, alone]
