"""From a formula's terms to named columns, as R's model.matrix makes them.

Where R would give columns that the others determine, as for a:b beside an intercept, and leave it
to lm() to drop some, they are not made. The columns span the same space.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import islice, product

import numpy as np

from .. import limits
from ..arrays import Booleans, Floats
from ..errors import InputError
from .evaluation import summaries_in
from .factors import contrast_columns
from .model_formula import Formula, Frame, in_role
from .syntax import Node
from .vectors import Basis, Vector

# An expression in a term, and whether it is reduced: a column short, as other terms span that one.
Coded = tuple[Node, bool]
Product = tuple[Coded, ...]


@dataclass(frozen=True, eq=False)
class _Categories:
    """This table holds the columns of one set of categories, with a row for each level."""

    levels: tuple[str, ...]
    table: Floats  # (levels, columns), NaN for a level that was in no row
    is_relative: bool  # the levels are made anew from each sample, as by cut(x, 3)

    def columns(self, value: Vector) -> list[Floats]:
        table = self.table
        is_as_many = self.is_relative and len(value.levels) == len(self.levels)
        if value.levels != self.levels and not is_as_many:
            known = dict(zip(self.levels, table, strict=True))
            table = np.array([known.get(level, table[0] * np.nan) for level in value.levels])
        return [value.looked_up(column) for column in table.reshape(-1, self.table.shape[1]).T]


@dataclass(frozen=True, eq=False)
class Encoding:
    """An encoding holds a formula's columns, fixed by the categories that occur in some rows."""

    names: list[str]
    _blocks: dict[Product, float]  # each with the number that multiplies it
    _categories: dict[Coded, _Categories]

    @staticmethod
    def of(formula: Formula, frame: Frame, rows: Booleans) -> "Encoding":
        _check_varied(formula.role, frame, rows)
        with in_role(formula.role):
            blocks = dict(_blocks(formula, frame))
            parts = dict.fromkeys(part for block in blocks for part in block)
            coded = {part: _coded(part, frame[part[0]], rows) for part in parts}
            width = sum(math.prod(len(coded[part][0]) for part in block) for block in blocks)
            limits.check("The number of columns", width, limits.FORMULA_COLUMNS, "Use fewer terms.")
        names = [
            ":".join(reversed(combination)) or "Intercept"
            for block in blocks
            for combination in product(*(coded[part][0] for part in reversed(block)))
        ]
        categories = {part: x for part, (_, x) in coded.items() if x is not None}
        return Encoding(names, blocks, categories)

    def columns(self, frame: Frame) -> list[Floats]:
        """Return one array for each name. They broadcast against each other."""
        with np.errstate(all="ignore"):
            return [
                _product(combination, scale)
                for block, scale in self._blocks.items()
                for combination in product(*(self._of_part(x, frame) for x in reversed(block)))
            ]

    def matrix(self, frame: Frame, rows: Booleans) -> Floats:
        """Return the matrix, of shape (the chosen rows, names)."""
        chosen = np.flatnonzero(rows)
        matrix = np.empty((len(self.names), len(chosen)))
        for filled, column in zip(matrix, self.columns(frame), strict=True):
            if column.size == 1:
                filled[:] = column.item()
            else:  # of the ways to pick rows, this is the quickest; no index needs clipping
                np.broadcast_to(column, rows.shape).ravel().take(chosen, out=filled, mode="clip")
        return matrix.T

    def _of_part(self, part: Coded, frame: Frame) -> list[Floats]:
        node, is_reduced = part
        if isinstance(value := frame[node], Basis):
            columns = list(np.moveaxis(value.values, -1, 0))
            return columns[1:] if is_reduced else columns
        return self._categories[part].columns(value) if part in self._categories else [value.values]


def _product(columns: tuple[Floats, ...], scale: float) -> Floats:
    whole = reduce(np.multiply, columns) if columns else np.ones((1, 1))
    return whole if scale == 1 else scale * whole


def check_rank(role: str, names: list[str], matrix: Floats, tolerance: float) -> None:
    """Name the first column that the earlier ones determine, and which of them do."""
    lengths = np.linalg.norm(matrix, axis=0)
    triangle = np.asarray(np.linalg.qr(matrix / np.where(lengths, lengths, 1), mode="r"))
    for j in np.flatnonzero(np.abs(np.diagonal(triangle)) < tolerance)[:1]:
        shares = np.abs(np.linalg.solve(triangle[:j, :j], triangle[:j, j]))
        others = [name for name, share in zip(names, shares, strict=False) if share > 1e-6]
        relation = f"a combination of {', '.join(others)}" if others else "always 0"
        raise InputError(
            f"The {role} are collinear: at available points {names[j]} is {relation}. "
            "Leave a term out, or centre a variable whose values are large and close together."
        )


