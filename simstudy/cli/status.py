"""`simstudy status`."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from .common import table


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

    found = status(folder.expanduser())
    names = [name.replace("_", " ") for name in found.total._fields]
    if found.studies:
        print(
            table(([name, *x] for name, x in found.studies.items()), ["study", *names]), end="\n\n"
        )
    print(table((x, f"{count:,}") for x, count in zip(names, found.total, strict=True)), end="\n\n")
    for what, paths in (("Damaged", found.damaged), ("Deleted", found.deleted)):
        for path in paths:
            print(f"{what}: {path}")
    if found.unstarted:
        print(f"Not started: {', '.join(found.unstarted)}")
    print(f"To finish: {found.to_finish}" if found.to_finish else "The run is complete.")
