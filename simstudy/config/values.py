"""One setting's keys once they are worked out, and the `Setting` that they describe."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache
from pathlib import Path

from ..engine.analysis import READERS as ANALYSIS_READERS
from ..engine.analysis import Analysis, as_list
from ..engine.setting import Setting, blaming
from ..methods.base import Method
from ..methods.built_in import METHODS
from ..models.plugins import Plugin, build_model, load_plugin
from ..models.released import BUILT_IN
from ..planning.calculator import error_rates
from ..planning.design import READERS as DESIGN_READERS
from ..planning.design import Design
from ..planning.values import Value, anything, number, whole_number
from .keys import DESIGN_ALONE, METHODS_KEY, TARGETS

_FORMAT_1_ANALYSIS = ("methods", "moderators", "controls")
# Keys that came after format 1. At these values they are no part of any id.
_LATER_DEFAULTS = {"design.points_per_day": 1} | {
    f"analysis.{item.name}": item.default
    for item in fields(Analysis)
    if item.name not in _FORMAT_1_ANALYSIS
}


@dataclass(frozen=True, eq=False)
class SettingValues(Mapping[str, Value]):
    """Plain values under their config keys: what is stored, shown and sent to workers."""

    by_key: Mapping[str, Value]

    @staticmethod
    def stored(content: Mapping[str, object]) -> "SettingValues":
        """From a plan's JSON, which has lists for tuples and may be older than some keys."""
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

    @property
    def model_targets(self) -> tuple[str, ...]:
        return tuple(map(str, as_list(self[TARGETS])))

    @property
    def method_targets(self) -> tuple[str, ...]:
        """The files of a user's methods."""
        return tuple(str(x) for x in as_list(self[METHODS_KEY]) if x not in METHODS)

    @property
    def has_own_model(self) -> bool:
        return not all(target.startswith(BUILT_IN) for target in self.model_targets)

    @property
    def model_code(self) -> str:
        return "+".join(load_plugin(target).code for target in self.model_targets)

    @property
    def method_code(self) -> str | None:
        return "+".join(load_plugin(x, Method).code for x in self.method_targets) or None

    def plugins(self) -> dict[str, Plugin]:
        """The user's models and methods by target. Their code is run to find them."""
        models = {x: load_plugin(x) for x in self.model_targets if not x.startswith(BUILT_IN)}
        return models | {x: load_plugin(x, Method) for x in self.method_targets}

    def moved(self, targets: Mapping[str, str]) -> "SettingValues":
        """The same setting with some of the user's files in other places."""
        keys = (TARGETS, METHODS_KEY)
        found = {
            key: tuple(targets.get(str(x), str(x)) for x in as_list(self[key])) for key in keys
        }
        return SettingValues({**self, **found})

    @cached_property
    def shown(self) -> dict[str, Value]:
        """The keys as a table has them, with no folder of this machine."""
        methods = tuple(Path(str(x)).name for x in as_list(self[METHODS_KEY]))
        return {key: x for key, x in self.by_key.items() if key != TARGETS} | {METHODS_KEY: methods}

    def stated(self) -> dict[str, Value]:
        """What identifies values that make no setting."""
        return {k: x for k, x in self.shown.items() if _LATER_DEFAULTS.get(k, self) != x}

    def setting(self) -> Setting:
        """Raises `InputError` if the values do not fit together."""
        values = self.by_key
        parameters = {
            key.removeprefix("model."): anything(key, value)
            for key, value in values.items()
            if key.startswith("model.") and key != TARGETS
        }
        significance, power = error_rates(
            *(number(x, values[x]) for x in ("significance", "power"))
        )
        sides = {side: tuple(values[x] for x in keys) for side, keys in _SIDES.items()}
        designs = {}
        for side, given in sides.items():
            with blaming(side, sides["truth"] != sides["working"]):
                designs[side] = _design(given)
        return Setting(
            truth=designs["truth"],
            working=designs["working"],
            model=build_model(self.model_targets, parameters),
            knows=str(values["working.knows"]),
            hypothesis=str(values["hypothesis"]),
            significance=significance,
            power=power,
            given_n=self.n,
            analysis=self._analysis(),
        )

    def _analysis(self) -> Analysis:
        given: dict[str, object] = {key: self[f"analysis.{key}"] for key in ANALYSIS_READERS}
        # A user's file may be edited between calls.
        return Analysis.of(**given) if self.method_targets else _built_in_analysis(**given)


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
