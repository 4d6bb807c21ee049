"""A run's results as tables: setting by setting, and then with a column for each method."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstudy.phrases import counted
from simstudy.store.tally import PRIMARY

from ..pages.blocks import Table
from ..plots.data import POWER, Sweep, is_numeric
from ..plots.labels import clipped, value_words
from ..plots.symbols import as_text
from .text import has_a_mean

MOST_ROWS = 200
MOST_SIZES = 6  # that get rows of their own in a table of means
_OVERVIEW = (
    *("Quantity", "Target", "n", "Settings", "Mean", "MCSE of mean", "Lowest", "Highest"),
    *("Mean, uncorrected", "Mean, large-sample"),
)
_OF_ONE = {
    "Mean": "Rate",
    "MCSE of mean": "MCSE",
    "Mean, uncorrected": "Uncorrected",
    "Mean, large-sample": "Large-sample",
}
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
_SHRINK_WITH_N = ("sd", "model_se", "mse", "interval_width")
_DECIMALS = {"relative_se_error": 1, "relative_precision": 1, "mse": 4}


def overview(sweep: Sweep) -> Table:
    """Tabulate power and type I error, with a row for each target and each n that was given."""
    keys = ["quantity", "nominal", "setting_id", "n_is_given", *_RESULTS]
    rows, found = sweep.columns(dict.fromkeys(keys))[sweep.simulated], []
    rows["size"] = _few_sizes(rows["n"].where(rows["n_is_given"]))
    groups = rows.groupby(["quantity", "nominal", "size"], observed=True, dropna=False)
    for (quantity, nominal, _), part in groups:
        rates = part["rejection_rate"]
        n = part["n"].iloc[0] if part["n"].nunique() == 1 else np.nan
        row = {"Quantity": quantity, "Target": nominal, "n": n, "Settings": len(part)}
        row |= {"Lowest": rates.min(), "Highest": rates.max()}
        if has_a_mean(part):
            row |= {
                "Mean": rates.mean(),
                "MCSE of mean": f"{mcse_of_mean(sweep, part, 'mcse'):.4f}",
                "Mean, uncorrected": part["rejection_rate_unadjusted"].mean(),
                "Mean, large-sample": part["predicted_power"].mean(skipna=False),
            }
        found.append(row)
    frame = pd.DataFrame(found[:MOST_ROWS], columns=_OVERVIEW).astype({"n": "Int64"})
    if (frame["Settings"] == 1).all():
        frame = frame.drop(columns=["Settings", "Lowest", "Highest"]).rename(columns=_OF_ONE)
    caption = f"Rejection rates{_whose(sweep)}, with the small-sample correction unless marked."
    return Table(without_empty_columns(frame), caption)


def without_empty_columns(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.loc[:, frame.replace("", None).notna().any().to_numpy(bool)]


def _few_sizes(sizes: pd.Series) -> pd.Series:
    """Return the sample sizes if they are few enough for rows of their own, and else nulls."""
    return sizes if sizes.nunique() <= MOST_SIZES else pd.Series(np.nan, sizes.index)


def mcse_of_mean(sweep: Sweep, rows: pd.DataFrame, mcse: str) -> float:
    """Settings may share their trials, and then their errors may add up."""
    shared = rows[mcse].groupby(rows["setting_id"].map(sweep.trials)).sum(min_count=1)
    return float(np.linalg.norm(shared) / len(rows))


def settings(sweep: Sweep) -> Table:
    """Tabulate the first valid settings, as many as can be read."""
    rows = _listed(sweep)
    shown = _RESULTS if sweep.simulated.any() else {"n": "n", "predicted_power": "Large-sample"}
    if sweep.simulated.any() and rows["quantity"].nunique() == 1:
        shown = shown | {"rejection_rate": rows["quantity"].iloc[0]}
    caption = f"Each setting's results{_whose(sweep)}."
    return Table(described(sweep, rows, shown), caption, folded=len(rows) > 30)


def estimates(sweep: Sweep) -> Table:
    rows = _listed(sweep)
    rows = sweep.with_estimates(rows[rows["replicates"] > 0])
    rows["method"] = [value_words("method", name) for name in rows["method"]]
    shown = {"n": "n", "method": "Method", "coefficient": "Coefficient"} | _ESTIMATES
    if _is_on_target(rows):
        del shown["target_bias"]
    caption = f"Estimates of the {sweep.labels.coefficients}, from the fits that did not fail."
    return Table(described(sweep, rows, shown), caption, folded=True)


def troubles(sweep: Sweep) -> Iterator[Table]:
    """Tabulate invalid and stopped settings, failed fits and the calculator's warnings."""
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
            cut = f", the first {MOST_ROWS} shown" if len(chosen) > MOST_ROWS else ""
            caption = f"{caption}: {counted(len(chosen), 'setting')}{cut}."
            yield Table(frame, caption, folded=True)


