"""Keep one R process beside this one, and call the functions of `r_process.R` in it.

A request and its reply go through a file, since a user's code may print anything. A line on R's
input says that a request is ready, and a line on its output that the reply is.
"""

import atexit
import os
import shutil
import subprocess
import sys
import tempfile
import threading
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Any

from .loading import ModelError
from .r_values import from_r, to_r

SCRIPT = Path(__file__).with_suffix(".R")
READY = b"\x01simstudy has replied\x01"
# R cannot notice, in the middle of a long call, that this process was killed. So a small watchman
# waits for its own input to close, which happens however we end, and then ends R and clears up.
# It leaves our family first, since a pool that stops a worker kills all of that worker's children.
WATCHMAN = """
import os, shutil, signal, sys
if os.name == "posix" and os.fork():
    os._exit(0)
sys.stdin.read()
try:
    if os.name == "posix":
        os.killpg(int(sys.argv[1]), signal.SIGKILL)
    else:
        os.kill(int(sys.argv[1]), signal.SIGTERM)
finally:
    shutil.rmtree(sys.argv[2], ignore_errors=True)
"""


class RStopped(ModelError):
    """R is absent or has died. That is no property of a replicate, so none is marked as failed."""


class RProcess:
    def __init__(self, what: str) -> None:
        rscript = shutil.which("Rscript")
        if rscript is None:
            raise RStopped(
                f"{what} needs R, and Rscript is not on the PATH. Install R, or on a cluster load "
                "its module before simstudy starts."
            )
        self._folder = Path(tempfile.mkdtemp(prefix="simstudy-r-"))
        self._file = (self._folder / "message").open("w+b", buffering=0)
        self._owner = os.getpid()
        self._r = subprocess.Popen(
            [rscript, SCRIPT, self._file.name],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=os.environ | {"TMPDIR": str(self._folder), "R_TESTS": ""},
            start_new_session=True,  # Ctrl-C is for us to handle
        )
        self._watchman = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", WATCHMAN, str(self._r.pid), self._folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,  # this closes when it has done
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        self._is_closed = False
        atexit.register(self.close)

    @property
    def is_usable(self) -> bool:
        return self._owner == os.getpid() and not self._is_closed and self._r.poll() is None

    def ask(self, request: dict[str, object], what: str) -> Any:
        try:
            self._file.seek(0)
            self._file.write(to_r(request))
            size = self._wait_for_reply(what)
        except BaseException:  # R may be in the middle of the call, so it is of no more use
            self.close()
            raise
        self._file.seek(0)
        return from_r(self._file.read(size))

    def _wait_for_reply(self, what: str) -> int:
        """Return the reply's size, and pass on whatever R prints in the meantime."""
        assert self._r.stdin and self._r.stdout
        with suppress(OSError):  # if R has died, its last words say why
            os.write(self._r.stdin.fileno(), b"\n")
        last_words: deque[str] = deque(maxlen=3)
        for line in self._r.stdout:
            printed, ready, size = line.partition(READY)
            if text := printed.decode(errors="replace").rstrip():
                print(text, file=sys.stderr)
                last_words.append(text[:100])
            if ready:
                return int(size)
        status = self._r.wait()
        how = f"was ended by signal {-status}" if status < 0 else f"quit with status {status}"
        said = f" Its last words: {' '.join(last_words)}" if last_words else ""
        raise RStopped(
            f"R {how} while it ran {what}. Check that the code does not call quit(), crash or "
            f"run out of memory.{said}"
        )

    def close(self) -> None:
        atexit.unregister(self.close)
        if self._owner == os.getpid() and not self._is_closed:
            self._is_closed = True
            self._file.close()
            self._watchman.communicate()
            self._r.kill()
            self._r.communicate()


_ONE_AT_A_TIME = threading.Lock()
_running: RProcess | None = None


def ask_r(request: dict[str, object], what: str) -> Any:
    """Return R's reply, starting R if need be. `what` names the user's code in an error."""
    global _running
    with _ONE_AT_A_TIME:
        if _running is None or not _running.is_usable:
            if _running:
                _running.close()
            _running = RProcess(what)
        return _running.ask(request, what)
