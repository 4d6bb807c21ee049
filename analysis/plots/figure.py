"""A plot's panels laid out as one figure, with its labels and legend."""

import math
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from . import marks, style, surfaces
from .data import Plot, levels
from .guides import draw_guides, draw_marks
from .panel import MOST_SERIES, Key, Panel, wrapped
from .settings import is_numeric
from .symbols import as_text

MOST_PANELS = 24
PAGE_CHARACTERS = 112
_DRAW = {
    "lines": marks.lines,
    "points": marks.points,
    "histogram": marks.histogram,
    "heatmap": surfaces.heatmap,
    "contours": surfaces.contours,
}


class Drawing(NamedTuple):
    figure: Figure
    caption: str  # what the marks mean


class _Facet(NamedTuple):
    title: str
    x: str
    rows: pd.DataFrame


@style.journal()
def draw(plot: Plot) -> Drawing | None:
    """None if no row has a value on both axes."""
    key = Key(plot)
    facets = _facets(key)
    if not facets:
        return None
    down, across = _shape(plot, len(facets))
    figure = style.new_figure(height=0.7 + down * (2.4, 2.5, 2.1, 1.8)[across - 1])
    first = None
    for place, facet in enumerate(facets):
        axes = figure.add_subplot(down, across, place + 1, sharey=None if _own_y(plot) else first)
        first = first or axes
        panel = Panel(axes, facet.rows, facet.x, key)
        _DRAW[plot.spec.kind](panel)
        if not plot.spec.is_surface:
            draw_guides(panel)
        draw_marks(panel)
        _label(panel, facet.title, (60, 46, 31, 23)[across - 1], leftmost=place % across == 0)
    _explain(figure, key)
    if plot.quantity and plot.rows["failed"].any():
        key.note(f"Failed fits ({plot.rows['failed'].sum():,}) count as not rejecting.")
    return Drawing(figure, " ".join(key.notes))


def _facets(key: Key) -> list[_Facet]:
    plot = key.plot
    codes, found = levels(plot.rows, plot.spec.panels)
    most = max(1, MOST_PANELS // len(plot.spec.x))
    if len(found) > most:
        key.note(f"Only the first {most} of {len(found):,} groups of panels are drawn.")
    facets = []
    for code, level in enumerate(found[:most]):
        part = plot.rows if len(found) == 1 else plot.rows[codes == code]
        for x in plot.spec.x:
            gaps = [k for k in (x, *plot.spec.y) if is_numeric(part[k]) and part[k].hasnans]
            rows = part.dropna(subset=gaps) if gaps else part
            facets.append(_Facet(plot.labels.level(plot.spec.panels, level), x, rows))
    return [facet for facet in facets if len(facet.rows)]


def _shape(plot: Plot, count: int) -> tuple[int, int]:
    """Rows and columns. Where two keys are fully crossed, the last one runs across."""
    keys = plot.spec.panels
    across = plot.rows[keys[-1]].nunique(dropna=False) if len(keys) > 1 else 0
    if not 2 <= across <= 4 or count % across:
        across = count if count <= 3 else 2 if count == 4 else 3 if count in (5, 6, 9) else 4
    return math.ceil(count / across), across


def _own_y(plot: Plot) -> bool:
    return plot.spec.kind == "histogram" or plot.spec.is_surface


def _label(panel: Panel, title: str, width: int, leftmost: bool) -> None:
    plot, axes = panel.plot, panel.axes
    axes.set_title(wrapped(title, width))
    axes.set_xlabel(wrapped(plot.label(panel.x, panel.rows), width))
    if leftmost:
        axes.set_ylabel(wrapped(plot.label(plot.spec.y[0]), 34) if plot.spec.y else "Settings")
    elif not _own_y(plot):
        axes.tick_params(labelleft=False)


def _explain(figure: Figure, key: Key) -> None:
    """Add the colour bar, and the legend: beside a lone panel if it fits, otherwise below."""
    entries = [*_series_entries(key), *key.entries.items()]
    is_alone = len(figure.axes) == 1
    if key.scale:
        bar = figure.colorbar(key.scale, ax=figure.axes, aspect=25, pad=0.02)
        bar.set_label(wrapped(key.plot.label(key.plot.spec.colour[0]), 30))
    if not entries:
        figure.set_figwidth(5.2 if is_alone else style.PAGE_WIDTH)
        return
    texts, handles = zip(*entries, strict=True)
    if is_alone and len(entries) <= 9:
        figure.legend(handles, [wrapped(text, 26) for text in texts], loc="outside right center")
        return
    lengths = [len(as_text(text)) + 7 for text in texts]
    across = len(texts) if sum(lengths) <= PAGE_CHARACTERS else PAGE_CHARACTERS // max(lengths) or 1
    lines = [wrapped(text, PAGE_CHARACTERS - 10) for text in texts]
    figure.legend(handles, lines, loc="outside lower center", ncols=across, columnspacing=1.4)
    figure.set_figheight(figure.get_figheight() + 0.17 * (math.ceil(len(texts) / across) - 1))


def _series_entries(key: Key) -> list[tuple[str, Any]]:
    plot = key.plot
    if key.scale or plot.spec.is_surface or not plot.spec.colour:
        return []
    series = plot.series[1]
    if len(series) > MOST_SERIES:
        key.note(f"The legend names the first {MOST_SERIES} of {len(series):,} series.")
    line = "-" if plot.spec.kind == "lines" and is_numeric(plot.rows[plot.spec.x[0]]) else ""
    return [
        (plot.labels.level(plot.spec.colour, level), Line2D([], [], ls=line, **key.look(i)))
        for i, level in enumerate(series[:MOST_SERIES])
    ]
