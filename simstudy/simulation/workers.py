"""Run batches of jobs in worker processes, and carry on when one of them dies."""

import os
import shutil
import signal
import socket
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

import joblib
import psutil

from ..errors import InputError

WORTH_WORKERS = 2.0  # estimated seconds; less is done sooner than workers start

Task = TypeVar("Task")
Result = TypeVar("Result")
Work = Callable[[Iterable[Task]], Result]
_Numbered = dict[int, Task]  # a batch's jobs, under numbers unique in the whole call


@dataclass(frozen=True)
class Death(Generic[Task]):
    """A worker died while this job was running. If `again`, it also died running it alone."""

    job: Task
    again: bool


def usable_cores(asked: int | None = None) -> int:
    """Count the cores that affinity and cgroups allow, or `asked`, within a scheduler's grant."""
    names = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NSLOTS", "NCPUS", "LSB_DJOB_NUMPROC")
    granted = [int(os.environ[name]) for name in names if os.environ.get(name, "").isdecimal()]
    return max(1, min([asked or joblib.cpu_count(), *granted[:1]]))


def workers_for(seconds: float, asked: int | None) -> int:
    """Return those asked for, or else every core if the work is long enough to be worth them."""
    return usable_cores(asked) if asked or seconds > WORTH_WORKERS else 1


def pool_size(workers: int, seconds: float, own_model: bool) -> int:
    """Return the workers to start for a sweep's step, or 0 if this process is quicker alone.

    A user's model always runs in a worker, where it cannot take this process down with it.
    """
    return workers if own_model or (workers > 1 and seconds > WORTH_WORKERS) else 0


def map_batches(
    work: Work[Task, Result], batches: Sequence[Sequence[Task]], workers: int
) -> Iterator[Result | Death[Task]]:
    """Yield `work(batch)` for each batch as it finishes. With 0 workers, in this process.

    When a worker dies, the jobs that were running are taken out and tried one at a time.
    """
    if workers == 0:
        yield from map(work, batches)
        return
    # The pool replaces a worker that has grown, and loses no job by it.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs were given")
    numbers = iter(range(sum(map(len, batches))))
    waiting = {b: {next(numbers): job for job in batch} for b, batch in enumerate(batches)}
    unexplained = 0
    while waiting:
        running = yield from _attempt(work, waiting, workers)
        suspects = {k: batch.pop(k) for batch in waiting.values() for k in running & batch.keys()}
        unexplained += bool(waiting) and not suspects
        if unexplained > 2:
            raise InputError("Worker processes keep dying. Check memory, or try fewer workers.")
        yield from _try_alone(work, suspects)
        waiting = {b: batch for b, batch in waiting.items() if batch}


def _try_alone(
    work: Work[Task, Result], suspects: _Numbered[Task]
) -> Iterator[Result | Death[Task]]:
    """The pool stops every worker when one dies, so only this shows which job was to blame."""
    guilty = set()
    for number, job in suspects.items():
        alone = {0: {number: job}}
        yield from _attempt(work, alone, workers=1)
        if alone:
            guilty.add(number)
    yield from (Death(suspects[number], bool(guilty)) for number in guilty or suspects)


def _attempt(
    work: Work[Task, Result], waiting: dict[int, _Numbered[Task]], workers: int
) -> Generator[Result, None, set[int]]:
    """Yield results, removing their batches. If a worker dies, return the jobs then running."""
    # joblib runs n_jobs=1 in this process, so one worker is a pool of two fed one at a time.
    ahead = 1 if workers == 1 else 2 * workers
    with (
        _notes_folder() as notes,
        joblib.parallel_config(
            "loky", inner_max_num_threads=1, initializer=_start_worker, initargs=(os.getpid(),)
        ),
    ):
        pool = joblib.Parallel(
            max(2, workers),
            return_as="generator_unordered",
            pre_dispatch=ahead,
            batch_size=1,
            max_nbytes=None,
        )
        call, home = joblib.delayed(_work_on), Path.cwd()
        calls = [call(work, b, jobs, home, notes) for b, jobs in waiting.items()]
        results = None
        try:
            for batch, result in (results := pool(calls)):
                del waiting[batch]
                yield result
        except BrokenExecutor:
            return {int(text) for note in notes.glob("*") if (text := note.read_bytes().strip())}
        finally:
            with warnings.catch_warnings(action="ignore"):  # joblib's notice of cancelled tasks
                if results:
                    results.close()
    return set()


@contextmanager
def _notes_folder() -> Iterator[Path]:
    """Make the folder where workers note the job in hand, and clear those of killed commands."""
    prefix = f"simstudy-workers-{socket.gethostname()}-"
    for folder in Path(tempfile.gettempdir()).glob(f"{prefix}*"):
        owner = folder.name.removeprefix(prefix).partition("-")[0]
        if owner.isdecimal() and not psutil.pid_exists(int(owner)):
            shutil.rmtree(folder, ignore_errors=True)
    own = f"{prefix}{os.getpid()}-"
    with tempfile.TemporaryDirectory(prefix=own, ignore_cleanup_errors=True) as name:
        yield Path(name)


def _work_on(
    work: Work[Task, Result], batch: int, jobs: _Numbered[Task], home: Path, notes: Path
) -> tuple[int, Result]:
    def noted() -> Iterator[Task]:
        notes.mkdir(0o700, exist_ok=True)  # a container that cannot see our parent may clear it
        with (notes / str(os.getpid())).open("wb", buffering=0) as note:
            for number, job in jobs.items():
                note.seek(0)
                note.write(b"%20d" % number)
                yield job
            note.truncate(0)

    os.chdir(home)  # a worker outlives the call that started it, and paths may be relative
    return batch, work(noted())


def _start_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()


def _exit_with(parent: int) -> None:
    """A parent that was killed outright cannot stop its workers, so they stop themselves."""
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)  # Windows gives an orphan no new parent to tell by
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.2)
    os._exit(1)
