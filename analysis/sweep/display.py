"""What a run shows of itself, alike in the terminal and in a notebook.

Its table has the keys and values as they are typed, where the report has words. Nothing here loads
Matplotlib.
"""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence

import pandas as pd

from simstudy.phrases import counted
from simstudy.store.results import Results, drink_less_fits
from simstudy.store.tally import PRIMARY
from simstudy.values import show

from ..pages.blocks import Element, Note, Table
from ..plots.data import Sweep
from ..plots.labels import Labels
from ..plots.symbols import as_text
from . import text

MOST_SETTINGS = 30  # that are listed one by one
_RATES = {
    "rejection_rate": "rejected",
    "mcse": "mcse",
    "rejection_rate_unadjusted": "unadjusted",
    "predicted_power": "predicted",
}
_ALLOCATION = r"share_\d+|mean_outcome"
_QUANTILES = {"lowest": 0, "25%": 0.25, "median": 0.5, "75%": 0.75, "highest": 1}


def blocks_of(results: Results) -> Iterator[Element]:
    """Yield the rejection rates, what they show, and how much of the run is done."""
    if results.studies:
        from ..paper.verdicts import Verdicts, headline  # scipy.stats is slow to load

        sweeps = {name: Sweep(study) for name, study in results.studies.items()}
        yield _rates_table(results, Labels())
        yield from headline(sweeps, Verdicts.of(sweeps, drink_less_fits(results.path)))
    else:
        sweep = Sweep(results)
        yield _rates_table(results, sweep.labels)
        yield as_text(text.findings(sweep))
        yield from map(Note, text.cautions(sweep))
    yield " ".join([_progress(results), *_fringe(results.summary)])


def factor_columns(factors: Sequence[str], columns: Collection[str]) -> list[str]:
    """Name the columns that show the swept keys, such as `design.ate` for `design.ate_last`."""
    shown = (key if key in columns else key.rpartition("_")[0] for key in factors)
    return [key for key in dict.fromkeys(shown) if key in columns and key != "n"]


def cells(name: str, values: Iterable[object]) -> list[str]:
    """Show a column of the summary, with rates to three decimals and long values cut short."""
    return ["" if pd.isna(value) else _cell(name, value) for value in values]


def _cell(name: str, value: object) -> str:
    shown = f"{value:z.3f}" if name in _RATES or re.fullmatch(_ALLOCATION, name) else show(value)
    return shown if name == "reason" or len(shown) <= 40 else shown[:39] + "…"


def _rates_table(results: Results, labels: Labels) -> Table:
    """Give a row to each setting, method and test if they are few, and else show their spread."""
    rates, compared = _rates(results), []
    if rates["method"].nunique() > 1:
        compared.append("method")
    if (rates["test"].dropna() != PRIMARY).any():
        compared.append("test")
        rates["test"] = rates["test"].map(lambda x: _test_name(x, labels), na_action="ignore")
    is_long = rates["setting_id"].nunique() > MOST_SETTINGS or len(rates) > 2 * MOST_SETTINGS
    if results.studies or is_long:
        return _spread(rates[rates["status"] != "invalid"], compared)
    names = [*factor_columns(results.manifest["factors"], rates.columns), "n", *compared]
    names += [name for name in _RATES if rates[name].notna().any()]
    if (rates.get("policy", pd.Series(dtype=object)).dropna() != "fixed").any():
        names += [name for name in rates if re.fullmatch(_ALLOCATION, name)]
    if rates["failed"].any():
        names.append("failed")
    if (rates["status"] != "done").any():
        names.append("status")
    return Table({_RATES.get(name, name): cells(name, rates[name]) for name in names})


def _test_name(test: str, labels: Labels) -> str:
    return labels.words("test", test) if labels.arms and test.startswith("arm_") else test


def _rates(results: Results) -> pd.DataFrame:
    """Put each test of the last command's settings beside its setting's values."""
    keys = ["study", "setting_id"] if results.studies else ["setting_id"]
    summary, tests = results.summary[results.summary["requested"]], results.tests
    settings = summary.drop(columns=tests.columns.intersection(summary.columns).difference(keys))
    rates = settings.merge(tests, how="left", on=keys)
    # The prediction is for the first method and the design's own test.
    return rates.assign(predicted_power=rates["predicted_power"].mask(rates.duplicated(keys)))


def _spread(valid: pd.DataFrame, compared: Sequence[str]) -> Table:
    keys = [name for name in ("study", "hypothesis", *compared) if name in valid]
    rows = []
    for names, group in valid.fillna(dict.fromkeys(keys, "")).groupby(keys, sort=False):
        rates = group["rejection_rate"].quantile(list(_QUANTILES.values()))
        rows.append([*names, f"{len(group):,}", text.span(group["n"]), *rates])
    frame = pd.DataFrame(rows, columns=[*keys, "settings", "n", *_QUANTILES])
    frame = frame.dropna(axis="columns", how="all")
    if "median" not in frame:
        return Table(frame)
    return Table(frame, "Rejection rates, with the small-sample correction:")


def _fringe(summary: pd.DataFrame) -> Iterator[str]:
    """Say where to read of the settings that are too many to have been named."""
    if len(summary) <= MOST_SETTINGS:
        return
    if (summary["status"] == "invalid").any():
        yield "The summary's `reason` says why each invalid setting cannot occur."
    if warned := summary["warnings"].notna().sum():
        yield f"The summary's `warnings` has cautions for {counted(warned, 'setting')}."


def _progress(results: Results) -> str:
    summary, tests = results.summary, results.tests
    status = summary["status"].value_counts()
    parts = ", ".join(f"{status[x]:,} {x}" for x in ("done", "partial", "invalid") if x in status)
    failed = tests["failed"][tests["test"] == PRIMARY].sum()
    return (
        f"{counted(len(summary), 'setting')}: {parts}. "
        f"{counted(summary['replicates'].sum(), 'replicate')}, "
        f"{counted(failed, 'failed fit')}."
    )
