"""The inputs behind an answer, each with where it came from."""

import textwrap
from collections.abc import Iterable, Sequence

import numpy as np

from ..config.keys import TARGETS, element_of
from ..config.request import Request
from ..config.setting_values import SettingValues
from ..design.design import READERS, contrast_name
from ..values import shape, show

HEADER = ("Input", "Value", "From")


def origins(request: Request, values: SettingValues) -> dict[str, str]:
    """Each key that is not at its default, with the file or the command line that set it."""
    found = {key: layer.source for layer in request.layers for key in layer.values}
    found |= dict.fromkeys(request.given, f"study {request.study.get('name', '')}".strip())
    found |= dict.fromkeys(request.arguments.overrides, "command line")
    return {(element_of(key, values) or (key,))[0]: origin for key, origin in found.items()}


def swept_keys(request: Request, settings: Sequence[SettingValues]) -> list[str]:
    given = origins(request, settings[0])
    return [key for key in given if len({values.get(key) for values in settings}) > 1]


def inputs_used(request: Request, settings: Sequence[SettingValues]) -> list[tuple[str, str, str]]:
    """What the calculator reads and the settings share, as rows under `HEADER`."""
    values, origin = settings[0], origins(request, settings[0])
    keys = [f"working.{x}" if f"working.{x}" in origin else f"design.{x}" for x in READERS]
    if values["working.knows"] != "nothing":
        keys += ["working.knows", "model", *(x for x in values if x.startswith("model."))]
        keys += [key for key in origin if key.startswith("truth.")]
    keys += ["significance", "power", *(["n"] if values["n"] else [])]
    used = {key: {_in_effect(key, x) for x in settings} for key in keys if key != TARGETS}
    return [(key, brief(*x), origin.get(key, "default")) for key, x in used.items() if len(x) == 1]


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"\n{wrapped(f'Warning: {warning}')}")


def wrapped(text: str) -> str:
    """Lines that fit a terminal, with `n = 10` kept in one piece."""
    lines = textwrap.fill(text.replace(" = ", "\0=\0"), 100, break_on_hyphens=False)
    return lines.replace("\0", " ")


def brief(value: object) -> str:
    """A value as it is typed, or for a long list its size and range."""
    text = show(value)
    if len(text) <= 60 or not isinstance(value, tuple) or isinstance(value[0], str):
        return text
    size = " × ".join(map(str, shape(value)))
    return f"{size} values from {np.min(value):.4g} to {np.max(value):.4g}"


def _in_effect(key: str, values: SettingValues) -> object:
    if key != "design.contrast":
        return values.get(key)
    return contrast_name(values[key], shape(values["design.randomization"])[-1] - 1)
