"""One run's settings as figures and tables need them, and the rows behind each figure."""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd
from scipy import special

from simstudy.arrays import Floats, Integers
from simstudy.config.grid import About
from simstudy.design.analysis import as_list
from simstudy.estimators.outcomes import OUTCOMES
from simstudy.store.plans import Plan, SharesByTime, read_plan
from simstudy.store.results import Results
from simstudy.store.tally import PRIMARY

from .labels import Labels, in_a_sentence, value_words
from .specs import OF_ESTIMATES, RATES, WITHIN_A_SETTING, Keys, Spec, read_figures

POWER, TYPE_I_ERROR, REJECTION = "Power", "Type I error rate", "Rejection rate"
NOMINAL_KEYS = {POWER: "power", TYPE_I_ERROR: "significance"}
STEMS = {POWER: "power", TYPE_I_ERROR: "type_i_error", REJECTION: "rejection"}  # in file names
FEW_VALUES = 16  # too few for a histogram
Level = tuple[object, ...]  # a value for each of some keys
_ALWAYS = ("setting_id", "violation", "hypothesis", "quantity", "nominal", "replicates", "failed")


@dataclass(frozen=True, eq=False)
class Sweep:
    results: Results

    @cached_property
    def settings(self) -> pd.DataFrame:
        """Return the last command's settings, with the `quantity` that each one's rate is.

        `nominal` is what the rate should be. Power has none at an n that the user chose.
        """
        summary = self.results.summary
        rows = summary if summary["requested"].all() else summary[summary["requested"]]
        null, n_is_given = _is_null(rows), rows["setting_id"].isin(self._stated("n").keys())
        return rows.assign(
            quantity=pd.Categorical.from_codes(null.astype(int), [POWER, TYPE_I_ERROR]),
            nominal=rows["significance"].where(null, rows["power"].mask(n_is_given)),
            n_is_given=n_is_given,
        )

    @cached_property
    def _plan(self) -> Plan | None:
        return read_plan(self.results.path, self.results.manifest["plans"][0])

    def _stated(self, key: str) -> dict[str, object]:
        return self._plan.stated(key) if self._plan else {}

    @cached_property
    def arm_names(self) -> tuple[str, ...]:
        """Return the active arms' names, if all the settings agree on them."""
        if "design.names" not in self.settings or self.column("design.names").hasnans:
            return ()
        found = {tuple(map(str, as_list(x))) for x in self._stated("design.names").values()}
        return found.pop() if len(found) == 1 else ()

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
        """Return the study's own figures by file name, which is its name and their number."""
        specs = read_figures(self.about.get("figures") or [])
        return {f"{self.about['name']}_{number}": spec for number, spec in enumerate(specs, 1)}

    @cached_property
    def labels(self) -> Labels:
        sizes = self.columns(["violation", "violation.size"]).dropna().drop_duplicates()
        single = sizes.drop_duplicates("violation", keep=False).to_numpy()
        kinds = [OUTCOMES[name] for name in self.column("design.outcome").fillna("binary").unique()]
        return Labels(self.results.manifest.get("labels", {}), dict(single), self.arm_names, kinds)

    @cached_property
    def shares_by_time(self) -> dict[str, SharesByTime]:
        """Return the arms' probabilities over time, for each setting that has a policy."""
        return self._plan.shares_by_time if self._plan else {}

    @property
    def share_columns(self) -> list[str]:
        return list(self.settings.filter(regex=r"^share_\d+$"))

    @cached_property
    def methods(self) -> list[str]:
        return list(self._simulated_tests["method"].unique())

    @cached_property
    def first_method(self) -> str:
        """Name in words the method whose rates the summary has."""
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
        """Return the swept keys that do vary. A swept group with no column counts by its keys."""
        names: list[str] = []
        for key in self.results.manifest.get("factors", []):
            inside = [name for name in self.settings if name.startswith(f"{key}.")]
            is_element = [re.search(r"_\d+$", name) for name in inside]
            whole = [name for name, found in zip(inside, is_element, strict=True) if not found]
            names += [key] if key in self.settings or not inside else whole
        return [key for key in dict.fromkeys(names) if self.column(key).nunique(dropna=False) > 1]

    @cached_property
    def trials(self) -> pd.Series:
        """Number the settings' trials, which they share if only analysis or name differs."""
        drawn = r"^(design|truth|working|model|policy)\b|^(hypothesis|seed|n|significance|power)$"
        numbers = pd.util.hash_pandas_object(self.settings.filter(regex=drawn), index=False)
        return numbers.groupby(self.settings["setting_id"]).first()

    def column(self, key: str) -> pd.Series:
        """Return a key's values, which are null where a setting lacks the key."""
        if key in self.settings:
            return self.settings[key]
        elements = self.settings.filter(regex=rf"^{re.escape(key.removesuffix('_last'))}_\d+$")
        if key.endswith("_last") and len(elements.columns):
            return elements.ffill(axis=1).iloc[:, -1]
        return pd.Series(np.nan, self.settings.index)

    def columns(self, keys: Iterable[str]) -> pd.DataFrame:
        return pd.DataFrame({key: self.column(key) for key in keys}, self.settings.index)

    def with_estimates(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Give these settings a row a method and coefficient, with its own counts."""
        joined = _joined(rows, self.results.estimates)
        names = coefficient_names(joined, self.labels)
        return joined.assign(number=joined["coefficient"], coefficient=names)

    def with_tests(self, rows: pd.DataFrame, every_test: bool = False) -> pd.DataFrame:
        """Give these settings a row a method, or a method and test, with its own rates.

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


def coefficient_names(estimates: pd.DataFrame, labels: Labels) -> pd.Series:
    arms = estimates["arm"].map(labels.arm).astype(str)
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


@dataclass(frozen=True, eq=False)
class Plot:
    """A plot is a complete spec, with the rows that have something to show."""

    spec: Spec
    rows: pd.DataFrame
    factors: list[str]  # together they tell one row from another
    labels: Labels
    quantity: str = ""  # power or type I error, where a rate is measured
    only_method: str = ""  # whose rates these are, where the run has others too

    @property
    def measure(self) -> str:
        return self.spec.measure[0]

    @cached_property
    def series(self) -> tuple[Integers, list[Level]]:
        return levels(self.rows, self.spec.colour)

    @property
    def is_paired(self) -> bool:
        """Tell whether the series analyse the same trials, and so may well coincide."""
        return any(k in WITHIN_A_SETTING or k.startswith("analysis.") for k in self.spec.colour)

    @cached_property
    def is_sideways(self) -> bool:
        """Words too long to stand side by side run down the page instead."""
        spec = self.spec
        if spec.kind not in ("lines", "points") or len(spec.x) > 1 or spec.marks:
            return False
        (x,), across = spec.x, min(3, len(levels(self.rows, spec.panels)[1]))
        words = [] if is_numeric(self.rows[x]) else self.rows[x].unique()
        return (
            len(words) * max((len(self.labels.value(x, y)) for y in words), default=0) > 70 / across
        )

    @cached_property
    def lists_settings(self) -> bool:
        """Tell whether a histogram has so few values that each is shown as a labelled point."""
        if self.spec.kind != "histogram" or len(self.rows) > 3 * FEW_VALUES:
            return False
        return bool(np.bincount(levels(self.rows, self.spec.panels)[0]).max() <= FEW_VALUES)

    def label(self, key: str, rows: pd.DataFrame | None = None) -> str:
        if key in RATES and self.quantity:
            return {
                "rejection_rate": self.quantity,
                "rejection_rate_unadjusted": f"{self.quantity}, uncorrected",
                "predicted_power": f"Large-sample {in_a_sentence(self.quantity)}",
            }[key]
        rows = self.rows if rows is None else rows
        return self.labels.of(key, rows["violation"].unique() if key == "violation.size" else ())


def plots_of(sweep: Sweep, spec: Spec) -> Iterator[Plot]:
    """Yield a plot, or one for power and one for type I error, or none without results."""
    spec = spec.measuring("n" if sweep.about.get("simulate") is False else "rejection_rate")
    rows, factors = _rows(sweep, spec)
    for key, kept in spec.where.items():
        by_number = key == "coefficient" and _matches(rows["number"], kept)
        rows = rows[_matches(rows[key], kept) | by_number]
    rows = rows[rows[spec.measure[0]].notna()]
    is_rate, only = spec.measure[0] in RATES, ""
    if is_rate and "method" not in rows and len(sweep.methods) > 1:
        only = sweep.first_method
    for quantity, part in rows.groupby("quantity", observed=True) if is_rate else [("", rows)]:
        if len(part):
            own = _completed(spec, part, factors)
            yield Plot(own, part.reset_index(drop=True), factors, sweep.labels, quantity, only)


def levels(rows: pd.DataFrame, keys: Keys) -> tuple[Integers, list[Level]]:
    """Return each row's level of these keys, and the levels: numbers rising, words as met.

    "No violation" is what the others are read against, so it leads.
    """
    codes = np.zeros(len(rows), dtype=np.int64)
    for key in keys:
        is_sorted = is_numeric(rows[key]) or key.endswith("_shape")
        own, found = pd.factorize(rows[key], sort=is_sorted, use_na_sentinel=False)
        if key == "violation":
            own = np.where(rows[key] == "none", 0, own + 1)
        codes = pd.factorize(codes * (len(found) + 1) + own, sort=True)[0]
    first = np.unique(codes, return_index=True)[1]
    return codes, [tuple(x) for x in rows[list(keys)].iloc[first].to_numpy(dtype=object)]


def _rows(sweep: Sweep, spec: Spec) -> tuple[pd.DataFrame, list[str]]:
    """Return a row a setting, or finer if the spec asks, and the keys that tell them apart."""
    named, is_rate = set(spec.columns), spec.measure[0] in RATES
    keys = dict.fromkeys([*_ALWAYS, *RATES, "n", "power", *sweep.factors, *spec.columns])
    if spec.measure == ("mean_outcome",):
        keys["mean_outcome_mcse"] = None
    rows = sweep.columns(key for key in keys if key not in WITHIN_A_SETTING)[sweep.valid]
    by_coefficient = bool(named & {*OF_ESTIMATES, "coefficient"})
    by_test = bool(named & {"method", "test"}) or (by_coefficient and bool(named & {*RATES}))
    # Each table brings its own counts, so that of the measure is joined last.
    if by_test and not is_rate:
        rows = sweep.with_tests(rows, "test" in named)
    if by_coefficient:
        rows = sweep.with_estimates(rows)
    if by_test and is_rate:
        rows = sweep.with_tests(rows, "test" in named)
    finer = [key for key in WITHIN_A_SETTING if key in rows]
    return rows, [key for key in sweep.factors if not finer or key != "analysis.methods"] + finer


def _completed(spec: Spec, rows: pd.DataFrame, factors: list[str]) -> Spec:
    """Different methods, tests and coefficients are never averaged: they become panels."""
    apart = list(WITHIN_A_SETTING)
    if "test" in spec.columns:
        apart.append("hypothesis")
    placed = {*spec.x, *spec.y, *spec.colour, *spec.panels}
    varying = [key for key in factors if key not in placed and rows[key].nunique(dropna=False) > 1]
    if spec.kind == "nested_loop" and not spec.x:
        loops = sorted((x for x in varying if x not in apart), key=lambda x: rows[x].nunique())
        spec = replace(spec, x=tuple(loops) or ("n",))
    return replace(spec, panels=(*spec.panels, *(key for key in apart if key in varying)))


def _matches(values: pd.Series, kept: tuple[object, ...]) -> pd.Series:
    """Compare as numbers where both sides are numbers, and otherwise as text."""
    if values.dtype == "category":
        return values.isin(kept)
    typed = pd.Series([str(x).replace(" ", "") if isinstance(x, list) else str(x) for x in kept])
    if is_numeric(values):
        found = values.round(10).isin(pd.to_numeric(typed, errors="coerce").dropna().round(10))
    else:
        found = values.astype(str).str.lower().isin(typed.str.lower())
    return found | (values.isna() & (None in kept))


def exact_interval(
    rate: Floats | float, trials: Floats | float, risk: float = 0.05
) -> tuple[Floats, Floats]:
    """Return Clopper and Pearson's interval, which stays honest with few replicates."""
    hits, misses = rate * trials, (1 - rate) * trials
    low = np.where(hits > 0, special.betaincinv(hits, misses + 1, risk / 2), 0)
    return low, np.where(misses > 0, 1 - special.betaincinv(misses, hits + 1, risk / 2), 1)
