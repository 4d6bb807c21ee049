"""A run's results as tables: setting by setting, and then with a column for each method."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from ..pages.blocks import Table
from ..plots.data import POWER, Sweep, is_numeric
from ..plots.labels import clipped, value_words
from .text import counted

MOST_ROWS = 200
_RESULTS = {
    "n": "n",
    "replicates": "Replicates",
    "failed": "Failed fits",
    "rejection_rate": "Rejection rate",
    "mcse": "MCSE",
    "rejection_rate_unadjusted": "Uncorrected",
    "predicted_power": "Large-sample",
}
_ESTIMATES = {
    "truth": "Truth",
    "bias": "Bias",
    "bias_mcse": "MCSE of bias",
    "target_bias": "Bias against target",
    "sd": "SD",
    "mean_se": "Mean SE",
    "coverage": "Coverage",
    "coverage_mcse": "MCSE of coverage",
    "failed": "Failed fits",
}
_MEASURES = (
    *("bias", "target_bias", "sd", "model_se", "relative_se_error", "mse"),
    *("coverage", "bias_eliminated_coverage", "interval_width", "relative_precision"),
)
_DECIMALS = {"relative_se_error": 1, "relative_precision": 1, "mse": 4}
Row = tuple[str, str, pd.Series]  # a coefficient, a measure, and each method's cell


def overview(sweep: Sweep) -> Table:
    """A row for each target of power and of type I error."""
    keys = ["quantity", "nominal", "setting_id", *_RESULTS]
    rows, found = sweep.columns(dict.fromkeys(keys))[sweep.simulated], []
    for (quantity, nominal), part in rows.groupby(keys[:2], observed=True):
        rates = part["rejection_rate"]
        found.append(
            {
                "Quantity": quantity,
                "Target": nominal,
                "Settings": len(part),
                "Mean": rates.mean(),
                "MCSE of mean": f"{mcse_of_mean(sweep, part, 'mcse'):.4f}",
                "Lowest": rates.min(),
                "Highest": rates.max(),
                "Mean, uncorrected": part["rejection_rate_unadjusted"].mean(),
                "Mean, large-sample": part["predicted_power"].mean(skipna=False),
            }
        )
    caption = f"Rejection rates{_whose(sweep)}, with the small-sample correction unless marked."
    return Table(pd.DataFrame(found[:MOST_ROWS]), caption)


def mcse_of_mean(sweep: Sweep, rows: pd.DataFrame, mcse: str) -> float:
    """Settings may share their trials, and then their errors may add up."""
    shared = rows[mcse].groupby(rows["setting_id"].map(sweep.trials)).sum(min_count=1)
    return float(np.linalg.norm(shared) / len(rows))


def settings(sweep: Sweep) -> Table:
    """The first valid settings, as many as can be read."""
    rows = _listed(sweep)
    shown = _RESULTS if sweep.simulated.any() else {"n": "n", "predicted_power": "Large-sample"}
    caption = f"Each setting's results{_whose(sweep)}."
    return Table(described(sweep, rows, shown), caption, folded=len(rows) > 30)


def estimates(sweep: Sweep) -> Table:
    rows = _listed(sweep)
    rows = sweep.with_estimates(rows[rows["replicates"] > 0])
    rows["method"] = [value_words("method", name) for name in rows["method"]]
    shown = {"n": "n", "method": "Method", "coefficient": "Coefficient"} | _ESTIMATES
    caption = "Estimates of the log relative risks, from the fits that did not fail."
    return Table(described(sweep, rows, shown), caption, folded=True)


def troubles(sweep: Sweep) -> Iterator[Table]:
    """Invalid settings, settings that stopped, failed fits and the calculator's warnings."""
    why = {"reason": "Reason"}
    fits = {"n": "n", "replicates": "Replicates", "failed": "Failed fits"}
    rows = sweep.columns(["setting_id", *sweep.factors, *why, *fits, "warnings"])
    warned = rows["warnings"].notna() & (rows["warnings"] != "")
    for caption, chosen, shown in (
        ("Invalid", rows[~sweep.valid], why),
        ("Stopped", rows[sweep.valid & rows["reason"].notna()], why),
        ("Failed fits", rows[rows["failed"] > 0].sort_values("failed", ascending=False), fits),
        ("Warnings", rows[warned], {"warnings": "Warning"}),
    ):
        if len(chosen):
            frame = described(sweep, chosen.head(MOST_ROWS), shown | {"setting_id": "Setting"})
            cut = f", the first {MOST_ROWS} shown" * (len(chosen) > MOST_ROWS)
            caption = f"{caption}: {counted(len(chosen), 'setting')}{cut}."
            yield Table(frame, caption, folded=True)


