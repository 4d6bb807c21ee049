"""The few lines that end a run in the terminal."""

import shlex
from collections.abc import Collection, Sequence
from typing import Any

import pandas as pd

from ..errors import InputError
from ..planning.values import show
from ..store.results import Results
from ..sweep.workflow import Outcome
from .common import table

MOST_ROWS = 30
RATES = {
    "rejection_rate": "rejected",
    "mcse": "mcse",
    "rejection_rate_unadjusted": "unadjusted",
    "predicted_power": "predicted",
}


def print_outcome(outcome: Outcome) -> None:
    results = outcome.results
    if outcome.shard is not None:
        command = shlex.join(["simstudy", "report", str(results.path)])
        print(f"Shard {outcome.shard} has ended. When all have, gather them: {command}")
    else:
        print(overview(results), counts(results.summary), sep="\n\n")
        print(f"Results: {results.path / 'summary.parquet'}")
    if outcome.report:
        print(f"Report: {outcome.report}")
    if outcome.problem:
        raise InputError(outcome.problem)


def overview(results: Results) -> str:
    """A row a setting if they are few; otherwise the spread of their rejection rates."""
    summary = results.summary[results.summary["requested"]]
    if results.studies or len(summary) > MOST_ROWS:
        return _spread(summary[summary["status"] != "invalid"])
    factors = factor_columns(results.manifest["factors"], summary.columns)
    trouble = ["failed"] * bool(summary["failed"].any()) + ["status"] * any(
        summary["status"] != "done"
    )
    names = [*factors, "n", *RATES, *trouble]
    rows = ([cell(*item) for item in row.items()] for row in summary[names].to_dict("records"))
    return table(rows, [RATES.get(name, name) for name in names])


def counts(summary: pd.DataFrame) -> str:
    status = summary["status"].value_counts()
    parts = ", ".join(f"{status[x]:,} {x}" for x in ("done", "partial", "invalid") if x in status)
    kept = (~summary["requested"]).sum()
    return (
        f"{len(summary):,} setting(s): {parts}"
        + (f" ({kept:,} from earlier commands, not shown). " if kept else ". ")
        + f"{summary['replicates'].sum():,} replicates, {summary['failed'].sum():,} failed fits."
    )


def factor_columns(factors: Sequence[str], columns: Collection[str]) -> list[str]:
    """The columns that show the swept keys: `design.ate` for `design.ate_last`."""
    shown = (key if key in columns else key.rpartition("_")[0] for key in factors)
    return [key for key in dict.fromkeys(shown) if key in columns and key != "n"]


def cell(name: str, value: Any) -> str:
    if pd.isna(value):
        return ""
    text = f"{value:.3f}" if name in RATES else show(value)
    return text if name == "reason" or len(text) <= 40 else text[:39] + "…"


def _spread(valid: pd.DataFrame) -> str:
    groups = [name for name in ("study", "hypothesis") if name in valid]
    rows = []
    for names, group in valid.groupby(groups, sort=False):
        rates = group["rejection_rate"].quantile([0, 0.25, 0.5, 0.75, 1])
        sizes = f"{group['n'].min():,.0f} to {group['n'].max():,.0f}"
        rows.append([*names, f"{len(group):,}", sizes, *(cell("rejection_rate", x) for x in rates)])
    header = [*groups, "settings", "n", "lowest", "25%", "median", "75%", "highest"]
    return "Rejection rates, with the small-sample correction:\n" + table(rows, header)
