"""From a point of the grid to every value of a setting."""

from collections.abc import Mapping
from typing import cast

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..planning.values import Value, show
from .expressions import Expression
from .grid import GridPoint
from .groups import Layer
from .keys import GROUPS, SETTING_KEYS, element_of, read_value
from .values import SettingValues


def merge_layers(defaults: GridPoint, point: GridPoint) -> GridPoint:
    """The defaults, then what each chosen group sets, then the point's own keys."""
    chosen = dict.fromkeys(GROUPS) | defaults | point
    for layer in [value for value in chosen.values() if isinstance(value, Layer)]:
        chosen |= {k: x for k, x in layer.values.items() if isinstance(x, Layer) and k not in point}
    merged = dict(defaults)
    for value in chosen.values():
        if isinstance(value, Layer):
            merged |= value.values
    return merged | point


def resolve(given: GridPoint) -> SettingValues:
    """Work out copies, elements and expressions. Keys that this model lacks are left out."""
    layers = {group: x for group in reversed(GROUPS) if isinstance(x := given.get(group), Layer)}
    model, violation = layers["model"], layers["violation"]
    own = [*model.values, *SETTING_KEYS, *(key for key in given if key.startswith("factor."))]
    resolver = _Resolver(given, dict.fromkeys(own))
    values: dict[str, Value] = {group: layer.name for group, layer in layers.items()}
    values |= {key: resolver.value(key) for key in own}
    if "violation.size" not in violation.values:
        values["violation.size"] = None
    elif "violation.size" not in resolver.referenced:
        raise InputError(
            f"violation={violation.name} has no effect, because the key that it sets is also "
            "given directly. Drop one of the two."
        )
    return SettingValues(values)


class _Resolver:
    def __init__(self, given: GridPoint, known: Mapping[str, None]) -> None:
        self.given, self.known = given, known
        self.done: dict[str, Value] = {}
        self.started: set[str] = set()
        self.referenced: set[str] = set()
        self.elements = {key: at for key in given if (at := element_of(key, known))}

    def value(self, key: str) -> Value:
        if key not in self.done:
            if key in self.started:
                raise InputError(f"{key} is defined through itself. Break the circle of ${{…}}.")
            self.started.add(key)
            self.done[key] = self._with_elements(key, self._whole(key))
        return self.done[key]

    def _whole(self, key: str) -> Value:
        side, _, name = key.partition(".")
        if key not in self.given and side in ("truth", "working"):
            return self.value(f"design.{name}")
        value = self.given.get(key)
        if isinstance(value, Expression):
            value = read_value(key, value.evaluate(self._lookup))
        return cast(Value, value)

    def _lookup(self, key: str) -> object:
        self.referenced.add(key)
        if at := element_of(key, self.known):
            return _indexable(key, self.value(at[0]), at[1])[..., at[1]].tolist()
        if key not in self.known:
            raise InputError(f"${{{key}}} has no value in some settings. Give it one in all.")
        return self.value(key)

    def _with_elements(self, key: str, whole: Value) -> Value:
        for element, (base, index) in self.elements.items():
            if base == key:
                array, value = _indexable(element, whole, index), self.given[element]
                if isinstance(value, Expression):
                    value = value.evaluate(self._lookup)
                array[..., index] = np.asarray(value)
                whole = cast(Value, read_value(key, array.tolist()))
        return whole


def _indexable(key: str, whole: Value, index: int) -> Floats:
    array = np.array(whole)
    if array.dtype != float or not array.ndim or index >= array.shape[-1]:
        raise InputError(f"{key} is no element of {show(whole)[:60]}. Set the whole list first.")
    return array
