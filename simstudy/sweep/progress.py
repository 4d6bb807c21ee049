"""What a long command tells its user on standard error while it works.

That is how far it has come, and which settings are invalid, doubtful or have failed.
"""

import re
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from tqdm import tqdm

from ..store.manifest import read_manifest
from ..store.plans import Plan, text_column
from ..values import Value, show

MOST_NOTES = 10
MOST_WARNINGS = 3
FEW_SETTINGS = 30


def progress_bar(what: str, total: float) -> tqdm:
    """Make a bar that is quiet for quick work, and sparing when it writes to a log."""
    live = sys.stderr.isatty() or "ipykernel" in sys.modules
    return tqdm(
        desc=what,
        total=total,
        bar_format="{desc} {percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} to go",
        delay=1 if live else 5,
        mininterval=0.2 if live else 20,
        maxinterval=60,
        miniters=0,
        smoothing=0.05,
        leave=not live,
    )


def note(text: str) -> None:
    tqdm.write(text, file=sys.stderr)


def note_each(lines: Sequence[str], count: int, rest: str) -> None:
    """Print the first few of `count` lines, then where the rest are."""
    for line in lines[:MOST_NOTES]:
        note(line)
    if count > MOST_NOTES:
        note(f"… and {count - MOST_NOTES:,} more{rest}.")


def has_minor_troubles(plan: Plan) -> bool:
    """Say whether the invalid and doubtful settings are the usual fringe of a large sweep."""
    settings = plan.settings
    troubled = len(plan.invalid) + sum(map(bool, text_column(settings, "warnings")))
    is_fringe = len(settings) > FEW_SETTINGS and troubled <= len(settings) / 4
    return is_fringe and not any(settings["fault"].to_pylist())


def report_invalid(plan: Plan, factors: Sequence[str]) -> None:
    rows = plan.invalid.slice(0, MOST_NOTES).to_pylist()
    lines = [f"Invalid: {_described(row, factors)}: {row['reason']}" for row in rows]
    note_each(lines, len(plan.invalid), " invalid settings, each with its reason in the summary")


def report_warnings(plan: Plan, factors: Sequence[str]) -> None:
    """One setting's warning stands for all those that differ from it in their numbers alone."""
    alike: dict[str, list[int]] = {}
    for position, text in enumerate(text_column(plan.settings, "warnings")):
        if text:
            alike.setdefault(re.sub(r"\d[\d.,]*", "", text), []).append(position)
    groups = sorted(alike.values(), key=len, reverse=True)
    for first, *others in groups[:MOST_WARNINGS]:
        (row,) = plan.settings.slice(first, 1).to_pylist()
        more = f" and {len(others):,} more setting(s)" if others else ""
        place = f"{_described(row, factors)}{more}: " if len(plan.settings) > 1 else ""
        note(f"Warning: {place}{row['warnings']}")
    if rest := sum(map(len, groups[MOST_WARNINGS:])):
        note(f"… and {rest:,} more setting(s) with warnings, which the summary has in full.")


def report_failures(plans: Mapping[Path, Plan], failures: Mapping[str, str]) -> str | None:
    """Name each setting whose user's code or worker failed, and give the command's last word."""
    lines, broken = [], 0
    for folder, plan in plans.items():
        factors = read_manifest(folder)["factors"]
        broken += sum(filter(None, plan.settings["fault"].to_pylist()))
        for row in plan.among(failures).to_pylist():
            lines.append(f"Failed: {_described(row, factors)}: {failures[row['setting_id']]}")
    note_each(lines, len(lines), " failed settings")
    if not lines and not broken:
        return None
    return (
        f"Your own code or a worker failed in {len(lines) + broken:,} setting(s), named above. "
        "The rest is stored, and the same command does only what is missing."
    )


def _described(row: Mapping[str, Value], factors: Sequence[str]) -> str:
    """Give a setting's id, and the values that tell it from the others."""
    values = [f"{key}={show(row[key])}" for key in factors if row.get(key) is not None]
    return f"{row['setting_id']} ({' '.join(values)})" if values else str(row["setting_id"])
