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

from measuring import floor, head, row

# isort: split
import pandas as pd

from simstudy.kernel.compiling import compile_everything

# Run from a small process, because a child's peak memory starts at that of its parent.
MEASURED = """
import os, subprocess, sys
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3))
sys.exit(status != 0)
"""
RARE = (
    "design.randomization=[27,1,1,1] design.ate=[1.4,1.43,3.65] design.aspn=0.02 replicates=20000 "
    "design.contrast=any_effect design.effect_shape=linear design.baseline_shape=linear"
)
BY_Z = "model=covariate analysis.controls=[z] analysis.moderators=[z]"
DESIGNS = "design.days=range(10,60) design.points_per_day=1,2,3,4 cost.person=200 cost.day=5"
COLUMNS = "Wall s", "CPU s", "MB", "× floor"


class Cost(NamedTuple):
    wall: float
    cpu: float
    megabytes: float
    floors: float | None = None  # a cell, if the command stores its trials


def run(words: str, out: Path, **env: str) -> Cost:
    command = [sys.executable, "-m", "simstudy", *words.split()]
    command += [f"out={out}"] * words.startswith(("run", "reproduce"))
    if words.startswith(("plan", "run", "stress", "reproduce")) and "workers=" not in words:
        command.append("workers=2")  # so that the figures compare between machines
    start = time.perf_counter()
    printed = subprocess.run(
        [sys.executable, "-c", MEASURED, *command],
        cwd=out.parent,
        env=os.environ | env,
        capture_output=True,
        check=True,
    )
    return Cost(time.perf_counter() - start, *map(float, printed.stdout.split()))


def measure(label: str, words: str, folder: Path | None = None, **env: str) -> Cost:
    """Time one command and print its row."""
    with tempfile.TemporaryDirectory() as scratch:
        out, floors = folder or Path(scratch, "out"), [floor() for _ in range(20)]
        cost = run(words, out, **env)
        unit = median(floors + [floor() for _ in range(20)])
        if words.startswith(("run", "reproduce")):
            cost = cost._replace(floors=cost.cpu / cells(out) / unit)
    row(label, *cost)
    return cost


def cells(run: Path) -> float:
    summary = pd.read_parquet(run / "summary.parquet")
    return (summary["n"] * summary["design.decision_points"] * summary["replicates"]).sum()


def everyday() -> None:
    head("Command", *COLUMNS)
    measure("`--help`", "--help")
    measure("`size check=false`", "size check=false")
    with tempfile.TemporaryDirectory() as cache:
        first = measure("The first `size`, which compiles", "size", NUMBA_CACHE_DIR=cache)
        later = measure("A later `size`", "size", NUMBA_CACHE_DIR=cache)
    cheapest = measure("`size` for the cheapest of 200 designs", f"size {DESIGNS}")
    measure("`stress`", "stress")
    measure("`run study=all_hold thin=10`, with its report", "run study=all_hold thin=10")
    quiet = "run report=false n=100"
    measure("One setting of n = 100, 1,000,000 replicates", f"{quiet} replicates=1000000")
    measure("… and one worker", f"{quiet} replicates=1000000 workers=1")
    measure("1,000 settings of n = 100", f"{quiet} seed=range(0,1000)")
    by_z = f"{quiet} workers=1 {BY_Z}"
    covariate = measure("A covariate, 50,000 replicates, one worker", f"{by_z} replicates=50000")
    all_three = "analysis.methods=[emee,gee_independence,gee_exchangeable]"
    measure("… 20,000 by EMEE and both GEEs", f"{by_z} {all_three} replicates=20000")
    measure("The rare outcome, 20,000 replicates, one worker", f"run report=false workers=1 {RARE}")
    thinned = measure("`reproduce thin=25 report=false`", "reproduce thin=25 report=false")

    head("Work", "Measured", "Target")
    row("The first `size` on a new machine, over a later one", first.wall / later.wall, "5")
    row("The cheapest of 200 designs, over one plain `size`", cheapest.wall / later.wall, "8")
    row("Planning a setting under GM-SC, in floors", planning_floors(), "300,000")
    row("A covariate as control and moderator, in floors a cell", covariate.floors, "35")
    row("`reproduce`, thinned to one setting in 25, in floors a cell", thinned.floors, "2.8")


def planning_floors() -> float:
    """Take the difference between two plans, which leaves start-up out."""
    sweep = "plan workers=1 model=gm_sc model.lag_effect=range(0.1,0.2,{})"
    with tempfile.TemporaryDirectory() as scratch:
        few, many = (run(sweep.format(x), Path(scratch, "out")).cpu for x in ("0.001", "0.000025"))
    return (many - few) / (4000 - 100) / median(floor() for _ in range(40))


def reproduction(folder: str | None = None) -> None:
    head("The whole paper", *COLUMNS)
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(folder or scratch).resolve()
        measure("`reproduce`", "reproduce", out)
        measure("`report` of that run", f"report {out}")
        size = sum(path.stat().st_size for path in out.rglob("*") if path.is_file())
        print(f"\nIt stores {size / 1e9:.1f} GB.")


if __name__ == "__main__":
    compile_everything()
    if sys.argv[1:2] == ["reproduce"]:
        reproduction(*sys.argv[2:])
    else:
        everyday()
