"""A stored run, opened for reading."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
import pyarrow as pa

from ..errors import InputError
from .manifest import STUDIES, Manifest, read_manifest
from .plans import plan_names
from .replicates import Inventory
from .summary import Summary, stored_settings, stored_summary, summarise
from .tables import LOST, read_table, stack

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DRINK_LESS = "drink_less.parquet"


@dataclass(frozen=True, eq=False)
class Results:
    """A run's tables, read on first use. Opening a run writes nothing, and runs no user's code."""

    path: Path
    manifest: Manifest = field(repr=False)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row a setting. Its rates are those of the first method and the design's own test."""
        return self._settings.to_pandas()

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """A row a setting, method and coefficient."""
        return self._tables.estimates.to_pandas()

    @cached_property
    def tests(self) -> pd.DataFrame:
        """A row a setting, method and test, with its power or type I error."""
        return self._tables.tests.to_pandas()

    @cached_property
    def studies(self) -> dict[str, "Results"]:
        """The runs inside a folder that `simstudy reproduce` wrote; otherwise none."""
        runs = runs_in(self.path, self.manifest) if "studies" in self.manifest else {}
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

    def plot(self, name: str | None = None, **figure: object) -> "Figure":
        """The report's first figure, or the one called `name`, or one given as in a study file."""
        from simstudy.analysis.sweep.figures import plot_results  # matplotlib loads only here

        return plot_results(self, name, figure)

    def _repr_html_(self) -> str:
        from simstudy.analysis.sweep.display import results_html

        return results_html(self)

    @cached_property
    def _settings(self) -> pa.Table:
        if self.studies:
            return _by_study({name: study._settings for name, study in self.studies.items()})
        stored = stored_settings(self.path, self.manifest)
        return self._tables.settings if stored is None else stored

    @cached_property
    def _tables(self) -> Summary:
        if self.studies:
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
    except LOST:
        return None


def runs_in(folder: Path, manifest: Manifest) -> dict[Path, Manifest]:
    """The run itself, or those of its studies that have been started."""
    if "studies" not in manifest:
        return {folder: manifest}
    paths = [folder / STUDIES / name for name in manifest["studies"]]
    runs = {path: read_manifest(path) for path in paths if plan_names(path)}
    if not runs:
        raise InputError(f"No study in {folder} has started. Run: {manifest['command']}")
    return runs


def gathered(studies: Mapping[str, Summary]) -> Summary:
    """The studies' tables end to end, with a column `study`."""
    return Summary(
        _by_study({name: summary.settings for name, summary in studies.items()}),
        _by_study({name: summary.estimates for name, summary in studies.items()}),
        _by_study({name: summary.tests for name, summary in studies.items()}),
    )


def _by_study(tables: Mapping[str, pa.Table]) -> pa.Table:
    return stack(x.add_column(0, "study", pa.repeat(name, len(x))) for name, x in tables.items())


def _rows(run: Path, setting_id: str) -> list[pa.Table]:
    inventory = Inventory.of(run)
    known = len(inventory.damaged)
    found = [rows for _, rows in inventory.read({setting_id})]
    for path in inventory.damaged[known:]:
        raise InputError(f"{path} is damaged. Give the run's command again.")
    return found
