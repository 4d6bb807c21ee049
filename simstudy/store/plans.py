"""A plan is one command's settings, each sized and checked.

A run keeps all its plans in `plans/`, and works out from them which settings are still current.
It keeps a copy of each user's model and method in `code/`, so that it can be replayed anywhere.
"""

import json
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from ..atomic import contents, write_file
from ..config.keys import METHODS_KEY
from ..config.setting_values import SettingValues
from ..design.analysis import as_list
from ..estimators.method import METHODS
from ..plugins.loading import BUILT_IN, file_of
from .replicates import Header
from .tables import LOST, read_notes, read_table, stack, write_table

# Columns that the engine needs and the summary leaves out.
PRIVATE = (
    *("content", "code", "seconds", "trial_bytes", "changes", "fault"),
    *("methods", "method_code", "own_method", "tests"),
)
Versions = frozenset[tuple[str, str]]  # each model and user's method, with the digest of its code
CODE = "code"


class Recipe(NamedTuple):
    """A recipe holds all that it takes to build a setting again, on any machine."""

    base: Mapping[str, object]
    changes: str  # JSON of the values that differ from `base`
    code: str  # a digest of the model's source
    method_code: str | None = None  # and of the user's methods'
    methods: str | None = None  # their names, joined by commas; format 1 has them in the values

    @property
    def values(self) -> SettingValues:
        return SettingValues.stored({**self.base, **json.loads(self.changes)})

    @property
    def method_names(self) -> list[str]:
        if self.methods:
            return self.methods.split(",")
        return list(map(str, as_list(self.values[METHODS_KEY])))

    @property
    def own_code(self) -> dict[str, str]:
        """Map each of the user's models and methods to its digest. None of them is run."""
        values = self.values
        models = zip(values.model_targets, self.code.split("+"), strict=True)
        methods = zip(values.method_targets, (self.method_code or "").split("+"), strict=False)
        own = {x: code for x, code in models if file_of(x)[0] or not x.startswith(BUILT_IN)}
        return own | dict(methods)


@dataclass(frozen=True)
class Plan:
    name: str
    settings: pa.Table  # a row a setting
    coefficients: pa.Table  # a row a valid setting, method and coefficient
    base: Mapping[str, object]  # the first setting's values
    own_model: bool  # whether any setting runs a user's code

    def recipe(self, position: int) -> Recipe:
        table = self.settings
        names = [name for name in Recipe._fields if name in table.schema.names]
        return Recipe(self.base, **{name: table[name][position].as_py() for name in names})

    def stated(self, key: str) -> dict[str, object]:
        """Return the value that the command gave this key, by setting id, where it gave one."""
        ids, changes = (
            text_column(self.settings, "setting_id"),
            text_column(self.settings, "changes"),
        )
        values = (json.loads(text).get(key, self.base.get(key)) for text in changes)
        return {x: value for x, value in zip(ids, values, strict=True) if value is not None}

    def among(self, setting_ids: Iterable[str]) -> pa.Table:
        return _among(self.settings, setting_ids)

    def only(self, setting_ids: Iterable[str]) -> "Plan":
        settings = self.among(setting_ids)
        coefficients = _among(self.coefficients, text_column(settings, "setting_id"))
        return replace(self, settings=settings, coefficients=coefficients)

    @property
    def valid(self) -> pa.Table:
        return self.settings.filter(pc.is_null(self.settings["reason"]))

    @property
    def invalid(self) -> pa.Table:
        return self.settings.filter(pc.is_valid(self.settings["reason"]))

    @property
    def tests(self) -> dict[str, list[str]]:
        """Return by setting the names of any tests beside the design's own."""
        pairs = zip(
            text_column(self.settings, "setting_id"),
            text_column(self.settings, "tests"),
            strict=True,
        )
        return {setting_id: names.split(",") for setting_id, names in pairs if names}

    @property
    def trial_bytes(self) -> int:
        """Return the memory that its largest trial needs, or 0 if the plan does not say."""
        if "trial_bytes" not in self.settings.schema.names:
            return 0
        return pc.max(self.settings["trial_bytes"]).as_py() or 0

    @property
    def header(self) -> Header:
        """Return every column that any of its settings needs."""
        return Header(
            width=pc.max(self.coefficients["coefficient"]).as_py() or 0,
            has_df=any(text_column(self.settings, "method_code")),
            tests=tuple(dict.fromkeys(name for names in self.tests.values() for name in names)),
        )


