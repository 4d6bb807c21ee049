"""`simstudy report`."""

import argparse
from collections.abc import Sequence
from pathlib import Path


def main(words: Sequence[str]) -> None:
    parser = argparse.ArgumentParser(
        "simstudy report",
        description="Gather what a run has stored, shards included, into summary.parquet, and "
        "redraw its figures and report.html. Nothing is simulated, and the run may be unfinished.",
    )
    parser.add_argument("folder", metavar="DIR", type=Path, help="the run's folder")
    folder = parser.parse_args(words).folder
    from ..store.manifest import read_manifest
    from ..store.results import load, runs_in
    from ..sweep.gathering import gather, name_missing
    from ..sweep.workflow import Outcome, draw_report
    from .outcome import print_outcome

    for run in runs_in(folder, read_manifest(folder)):
        name_missing(run)
    gather(folder)
    results = load(folder)
    print_outcome(Outcome(results, draw_report(results)))
