"""The design file that holds a whole plan: written by `size`, and read by every command.

It has the keys of any design file, so `design=trial.yaml` needs no reader of its own.
"""

import json
import os
import tempfile
import textwrap
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..atomic import write_file
from ..design.analysis import as_list
from ..design.design import READERS, Design
from ..design.plan import Plan
from ..errors import InputError
from ..estimators.calling import method_parameters
from ..estimators.method import Method
from ..models.base import Model, parameters_of, parts_of
from ..models.policy import Policy
from ..plugins import notebook
from ..plugins.loading import BUILT_IN, file_of, target_of
from ..settings.setting import Setting
from ..values import flag
from . import grid as grids
from .arguments import Arguments
from .groups import YAML, Groups, Layer
from .keys import CURVE_KEYS, DESIGN_ALONE, flatten
from .request import Request, read_request
from .roles import MODEL, POLICY
from .setting_values import SettingValues
from .user_files import TYPOGRAPHY, find_file, read_yaml

HEADER = "# The plan of a micro-randomized trial, saved by simstudy."
_USES = """\
# Give it to `simstudy size`, `stress` or `run` as design=FILE, and to `fit` as --design FILE.
# A key on the command line overrides the one here."""
_REMARKS = {
    "n": "people to enrol",
    "advised_n": "while n equals this, size and stress work n out afresh",
    "design.randomization": "no treatment first",
    "design.ate": "relative risks",
    "design.effect": "mean differences, in standard deviations",
    "design.aspn": "success probability with no treatment",
    "design.aa": "availability",
    "design.contrast": "the primary hypothesis",
    "analysis.moderators": "null is the design's effect_shape",
    "analysis.controls": "null is the design's baseline_shape",
    "size_for": "the tests that must each reach the power",
    "truth": "where the simulated trials differ from the design",
    "pilot": "what a pilot knows; leave it as it is",
    "fit": "what your code says of the data, so that `fit` need not run it",
}
_DEFAULTS = {item.name: item.default for item in fields(Design)}
_WIDTH = 100

Keys = dict[str, object]  # a value that is itself a mapping is a section


def write_design(path: str | os.PathLike[str], setting: Setting, **keys: Any) -> Path:
    """Save `design_text`, which takes the `keys`, and beside it any class that has no file."""
    path = check_destination(path)
    text = design_text(setting, path=path, saves_code=True, **keys)
    _check_reads_back(text, path, setting)
    write_file(path, text)
    return path


def check_destination(path: str | os.PathLike[str]) -> Path:
    """Refuse a name that `design=` could not read, or a file that is no saved plan."""
    path = Path(path).expanduser()
    if not path.name.lower().endswith(YAML):
        raise InputError(f"A design file's name must end in .yaml, and {path} does not.")
    if path.exists() and not _is_saved_plan(path):
        raise InputError(
            f"{path} exists and is not a plan that simstudy saved, so it was left as it is. "
            "Choose another name."
        )
    return path


def design_text(
    setting: Setting,
    *,
    seed: int,
    n: int | None = None,
    advised_n: int | None = None,
    size_for: Sequence[str] = ("primary",),
    replicates: int | None = None,
    pilot: Mapping[str, object] | None = None,
    more: Mapping[str, object] | None = None,
    path: Path = Path("trial.yaml"),
    saves_code: bool = False,
) -> str:
    """Spell out the whole plan, for a file at `path`.

    `n` and `pilot` are by default the setting's own, and `more` holds further dotted keys. A class
    that has no file is refused, unless `saves_code` lets it be saved beside `path`.
    """
    n = setting.given_n if n is None else n
    size: Keys = {"n": advised_n if n is None else n}
    if advised_n is not None and advised_n != n:  # else a given n would pass for an advised one
        size["advised_n"] = advised_n
    aims: Keys = {"significance": setting.significance, "power": setting.power}
    aims["size_for"] = size_for

    def name(plugin: Model | Policy | Method) -> str:
        return _plugin_name(plugin, path, saves_code)

    methods = [x if isinstance(x, str) else name(x) for x in setting.analysis.methods]

    def joined(key: str, plugin: Model | Policy) -> Keys:
        keys: Keys = {key: "+".join(map(name, parts_of(plugin)))}
        for part in parts_of(plugin):
            keys |= _parameter_keys(key, part, parameters_of(part))
        return keys

    simulation = joined(MODEL.key, setting.model) | _simulation(setting)
    simulation["seed"] = seed
    if replicates is not None:
        simulation["replicates"] = replicates
    paragraphs: list[Mapping[str, object]] = [
        size | aims,
        {"design": _design(setting.working)},
        joined(POLICY.key, setting.policy) if setting.has_policy else {},
        {"analysis": vars(setting.analysis) | {"methods": methods}, **_method_keys(setting)},
        simulation,
        more or {},
        {"fit": _expected_data(setting)},
        {"pilot": pilot or setting.working.pilot or {}},
    ]
    texts = ("\n".join(_lines(paragraph)) for paragraph in paragraphs)
    return "\n\n".join([f"{HEADER}\n{_USES}", *filter(None, texts)]) + "\n"


