"""The figure of one setting that `simulate` holds in memory."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.estimators.outcomes import OUTCOMES

from ..plots import style, zips
from ..plots.data import exact_interval
from ..plots.labels import Labels
from ..plots.panel import Handle, legend_below, wrapped


@style.journal()
def plot_simulation(
    replicates: pd.DataFrame,
    estimates: pd.DataFrame,
    tests: pd.DataFrame,
    nominal: float | None,
    arm_names: Sequence[str] = (),
    outcome: str = "binary",
) -> Figure:
    """Draw each rejection rate, against `nominal` if there is one, over a zip plot."""
    labels = Labels(arms=arm_names, kinds=[OUTCOMES[outcome]])
    rows = zips.zip_grid(zips.zips_of(replicates, estimates, labels))[: zips.MOST_ROWS]
    heights = [0.75 + 0.22 * len(tests), 2.1 * len(rows) or 0.01]
    figure = style.new_figure(height=0.3 + sum(heights))
    grid = figure.add_gridspec(2, height_ratios=heights)
    above, below = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    axes, entries = above.subplots(), []
    _draw_rates(axes, tests, labels)
    if nominal is not None:
        target: Handle = axes.axvline(nominal, color=style.GREY, linewidth=1, linestyle=":")
        entries.append((f"Target, {nominal:g}", target))
    if rows:
        zips.draw_zips(below, rows)
        entries += zips.ENTRIES
    if entries:
        legend_below(figure, entries)
    return figure


def _draw_rates(axes: Axes, tests: pd.DataFrame, labels: Labels) -> None:
    keys = [key for key in ("test", "method") if tests[key].nunique() > 1] or ["method"]
    tests = pd.concat(part for _, part in tests.groupby("test", sort=False))
    names = [": ".join(map(labels.value, keys, row)) for row in tests[keys].to_numpy()]
    rates, places = tests["rejection_rate"].to_numpy(), np.arange(len(tests))
    axes.hlines(places, *exact_interval(rates, tests["replicates"].to_numpy()), style.BLUE, lw=1)
    axes.plot(rates, places, "o", color=style.BLUE, markersize=5, clip_on=False)
    axes.set_yticks(places, [wrapped(name, 55, lines=1) for name in names])
    axes.set(ylim=(len(tests) - 0.5, -0.5), xlabel="Rejection rate, with 95% Monte Carlo interval")
