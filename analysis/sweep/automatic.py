"""The figures that any sweep gets, chosen from the factors that it varies."""

from dataclasses import replace

import pandas as pd

from ..plots.panel import MOST_SERIES
from ..plots.settings import STEMS, TARGET_KEYS, Sweep, is_numeric
from ..plots.specs import Spec

MOST_COLOURS, MOST_PANELS, FACTORS_A_FIGURE = 7, 9, 12


def automatic_figures(sweep: Sweep) -> dict[str, Spec]:
    """Specs by file name. Power and type I error each get their own."""
    factors = sweep.columns(sweep.factors)
    if not sweep.simulated.any():
        sizes = _by_factors(_varying(factors[sweep.valid].drop(columns="n", errors="ignore")))
        return {f"n_{name}": spec.measuring("n") for name, spec in sizes.items()}
    figures = {}
    for quantity, target in TARGET_KEYS.items():
        chosen = sweep.simulated & (sweep.settings["quantity"] == quantity)
        own = _of_a_rate(_varying(factors[chosen]), target) if chosen.any() else {}
        for name, spec in own.items():
            figures[f"{STEMS[quantity]}_{name}"] = replace(spec, where={"quantity": (quantity,)})
    if any("," in str(methods) for methods in sweep.column("analysis.methods").unique()):
        together = _together(_varying(factors[sweep.simulated])) or Spec(x=("n",))
        for y in ("bias", "coverage"):
            figures[f"{y}_by_method"] = Spec(x=together.x, y=(y,), colour=("method",))
    return figures


def _varying(factors: pd.DataFrame) -> pd.DataFrame:
    return factors.loc[:, factors.nunique(dropna=False) > 1]


def _of_a_rate(factors: pd.DataFrame, target: str) -> dict[str, Spec]:
    figures, counts = _by_factors(factors), factors.nunique(dropna=False)
    groups = [
        key for key in (target, "model", "violation") if 1 < counts.get(key, 0) <= MOST_COLOURS
    ]
    if len(factors) > 1:
        figures["histogram"] = Spec("histogram", panels=(target,) if target in groups else ())
    if not any(spec.x == ("n",) for spec in figures.values()):
        figures["by_n"] = Spec("points", x=("n",), colour=tuple(groups[:1]))
    return figures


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
        apart = key in TARGET_KEYS.values() or (x, key) == ("violation.size", "violation")
        if (count <= MOST_COLOURS or is_numeric(factors[key])) and not spec.colour and not apart:
            spec = replace(spec, colour=(key,))
        elif panels * count <= MOST_PANELS:
            spec, panels = replace(spec, panels=(key, *spec.panels)), panels * count
    if spec.colour and counts[spec.colour[0]] > MOST_SERIES:
        return replace(spec, kind="heatmap", y=spec.colour, colour=())
    return spec