def described(sweep: Sweep, rows: pd.DataFrame, shown: Mapping[str, str]) -> pd.DataFrame:
    """The factors in words, then the `shown` columns under their headings."""
    factors = [key for key in sweep.factors if key not in shown and rows[key].notna().any()]

    def in_words(key: str) -> pd.Series:
        words = rows[key].map(lambda x: sweep.labels.value(key, x), na_action="ignore")
        return words.map(lambda text: clipped(text.replace("−", "-"), 120), na_action="ignore")

    columns = list(map(in_words, factors))
    for key in shown:
        is_count = key in ("n", "replicates", "failed") and is_numeric(rows[key])
        columns.append(rows[key].astype("Int64") if is_count else rows[key])
    headings = pd.Series([*map(sweep.labels.short, factors), *shown.values()])
    headings += headings.groupby(headings).cumcount().map(lambda i: f" ({i + 1})" * bool(i))
    return pd.concat(columns, axis=1, keys=headings).reset_index(drop=True)


def _listed(sweep: Sweep) -> pd.DataFrame:
    keys = dict.fromkeys(["setting_id", *sweep.factors, *_RESULTS])
    return sweep.columns(keys)[sweep.valid].head(MOST_ROWS)


def _whose(sweep: Sweep) -> str:
    return f" for {sweep.first_method}" if len(sweep.methods) > 1 else ""


def methods(sweep: Sweep) -> Table:
    """Power, type I error and each coefficient's performance, averaged over the settings."""
    settings = _simulated_settings(sweep)
    found = [*_rates(sweep, sweep.with_tests(settings)), *_performance(sweep, settings)]
    frame = _named(pd.DataFrame([cells for *_, cells in found], columns=sweep.methods))
    frame = frame.reset_index(drop=True)
    frame.insert(0, "Measure", [row[1] for row in found], allow_duplicates=True)
    frame.insert(0, "Coefficient", [row[0] for row in found], allow_duplicates=True)
    mean = f"Means over {len(settings):,} settings, " if len(settings) > 1 else "Results "
    caption = f"{mean}with the MCSE in brackets. Coefficients are log relative risks."
    return Table(frame.head(MOST_ROWS), caption)


def tests_by_setting(sweep: Sweep) -> Table:
    rows = sweep.with_tests(_simulated_settings(sweep), every_test=True)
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
    rows, found = sweep.with_tests(_simulated_settings(sweep), every_test=True), {}
    for (hypothesis, test), part in rows.groupby(["hypothesis", "test"], sort=False):
        names = value_words("hypothesis", hypothesis), value_words("test", test)
        found[names] = _means(sweep, part, "rejection_rate", "mcse")
    frame = _named(pd.DataFrame(found).T.reindex(columns=sweep.methods))
    frame = frame.rename_axis(["Hypothesis", "Test"]).reset_index(allow_duplicates=True)
    caption = f"Mean rejection rates, with the MCSE in brackets.{_correction(sweep)}"
    return Table(frame.head(MOST_ROWS), caption)


def _simulated_settings(sweep: Sweep) -> pd.DataFrame:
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
