"""The rows behind a figure, and the levels of its colours and panels."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .labels import Labels
from .settings import Sweep, is_numeric
from .specs import ESTIMATE_KEYS, OF_ESTIMATES, RATES, Spec

_ALWAYS = ("setting_id", "violation", "quantity", "target", "replicates", "failed", *RATES)


@dataclass(frozen=True, eq=False)
class Plot:
    """A complete spec, with the rows that have something to show."""

    spec: Spec
    rows: pd.DataFrame
    factors: list[str]  # together they tell one row from another
    labels: Labels
    quantity: str = ""  # power or type I error, where a rate is measured

    @property
    def measure(self) -> str:
        return getattr(self.spec, self.spec.measure_role)[0]

    @cached_property
    def series(self) -> tuple[np.ndarray, list[tuple[Any, ...]]]:
        return levels(self.rows, self.spec.colour)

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
    rows = sweep.columns(dict.fromkeys([*_ALWAYS, *sweep.factors, *spec.columns]))[sweep.valid]
    factors = sweep.factors
    if set(spec.columns) & {*OF_ESTIMATES, *ESTIMATE_KEYS}:
        rows, factors = sweep.with_estimates(rows), [*factors, *ESTIMATE_KEYS]
        spec = _kept_apart(spec, rows)
    for key, kept in spec.where.items():
        rows = rows[_matches(rows[key], kept)]
    measure = getattr(spec, spec.measure_role)[0]
    rows = rows[rows[measure].notna()]
    if measure in RATES:
        for quantity, part in rows.groupby("quantity", observed=True):
            yield Plot(spec, part.reset_index(drop=True), factors, sweep.labels, quantity)
    elif len(rows):
        yield Plot(spec, rows.reset_index(drop=True), factors, sweep.labels)


def levels(rows: pd.DataFrame, keys: tuple[str, ...]) -> tuple[np.ndarray, list[tuple[Any, ...]]]:
    """Each row's level of these keys, and the levels: numbers rising, words as they first come."""
    codes = np.zeros(len(rows), dtype=np.int64)
    for key in keys:
        is_sorted = is_numeric(rows[key]) or key.endswith("_shape")
        own, found = pd.factorize(rows[key], sort=is_sorted, use_na_sentinel=False)
        codes = pd.factorize(codes * len(found) + own, sort=True)[0]
    first = np.unique(codes, return_index=True)[1]
    return codes, [tuple(x) for x in rows[list(keys)].iloc[first].to_numpy(dtype=object)]


def _kept_apart(spec: Spec, rows: pd.DataFrame) -> Spec:
    """Estimates of different coefficients, or by different methods, are never averaged."""
    placed = {*spec.x, *spec.y, *spec.colour, *spec.panels}
    mixed = [key for key in ESTIMATE_KEYS if key not in placed and rows[key].nunique() > 1]
    return replace(spec, panels=(*spec.panels, *mixed))


def _matches(values: pd.Series, kept: tuple[Any, ...]) -> pd.Series:
    """Compared as numbers where both sides are numbers, and otherwise as text."""
    if values.dtype == "category":
        return values.isin(kept)
    typed = pd.Series([str(x).replace(" ", "") if isinstance(x, list) else str(x) for x in kept])
    if is_numeric(values):
        found = values.round(10).isin(pd.to_numeric(typed, errors="coerce").dropna().round(10))
    else:
        found = values.astype(str).str.lower().isin(typed.str.lower())
    return found | (values.isna() & (None in kept))
