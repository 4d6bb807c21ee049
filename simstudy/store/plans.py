"""A plan: one command's settings, each sized and checked. A run keeps all its plans."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from ..config.values import SettingValues
from ..engine.analysis import as_list
from .tables import UNREADABLE, read_notes, read_table, write_table

# Columns that the engine needs and the summary leaves out.
PRIVATE = (
    *("content", "code", "seconds", "changes", "fault"),
    *("methods", "method_code", "own_method", "tests"),
)


class Recipe(NamedTuple):
    """All that it takes to build a setting again, on any machine."""

    base: dict[str, Any]
    changes: str  # JSON of the values that differ from `base`
    code: str  # a digest of the model's source
    method_code: str | None  # and of the user's methods'
    methods: str | None  # their names, joined by commas; format 1 has them in the values alone

    @property
    def values(self) -> SettingValues:
        return SettingValues.stored(self.base | json.loads(self.changes))

    @property
    def method_names(self) -> list[str]:
        if self.methods:
            return self.methods.split(",")
        return list(map(str, as_list(self.values["analysis.methods"])))


@dataclass(frozen=True)
class Plan:
    name: str
    settings: pa.Table  # a row a setting
    coefficients: pa.Table  # a row a valid setting, method and coefficient
    base: dict[str, Any]  # the first setting's values
    own_model: bool  # whether any setting runs a user's code

    def recipe(self, position: int) -> Recipe:
        table, names = self.settings, Recipe._fields[1:]
        stored: list[Any] = [
            table[x][position].as_py() if x in table.schema.names else None for x in names
        ]
        return Recipe(self.base, *stored)

    def among(self, setting_ids: Iterable[str]) -> pa.Table:
        wanted = pa.array(list(setting_ids), pa.string())
        return self.settings.filter(pc.is_in(self.settings["setting_id"], wanted))

    @property
    def valid(self) -> pa.Table:
        return self.settings.filter(pc.is_null(self.settings["reason"]))

    @property
    def invalid(self) -> pa.Table:
        return self.settings.filter(pc.is_valid(self.settings["reason"]))

    @property
    def width(self) -> int:
        """The most coefficients that a fit has."""
        return pc.max(self.coefficients["coefficient"]).as_py() or 0


def write_plan(run: Path, plan: Plan) -> None:
    if read_plan(run, plan.name):
        return
    settings, coefficients = _paths(run, plan.name)
    write_table(coefficients, plan.coefficients)
    write_table(settings, plan.settings, {"base": plan.base, "own_model": plan.own_model})


def read_plan(run: Path, name: str) -> Plan | None:
    """None if it is absent or damaged. Its command can always make it again."""
    settings, coefficients = _paths(run, name)
    try:
        return Plan(name, read_table(settings), read_table(coefficients), **read_notes(settings))
    except UNREADABLE:
        return None


def plan_names(run: Path) -> list[str]:
    return sorted(path.stem for path in run.glob("plans/*.parquet") if "-" not in path.stem)


def _paths(run: Path, name: str) -> tuple[Path, Path]:
    return run / "plans" / f"{name}.parquet", run / "plans" / f"{name}-coefficients.parquet"
