"""The marks in a panel: lines, points, histograms, and surfaces over two factors."""

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import CenteredNorm, Normalize, to_hex
from matplotlib.lines import Line2D

from simstudy.arrays import Floats

from . import style
from .data import POWER, exact_interval, is_numeric, levels
from .panel import RAMP, Panel, wrapped
from .specs import COVERAGES, OF_ESTIMATES, RATES

MOST_LINES, MOST_POINTS = 500, 20_000  # in a panel; more would add ink and no information
FEW = 40  # marks few enough for an error bar each
BINS = 30
PROPORTIONS = (*RATES[:2], *COVERAGES)
MOST_CELLS = 1_000_000


def lines(panel: Panel) -> None:
    """Draw a thin line for each combination of the other factors, under each colour's mean."""
    frame = _frame(panel)
    others = tuple(key for key in panel.plot.factors if key != panel.x)
    frame["case"] = levels(panel.rows, others)[0]
    means = frame.groupby(["series", "x"], as_index=False).mean()
    is_joined, is_alone = is_numeric(panel.rows[panel.x]), len(panel.plot.spec.x) == 1
    if len(means) < len(frame):
        if is_joined and is_alone and frame["case"].nunique() <= len(frame) / 2:
            _cases(panel, frame)
        else:
            _cloud(panel, _jittered(panel, frame), faint=True)
    elif len(frame) <= FEW:
        _error_bars(panel, frame)
    for series, part in means.groupby("series"):
        line = _add_line(panel, series, part)
        if not is_joined:
            line.set(linestyle="", markersize=6)
        elif panel.key.scale and len(part) > 1:
            line.set(linewidth=0.9, markersize=0)
        elif len(part) > 25:
            every = len(part) // 10  # staggered, so that no series' markers cover another's
            line.set_markevery((every * series // len(panel.key.colours), every))
    if is_alone and panel.plot.quantity == POWER and frame["predicted"].notna().all():
        _predictions(panel, means, is_joined)
    elif is_alone and panel.plot.quantity == POWER and not is_joined and len(means) == len(frame):
        _predictions(panel, means.dropna(subset="predicted"), is_joined)


def points(panel: Panel) -> None:
    frame = _frame(panel)
    if len(frame) > FEW:
        _cloud(panel, frame, faint=False)
        return
    _error_bars(panel, frame)
    for series, part in frame.groupby("series"):
        _add_line(panel, series, part).set_linestyle("")


def histogram(panel: Panel) -> None:
    """A rejection rate is shown with and without the small-sample correction."""
    if panel.plot.lists_settings:
        _labelled_points(panel)
        return
    axes, rows = panel.axes, panel.rows
    both = panel.x == "rejection_rate"
    edges = _edges(panel.plot.rows, list(RATES[:2]) if both else [panel.x])
    filled = axes.stairs(np.histogram(rows[panel.x], edges)[0], edges, fill=True, color="#6AADD3")
    if both:
        counts = np.histogram(rows["rejection_rate_unadjusted"], edges)[0]
        panel.key.entries["With the small-sample correction"] = filled
        panel.key.entries["Without the correction"] = axes.stairs(
            counts, edges, color=style.RED, lw=1.2
        )
    axes.xaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_locator(ticker.MaxNLocator(5, integer=True))


def _labelled_points(panel: Panel) -> None:
    """Draw each setting's value on a row of its own, named by its factors."""
    axes, plot, rows = panel.axes, panel.plot, panel.rows
    keys = tuple(key for key in plot.factors if rows[key].nunique(dropna=False) > 1) or ("n",)
    places, found = levels(rows, keys)
    values = rows[panel.x].to_numpy(dtype=float)
    (dots,) = axes.plot(values, places, "o", color=style.BLUE, markersize=5, zorder=4)
    if panel.x in PROPORTIONS:
        axes.hlines(
            places, *exact_interval(values, rows["replicates"].to_numpy()), style.BLUE, lw=1
        )
        panel.key.note("Bars are 95% Monte Carlo intervals.")
    if panel.x == "rejection_rate" and rows["rejection_rate_unadjusted"].notna().any():
        (crosses,) = axes.plot(
            rows["rejection_rate_unadjusted"], places, "x", c=style.RED, zorder=5
        )
        panel.key.entries["With the small-sample correction"] = dots
        panel.key.entries["Without the correction"] = crosses
    names = [wrapped(plot.labels.level(keys, level), 45, lines=2) for level in found]
    axes.set_yticks(range(len(found)), names)
    axes.set_ylim(len(found) - 0.5, -0.5)


def _add_line(panel: Panel, series: int, part: pd.DataFrame) -> Line2D:
    points = panel.placed(part["x"].to_numpy(), part["y"].to_numpy())
    line = panel.axes.add_line(panel.key.line(series, *points))
    panel.axes.autoscale_view()
    return line


def _frame(panel: Panel) -> pd.DataFrame:
    rows, measure, axes = panel.rows, panel.plot.measure, panel.axes
    x = panel.positions(panel.x, panel.placed(axes.xaxis, axes.yaxis)[0])
    y = rows[measure].to_numpy(dtype=float)
    reach = 1.96 * rows.get(f"{measure}_mcse", np.nan)
    low, high = y - reach, y + reach
    if measure in PROPORTIONS and len(rows) <= FEW:
        low, high = exact_interval(y, rows["replicates"].to_numpy())
    predicted = rows["predicted_power"] if measure in RATES[:2] else np.nan
    columns = {"x": _dodged(panel, x), "y": y, "low": low, "high": high, "predicted": predicted}
    return pd.DataFrame(columns, rows.index, dtype=float).assign(series=panel.series)


def _dodged(panel: Panel, x: Floats) -> Floats:
    """Series stand a little apart at each word, and at each number if they may coincide."""
    shift = (panel.series + 0.5) / len(panel.key.colours) - 0.5
    if panel.plot.spec.colour == (panel.x,):
        return x
    if not is_numeric(panel.rows[panel.x]):
        return x + 0.7 * shift
    if not panel.key.is_striped or panel.x in OF_ESTIMATES:
        return x
    is_log = panel.axes.get_xscale() == "log"
    along = np.log(x) if is_log else x
    steps = np.diff(np.unique(along))
    if not len(steps):
        panel.axes.set_xlim(x[0] - 1, x[0] + 1)
        return x + 0.7 * shift
    panel.key.note("Series are set a little apart sideways, so that none hides another.")
    along = along + shift * min(0.022 * len(panel.key.colours) * steps.sum(), np.median(steps) / 2)
    return np.exp(along) if is_log else along


def _cases(panel: Panel, frame: pd.DataFrame) -> None:
    cases = _at_most(panel, frame.drop_duplicates("case"), MOST_LINES, "lines")["case"]
    shown = frame[frame["case"].isin(cases)].sort_values(["case", "series", "x"])
    starts = np.flatnonzero(shown[["case", "series"]].diff().ne(0).any(axis=1))
    paths = np.split(shown[["x", "y"]].to_numpy(), starts[1:])
    colours = panel.key.colours[shown["series"].to_numpy()[starts]]
    alpha = float(np.clip(1.3 / np.sqrt(len(paths)), 0.07, 0.35))
    order = np.random.default_rng(0).permutation(len(paths))  # so that no colour covers the rest
    thin = LineCollection([paths[i] for i in order], colors=colours[order], lw=0.5, alpha=alpha)
    panel.axes.add_collection(thin)
    if lone := [i for i, path in enumerate(paths) if len(path) == 1]:
        x, y = np.vstack([paths[i] for i in lone]).T
        panel.axes.scatter(x, y, s=3, c=colours[lone], lw=0, alpha=0.5)
    panel.key.note(
        "Each thin line is one combination of the other factors; bold lines are their means."
    )


def _cloud(panel: Panel, frame: pd.DataFrame, faint: bool) -> None:
    shown = _at_most(panel, frame, MOST_POINTS, "dots")
    alpha = float(np.clip((6 if faint else 16) / np.sqrt(len(shown)), 0.06, 0.8))
    plain = style.COLOURS[5] if faint else style.BLUE
    colours = panel.key.colours[shown["series"]] if panel.plot.spec.colour else plain
    points = panel.placed(shown["x"], shown["y"])
    panel.axes.scatter(*points, 7, colours, lw=0, alpha=alpha, rasterized=len(shown) > 1000)
    panel.key.note("Each dot is a setting" + ("; bold marks are their means." if faint else "."))


def _jittered(panel: Panel, frame: pd.DataFrame) -> pd.DataFrame:
    steps = np.diff(np.unique(frame["x"]))
    if not len(steps) or panel.axes.get_xscale() == "log":
        return frame
    spread = np.random.default_rng(0).uniform(-0.12, 0.12, len(frame))
    return frame.assign(x=frame["x"] + steps.min() * spread)


def _at_most(panel: Panel, rows: pd.DataFrame, most: int, marks: str) -> pd.DataFrame:
    """Shuffle the rows, and cut them to the most that a panel can show."""
    if len(rows) > most:
        panel.key.note(f"A panel draws at most {most:,} {marks}, chosen at random.")
    return rows.sample(min(len(rows), most), random_state=0)


def _error_bars(panel: Panel, frame: pd.DataFrame) -> None:
    if frame["low"].notna().any():
        colours = panel.key.colours[frame["series"]]
        bars = panel.axes.hlines if panel.plot.is_sideways else panel.axes.vlines
        bars(frame["x"], frame["low"], frame["high"], colors=colours, lw=0.7)
        panel.key.note("Bars are 95% Monte Carlo intervals.")


def _predictions(panel: Panel, means: pd.DataFrame, is_joined: bool) -> None:
    """Draw large-sample power in a darker shade of each colour, or once for a colour scale."""
    is_line = is_joined and means["x"].nunique() > 1

    def dashed(part: pd.DataFrame, colour: str) -> Line2D:
        line = Line2D(*panel.placed(part["x"], part["predicted"]), color=colour, lw=0.9, zorder=4)
        if is_line:
            line.set_linestyle((0, (3, 2)))
        else:
            line.set(linestyle="", marker=panel.placed("_", "|")[0], markersize=9)
        return line

    if panel.key.scale and is_joined:
        panel.axes.add_line(dashed(means.groupby("x", as_index=False).mean(), "black"))
    else:
        for series, part in means.groupby("series"):
            panel.axes.add_line(
                dashed(part, to_hex((0.6 * panel.key.colours[series, :3]).tolist()))
            )
    if len(means):
        panel.key.entries.setdefault("Large-sample power", dashed(means[:0], "black"))
        panel.axes.autoscale_view()


def _edges(rows: pd.DataFrame, names: list[str]) -> Floats:
    """Rates come in steps of 1/replicates, so each bin holds a whole number of such steps."""
    values = rows[names].to_numpy(dtype=float)
    if names[0] not in PROPORTIONS:
        return np.histogram_bin_edges(values, BINS)
    step, bins = 1 / rows["replicates"].max(), np.clip(2 * np.sqrt(len(rows)), 8, BINS)
    width = step * max(1, np.ceil(np.ptp(values) / bins / step))
    return values.min() - step / 2 + width * np.arange((np.ptp(values) + step / 2) // width + 2)


def heatmap(panel: Panel) -> None:
    surface = _surface(panel)
    scale = _colour_scale(panel)
    cells = (_boundaries(surface.columns), _boundaries(surface.index), surface)
    panel.axes.pcolormesh(*cells, rasterized=True).set(cmap=scale.cmap, norm=scale.norm)
    panel.axes.set_facecolor("#BBBBBB")
    if surface.isna().any(axis=None):
        panel.key.note("Grey cells have no result.")


def contours(panel: Panel) -> None:
    surface = _surface(panel)
    low, high = np.nanmin(surface), np.nanmax(surface)
    if min(surface.shape) < 2 or low == high or surface.isna().mean(axis=None) > 0.5:
        heatmap(panel)
        return
    heights = ticker.MaxNLocator(8).tick_values(low, high)
    if high > 3 * low > 0:
        heights = sorted({float(f"{x:.2g}") for x in np.geomspace(low, high, 11)[1:-1]})
    drawn = panel.axes.contour(
        surface.columns, surface.index, surface, heights, colors=style.BLUE, linewidths=0.9
    )
    panel.axes.clabel(drawn, fmt="%g", fontsize=7)
    panel.key.note(f"Contours: {panel.plot.label(panel.plot.measure)}.")


def _surface(panel: Panel) -> pd.DataFrame:
    """Return the mean result, with a row for each y and a column for each x."""
    x = panel.positions(panel.x, panel.axes.xaxis)
    y = panel.positions(panel.plot.spec.y[0], panel.axes.yaxis)
    if len(np.unique(x)) * len(np.unique(y)) > MOST_CELLS:
        x, y = (pd.Series(v).groupby(pd.cut(v, 200)).transform("mean").to_numpy() for v in (x, y))
    means = panel.rows[panel.plot.measure].groupby([y, x]).mean()
    if len(means) < len(panel.rows):
        panel.key.note("Results are averaged over the other factors.")
    return means.unstack()


def _colour_scale(panel: Panel) -> ScalarMappable:
    """Return one scale for all panels. A rate's is white at its target."""
    rows, values = panel.plot.rows, panel.plot.rows[panel.plot.measure]
    has_one_target = rows["nominal"].nunique() == 1 and not rows["nominal"].hasnans
    if panel.key.scale is None and panel.plot.measure in RATES and has_one_target:
        target = rows["nominal"].iloc[0]
        noise = np.sqrt(target * (1 - target) / max(1, rows["replicates"].max()))
        reach = max((values - target).abs().max(), 4 * noise)
        panel.key.scale = ScalarMappable(CenteredNorm(target, reach), "RdBu")
        panel.key.note(f"White is the target, {target:g}.")
    panel.key.scale = panel.key.scale or ScalarMappable(Normalize(values.min(), values.max()), RAMP)
    return panel.key.scale


def _boundaries(centres: pd.Index) -> Floats:
    at = centres.to_numpy(dtype=float)
    if len(at) == 1:
        return at + np.array([-0.5, 0.5])
    middles = (at[1:] + at[:-1]) / 2
    return np.concatenate([[2 * at[0] - middles[0]], middles, [2 * at[-1] - middles[-1]]])
