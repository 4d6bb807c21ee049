"""One setting's keys once they are worked out, and the `Setting` that they describe."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import cast

import numpy as np

from ..arrays import Floats
from ..design.analysis import READERS as ANALYSIS_READERS
from ..design.analysis import Analysis, as_list
from ..design.calculator import error_rates
from ..design.design import READERS as DESIGN_READERS
from ..design.design import Design, count_points
from ..errors import InputError
from ..models.base import build_model
from ..models.policy import build_policy
from ..plugins.loading import Plugin
from ..settings.setting import Setting, blaming
from ..values import Value, number, show, whole_number
from .curve_files import CurveFile, arm_names, arranged
from .grid import GridPoint
from .groups import Layer
from .keys import (
    DAYS,
    DESIGN_ALONE,
    LEAST,
    METHODS_KEY,
    NAMES,
    OUTCOME,
    OUTCOME_OF_KEY,
    POINTS,
    SETTING_KEYS,
    Expression,
    element_of,
    read_value,
)
from .roles import (
    HIDDEN_KEYS,
    METHOD,
    MODEL,
    POLICY,
    ROLES,
    Role,
    build_methods,
    changed_method_parameters,
    is_own,
)

_FORMAT_1_ANALYSIS = ("methods", "moderators", "controls")
# Keys that came after format 1. At these values they are no part of any id.
_LATER_DEFAULTS: dict[str, object] = {
    "design.points_per_day": 1,
    OUTCOME: "binary",
    POLICY.key: "fixed",
    POLICY.targets_key: (),
} | {
    f"analysis.{item.name}": item.default
    for item in fields(Analysis)
    if item.name not in _FORMAT_1_ANALYSIS
}
_LAYERED = ("violation", *(role.key for role in ROLES), "design")  # a later one wins a shared key
_PLAIN = {bool, int, float, str, tuple, type(None)}
_IN_NO_ID = (DAYS, NAMES, LEAST)  # a setting has these keys only if they are given


@dataclass(frozen=True, eq=False)
class SettingValues(Mapping[str, Value]):
    """These plain values, under their config keys, are stored, shown and sent to workers."""

    by_key: Mapping[str, Value]
    pilot: Mapping[str, Value] = field(default_factory=dict)  # a design file's; it is not stored

    @staticmethod
    def stored(content: Mapping[str, object]) -> "SettingValues":
        """Read a stored plan's JSON, which has lists for tuples and may be older than some keys."""
        return SettingValues(
            {key: _frozen(x) for key, x in (_LATER_DEFAULTS | {**content}).items()}
        )

    def __getitem__(self, key: str) -> Value:
        return self.by_key[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self.by_key)

    def __len__(self) -> int:
        return len(self.by_key)

    @property
    def seed(self) -> int:
        return whole_number("seed", self["seed"])

    @property
    def n(self) -> int | None:
        return None if self["n"] is None else whole_number("n", self["n"])

    def code(self, role: Role) -> str | None:
        """Return the digests of the code in this role, joined by +. A user's is run for them."""
        return role.code(role.targets(self.by_key))

    def has_own(self, role: Role) -> bool:
        return any(map(is_own, role.targets(self.by_key)))

    def own_plugins(self) -> dict[str, Plugin]:
        """Load a user's plug-ins, by target."""
        return {x: role.load(x) for role in ROLES for x in role.targets(self.by_key) if is_own(x)}

    def moved(self, targets: Mapping[str, str]) -> "SettingValues":
        """Return the same setting with some of the user's files in other places."""
        keys = (role.targets_key for role in ROLES)
        found = {
            key: tuple(targets.get(str(x), str(x)) for x in as_list(self[key])) for key in keys
        }
        return replace(self, by_key={**self, **found})

    @cached_property
    def shown(self) -> dict[str, Value]:
        """These are the keys as a table has them, with no folder of this machine."""
        shown = dict(self.by_key)
        for key in HIDDEN_KEYS:
            del shown[key]
        if METHOD.targets(shown):
            shown[METHODS_KEY] = tuple(Path(str(x)).name for x in as_list(shown[METHODS_KEY]))
        return shown

    def stated(self) -> dict[str, Value]:
        """Return what identifies values that make no setting."""
        changed = changed_method_parameters(self.by_key)
        return {
            key: value
            for key, value in self.shown.items()
            if key not in _IN_NO_ID and (key, value) not in _LATER_DEFAULTS.items()
            if (key, value) != ("model.dropout_days", None)
            if not key.startswith(METHOD.prefix) or key.removeprefix(METHOD.prefix) in changed
        }

    def setting(self) -> Setting:
        """Build the setting, or raise `InputError` if the values do not fit together."""
        values = self.by_key
        significance, power = error_rates(
            *(number(x, values[x]) for x in ("significance", "power"))
        )
        sides = {side: tuple(map(values.get, keys)) for side, keys in _SIDES.items()}
        designs = {}
        for side, given in sides.items():
            with blaming(side, sides["truth"] != sides["working"]):
                designs[side] = _design(given)
        if values.get(NAMES) is not None or self.pilot:
            names, pilot = cast("tuple[str, ...] | None", values.get(NAMES)), self.pilot or None
            designs = {side: replace(x, names=names, pilot=pilot) for side, x in designs.items()}
        if LEAST in values:
            least = number(LEAST, values[LEAST])
            designs = {side: replace(x, min_probability=least) for side, x in designs.items()}
        return Setting(
            truth=designs["truth"],
            working=designs["working"],
            model=build_model(MODEL.targets(values), MODEL.parameters(values)),
            policy=build_policy(POLICY.targets(values), POLICY.parameters(values)),
            knows=str(values["working.knows"]),
            hypothesis=str(values["hypothesis"]),
            significance=significance,
            power=power,
            given_n=self.n,
            analysis=self._analysis(),
        )

    def _analysis(self) -> Analysis:
        given: dict[str, object] = {key: self[f"analysis.{key}"] for key in ANALYSIS_READERS}
        if not METHOD.targets(self.by_key):
            return _built_in_analysis(**given)
        return Analysis.of(**given | {"methods": build_methods(self.by_key)})


