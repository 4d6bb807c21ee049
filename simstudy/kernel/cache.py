"""Where the kernel's machine code is kept. Nothing here imports numba.

A cache is built in a folder of its own, sealed with a digest of its files and then renamed into
place. So processes that race need no lock, and a damaged cache is never loaded.
"""

import hashlib
import os
import platform
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path

SEAL = "sha256"
ABANDONED_AFTER = 3600  # seconds


def cache_folder() -> Path | None:
    """Return the folder for this code on this kind of machine, or None if none is writable."""
    for find_root in (_users_root, _temporary_root):
        with suppress(OSError, RuntimeError):
            root = find_root()
            tempfile.TemporaryFile(dir=root).close()
            return root / _fingerprint()
    return None


def is_sealed(folder: Path) -> bool:
    try:
        return (folder / SEAL).read_bytes() == _digest(folder)
    except OSError:
        return False


@contextmanager
def building(folder: Path) -> Iterator[Path]:
    """Yield an empty folder to fill. It becomes `folder`, unless another process was first."""
    for left_behind in folder.parent.glob("tmp*"):  # by a process that was killed
        with suppress(OSError):
            if time.time() - left_behind.stat().st_mtime > ABANDONED_AFTER:
                shutil.rmtree(left_behind)
    with tempfile.TemporaryDirectory(dir=folder.parent, ignore_cleanup_errors=True) as scratch:
        draft = Path(scratch, "draft")
        draft.mkdir()
        yield draft
        (draft / SEAL).write_bytes(_digest(draft))
        if folder.exists() and not is_sealed(folder):
            shutil.rmtree(folder, ignore_errors=True)
        with suppress(OSError):
            draft.rename(folder)


def _users_root() -> Path:
    given = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    root = Path(given or Path.home().resolve(strict=True) / ".cache", "simstudy").absolute()
    root.mkdir(parents=True, exist_ok=True)
    return root


def _temporary_root() -> Path:
    user = os.getuid() if os.name == "posix" else 0
    root = Path(tempfile.gettempdir(), f"simstudy-cache-{user}")
    root.mkdir(mode=0o700, exist_ok=True)
    status = root.lstat()
    if os.name == "posix" and (status.st_uid != user or status.st_mode & 0o022):
        raise PermissionError(f"Others could put code in {root}.")
    return root


def _fingerprint() -> str:
    package = Path(__file__).parent
    sources = [source.read_bytes() for source in sorted(package.rglob("*.py"))]
    options = [os.environ.get(f"NUMBA_{x}") for x in ("CPU_NAME", "CPU_FEATURES", "BOUNDSCHECK")]
    facts = (str(package), sources, sys.version, version("numba"), _processor(), options)
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def _processor() -> list[str]:
    """Nodes of a cluster share a home folder, but not always their instruction sets."""
    try:
        first_core = Path("/proc/cpuinfo").read_text().partition("\n\n")[0]
    except OSError:
        return [platform.machine(), platform.processor()]
    kinds = ("model", "flags", "Features", "CPU part")
    return [line for line in first_core.splitlines() if line.startswith(kinds)]


def _digest(folder: Path) -> bytes:
    digest = hashlib.sha256()
    for file in sorted(folder.glob("*/*.nb[ic]")):
        digest.update(file.read_bytes())
    return digest.hexdigest().encode()


def warm_up() -> None:
    """Compile the kernel with a notice, unless it is cached, before workers would each do so."""
    folder = cache_folder()
    if (folder and is_sealed(folder)) or os.environ.get("NUMBA_DISABLE_JIT", "0") != "0":
        return
    from .compiling import load_kernel

    if not load_kernel.cache_info().currsize:
        again = "once" if folder else "at each run, until NUMBA_CACHE_DIR names a writable folder"
        print(
            f"Compiling the simulation kernel. This takes some seconds, {again}.", file=sys.stderr
        )
        load_kernel()
