"""A grid of settings: products and unions of factors, counted without being listed."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

GridPoint = dict[str, object]


@dataclass(frozen=True)
class Factor:
    key: str
    values: Sequence[object]
    folders: tuple[Path, ...] = ()  # where the files that it names are looked for


@dataclass(frozen=True)
class Product:
    """Every combination; a later part wins a shared key. `thin` keeps one point in so many."""

    parts: tuple["Grid", ...]
    thin: int = 1


@dataclass(frozen=True)
class Union:
    parts: tuple["Grid", ...]


Grid = Factor | Product | Union


def count(grid: Grid, thinned: bool = False) -> int:
    """The number of points before thinning, or about how many are left after it."""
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
    """The grid with each factor replaced by `change(factor)`."""
    if isinstance(grid, Factor):
        return change(grid)
    return replace(grid, parts=tuple(rebuild(part, change) for part in grid.parts))


def optional_keys(grid: Grid) -> set[str]:
    """The keys that some points have and others lack."""
    return {factor.key for factor in factors(grid)} - _sure_keys(grid)


def outline(grid: Grid) -> list[object]:
    """The grid as plain lists, less empty parts and the folders of its files."""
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
