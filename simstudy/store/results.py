"""A stored run, opened for reading."""

from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from ..errors import InputError
from .manifest import STUDIES, Manifest, read_manifest
from .replicates import Inventory, read_blocks
from .summary import Summary, stored_summary, summarise
from .tables import UNREADABLE, read_table, stack

DRINK_LESS = "drink_less.parquet"


@dataclass(frozen=True, eq=False)
class Results:
    """A run's tables, read on first use. Opening a run never writes to it."""

    path: Path
    manifest: dict[str, Any] = field(repr=False)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row a setting."""
        return self._tables.settings.to_pandas()

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """A row a setting, method and coefficient."""
        return self._tables.estimates.to_pandas()

    @cached_property
    def studies(self) -> dict[str, "Results"]:
        """The runs inside a folder that `simstudy reproduce` wrote; otherwise none."""
        runs = runs_in(self.path, self.manifest) if STUDIES in self.manifest else {}
        return {path.name: Results(path, manifest) for path, manifest in runs.items()}

    def replicates(self, setting_id: str) -> pd.DataFrame:
        """A row a replicate and method of one setting."""
        found = [
            rows for run in runs_in(self.path, self.manifest) for rows in _rows(run, setting_id)
        ]
        if not found:
            raise InputError(f"{self.path} has no replicates of a setting_id {setting_id}.")
        frame = stack(found).to_pandas().drop_duplicates(["replicate", "method"])
        return frame.sort_values("replicate", kind="stable", ignore_index=True)

    @cached_property
    def _tables(self) -> Summary:
        if STUDIES in self.manifest:
            return gathered({name: study._tables for name, study in self.studies.items()})
        return stored_summary(self.path, self.manifest) or summarise(self.path, self.manifest)


def load(path: str | PathLike[str]) -> Results:
    """Open the folder that `simstudy run` or `simstudy reproduce` wrote."""
    folder = Path(path).expanduser()
    return Results(folder, read_manifest(folder))


def drink_less_fits(folder: Path) -> pd.DataFrame | None:
    """The paper's Table 2, if `reproduce` has been given the trial's data."""
    try:
        return read_table(folder / DRINK_LESS).to_pandas()
    except UNREADABLE:
        return None


def runs_in(folder: Path, manifest: Manifest) -> dict[Path, Manifest]:
    """The run itself, or those of its studies that have been started."""
    if STUDIES not in manifest:
        return {folder: manifest}
    paths = [folder / STUDIES / name for name in manifest[STUDIES]]
    runs = {path: read_manifest(path) for path in paths if any(path.glob("plans/*.parquet"))}
    if not runs:
        raise InputError(f"No study in {folder} has started. Run: {manifest['command']}")
    return runs


def gathered(studies: dict[str, Summary]) -> Summary:
    """The studies' tables end to end, with a column `study`."""

    def named(tables: dict[str, pa.Table]) -> pa.Table:
        return stack(
            x.add_column(0, "study", pa.repeat(name, len(x))) for name, x in tables.items()
        )

    settings = named({name: summary.settings for name, summary in studies.items()})
    return Summary(settings, named({name: x.estimates for name, x in studies.items()}), {})


def _rows(run: Path, setting_id: str) -> list[pa.Table]:
    found = []
    for path, blocks in Inventory.of(run).blocks.items():
        if any(block.setting_id == setting_id for block in blocks):
            try:
                found += [
                    x for block, x in read_blocks(path, blocks) if block.setting_id == setting_id
                ]
            except UNREADABLE:
                raise InputError(f"{path} is damaged. Give the run's command again.") from None
    return found
