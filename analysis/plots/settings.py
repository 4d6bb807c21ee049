"""One run's settings, as figures and tables need them."""

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from simstudy.store.results import Results

from .labels import Labels
from .specs import Spec, read_figures

POWER, TYPE_I_ERROR = "Power", "Type I error rate"
TARGET_KEYS = {POWER: "power", TYPE_I_ERROR: "significance"}
STEMS = {POWER: "power", TYPE_I_ERROR: "type_i_error"}  # in file names


@dataclass(frozen=True, eq=False)
class Sweep:
    results: Results

    @cached_property
    def settings(self) -> pd.DataFrame:
        """The last command's settings, with the `quantity` that a rate is and its `target`."""
        summary = self.results.summary
        rows = summary if summary["requested"].all() else summary[summary["requested"]]
        null = _is_null(rows)
        return rows.assign(
            quantity=pd.Categorical.from_codes(null.astype(int), [POWER, TYPE_I_ERROR]),
            target=rows["significance"].where(null, rows["power"]),
        )

    @cached_property
    def valid(self) -> pd.Series:
        return self.settings["status"] != "invalid"

    @cached_property
    def simulated(self) -> pd.Series:
        return self.valid & (self.settings["replicates"] > 0)

    @property
    def about(self) -> dict[str, Any]:
        return self.results.manifest.get("study") or {}

    @cached_property
    def figures(self) -> dict[str, Spec]:
        """Those of the study's file, by file name: the study's name and their number."""
        specs = read_figures(self.about.get("figures") or [])
        return {f"{self.about['name']}_{number}": spec for number, spec in enumerate(specs, 1)}

    @cached_property
    def labels(self) -> Labels:
        return Labels(self.results.manifest.get("labels", {}))

    @cached_property
    def factors(self) -> list[str]:
        """The swept keys that do vary. A swept group with no column counts by its keys."""
        names = []
        for key in self.results.manifest.get("factors", []):
            inside = [name for name in self.settings if name.startswith(f"{key}.")]
            is_element = [re.search(r"_\d+$", name) for name in inside]
            whole = [name for name, found in zip(inside, is_element, strict=True) if not found]
            names += [key] if key in self.settings or not inside else whole
        return [key for key in dict.fromkeys(names) if self.column(key).nunique(dropna=False) > 1]

    def column(self, key: str) -> pd.Series:
        """A key's values; null where a setting lacks the key."""
        if key in self.settings:
            return self.settings[key]
        elements = self.settings.filter(regex=rf"^{re.escape(key.removesuffix('_last'))}_\d+$")
        if key.endswith("_last") and len(elements.columns):
            return elements.ffill(axis=1).iloc[:, -1]
        return pd.Series(np.nan, self.settings.index)

    def columns(self, keys: Iterable[str]) -> pd.DataFrame:
        return pd.DataFrame({key: self.column(key) for key in keys}, self.settings.index)

    def with_estimates(self, rows: pd.DataFrame) -> pd.DataFrame:
        """These settings with a row a method and coefficient, whose counts replace their own."""
        estimates = self.results.estimates
        own = [name for name in rows if name == "setting_id" or name not in estimates]
        joined = rows[own].merge(estimates, on="setting_id")
        name = "Arm " + joined["arm"].astype(str)
        only_intercepts = (joined["term"] == "intercept").all()
        return joined.assign(coefficient=name if only_intercepts else name + ", " + joined["term"])


def is_numeric(values: pd.Series) -> bool:
    return values.dtype.kind in "iuf"


def _is_null(rows: pd.DataFrame) -> pd.Series:
    """Equal effects are a null hypothesis only for a test that compares arms."""
    contrast = rows.get("design.contrast", pd.Series(None, rows.index, object))
    compares = contrast.isin([x for x in contrast.dropna().unique() if _compares_arms(x)])
    if "marginal_ate_2" in rows:
        compares |= contrast.isna() & (
            rows["marginal_ate_2"].notna() | (rows["status"] == "invalid")
        )
    return (rows["hypothesis"] == "no_effect") | (rows["hypothesis"] == "equal_effects") & compares


def _compares_arms(contrast: Any) -> bool:
    try:
        return bool(np.allclose(np.atleast_2d(json.loads(contrast)).sum(axis=1), 0))
    except (ValueError, TypeError):
        return contrast == "arms_differ"
