"""The few lines that end a run in the terminal, or the same as JSON."""

from collections.abc import Callable, Collection, Sequence

import pandas as pd

from ..errors import InputError
from ..shell import command_line
from ..store.results import Results
from ..store.tally import PRIMARY
from ..sweep.workflow import Outcome
from ..values import show
from .as_json import print_json
from .common import table
from .console import only_to_stderr

MOST_ROWS = 30
RATES = {
    "rejection_rate": "rejected",
    "mcse": "mcse",
    "rejection_rate_unadjusted": "unadjusted",
    "predicted_power": "predicted",
}


def print_outcome(work: Callable[[], Outcome], as_json: bool = False) -> None:
    """Do the work and show how it ended."""
    if as_json:
        with only_to_stderr():
            outcome = work()
        print_json(_document(outcome))
    else:
        print(_text(outcome := work()))
    if outcome.problem:
        raise InputError(outcome.problem)


def factor_columns(factors: Sequence[str], columns: Collection[str]) -> list[str]:
    """The columns that show the swept keys: `design.ate` for `design.ate_last`."""
    shown = (key if key in columns else key.rpartition("_")[0] for key in factors)
    return [key for key in dict.fromkeys(shown) if key in columns and key != "n"]


def cell(name: str, value: object) -> str:
    if pd.isna(value):
        return ""
    text = f"{value:.3f}" if name in RATES else show(value)
    return text if name == "reason" or len(text) <= 40 else text[:39] + "…"


def _document(outcome: Outcome) -> dict[str, object]:
    results = outcome.results
    tables = ("summary", "estimates", "tests") if outcome.shard is None else ()
    paths = {"folder": results.path, "report": outcome.report}
    return paths | {name: getattr(results, name) for name in tables}


def _text(outcome: Outcome) -> str:
    results = outcome.results
    if outcome.shard is not None:
        command = command_line(["simstudy", "report", results.path])
        return f"Shard {outcome.shard} has ended. When all have, gather them: {command}"
    lines = [
        _overview(results),
        "",
        _counts(results),
        f"Results: {results.path / 'summary.parquet'}",
    ]
    return "\n".join(lines + [f"Report: {outcome.report}"] * bool(outcome.report))


def _overview(results: Results) -> str:
    """A row for each setting, method and test if they are few; otherwise their rates' spread."""
    rates = _rates(results)
    compared = ["method"] * (rates["method"].nunique() > 1)
    compared += ["test"] * (rates["test"].dropna() != PRIMARY).any().item()
    if results.studies or rates["setting_id"].nunique() > MOST_ROWS or len(rates) > 2 * MOST_ROWS:
        return _spread(rates[rates["status"] != "invalid"], compared)
    factors = factor_columns(results.manifest["factors"], rates.columns)
    trouble = ["failed"] * bool(rates["failed"].any()) + ["status"] * any(rates["status"] != "done")
    shown = [name for name in RATES if name == "rejection_rate" or rates[name].notna().any()]
    names = [*factors, "n", *compared, *shown, *trouble]
    rows = ([cell(*item) for item in row.items()] for row in rates[names].to_dict("records"))
    return table(rows, [RATES.get(name, name) for name in names])


def _rates(results: Results) -> pd.DataFrame:
    """The tests of the last command's settings, each beside its setting's values."""
    keys = ["study", "setting_id"] if results.studies else ["setting_id"]
    summary, tests = results.summary[results.summary["requested"]], results.tests
    settings = summary.drop(columns=tests.columns.intersection(summary.columns).difference(keys))
    rates = settings.merge(tests, how="left", on=keys)
    # The prediction is for the first method and the design's own test.
    return rates.assign(predicted_power=rates["predicted_power"].mask(rates.duplicated(keys)))


def _counts(results: Results) -> str:
    summary, tests = results.summary, results.tests
    status = summary["status"].value_counts()
    parts = ", ".join(f"{status[x]:,} {x}" for x in ("done", "partial", "invalid") if x in status)
    kept, failed = (~summary["requested"]).sum(), tests["failed"][tests["test"] == PRIMARY].sum()
    return (
        f"{len(summary):,} setting(s): {parts}"
        + (f" ({kept:,} from earlier commands, not shown). " if kept else ". ")
        + f"{summary['replicates'].sum():,} replicates, {failed:,} failed fits."
    )


def _spread(valid: pd.DataFrame, compared: Sequence[str]) -> str:
    groups = [name for name in ("study", "hypothesis", *compared) if name in valid]
    rows = []
    for names, group in valid.fillna(dict.fromkeys(groups, "")).groupby(groups, sort=False):
        rates = group["rejection_rate"].quantile([0, 0.25, 0.5, 0.75, 1])
        sizes = f"{group['n'].min():,.0f} to {group['n'].max():,.0f}"
        rows.append([*names, f"{len(group):,}", sizes, *(cell("rejection_rate", x) for x in rates)])
    header = [*groups, "settings", "n", "lowest", "25%", "median", "75%", "highest"]
    return "Rejection rates, with the small-sample correction:\n" + table(rows, header)
