"""A command's overrides, read into a checked grid and the options of the run."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .. import limits
from ..errors import InputError
from ..values import Value, shape, show
from . import grid as grids
from .arguments import Arguments, sweep_values, unquote
from .grid import About, Factor, Grid, GridPoint, Product, Study, Union, load_study
from .groups import Groups, Layer
from .keys import (
    COST_KEYS,
    DAYS,
    GROUPS,
    LEAST,
    METHODS_KEY,
    NAMES,
    OUTCOME,
    OUTCOME_OF_KEY,
    POINTS,
    RUN_KEYS,
    SETTING_KEYS,
    Expression,
    check_key,
    element_of,
    flatten,
    outcome_of,
    read_value,
)
from .roles import HIDDEN_KEYS, POLICY, Role
from .setting_values import SettingValues, merge_layers, resolve

SECTIONS = ("stress", "pilot", "fit", "cost")  # each is checked by the command that uses it
_WAYS_OUT = {
    "binary": "Leave it out: a continuous one needs only design.effect, each active arm's mean "
    "difference in standard deviations, as in design.effect=[0.1,0.2].",
    "continuous": "Add design.outcome=continuous, or for a binary one give relative risks, as in "
    "design.ate=[1.2,1.6].",
}


@dataclass(frozen=True)
class RunOptions:
    """These keys belong to a whole command, and so cannot be swept."""

    replicates: int
    thin: int
    workers: int | None
    out: str | None
    report: bool
    shards: int
    shard: int | None
    data: str | None
    check: bool
    size_for: tuple[str, ...]
    advised_n: int | None
    stress: dict[str, Value]  # by key, less the prefix
    pilot: dict[str, Value]
    fit: dict[str, Value]
    cost: dict[str, Value]

    @staticmethod
    def among(keys: Mapping[str, Any]) -> "RunOptions":
        def under(prefix: str) -> dict[str, Value]:
            return {k.removeprefix(prefix): x for k, x in keys.items() if k.startswith(prefix)}

        own = {key: keys[key] for key in RUN_KEYS}
        own |= {section: under(f"{section}.") for section in SECTIONS}
        return RunOptions(**own)


def is_option(key: str) -> bool:
    return key in RUN_KEYS or (key.partition(".")[0] in SECTIONS and "." in key)


@dataclass(frozen=True)
class Request:
    arguments: Arguments
    groups: Groups
    grid: Grid
    defaults: GridPoint
    study: About  # empty without one

    def settings(self) -> Iterator[SettingValues]:
        thinned = Product((self.grid,), self.options.thin)
        return (resolve(merge_layers(self.defaults, point)) for point in grids.points(thinned))

    @cached_property
    def options(self) -> RunOptions:
        return RunOptions.among(merge_layers(self.defaults, next(grids.points(self.grid))))

    @cached_property
    def given(self) -> dict[str, list[object]]:
        """This holds each key that is not left at its default, with its distinct values."""
        found: dict[str, dict[object, None]] = {}
        for factor in grids.factors(self.grid):
            found.setdefault(factor.key, {}).update(dict.fromkeys(factor.values))
        return {key: list(values) for key, values in found.items()}

    @cached_property
    def layers(self) -> list[Layer]:
        """This is every group option in use, with those that they choose in turn."""
        chosen = {key: [value] for key, value in self.defaults.items()} | self.given
        found = [x for values in chosen.values() for x in values if isinstance(x, Layer)]
        return found + [x for layer in found for x in layer.values.values() if isinstance(x, Layer)]

    @cached_property
    def outcomes(self) -> set[object]:
        """These are the kinds of outcome that the settings may have."""
        stated: list[object] = [x.values[OUTCOME] for x in self.layers if OUTCOME in x.values]
        designs = [x for x in self.given.get("design", ()) if isinstance(x, Layer)]
        if not stated or any(OUTCOME not in design.values for design in designs):
            stated.append(self.defaults[OUTCOME])
        given = self.given.get(OUTCOME, [])
        if not given or OUTCOME in grids.optional_keys(self.grid):
            given = [*given, *stated]
        is_tied = any(isinstance(outcome, Expression) for outcome in given)
        return set(OUTCOME_OF_KEY.values() if is_tied else given)

    def targets(self, role: Role) -> list[str]:
        """List every plug-in in this role that some setting names."""
        named = (role.targets(layer.values) for layer in self.layers if layer.role is role)
        return list(dict.fromkeys(target for targets in named for target in targets))

    @property
    def labels(self) -> dict[str, str]:
        own = {key: label for layer in self.layers for key, label in layer.labels.items()}
        return own | self.study.get("labels", {})

    @property
    def factors(self) -> list[str]:
        """These are the keys that are not the same in every setting."""
        union_keys = grids.optional_keys(self.grid)
        return [key for key, values in self.given.items() if len(values) > 1 or key in union_keys]

    def fingerprint(self) -> str:
        """Return a text that two requests share only if they have the same settings."""
        defaults = {key: value for key, value in self.defaults.items() if not is_option(key)}
        grid = grids.rebuild(self.grid, lambda x: Product(()) if is_option(x.key) else x)
        return repr((grids.outline(grid), defaults, self.options.thin, self.study.get("simulate")))

    def config(self) -> dict[str, str]:
        """Show every key with its value, or with the values that it is swept over."""
        first = merge_layers(self.defaults, next(grids.points(self.grid)))
        listed = {key: [x] for key, x in first.items() if key != POLICY.targets_key} | self.given
        for key in SETTING_KEYS:
            if key.startswith(("truth.", "working.")) and key not in listed:
                listed[key] = listed[f"design.{key.partition('.')[2]}"]
        if listed[DAYS] != [None] and listed[POINTS] == [None]:
            del listed[POINTS]
        return {
            key: ",".join(map(_shown, values))
            for key, values in listed.items()
            if outcome_of(key) in (None, *self.outcomes)
        }

    def refuse_keys_of_size(self) -> None:
        """Refuse the keys that only `size` acts on. A design file may hold them all the same."""
        for key in self.given:
            if key in (*COST_KEYS, LEAST):
                raise InputError(f"{key} is for `simstudy size`. Leave it out of this command.")


def read_request(
    arguments: Arguments, own_keys: Sequence[str] = (), groups: Groups | None = None
) -> Request:
    """Read and check a command's keys. `own_keys` are the `stress.` keys that it takes too."""
    groups = groups or Groups(arguments.folders)
    keys = dict.fromkeys([*arguments.overrides, *arguments.values])
    typed = [factor for key in keys for factor in _factors(groups, arguments, key)]
    study = _study(groups, [x for factor in typed if factor.key == "study" for x in factor.values])
    typed = [factor for factor in typed if factor.key != "study"]
    grid = Product((_without(study.grid, {factor.key for factor in typed}), *typed))
    limits.check(
        "The number of settings", min(grids.count(grid), 1e300), limits.SETTINGS, "Split the sweep."
    )

    def read(factor: Factor) -> Factor:
        key, folders = factor.key, factor.folders
        if key == METHODS_KEY:
            return Factor(key, [groups.read(key, x, folders) for x in factor.values])
        if not groups.files(key):
            return Factor(key, [read_value(key, x, folders) for x in factor.values])
        overridden = frozenset(keys if key == "design" else ())
        return Factor(key, [groups.layer(key, x, folders, overridden) for x in factor.values])

    base = {key: value for key, value in groups.defaults.items() if key != "study"}
    defaults: GridPoint = {key: groups.read(key, value, ()) for key, value in base.items()}
    request = Request(arguments, groups, grids.rebuild(grid, read), defaults, study.about)
    _check(request, own_keys)
    return request


