"""The figures that any sweep gets, chosen from the factors that it varies."""

from dataclasses import replace

from .specs import Spec
from .sweep import TARGET_KEYS, Sweep, is_numeric

MOST_COLOURS, MOST_PANELS, FACTORS_A_FIGURE = 7, 9, 12


def automatic_figures(sweep: Sweep) -> dict[str, Spec]:
    """Specs by the ending of their file name."""
    counts = {key: sweep.column(key)[sweep.valid].nunique(dropna=False) for key in sweep.factors}
    counts = {key: count for key, count in counts.items() if count > 1 and key != "hypothesis"}
    figures = _by_factors(sweep, counts)
    if not sweep.simulated.any():
        return figures
    targets = tuple(key for key in TARGET_KEYS.values() if 1 < counts.get(key, 0) <= MOST_PANELS)
    if sweep.simulated.sum() > 1:
        figures["histogram"] = Spec("histogram", panels=targets[:1])
    groups = [
        key for key in (*targets, "model", "violation") if 1 < counts.get(key, 0) <= MOST_COLOURS
    ]
    figures["by_n"] = Spec("points", x=("n",), colour=tuple(groups[:1]))
    if "by_factors" in figures and sweep.column("analysis.methods").str.contains(",").any():
        x = figures["by_factors"].x
        figures |= {y: Spec(x=x, y=(y,), colour=("method",)) for y in ("bias", "coverage")}
    return figures


def _by_factors(sweep: Sweep, counts: dict[str, int]) -> dict[str, Spec]:
    """Up to four factors together in one figure, and with more than two, each on its own."""
    figures = {}
    if 1 <= len(counts) <= 4 and (together := _together(sweep, counts)):
        figures["by_factors"] = together
    if len(counts) > 2 or (len(counts) == 2 and not figures):
        keys = list(counts)
        for page, first in enumerate(range(0, len(keys), FACTORS_A_FIGURE)):
            name = f"by_each_factor_{page + 1}".removesuffix("_1")
            figures[name] = Spec(x=tuple(keys[first : first + FACTORS_A_FIGURE]))
    return figures


def _together(sweep: Sweep, counts: dict[str, int]) -> Spec | None:
    """x is the numeric factor with the most values, of those that every setting has."""

    def is_complete(key: str) -> bool:
        values = sweep.column(key)[sweep.valid]
        return not (is_numeric(values) and values.hasnans)

    candidates = list(filter(is_complete, counts))
    if not candidates:
        return None if len(counts) > 1 else Spec(x=tuple(counts))
    x = max(candidates, key=lambda key: (is_numeric(sweep.column(key)), counts[key]))
    spec, panels = Spec(x=(x,)), 1
    for key in sorted(counts.keys() - {x}, key=lambda key: (-counts[key], key)):
        # A violation's size means something else under each violation, as a rate does by target.
        apart = key in TARGET_KEYS.values() or (x, key) == ("violation.size", "violation")
        can_colour = counts[key] <= MOST_COLOURS or is_numeric(sweep.column(key))
        if can_colour and not spec.colour and not apart:
            spec = replace(spec, colour=(key,))
        elif panels * counts[key] <= MOST_PANELS:
            spec, panels = replace(spec, panels=(key, *spec.panels)), panels * counts[key]
    shows_all = len(spec.columns) == len(counts)
    return spec if shows_all or len(counts) > 2 else None
