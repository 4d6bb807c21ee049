"""`simstudy plan`."""

import sys
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from simstudy.analysis.pages.blocks import Element, Table
from simstudy.analysis.pages.terminal import render_text

from ..phrases import counted
from .common import KEYS, group_options, print_config, wants_help

if TYPE_CHECKING:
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
        return print(f"{HELP}\n{group_options('model', 'policy', 'violation', 'design', 'study')}")
    from ..config.arguments import Arguments
    from ..config.request import read_request
    from ..sweep.planner import forecast

    request = read_request(Arguments.split(words))
    if request.arguments.show_config:
        return print_config(request)
    print(render_text(_blocks(forecast(request), request.factors)))
    if not words:
        print(f"\n{group_options('study')}")


def _blocks(found: "Forecast", factors: Sequence[str]) -> Iterator[Element]:
    from simstudy.analysis.sweep.display import cells, factor_columns
    from simstudy.analysis.sweep.text import span

    from ..store.tables import stack

    plan, shown = found.plan, found.plan.settings
    if sys.stdout.isatty() and len(shown) > ROWS_ON_A_SCREEN:
        shown = stack([plan.invalid.slice(0, 10), plan.valid]).slice(0, ROWS_ON_A_SCREEN)
    names = ["setting_id", *factor_columns(factors, shown.column_names), "n", "predicted_power"]
    if len(plan.invalid):
        names.append("reason")
    yield Table({name: cells(name, shown[name].to_pylist()) for name in names})
    if rest := len(plan.settings) - len(shown):
        yield f"… and {rest:,} more. To list them all, add: > plan.txt"
    yield (
        f"{counted(len(plan.settings), 'setting')}, {len(plan.invalid):,} invalid; "
        f"n = {span(plan.valid['n'].to_numpy())}.\n"
        f"Estimated time for {counted(found.replicates, 'replicate')} each: "
        f"{_duration(found.cpu_seconds)} of CPU, {_duration(found.cpu_seconds / found.workers)} "
        f"on {counted(found.workers, 'worker')}.\n"
        f"Disk: {_size(found.disk_bytes)}."
    )


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3_600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} seconds" if seconds >= 2 else "about a second"


def _size(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{max(size / 1e6, 0.1):.1f} MB"
