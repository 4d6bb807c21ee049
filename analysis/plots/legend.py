"""A figure's colour bar and legend, placed where they cover nothing."""

from typing import cast

from matplotlib.artist import Artist
from matplotlib.figure import Figure

from .panel import MOST_SERIES, Handle, Key, wrapped
from .settings import is_numeric

_ALONE_WIDTH = 5.2  # inches, of one panel with nothing beside it
_LINES_BESIDE = 14


def explain(figure: Figure, key: Key) -> None:
    """The legend goes beside a lone panel if it fits there, and otherwise below."""
    entries = [*_series_entries(key), *key.entries.items()]
    is_alone = len(figure.axes) == 1 and not key.plot.is_sideways
    if key.scale:
        bar = figure.colorbar(key.scale, ax=figure.axes, aspect=25, pad=0.02)
        bar.set_label(wrapped(key.plot.label(key.plot.spec.colour[0]), 30))
    beside = [wrapped(text, 30) for text, _ in entries]
    if not entries:
        figure.set_figwidth(_ALONE_WIDTH if is_alone else figure.get_figwidth())
    elif is_alone and sum(1 + text.count("\n") for text in beside) <= _LINES_BESIDE:
        figure.legend(_handles(entries), beside, loc="outside right center", handlelength=3)
    else:
        legend_below(figure, entries)


def legend_below(figure: Figure, entries: list[tuple[str, Handle]]) -> None:
    """In as many columns as fit. The figure grows to hold it."""
    handles, texts = _handles(entries), [wrapped(text, 90, lines=2) for text, _ in entries]
    for rows in range(1, len(entries) + 1):
        across = -(-len(entries) // rows)
        legend = figure.legend(
            handles,
            texts,
            loc="outside lower center",
            ncols=across,
            columnspacing=1.4,
            handlelength=3,
        )
        width, height = (pixels / figure.dpi for pixels in legend.get_window_extent().size)
        if width < figure.get_figwidth() - 0.1 or across == 1:
            figure.set_figheight(figure.get_figheight() + height - 0.2)
            return
        legend.remove()


def _handles(entries: list[tuple[str, Handle]]) -> list[Artist]:
    """Matplotlib overlays the marks of a tuple, though its types do not say so."""
    return cast(list[Artist], [handle for _, handle in entries])


def _series_entries(key: Key) -> list[tuple[str, Handle]]:
    plot = key.plot
    if key.scale or plot.spec.is_surface or not plot.spec.colour:
        return []
    if plot.spec.colour == plot.spec.x and not is_numeric(plot.rows[plot.spec.x[0]]):
        return []  # the axis names them
    series = plot.series[1]
    if len(series) > MOST_SERIES:
        key.note(f"The legend names the first {MOST_SERIES} of {len(series):,} series.")
    entries: list[tuple[str, Handle]] = []
    for number, level in enumerate(series[:MOST_SERIES]):
        line = key.line(number)
        if plot.spec.kind == "nested_loop":
            line.set_marker("")
        elif plot.spec.kind != "lines" or not any(is_numeric(plot.rows[x]) for x in plot.spec.x):
            line.set_linestyle("")
        entries.append((plot.labels.level(plot.spec.colour, level), line))
    return entries
