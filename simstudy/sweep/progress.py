"""What a long command tells its user while it works. It all goes to standard error."""

import sys
from collections.abc import Sequence

from tqdm import tqdm

MOST_NOTES = 10


def progress_bar(what: str, total: float) -> tqdm:
    """Quiet for quick work, and sparing when it writes to a log."""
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
    """The first few of `count` lines, then where the rest are."""
    for line in lines[:MOST_NOTES]:
        note(line)
    if count > MOST_NOTES:
        note(f"… and {count - MOST_NOTES:,} more{rest}.")