def described(
    sweep: Sweep, rows: pd.DataFrame, shown: Mapping[str, str], keys: Sequence[str] | None = None
) -> pd.DataFrame:
    """Put the factors, or these `keys`, in words, then the `shown` columns under their headings."""
    keys = sweep.factors if keys is None else keys
    factors = [key for key in keys if key not in shown and rows[key].notna().any()]

    def in_words(key: str) -> pd.Series:
        words = rows[key].map(lambda x: as_text(sweep.labels.value(key, x)), na_action="ignore")
        return words.map(lambda text: clipped(text.replace("−", "-"), 120), na_action="ignore")

    columns = list(map(in_words, factors))
    for key in shown:
        is_count = key in ("n", "replicates", "failed") and is_numeric(rows[key])
        columns.append(rows[key].astype("Int64") if is_count else rows[key])
    headings = pd.Series([*map(sweep.labels.short, factors), *shown.values()])
    headings += headings.groupby(headings).cumcount().map(lambda i: f" ({i + 1})" if i else "")
    return without_empty_columns(pd.concat(columns, axis=1, keys=headings).reset_index(drop=True))


def _listed(sweep: Sweep) -> pd.DataFrame:
    keys = dict.fromkeys(["setting_id", "quantity", *sweep.factors, *_RESULTS])
    return sweep.columns(keys)[sweep.valid].head(MOST_ROWS)


def _whose(sweep: Sweep) -> str:
    return f" for {sweep.first_method}" if len(sweep.methods) > 1 else ""


class _Row(NamedTuple):
    coefficient: str
    measure: str
    size: float  # NaN where the row is of every n
    cells: pd.Series  # by method


def methods(sweep: Sweep) -> Table:
    """Tabulate each method's rates and performance, as means over the settings of one n.

    If there are too many sample sizes for that, the measures that shrink with n are left out.
    """
    settings = _simulated_settings(sweep)
    found = [*_rates(sweep, sweep.with_tests(settings)), *_performance(sweep, settings)]
    names = pd.DataFrame([row[:3] for row in found], columns=["Coefficient", "Measure", "n"])
    cells = pd.DataFrame([row.cells for row in found], columns=sweep.methods)
    frame = pd.concat([names.astype({"n": "Int64"}), _named(cells).reset_index(drop=True)], axis=1)
    if len(settings) == settings["n"].nunique() <= MOST_SIZES:
        caption = "Results"
    else:
        caption = f"Means over {len(settings):,} settings"
    if settings["n"].nunique() == 1:
        caption += f" at n = {settings['n'].iloc[0]:,.0f}"
    elif settings["size"].notna().all():
        caption += " by sample size"
    caption += f", with the MCSE in brackets. Coefficients are {sweep.labels.coefficients}."
    if settings["n"].nunique() > MOST_SIZES:
        caption += " Measures that depend on n, such as the SD, are in estimates.parquet."
    if len(frame) > MOST_ROWS:
        caption += f" These are the first {MOST_ROWS} of {len(frame):,} rows."
    return Table(without_empty_columns(frame.head(MOST_ROWS)), caption)


def tests_by_setting(sweep: Sweep) -> Table:
    rows = sweep.with_tests(_simulated_settings(sweep), every_test=True)
    cells = rows["rejection_rate"].combine(rows["mcse"], _with_mcse)
    keys = ["setting_id", "test"]
    order = rows.drop_duplicates(keys).set_index(keys, drop=False)
    wide = rows.assign(cell=cells).pivot(index=keys, columns="method", values="cell")
    order["test"] = [sweep.labels.words("test", name) for name in order["test"]]
    shown = {"n": "n", "test": "Test"} if len(sweep.tests) > 1 else {"n": "n"}
    rates = _named(wide.loc[order.index, sweep.methods]).reset_index(drop=True)
    frame = pd.concat([described(sweep, order, shown), rates], axis=1)
    caption = f"Rejection rates in each setting, with the MCSE in brackets.{_correction(sweep)}"
    return Table(frame, caption, folded=len(frame) > 30)


