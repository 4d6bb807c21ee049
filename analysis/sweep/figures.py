"""The figures that any sweep gets, chosen from the factors that it varies, and `Results.plot`."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import pandas as pd
from matplotlib.figure import Figure

from simstudy.errors import InputError, suggestion
from simstudy.store.results import Results

from ..plots import style, zips
from ..plots.data import NOMINAL_KEYS, STEMS, Plot, Sweep, is_numeric, levels, plots_of
from ..plots.figure import Drawing, draw
from ..plots.panel import MOST_SERIES, legend_below
from ..plots.specs import COVERAGE, Spec, read_figure
from .policies import probabilities_plot
from .text import influence

MOST_COLOURS, MOST_PANELS, FACTORS_A_FIGURE = 7, 9, 12
MANY_FACTORS = 3  # for a nested-loop plot


def named_plots(sweep: Sweep, specs: Mapping[str, Spec]) -> Iterator[tuple[str, Plot | None]]:
    """Yield plots by file name: two for power and type I error, or None without results."""
    for name, spec in specs.items():
        plots = list(plots_of(sweep, spec))
        if len(plots) < 2:
            yield name, plots[0] if plots else None
        else:
            yield from ((f"{name}_{STEMS[plot.quantity]}", plot) for plot in plots)


def of_settings(sweep: Sweep) -> dict[str, Spec]:
    """Return specs by file name. Power and type I error each get their own."""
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
    """Specify each rate, the bias and the coverage, with a colour for each method."""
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
    """Make `key` the colour, one factor x, and as many others as there is room for panels."""
    together = _one_figure(factors)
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
        figures["by_n"] = Spec("points", x=("n",), colour=_colour_keys(factors, rates, nominal))
    return figures


def _colour_keys(factors: pd.DataFrame, rates: pd.DataFrame, nominal: str) -> tuple[str, ...]:
    """Choose what to colour by: the target, then what moves the rate most, while they fit."""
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
    """Put up to four factors together in one figure, and each on its own unless that shows all."""
    keys, figures = list(factors), {}
    if len(keys) <= 4 and (together := _one_figure(factors)):
        figures["by_factors"] = together
        if len(keys) <= min(2, len(together.columns)) and factors.notna().all(axis=None):
            return figures
    for page, first in enumerate(range(0, len(keys), FACTORS_A_FIGURE), 1):
        name = f"by_each_factor_{page}".removesuffix("_1")
        figures[name] = Spec(x=tuple(keys[first : first + FACTORS_A_FIGURE]))
    return figures


def _one_figure(factors: pd.DataFrame) -> Spec | None:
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


@style.journal()
def zip_plot(sweep: Sweep) -> Drawing | None:
    """Draw the setting whose coverage is furthest from 95%. Its trials must still be stored."""
    settings = sweep.columns(dict.fromkeys(["setting_id", *sweep.factors]))[sweep.simulated]
    estimates = sweep.results.estimates
    estimates = estimates[estimates["setting_id"].isin(settings["setting_id"])]
    estimates = estimates.dropna(subset="coverage")
    if estimates.empty:
        return None
    off = (estimates["coverage"] - COVERAGE).abs() * estimates["replicates"] ** 0.5
    setting_id = estimates["setting_id"][off.idxmax()]
    keys = tuple(key for key in sweep.factors if key != "analysis.methods")
    design, found = levels(settings, keys)
    chosen = design[(settings["setting_id"] == setting_id).to_numpy()][0]
    intervals: dict[tuple[str, str], zips.Zip] = {}
    for same in settings["setting_id"][design == chosen]:  # several if the methods are swept
        own = estimates[estimates["setting_id"] == same]
        for one in zips.zips_of(sweep.results.replicates(same), own, sweep.labels):
            if same == setting_id or (one.method, one.coefficient) not in intervals:
                intervals[one.method, one.coefficient] = one
    rows = zips.zip_grid(list(intervals.values()))
    figure = style.new_figure(height=0.4 + 2.1 * len(rows[: zips.MOST_ROWS]))
    zips.draw_zips(figure, rows[: zips.MOST_ROWS])
    legend_below(figure, zips.ENTRIES)
    caption = "Zip plot"
    if len(found) > 1:
        named = sweep.labels.level(keys, found[chosen])
        caption += f" of the setting where some coverage is most clearly not 95% ({named})"
    if len(rows) > zips.MOST_ROWS:
        caption += f", with the first {zips.MOST_ROWS} of its {len(rows)} rows"
    meaning = zips.CAPTION.format(coefficient=sweep.labels.coefficient)
    return Drawing(figure, f"{caption}. {meaning}")


_OF_THEIR_OWN = {"zip": zip_plot, "probabilities": probabilities_plot}  # no spec describes these


def plot_results(results: Results, name: str | None, spec: Mapping[str, object]) -> Figure:
    """Draw the report's first figure, the one with this name, or one described as in a study."""
    sweeps = list(map(Sweep, results.studies.values() or [results]))
    if spec and name is not None:
        raise InputError(f"Give plot() a figure's name or its {', '.join(spec)}, not both.")
    if len(sweeps) > 1 and (spec or name in _OF_THEIR_OWN):
        raise InputError(
            f"Choose a study first: .studies['{next(iter(results.studies))}'].plot(…)."
        )
    if name in _OF_THEIR_OWN:
        drawing = _OF_THEIR_OWN[name](sweeps[0])
    elif spec:
        drawing = draw(plot) if (plot := _described(sweeps[0], spec)) else None
    else:
        drawing = draw(plot) if (plot := _named(sweeps, name)) else None
    if drawing is None:
        raise InputError("No setting has results for that figure.")
    return drawing.figure


def _named(sweeps: list[Sweep], name: str | None) -> Plot | None:
    names = []
    for sweep in sweeps:
        specs = dict(sweep.figures)
        if len(sweeps) == 1:
            specs |= of_methods(sweep) | of_tests(sweep) | of_settings(sweep)
        for found, plot in named_plots(sweep, specs):
            if found == name or (name is None and plot):
                return plot
            names.append(found)
    if name is None:
        return None
    hint = suggestion(str(name), [*names, *_OF_THEIR_OWN])
    raise InputError(f"This run has no figure {name}. {hint}")


def _described(sweep: Sweep, entry: Mapping[str, object]) -> Plot | None:
    try:
        spec = read_figure(dict(entry), sweep.settings.columns)
    except InputError as error:
        raise InputError(f"plot(): {error}") from None
    first, *others = (plot for _, plot in named_plots(sweep, {"": spec}))
    if others:
        raise InputError(
            "This run has both power and type I error. Choose one, as in "
            "where={'hypothesis': 'alternative'}."
        )
    return first