def text_column(settings: pa.Table, name: str) -> list[str]:
    """Return a column of words, which are empty where it is null or the plan lacks it."""
    if name not in settings.schema.names:
        return [""] * len(settings)
    return [text or "" for text in settings[name].to_pylist()]


def write_plan(run: Path, plan: Plan) -> None:
    if read_plan(run, plan.name):
        return
    settings, coefficients = _paths(run, plan.name)
    write_table(coefficients, plan.coefficients)
    write_table(settings, plan.settings, {"base": plan.base, "own_model": plan.own_model})


def read_plan(run: Path, name: str) -> Plan | None:
    """Read a plan, or return None if it is absent or damaged. Its command can remake it."""
    settings, coefficients = _paths(run, name)
    try:
        base, own_model = read_notes(settings, lambda notes: (notes["base"], notes["own_model"]))
        return Plan(name, read_table(settings), read_table(coefficients), base, own_model)
    except LOST:
        return None


def plan_names(run: Path) -> list[str]:
    paths = contents(run / "plans")
    return [path.stem for path in paths if path.suffix == ".parquet" and "-" not in path.stem]


def _among(table: pa.Table, setting_ids: Iterable[str]) -> pa.Table:
    return table.filter(pc.is_in(table["setting_id"], pa.array(list(setting_ids), pa.string())))


def _paths(run: Path, name: str) -> tuple[Path, Path]:
    return run / "plans" / f"{name}.parquet", run / "plans" / f"{name}-coefficients.parquet"


def current_plans(plans: Sequence[Plan], stored: Collection[str]) -> list[Plan]:
    """Return the last command's plan, then what earlier ones stored and later ones left.

    A setting gives way if it is there again, perhaps reseeded, or if its code has been edited.
    """
    kept = [plans[0]]
    for plan in plans[1:]:
        newer = stack(x.settings for x in kept)
        old = plan.among(stored)
        for name in ("setting_id", "content"):
            old = old.filter(~pc.field(name).isin(newer[name]))
        current = frozenset().union(*_versions(newer))
        names = {name for name, _ in current}
        ids = [
            setting_id
            for setting_id, own in zip(old["setting_id"].to_pylist(), _versions(old), strict=True)
            if not any(name in names for name, _ in own - current)
        ]
        if ids:
            kept.append(plan.only(ids))
    return kept


def _versions(settings: pa.Table) -> Iterator[Versions]:
    return map(
        _of_setting,
        *(text_column(settings, x) for x in ("model", "code", "methods", "method_code")),
    )


@lru_cache(maxsize=1024)
def _of_setting(model: str, code: str, methods: str, method_code: str) -> Versions:
    if not code:  # an invalid setting
        return frozenset()
    models, codes = model.split("+"), code.split("+")
    if len(models) != len(codes):  # a file with a + in its name
        models, codes = [model], [code]
    own = [f"method {name}" for name in methods.split(",") if name and name not in METHODS]
    return frozenset(zip(models + own, codes + method_code.split("+"), strict=False))


def keep_code(run: Path, plan: Plan) -> None:
    """Copy each file, and the neighbours that it imports, to a folder named by their digest."""
    if not plan.own_model:
        return
    columns = (
        text_column(plan.settings, x) for x in ("code", "method_code", "model", "analysis.methods")
    )
    kinds = {kind: i for i, kind in enumerate(zip(*columns, strict=True)) if kind[0]}
    for position in kinds.values():
        for target, plugin in plan.recipe(position).values.plugins().items():
            if file := file_of(target)[0]:
                for source in plugin.sources:
                    copy = run / CODE / plugin.code / source.relative_to(file.parent)
                    if not _is_same(copy, source):
                        write_file(copy, source.read_bytes())


def kept_copies(run: Path, recipe: Recipe) -> dict[str, str]:
    """Find the run's copy of each target whose original is gone or edited, running neither.

    An intact original is the better one, since any data files that it reads are beside it.
    """
    found = {}
    for target, code in recipe.own_code.items():
        file, name = file_of(target)
        if file is None:
            continue
        # A run may come from another system, and this kind of path takes both slashes.
        kept = run.resolve() / CODE / code / PureWindowsPath(file).name
        copies = {kept, *kept.parent.rglob("[!.]*.py")}
        if kept.is_file() and not all(
            _is_same(copy, file.parent / copy.relative_to(kept.parent)) for copy in copies
        ):
            found[target] = f"{kept}:{name}" if name else str(kept)
    return found


def _is_same(one: Path, other: Path) -> bool:
    try:
        return one.read_bytes().splitlines() == other.read_bytes().splitlines()
    except OSError:
        return False
