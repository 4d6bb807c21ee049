"""Config groups. An option is a name that Hydra finds, or the path of a user's file."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TypeAlias, cast

import yaml
from hydra import version
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ..design.analysis import as_list
from ..design.design import READERS as DESIGN_READERS
from ..errors import InputError, suggestion
from ..plugins.loading import file_of, short_name
from ..plugins.parameters import parameter_names
from ..values import Value, anything, show
from .keys import NAMES, Expression, flatten, read_value
from .roles import HIDDEN_KEYS, METHOD, MODEL, POLICY, ROLE_OF_KEY, ROLES, Role, method_defaults
from .user_files import check_config_folder, code_file_named, conf_folder, find_file, read_yaml

_OWN_KEYS = {"design": (*DESIGN_READERS, "days", "names"), "violation": ("size", "label")}
YAML = (".yaml", ".yml")
_COMPOSED: dict[tuple[str | None, ...], dict[str, object]] = {}
Given: TypeAlias = "Value | Expression | Layer"  # what a key holds until its setting is resolved


@dataclass(frozen=True, eq=False)
class Layer:
    """A layer is one option of a group, and the keys that it sets."""

    name: str
    values: dict[str, Given] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    source: str = ""
    role: Role | None = None  # that of the plug-ins which it loads
    replaced: tuple[str, ...] = ()  # the prefixes of plug-ins that the command chose otherwise


class Groups:
    """This finds options in the package's config tree and the user's `--config-dir` folders."""

    def __init__(self, folders: tuple[Path, ...] = ()) -> None:
        self.folders = tuple(folder.resolve() for folder in folders)
        for folder in self.folders:
            check_config_folder(folder)
        self._layers: dict[tuple[object, ...], Layer] = {}

    @contextmanager
    def running_hydra(self) -> Iterator[Hydra]:
        """Lend our Hydra. Its version base is global, so that of a user's own app is put back."""
        base = version.VersionBase.instance()
        theirs = base.version_base
        version.setbase("1.3")
        try:
            yield self._hydra
        finally:
            base.version_base = theirs

    @cached_property
    def _hydra(self) -> Hydra:
        # Built directly, so that a Hydra app of the user's in this process is left alone.
        search_path = create_config_search_path("pkg://simstudy.conf")
        for folder in self.folders:
            search_path.prepend("command-line", f"file://{folder}", SearchPathQuery("schema"))
        return Hydra("simstudy", ConfigLoaderImpl(search_path))

    @cached_property
    def defaults(self) -> dict[str, object]:
        return self._compose("config", [])

    def files(self, group: str) -> dict[str, Path]:
        """List the group's options by name. As in Hydra, the package's own come first."""
        found: dict[str, Path] = {}
        for root in (conf_folder(), *self.folders):
            for path in sorted((root / group).glob("[!.]*.yaml")) if group.isidentifier() else ():
                found.setdefault(path.stem, path)
        return found

    def file(self, group: str, option: str, folders: tuple[Path, ...]) -> Path:
        if option.lower().endswith(YAML):
            return find_file(option, folders)
        named = self.files(group)
        if option.lower() not in map(str.lower, named):
            own = code_file_named(option) if group in ROLE_OF_KEY else f"{option}.yaml"
            hint = f"For your file, write {group}={own}." if own and Path(own).exists() else ""
            raise InputError(f"There is no {group} {option}. {hint or suggestion(option, named)}")
        return named.get(option) or next(named[x] for x in named if x.lower() == option.lower())

    def layer(
        self,
        group: str,
        option: object,
        folders: tuple[Path, ...] = (),
        overridden: frozenset[str] = frozenset(),
    ) -> Layer:
        """Load an option. `overridden` keys are not read, so the files they name need not exist."""
        name = "+".join(map(str, option)) if isinstance(option, list) else str(option)
        call = (group, name, folders, overridden)
        if call not in self._layers:
            role = ROLE_OF_KEY.get(group)
            self._layers[call] = self._joined(role, name, folders) if role else self._option(*call)
        return self._layers[call]

    def built_in_parameters(self) -> dict[str, str]:
        """Give each key that is a parameter of a built-in model or policy, with its name."""
        layers = [
            self.layer(role.key, path.stem)
            for role in (MODEL, POLICY)
            for path in sorted(conf_folder().glob(f"{role.key}/*.yaml"))
        ]
        return {key: x.name for x in layers for key in x.values if key not in HIDDEN_KEYS}

    def _option(
        self, group: str, name: str, folders: tuple[Path, ...], overridden: frozenset[str]
    ) -> Layer:
        path = self.file(group, name, folders)
        if name.lower().endswith(YAML):
            content = {placed(group, key): x for key, x in flatten(read_yaml(path)).items()}
        else:
            name, content = path.stem, self._compose(None, [f"+{group}={path.stem}"])
            # Without `# @package _global_`, Hydra puts every key of the file under its group.
            content = {
                placed(group, key.partition(".")[2]) if key.startswith(f"{group}.") else key: x
                for key, x in content.items()
            }
            if NAMES in content:  # Hydra would read the names 007 and no as 7 and false
                own = {placed(group, key): x for key, x in flatten(read_yaml(path)).items()}
                content[NAMES] = own.get(NAMES, content[NAMES])
        beside = (path.parent, *self.folders, *(folder.parent for folder in self.folders))
        try:
            values = {
                key: self.read(key, x, beside)
                for key, x in content.items()
                if key not in overridden
            }
        except InputError as error:
            raise type(error)(f"{path.name}: {error}") from None
        label = values.pop("violation.label", None)
        labels = {f"violation.size:{name}": str(label)} if label else {}
        replaced = tuple(x.prefix for x in ROLES if x.key in overridden and x.key in content)
        return Layer(name, values, labels, path.name, replaced=replaced)

    def read(self, key: str, value: object, folders: tuple[Path, ...]) -> Given:
        """Read a key's value in its own type, or for a group the layer that it names."""
        if self.files(key):
            return self.layer(key, value, folders)
        if key in HIDDEN_KEYS:
            return tuple(_locate(str(target), folders) for target in as_list(value))
        if key == METHOD.key:
            return self._methods(cast("tuple[str, ...]", read_value(key, value, folders)))
        return read_value(key, value, folders)

    def _joined(self, role: Role, name: str, folders: tuple[Path, ...]) -> Layer:
        """Load a model or a policy, or several joined by `+`, with their parameters' defaults."""
        is_one_file = any((folder / name).is_file() for folder in (*folders, Path()))
        key = role.targets_key
        parts = [
            Layer(short_name(part), {key: (_locate(part, folders),)})
            if file_of(part)[0]
            else self._option(role.key, part, folders, frozenset())
            for part in ([name] if is_one_file else name.split("+"))
        ]
        targets: tuple[str, ...] = ()
        values: dict[str, Given] = {key: targets}
        for part in parts:
            if key not in part.values:
                raise InputError(
                    f"{part.source} must name its {role.name}, as `_target_: my_{role.name}.py`."
                )
            named = role.targets(part.values)
            own: dict[str, object] = {}
            for plugin in map(role.load, named):
                names = parameter_names(plugin.kind)
                own |= {role.prefix + x: getattr(plugin.example, x, None) for x in names}
            for unknown in part.values.keys() - own.keys() - {key}:
                hint = suggestion(unknown, own)
                raise InputError(f"{part.source}: no parameter {unknown}. {hint}")
            targets += named
            values |= {x: anything(x, default) for x, default in own.items()}
            values |= part.values | {key: targets}
        return Layer(
            "+".join(part.name for part in parts), values, _labels(role, targets), role=role
        )

    def _methods(self, methods: tuple[str, ...]) -> Given:
        """Make a layer of methods that include a user's, with the defaults of its parameters."""
        if not (targets := METHOD.targets({METHOD.key: methods})):
            return methods
        if (call := (METHOD.key, methods)) not in self._layers:
            values: dict[str, Given] = {METHOD.key: methods}
            values |= {METHOD.prefix + name: x for name, x in method_defaults(targets).items()}
            name = show([Path(method).name for method in methods])
            self._layers[call] = Layer(name, values, _labels(METHOD, targets), role=METHOD)
        return self._layers[call]

    def _compose(self, config: str | None, overrides: list[str]) -> dict[str, object]:
        """Have Hydra compose a config. What comes from the package's own tree alone is kept."""
        kept = {} if self.folders else _COMPOSED
        if (call := (config, *overrides)) not in kept:
            kept[call] = self._compose_afresh(config, overrides)
        return dict(kept[call])

    def _compose_afresh(self, config: str | None, overrides: list[str]) -> dict[str, object]:
        try:
            with self.running_hydra() as hydra:
                composed = hydra.config_loader.load_configuration(config, overrides, RunMode.RUN)
        except (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError) as error:
            reason = " ".join(str(error).split())[:300]
            raise InputError(f"{' '.join(overrides)} cannot be loaded: {reason}") from None
        own = OmegaConf.masked_copy(composed, [str(key) for key in composed if key != "hydra"])
        return flatten(OmegaConf.to_container(own, resolve=False))  # type: ignore[arg-type]


def placed(group: str, key: str) -> str:
    """A user's file may leave out its own group's name: `aspn` for `design.aspn`."""
    own = key in _OWN_KEYS[group] if group in _OWN_KEYS else "." not in key
    return f"{group}.{key}" if own else key


def _labels(role: Role, targets: tuple[str, ...]) -> dict[str, str]:
    given = (getattr(role.load(target).kind, "labels", None) for target in targets)
    pairs = (pair for labels in given if isinstance(labels, dict) for pair in labels.items())
    return {f"{role.prefix}{name}": str(label) for name, label in pairs}


def _locate(target: str, folders: tuple[Path, ...]) -> str:
    """Give a plug-in's target with its file, if it has one, as an absolute path."""
    file, name = file_of(target)
    if file:
        return f"{find_file(str(file), folders)}{f':{name}' if name else ''}"
    module, _, name = target.rpartition(".")
    try:
        return f"{find_file(module.replace('.', '/') + '.py', folders)}:{name}"
    except InputError:
        return target