_SIDES = {
    side: [f"{'design' if key in DESIGN_ALONE else side}.{key}" for key in DESIGN_READERS]
    for side in ("truth", "working")
}
_built_in_analysis = lru_cache(maxsize=256)(Analysis.of)


@lru_cache(maxsize=256)
def _design(given: tuple[Value, ...]) -> Design:
    return Design(**dict(zip(DESIGN_READERS, given, strict=True)))  # type: ignore[arg-type]


def _frozen(value: object) -> Value:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value  # type: ignore[return-value]


def merge_layers(defaults: GridPoint, point: GridPoint) -> GridPoint:
    """Lay down the defaults, then what each chosen group sets, then the point's own keys."""
    chosen = dict.fromkeys(_LAYERED) | defaults | point
    for layer in [value for value in chosen.values() if isinstance(value, Layer)]:
        chosen |= {k: x for k, x in layer.values.items() if isinstance(x, Layer) and k not in point}
    merged = dict(defaults)
    for value in chosen.values():
        if isinstance(value, Layer):
            merged = _overridden(merged, value.values)
    return _overridden(merged, point)


def _overridden(earlier: GridPoint, later: Mapping[str, object]) -> GridPoint:
    """Lay later keys over earlier ones. Either way to give a trial's length replaces the other."""
    if POINTS in later or later.get(DAYS) is not None:
        earlier = earlier | {POINTS: None, DAYS: None}
    return {**earlier, **later}


def resolve(given: GridPoint) -> SettingValues:
    """Work out copies, elements and expressions. Keys that its plug-ins lack are left out."""
    layers = {key: x for key in reversed(_LAYERED) if isinstance(x := given.get(key), Layer)}
    violation = layers["violation"]
    parameters = [key for role in ROLES if role.key in layers for key in layers[role.key].values]
    own = [*parameters, *SETTING_KEYS, *(key for key in given if key.startswith("factor."))]
    outcome = given[OUTCOME]
    if isinstance(outcome, Expression):
        outcome = _Resolver(given, dict.fromkeys(own)).value(OUTCOME)
    own = [key for key in own if OUTCOME_OF_KEY.get(key, outcome) == outcome]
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
    for key in _IN_NO_ID:
        if values[key] is None:
            del values[key]
    pilot = {k.removeprefix("pilot."): x for k, x in given.items() if k.startswith("pilot.")}
    return SettingValues(values, cast("dict[str, Value]", pilot))


class _Resolver:
    def __init__(self, given: GridPoint, known: Mapping[str, None]) -> None:
        self.given, self.known = given, known
        self.started: set[str] = set()
        self.referenced: set[str] = set()
        others = (key for key in given if key not in known)
        self.elements = {key: at for key in others if (at := element_of(key, known))}
        # Most keys stand as they are given, and a sweep has many settings.
        self.done = cast("dict[str, Value]", {k: x for k, x in given.items() if type(x) in _PLAIN})
        for key in (POINTS, *(base for base, _ in self.elements.values())):
            self.done.pop(key, None)

    def value(self, key: str) -> Value:
        if key not in self.done:
            if key in self.started:
                raise InputError(f"{key} is defined through itself. Break the circle of ${{…}}.")
            self.started.add(key)
            whole = self._whole(key)
            self.done[key] = self._with_elements(key, whole) if self.elements else whole
        return self.done[key]

    def _whole(self, key: str) -> Value:
        side, _, name = key.partition(".")
        if key not in self.given and side in ("truth", "working"):
            return self.value(f"design.{name}")
        value = self.given.get(key)
        if isinstance(value, Layer):
            return cast(Value, value.values[key])
        if isinstance(value, Expression):
            value = read_value(key, value.evaluate(self._lookup))
        if isinstance(value, CurveFile):
            value = self._from_file(key, value)
        if key == POINTS and (value is None or self.given.get(DAYS) is not None):
            return count_points(value, self.value(DAYS), self.value("design.points_per_day"))
        return cast(Value, value)

    def _from_file(self, key: str, file: CurveFile) -> Value:
        """Read a curve file in the light of the design's arms and days."""
        files = [x for name in SETTING_KEYS if isinstance(x := self.given.get(name), CurveFile)]
        names = self.value(NAMES) or arm_names(files)
        return _arranged(key, file, names, self.value("design.points_per_day"), self.value(POINTS))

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


@lru_cache(maxsize=64)
def _arranged(
    key: str, file: CurveFile, names: tuple[str, ...], per_day: int, points: int
) -> Value:
    rows = arranged(file, names=names, points_per_day=per_day, decision_points=points)
    return SETTING_KEYS[key](key, rows)


def _indexable(key: str, whole: Value, index: int) -> Floats:
    array = np.array(whole)
    if array.dtype != float or not array.ndim or index >= array.shape[-1]:
        raise InputError(f"{key} is no element of {show(whole)[:60]}. Set the whole list first.")
    return array