def _factors(groups: Groups, arguments: Arguments, key: str) -> list[Factor]:
    if key in arguments.values:
        return [Factor(key, arguments.values[key])]
    text = arguments.overrides[key]
    if key in ("out", "data") or (groups.files(key) and _is_file(text)):
        return [Factor(key, [None if text in ("null", "") else unquote(text)])]
    values = sweep_values(key, text, lambda: list(groups.files(key)))
    if len(values) == 1 and isinstance(values[0], dict):
        return [Factor(name, [value]) for name, value in flatten(values[0], f"{key}.").items()]
    return [Factor(key, values)]


def _study(groups: Groups, names: list[object]) -> Study:
    studies = [load_study(groups, str(name)) for name in names if name not in (None, "none")]
    if len(studies) < 2:
        return studies[0] if studies else Study()
    return Study(Union(tuple(study.grid for study in studies)))


def _without(grid: Grid, keys: set[str]) -> Grid:
    """A key on the command line replaces the study's factor for it, or for its elements."""

    if keys & {POINTS, DAYS}:
        keys = keys | {POINTS, DAYS}

    def kept(factor: Factor) -> Grid:
        replaced = factor.key in keys or element_of(factor.key, keys)
        return Product(()) if replaced else factor

    return grids.rebuild(grid, kept)


