"""The parts of a report that describe one run."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from ..pages.output import Output, typeset
from ..pages.page import Block, Code, Note, Section, Table
from ..plots.data import plots_of
from ..plots.labels import value_words
from ..plots.settings import STEMS, Sweep, is_numeric
from ..plots.specs import Spec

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
    "sd": "SD",
    "mean_se": "Mean SE",
    "coverage": "Coverage",
    "coverage_mcse": "MCSE of coverage",
    "failed": "Failed fits",
}


def figures(sweep: Sweep, output: Output, specs: Mapping[str, Spec]) -> Iterator[Block]:
    """`specs` are by file name. One that covers both power and type I error gives two figures."""
    for name, spec in specs.items():
        plots = list(plots_of(sweep, spec))
        names = [f"{name}_{STEMS[plot.quantity]}" if plots[1:] else name for plot in plots]
        drawn = list(filter(None, map(output.picture, names, plots)))
        yield from drawn
        if not drawn:
            yield Note(f"No setting has results for the figure {name}.")


def counts(sweep: Sweep) -> str:
    rows, simulated = sweep.settings, sweep.settings["replicates"][sweep.simulated]
    parts = [_counted(len(rows), "setting")]
    if invalid := (~sweep.valid).sum():
        parts.append(f"{invalid:,} of them invalid")
    if sweep.valid.any():
        parts.append(f"with n of {_span(rows['n'][sweep.valid])}")
    if len(simulated):
        parts[-1] += f" and {_span(simulated)} replicates each"
    return ", ".join(parts) + "."


def cautions(sweep: Sweep) -> Iterator[Note]:
    rows = sweep.settings
    if unfinished := (rows["status"] == "partial").sum():
        waiting = ((rows["status"] == "partial") & ~sweep.simulated).sum()
        yield Note(
            f"This run is unfinished: {_counted(unfinished, 'setting')} short of "
            f"{sweep.results.manifest['replicates']:,} replicates, {waiting:,} with none yet. "
            "Give its command again to finish it."
        )
    if failed := rows["failed"].sum():
        yield Note(
            f"{_counted(failed, 'fit')} of {rows['replicates'].sum():,} failed, in "
            f"{_counted((rows['failed'] > 0).sum(), 'setting')}; at worst "
            f"{100 * (rows['failed'] / rows['replicates']).max():.3g}% of a setting's. "
            "A failed fit counts as not rejecting."
        )
    if earlier := len(sweep.results.summary) - len(rows):
        yield Note(
            f"Left out here, but kept in summary.parquet: {_counted(earlier, 'setting')} "
            "from earlier commands."
        )


def overview(sweep: Sweep) -> pd.DataFrame:
    """A row for each target of power and of type I error."""
    names = ["quantity", "target", "rejection_rate", "rejection_rate_unadjusted", "predicted_power"]
    rows = sweep.columns([*names, "mcse"])[sweep.simulated]
    groups = rows.assign(variance=rows["mcse"] ** 2).groupby(names[:2], observed=True)
    rates = groups["rejection_rate"]
    columns = {
        "Settings": rates.size(),
        "Mean": rates.mean(),
        "MCSE of mean": (groups["variance"].sum() ** 0.5 / rates.size()).map("{:.4f}".format),
        "Lowest": rates.min(),
        "Highest": rates.max(),
        "Mean, uncorrected": groups["rejection_rate_unadjusted"].mean(),
        "Mean, large-sample": groups["predicted_power"].mean(skipna=False),
    }
    return pd.DataFrame(columns).rename_axis(["Quantity", "Target"]).reset_index().head(MOST_ROWS)


def result_tables(sweep: Sweep, output: Output) -> Iterator[Block]:
    """Every setting and every estimate, if they are few enough to read."""
    if not 0 < sweep.valid.sum() <= MOST_ROWS:
        yield "Each setting's results are in summary.parquet and estimates.parquet."
        return
    rows = sweep.columns(["setting_id", *sweep.factors, *_RESULTS])[sweep.valid]
    shown = _RESULTS if sweep.simulated.any() else {"n": "n", "predicted_power": "Large-sample"}
    yield output.table(
        "settings", _described(sweep, rows, shown), "Each setting.", folded=len(rows) > 30
    )
    if sweep.simulated.any():
        rows = sweep.with_estimates(rows[rows["replicates"] > 0])
        rows["method"] = [value_words("method", name) for name in rows["method"]]
        shown = {"n": "n", "method": "Method", "coefficient": "Coefficient"} | _ESTIMATES
        caption = "Estimates of the log relative risks, from the fits that did not fail."
        yield output.table("estimates", _described(sweep, rows, shown), caption, folded=True)


def trouble_tables(sweep: Sweep) -> Iterator[Table]:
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
            frame = _described(sweep, chosen.head(MOST_ROWS), shown | {"setting_id": "Setting"})
            cut = f", the first {MOST_ROWS} shown" * (len(chosen) > MOST_ROWS)
            caption = f"{caption}: {_counted(len(chosen), 'setting')}{cut}."
            yield Table(typeset(frame), caption, folded=True)


def provenance(manifest: Mapping[str, Any]) -> Section:
    versions = ", ".join(f"{name} {number}" for name, number in manifest["versions"].items())
    blocks: list[Block] = [Code(manifest["command"]), f"Versions: {versions}."]
    if config := manifest.get("config"):
        frame = pd.DataFrame(
            {"Key": list(config), "Value": [str(x)[:300] for x in config.values()]}
        )
        blocks.append(Table(frame, "The configuration.", folded=True))
    return Section("How this was run", blocks)


def _described(sweep: Sweep, rows: pd.DataFrame, shown: Mapping[str, str]) -> pd.DataFrame:
    """The factors in words, then the `shown` columns under their headings."""
    factors = [key for key in sweep.factors if key not in shown and rows[key].notna().any()]
    columns = [
        rows[key].map(lambda x, key=key: _cell(key, x), na_action="ignore") for key in factors
    ]
    for key in shown:
        is_count = key in ("n", "replicates", "failed") and is_numeric(rows[key])
        columns.append(rows[key].astype("Int64") if is_count else rows[key])
    headings = pd.Series([*map(sweep.labels.short, factors), *shown.values()])
    headings += headings.groupby(headings).cumcount().map(lambda i: f" ({i + 1})" * bool(i))
    return pd.concat(columns, axis=1, keys=headings).reset_index(drop=True)


def _cell(key: str, value: Any) -> str:
    return value_words(key, value).replace("−", "-")[:120]


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * int(number != 1)}"


def _span(values: pd.Series) -> str:
    low, high = int(values.min()), int(values.max())
    return f"{low:,}" if low == high else f"{low:,} to {high:,}"
