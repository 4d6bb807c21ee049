"""Lines, points and histograms."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from . import style
from .data import levels
from .panel import Panel
from .settings import POWER, is_numeric
from .specs import RATES

MOST_LINES, MOST_POINTS = 500, 20_000  # in a panel; more would add ink and no information
FEW = 40  # marks few enough for an error bar each
BINS = 30
PROPORTIONS = (*RATES[:2], "coverage")


def lines(panel: Panel) -> None:
    """A thin line for each combination of the other factors, under each colour's mean."""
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
        look: dict[str, Any] = {"ms": 4.5, "mec": "white", "mew": 0.4, "zorder": 3}
        if not is_joined:
            look |= {"ls": "", "ms": 6}
        elif panel.key.scale and len(part) > 1:
            look |= {"lw": 0.9, "ms": 0}
        elif len(part) > 25:
            look |= {"markevery": len(part) // 10}
        panel.axes.plot(part["x"], part["y"], **look, **panel.key.look(series))
    if is_alone and panel.plot.quantity == POWER and frame["predicted"].notna().all():
        _predictions(panel, means, is_joined)


def points(panel: Panel) -> None:
    frame = _frame(panel)
    if len(frame) > FEW:
        _cloud(panel, frame, faint=False)
        return
    _error_bars(panel, frame)
    for series, part in frame.groupby("series"):
        panel.axes.plot(part["x"], part["y"], ls="", ms=4, zorder=3, **panel.key.look(series))


def histogram(panel: Panel) -> None:
    """A rejection rate is shown with and without the small-sample correction."""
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


def _frame(panel: Panel) -> pd.DataFrame:
    rows, measure = panel.rows, panel.plot.measure
    x, y = panel.positions(panel.x, panel.axes.xaxis), rows[measure].to_numpy(dtype=float)
    if not is_numeric(rows[panel.x]):
        x += 0.6 * ((panel.series + 0.5) / len(panel.key.colours) - 0.5)
    reach = 1.96 * rows.get(f"{measure}_mcse", np.nan)
    low, high = y - reach, y + reach
    if measure in PROPORTIONS:
        low, high = _wilson(y, rows["replicates"])
    predicted = rows["predicted_power"] if measure in RATES[:2] else np.nan
    columns = {"x": x, "y": y, "low": low, "high": high, "predicted": predicted}
    return pd.DataFrame(columns, rows.index, dtype=float).assign(series=panel.series)


def _wilson(rate: Any, trials: Any) -> tuple[Any, Any]:
    """Wilson's 95% interval, which has some length even at a rate of 0 or 1."""
    k = 1.96**2 / trials
    centre, reach = rate + k / 2, np.sqrt(k * rate * (1 - rate) + k**2 / 4)
    return (centre - reach) / (1 + k), (centre + reach) / (1 + k)


def _cases(panel: Panel, frame: pd.DataFrame) -> None:
    cases = _at_most(panel, pd.Series(frame["case"].unique()), MOST_LINES, "lines")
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
    look: dict[str, Any] = {"lw": 0, "alpha": alpha, "rasterized": len(shown) > 1000}
    if panel.plot.spec.colour:
        look["c"] = panel.key.colours[shown["series"]]
    else:
        look["color"] = style.COLOURS[5] if faint else style.BLUE
    panel.axes.scatter(shown["x"], shown["y"], 7, **look)
    panel.key.note("Each dot is a setting" + ("; bold marks are their means." if faint else "."))


def _jittered(panel: Panel, frame: pd.DataFrame) -> pd.DataFrame:
    steps = np.diff(np.unique(frame["x"]))
    if not len(steps) or panel.axes.get_xscale() == "log":
        return frame
    spread = np.random.default_rng(0).uniform(-0.12, 0.12, len(frame))
    return frame.assign(x=frame["x"] + steps.min() * spread)


def _at_most(panel: Panel, rows: Any, most: int, marks: str) -> Any:
    """The rows shuffled, and cut to the most that a panel can show."""
    if len(rows) > most:
        panel.key.note(f"A panel draws at most {most:,} {marks}, chosen at random.")
    return rows.sample(min(len(rows), most), random_state=0)


def _error_bars(panel: Panel, frame: pd.DataFrame) -> None:
    if frame["low"].notna().any():
        colours = panel.key.colours[frame["series"]]
        panel.axes.vlines(frame["x"], frame["low"], frame["high"], colors=colours, lw=0.7)
        panel.key.note("Bars are 95% Monte Carlo intervals.")


def _predictions(panel: Panel, means: pd.DataFrame, is_joined: bool) -> None:
    """Large-sample power: in a darker shade for each colour, or one mean for a colour scale."""
    dashes: dict[str, Any] = {"ls": (0, (3, 2)), "lw": 0.9, "zorder": 4}
    if not is_joined or means["x"].nunique() == 1:
        dashes = {"ls": "", "marker": "_", "ms": 9, "zorder": 4}
    if panel.key.scale and is_joined:
        panel.axes.plot(means.groupby("x")["predicted"].mean(), color="black", **dashes)
    else:
        for series, part in means.groupby("series"):
            shade = 0.6 * panel.key.colours[series, :3]
            panel.axes.plot(part["x"], part["predicted"], color=shade, **dashes)
    panel.key.entries.setdefault("Large-sample power", Line2D([], [], color="black", **dashes))


def _edges(rows: pd.DataFrame, names: list[str]) -> np.ndarray:
    """Rates come in steps of 1/replicates, so each bin holds a whole number of such steps."""
    values = rows[names].to_numpy(dtype=float)
    if names[0] not in PROPORTIONS:
        return np.histogram_bin_edges(values, BINS)
    step, bins = 1 / rows["replicates"].max(), np.clip(2 * np.sqrt(len(rows)), 8, BINS)
    width = step * max(1, np.ceil(np.ptp(values) / bins / step))
    return values.min() - step / 2 + width * np.arange((np.ptp(values) + step / 2) // width + 2)
