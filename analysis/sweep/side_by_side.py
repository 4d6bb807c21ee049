"""Tables with a column for each method."""

from collections.abc import Iterator

import pandas as pd

from ..pages.blocks import Table
from ..plots.labels import value_words
from ..plots.settings import POWER, Sweep
from .tables import MOST_ROWS, described, mcse_of_mean

_MEASURES = (
    *("bias", "target_bias", "sd", "model_se", "relative_se_error", "mse"),
    *("coverage", "bias_eliminated_coverage", "interval_width", "relative_precision"),
)
_DECIMALS = {"relative_se_error": 1, "relative_precision": 1, "mse": 4}
Row = tuple[str, str, pd.Series]  # a coefficient, a measure, and each method's cell


def methods(sweep: Sweep) -> Table:
    """Power, type I error and each coefficient's performance, averaged over the settings."""
    settings = _settings(sweep)
    found = [*_rates(sweep, sweep.with_tests(settings)), *_performance(sweep, settings)]
    frame = _named(pd.DataFrame([cells for *_, cells in found], columns=sweep.methods))
    frame = frame.reset_index(drop=True)
    frame.insert(0, "Measure", [row[1] for row in found], allow_duplicates=True)
    frame.insert(0, "Coefficient", [row[0] for row in found], allow_duplicates=True)
    mean = f"Means over {len(settings):,} settings, " if len(settings) > 1 else "Results "
    caption = f"{mean}with the MCSE in brackets. Coefficients are log relative risks."
    return Table(frame.head(MOST_ROWS), caption)


def tests_by_setting(sweep: Sweep) -> Table:
    rows = sweep.with_tests(_settings(sweep), every_test=True)
    cells = rows["rejection_rate"].combine(rows["mcse"], _with_mcse)
    keys = ["setting_id", "test"]
    order = rows.drop_duplicates(keys).set_index(keys, drop=False)
    wide = rows.assign(cell=cells).pivot(index=keys, columns="method", values="cell")
    order["test"] = [value_words("test", name) for name in order["test"]]
    shown = {"n": "n", "test": "Test"} if len(sweep.tests) > 1 else {"n": "n"}
    rates = _named(wide.loc[order.index, sweep.methods]).reset_index(drop=True)
    frame = pd.concat([described(sweep, order, shown), rates], axis=1)
    caption = f"Rejection rates in each setting, with the MCSE in brackets.{_correction(sweep)}"
    return Table(frame, caption, folded=len(frame) > 30)


def tests_on_average(sweep: Sweep) -> Table:
    rows, found = sweep.with_tests(_settings(sweep), every_test=True), {}
    for (hypothesis, test), part in rows.groupby(["hypothesis", "test"], sort=False):
        names = value_words("hypothesis", hypothesis), value_words("test", test)
        found[names] = _means(sweep, part, "rejection_rate", "mcse")
    frame = _named(pd.DataFrame(found).T.reindex(columns=sweep.methods))
    frame = frame.rename_axis(["Hypothesis", "Test"]).reset_index(allow_duplicates=True)
    caption = f"Mean rejection rates, with the MCSE in brackets.{_correction(sweep)}"
    return Table(frame.head(MOST_ROWS), caption)


def _settings(sweep: Sweep) -> pd.DataFrame:
    keys = ["setting_id", "hypothesis", "quantity", "nominal", "n", *sweep.factors]
    return sweep.columns(dict.fromkeys(keys))[sweep.simulated]


def _rates(sweep: Sweep, rows: pd.DataFrame) -> Iterator[Row]:
    by_method = rows.groupby("method")
    if by_method.size().nunique() > 1 or len(rows) < len(sweep.methods) * sweep.simulated.sum():
        yield "", "Settings", by_method.size().map("{:,}".format)
    for (quantity, nominal), part in rows.groupby(["quantity", "nominal"], observed=True):
        yield "", f"{quantity} (target {nominal:g})", _means(sweep, part, "rejection_rate", "mcse")
        if part["setting_id"].nunique() > 1:
            extreme, word = ("min", "lowest") if quantity == POWER else ("max", "highest")
            worst = part.groupby("method")["rejection_rate"].agg(extreme)
            yield "", f"… in the {word} setting", worst.map("{:.3f}".format)
    yield "", "Failed fits", by_method["failed"].sum().map("{:,}".format)


def _performance(sweep: Sweep, settings: pd.DataFrame) -> Iterator[Row]:
    rows = sweep.with_estimates(settings)
    is_on_target = not ((rows["truth"] - rows["target"]).abs() > 1e-6).any()
    for coefficient, part in rows.groupby("coefficient", sort=False):
        for measure in _MEASURES:
            if part[measure].isna().all() or (measure == "target_bias" and is_on_target):
                continue
            cells = _means(sweep, part, measure, f"{measure}_mcse")
            yield coefficient, sweep.labels.of(measure), cells
            if len(settings) > 1 and measure in ("bias", "coverage"):
                harm = (part[measure].abs() if measure == "bias" else -part[measure]).dropna()
                worst = part.loc[harm.groupby(part["method"]).idxmax()].set_index("method")[measure]
                yield coefficient, "… in the worst setting", worst.map("{:z.3f}".format)


def _means(sweep: Sweep, rows: pd.DataFrame, measure: str, mcse: str) -> pd.Series:
    decimals = _DECIMALS.get(measure, 3)
    return pd.Series(
        {
            method: _with_mcse(own[measure].mean(), mcse_of_mean(sweep, own, mcse), decimals)
            for method, own in rows.dropna(subset=measure).groupby("method")
        },
        dtype=object,
    )


def _with_mcse(value: float, mcse: float, decimals: int = 3) -> str:
    return f"{value:z.{decimals}f}" + ("" if pd.isna(mcse) else f" ({mcse:.{decimals}f})")


def _named(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.rename(columns=lambda name: value_words("method", name))


def _correction(sweep: Sweep) -> str:
    used = {*sweep.column("analysis.multiplicity").dropna()} - {"none"}
    if len(sweep.tests) < 2 or "analysis.multiplicity" in sweep.factors:
        return ""
    how = f"have {used.pop().capitalize()}'s correction" if used else "are not corrected"
    return f" The further tests {how} for multiplicity; the design's own test stands apart."
