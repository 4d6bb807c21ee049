"""A run's manifest, which also marks the folder as ours."""

import json
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ..atomic import TEMPORARY, write_file
from ..errors import InputError

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
STUDIES = "studies"  # in a collection, which `reproduce` writes: a folder of runs, and their list
Manifest = dict[str, Any]


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    if not path.is_file():
        what = f"has no {MANIFEST}" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {what}, so it is not a run. Give the folder that a run wrote.")
    try:
        manifest = json.loads(path.read_text(encoding="utf-8-sig"))
        found = float(manifest["format_version"])
        ours = found > FORMAT_VERSION or "simstudy" in manifest["versions"]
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
    """The manifest of a folder about to be written to; empty if it is new. Others are refused."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"out={folder} is a file. Give a new folder, or one that holds a run.")
    # Listed first: another process that starts this run writes the manifest before all else.
    names = [path for path in folder.glob("*") if not _is_litter(path.name)]
    if (folder / MANIFEST).exists():
        manifest = read_manifest(folder)
        if (STUDIES in manifest) != collection:
            other = "run" if collection else "reproduce"
            raise InputError(f"{folder} belongs to `simstudy {other}`. Give out= another folder.")
        return manifest
    our_files = f"{STUDIES}/*/{MANIFEST}" if collection else "plans/*-coefficients.parquet"
    if names and not any(folder.glob(our_files)):
        raise InputError(f"{folder} is not empty and is not a run. Give out= a new folder.")
    return {}


def write_manifest(folder: Path, content: Manifest) -> None:
    write_file(folder / MANIFEST, json.dumps(content, indent=2) + "\n")


def provenance() -> Manifest:
    packages = ("simstudy", "numpy", "scipy", "numba", "pyarrow", "hydra-core", "joblib")
    versions = {"python": platform.python_version()} | {name: version(name) for name in packages}
    return {"format_version": FORMAT_VERSION, "versions": versions}


def _is_litter(name: str) -> bool:
    return name == ".DS_Store" or (name.startswith(".") and name.endswith(TEMPORARY))
