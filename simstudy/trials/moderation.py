"""f_t at chosen values of one moderator, with the others held at a typical value."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..errors import InputError, suggestion
from ..formulas.vectors import Vector
from ..readers.cells import loose_name, squeeze
from ..values import number
from .arms import position
from .model_matrix import ModelMatrix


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
