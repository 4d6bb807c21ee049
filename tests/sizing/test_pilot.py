"""From a pilot's data, through its design file, to pilot_n and assurance."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats

import simstudy
from simstudy.config.user_files import read_yaml
from simstudy.generative_models.gm_sc import SerialCorrelation
from simstudy.generative_models.heterogeneous import Heterogeneous
from simstudy.sizing.pilot import PilotEvidence, carried_variance
from size_command import document

ROLES = {"id": "id", "time": "time", "treatment": "arm", "outcome": "outcome"}
CONTROLS = ["age", "gender", "employment_type", "AUDIT_score"]
DESIGN = simstudy.Design(30, [2, 1, 1], ate=[1.2, 1.6], aspn=0.2, aa=0.5)
RELEASED = Path(__file__).parents[1] / "stored" / "documents" / "pilot.yaml"


@pytest.fixture
def written(tmp_path, monkeypatch):
    """The fit of a pilot, and the keys of the design file that it writes as pilot.yaml."""

    monkeypatch.chdir(tmp_path)

    def write(data, **options):
        fit = simstudy.emee(data, probability="probability", **ROLES | options)
        (path := tmp_path / "pilot.yaml").unlink(missing_ok=True)
        fit.write_design(path)
        return fit, yaml.safe_load(path.read_text(encoding="utf-8"))

    return write


def available(design, model=None, n=100):
    return simstudy.draw(design, model, n=n, seed=1).query("available == 1")


def carried(keys, **edits):
    design = simstudy.Design(**keys | edits)
    return carried_variance(PilotEvidence.read(keys["pilot"]), design)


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
    _, keys = written(data)
    assert keys["pilot"]["numerator"] == "estimate"
    for edits in ([], ["design.decision_points=10"]):
        found = document("design=pilot.yaml", *edits, "check=false")
        # The weights' mean square, with three errors of a variance from 300 people.
        assert found["pilot_n"] / found["n"] == pytest.approx(0.25 / (0.15 * 0.85), rel=0.25)
        assert found["advised_n"] >= found["pilot_n"]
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
    assert keys["pilot"]["numerator"] == "average"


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


def test_edited_arms_and_hypotheses_are_remarked_on(written):
    _, keys = written(available(DESIGN))
    for contrast in ("arms_differ", "any_effect", "average_effect"):
        assert not carried(keys, contrast=contrast, names=["tip", "nudge"]).remarks
    assert "by position" in carried(keys, names=["2", "1"]).remarks[0]
    assert "3 arms" in carried(keys, randomization=[3, 1], ate=1.3).remarks[-1]
    trend = {"contrast": "effect_changes", "effect_shape": "linear", "effect_theta": 0.5}
    assert "something else" in carried(keys, **trend).remarks[0]


def test_the_average_effect_has_its_own_ratio(written):
    fit, keys = written(available(DESIGN))
    expected = np.sum(keys["pilot"]["formula_covariance"]) / 4
    ratio = fit.combination([0.5, 0.5]).se[0] ** 2 / expected
    assert carried(keys, contrast="average_effect").ratio == pytest.approx(ratio)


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


def test_the_row_covariance_is_that_of_a_fit_with_a_person_a_row(written):
    data = available(DESIGN, n=20).assign(far=lambda x: 1e6 + x.time)
    fit, keys = written(data, controls="far")
    rows = data.assign(id=np.arange(len(data)))
    by_row, bare, bare_by_row = (
        simstudy.emee(x, **ROLES, probability="probability", controls=controls).estimate.variance
        for x, controls in ((rows, "far"), (data, "1"), (rows, "1"))
    )
    pilot = PilotEvidence.read(keys["pilot"])
    assert np.allclose(pilot.covariance, fit.estimate.variance)
    assert np.allclose(pilot.row_covariance, by_row)
    assert np.allclose(pilot.without_controls().covariance, bare)
    assert np.allclose(pilot.without_controls().row_covariance, bare_by_row)
    assert (pilot.degrees_of_freedom, pilot.control_terms) == (16, 2)
    assert pilot.without_controls().control_terms == 1


SPREAD = 0.3
SHORT = simstudy.Design(14, [1, 1], ate=1.4, aspn=0.3)
VARIED = Heterogeneous(baseline_spread=0, effect_spread=SPREAD)


def true_ratio(design):
    """Find R for one arm, given half the time, whose effect has a spread."""
    (ate,), aspn = design.ate, design.aspn
    formula = 2 * (1 / aspn - 1 + 1 / (ate * aspn) - 1) / design.aa
    return 1 + (design.decision_points - 1) * SPREAD**2 / formula


def test_a_large_pilot_gives_the_ratio_of_other_trials(written):
    people, planned = 8000, {"ate": SHORT.ate, "aspn": SHORT.aspn}
    _, keys = written(available(replace(SHORT, aa=0.8), VARIED, n=people))
    error = carried(keys).ratio * np.sqrt(2 / people)
    for points, aa in ((180, 0.8), (180, 0.3), (14, 1.0), (4, 0.8)):
        found = carried(keys, decision_points=points, aa=aa, **planned)
        multiple = (points - 1) * aa / (13 * 0.8)
        true = true_ratio(replace(SHORT, decision_points=points, aa=aa))
        assert found.ratio == pytest.approx(true, abs=3 * error * max(multiple, 0.5))


def test_the_cautious_ratio_is_enough_in_four_pilots_of_five(written):
    pilots, lengths = 80, (5, 14, 180)
    enough = np.zeros(len(lengths))
    for replicate in range(pilots):
        _, keys = written(simstudy.draw(SHORT, VARIED, n=30, seed=1, replicate=replicate))
        for index, points in enumerate(lengths):
            found = carried(keys, decision_points=points, ate=SHORT.ate, aspn=SHORT.aspn)
            assert 0 < found.ratio < found.cautious
            enough[index] += found.cautious >= true_ratio(replace(SHORT, decision_points=points))
    assert enough / pilots == pytest.approx(0.8, abs=3 * np.sqrt(0.8 * 0.2 / pilots))


def evidence(ratio, **keys):
    """Make the keys of a pilot of 50 people whose R is `ratio` and whose R₀ is 49/50."""
    formula = 2 * (1 / 0.3 - 1 + 1 / (1.4 * 0.3) - 1) / (14 * 50)
    pilot = {"people": 50, "decision_points": 14, "ate": [1.4], "formula_covariance": formula}
    pilot |= {"covariance": ratio * formula, "row_covariance": formula * 49 / 50}
    design = {"decision_points": 14, "randomization": [1, 1], "ate": 1.4, "aspn": 0.3}
    return design | {"pilot": pilot | keys}


def test_only_an_excess_is_multiplied_by_a_longer_trial():
    upper = 1.1 * 48 / stats.chi2.ppf(0.2, 48)
    unedited, longer = carried(evidence(1.1)), carried(evidence(1.1), decision_points=131)
    assert (unedited.ratio, unedited.cautious) == pytest.approx((1.1, upper))
    assert (longer.ratio, longer.cautious) == pytest.approx((2, 1 + 10 * (upper - 1)))
    assert not unedited.remarks
    assert "10.0 times" in longer.remarks[0]
    assert carried(evidence(0.7), decision_points=131).ratio == pytest.approx(0.7)
    assert carried(evidence(0.7), decision_points=1).ratio == pytest.approx(49 / 50)


def test_a_pilot_of_one_point_says_that_it_cannot_see_differences_between_people():
    found = carried(evidence(1.1, decision_points=1), decision_points=30)
    assert found.ratio == pytest.approx(1.1)
    assert "one decision point" in found.remarks[0]


def test_a_longer_trial_is_told_of_the_pilots_dropout(written):
    data = simstudy.draw(SHORT, n=40, seed=1).query("id <= 20 or time <= 7")
    _, keys = written(data)
    assert (keys["aa"], keys["pilot"]["late_aa"]) == (0.75, 0.5)
    assert "50% of points" in carried(keys, decision_points=16).remarks[0]
    assert not carried(keys).remarks
    assert not carried(keys, decision_points=16, aa=0.5).remarks


@pytest.mark.parametrize(
    "fault",
    [
        {"degrees_of_freedom": 49},
        {"decision_points": 0},
        {"row_covariance": -1},
        {"row_covariance": [[1, 0], [0, 1]]},
        {"controls": 3},
        {"numerator": "mine"},
    ],
    ids=str,
)
def test_a_spoilt_key_is_refused(fault):
    with pytest.raises(simstudy.InputError, match="pilot"):
        carried(evidence(1.1, **fault))


def test_pilot_n_and_assurance_use_the_carried_ratio(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("pilot.yaml").write_text(yaml.safe_dump(evidence(1.1)), encoding="utf-8")
    edits = ["design.decision_points=131", "n=12", "check=false"]
    found = document("design=pilot.yaml", *edits)
    assert found["variance_ratio"] == pytest.approx(2)
    per_person = 2 * evidence(1)["pilot"]["covariance"] * 50 * 14 / 131

    def power(n, effect):
        return stats.ncf.sf(stats.f.isf(0.05, 1, n - 2), 1, n - 2, n * effect**2 / per_person)

    assert power(found["pilot_n"] - 1, np.log(1.4)) < 0.8 <= power(found["pilot_n"], np.log(1.4))
    error = np.sqrt(evidence(1.1)["pilot"]["covariance"])
    effects = stats.norm.ppf((np.arange(2000) + 0.5) / 2000, np.log(1.4), error)
    assert found["assurance"] == pytest.approx(power(12, effects).mean(), abs=0.002)


def test_a_released_file_says_what_it_lacks_when_its_length_is_edited():
    keys = yaml.safe_load(RELEASED.read_text(encoding="utf-8")) | {"contrast": [1, 0]}
    ratio = 0.010227998 / 0.0090771007
    unedited, longer, shorter = (carried(keys, decision_points=x) for x in (30, 291, 10))
    assert (unedited.ratio, shorter.ratio) == pytest.approx((ratio, ratio))
    assert longer.ratio == pytest.approx(1 + 10 * (ratio - 1), rel=1e-5)
    assert "controls" in unedited.remarks[0]
    assert "between people" not in unedited.remarks[0]
    assert "between people" in longer.remarks[0]
    assert "between people" in shorter.remarks[0]


@pytest.mark.parametrize(
    ("controls", "spelled"),
    [
        ("1", None),
        ("day + age + lag(y) + lag(sent, 2)", "time + age + lag(outcome) + lag(arm, 2)"),
        (["my score", "age > 40"], "`my score` + I(age > 40)"),
        ("day * scale(age)[, 1]", "time + scale(age)[, 1] + time:scale(age)[, 1]"),
        ("0 + factor(site) + I(day^2)", "0 + factor(site) + I(time ** 2)"),
        ("I(site == 'day: ${x} #“\"') + time", "I(site == 'day: ${x} #“\"') + pilot_time"),
    ],
)
def test_the_file_keeps_the_controls_in_the_names_of_a_plan(written, controls, spelled):
    data = available(DESIGN, n=40).assign(
        age=lambda x: 20 + x.id,
        site=lambda x: np.where(x.id % 2, 'day: ${x} #“"', "b"),
        pilot_time=lambda x: (x.id + x.time) % 5,
    )
    data["my score"] = data.id % 7
    own = {"time": "day", "outcome": "y", "arm": "sent", "pilot_time": "time"}
    roles = {"time": "day", "outcome": "y", "treatment": "sent", "drop_missing": True}
    fit, keys = written(data.rename(columns=own), controls=controls, **roles)
    assert keys["pilot"]["controls"] == spelled
    assert read_yaml(Path("pilot.yaml"))["pilot"]["controls"] == spelled
    again, _ = written(data, controls=spelled, drop_missing=True)
    assert np.allclose(again.estimate.variance, fit.estimate.variance)
