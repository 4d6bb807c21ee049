"""A grid of settings, and the study files that hold one.

A grid is made of products and unions of factors, and is counted without being listed.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypedDict, TypeGuard

from ..errors import InputError
from ..values import flag, whole_number
from .arguments import sweep_values
from .groups import Groups
from .keys import RUN_KEYS, flatten
from .user_files import read_yaml

GridPoint = dict[str, object]


@dataclass(frozen=True)
class Factor:
    key: str
    values: Sequence[object]
    folders: tuple[Path, ...] = ()  # where the files that it names are looked for


@dataclass(frozen=True)
class Product:
    """This crosses its parts. A later one wins a shared key; `thin` keeps one point in so many."""

    parts: tuple["Grid", ...]
    thin: int = 1


@dataclass(frozen=True)
class Union:
    parts: tuple["Grid", ...]


Grid = Factor | Product | Union


def count(grid: Grid, thinned: bool = False) -> int:
    """Count the points before thinning, or about how many are left after it."""
    if isinstance(grid, Factor):
        return len(grid.values)
    sizes = [count(part, thinned) for part in grid.parts]
    if isinstance(grid, Union):
        return sum(sizes)
    return -(-math.prod(sizes) // (grid.thin if thinned else 1))


def points(grid: Grid) -> Iterator[GridPoint]:
    if isinstance(grid, Factor):
        yield from ({grid.key: value} for value in grid.values)
    elif isinstance(grid, Union):
        yield from itertools.chain.from_iterable(map(points, grid.parts))
    else:
        for index, point in enumerate(_crossed(grid.parts)):
            # Steps of the golden ratio never fall in time with a factor, as every tenth would.
            if index * 0.6180339887498949 % 1 < 1 / grid.thin:
                yield point


def _crossed(parts: tuple[Grid, ...]) -> Iterator[GridPoint]:
    """Unlike `itertools.product`, this never holds a part's points in memory."""
    if not parts:
        yield {}
        return
    for first in _crossed(parts[:-1]):
        yield from (first | last for last in points(parts[-1]))


def factors(grid: Grid) -> Iterator[Factor]:
    if isinstance(grid, Factor):
        yield grid
    else:
        yield from itertools.chain.from_iterable(map(factors, grid.parts))


def rebuild(grid: Grid, change: Callable[[Factor], Grid]) -> Grid:
    """Replace each of the grid's factors by `change(factor)`."""
    if isinstance(grid, Factor):
        return change(grid)
    return replace(grid, parts=tuple(rebuild(part, change) for part in grid.parts))


def optional_keys(grid: Grid) -> set[str]:
    """Find the keys that some points have and others lack."""
    return {factor.key for factor in factors(grid)} - _sure_keys(grid)


def outline(grid: Grid) -> list[object]:
    """Describe the grid as plain lists, less empty parts and the folders of its files."""
    if isinstance(grid, Factor):
        return [grid.key, grid.values]
    parts = [outline(part) for part in grid.parts]
    return (
        ["or", parts]
        if isinstance(grid, Union)
        else [grid.thin, [x for x in parts if x != [1, []]]]
    )


def _sure_keys(grid: Grid) -> set[str]:
    if isinstance(grid, Factor):
        return {grid.key}
    keys = [_sure_keys(part) for part in grid.parts]
    return set.intersection(*keys) if isinstance(grid, Union) else set().union(*keys)


class About(TypedDict, total=False):
    """This holds a study's name and descriptive keys, as the manifest keeps them."""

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
