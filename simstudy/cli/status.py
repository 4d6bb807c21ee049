"""`simstudy status`."""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from simstudy.analysis.pages.blocks import Code, Element, Table
from simstudy.analysis.pages.terminal import render_text

if TYPE_CHECKING:
    from ..sweep.folder import Status


def main(words: Sequence[str]) -> None:
    parser = argparse.ArgumentParser(
        "simstudy status",
        description="Count a run's settings that are done, partial (some replicates stored), "
        "missing (none) and invalid, check its files, and give the command that finishes it. "
        "It changes nothing, so it is safe while the run is going.",
    )
    parser.add_argument("folder", metavar="DIR", type=Path, help="the run's folder")
    folder = parser.parse_args(words).folder
    from ..sweep.folder import status

    print(render_text(_blocks(status(folder.expanduser()))))


def _blocks(found: "Status") -> Iterator[Element]:
    names = [name.replace("_", " ") for name in found.total._fields]
    if found.studies:
        by_study = {name: [x[j] for x in found.studies.values()] for j, name in enumerate(names)}
        yield Table({"study": list(found.studies), **by_study})
    yield Table({"": names, " ": [f"{count:,}" for count in found.total]})
    lines = [f"Damaged: {path}" for path in found.damaged]
    lines += [f"Deleted: {path}" for path in found.deleted]
    if found.unstarted:
        lines.append(f"Not started: {', '.join(found.unstarted)}")
    lines.append(f"To finish: {found.to_finish}" if found.to_finish else "The run is complete.")
    yield Code("\n".join(lines))
