"""What a figure shows: the entries under `figures:` in a study file."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace

from simstudy.errors import InputError, suggestion

KINDS = ("lines", "points", "histogram", "heatmap", "contours", "nested_loop")
RATES = ("rejection_rate", "rejection_rate_unadjusted", "predicted_power")
OF_SETTINGS = (
    *(*RATES, "n", "failed", "marginal_aspn", "marginal_aa", "sized_aspn", "sized_aa"),
    *("mean_outcome", "share_0", "share_1"),  # and a share for each further arm
)
COVERAGES = ("coverage", "bias_eliminated_coverage")
AROUND_ZERO = ("bias", "target_bias", "relative_bias", "relative_se_error", "relative_precision")
SPREADS = ("sd", "mean_se", "model_se", "calculator_se")
OF_ESTIMATES = (*AROUND_ZERO, *SPREADS, *COVERAGES, "mean", "rmse", "mse", "interval_width")
COVERAGE = 0.95  # of every interval
WITHIN_A_SETTING = ("method", "test", "coefficient")

Keys = tuple[str, ...]


@dataclass(frozen=True)
class Spec:
    """An empty `y`, or an empty `colour` of a heatmap or contours, means the run's main result."""

    kind: str = "lines"
    x: Keys = ()  # several give a panel each, or the loops of a nested-loop plot
    y: Keys = ()
    colour: Keys = ()
    panels: Keys = ()
    where: Mapping[str, tuple[object, ...]] = field(default_factory=dict)
    marks: tuple[tuple[float, ...], ...] = ()  # dots (x, y) and dashed lines (x, y, x, y)
    caption: str = ""

    @property
    def is_surface(self) -> bool:
        return self.kind in ("heatmap", "contours")

    @property
    def measure_role(self) -> str:
        """Return the field that names what is measured."""
        return "colour" if self.is_surface else "x" if self.kind == "histogram" else "y"

    @property
    def measure(self) -> Keys:
        return {"x": self.x, "y": self.y, "colour": self.colour}[self.measure_role]

    def measuring(self, result: str) -> "Spec":
        """Return the same figure of this result, unless it names its own."""
        if self.measure:
            return self
        if self.is_surface:
            return replace(self, colour=(result,))
        return (
            replace(self, x=(result,)) if self.kind == "histogram" else replace(self, y=(result,))
        )

    @property
    def columns(self) -> Keys:
        return tuple(dict.fromkeys([*self.x, *self.y, *self.colour, *self.panels, *self.where]))


def check_figures(figures: Sequence[object], keys: Collection[str]) -> None:
    """Raise `InputError` unless every entry is a figure that a run with these keys can draw."""
    read_figures(figures, keys)


def read_figures(figures: Sequence[object], keys: Collection[str] | None = None) -> list[Spec]:
    specs = []
    for number, entry in enumerate(figures, 1):
        try:
            specs.append(read_figure(entry, keys))
        except InputError as error:
            raise InputError(f"figures, entry {number}: {error}") from None
    return specs


def read_figure(entry: object, keys: Collection[str] | None = None) -> Spec:
    """Given a run's `keys`, the figure may name no others."""
    if not isinstance(entry, dict):
        raise InputError("write a figure as `key: value` lines, such as `x: design.aspn`.")
    typed = {str(key).lower().replace("color", "colour"): x for key, x in entry.items()}
    roles = [role.name for role in fields(Spec)]
    for key in typed:
        if key not in roles:
            raise InputError(f"a figure has no {key}. {suggestion(key, roles)}")
    given = {key: x for key, x in typed.items() if x is not None}
    x, y, colour, panels = (_names(k, given.get(k, [])) for k in ("x", "y", "colour", "panels"))
    where, marks = _where(given.get("where", {})), _marks(given.get("marks", []))
    kind, caption = _kind(given.get("kind", "lines")), str(given.get("caption", ""))
    spec = _checked(Spec(kind, x, y, colour, panels, where, marks, caption))
    if keys is not None:
        _check_keys(spec, [*keys, *OF_SETTINGS, *OF_ESTIMATES, *WITHIN_A_SETTING])
    return spec


def _check_keys(spec: Spec, known: Sequence[str]) -> None:
    for name in spec.columns:
        if name not in known and re.sub(r"_([1-9]\d*|last)$", "", name) not in known:
            raise InputError(f"there is no key {name}. {suggestion(name, dict.fromkeys(known))}")


def _checked(spec: Spec) -> Spec:
    if spec.kind not in ("histogram", "nested_loop") and not spec.x:
        raise InputError(f"{spec.kind} need an x, such as `x: design.aspn`.")
    if spec.kind == "histogram" and (spec.y or spec.colour):
        raise InputError("a histogram takes no y or colour. Split it with panels.")
    if spec.is_surface and (len(spec.x), len(spec.y)) != (1, 1):
        raise InputError(f"kind: {spec.kind} needs one key as x and one as y.")
    measure, measures = spec.measure, (*OF_SETTINGS, *OF_ESTIMATES)
    if len(measure) > 1:
        raise InputError(f"{spec.measure_role} takes one result. Add a figure for each other one.")
    if measure and measure[0] not in measures and not re.fullmatch(r"share_\d+", measure[0]):
        hint = suggestion(measure[0], measures)
        raise InputError(f"{spec.measure_role} must be a result, not {measure[0]}. {hint}")
    return spec


def _kind(value: object) -> str:
    if str(value).lower() not in KINDS:
        raise InputError(f"there is no kind {value}. {suggestion(str(value), KINDS)}")
    return str(value).lower()


def _listed(value: object) -> list[object]:
    if isinstance(value, str) and not value.startswith("["):
        return [part.strip() for part in value.split(",")]
    return list(value) if isinstance(value, list | tuple) else [value]


def _names(key: str, value: object) -> Keys:
    if not all(isinstance(name, str) and name for name in _listed(value)):
        raise InputError(f"{key} takes a key or a list of keys, such as design.aspn.")
    return tuple(dict.fromkeys(map(str, _listed(value))))


def _where(value: object) -> dict[str, tuple[object, ...]]:
    if not isinstance(value, dict) or any(isinstance(x, dict) for x in value.values()):
        raise InputError("where takes keys with the values to keep, such as {design.aspn: 0.2}.")
    return {str(name): tuple(_listed(kept)) for name, kept in value.items()}


def _marks(value: object) -> tuple[tuple[float, ...], ...]:
    try:
        marks = tuple(tuple(float(str(x)) for x in _listed(mark)) for mark in _listed(value))
    except ValueError:
        marks = ((),)
    if any(len(mark) not in (2, 4) for mark in marks):
        raise InputError("marks takes a list of dots [x, y] and lines [x1, y1, x2, y2].")
    return marks
