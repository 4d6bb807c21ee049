"""Study files: a grid of settings, and what to say and draw about it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import InputError
from .grammar import sweep_values
from .grid import Factor, Grid, Product, Union
from .groups import Groups
from .keys import RUN_KEYS, flatten
from .user_files import read_yaml

DESCRIPTIVE = ("title", "description", "labels", "figures", "simulate")


@dataclass(frozen=True)
class Study:
    grid: Grid = field(default_factory=lambda: Product(()))
    about: dict[str, Any] = field(default_factory=dict)  # its name and its descriptive keys


def load_study(
    groups: Groups, name: str, folders: tuple[Path, ...] = (), within: tuple[Path, ...] = ()
) -> Study:
    path = groups.file("study", name, folders)
    if path in within:
        raise InputError(f"{path.name} includes itself. Remove its `study: {name}`.")
    content = {str(key).lower(): value for key, value in read_yaml(path).items()}
    about = {key: content.pop(key) for key in DESCRIPTIVE if key in content}
    if not isinstance(about.get("labels", {}), dict) or not isinstance(
        about.get("figures", []), list
    ):
        raise InputError(f"{path.name}: labels takes `key: words` lines, and figures a list.")
    inner = content.pop("grid", None) or {}
    try:
        grid = Product(tuple(_grid(groups, part, (*within, path)) for part in (content, inner)))
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    return Study(grid, {"name": path.stem, **about})


def _grid(groups: Groups, content: Any, within: tuple[Path, ...]) -> Grid:
    """A mapping is the product of its entries, and a list of mappings is their union."""
    if _is_union(content):
        return Union(tuple(_grid(groups, item, within) for item in content))
    if not isinstance(content, dict):
        raise InputError("grid takes `key: values` lines, or a list of such grids.")
    entries = flatten(content)
    thin = RUN_KEYS["thin"]("thin", entries.pop("thin", 1))
    return Product(tuple(_entry(groups, *entry, within) for entry in entries.items()), thin)


def _entry(groups: Groups, key: str, value: Any, within: tuple[Path, ...]) -> Grid:
    if _is_union(value):
        return _grid(groups, value, within)
    folders = (within[-1].parent,)
    values = [value]
    if isinstance(value, str):
        values = sweep_values(key, value, lambda: list(groups.files(key)))
    if key == "study":
        return Union(tuple(load_study(groups, str(x), folders, within).grid for x in values))
    return Factor(key, values, folders)


def _is_union(value: Any) -> bool:
    return bool(value) and isinstance(value, list) and all(isinstance(x, dict) for x in value)