def without_advised_n(request: Request) -> Request:
    """Treat an n as not given if it comes from a design file and equals that file's advised_n."""

    def cleared(value: object) -> object:
        if not isinstance(value, Layer) or value.values.get("advised_n") is None:
            return value
        if value.values.get("n") != value.values["advised_n"]:
            return value
        return replace(value, values={key: x for key, x in value.values.items() if key != "n"})

    def change(factor: grids.Factor) -> grids.Factor:
        return replace(factor, values=[cleared(value) for value in factor.values])

    return replace(request, grid=grids.rebuild(request.grid, change))


def read_plan(path: str | os.PathLike[str]) -> tuple[Plan, int | None]:
    """Read a design file's plan and its n. A user's code is run only for `working.knows`."""
    file = find_file(os.fspath(path), ())
    if not file.name.lower().endswith(YAML):
        raise InputError(f"{path} is not a design file, whose name ends in .yaml.")
    content, groups = flatten(read_yaml(file)), Groups()
    stand_ins: dict[str, list[object]] = {}
    for key in (MODEL.key, POLICY.key):
        names = "+".join(map(str, as_list(content.get(key, groups.defaults[key])))).lower()
        if not all(name in groups.files(key) for name in names.split("+")):
            stand_ins[key] = [groups.defaults[key]]
    if str(content.get("working.knows", "nothing")).lower() != "nothing":
        stand_ins = {}
    if MODEL.key in stand_ins:  # a policy may need that model's covariates
        stand_ins[POLICY.key] = [groups.defaults[POLICY.key]]
    values, request = _read(file, groups, stand_ins)
    plan = values.setting().plan
    if stand_ins:
        expected, has_policy = request.options.fit, content.get(POLICY.key, "fixed") != "fixed"
        plan = replace(
            plan,
            drops_missing=flag(
                "fit.drop_missing", expected.get("drop_missing", plan.drops_missing)
            ),
            is_adaptive=flag("fit.adaptive", expected.get("adaptive", has_policy)),
            pools_people=flag("fit.pooled", expected.get("pooled", False)),
        )
    plan.check()
    return plan, values.n


def _read(
    file: Path, groups: Groups, beside: dict[str, list[object]]
) -> tuple[SettingValues, Request]:
    request = read_request(Arguments(values={"design": [str(file)], **beside}), groups=groups)
    return next(request.settings()), request


