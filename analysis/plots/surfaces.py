"""A result over two factors, as a heatmap or as contours. Holes in the grid stay blank."""

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.cm import ScalarMappable
from matplotlib.colors import CenteredNorm, Normalize

from simstudy.arrays import Floats

from . import style
from .panel import RAMP, Panel
from .specs import RATES

MOST_CELLS = 1_000_000


def heatmap(panel: Panel) -> None:
    surface = _surface(panel)
    scale = _scale(panel)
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
    """The mean result, with a row for each y and a column for each x."""
    x = panel.positions(panel.x, panel.axes.xaxis)
    y = panel.positions(panel.plot.spec.y[0], panel.axes.yaxis)
    if len(np.unique(x)) * len(np.unique(y)) > MOST_CELLS:
        x, y = (pd.Series(v).groupby(pd.cut(v, 200)).transform("mean").to_numpy() for v in (x, y))
    means = panel.rows[panel.plot.measure].groupby([y, x]).mean()
    if len(means) < len(panel.rows):
        panel.key.note("Results are averaged over the other factors.")
    return means.unstack()


def _scale(panel: Panel) -> ScalarMappable:
    """One scale for all panels. A rate's is white at its target."""
    rows, values = panel.plot.rows, panel.plot.rows[panel.plot.measure]
    if panel.key.scale is None and panel.plot.measure in RATES and rows["nominal"].nunique() == 1:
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
