"""One run's settings, as figures and tables need them."""

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from simstudy.config.study import About
from simstudy.store.results import Results

from .labels import Labels, value_words
from .specs import Spec, read_figures

POWER, TYPE_I_ERROR, REJECTION = "Power", "Type I error rate", "Rejection rate"
NOMINAL_KEYS = {POWER: "power", TYPE_I_ERROR: "significance"}
STEMS = {POWER: "power", TYPE_I_ERROR: "type_i_error", REJECTION: "rejection"}  # in file names
PRIMARY = "primary"


@dataclass(frozen=True, eq=False)
class Sweep:
    results: Results

    @cached_property
    def settings(self) -> pd.DataFrame:
        """The last command's settings, with the `quantity` that a rate is and its `nominal`."""
        summary = self.results.summary
        rows = summary if summary["requested"].all() else summary[summary["requested"]]
        null = _is_null(rows)
        return rows.assign(
            quantity=pd.Categorical.from_codes(null.astype(int), [POWER, TYPE_I_ERROR]),
            nominal=rows["significance"].where(null, rows["power"]),
        )

    @cached_property
    def valid(self) -> pd.Series:
        return self.settings["status"] != "invalid"

    @cached_property
    def simulated(self) -> pd.Series:
        return self.valid & (self.settings["replicates"] > 0)

    @property
    def about(self) -> About:
        return self.results.manifest.get("study") or {}

    @cached_property
    def figures(self) -> dict[str, Spec]:
        """Those of the study's file, by file name: the study's name and their number."""
        specs = read_figures(self.about.get("figures") or [])
        return {f"{self.about['name']}_{number}": spec for number, spec in enumerate(specs, 1)}

    @cached_property
    def labels(self) -> Labels:
        sizes = self.columns(["violation", "violation.size"]).dropna().drop_duplicates()
        single = sizes.drop_duplicates("violation", keep=False).to_numpy()
        return Labels(self.results.manifest.get("labels", {}), dict(single))

    @cached_property
    def methods(self) -> list[str]:
        return list(self._simulated_tests["method"].unique())

    @cached_property
    def first_method(self) -> str:
        """In words, the method whose rates the summary has."""
        names = self._simulated_tests.drop_duplicates("setting_id")["method"].unique()
        return value_words("method", names[0]) if len(names) == 1 else "each setting's first method"

    @cached_property
    def tests(self) -> list[str]:
        return list(self._simulated_tests["test"].unique())

    @cached_property
    def _simulated_tests(self) -> pd.DataFrame:
        tests = self.results.tests
        return tests[tests["setting_id"].isin(self.settings["setting_id"][self.simulated])]

    @cached_property
    def factors(self) -> list[str]:
        """The swept keys that do vary. A swept group with no column counts by its keys."""
        names: list[str] = []
        for key in self.results.manifest.get("factors", []):
            inside = [name for name in self.settings if name.startswith(f"{key}.")]
            is_element = [re.search(r"_\d+$", name) for name in inside]
            whole = [name for name, found in zip(inside, is_element, strict=True) if not found]
            names += [key] if key in self.settings or not inside else whole
        return [key for key in dict.fromkeys(names) if self.column(key).nunique(dropna=False) > 1]

    @cached_property
    def trials(self) -> pd.Series:
        """By `setting_id`, a number that settings share if only analysis or name differs."""
        drawn = r"^(design|truth|working|model)\b|^(hypothesis|seed|n|significance|power)$"
        numbers = pd.util.hash_pandas_object(self.settings.filter(regex=drawn), index=False)
        return numbers.groupby(self.settings["setting_id"]).first()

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
        joined = _joined(rows, self.results.estimates)
        return joined.assign(number=joined["coefficient"], coefficient=coefficient_names(joined))

    def with_tests(self, rows: pd.DataFrame, every_test: bool = False) -> pd.DataFrame:
        """These settings with a row a method, or a method and test, whose rates replace their own.

        Whether a further test's hypothesis is true is known only where there is no effect at all.
        """
        tests = self.results.tests
        is_first = ~tests["setting_id"].duplicated()
        tests = tests.assign(is_first=is_first)[every_test | (tests["test"] == PRIMARY)]
        joined = _joined(rows, tests)
        if "predicted_power" in joined:
            joined["predicted_power"] = joined["predicted_power"].where(joined["is_first"])
        if every_test:
            is_null = joined["hypothesis"] == "no_effect"
            joined["quantity"] = np.where(is_null, TYPE_I_ERROR, REJECTION)
            joined["nominal"] = joined["nominal"].where(is_null)
        return joined


def coefficient_names(estimates: pd.DataFrame) -> pd.Series:
    arms = "Arm " + estimates["arm"].astype(str)
    return arms if (estimates["term"] == "intercept").all() else arms + ", " + estimates["term"]


def is_numeric(values: pd.Series) -> bool:
    return values.dtype.kind in "iuf"


def _joined(rows: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    is_split = "method" in rows and rows["method"].notna().any()
    on = ["setting_id", "method"] if is_split else ["setting_id"]
    return rows[[name for name in rows if name in on or name not in table]].merge(table, on=on)


def _is_null(rows: pd.DataFrame) -> pd.Series:
    """Equal effects are a null hypothesis only for a test that compares arms."""
    is_null = (rows["hypothesis"] == "no_effect").to_numpy(copy=True)
    equal = (rows["hypothesis"] == "equal_effects").to_numpy()
    chosen = rows[equal]
    arms = chosen.filter(regex=r"^marginal_ate_\d+$").count(axis=1)  # 0 if it is invalid
    contrasts = chosen.get("design.contrast", pd.Series(None, chosen.index, object))
    is_null[equal] = list(map(_compares_arms, contrasts.astype(object).map(str), arms))
    return pd.Series(is_null, rows.index)


@lru_cache(maxsize=256)
def _compares_arms(contrast: str, arms: int) -> bool:
    """Each row's weights must cancel across the arms, term by term."""
    if contrast in ("nan", "None"):
        return arms != 1
    try:
        matrix = np.atleast_2d(json.loads(contrast))
        return bool(
            np.allclose(matrix.reshape(len(matrix), arms or matrix.shape[1], -1).sum(axis=1), 0)
        )
    except (ValueError, TypeError):
        return contrast == "arms_differ"
