"""A run's results as tables, with its factors in words."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from ..pages.blocks import Table
from ..plots.labels import clipped, value_words
from ..plots.settings import Sweep, is_numeric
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
