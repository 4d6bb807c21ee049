"""A plan is one command's settings, each sized and checked.

A run keeps all its plans in `plans/`, and works out from them which settings are still current.
It keeps a copy of each of a user's plug-ins in `code/`, so that it can be replayed anywhere.
"""

import json
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..arrays import Floats, Integers
from ..atomic import contents, write_file
from ..config.keys import METHODS_KEY
from ..config.roles import ROLES, is_own
from ..config.setting_values import SettingValues
from ..design.analysis import as_list
from ..estimators.method import METHODS
from ..plugins.loading import file_of
from ..settings.randomized import TrialMarginals
from .replicates import Header
from .tables import LOST, read_notes, read_table, stack, write_table

# Columns that the engine needs and the summary leaves out.
PRIVATE = (
    *("content", "seconds", "trial_bytes", "changes", "fault", "methods", "own_method", "tests"),
    *("stores_shares", "shares_by_time", *(role.code_column for role in ROLES)),
)
Versions = frozenset[tuple[str, str]]  # each plug-in, with the digest of its code
CODE = "code"
MOST_POINTS_KEPT = 200


class Recipe(NamedTuple):
    """A recipe holds all that it takes to build a setting again, on any machine."""

    base: Mapping[str, object]
    changes: str  # JSON of the values that differ from `base`
    codes: Mapping[str, str]  # by role, the digests of its plug-ins; an older plan lacks some
    methods: str  # their names, joined by commas; format 1 has them in the values alone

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
        """Map each of the user's plug-ins to its digest. None of them is run."""
        values, own = self.values, dict[str, str]()
        for role in ROLES:
            codes = self.codes.get(role.name, "").split("+")
            own |= {x: y for x, y in zip(role.targets(values), codes, strict=False) if is_own(x)}
        return own


class SharesByTime(NamedTuple):
    """These are each arm's probabilities under a policy, as a plan keeps them for the report."""

    time: Integers  # (points,), from 1; a long trial is thinned
    mean: Floats  # (points, K + 1), over the people who are available
    ends: Floats  # (2, points, K + 1): the 10th and 90th percentiles over those people

    @staticmethod
    def of(marginals: TrialMarginals) -> "SharesByTime":
        mean, ends = marginals.shares, marginals.share_range
        ends = np.stack([mean, mean]) if ends is None else ends
        kept = np.linspace(0, len(mean) - 1, min(len(mean), MOST_POINTS_KEPT)).round().astype(int)
        return SharesByTime(kept + 1, mean[kept], ends[:, kept])

    @staticmethod
    def in_text(text: str) -> "SharesByTime":
        return SharesByTime(*map(np.array, json.loads(text)))

    def text(self) -> str:
        return json.dumps([array.round(3).tolist() for array in self], separators=(",", ":"))


@dataclass(frozen=True)
class Plan:
    name: str
    settings: pa.Table  # a row a setting
    coefficients: pa.Table  # a row a valid setting, method and coefficient
    base: Mapping[str, object]  # the first setting's values
    own_model: bool  # whether any setting runs a user's code

    def recipe(self, position: int) -> Recipe:
        def cell(name: str) -> str:
            return (self.settings[name][position].as_py() or "") if name in columns else ""

        columns = self._columns
        codes = {role.name: code for role in ROLES if (code := cell(role.code_column))}
        return Recipe(self.base, cell("changes"), codes, cell("methods"))

    @cached_property
    def _columns(self) -> set[str]:
        return set(self.settings.schema.names)

    def by_code(self) -> list[list[int]]:
        """Group the positions of the valid settings by the plug-ins that they run."""
        names = [name for role in ROLES for name in (role.code_column, role.key)]
        groups: dict[tuple[str, ...], list[int]] = {}
        rows = zip(*(text_column(self.settings, name) for name in names), strict=True)
        for position, row in enumerate(rows):
            if row[0]:
                groups.setdefault(row, []).append(position)
        return list(groups.values())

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
    def shares_by_time(self) -> dict[str, SharesByTime]:
        ids, texts = (text_column(self.settings, x) for x in ("setting_id", "shares_by_time"))
        return {x: SharesByTime.in_text(text) for x, text in zip(ids, texts, strict=True) if text}

    @property
    def trial_bytes(self) -> int:
        """Return the memory that its largest trial needs, or 0 if the plan does not say."""
        return self._largest("trial_bytes")

    def _largest(self, name: str) -> int:
        return (pc.max(self.settings[name]).as_py() or 0) if name in self._columns else 0

    @property
    def header(self) -> Header:
        """Return every column that any of its settings needs."""
        return Header(
            width=pc.max(self.coefficients["coefficient"]).as_py() or 0,
            has_df=any(text_column(self.settings, "method_code")),
            tests=tuple(dict.fromkeys(name for names in self.tests.values() for name in names)),
            shares=self._largest("stores_shares"),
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
    names = [name for role in ROLES for name in (role.names_column, role.code_column)]
    return map(_of_setting, *(text_column(settings, name) for name in names))


@lru_cache(maxsize=1024)
def _of_setting(*texts: str) -> Versions:
    """Pair the names in each role with their digests. An invalid setting has none."""
    versions: set[tuple[str, str]] = set()
    for role, joined, code in zip(ROLES, texts[::2], texts[1::2], strict=True):
        names = [name for name in joined.split(role.separator) if name not in METHODS]
        codes = code.split("+")
        if len(names) != len(codes):  # a file with a + in its name
            names, codes = [joined], [code]
        versions |= {(f"{role.name} {x}", y) for x, y in zip(names, codes, strict=True) if y}
    return frozenset(versions)


def keep_code(run: Path, plan: Plan) -> None:
    """Copy each file, and the neighbours that it imports, to a folder named by their digest."""
    if not plan.own_model:
        return
    for first, *_ in plan.by_code():
        for target, plugin in plan.recipe(first).values.own_plugins().items():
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
        copies = (x for x in kept.parent.rglob("[!.]*") if x.is_file() and x.suffix != ".pyc")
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
