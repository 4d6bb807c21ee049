"""The zip plot of a stored run, which alone among the figures reads single replicates."""

from ..plots import style, zips
from ..plots.data import levels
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
    keys = tuple(key for key in sweep.factors if key != "analysis.methods")
    design, found = levels(settings, keys)
    chosen = design[(settings["setting_id"] == setting_id).to_numpy()][0]
    intervals: dict[tuple[str, str], zips.Zip] = {}
    for same in settings["setting_id"][design == chosen]:  # several if the methods are swept
        own = estimates[estimates["setting_id"] == same]
        for one in zips.zips_of(sweep.results.replicates(same), own):
            if same == setting_id or (one.method, one.coefficient) not in intervals:
                intervals[one.method, one.coefficient] = one
    rows = zips.zip_grid(list(intervals.values()))
    figure = style.new_figure(height=0.4 + 2.1 * len(rows[: zips.MOST_ROWS]))
    zips.draw_zips(figure, rows[: zips.MOST_ROWS])
    legend_below(figure, zips.ENTRIES)
    caption = "Zip plot"
    if len(found) > 1:
        named = sweep.labels.level(keys, found[chosen])
        caption += f" of the setting where some coverage is most clearly not 95% ({named})"
    if len(rows) > zips.MOST_ROWS:
        caption += f", with the first {zips.MOST_ROWS} of its {len(rows)} rows"
    return Drawing(figure, f"{caption}. {zips.CAPTION}")
