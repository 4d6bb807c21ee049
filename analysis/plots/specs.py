"""What a figure shows: the entries under `figures:` in a study file."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from simstudy.errors import InputError, suggestion

KINDS = ("lines", "points", "histogram", "heatmap", "contours")
RATES = ("rejection_rate", "rejection_rate_unadjusted", "predicted_power")
OF_SETTINGS = (*RATES, "n", "failed", "marginal_aspn", "marginal_aa", "sized_aspn", "sized_aa")
OF_ESTIMATES = ("bias", "sd", "rmse", "mean_se", "calculator_se", "coverage")
ESTIMATE_KEYS = ("method", "coefficient")


@dataclass(frozen=True)
class Spec:
    """An empty `y`, or an empty `colour` of a heatmap or contours, means the run's main result."""

    kind: str = "lines"
    x: tuple[str, ...] = ()  # several give a panel each
    y: tuple[str, ...] = ()
    colour: tuple[str, ...] = ()
    panels: tuple[str, ...] = ()
    where: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)
    marks: tuple[tuple[float, ...], ...] = ()  # dots (x, y) and dashed lines (x, y, x, y)
    caption: str = ""

    @property
    def is_surface(self) -> bool:
        return self.kind in ("heatmap", "contours")

    @property
    def measure_role(self) -> str:
        """The field that names what is measured."""
        return "colour" if self.is_surface else "x" if self.kind == "histogram" else "y"

    def measuring(self, result: str) -> "Spec":
        """The same figure of this result, unless it names its own."""
        role: dict[str, Any] = {self.measure_role: getattr(self, self.measure_role) or (result,)}
        return replace(self, **role)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.x, *self.y, *self.colour, *self.panels, *self.where]))


def check_figures(figures: list[Any], keys: Collection[str]) -> None:
    """Raise `InputError` unless every entry is a figure that a run with these keys can draw."""
    known = dict.fromkeys([*keys, *OF_SETTINGS, *OF_ESTIMATES, *ESTIMATE_KEYS])
    for number, spec in enumerate(read_figures(figures), 1):
        for name in spec.columns:
            if name not in known and re.sub(r"_([1-9]\d*|last)$", "", name) not in known:
                hint = suggestion(name, known)
                raise InputError(f"figures, entry {number}: there is no key {name}. {hint}")


def read_figures(figures: list[Any]) -> list[Spec]:
    specs = []
    for number, entry in enumerate(figures, 1):
        try:
            specs.append(_checked(_read(entry)))
        except InputError as error:
            raise InputError(f"figures, entry {number}: {error}") from None
    return specs


def _read(entry: Any) -> Spec:
    if not isinstance(entry, dict):
        raise InputError("write a figure as `key: value` lines, such as `x: design.aspn`.")
    given = {str(key).lower().replace("color", "colour"): x for key, x in entry.items()}
    for key in given:
        if key not in _READERS:
            raise InputError(f"a figure has no {key}. {suggestion(key, _READERS)}")
    return Spec(**{key: _READERS[key](key, x) for key, x in given.items() if x is not None})


def _checked(spec: Spec) -> Spec:
    if spec.kind != "histogram" and not spec.x:
        raise InputError(f"{spec.kind} need an x, such as `x: design.aspn`.")
    if spec.kind == "histogram" and (spec.y or spec.colour):
        raise InputError("a histogram takes no y or colour. Split it with panels.")
    if spec.is_surface and (len(spec.x), len(spec.y)) != (1, 1):
        raise InputError(f"kind: {spec.kind} needs one key as x and one as y.")
    measure, measures = getattr(spec, spec.measure_role), (*OF_SETTINGS, *OF_ESTIMATES)
    if len(measure) > 1:
        raise InputError(f"{spec.measure_role} takes one result. Add a figure for each other one.")
    if measure and measure[0] not in measures:
        hint = suggestion(measure[0], measures)
        raise InputError(f"{spec.measure_role} must be a result, not {measure[0]}. {hint}")
    return spec


def _kind(key: str, value: Any) -> str:
    if str(value).lower() not in KINDS:
        raise InputError(f"there is no kind {value}. {suggestion(str(value), KINDS)}")
    return str(value).lower()


def _listed(value: Any) -> list[Any]:
    if isinstance(value, str) and not value.startswith("["):
        return [part.strip() for part in value.split(",")]
    return value if isinstance(value, list) else [value]


def _names(key: str, value: Any) -> tuple[str, ...]:
    if not all(isinstance(name, str) and name for name in _listed(value)):
        raise InputError(f"{key} takes a key or a list of keys, such as design.aspn.")
    return tuple(dict.fromkeys(_listed(value)))


def _where(key: str, value: Any) -> dict[str, tuple[Any, ...]]:
    if not isinstance(value, dict) or any(isinstance(x, dict) for x in value.values()):
        raise InputError("where takes keys with the values to keep, such as {design.aspn: 0.2}.")
    return {str(name): tuple(_listed(kept)) for name, kept in value.items()}


def _marks(key: str, value: Any) -> tuple[tuple[float, ...], ...]:
    try:
        marks = tuple(tuple(map(float, _listed(mark))) for mark in _listed(value))
    except (TypeError, ValueError):
        marks = ((),)
    if any(len(mark) not in (2, 4) for mark in marks):
        raise InputError("marks takes a list of dots [x, y] and lines [x1, y1, x2, y2].")
    return marks


_READERS: dict[str, Any] = {
    "kind": _kind,
    **dict.fromkeys(("x", "y", "colour", "panels"), _names),
    "where": _where,
    "marks": _marks,
    "caption": lambda key, value: str(value),
}