def _check_varied(role: str, frame: Frame, rows: Booleans) -> None:
    for node, value in frame.items():
        if isinstance(value, Vector) and value.kind != "number":
            levels = [value.levels[place] for place in value.present(rows)]
            if len(levels) < 2:
                raise InputError(
                    f"The {role} are collinear: at available points {node.label} is always "
                    f"{''.join(levels) or 'missing'}. Leave it out."
                )


def _coded(
    part: Coded, value: Vector | Basis, rows: Booleans
) -> tuple[list[str], _Categories | None]:
    """Return the names of a part's columns, and their table if it has categories."""
    label, is_reduced = part[0].label, part[1]
    if isinstance(value, Basis):
        numbers = range(value.first, value.first + value.values.shape[-1])
        numbers = numbers[1:] if is_reduced else numbers
        return [f"{label}[{number}]" for number in numbers], None
    if value.kind == "number" or (value.kind == "logical" and is_reduced):
        return [label], None
    present = value.present(rows)
    levels = [value.levels[place] for place in present]
    way_out = "Merge them, or make it a number."
    limits.check(
        f"The number of categories in {label}", len(levels), limits.FORMULA_COLUMNS, way_out
    )
    if is_reduced:
        contrasts, names = contrast_columns(label, value.coding, levels)
    else:
        contrasts, names = np.eye(len(levels)), levels
    table = np.full((len(value.levels), len(names)), np.nan)
    table[present] = contrasts
    categories = _Categories(value.levels, table, is_relative=bool(summaries_in([part[0]])))
    return [f"{label}[{name}]" for name in names], categories


def _blocks(formula: Formula, frame: Frame) -> Iterator[tuple[Product, float]]:
    """Yield each term as one block of columns, or as the few that the earlier terms do not span."""
    spanned: set[frozenset[Coded]] = set()
    for term, scale in zip(_as_in_r(formula, frame), formula.terms.values(), strict=True):
        # A full set of categories spans what the reduced set and a constant do.
        full = [node for node, is_reduced in term if not is_reduced and _has_constant(frame[node])]
        limits.check("The order of an interaction", len(full), 8, "Use fewer categories in it.")
        choices = [[[(x, True)], []] if x in full else [[(x, reduced)]] for x, reduced in term]
        pieces = [tuple(part for parts in choice for part in parts) for choice in product(*choices)]
        new = [piece for piece in pieces if frozenset(piece) not in spanned]
        spanned.update(map(frozenset, new))
        blocks = [term] if len(new) == len(pieces) else _merged(new)
        yield from ((block, scale) for block in blocks)


def _as_in_r(formula: Formula, frame: Frame) -> Iterator[Product]:
    """Categories are reduced if the rest of their term lies within an earlier term.

    Without an intercept, the first categories of all are not.
    """
    has_intercept = () in formula.terms
    for index, term in enumerate(formula.terms):
        earlier = [set(), *map(set, islice(formula.terms, index))]
        categories = [x for x in formula.expressions if x in term and _has_constant(frame[x])]
        if categories and not has_intercept:
            categories, has_intercept = categories[1:], True
        reduced = [x for x in categories if any(set(term) - {x} <= other for other in earlier)]
        yield tuple((node, node in reduced) for node in term)


def _merged(pieces: list[Product]) -> list[Product]:
    """Join each pair that differs by one reduced part, which then is full."""
    blocks: list[Product] = []
    for piece in sorted(pieces, key=len):
        for block in blocks:
            if len(extra := set(piece) - set(block)) == 1 == len(piece) - len(block):
                ((node, is_reduced),) = extra
                if is_reduced:
                    joined = tuple((x, reduced and x != node) for x, reduced in piece)
                    blocks = _merged([*(x for x in blocks if x != block), joined])
                    break
        else:
            blocks.append(piece)
    return blocks


def _has_constant(value: Vector | Basis) -> bool:
    """Tell whether the value's columns sum to 1."""
    return value.sums_to_one if isinstance(value, Basis) else value.kind != "number"
