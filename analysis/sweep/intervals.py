"""The zip plot of a stored run, which alone among the figures reads single replicates."""

import pandas as pd

from ..plots import style, zips
from ..plots.figure import Drawing
from ..plots.guides import COVERAGE
from ..plots.legend import legend_below
from ..plots.settings import Sweep


@style.journal()
def zip_plot(sweep: Sweep) -> Drawing | None:
    """Of the setting whose coverage is furthest from 95%. `InputError` if its trials are gone."""
    settings = sweep.columns(dict.fromkeys(["setting_id", *sweep.factors]))[sweep.simulated]
    estimates = sweep.results.estimates
    estimates = estimates[estimates["setting_id"].isin(settings["setting_id"])]
    estimates = estimates.dropna(subset="coverage")
    if estimates.empty:
        return None
    off = (estimates["coverage"] - COVERAGE).abs() * estimates["replicates"] ** 0.5
    setting_id = estimates["setting_id"][off.idxmax()]
    own = estimates[estimates["setting_id"] == setting_id]
    rows = zips.zip_grid(zips.zips_of(sweep.results.replicates(setting_id), own))
    figure = style.new_figure(height=0.4 + 2.1 * len(rows[: zips.MOST_ROWS]))
    zips.draw_zips(figure, rows[: zips.MOST_ROWS])
    legend_below(figure, zips.ENTRIES)
    cut = f" The first {zips.MOST_ROWS} of {len(rows)} rows are drawn." * (
        len(rows) > zips.MOST_ROWS
    )
    return Drawing(figure, f"Zip plot{_which(sweep, settings, setting_id)}. {zips.CAPTION}{cut}")


def _which(sweep: Sweep, settings: pd.DataFrame, setting_id: str) -> str:
    if len(settings) == 1:
        return ""
    values = settings.set_index("setting_id").loc[setting_id, sweep.factors]
    named = sweep.labels.level(sweep.factors, values)
    return f" of the setting where some coverage is furthest from 95% ({named})"
