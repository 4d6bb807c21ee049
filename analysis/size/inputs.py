"""The inputs behind an answer, each with where it came from."""

from collections.abc import Iterator, Sequence

import numpy as np

from simstudy.config.keys import DAYS, POINTS, element_of
from simstudy.config.request import Request
from simstudy.config.setting_values import SettingValues
from simstudy.design.design import READERS, contrast_name
from simstudy.values import shape, show

from ..pages.blocks import Table

_BEYOND_THE_FORMULA = ("model", "policy", "method.", "truth.", "analysis.", "violation", "seed")


def origins(request: Request, values: SettingValues) -> dict[str, str]:
    """Return each key that is not at its default, with the file or the command that set it."""
    found = {key: layer.source for layer in request.layers for key in layer.values}
    found |= dict.fromkeys(request.given, f"study {request.study.get('name', '')}".strip())
    found |= dict.fromkeys(request.arguments.overrides, "command line")
    return {(element_of(key, values) or (key,))[0]: origin for key, origin in found.items()}


def swept_keys(request: Request, settings: Sequence[SettingValues]) -> list[str]:
    given = origins(request, settings[0])
    return [key for key in given if len({values.get(key) for values in settings}) > 1]


def inputs_table(request: Request, settings: Sequence[SettingValues]) -> Table:
    """Tabulate what the settings share: all that the formula reads, and whatever else was given."""
    origin = origins(request, settings[0])
    used = {key: {_in_effect(key, x) for x in settings} for key in _keys(settings[0], origin)}
    shared = {key: brief(*values) for key, values in used.items() if len(values) == 1}
    if DAYS in origin:
        origin[POINTS] = DAYS
    sources = [origin.get(key) or "default" for key in shared]
    return Table({"Input": list(shared), "Value": list(shared.values()), "From": sources})


def brief(value: object) -> str:
    """Write a value as it is typed, or for a long list its size and range."""
    text = show(value)
    if len(text) <= 60 or not isinstance(value, tuple) or isinstance(value[0], str):
        return text
    size = " × ".join(map(str, shape(value)))
    return f"{size} values from {np.min(value):.4g} to {np.max(value):.4g}"


def _keys(values: SettingValues, origin: dict[str, str]) -> Iterator[str]:
    if DAYS in origin and values.get(DAYS) is not None:
        yield DAYS
    for name in READERS:
        key = f"working.{name}" if f"working.{name}" in origin else f"design.{name}"
        if values.get(key) is not None or key == "design.contrast":
            yield key
    yield from ("significance", "power")
    yield from (key for key in ("n", "working.knows") if key in origin)
    is_given = (
        key
        for key in values
        if key in origin or (key.startswith(("model.", "policy.")) and values[key] is not None)
    )
    yield from (
        key for key in is_given if key.startswith(_BEYOND_THE_FORMULA) and key in values.shown
    )


def _in_effect(key: str, values: SettingValues) -> object:
    if key != "design.contrast":
        return values.shown.get(key)
    levels = shape(values["design.randomization"])  # empty if it is still to be chosen
    effects = shape(values.get("design.effect") or values.get("design.ate"))
    return contrast_name(values[key], levels[-1] - 1 if levels else effects[-1])
