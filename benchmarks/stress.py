"""How long `simstudy stress` takes from a cold start of the command, report included.

usage: python benchmarks/stress.py

Wall time is what a user waits, and grows if the machine is busy. CPU time counts the workers too.
The kernel is compiled beforehand, since that happens once after installing.
"""

import os
import subprocess
import sys
import tempfile
import time

from simstudy.engine.workers import usable_cores
from simstudy.kernel.warm_up import warm_up

TARGETS = {"default": 30, "drink_less": 180}  # seconds on two cores


def main() -> None:
    warm_up()
    workers = min(2, usable_cores())
    print(f"simstudy stress on {workers} workers")
    print(f"{'design':<12}{'wall s':>8}{'CPU s':>8}{'target s':>10}")
    for design, target in TARGETS.items():
        wall, cpu = seconds(f"design={design}", f"workers={workers}")
        print(f"{design:<12}{wall:>8.1f}{cpu:>8.1f}{target:>10}")


def seconds(*overrides: str) -> tuple[float, float]:
    """Wall and CPU time of one command."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "simstudy", "stress", *overrides]
        start, before = time.perf_counter(), os.times()
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - start, sum(os.times()[2:4]) - sum(before[2:4])


if __name__ == "__main__":
    main()
