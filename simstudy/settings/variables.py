"""Evaluate formulas on the variables of a simulated trial."""

from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from ..arrays import Array, Booleans, Floats
from ..design.analysis import Terms
from ..design.curves import Curves
from ..errors import InputError, suggestion
from ..estimators.numerics import SINGULAR, FitFailure
from ..estimators.weights import along_last_axis
from ..formulas.encoding import Encoding, check_rank
from ..formulas.model_formula import Formula, Frame, missing_in, variables_in
from ..formulas.parser import Names
from ..formulas.vectors import Scope, Use, Vector, logical
from ..models.base import ArrayModel, Model, Trial
from ..models.batch import Batch
from ..models.drawing import draw_trial
from .memory import check_terms_fit

EXAMPLE_CELLS = 20_000
_OTHER_WORDS = {"t": "time", "day": "time", "y": "lag(outcome)", "a": "lag(arm)"}

TrialArrays = dict[str, Array]  # each with a row a person and a column a decision point


def variables_of(trial: Trial | Batch) -> TrialArrays:
    """Return what a formula can name. A missing outcome is NaN."""
    outcome = trial.outcome.astype(float)
    if trial.missing is not None:
        outcome[trial.missing] = np.nan
    time = np.broadcast_to(np.arange(1.0, outcome.shape[1] + 1), outcome.shape)
    own = {"available": trial.available, "arm": trial.arm, "outcome": outcome}
    return {"time": time} | trial.covariates | own


def example_trial(model: Model, curves: Curves) -> Trial:
    """Make a trial with the model's covariates and every arm and outcome, to fix the terms."""
    rng = np.random.default_rng(0)
    shape = (max(50, EXAMPLE_CELLS // curves.decision_points), curves.decision_points)
    covariates = {}
    if isinstance(model, ArrayModel):
        covariates = draw_trial(model, curves, shape[0], rng).covariates
    available = rng.random(shape) < 0.9
    arm = available * rng.integers(curves.arms + 1, size=shape)
    outcome = rng.integers(2, size=shape) if curves.kind.has_events else rng.normal(size=shape)
    return Trial(available.astype(int), arm, outcome, covariates=covariates)


@dataclass(frozen=True, eq=False)
class PanelFormula:
    """A formula on the variables of `variables_of`, with its columns fixed by an example trial.

    A summary such as scale(z) comes from each trial's own available rows, as in `fit`. The
    methods raise `FitFailure` for a trial in which a term is undefined.
    """

    formula: Formula
    encoding: Encoding
    _example: TrialArrays

    @property
    def names(self) -> list[str]:
        return self.encoding.names

    @property
    def pools_people(self) -> bool:
        """This is true if a row's terms depend on the other people in its trial."""
        return bool(self.formula.summaries)

    def missing(self, data: TrialArrays) -> Booleans | None:
        """Return where some term is missing, as a lag of a missing outcome is, or else None."""
        gaps = [gap for value in self._frame(data).values() if (gap := missing_in(value)).any()]
        return reduce(np.logical_or, gaps, np.zeros(data["arm"].shape, bool)) if gaps else None

    def matrix(self, data: TrialArrays, rows: Booleans) -> Floats:
        """Return the terms, in shape (the chosen rows, names)."""
        matrix = self.encoding.matrix(self._frame(data), rows)
        if not np.isfinite(matrix.sum()):
            raise FitFailure(SINGULAR)
        return matrix

    def matrix_like(
        self, data: TrialArrays, rows: Booleans, trial: TrialArrays | None = None
    ) -> Floats:
        """Return `matrix` for rows that are no trial, with summaries of `trial` or the example."""
        if not self.pools_people:
            return self.matrix(data, rows)
        like = scope_of(self._example if trial is None else trial)
        points = self.formula.points(scope_of(data), rows)
        return self.encoding.matrix(
            *self.formula.frame_at(points, self.formula.points(like, like.counted))
        )

    def _frame(self, data: TrialArrays) -> Frame:
        try:
            return self.formula.frame(scope_of(data))
        except InputError:
            raise FitFailure(SINGULAR) from None


def panel_formula(role: str, terms: Terms, example: Trial, arms: int) -> PanelFormula:
    """Read the formula, or raise `InputError` if no trial like the example could be fitted."""
    data, role = variables_of(example), f"analysis.{role}"
    formula = Formula.of(role, terms, Names(data, partial(find_variable, list(data))))
    formula.check_known_before(["arm", "outcome"])
    scope = scope_of(data)
    frame = formula.frame(scope)
    rows = _defined(formula, frame, data)
    encoding = Encoding.of(formula, frame, rows)
    coefficients = len(encoding.names) * (arms if role == "analysis.moderators" else 1)
    check_terms_fit(role, coefficients, points=rows.shape[1])
    # In a long trial a few people nearly always show that the columns are sound.
    few = np.arange(len(rows)) < max(6, EXAMPLE_CELLS // rows.shape[1])
    try:
        _check_columns(role, encoding.names, encoding.matrix(frame, rows & few[:, None]))
    except InputError:
        _check_columns(role, encoding.names, encoding.matrix(frame, rows))
    return PanelFormula(formula, encoding, data)


def _check_columns(role: str, names: list[str], matrix: Floats) -> None:
    for name, column in zip(names, matrix.T, strict=True):
        if not np.isfinite(column).all():
            raise InputError(f"{role}: {name} can be infinite. Change the term.")
    check_rank(role, names, matrix, tolerance=1e-9)


def find_variable(known: list[str], name: str) -> str:
    if name not in known:
        covariates = [x for x in known if x not in ("time", "available", "arm", "outcome")]
        usable = ["time", *covariates, "lag(outcome)", "lag(arm)"]
        hint = suggestion(_OTHER_WORDS.get(name.lower(), name), usable)
        raise InputError(f"this model has no covariate {name}. {hint}")
    return name


def _defined(formula: Formula, frame: Frame, data: TrialArrays) -> Booleans:
    """Return the example's usable rows. Only a covariate's own gaps may cost any."""
    rows = data["available"] == 1
    for node, value in frame.items():
        gaps = rows & missing_in(value)
        if gaps.any() and not any(np.isnan(data[name]).any() for name in variables_in(node)):
            raise InputError(
                f"{formula.role}: {node.label} can be undefined, as at time "
                f"{data['time'][gaps].min():g}. Change it to cover every value."
            )
        rows &= ~gaps
    return np.asarray(rows)


def scope_of(data: TrialArrays) -> Scope:
    def read(name: str, use: Use) -> Vector:
        values = data[name]
        if values.strides[0] == 0:  # the same for everyone, so one row will do
            values = values[:1]
        is_condition = values.dtype == bool and name != "available"
        return logical(values) if is_condition else Vector(np.asarray(values, float))

    return Scope(read, data["available"] == 1, _earlier)


def _earlier(values: Floats, steps: int, before: float) -> Floats:
    return along_last_axis(values, -steps, before)
