"""The parts of a setting that are plug-ins: its models, its policies and a user's methods.

Each is named by a target, has parameters that are keys, and has a digest of its code that goes in
the setting's id. A run keeps a copy of a user's. `ROLES` lists what little differs between them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from ..design.analysis import as_list
from ..errors import InputError
from ..estimators.calling import build_method, method_parameters
from ..estimators.method import METHODS, Method
from ..models.base import Model
from ..models.policy import Policy
from ..plugins.loading import BUILT_IN, Plugin, file_of, load_plugin
from ..values import Value, anything


@dataclass(frozen=True, eq=False)
class Role:
    name: str  # its parameters' keys start with this and a dot
    base: type
    key: str  # the user chooses it by this key
    targets_key: str
    code_column: str  # of a plan, for the digests joined by +
    names_column: str  # of a plan, for the names joined by `separator`
    separator: str

    @property
    def prefix(self) -> str:
        return f"{self.name}."

    def targets(self, values: Mapping[str, object]) -> tuple[str, ...]:
        """List what is loaded for a setting. A built-in method is only a name."""
        listed = map(str, as_list(values.get(self.targets_key) or ()))
        return tuple(target for target in listed if target not in METHODS)

    def load(self, target: str) -> Plugin:
        return load_plugin(target, self.base)

    def code(self, targets: Sequence[str]) -> str | None:
        return "+".join(self.load(target).code for target in targets) or None

    def parameters(self, values: Mapping[str, Value]) -> dict[str, Value]:
        """Pick this role's parameters from a setting's values, by their names without a prefix."""
        keys = _keys_under(self.prefix, tuple(values))
        return {name: anything(key, values[key]) for name, key in keys if key != self.targets_key}


@lru_cache(maxsize=256)
def _keys_under(prefix: str, keys: tuple[str, ...]) -> list[tuple[str, str]]:
    """A sweep's many settings have few different sets of keys."""
    return [(key.removeprefix(prefix), key) for key in keys if key.startswith(prefix)]


MODEL = Role("model", Model, "model", "model._target_", "code", "model", "+")
POLICY = Role("policy", Policy, "policy", "policy._target_", "policy_code", "policy", "+")
METHOD = Role(
    "method", Method, "analysis.methods", "analysis.methods", "method_code", "methods", ","
)
ROLES = (MODEL, POLICY, METHOD)
ROLE_OF_KEY = {role.key: role for role in ROLES}
PREFIXES = tuple(role.prefix for role in ROLES)
HIDDEN_KEYS = (MODEL.targets_key, POLICY.targets_key)  # they hold this machine's folders


def is_own(target: str) -> bool:
    """Say whether a target names a user's code."""
    return file_of(target)[0] is not None or not target.startswith(BUILT_IN)


def method_defaults(targets: Sequence[str]) -> dict[str, Value]:
    """Return the methods' parameters. One whose default differs between them has None.

    An attribute that no key could hold, such as a dictionary, is no parameter.
    """
    defaults: dict[str, Value] = {}
    for target in targets:
        for name, given in method_parameters(METHOD.load(target).example).items():
            try:
                value = anything(name, given)
            except InputError:
                continue
            defaults[name] = value if defaults.get(name, value) == value else None
    return defaults


def changed_method_parameters(values: Mapping[str, Value]) -> dict[str, Value]:
    """Return those that are not at their defaults. No other is passed on, or is part of an id."""
    if not (targets := METHOD.targets(values)):
        return {}
    parameters, defaults = METHOD.parameters(values), method_defaults(targets)
    return {name: x for name, x in parameters.items() if x != defaults.get(name, x)}


def build_methods(values: Mapping[str, Value]) -> list[str | Method]:
    changed = changed_method_parameters(values)
    return [
        target if target in METHODS else build_method(METHOD.load(target).example, changed)
        for target in map(str, as_list(values[METHOD.key]))
    ]
