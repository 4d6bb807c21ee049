"""A formula evaluated on the rows of a fit.

f_t at chosen values of one moderator, with the others held at a typical value.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Integers
from ..errors import InputError, suggestion
from ..formulas.encoding import Encoding
from ..formulas.model_formula import Formula, Frame, Points
from ..formulas.vectors import Scope, Vector
from ..readers.cells import loose_name, squeeze
from ..settings.memory import usable_memory
from ..values import number
from .columns import Columns
from .roles import position

# How many arrays of shape (N, d) and of shape (n, d, d) a fit holds at its peak.
ARRAYS_BY_ROW, ARRAYS_BY_PERSON = 8, 4
_MAKING_CATEGORIES = (
    *("C", "factor", "as.factor", "relevel", "ordered", "as.ordered", "interaction", "addNA"),
)


@dataclass(frozen=True, eq=False)
class ModelMatrix:
    formula: Formula
    encoding: Encoding
    matrix: Floats  # (N, terms)
    inputs: Points  # its variables and lags, on the N rows
    made: Points  # the categories that it makes of them
    _sample: Points  # the inputs on the rows that summaries come from
    _in_sample: Integers  # (N,) where each row is among those

    @staticmethod
    def of(
        formula: Formula, frame: Frame, scope: Scope, used: Integers, columns: Columns
    ) -> "ModelMatrix":
        """`used` lists rows of the table, in the order of the fit."""
        encoding = _encoding(formula, frame, scope, used)
        on_used = {node: replace(x, values=x.values[:, used]) for node, x in frame.items()}
        matrix = encoding.matrix(on_used, np.ones((1, len(used)), bool))
        _check_finite(formula.role, encoding.names, matrix, used, columns)
        sample, in_sample = formula.points(scope, scope.counted), scope.counted.cumsum()[used] - 1
        inputs = {label: replace(x, values=x.values[in_sample]) for label, x in sample.items()}
        made = {
            node.label: replace(x, values=x.values[0, used])
            for node, x in frame.items()
            if isinstance(x, Vector) and x.has_labels
        }
        return ModelMatrix(
            formula, encoding, np.ascontiguousarray(matrix), inputs, made, sample, in_sample
        )

    @property
    def names(self) -> list[str]:
        return self.encoding.names

    def is_category(self, label: str) -> bool:
        is_wrapped = any(
            x.function in _MAKING_CATEGORIES
            and label in (argument.label for argument in x.arguments)
            for x in self.formula.calls
        )
        own = self.inputs[label]
        return is_wrapped or own.has_labels or len(np.unique(own.values)) <= 2

    def at(self, points: Points) -> Floats:
        """Evaluate the same terms at other values of the inputs."""
        for label in self.formula.tied_to_rows:
            raise InputError(f"{label} has no value at a new point. Make it a column of the data.")
        frame, is_new = self.formula.frame_at(points, self._sample)
        again = self.encoding.matrix(frame, ~is_new)[self._in_sample]
        if not np.allclose(again, self.matrix):
            raise InputError(
                "The moderators cannot be evaluated at a new point, as they read one column in "
                "two ways. Make each term a column of the data."
            )
        if not np.isfinite(matrix := self.encoding.matrix(frame, is_new)).all():
            raise InputError("The moderators are undefined at those values. Stay within the data.")
        return matrix


def model_matrices(
    frames: Sequence[tuple[Formula, Frame]],
    scope: Scope,
    used: Integers,
    columns: Columns,
    person: Integers,
    arms: int,
) -> list[ModelMatrix]:
    """Make the moderators' and the controls' matrices, if their fit has room in the memory.

    `person` says whose each used row is, and `arms` counts the active arms.
    """
    moderators, controls = (len(_encoding(*pair, scope, used).names) for pair in frames)
    _check_memory(len(used), len(np.unique(person)), controls, arms * moderators)
    return [ModelMatrix.of(*pair, scope, used, columns) for pair in frames]


def _encoding(formula: Formula, frame: Frame, scope: Scope, used: Integers) -> Encoding:
    is_used = np.isin(np.arange(scope.counted.size), used)
    return Encoding.of(formula, frame, is_used[None])


def _check_memory(rows: int, people: int, controls: int, effects: int) -> None:
    """Refuse a fit whose arrays by row (N, d) and by person (n, d, d) would fill the memory."""
    terms = controls + effects
    if people <= terms:  # no machine can fit that, so the memory is not the cause to name
        raise InputError(
            f"Too few people: {controls} control and {effects} effect terms need at least "
            f"{terms + 1}, and {people} have an available row. Use fewer moderators "
            "or controls, and check the id column."
        )
    needed = 8 * (ARRAYS_BY_ROW * rows * terms + ARRAYS_BY_PERSON * people * terms**2)
    if needed > (usable := usable_memory()):
        raise InputError(
            f"A fit of {controls:,} control and {effects:,} effect terms to {rows:,} rows of "
            f"{people:,} people needs about {needed / 1e9:,.1f} GB of memory, and "
            f"{max(usable, 0) / 1e9:,.1f} GB can be used. Merge categories, use fewer moderators "
            "or controls, or use a machine with more memory."
        )


def _check_finite(
    role: str, names: list[str], matrix: Floats, used: Integers, columns: Columns
) -> None:
    for name, column in zip(names, matrix.T, strict=True):
        if len(bad := used[~(np.abs(column) < 1e100)]):
            where = np.isin(np.arange(len(columns.frame)), bad)
            raise InputError(
                f"{role}: {name} is infinite or undefined in {columns.rows(where)}. "
                "Change the term or those values."
            )


@dataclass(frozen=True)
class Profile:
    name: str
    values: Vector
    held: list[str]  # the other moderators, as in "age = 41"
    matrix: Floats  # (values, p)

    @property
    def descriptions(self) -> list[str]:
        settings = (f"{self.name} = {shown(self.values, x)}" for x in self.values.values)
        return [", ".join([setting, *self.held]) for setting in settings]

    @property
    def caption(self) -> str:
        return self.name + (f" (at {', '.join(self.held)})" if self.held else "")


def find(moderators: ModelMatrix, name: str) -> str:
    """Return the label of the variable that the user named."""
    for simplify in (squeeze, loose_name, lambda text: squeeze(text).replace(" ", "")):
        for label in moderators.inputs:
            if simplify(label) == simplify(name):
                return label
    hint = suggestion(str(name), moderators.inputs)
    raise InputError(f"{name} is not among the moderators. {hint}")


def profile(moderators: ModelMatrix, name: str, values: Sequence[object] | None) -> Profile:
    """Evaluate f_t at the values: by default every category, or the extremes and quartiles."""
    label = find(moderators, name)
    own = moderators.inputs[label]
    if values is not None:
        chosen = np.array(
            [_value(moderators, label, x) for x in np.ravel(np.array(values, object))]
        )
    elif moderators.is_category(label):
        chosen = np.unique(own.values)
    else:
        chosen = np.unique(np.nanquantile(own.values, np.linspace(0, 1, 5), method="lower"))
    if not len(chosen):
        raise InputError(f"Give at least one value of {label}.")
    others = {key: _typical(moderators, key) for key in moderators.inputs if key != label}
    points = {
        key: replace(x, values=np.full(len(chosen), others[key]) if key in others else chosen)
        for key, x in moderators.inputs.items()
    }
    held = [f"{key} = {shown(points[key], value)}" for key, value in others.items()]
    return Profile(label, points[label], held, moderators.at(points))


def curve(moderators: ModelMatrix, name: str) -> Profile:
    values = moderators.inputs[find(moderators, name)].values
    return profile(
        moderators, name, np.linspace(np.nanmin(values), np.nanmax(values), 200).tolist()
    )


def shown(variable: Vector, value: float) -> str:
    if np.isnan(value):
        return "NA"
    return variable.levels[int(value)] if variable.has_labels else f"{value:.10g}"


def _value(moderators: ModelMatrix, label: str, value: object) -> float:
    if not moderators.is_category(label):
        return number(label, value)
    own = moderators.inputs[label]
    known = np.unique(own.values)
    levels = [shown(own, x) for x in known]
    if (found := position(value, levels)) is None:
        raise InputError(f"{label} is never {value}. {suggestion(str(value), levels)}")
    return float(known[found])


def _typical(moderators: ModelMatrix, label: str) -> float:
    values = np.sort(moderators.inputs[label].values)
    known = np.count_nonzero(~np.isnan(values))
    return float(values[0 if moderators.is_category(label) else (known - 1) // 2])
