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

from simstudy.kernel.cache import warm_up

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


class Cost(NamedTuple):
    wall: float
    cpu: float
    megabytes: float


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


def measure(label: str, words: str, folder: Path | None = None, **env: str) -> None:
    """Time one command and print its row."""
    with tempfile.TemporaryDirectory() as scratch:
        out, floors = folder or Path(scratch, "out"), [floor() for _ in range(20)]
        cost = run(words, out, **env)
        unit = median(floors + [floor() for _ in range(20)])
        simulates = words.startswith(("run", "reproduce")) and not env
        row(label, *cost, cost.cpu / cells(out) / unit if simulates else "")


def cells(run: Path) -> float:
    summary = pd.read_parquet(run / "summary.parquet")
    return (summary["n"] * summary["design.decision_points"] * summary["replicates"]).sum()


def everyday() -> None:
    measure("`--help`", "--help")
    measure("`size check=false`", "size check=false")
    measure("`size`", "size")
    with tempfile.TemporaryDirectory() as cache:
        first = "run report=false workers=1"
        measure("The first `run`, which compiles the kernel", first, NUMBA_CACHE_DIR=cache)
    measure("`run study=all_hold`, with its report", "run study=all_hold")
    quiet = "run report=false n=100"
    measure("One setting of n = 100, 200,000 replicates", f"{quiet} replicates=200000")
    measure("… 2,000,000 replicates", f"{quiet} replicates=2000000")
    measure("… and one worker", f"{quiet} replicates=2000000 workers=1")
    for count in (200, 2_000):
        measure(f"{count:,} settings of n = 100", f"{quiet} seed=range(0,{count})")
    by_z = f"{quiet} workers=1 model=covariate analysis.controls=[z] analysis.moderators=[z]"
    measure("A covariate, 50,000 replicates, one worker", f"{by_z} replicates=50000")
    all_three = "analysis.methods=[emee,gee_independence,gee_exchangeable]"
    measure("… 20,000 by EMEE and both GEEs", f"{by_z} {all_three} replicates=20000")
    measure("The rare outcome, 20,000 replicates, one worker", f"run report=false workers=1 {RARE}")
    measure("`stress`", "stress")
    measure("`reproduce thin=25 report=false`", "reproduce thin=25 report=false")


def planning() -> None:
    """The difference between two plans, which leaves start-up out."""
    sweeps = {
        "A new design each time": "design.aspn=range(0.1,0.2,{})",
        "One design under GM-SC": "model=gm_sc model.lag_effect=range(0.1,0.2,{})",
    }
    head("Planning", "ms a setting")
    with tempfile.TemporaryDirectory() as scratch:
        for label, sweep in sweeps.items():
            plans = (f"plan workers=1 {sweep.format(step)}" for step in ("0.001", "0.000025"))
            few, many = (run(words, Path(scratch, "out")).cpu for words in plans)
            row(label, 1000 * (many - few) / (4000 - 100))


def reproduction(folder: str | None = None) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(folder or scratch).resolve()
        measure("`reproduce`", "reproduce", out)
        measure("`report` of that run", f"report {out}")
        size = sum(path.stat().st_size for path in out.rglob("*") if path.is_file())
        print(f"\nIt stores {size / 1e9:.1f} GB.")


if __name__ == "__main__":
    warm_up()
    head("Command", "Wall s", "CPU s", "MB", "× floor")
    if sys.argv[1:2] == ["reproduce"]:
        reproduction(*sys.argv[2:])
    else:
        everyday()
        planning()
