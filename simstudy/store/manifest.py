"""A run's manifest, which also marks the folder as ours."""

import json
import platform
import shlex
from importlib.metadata import version
from pathlib import Path
from typing import TypedDict

from ..atomic import contents, patiently, write_file
from ..config.grid import About
from ..errors import InputError

FORMAT_VERSION = 2
MANIFEST = "manifest.json"
STRESS_RECORD = "stress.json"  # marks the folder of a stress test
STUDIES = "studies"  # in a collection, which `reproduce` writes: the folder of its runs


class Manifest(TypedDict, total=False):
    format_version: int
    versions: dict[str, str]  # of Python and the libraries, at the last command
    earlier_numpy: list[str]  # the other versions that have written here
    command: str  # as it can be pasted into the shell that gave it
    words: list[str]
    directory: str  # where it was given, from the run's folder
    replicates: int
    config: dict[str, str]
    study: About
    factors: list[str]
    labels: dict[str, str]
    plans: list[str]  # newest first
    studies: list[str]  # in a collection, in place of the five above


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    try:
        content = patiently(path.read_bytes)
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
        if (folder / STRESS_RECORD).is_file():
            raise InputError(
                f"{folder} holds a stress test, not a run. Its report is "
                f"{folder / 'report.html'}, and its tables are the CSV files beside that."
            ) from None
        what = f"has no {MANIFEST}" if folder.exists() else "does not exist"
        raise InputError(
            f"{folder} {what}, so it is not a run. Give the folder that a run wrote."
        ) from None
    try:
        manifest: Manifest = json.loads(content)
        found = float(manifest["format_version"])
        ours = found > FORMAT_VERSION or "simstudy" in manifest["versions"]
        if found == 1:
            manifest["words"] = shlex.split(manifest["command"])
    except (ValueError, KeyError, TypeError):
        ours = False
    if not ours:
        raise InputError(
            f"{path} is damaged, or is not simstudy's. If this is a run, delete that file and "
            "give its command again: stored results are reused."
        )
    if found > FORMAT_VERSION:
        raise InputError(
            f"{folder} has format version {found:g}, and this simstudy reads up to version "
            f"{FORMAT_VERSION}. Upgrade simstudy."
        )
    return manifest


def earlier_manifest(folder: Path, collection: bool = False) -> Manifest:
    """Read the manifest of a folder to be written to, if any. Refuse a folder not ours."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"out={folder} is a file. Give a new folder, or one that holds a run.")
    # Listed first: another process that starts this run writes the manifest before all else.
    held = contents(folder)
    if (folder / MANIFEST).exists():
        manifest = read_manifest(folder)
        if ("studies" in manifest) != collection:
            other = "run" if collection else "reproduce"
            raise InputError(f"{folder} belongs to `simstudy {other}`. Give out= another folder.")
        return manifest
    our_files = f"{STUDIES}/*/{MANIFEST}" if collection else "plans/*-coefficients.parquet"
    if held and not any(folder.glob(our_files)):
        raise InputError(
            f"{folder} is not empty and is not a run: it holds {held[0].name}. "
            "Give out= a new folder."
        )
    return {}


def write_manifest(folder: Path, content: Manifest) -> None:
    write_file(folder / MANIFEST, json.dumps(content, indent=2) + "\n")


def provenance() -> Manifest:
    packages = ("simstudy", "numpy", "scipy", "numba", "pyarrow", "hydra-core", "joblib")
    versions = {"python": platform.python_version()} | {name: version(name) for name in packages}
    return {"format_version": FORMAT_VERSION, "versions": versions}


def other_numpy(manifest: Manifest) -> list[str]:
    """Return the versions of NumPy that have written to a run, but for the one in use."""
    used = {*manifest.get("earlier_numpy", ()), manifest.get("versions", {}).get("numpy", "")}
    return sorted(used - {"", version("numpy")})
