"""Study files: a grid of settings, and what to say and draw about it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypedDict, TypeGuard

from ..errors import InputError
from ..values import flag, whole_number
from .arguments import sweep_values
from .grid import Factor, Grid, Product, Union
from .groups import Groups
from .keys import RUN_KEYS, flatten
from .user_files import read_yaml


class About(TypedDict, total=False):
    """A study's name and descriptive keys, as the manifest keeps them."""

    name: str
    title: str
    description: str
    labels: dict[str, str]
    figures: list[dict[str, object]]
    simulate: bool


@dataclass(frozen=True)
class Study:
    grid: Grid = field(default_factory=lambda: Product(()))
    about: About = field(default_factory=lambda: About())


def load_study(
    groups: Groups, name: str, folders: tuple[Path, ...] = (), within: tuple[Path, ...] = ()
) -> Study:
    path = groups.file("study", name, folders)
    if path in within:
        raise InputError(f"{path.name} includes itself. Remove its `study: {name}`.")
    content = {str(key).lower(): value for key, value in read_yaml(path).items()}
    inner = content.pop("grid", None) or {}
    try:
        about = _about(path.stem, content)
        content = {key: x for key, x in content.items() if key == "name" or key not in about}
        grid = Product(tuple(_grid(groups, part, (*within, path)) for part in (content, inner)))
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    return Study(grid, about)


def _about(name: str, content: dict[str, object]) -> About:
    about = About(name=name)
    if "title" in content:
        about["title"] = str(content["title"] or "")
    if "description" in content:
        about["description"] = str(content["description"] or "")
    labels, figures = content.get("labels", {}), content.get("figures", [])
    if not isinstance(labels, dict) or not isinstance(figures, list):
        raise InputError("labels takes `key: words` lines, and figures a list.")
    if "labels" in content:
        about["labels"] = {str(key): str(words) for key, words in labels.items()}
    if "figures" in content:
        about["figures"] = figures
    if "simulate" in content:
        about["simulate"] = flag("simulate", content["simulate"])
    return about


def _grid(groups: Groups, content: object, within: tuple[Path, ...]) -> Grid:
    """A mapping is the product of its entries, and a list of mappings is their union."""
    if _is_union(content):
        return Union(tuple(_grid(groups, item, within) for item in content))
    if not isinstance(content, dict):
        raise InputError("grid takes `key: values` lines, or a list of such grids.")
    entries = flatten(content)
    thin = whole_number("thin", RUN_KEYS["thin"]("thin", entries.pop("thin", 1)))
    return Product(tuple(_entry(groups, *entry, within) for entry in entries.items()), thin)


def _entry(groups: Groups, key: str, value: object, within: tuple[Path, ...]) -> Grid:
    if _is_union(value):
        return _grid(groups, value, within)
    folders = (within[-1].parent,)
    values: Sequence[object] = [value]
    if isinstance(value, str):
        values = sweep_values(key, value, lambda: list(groups.files(key)))
    if key == "study":
        return Union(tuple(load_study(groups, str(x), folders, within).grid for x in values))
    return Factor(key, values, folders)


def _is_union(value: object) -> TypeGuard[list[object]]:
    return bool(value) and isinstance(value, list) and all(isinstance(x, dict) for x in value)
