"""Whole commands, with start-up, planning and Parquet, beside the floor for their cells.

usage: python benchmarks/commands.py [reproduce [FOLDER]]

With `reproduce`, it times the full reproduction of the paper instead, in a new FOLDER if you want
to keep it. CPU time counts the workers too. Memory is the peak of the largest process.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import NamedTuple

import pandas as pd

from kernel import floor
from simstudy.kernel.warm_up import warm_up

# Run from a small process, because a child's peak memory starts at that of its parent.
MEASURED = """
import os, subprocess, sys
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3))
sys.exit(status != 0)
"""


class Cost(NamedTuple):
    wall: float
    cpu: float
    megabytes: float


def measure(label: str, words: str, folder: Path | None = None, **env: str) -> Cost:
    """Time one command, print its line, and return its cost."""
    with tempfile.TemporaryDirectory() as scratch:
        out = folder or Path(scratch, "out")
        simulates = words.startswith(("run", "reproduce"))
        command = [sys.executable, "-m", "simstudy", *words.split(), *[f"out={out}"] * simulates]
        if words.startswith(("plan", "run", "stress", "reproduce")) and "workers=" not in words:
            command.append("workers=2")  # so that the figures compare between machines
        floors, start = [floor() for _ in range(20)], time.perf_counter()
        printed = subprocess.run(
            [sys.executable, "-c", MEASURED, *command],
            cwd=scratch,
            env=os.environ | env,
            capture_output=True,
            check=True,
        )
        cost = Cost(time.perf_counter() - start, *map(float, printed.stdout.split()))
        line = f"{label:<44}{cost.wall:8.1f}{cost.cpu:8.1f}{cost.megabytes:7.0f}"
        if simulates:
            unit, count = median(floors + [floor() for _ in range(20)]), cells(out)
            line += f"{count:10.1e}{unit:7.2f}{cost.cpu * 1e9 / count / unit:8.1f}×"
    print(line, flush=True)
    return cost


def cells(run: Path) -> float:
    summary = pd.read_parquet(run / "summary.parquet")
    return (summary["n"] * summary["design.decision_points"] * summary["replicates"]).sum()


def everyday() -> None:
    measure("--help", "--help")
    measure("size", "size")
    with tempfile.TemporaryDirectory() as cache:
        measure("first run, compiling the kernel", "run report=false", NUMBA_CACHE_DIR=cache)
    measure("plan, 2,000 settings", "plan design.aspn=range(0.1,0.3,0.0001)")
    measure("all_hold, with its report", "run study=all_hold")
    one = measure("all_hold, report=false, 1 worker", "run study=all_hold report=false workers=1")
    two = measure("all_hold, report=false, 2 workers", "run study=all_hold report=false workers=2")
    big = "run n=100 replicates=2000000 report=false"
    alone, shared = (
        measure(f"one big setting, {k} worker(s)", f"{big} workers={k}") for k in (1, 2)
    )
    measure("  a tenth of its replicates", f"{big} replicates=200000 workers=2")
    for count in (1_000, 10_000):
        measure(f"{count:,} settings", f"run n=100 seed=range(0,{count}) report=false")
    for design in ("default", "drink_less"):
        measure(f"stress, design={design}", f"stress design={design}")
    print(f"\nTwo workers against one: {one.wall / two.wall:.2f}× on all_hold, ", end="")
    print(f"{alone.wall / shared.wall:.2f}× on the big setting")


def reproduction(folder: str | None = None) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(folder or scratch).resolve()
        measure("reproduce", "reproduce", out)
        measure("report, of the same folder", f"report {out}")
        size = sum(path.stat().st_size for path in out.rglob("*") if path.is_file())
        print(f"\nDisk: {size / 1e9:.1f} GB, {len(list(out.rglob('*.parquet'))):,} Parquet files")


if __name__ == "__main__":
    warm_up()
    print(f"{'':<44}{'wall s':>8}{'CPU s':>8}{'MB':>7}{'cells':>10}{'floor':>7}{'× floor':>9}")
    reproduction(*sys.argv[2:]) if sys.argv[1:2] == ["reproduce"] else everyday()
