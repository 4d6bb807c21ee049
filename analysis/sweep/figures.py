"""The figures that any sweep gets, chosen from the factors that it varies."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import pandas as pd

from ..plots.data import Plot, levels, plots_of
from ..plots.panel import MOST_SERIES
from ..plots.settings import NOMINAL_KEYS, STEMS, Sweep, is_numeric
from ..plots.specs import Spec
from .text import influence

MOST_COLOURS, MOST_PANELS, FACTORS_A_FIGURE = 7, 9, 12
MANY_FACTORS = 3  # for a nested-loop plot


def named_plots(sweep: Sweep, specs: Mapping[str, Spec]) -> Iterator[tuple[str, Plot | None]]:
    """By file name. Power and type I error get a plot each; a spec with no results gets None."""
    for name, spec in specs.items():
        plots = list(plots_of(sweep, spec))
        if len(plots) < 2:
            yield name, plots[0] if plots else None
        else:
            yield from ((f"{name}_{STEMS[plot.quantity]}", plot) for plot in plots)


def of_settings(sweep: Sweep) -> dict[str, Spec]:
    """Specs by file name. Power and type I error each get their own."""
    factors = sweep.columns(sweep.factors)
    if not sweep.simulated.any():
        sizes = _by_factors(_varying(factors[sweep.valid].drop(columns="n", errors="ignore")))
        return {f"n_{name}": spec.measuring("n") for name, spec in sizes.items()}
    figures = {}
    for quantity, chosen in _by_quantity(sweep).items():
        rates = sweep.columns(["rejection_rate", "replicates"])[chosen]
        for name, spec in _of_a_rate(_varying(factors[chosen]), rates, quantity).items():
            figures[f"{STEMS[quantity]}_{name}"] = replace(spec, where={"quantity": (quantity,)})
    return figures


def of_methods(sweep: Sweep) -> dict[str, Spec]:
    """Each rate, the bias and the coverage, with a colour for each method."""
    if len(sweep.methods) < 2:
        return {}
    measures = {
        STEMS[quantity]: (Spec(y=("rejection_rate",), where={"quantity": (quantity,)}), chosen)
        for quantity, chosen in _by_quantity(sweep).items()
    }
    measures |= {y: (Spec(y=(y,)), sweep.simulated) for y in ("bias", "coverage")}
    figures = {}
    for name, (spec, chosen) in measures.items():
        factors = _across_methods(sweep, chosen)
        figures[f"{name}_by_method"] = _coloured(
            spec, "method", factors, room=6 if spec.where else 3
        )
        if len(factors.columns) >= MANY_FACTORS:
            figures[f"{name}_nested_loop"] = replace(spec, kind="nested_loop", colour=("method",))
    return figures


def of_tests(sweep: Sweep) -> dict[str, Spec]:
    if len(sweep.tests) < 2:
        return {}
    factors = _across_methods(sweep, sweep.simulated).drop(columns="hypothesis", errors="ignore")
    if len(sweep.tests) <= MOST_COLOURS and any(map(is_numeric, dict(factors).values())):
        return {"tests": _coloured(Spec(), "test", factors, room=6 // len(sweep.methods))}
    few = [key for key in factors if factors[key].nunique(dropna=False) <= 3]
    return {"tests": Spec(x=("test",), colour=("method",), panels=tuple(few[:1]))}


def _by_quantity(sweep: Sweep) -> dict[str, pd.Series]:
    chosen = {x: sweep.simulated & (sweep.settings["quantity"] == x) for x in NOMINAL_KEYS}
    return {quantity: rows for quantity, rows in chosen.items() if rows.any()}


def _across_methods(sweep: Sweep, chosen: pd.Series) -> pd.DataFrame:
    return _varying(sweep.columns(x for x in sweep.factors if x != "analysis.methods")[chosen])


def _coloured(spec: Spec, key: str, factors: pd.DataFrame, room: int) -> Spec:
    """`key` as the colour, one factor as x, and as many others as there is room for as panels."""
    together = _together(factors)
    if together is None:
        return replace(spec, x=(key,), colour=(key,))
    counts = factors.nunique(dropna=False).drop(list(together.x))
    panels: list[str] = []
    for name, count in counts.sort_values(kind="stable").items():
        if count <= room:
            panels, room = [*panels, name], room // count
    return replace(spec, x=together.x, colour=(key,), panels=tuple(panels))


def _varying(factors: pd.DataFrame) -> pd.DataFrame:
    return factors.loc[:, factors.nunique(dropna=False) > 1]


def _of_a_rate(factors: pd.DataFrame, rates: pd.DataFrame, quantity: str) -> dict[str, Spec]:
    figures, nominal = _by_factors(factors), NOMINAL_KEYS[quantity]
    if len(factors) > 1:
        is_split = nominal in factors and factors[nominal].nunique() <= MOST_COLOURS
        figures["histogram"] = Spec("histogram", panels=(nominal,) if is_split else ())
    if not any(spec.x == ("n",) for spec in figures.values()):
        figures["by_n"] = Spec("points", x=("n",), colour=_telling(factors, rates, nominal))
    return figures


def _telling(factors: pd.DataFrame, rates: pd.DataFrame, nominal: str) -> tuple[str, ...]:
    """The factors to colour by: the target, then those that move the rate most, while they fit."""
    rows = factors.join(rates)
    ranked = sorted(
        factors.columns.drop("n", errors="ignore"),
        key=lambda key: (key != nominal, -influence(rows, key)[0]),
    )
    chosen: tuple[str, ...] = ()
    for key in ranked:
        count = len(levels(factors, (*chosen, key))[1])
        if count <= MOST_COLOURS and len(chosen) < 2:
            chosen += (key,)
        elif not chosen and (
            count <= MOST_SERIES or (not factors[key].hasnans and is_numeric(factors[key]))
        ):
            return (key,)
    return chosen


def _by_factors(factors: pd.DataFrame) -> dict[str, Spec]:
    """Up to four factors together in one figure, and each on its own unless that shows all."""
    keys, figures = list(factors), {}
    if len(keys) <= 4 and (together := _together(factors)):
        figures["by_factors"] = together
        if len(keys) <= min(2, len(together.columns)) and factors.notna().all(axis=None):
            return figures
    for page, first in enumerate(range(0, len(keys), FACTORS_A_FIGURE), 1):
        name = f"by_each_factor_{page}".removesuffix("_1")
        figures[name] = Spec(x=tuple(keys[first : first + FACTORS_A_FIGURE]))
    return figures


def _together(factors: pd.DataFrame) -> Spec | None:
    """x is the numeric factor with the most values, of those that every setting has."""
    counts = factors.nunique(dropna=False)
    placeable = [key for key, x in factors.items() if not (is_numeric(x) and x.hasnans)]
    if not placeable:
        return None
    x = max(placeable, key=lambda key: (is_numeric(factors[key]), counts[key]))
    spec, panels = Spec(x=(x,)), 1
    for key, count in counts.drop(x).sort_values(ascending=False, kind="stable").items():
        # A size means something else under each violation, as a rate does under each target.
        apart = key in NOMINAL_KEYS.values() or (x, key) == ("violation.size", "violation")
        if (count <= MOST_COLOURS or is_numeric(factors[key])) and not spec.colour and not apart:
            spec = replace(spec, colour=(key,))
        elif panels * count <= MOST_PANELS:
            spec, panels = replace(spec, panels=(key, *spec.panels)), panels * count
    if spec.colour and counts[spec.colour[0]] > MOST_SERIES:
        return replace(spec, kind="heatmap", y=spec.colour, colour=())
    return spec
