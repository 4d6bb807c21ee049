"""What a formula can name in a simulated trial."""

import numpy as np

from ..arrays import Array
from ..errors import InputError, suggestion
from ..models.base import ArrayModel, Model, Trial
from ..models.drawing import draw_trial
from ..planning.curves import Curves
from .analysis import Terms

EXAMPLE_CELLS = 20_000


def variables_of(trial: Trial) -> dict[str, Array]:
    """Arrays with a row a person and a column a decision point. A missing outcome is NaN."""
    outcome = trial.outcome.astype(float)
    if (missing := getattr(trial, "missing", None)) is not None:
        outcome[missing] = np.nan
    time = np.broadcast_to(np.arange(1.0, outcome.shape[1] + 1), outcome.shape)
    own = {"available": trial.available, "arm": trial.arm, "outcome": outcome}
    covariates = {name: x.astype(float, copy=False) for name, x in trial.covariates.items()}
    return {"time": time} | covariates | own


def example_trial(model: Model, curves: Curves) -> Trial:
    """A trial with the model's covariates and every arm and outcome, to fix a formula's terms."""
    rng = np.random.default_rng(0)
    shape = (max(50, EXAMPLE_CELLS // curves.decision_points), curves.decision_points)
    covariates = {}
    if isinstance(model, ArrayModel):
        covariates = draw_trial(model, curves, shape[0], rng).covariates
    available = rng.random(shape) < 0.9
    arm = available * rng.integers(curves.arms + 1, size=shape)
    return Trial(available.astype(int), arm, rng.integers(2, size=shape), covariates=covariates)


class PanelFormula:
    def __init__(self, names):
        self.names = ["Intercept", *names]

    def missing(self, data):
        return None

    def matrix(self, data, rows):
        return np.column_stack([np.ones(rows.sum()), *(data[x][rows] for x in self.names[1:])])


def panel_formula(role: str, terms: Terms, example: Trial, arms: int) -> PanelFormula:
    for name in terms:
        if name not in example.covariates:
            raise InputError(f"No covariate {name}. {suggestion(name, example.covariates)}")
    return PanelFormula(terms)
