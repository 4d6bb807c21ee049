"""What a result is read against: its target with a Monte Carlo band, zero, or equality."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from simstudy.arrays import Floats

from . import style
from .panel import Panel
from .settings import NOMINAL_KEYS
from .specs import AROUND_ZERO, COVERAGES, RATES, SPREADS

COVERAGE = 0.95
MOST_TARGETS = 6
_THIN, _ABOVE_THIN_LINES = 0.7, 2.5


def draw_guides(panel: Panel) -> None:
    measure = panel.plot.measure
    if measure in RATES:
        _targets(panel, np.unique(panel.rows["nominal"].dropna()))
    elif measure in COVERAGES:
        _targets(panel, np.array([COVERAGE]))
    elif measure in AROUND_ZERO:
        draw_rule(panel.axes, 0, _is_upright(panel))
    elif measure != panel.x and {measure, panel.x} <= {*SPREADS}:
        ends = np.array([panel.rows[panel.x].min(), panel.rows[panel.x].max()])
        panel.key.entries["Equality"] = _diagonal(panel.axes, ends)


def draw_marks(panel: Panel) -> None:
    for mark in panel.plot.spec.marks:
        look = "o" if len(mark) == 2 else "--"
        panel.axes.plot(mark[::2], mark[1::2], look, color=style.RED, lw=1, ms=5, zorder=5)


def draw_rule(axes: Axes, at: float, is_upright: bool) -> None:
    line = axes.axvline if is_upright else axes.axhline
    line(at, color=style.INK, linewidth=_THIN, zorder=_ABOVE_THIN_LINES)


def _diagonal(axes: Axes, ends: Floats) -> Line2D:
    return axes.plot(ends, ends, color=style.INK, linewidth=_THIN, zorder=_ABOVE_THIN_LINES)[0]


def _is_upright(panel: Panel) -> bool:
    return panel.x == panel.plot.measure or panel.plot.is_sideways


def _targets(panel: Panel, targets: Floats) -> None:
    """The band holds 95% of the rates of settings that are exactly on target."""
    axes, counts = panel.axes, panel.plot.rows["replicates"]
    replicates = max(1, int(counts.quantile(0.5, interpolation="lower")))
    reach = 1.96 * np.sqrt(targets * (1 - targets) / replicates)
    low, high = (targets - reach).clip(0), (targets + reach).clip(max=1)
    if panel.x == NOMINAL_KEYS.get(panel.plot.quantity) and len(targets) > 1:
        _diagonal(axes, targets)
        axes.fill_between(targets, low, high, color=style.BAND, linewidth=0, zorder=0)
    elif 0 < len(targets) <= MOST_TARGETS:
        band = axes.axvspan if _is_upright(panel) else axes.axhspan
        for target, *ends in zip(targets, low, high, strict=True):
            draw_rule(axes, target, _is_upright(panel))
            band(*ends, color=style.BAND, linewidth=0, zorder=0)
    else:
        return
    panel.key.entries["Target, with 95% Monte Carlo band"] = (
        Patch(color=style.BAND, linewidth=0),
        Line2D([], [], color=style.INK, linewidth=_THIN),
    )
    typical = "" if counts.nunique() == 1 else ", the median here"
    panel.key.note(f"The band is for one setting of {replicates:,} replicates{typical}.")
