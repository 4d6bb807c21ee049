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
    """A stored run, as `run` and `load` return it. Its tables are read on first use.

    A notebook shows its rejection rates and findings. Reading a run writes nothing, and runs no
    user's code.

    Attributes:
        path: The run's folder.
        manifest: The command that made the run, its config, and the versions of the libraries.
        summary: A data frame with a row for each setting.
        estimates: A data frame with a row for each setting, method and coefficient.
        tests: A data frame with a row for each setting, method and test.
        studies: The runs inside a folder of `simstudy reproduce`, by name.

    Example:
        >>> import simstudy
        >>> results = simstudy.run("n=20,40 replicates=10 report=false", out="two-sizes")
        >>> results.summary[["n", "status", "replicates"]]
            n status  replicates
        0  20   done          10
        1  40   done          10
    """

    path: Path
    manifest: Manifest = field(repr=False)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Each setting is a row, with its keys, its n and its `status`.

        `rejection_rate` and its `mcse` are those of the first method and the design's own test.
        """
        return self._settings.to_pandas()

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """Each setting, method and coefficient is a row, with its bias, SD and coverage."""
        return self._tables.estimates.to_pandas()

    @cached_property
    def tests(self) -> pd.DataFrame:
        """Each setting, method and test is a row, with its power or type I error."""
        return self._tables.tests.to_pandas()

    @cached_property
    def studies(self) -> dict[str, "Results"]:
        """A folder of `simstudy reproduce` holds these runs, by name. Any other holds none."""
        runs = runs_in(self.path, self.manifest) if "studies" in self.manifest else {}
        return {path.name: Results(path, manifest) for path, manifest in runs.items()}

    def replicates(self, setting_id: str) -> pd.DataFrame:
        """Read the fits of one setting's simulated trials.

        Args:
            setting_id: The setting's id, from `summary`.

        Returns:
            A data frame with a row for each replicate and method. It has the test's `statistic`,
            whether it `rejected`, each `estimate_j` and `se_j`, and any `failure`.

        Example:
            >>> import simstudy
            >>> results = simstudy.run("n=20 replicates=10 report=false", out="one-size")
            >>> len(results.replicates(results.summary["setting_id"][0]))
            10
        """
        found = [
            rows for run in runs_in(self.path, self.manifest) for rows in _rows(run, setting_id)
        ]
        if not found:
            raise InputError(f"{self.path} has no replicates of a setting_id {setting_id}.")
        frame = stack(found).to_pandas().drop_duplicates(["replicate", "method"])
        return frame.sort_values("replicate", kind="stable", ignore_index=True)

    def plot(self, name: str | None = None, **figure: object) -> "Figure":
        """Draw one of the report's figures, or one of your own. No file is written.

        Args:
            name: A figure's file name in the report, such as "power_by_n" or "zip". By default
                it is the report's first figure.
            **figure: In place of a name, the keys of a figure in a study file: `kind`, `x`, `y`,
                `colour`, `panels`, `where` and `marks`.

        Returns:
            A Matplotlib figure.

        Example:
            >>> import simstudy
            >>> results = simstudy.run("n=20,40 replicates=10 report=false", out="two-sizes")
            >>> results.plot(x="n", y="coverage").axes[0].get_ylabel()
            'Coverage'
        """
        from simstudy.analysis.sweep.figures import plot_results  # matplotlib loads only here

        return plot_results(self, name, figure)

    def _repr_html_(self) -> str:
        from simstudy.analysis.notebook import blocks_html
        from simstudy.analysis.sweep.display import blocks_of

        more = "The data frames are .summary, .tests and .estimates; .plot() draws."
        return blocks_html(*blocks_of(self), more)

    @cached_property
    def _settings(self) -> pa.Table:
        if self.studies:
            return _by_study({name: study._settings for name, study in self.studies.items()})
        stored = stored_settings(self.path, self.manifest)
        return self._tables.settings if stored is None else stored

    @cached_property
    def _tables(self) -> Summary:
        if self.studies:
            return stack_studies({name: study._tables for name, study in self.studies.items()})
        return stored_summary(self.path, self.manifest) or summarise(self.path, self.manifest)


def load(path: str | PathLike[str]) -> Results:
    """Open a stored run, finished or not.

    Args:
        path: The folder that `run` or `simstudy reproduce` wrote, in this or an earlier release.

    Returns:
        The run's `Results`.

    Example:
        >>> import simstudy
        >>> _ = simstudy.run("n=20 replicates=10 report=false", out="one-size")
        >>> simstudy.load("one-size").tests[["method", "test", "replicates"]]
          method     test  replicates
        0   emee  primary          10
    """
    folder = Path(path).expanduser()
    return Results(folder, read_manifest(folder))


def drink_less_fits(folder: Path) -> pd.DataFrame | None:
    """Read the paper's Table 2, if `reproduce` has been given the trial's data."""
    try:
        return read_table(folder / DRINK_LESS).to_pandas()
    except LOST:
        return None


def runs_in(folder: Path, manifest: Manifest) -> dict[Path, Manifest]:
    """Return the run itself, or those of its studies that have been started."""
    if "studies" not in manifest:
        return {folder: manifest}
    paths = [folder / STUDIES / name for name in manifest["studies"]]
    runs = {path: read_manifest(path) for path in paths if plan_names(path)}
    if not runs:
        raise InputError(f"No study in {folder} has started. Run: {manifest['command']}")
    return runs


def stack_studies(studies: Mapping[str, Summary]) -> Summary:
    """Put the studies' tables end to end, with a column `study`."""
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
