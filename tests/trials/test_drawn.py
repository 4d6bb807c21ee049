"""A trial from `draw`, given to `emee` with the same options, gives the simulation's row."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import simstudy
from simstudy.generative_models.covariate import Covariate
from simstudy.generative_models.dropout import Dropout
from simstudy.generative_models.gm_ea import EndogenousAvailability
from simstudy.generative_models.gm_sc import SerialCorrelation
from simstudy.generative_models.heterogeneous import Heterogeneous
from simstudy.generative_models.missing import Missing
from simstudy.generative_models.weekend import Weekend

pytestmark = pytest.mark.filterwarnings("error")

EVEN = simstudy.Design(
    decision_points=12, randomization=[0.5, 0.3, 0.2], ate=[1.2, 1.4], aspn=0.2, aa=0.8
)
SHIFTING = replace(EVEN, randomization=[[0.6, 0.3, 0.1]] * 5 + [[0.4, 0.2, 0.4]] * 7)
EVENING = replace(EVEN, randomization=[[0.6, 0.4, 0], [0.5, 0.2, 0.3]] * 6)
TAKING_TURNS = replace(EVEN, randomization=[[0.6, 0.4, 0], [0.6, 0, 0.4]] * 6)
EVERYTHING = SerialCorrelation() + Weekend() + Heterogeneous() + Dropout() + Missing(missing=0.1)

CASES = {
    "lags": (EVEN, SerialCorrelation(), {"moderators": "lag(outcome)", "controls": "lag(arm, 2)"}),
    "categories": (EVEN, EndogenousAvailability(), {"controls": "factor(lag(arm)) * (time > 6)"}),
    "list": (EVEN, Covariate(), {"moderators": ["z"], "controls": ["z", "lag(outcome)"]}),
    "polynomial": (EVEN, Dropout(), {"moderators": "poly(time, 2)", "controls": "ns(time, 3)"}),
    "summaries": (
        EVEN,
        Covariate() + Missing(),
        {"moderators": "scale(z)", "controls": "cut(time + z, 3) + I(time > median(time))"},
    ),
    "missing lag": (EVEN, EVERYTHING, {"controls": "lag(outcome) + lag(available)"}),
    "filled lag": (EVEN, Missing(), {"controls": "lag(outcome, missing = 0)"}),
    "adaptive": (EVEN, Covariate(adaptive=True), {"numerator": "estimate", "moderators": "z"}),
    **{
        f"{name}, {numerator}": (design, Dropout(), {"numerator": numerator, "moderators": "time"})
        for name, design in {"shift": SHIFTING, "evening": EVENING, "turns": TAKING_TURNS}.items()
        for numerator in ("randomization", "average", "estimate")
    },
    **{
        f"{name}, {method}": (design, model, {"window": 3, "methods": [method]} | options)
        for name, (design, model, options) in {
            "window": (EVEN, None, {}),
            "window and all": (EVENING, EVERYTHING, {"controls": "lag(outcome)"}),
        }.items()
        for method in ("emee", "emee_per_decision")
    },
}


@pytest.mark.parametrize("case", CASES)
def test_emee_gives_the_stored_row(case):
    design, model, analysis = CASES[case]
    stored = simstudy.simulate(design, model, n=90, replicates=2, workers=1, **analysis).table()
    row, data = stored.iloc[1], simstudy.draw(design, model, n=90, replicate=1, **analysis)
    options = {"outcome": "outcome", "numerator": "randomization"} | analysis
    if options.pop("methods", None) == ["emee"]:
        options["outcome"] = "window_outcome"
    elif "window" in options:
        options["window_outcome"] = "any"
    roles = {"id": "id", "time": "time", "treatment": "arm", "availability": "available"}
    for_each_arm = list(data.filter(like="probability_"))
    for probability in filter(None, ["probability", for_each_arm]):
        fit = simstudy.emee(data, **roles, **options, probability=probability, drop_missing=True)
        for column in ("estimate", "se"):
            expected = row.filter(regex=rf"^{column}_\d").to_numpy(float)
            assert_allclose(fit.table()[column], expected, rtol=1e-6, atol=1e-8)
        assert fit.test().statistic == pytest.approx(row["statistic"], rel=1e-6)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("z", r"analysis.controls: this model has no covariate z.*time, lag\(outcome\)"),
        ("day", "Did you mean time"),
        ("outcome", r"known before the treatment.*lag\(outcome\)"),
        ("log(time - 1)", "can be infinite"),
        ("cut(time, c(1, 6, 12))", "can be undefined, as at time 1"),
        ("time + I(2 * time)", "collinear"),
        ("I(time > 12)", "is always False"),
    ],
)
def test_formula_that_no_trial_could_fit_is_refused(formula, message):
    with pytest.raises(simstudy.InputError, match=message):
        simstudy.simulate(EVEN, replicates=1, controls=formula)


def test_category_that_a_trial_lacks_fails_that_fit_alone():
    rare = "factor(lag(outcome) + lag(outcome, 2) + lag(outcome, 3))"
    table = simstudy.simulate(EVEN, n=15, replicates=30, workers=1, controls=rare).table()
    assert 0 < table["failure"].isna().sum() < 30
    assert np.isfinite(table["statistic"]).equals(table["failure"].isna())
