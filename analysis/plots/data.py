"""The rows behind a figure, and the levels of its colours and panels."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from simstudy.arrays import Integers

from .labels import Labels
from .settings import Sweep, is_numeric
from .specs import OF_ESTIMATES, RATES, WITHIN_A_SETTING, Keys, Spec

Level = tuple[object, ...]  # a value for each of some keys
_ALWAYS = ("setting_id", "violation", "hypothesis", "quantity", "nominal", "replicates", "failed")


@dataclass(frozen=True, eq=False)
class Plot:
    """A complete spec, with the rows that have something to show."""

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
        """Whether the series analyse the same trials, and so may well coincide."""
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

    def label(self, key: str, rows: pd.DataFrame | None = None) -> str:
        if key in RATES and self.quantity:
            named = (self.quantity, f"{self.quantity}, uncorrected")
            return (*named, f"Large-sample {self.quantity[0].lower()}{self.quantity[1:]}")[
                RATES.index(key)
            ]
        rows = self.rows if rows is None else rows
        return self.labels.of(key, rows["violation"].unique() if key == "violation.size" else ())


def plots_of(sweep: Sweep, spec: Spec) -> Iterator[Plot]:
    """One plot, or one for power and one for type I error, or none if no setting has results."""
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
    """Each row's level of these keys, and the levels: numbers rising, words as they first come.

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
    """A row a setting, or finer if the spec asks for it, and the keys that tell rows apart."""
    named, is_rate = set(spec.columns), spec.measure[0] in RATES
    keys = dict.fromkeys([*_ALWAYS, *RATES, "n", *sweep.factors, *spec.columns])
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
    apart = [*WITHIN_A_SETTING, *["hypothesis"] * ("test" in spec.columns)]
    placed = {*spec.x, *spec.y, *spec.colour, *spec.panels}
    varying = [key for key in factors if key not in placed and rows[key].nunique(dropna=False) > 1]
    if spec.kind == "nested_loop" and not spec.x:
        loops = sorted((x for x in varying if x not in apart), key=lambda x: rows[x].nunique())
        spec = replace(spec, x=tuple(loops) or ("n",))
    return replace(spec, panels=(*spec.panels, *(key for key in apart if key in varying)))


def _matches(values: pd.Series, kept: tuple[object, ...]) -> pd.Series:
    """Compared as numbers where both sides are numbers, and otherwise as text."""
    if values.dtype == "category":
        return values.isin(kept)
    typed = pd.Series([str(x).replace(" ", "") if isinstance(x, list) else str(x) for x in kept])
    if is_numeric(values):
        found = values.round(10).isin(pd.to_numeric(typed, errors="coerce").dropna().round(10))
    else:
        found = values.astype(str).str.lower().isin(typed.str.lower())
    return found | (values.isna() & (None in kept))
