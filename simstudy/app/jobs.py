"""Run each piece of work in a process and a folder of its own, which end with it."""

import asyncio
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Self

import psutil
from tqdm import tqdm

from ..errors import InputError
from . import limits

Progress = Callable[[int], object]  # hears how many more trials have been simulated
Report = Callable[[str], Awaitable[object]]  # tells the visitor how far a job has come
# The tasks import these only when they first draw or simulate.
_LOADED_LATE = ["matplotlib.backends.backend_agg", "numba", "simstudy.analysis.stress.report"]

if sys.platform == "win32":
    _CONTEXT = multiprocessing.get_context("spawn")
else:
    # Each job is forked from a process that has the libraries loaded, and so starts at once.
    _CONTEXT = multiprocessing.get_context("forkserver")
    _CONTEXT.set_forkserver_preload([f"{__package__}.tasks", *_LOADED_LATE])


@dataclass(frozen=True)
class Task:
    """A task holds all that its result depends on, so equal tasks have the same result."""

    def run(self, progress: Progress) -> object:
        """Do the work, in an empty folder."""
        raise NotImplementedError

    @property
    def is_long(self) -> bool:
        return False


@dataclass(frozen=True)
class Refusal:
    """This takes the place of a result, and says why there is none."""

    text: str


class Stage(Enum):
    """A task is at one of these until it has a result."""

    READY = auto()
    RUNNING = auto()
    CANCELLED = auto()


class Processes:
    """These are the jobs of all visitors. Quick ones never wait for a simulation."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._long, self._quick = asyncio.Semaphore(limits.JOBS), asyncio.Semaphore(limits.JOBS)

    def __enter__(self) -> Self:
        os.environ["PYTHONSAFEPATH"] = "1"  # or a file of the user's could pass for a library
        first = _CONTEXT.Process()  # loads the libraries now, and not while a visitor waits
        first.start()
        first.join()
        return self

    def __exit__(self, *_: object) -> None:
        for process in multiprocessing.active_children():
            _end(process)

    async def run(self, task: Task, report: Report) -> object:
        """Wait for a free place, and return the result or a `Refusal`. Cancelling ends the job."""
        places = self._long if task.is_long else self._quick
        if is_queued := places.locked():
            await asyncio.sleep(0.3)  # the page must first show the job
            await report("Waiting for other work to end…")
        async with places:
            if is_queued:
                await report("Working…")
            ours, theirs = _CONTEXT.Pipe(duplex=False)
            with ours, tempfile.TemporaryDirectory(dir=self._folder) as folder:
                process = _CONTEXT.Process(target=_work, args=(task, folder, theirs))
                with theirs:
                    process.start()
                try:
                    return await _result(process, ours, report)
                finally:
                    _end(process)


async def _result(process: BaseProcess, pipe: Connection, report: Report) -> object:
    deadline = time.monotonic() + limits.JOB_SECONDS
    way_out = "Ask for less, or run the command in a terminal, where there is no such limit."
    trials = reported = 0
    while time.monotonic() < deadline:
        try:
            while pipe.poll():
                if not isinstance(message := pipe.recv(), int):
                    return message
                trials += message
        except (EOFError, OSError):
            return Refusal("The work ended with no answer. The server's terminal may say why.")
        if trials > reported:
            await report(f"{trials:,} trials simulated")
            reported = trials
        with suppress(psutil.Error):
            if psutil.Process(process.pid).memory_info().rss > limits.JOB_BYTES:
                return Refusal(f"This needs over {limits.JOB_BYTES / 1e9:g} GB. {way_out}")
        await asyncio.sleep(0.03)
    return Refusal(f"This was stopped after {limits.JOB_SECONDS / 60:g} minutes. {way_out}")


def _end(process: BaseProcess) -> None:
    process.kill()
    process.join()


def _work(task: Task, folder: str, pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the server to handle
    threading.Thread(target=_exit_with_server, daemon=True).start()
    tqdm.set_lock(threading.RLock())  # its own is a semaphore, which a cancelled job would leak
    os.chdir(folder)
    tempfile.tempdir = folder
    try:
        pipe.send(task.run(lambda trials: pipe.send(int(trials))))
    except InputError as error:
        pipe.send(Refusal(str(error)))


def _exit_with_server() -> None:
    """A server that was killed outright cannot end its jobs, so they end themselves."""
    if server := multiprocessing.parent_process():
        server.join()
        os._exit(1)
