"""`simstudy plan`."""

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

from .common import print_config, table, wants_help
from .overrides_help import KEYS, options

if TYPE_CHECKING:
    from ..store.plans import Plan
    from ..sweep.planner import Forecast

HELP = f"""\
usage: simstudy plan [KEY=VALUE ...]

List a sweep's settings with their n, name the invalid ones, and estimate the time and disk that
`simstudy run` would take with the same words. Nothing is simulated or written.

  simstudy plan study=all_hold
  simstudy plan design.aspn=0.1,0.2,0.3 violation=aspn violation.size=0.8,1.25

{KEYS}
"""
ROWS_ON_A_SCREEN = 30


def main(words: Sequence[str]) -> None:
    if wants_help(words):
        return print(f"{HELP}\n{options('model', 'violation', 'design', 'study')}")
    from ..config.arguments import Arguments
    from ..config.request import read_request
    from ..sweep.planner import forecast

    request = read_request(Arguments.split(words))
    if request.arguments.show_config:
        return print_config(request)
    found = forecast(request)
    print(_settings(found.plan, request.factors), _totals(found), sep="\n\n")
    if not words:
        print(f"\n{options('study')}")


def _settings(plan: "Plan", factors: Sequence[str]) -> str:
    from ..store.tables import stack
    from .outcome import cell, factor_columns

    shown = plan.settings
    if sys.stdout.isatty() and len(shown) > ROWS_ON_A_SCREEN:
        shown = stack([plan.invalid.slice(0, 10), plan.valid]).slice(0, ROWS_ON_A_SCREEN)
    names = ["setting_id", *factor_columns(factors, shown.column_names), "n", "predicted_power"]
    names += ["reason"] if len(plan.invalid) else []
    rows = ([cell(*item) for item in row.items()] for row in shown.select(names).to_pylist())
    rest = len(plan.settings) - len(shown)
    more = f"\n… and {rest:,} more. To list them all, add: > plan.txt" if rest else ""
    return table(rows, names) + more


def _totals(found: "Forecast") -> str:
    plan, seconds, workers = found.plan, found.cpu_seconds, found.workers
    count, sizes = len(plan.settings), plan.valid["n"].to_numpy()
    span = (
        f"n from {sizes.min():,} to {sizes.max():,}" if len(set(sizes)) > 1 else f"n = {sizes[0]:,}"
    )
    return (
        f"{count:,} setting{'s' * (count > 1)}, {len(plan.invalid):,} invalid; {span}.\n"
        f"Estimated time for {found.replicates:,} replicates each: {_duration(seconds)} of CPU, "
        f"{_duration(seconds / workers)} on {workers} worker(s). Disk: {_size(found.disk_bytes)}."
    )


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3_600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} seconds" if seconds >= 2 else "about a second"


def _size(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{max(size / 1e6, 0.1):.1f} MB"
