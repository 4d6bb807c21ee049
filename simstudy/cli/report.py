"""`simstudy report`."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from .common import print_outcome


def main(words: Sequence[str]) -> None:
    parser = argparse.ArgumentParser(
        "simstudy report",
        description="Gather what a run has stored, shards included, into summary.parquet, and "
        "redraw its figures and report.html. Nothing is simulated, and the run may be unfinished.",
    )
    parser.add_argument("folder", metavar="DIR", type=Path, help="the run's folder")
    parser.add_argument("--json", action="store_true", help="print the tables for a program")
    given = parser.parse_args(words)
    from ..sweep.workflow import report_again

    print_outcome(lambda: report_again(given.folder.expanduser()), given.json)
