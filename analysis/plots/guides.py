"""What a result is read against: its target with a Monte Carlo band, zero, or equality."""

from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from . import style
from .panel import Panel
from .settings import TARGET_KEYS
from .specs import RATES

COVERAGE = 0.95
MOST_TARGETS = 6
_SPREADS = {"sd", "mean_se", "calculator_se"}
_LINE: dict[str, Any] = {"color": style.INK, "linewidth": 0.7, "zorder": 2.5}
_BAND: dict[str, Any] = {"color": style.BAND, "linewidth": 0, "zorder": 0}


def draw_guides(panel: Panel) -> None:
    measure, axes = panel.plot.measure, panel.axes
    if measure in RATES:
        _targets(panel, np.unique(panel.rows["target"]))
    elif measure == "coverage":
        _targets(panel, np.array([COVERAGE]))
    elif measure == "bias":
        (axes.axvline if panel.x == measure else axes.axhline)(0, **_LINE)
    elif measure != panel.x and {measure, panel.x} <= _SPREADS:
        ends = [panel.rows[panel.x].min(), panel.rows[panel.x].max()]
        panel.key.entries["Equality"] = axes.plot(ends, ends, **_LINE)[0]


def draw_marks(panel: Panel) -> None:
    for mark in panel.plot.spec.marks:
        look = "o" if len(mark) == 2 else "--"
        panel.axes.plot(mark[::2], mark[1::2], look, color=style.RED, lw=1, ms=5, zorder=5)


def _targets(panel: Panel, targets: np.ndarray) -> None:
    """The band holds 95% of the rates of settings that are exactly on target."""
    axes, counts = panel.axes, panel.plot.rows["replicates"]
    replicates = max(1, int(counts.quantile(0.5, interpolation="lower")))
    reach = 1.96 * np.sqrt(targets * (1 - targets) / replicates)
    low, high = (targets - reach).clip(0), (targets + reach).clip(max=1)
    if panel.x == TARGET_KEYS.get(panel.plot.quantity) and len(targets) > 1:
        axes.plot(targets, targets, **_LINE)
        axes.fill_between(targets, low, high, **_BAND)
    elif len(targets) <= MOST_TARGETS:
        upright = panel.x == panel.plot.measure
        for target, *ends in zip(targets, low, high, strict=True):
            (axes.axvline if upright else axes.axhline)(target, **_LINE)
            (axes.axvspan if upright else axes.axhspan)(*ends, **_BAND)
    else:
        return
    panel.key.entries["Target, with 95% Monte Carlo band"] = (
        Patch(**_BAND),
        Line2D([], [], **_LINE),
    )
    typical = "" if counts.nunique() == 1 else ", the median here"
    panel.key.note(f"The band is for one setting of {replicates:,} replicates{typical}.")