def _is_saved_plan(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(len(HEADER))
    return start in (HEADER.encode(), b"")


def _check_reads_back(text: str, path: Path, setting: Setting) -> None:
    """Keys cannot say all that Python can, such as two models with one parameter's name."""
    path.parent.mkdir(parents=True, exist_ok=True)
    handle, draft = tempfile.mkstemp(".yaml", ".draft-", path.parent)
    try:
        with os.fdopen(handle, "w", encoding="utf-8") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            file.write(text)
            file.flush()
            again = _read(Path(draft).resolve(), Groups(), {})[0].setting()
    except InputError as error:
        reason = str(error).removeprefix(f"{Path(draft).name}: ")
        raise InputError(f"{path} was not written, as it could not be read: {reason}") from None
    finally:
        Path(draft).unlink()
    is_same = replace(again, given_n=setting.given_n).content == setting.content
    if not is_same or _method_values(again) != _method_values(setting):
        raise InputError(
            f"{path} was not written, as keys cannot describe its model, policy or methods. "
            "Give each of their parameters a name of its own."
        )


def _design(design: Design) -> Keys:
    keys: Keys = {"decision_points": design.decision_points}
    days, rest = divmod(design.decision_points, design.points_per_day)
    if design.points_per_day > 1 and not rest:
        keys = {"days": days}
    keys["points_per_day"] = design.points_per_day
    if design.names:
        keys["names"] = design.names
    if design.outcome != _DEFAULTS["outcome"]:
        keys["outcome"] = design.outcome
    keys |= {key: x for key in CURVE_KEYS if (x := getattr(design, key)) is not None}
    keys["contrast"] = Plan(design).primary
    shapes = (key for key in READERS if key.endswith(("_shape", "_theta")))
    return keys | {
        key: getattr(design, key) for key in shapes if getattr(design, key) != _DEFAULTS[key]
    }


def _parameter_keys(role: str, plugin: object, parameters: Mapping[str, object]) -> Keys:
    for name, value in parameters.items():
        if not _is_plain(value):
            raise InputError(
                f"A design file cannot hold {type(plugin).__name__}'s parameter {name}, which "
                f"is a {type(value).__name__}. Make it a number, a word or a list of them."
            )
    return {f"{role}.{name}": value for name, value in parameters.items()}


def _method_keys(setting: Setting) -> Keys:
    """List the parameters that were given to a user's methods. The rest keep their defaults."""
    keys: Keys = {}
    for method in setting.analysis.own_methods:
        keys |= _parameter_keys("method", method, _given_to(method) or {})
    return keys


def _given_to(method: Method) -> Keys | None:
    """Return the values that a method holds, or None if they are not all plain parameters."""
    given = vars(method)
    is_settable = given.keys() <= method_parameters(method).keys()
    return given if is_settable and all(map(_is_plain, given.values())) else None


def _method_values(setting: Setting) -> list[dict[str, str]]:
    found = map(method_parameters, setting.analysis.own_methods)
    return [{name: _yaml(x) for name, x in own.items() if _is_plain(x)} for own in found]


def _simulation(setting: Setting) -> Keys:
    """List of the truth only what differs from the design, so that the rest follows it."""
    keys: Keys = {}
    truth = {key: getattr(setting.truth, key) for key in READERS if key not in DESIGN_ALONE}
    keys["truth"] = {key: x for key, x in truth.items() if x != getattr(setting.working, key)}
    if setting.knows != "nothing":
        keys["working.knows"] = setting.knows
    if setting.hypothesis != "alternative":
        keys["hypothesis"] = setting.hypothesis
    return keys


def _expected_data(setting: Setting) -> Keys:
    if all(map(_is_built_in, (*parts_of(setting.model), *parts_of(setting.policy)))):
        return {}
    keys: Keys = {"drop_missing": setting.plan.drops_missing, "adaptive": setting.plan.is_adaptive}
    return keys | {"pooled": True} if setting.pools_people else keys


def _plugin_name(plugin: Model | Policy | Method, path: Path, saves_code: bool) -> str:
    """Name a built-in plug-in, or give the user's file as it is seen from the design file."""
    kind = type(plugin)
    if kind is Policy:
        return "fixed"
    if _is_built_in(plugin):
        return kind.__module__.removeprefix(BUILT_IN)
    has_own_values = isinstance(plugin, Method) and _given_to(plugin) is None
    file, class_name = file_of(target_of(kind) or "")
    if file is None or has_own_values:
        if not saves_code:
            raise InputError(
                f"{kind.__name__} has no file for a design file to name. Put it in a .py file."
            )
        folder = path.with_name(f"{path.stem}_code".replace("+", "_"))
        file, class_name = notebook.save(plugin if has_own_values else kind, folder), None
    try:
        name = Path(os.path.relpath(file.resolve(), path.resolve().parent)).as_posix()
    except ValueError:  # Windows has no way from one drive to another
        name = file.as_posix()
    return f"{name}:{class_name}" if class_name else name


def _is_built_in(plugin: object) -> bool:
    return type(plugin) is Policy or type(plugin).__module__.startswith(BUILT_IN)


def _is_plain(value: object) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    return isinstance(value, str | int | float | np.ndarray | np.generic | None)


def _lines(keys: Mapping[str, object], section: str = "") -> list[str]:
    lines, indent = [], "  " * section.count(".")
    for key, value in keys.items():
        remark = f"  # {_REMARKS[section + key]}" if section + key in _REMARKS else ""
        if isinstance(value, Mapping):
            if value:
                lines += [f"{indent}{key}:{remark}", *_lines(value, f"{section}{key}.")]
            continue
        text = _yaml(value)
        if len(text) < _WIDTH or '"' in text or not text.startswith("["):
            lines.append(f"{indent}{key}: {text}{remark}")
        else:  # a curve, whose rows are kept whole
            spaced = text.replace(", ", ",").replace("],", "], ") if "[[" in text else text
            wrapped = textwrap.wrap(spaced, _WIDTH, break_long_words=False, break_on_hyphens=False)
            lines += [f"{indent}{key}:{remark}", *(f"{indent}  {line}" for line in wrapped)]
    return lines


def _yaml(value: object) -> str:
    """Write a value so that it reads back the same. A number keeps every digit."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_yaml, value))}]"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if not isinstance(value, str):
        return json.dumps(value)
    is_word = value.isascii() and value.replace("+", "_").isidentifier() and value[0] != "+"
    if is_word and value.lower() not in ("true", "false", "null", "yes", "no", "on", "off"):
        return value
    return "".join(
        x if x.isprintable() and ord(x) not in TYPOGRAPHY else f"\\U{ord(x):08x}"
        for x in json.dumps(value, ensure_ascii=False)
    )
