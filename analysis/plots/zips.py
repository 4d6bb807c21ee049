"""Morris, White and Crowther's zip plot: every interval, ranked by how far it is from the truth."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from scipy import special

from simstudy.arrays import Floats

from . import style
from .data import coefficient_names
from .labels import Labels, value_words
from .panel import Handle, draw_rule, wrapped
from .specs import COVERAGE
from .symbols import literal

MOST_ROWS, MOST_ACROSS, MOST_INTERVALS = 6, 4, 1000
_COVERS, _MISSES = "#8DC3E6", style.RED
CAPTION = (
    "Each horizontal line is one trial's 95% interval for a {coefficient}, ranked by its "
    "distance from the truth in its own half-widths. The colour should change at the dashed line. "
    "A zip that leans shows bias; one that opens early and evenly, standard errors that are too "
    "small."
)
ENTRIES: list[tuple[str, Handle]] = [
    ("Covers the truth", Line2D([], [], color=_COVERS, linewidth=3)),
    ("Misses it", Line2D([], [], color=_MISSES, linewidth=3)),
    ("Truth", Line2D([], [], color=style.INK, linewidth=0.7)),
    ("95% of trials", Line2D([], [], color=style.INK, linewidth=0.7, linestyle="--")),
]


@dataclass(frozen=True, eq=False)
class Zip:
    """A zip holds one method's intervals for one coefficient, from the fits that did not fail."""

    method: str
    coefficient: str
    truth: float
    estimate: Floats
    half_width: Floats
    scale: str  # what the coefficient is, in words

    @property
    def distance(self) -> Floats:
        with np.errstate(all="ignore"):
            return abs(self.estimate - self.truth) / self.half_width


def zips_of(replicates: pd.DataFrame, estimates: pd.DataFrame, labels: Labels) -> list[Zip]:
    """Make a zip for each method and coefficient, from one setting's rows of the two tables."""
    found, named = [], estimates.assign(name=coefficient_names(estimates, labels))
    for row in named.dropna(subset=["truth", "mean_se"]).itertuples():
        fits = replicates[replicates["method"] == row.method]
        fits = fits.dropna(subset=f"estimate_{row.coefficient}")
        estimate, se = (fits[f"{x}_{row.coefficient}"].to_numpy() for x in ("estimate", "se"))
        df = fits["df"].to_numpy(float) if "df" in fits else np.full(len(fits), np.nan)
        common = row.interval_width / (2 * row.mean_se) if row.mean_se else 0
        quantile = np.where(np.isnan(df), common, special.stdtrit(df, 0.5 + COVERAGE / 2))
        method = value_words("method", row.method)
        found.append(Zip(method, row.name, row.truth, estimate, quantile * se, labels.coefficient))
    return found


def zip_grid(zips: list[Zip]) -> list[list[Zip]]:
    """Make a row for each coefficient, and more where the methods do not fit across the page."""
    rows = []
    for coefficient in dict.fromkeys(x.coefficient for x in zips):
        own = [x for x in zips if x.coefficient == coefficient]
        rows += [own[first : first + MOST_ACROSS] for first in range(0, len(own), MOST_ACROSS)]
    if all(len(row) == 1 for row in rows):
        return [zips[first : first + MOST_ACROSS] for first in range(0, len(zips), MOST_ACROSS)]
    return rows


def draw_zips(figure: Figure | SubFigure, rows: list[list[Zip]]) -> None:
    across = max(map(len, rows))
    grid = figure.subplots(len(rows), across, sharey=True, squeeze=False)
    for row, panels in zip(rows, grid, strict=True):
        for one, axes in zip(row, panels, strict=False):
            _draw_zip(axes, one, 92 // across)
            # One wild fit would flatten the rest, and methods are compared on one scale.
            same = [x for zips in rows for x in zips if x.coefficient == one.coefficient]
            reach = max(np.quantile(abs(x.estimate - x.truth) + x.half_width, 0.99) for x in same)
            if 0 < reach < np.inf:
                axes.set_xlim(one.truth - 1.1 * reach, one.truth + 1.1 * reach)
        for axes in panels[len(row) :]:
            axes.remove()
        panels[0].set_ylabel("Rank among trials (%)")


def _draw_zip(axes: Axes, one: Zip, width: int) -> None:
    order = np.argsort(one.distance)
    ranks = np.linspace(0, len(order) - 1, min(len(order), MOST_INTERVALS)).round().astype(int)
    shown = order[ranks]
    low, high = (one.estimate[shown] + sign * one.half_width[shown] for sign in (-1, 1))
    colours = np.where(one.distance[shown] <= 1, _COVERS, _MISSES).tolist()
    thickness = float(np.clip(90 / len(shown), 0.25, 1.5))
    axes.hlines(100 * (ranks + 0.5) / len(order), low, high, colours, lw=thickness, rasterized=True)
    draw_rule(axes, one.truth, is_upright=True)
    axes.axhline(100 * COVERAGE, color=style.INK, linewidth=0.7, linestyle="--")
    coverage = np.mean(one.distance <= 1)
    axes.set_title(f"{wrapped(one.method, width, lines=2)}\n{coverage:.1%} cover")
    axes.set(xlabel=wrapped(f"{literal(one.coefficient)} ({one.scale})", width), ylim=(0, 101))
    axes.locator_params("x", nbins=4)