def _check(request: Request, own_keys: Sequence[str]) -> None:
    plugins = [layer for layer in request.layers if layer.role]
    parameters = {key: value for layer in plugins for key, value in layer.values.items()}
    known = dict.fromkeys(
        [*SETTING_KEYS, *RUN_KEYS, *COST_KEYS, *GROUPS, "study", *parameters, *own_keys]
    )
    entries = [("", key, values) for key, values in request.given.items()]
    for layer in request.layers:
        for key, value in layer.values.items():
            is_left_over = key.startswith(layer.replaced) and key not in known
            if not is_left_over:
                entries.append((f"{layer.source}: ", key, [value]))
    for source, key, values in entries:
        tied = [name for x in values if isinstance(x, Expression) for name in x.references]
        try:
            # A design file may hold keys for `stress` and `size`, which judge them.
            is_passed_on = is_option(key) and (source or key.startswith("pilot."))
            for name in tied if isinstance(values[0], Layer) or is_passed_on else [key, *tied]:
                check_key(name, known, request.groups.built_in_parameters)
        except InputError as error:
            raise InputError(f"{source}{error}") from None
        if is_option(key) and len(values) > 1:
            raise InputError(f"{key} belongs to the whole run and cannot be swept.")
        whole = (element_of(key, parameters) or (key,))[0]
        if whole in parameters and key not in (*HIDDEN_KEYS, METHODS_KEY):
            _check_type(key, parameters[whole], values)
    _check_outcome(request)
    _check_brackets(request)
    if "violation.size" in request.given and not any(
        "violation.size" in layer.values for layer in request.layers
    ):
        raise InputError("violation.size needs a violation, such as violation=aspn.")


def _check_outcome(request: Request) -> None:
    """Refuse a key of a kind of outcome that no setting has, since it would be ignored."""
    given, outcomes = request.given, request.outcomes
    stated = [("", key) for key, values in given.items() if values != [None]]
    for violation in (x for x in request.layers if "violation.size" in x.values):
        kinds = set(map(outcome_of, violation.values)) - {None}
        if any(key.endswith(".baseline_theta") for key in violation.values):
            kinds = {"binary"}  # only its baseline has a course over time
        if kinds and outcomes - kinds:
            raise InputError(
                f"violation={violation.name} is for a {kinds.pop()} outcome alone. Choose another, "
                "such as effect_scale or availability."
            )
    if OUTCOME not in given:  # else the command has set aside a file's own kind of outcome
        files = (x for x in request.layers if "violation.size" not in x.values)
        stated += [
            (f"{x.source}: ", k) for x in files for k, v in x.values.items() if v is not None
        ]
    for source, key in stated:
        if (outcome := outcome_of(key)) and outcome not in outcomes:
            raise InputError(f"{source}{key} is for a {outcome} outcome. {_WAYS_OUT[outcome]}")


def _check_brackets(request: Request) -> None:
    """`design.ate=1.2,1.6` is a sweep of two one-arm trials, and seldom meant as one."""
    if len(request.given.get(NAMES, ())) > 1 and NAMES in request.arguments.overrides:
        text = request.arguments.overrides[NAMES]
        raise InputError(f"{NAMES} cannot be swept. For one list, write {NAMES}=[{text}]")
    key = "design.randomization"
    schedules = request.given.get(key) or [x.values[key] for x in request.layers if key in x.values]
    widths = {shape(x)[-1:] for x in schedules or [request.defaults[key]]}
    if (2,) in widths or () in widths:  # one active arm, or an expression
        return
    effects = (f"{side}.{x}" for side in ("design", "truth", "working") for x in ("ate", "effect"))
    for name in (key, *effects, "design.contrast"):
        swept, text = request.given.get(name, ()), request.arguments.overrides.get(name, "")
        if "," in text and all(isinstance(x, tuple) and shape(x)[-1] == 1 for x in swept):
            raise InputError(
                f"{name}={text} is a sweep over single values. For one list, put it in brackets: "
                f"{name}=[{text}]"
            )


def _check_type(key: str, default: object, values: list[object]) -> None:
    for value in values:
        if isinstance(default, bool) and not isinstance(value, bool | Expression):
            raise InputError(f"{key} must be true or false, not {show(value)}.")
        is_word_for_list = isinstance(default, tuple) and isinstance(value, str | None)
        is_no_number = default != () and _is_numeric(default) and not _is_numeric(value)
        if (is_word_for_list or is_no_number) and not isinstance(value, Expression):
            raise InputError(
                f"{key} must be numeric, like its default {show(default)}, not {show(value)}."
            )


def _is_numeric(value: object) -> bool:
    return all(map(_is_numeric, value)) if isinstance(value, tuple) else isinstance(value, float)


def _is_file(text: str) -> bool:
    return "." in text and os.path.isfile(text)  # noqa: PTH113 (Path raises on overlong names)


def _shown(value: object) -> str:
    if isinstance(value, Layer):
        return value.name
    return value.text if isinstance(value, Expression) else show(value)