def tests_on_average(sweep: Sweep) -> Table:
    """Tabulate each test's mean rate, for each n that was given if those are few."""
    rows = sweep.with_tests(_simulated_settings(sweep), every_test=True)
    rows["size"] = _few_sizes(rows["n"].where(rows["n_is_given"]))
    rows["order"] = rows.groupby(["hypothesis", "test"], sort=False).ngroup()
    names, cells = [], []
    for (_, size), part in rows.groupby(["order", "size"], dropna=False):
        hypothesis, test = part[["hypothesis", "test"]].iloc[0]
        names.append(
            (value_words("hypothesis", hypothesis), sweep.labels.words("test", test), size)
        )
        if part["n_is_given"].any() and not has_a_mean(part):
            cells.append(_ranges(part))
        else:
            cells.append(_means(sweep, part, "rejection_rate", "mcse"))
    frame = pd.DataFrame(names, columns=["Hypothesis", "Test", "n"]).astype({"n": "Int64"})
    rates = _named(pd.DataFrame(cells, columns=sweep.methods)).reset_index(drop=True)
    caption = "Mean rejection rates, with the MCSE in brackets"
    if rows["n_is_given"].any() and rows["size"].isna().all():
        caption += ", or their range where they depend on n"
    frame = without_empty_columns(pd.concat([frame, rates], axis=1))
    return Table(frame.head(MOST_ROWS), f"{caption}.{_correction(sweep)}")


def _simulated_settings(sweep: Sweep) -> pd.DataFrame:
    """Return the simulated settings, with the `size` by which their means are split."""
    keys = ["setting_id", "hypothesis", "quantity", "nominal", "n", "n_is_given", *sweep.factors]
    rows = sweep.columns(dict.fromkeys(keys))[sweep.simulated]
    return rows.assign(size=_few_sizes(rows["n"]) if rows["n"].nunique() > 1 else np.nan)


def _rates(sweep: Sweep, rows: pd.DataFrame) -> Iterator[_Row]:
    by_method = rows.groupby("method")
    if by_method.size().nunique() > 1 or len(rows) < len(sweep.methods) * sweep.simulated.sum():
        yield _Row("", "Settings", np.nan, by_method.size().map("{:,}".format))
    groups = rows.groupby(["quantity", "nominal", "size"], observed=True, dropna=False)
    for (quantity, nominal, size), part in groups:
        if not has_a_mean(part):
            yield _Row("", f"{quantity}, lowest to highest", size, _ranges(part))
            continue
        name = quantity if pd.isna(nominal) else f"{quantity} (target {nominal:g})"
        yield _Row("", name, size, _means(sweep, part, "rejection_rate", "mcse"))
        if part["setting_id"].nunique() > 1:
            extreme, word = ("min", "lowest") if quantity == POWER else ("max", "highest")
            worst = part.groupby("method")["rejection_rate"].agg(extreme)
            yield _Row("", f"… in the {word} setting", size, worst.map("{:.3f}".format))
    yield _Row("", "Failed fits", np.nan, by_method["failed"].sum().map("{:,}".format))


def _performance(sweep: Sweep, settings: pd.DataFrame) -> Iterator[_Row]:
    rows, measures = sweep.with_estimates(settings), list(_MEASURES)
    if _is_on_target(rows):
        measures.remove("target_bias")
    if settings["n"].nunique() > MOST_SIZES:
        measures = [name for name in measures if name not in _SHRINK_WITH_N]
    for coefficient, own in rows.groupby("coefficient", sort=False):
        for measure in measures:
            for size, part in own.dropna(subset=measure).groupby("size", dropna=False):
                cells = _means(sweep, part, measure, f"{measure}_mcse")
                yield _Row(coefficient, sweep.labels.of(measure), size, cells)
                if part["setting_id"].nunique() > 1 and measure in ("bias", "coverage"):
                    yield _Row(coefficient, "… in the worst setting", size, _worst(part, measure))


def _is_on_target(estimates: pd.DataFrame) -> bool:
    return not ((estimates["truth"] - estimates["target"]).abs() > 1e-6).any()


def _worst(rows: pd.DataFrame, measure: str) -> pd.Series:
    harm = rows[measure].abs() if measure == "bias" else -rows[measure]
    worst = rows.loc[harm.groupby(rows["method"]).idxmax()]
    return worst.set_index("method")[measure].map("{:z.3f}".format)


def _ranges(rows: pd.DataFrame) -> pd.Series:
    return rows.groupby("method")["rejection_rate"].agg(lambda x: f"{x.min():.3f} to {x.max():.3f}")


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
    is_listed = sweep.column("analysis.tests").astype(str).str.contains(rf"\b{PRIMARY}\b")
    if is_listed.all():
        return f" The tests, the design's own among them, {how} for multiplicity."
    if is_listed.any():
        return f" The listed tests {how} for multiplicity."
    return f" The listed tests {how} for multiplicity; the design's own test stands apart."
