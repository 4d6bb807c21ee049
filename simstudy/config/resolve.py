"""From a point of the grid to every value of a setting."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..engine.setting import Setting
from ..errors import InputError
from ..planning.values import show
from .expressions import Expression
from .grid import GridPoint
from .groups import Layer
from .keys import GROUPS, SETTING_KEYS, element_of, read_value
from .values import SettingValues

Values = SettingValues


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
    model, violation = given["model"], given["violation"]
    own = [*model.values, *SETTING_KEYS, *(key for key in given if key.startswith("factor."))]
    resolver = _Resolver(given, dict.fromkeys(own))
    values = {group: given[group].name for group in reversed(GROUPS) if given.get(group)}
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
        self.done: dict[str, Any] = {}
        self.started: set[str] = set()
        self.referenced: set[str] = set()
        self.elements = {key: at for key in given if (at := element_of(key, known))}

    def value(self, key: str) -> Any:
        if key not in self.done:
            if key in self.started:
                raise InputError(f"{key} is defined through itself. Break the circle of ${{…}}.")
            self.started.add(key)
            self.done[key] = self._with_elements(key, self._whole(key))
        return self.done[key]

    def _whole(self, key: str) -> Any:
        side, _, name = key.partition(".")
        if key not in self.given and side in ("truth", "working"):
            return self.value(f"design.{name}")
        value = self.given.get(key)
        return (
            read_value(key, value.evaluate(self._lookup))
            if isinstance(value, Expression)
            else value
        )

    def _lookup(self, key: str) -> Any:
        self.referenced.add(key)
        if at := element_of(key, self.known):
            return _indexable(key, self.value(at[0]), at[1])[..., at[1]].tolist()
        if key not in self.known:
            raise InputError(f"${{{key}}} has no value in some settings. Give it one in all.")
        return self.value(key)

    def _with_elements(self, key: str, whole: Any) -> Any:
        for element, (base, index) in self.elements.items():
            if base == key:
                array, value = _indexable(element, whole, index), self.given[element]
                array[..., index] = (
                    value.evaluate(self._lookup) if isinstance(value, Expression) else value
                )
                whole = read_value(key, array.tolist())
        return whole


def _indexable(key: str, whole: Any, index: int) -> Any:
    array = np.array(whole)
    if array.dtype != float or not array.ndim or index >= array.shape[-1]:
        raise InputError(f"{key} is no element of {show(whole)[:60]}. Set the whole list first.")
    return array


def build_setting(values: Mapping[str, Any]) -> Setting:
    return SettingValues.stored(values).setting()
