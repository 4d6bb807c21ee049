"""What a run's policies gave to participants: the arms' shares, and their course over time."""

import math
from collections.abc import Sequence
from typing import Literal

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from simstudy.store.plans import SharesByTime

from ..pages.blocks import Table
from ..plots import style
from ..plots.data import Sweep, levels
from ..plots.figure import Drawing
from ..plots.panel import Handle, legend_below, wrapped
from ..plots.symbols import literal
from .tables import MOST_ROWS, described

MOST_PANELS = 12
_BAND = 0.18  # its opacity
Dashes = Literal["-", "--", "-.", ":"]
_DASHES: tuple[Dashes, ...] = ("-", "--", "-.")


def trade(sweep: Sweep) -> Table:
    """Tabulate each setting's rejection rate beside what its participants were given."""
    rows = sweep.settings.assign(**dict(sweep.columns(sweep.factors)))[sweep.valid].head(MOST_ROWS)
    quantities = rows["quantity"].unique()
    rate = quantities[0] if len(quantities) == 1 else "Rejection rate"
    shown = {"n": "n", "rejection_rate": rate, "mcse": "MCSE"}
    shown |= {key: literal(sweep.labels.arm(k)) for k, key in enumerate(sweep.share_columns)}
    shown["mean_outcome"] = "Mean outcome"
    if (rows["marginal_aa"] < 0.9995).any():
        shown["marginal_aa"] = "Availability"
    caption = (
        "Each arm's share of the available decision points, and the mean outcome at them. "
        "Under a policy these are estimated by simulation."
    )
    if len(sweep.methods) > 1:
        caption += f" The rates are those of {sweep.first_method}."
    frame = described(sweep, rows, shown, _telling_apart(rows, sweep.factors))
    return Table(frame, caption, folded=len(rows) > 30)


def _telling_apart(rows: pd.DataFrame, factors: Sequence[str]) -> list[str]:
    """Keep the factors that say something which those before them have not."""
    kept: list[str] = []
    for key in factors:
        if len(levels(rows, (*kept, key))[1]) > len(levels(rows, tuple(kept))[1]):
            kept.append(key)
    return kept


@style.journal()
def probabilities_plot(sweep: Sweep) -> Drawing | None:
    """Draw a panel for each setting with a policy, or for an even spread of them."""
    courses = sweep.shares_by_time
    rows = sweep.columns(dict.fromkeys(["setting_id", "design.points_per_day", *sweep.factors]))
    rows = rows[rows["setting_id"].isin(courses.keys())]
    rows = rows[~rows["setting_id"].map(sweep.trials).duplicated()]
    if rows.empty:
        return None
    shown = rows.iloc[:: math.ceil(len(rows) / MOST_PANELS)]
    across = min(3 if len(shown) in (5, 6, 9) else 4, len(shown))
    down = math.ceil(len(shown) / across)
    keys = _telling_apart(shown, sweep.factors)
    figure = style.new_figure(5 if across == 1 else style.PAGE_WIDTH, 0.5 + 2.2 * down)
    for place, (_, row) in enumerate(shown.iterrows()):
        axes = figure.add_subplot(down, across, place + 1)
        _draw_course(axes, courses[row["setting_id"]], row["design.points_per_day"])
        axes.set_title(_title(sweep, row[keys].dropna(), 96 // across))
        axes.tick_params(labelleft=place % across == 0)
        if place % across == 0:
            axes.set_ylabel("Probability")
    drawn = [courses[setting_id] for setting_id in shown["setting_id"]]
    entries = _arm_entries(sweep, max(course.mean.shape[1] for course in drawn))
    caption = "Each arm's probability over time, averaged over the people who are available."
    if any((course.ends != course.mean).any() for course in drawn):
        band = Patch(color=style.GREY, alpha=2 * _BAND, linewidth=0)
        entries.append(("The middle 80% of people", band))
        caption += " Lines with a band are estimated from a sample of simulated trials."
    legend_below(figure, entries)
    if len(shown) < len(rows):
        caption += f" These are {len(shown)} of the {len(rows):,} settings with a policy."
    return Drawing(figure, caption)


def _title(sweep: Sweep, values: pd.Series, width: int) -> str:
    """Give each factor a line of its own, while there is room."""
    if len(values) > 3:
        return wrapped(sweep.labels.level(values.index, values), width)
    phrases = (sweep.labels.level([key], [value]) for key, value in dict(values).items())
    return "\n".join(wrapped(phrase, width, lines=2) for phrase in phrases)


def _draw_course(axes: Axes, course: SharesByTime, points_per_day: int) -> None:
    time = style.time_axis(axes, int(course.time[-1]), points_per_day)[course.time - 1]
    for arm, mean in enumerate(course.mean.T):
        axes.fill_between(time, *course.ends[:, :, arm], color=_colour(arm), alpha=_BAND, lw=0)
        axes.plot(time, mean, color=_colour(arm), linestyle=_dashes(arm))
    axes.set_ylim(0, 1)


def _arm_entries(sweep: Sweep, arms: int) -> list[tuple[str, Handle]]:
    return [
        (literal(sweep.labels.arm(k)), Line2D([], [], color=_colour(k), linestyle=_dashes(k)))
        for k in range(arms)
    ]


def _colour(arm: int) -> str:
    return style.COLOURS[(arm - 1) % len(style.COLOURS)] if arm else style.GREY


def _dashes(arm: int) -> Dashes:
    return _DASHES[(arm - 1) % len(_DASHES)] if arm else ":"
