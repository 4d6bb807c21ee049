"""What a run varies and what it holds fixed, read from its settings themselves."""

import re
from collections.abc import Iterator

import pandas as pd

from simstudy.phrases import counted

from ..pages.blocks import Table
from ..plots.data import Sweep, is_numeric, levels
from ..plots.labels import clipped, value_words
from .tables import without_empty_columns
from .text import span

MOST_VALUES = 8
_UNDOTTED = ("model", "policy", "violation", "hypothesis", "significance", "power", "n", "seed")
_SIDES = ("truth.", "working.")
# Unless they are swept, these values say only that something is absent.
_UNREMARKABLE = {
    "design.points_per_day": 1,
    "design.outcome": "binary",
    "policy": "fixed",
    "analysis.window": 1,
    "analysis.tests": "[]",
    "analysis.multiplicity": "none",
}


def varied(sweep: Sweep) -> Table:
    """Tabulate the factors, then the keys that change along with them."""
    following = [
        key
        for key in _keys(sweep)
        if key not in sweep.factors and _own_values(sweep, key).nunique() > 1
    ]
    following = [key for key in following if key != "violation.size"]  # the violations have it
    return _table(sweep, [*sweep.factors, *following], "What varies.", following)


def fixed(sweep: Sweep) -> Table:
    keys = [
        key
        for key in _keys(sweep)
        if key not in sweep.factors
        and _own_values(sweep, key).nunique() == 1
        and _is_worth_listing(sweep, key)
    ]
    if sweep.column("design.contrast").isna().all():
        keys.insert(0, "design.contrast")
    caption = "What is fixed. The truth and the working assumptions are the design, unless listed."
    return _table(sweep, keys, caption, [])


def violations(sweep: Sweep) -> Table:
    """Tabulate each violation's size, and where its truth and working assumptions differ."""
    rows = []
    for name, settings in sweep.settings.groupby("violation", sort=False):
        if name != "none":
            sizes = settings.get("violation.size", pd.Series(dtype=float)).dropna()
            rows.append(
                {
                    "Violation": value_words("violation", name),
                    "Size": _values(sweep, "violation.size", sizes),
                    "The size is": sweep.labels.of("violation.size", [name]) if len(sizes) else "",
                    "What is wrong": "; ".join(_differences(sweep, settings)),
                }
            )
    frame = without_empty_columns(pd.DataFrame(rows))
    labelled = tuple(name for name in ("The size is", "What is wrong") if name in frame)
    return Table(frame, "The violations.", symbols=labelled)


def _differences(sweep: Sweep, settings: pd.DataFrame) -> Iterator[str]:
    for key in settings.filter(regex=r"^truth\.\D+$"):
        name = key.removeprefix("truth.")
        sides = settings[[key, f"working.{name}"]]
        differing = sides[_differ(sides[key], sides[f"working.{name}"])]
        if len(differing):
            true, working = (_values(sweep, key, column) for _, column in differing.items())
            yield f"{sweep.labels.short(f'design.{name}')} is {true} but taken to be {working}"


def _keys(sweep: Sweep) -> Iterator[str]:
    """Yield the config's keys. A list goes by its elements only if one of those is swept."""
    columns = [key for key in sweep.settings if "." in key or key in _UNDOTTED]
    by_element = {re.sub(r"_(\d+|last)$", "", key) for key in sweep.factors} - {*sweep.factors}
    swept_last = [sweep.column(key) for key in sweep.factors if key.endswith("_last")]
    for key in columns:
        whole = re.sub(r"_\d+$", "", key)
        if whole == key or whole not in columns:
            if key not in by_element:
                yield key
        elif whole in by_element and not any(x.equals(sweep.settings[key]) for x in swept_last):
            yield key


def _own_values(sweep: Sweep, key: str) -> pd.Series:
    """Return a key's values, or none for a truth or an assumption that repeats the design."""
    values, design = sweep.column(key), f"design.{key.partition('.')[2]}"
    if key.startswith(_SIDES) and design in sweep.settings:
        return values if _differ(values, sweep.settings[design]).any() else values[:0]
    return values


def _differ(first: pd.Series, second: pd.Series) -> pd.Series:
    if first.dtype != second.dtype:
        first, second = first.astype(object), second.astype(object)
    return (first != second) & (first.notna() | second.notna())


def _is_worth_listing(sweep: Sweep, key: str) -> bool:
    values = sweep.column(key).dropna()
    if key == "design.baseline_theta" and not any(x.has_events for x in sweep.labels.kinds):
        return False
    if key == "power":
        return not sweep.settings["n_is_given"].all()
    if key.endswith("_theta") and key.replace("_theta", "_shape") in sweep.settings:
        return bool(values.any() or (sweep.column(key[:-5] + "shape") != "constant").any())
    return key not in _UNREMARKABLE or values.iloc[0] != _UNREMARKABLE[key]


def _table(sweep: Sweep, keys: list[str], caption: str, following: list[str]) -> Table:
    rows = []
    is_sized = not sweep.settings["n_is_given"].any()
    for key in keys:
        values = sweep.column(key)
        words = _values(sweep, key, values if key in sweep.factors else values.dropna())
        if key == "n" and is_sized:
            words = f"{span(values.dropna())}, from the formula"
        elif key == "design.contrast" and values.isna().all():
            words = _default_contrast(sweep)
        elif key in following:
            words += " (follows from the above)"
        elif key not in sweep.factors and values.hasnans and key != "n":
            words += f" (in the {counted(values.count(), 'setting')} that it applies to)"
        violations = sweep.settings["violation"].unique() if key == "violation.size" else ()
        rows.append({"Input": sweep.labels.of(key, violations), "Key": key, "Values": words})
    return Table(pd.DataFrame(rows), caption, symbols=("Input", "Values"))


def _default_contrast(sweep: Sweep) -> str:
    has_two = sweep.column("marginal_ate_2")[sweep.valid].notna().unique()
    tested = ["the arms differ from each other" if x else "the arm has an effect" for x in has_two]
    return f"the default: a test that {', or that '.join(tested)}"


def _values(sweep: Sweep, key: str, values: pd.Series) -> str:
    found = [x for (x,) in levels(values.drop_duplicates().to_frame(key), (key,))[1]]
    words = [clipped(sweep.labels.value(key, x), 120) for x in found]
    if len(words) <= MOST_VALUES * (1 if is_numeric(values) else 3):
        return ("; " if any("," in x for x in words) else ", ").join(words)
    if is_numeric(values):
        low, high = (value_words(key, float(f"{x:.4g}")) for x in (values.min(), values.max()))
        return f"{values.nunique():,} values from {low} to {high}"
    return f"{len(words):,} values, such as {words[0]} and {words[-1]}"
