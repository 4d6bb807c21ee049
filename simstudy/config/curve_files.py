"""A design key's values from a file, with a row for each decision point or each day.

`read_curve` finds the numbers and their headings. Once the rest of the design is known, `arranged`
puts the columns in the order of the arms, and repeats each day's row for its decision points.
"""

import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import takewhile
from pathlib import Path

from .. import limits
from ..errors import InputError
from ..values import number

Row = tuple[float, ...]
Line = tuple[int, list[str]]  # its number in the file, and its cells
_ENDING = re.compile(r"\.(csv|tsv|txt|xlsx?)(\.(gz|bz2|xz|zst|zip))?$", re.IGNORECASE)
_DATA = re.compile(r"-?\d*[.,]\d+|#?n/?a|nan|-?inf|null|#\w+.*[!?]|<.*>", re.IGNORECASE)
_QUOTES = " \t“”\xa0\u202f\u200b\ufeff"  # as word processors and web pages leave them
_NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}  # East Asian keyboards' forms
_NUMERAL = re.compile(r"[-+−]?[\d., ]+([eE][-+]?\d+|/[\d.]+| ?%)?")
_BY_ARM = ("randomization", "ate", "effect")
_BY_TIME = (*_BY_ARM, "aspn", "aa")
# What the words of a heading may say.
_TIME_WORDS = ("week", "day", "time", "point", "beep", "slot")  # the longest span first
_NO_TREATMENT = {"no", "none", "not", "nothing", "without", "untreated", "control", "placebo"}
_NO_TREATMENT |= {"reference", "ref", "usual", "null", "off"}
_QUANTITY = {"p", "pr", "prob", "probability", "chance", "rr", "ate", "effect", "arm", "of"}


class CurveFile(tuple[float | Row, ...]):
    """A file's one row of numbers, or its rows, with what the file says about them."""

    path: Path
    kind: str  # the last part of the key, such as ate
    headings: tuple[str, ...]  # one for each column, or none at all
    time_words: tuple[str, ...]  # from the headings of the columns that count the rows

    @property
    def rows(self) -> list[Row]:
        if all(isinstance(row, tuple) for row in self):
            return [row for row in self if isinstance(row, tuple)]
        return [tuple(value for value in self if not isinstance(value, tuple))]

    def __eq__(self, other: object) -> bool:
        is_alike = not isinstance(other, CurveFile) or vars(self) == vars(other)
        return is_alike and tuple.__eq__(self, other) is True

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(tuple(self))

    def __repr__(self) -> str:
        return f"CurveFile({tuple(self)}, {self.headings}, {self.time_words})"


def names_curve_file(value: object) -> bool:
    return isinstance(value, str) and bool(_ENDING.search(value))


def read_curve(key: str, path: Path) -> CurveFile:
    """Read the file's numbers in the order of any time column, and without it."""
    # Here, so that an answer which needs no file does not wait for pandas.
    from ..readers.reader import read_cells

    headings, lines = _table(path, read_cells(path, limits.CURVE_FILE).rows)
    if not lines:
        raise InputError(f"{path} holds no numbers. Give it one row a decision point.")
    limits.check(f"The number of rows in {path}", len(lines), limits.DECISION_POINTS, "Use fewer.")
    rows: list[Row] = []
    for line, cells in lines:
        rows.append(tuple(number(f"{path}, line {line},", x.replace(",", ".")) for x in cells))
        if len(cells) != len(rows[0]):
            raise InputError(
                f"{path}, line {line}, has {len(cells)} value(s), not {len(rows[0])}. "
                "Fill every cell, and write decimals with a point."
            )
    headings = headings or [""] * len(rows[0])
    times = _time_columns(rows, headings)
    kept = [j for j in range(len(rows[0])) if j not in times]
    rows.sort(key=lambda row: [row[j] for j in times])
    rows = [tuple(row[j] for j in kept) for row in rows]
    kind, names = key.rpartition(".")[2], tuple(headings[j] for j in kept)
    if kind == "randomization" and len(kept) == 1:
        rows, names = _with_other_arm(path, rows, names[0]), ()
    found = CurveFile(_as_value(rows))
    found.path, found.kind, found.headings = path, kind, names if all(names) else ()
    found.time_words = tuple(word for j in times for word in _words(headings[j]))
    return found


def arm_names(files: Iterable[CurveFile]) -> tuple[str, ...]:
    """Find the arms that all of a design's headed files name, in the order of the first."""
    named: list[list[str]] = []
    for file in files:
        none = _untreated_column(file, ())
        active = [heading for j, heading in enumerate(file.headings) if j != none]
        if file.kind in _BY_ARM and len(active) > 1 and not _arm_numbers(active):
            words = [_words(heading) for heading in active]
            shared = _QUANTITY | set(words[0]).intersection(*words)
            named.append([" ".join(x for x in own if x not in shared) for own in words])
    if len(named) < 2:
        return ()
    return tuple(name for name in named[0] if all(name in others for others in named))


@lru_cache(maxsize=64)
def arranged(
    file: CurveFile, *, names: tuple[str, ...], points_per_day: int, decision_points: int | None
) -> Row | tuple[Row, ...]:
    """Give the file's numbers a column for each arm in turn, and a row for each decision point."""
    rows = file.rows
    if file.kind in _BY_ARM and len(file.headings) > 1:
        rows = _by_arm(file, names)
    if file.kind in _BY_TIME and _has_a_row_a_day(file, points_per_day, decision_points):
        if "day" not in file.time_words:
            _warn(f"Each row of {file.path} was read as a day of {points_per_day} decision points.")
        rows = [row for row in rows for _ in range(points_per_day)]
    return _as_value(rows)


def _as_value(rows: list[Row]) -> Row | tuple[Row, ...]:
    return rows[0] if len(rows) == 1 else tuple(rows)


def _has_a_row_a_day(file: CurveFile, points_per_day: int, decision_points: int | None) -> bool:
    count = len(file.rows)
    if points_per_day == 1 or count == 1 or {"week", "beep", "slot"} & set(file.time_words):
        return False
    if decision_points is None:
        return file.time_words == ("day",)
    return count * points_per_day == decision_points


def _by_arm(file: CurveFile, names: tuple[str, ...]) -> list[Row]:
    """Order the columns by their headings, and say so unless they plainly were in order."""
    headings, rows = file.headings, file.rows
    none = _untreated_column(file, names)
    active = [j for j in range(len(headings)) if j != none]
    named = _named_columns(headings, active, names)
    if numbers := _arm_numbers([headings[j] for j in active]):
        active = [j for _, j in sorted(zip(numbers, active, strict=True))]
    others = [j for j in active if j not in named.values()]
    is_plain = bool(numbers) or not names or len(named) == len(active) or len(active) == 1
    if file.kind == "randomization" and none is None and others:
        none, is_plain = others.pop(0), bool(numbers) or (bool(named) and not others)
    order = others
    for arm, column in sorted(named.items()):
        order.insert(arm, column)
    read = [f"{headings[j]} as arm {arm}" for arm, j in enumerate(order, 1)]
    if file.kind == "randomization" and none is None:
        _warn(f"In {file.path}, read {', '.join(read)}, and the remainder as no treatment.")
        return [(round(1 - sum(row), 15), *(row[j] for j in order)) for row in rows]
    if none is not None:
        read.insert(0, f"{headings[none]} as no treatment")
    if none is not None and file.kind == "randomization":
        order.insert(0, none)
    if order != list(range(len(headings))) or not is_plain:
        _warn(
            f"In {file.path}, read {', '.join(read)}. If that is wrong, head the columns with none "
            "and the arms' numbers, or with the names in design.names."
        )
    return [tuple(row[j] for j in order) for row in rows]


def _untreated_column(file: CurveFile, names: tuple[str, ...]) -> int | None:
    """Find the one column that is headed as no treatment. Among effects, it must hold none."""
    active = [_words(name) for name in names]
    found = [
        j
        for j, words in enumerate(map(_words, file.headings))
        if _NO_TREATMENT.intersection(words)
        and [x for x in words if x not in _QUANTITY] not in active
    ]
    if len(found) > 1:  # as in "none, no sound, loud"
        found = [j for j in found if set(_words(file.headings[j])) - _QUANTITY <= _NO_TREATMENT]
    if file.kind != "randomization":
        nil = 1 if file.kind == "ate" else 0
        found = [j for j in found if all(row[j] == nil for row in file.rows)]
    return found[0] if len(found) == 1 else None


def _named_columns(
    headings: Sequence[str], columns: list[int], names: tuple[str, ...]
) -> dict[int, int]:
    """Map each arm to the shortest heading that holds its name. Longer names choose first."""
    found: dict[int, int] = {}
    for arm, name in sorted(enumerate(map(_words, names)), key=lambda pair: -len(pair[1])):
        holding = [j for j in columns if name and set(name) <= set(_words(headings[j]))]
        if free := [j for j in holding if j not in found.values()]:
            found[arm] = min(free, key=lambda j: len(_words(headings[j])))
    return found


def _arm_numbers(headings: Sequence[str]) -> list[int]:
    """Read headings such as p2, p1, p0 as numbers, if they count from 0 or 1."""
    digits = [re.findall(r"\d{1,9}", heading) for heading in headings]
    numbers = [int(found[0]) for found in digits if len(found) == 1]
    return numbers if len(numbers) == len(headings) and _is_count(numbers) else []


def _words(heading: str) -> list[str]:
    """Split `p_noPrompt2` into p, no, prompt and 2."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)
    return re.findall(r"\d+|[^\W\d_]+", spaced.casefold())


def _is_count(values: Sequence[float]) -> bool:
    return sorted(values) in (list(range(len(values))), list(range(1, len(values) + 1)))


def _time_columns(rows: list[Row], headings: list[str]) -> list[int]:
    """List the columns that count the rows or are headed as times, in the order to sort by."""
    columns = list(zip(*rows, strict=True))
    # The last first, since the first may be R's row names.
    counts = [j for j, column in enumerate(columns) if len(rows) > 1 and _is_count(column)][::-1]
    headed = [
        j
        for word in _TIME_WORDS
        for j, column in enumerate(columns)
        if _words(headings[j]) == [word] and all(value.is_integer() for value in column)
    ]
    times = list(dict.fromkeys([*(j for j in counts if headings[j]), *headed, *counts]))
    return [j for j in times if len(times) < len(columns) or j != len(columns) - 1]


def _with_other_arm(path: Path, rows: list[Row], heading: str) -> list[Row]:
    """One column is P(A = 1), in a trial with one active arm, unless it is headed as P(A = 0)."""
    words = set(_words(heading)) - _QUANTITY - {"a"}
    if words == {"0"} or words & _NO_TREATMENT:
        _warn(f"In {path}, read {heading} as the probability of no treatment.")
        return [(chance, round(1 - chance, 15)) for (chance,) in rows]
    for (chance,) in rows:
        if not 0 <= chance < 1:
            raise InputError(
                f"{path} has one column, which must be the probability of treatment, but it holds "
                f"{chance:g}. Give values below 1, or a column for no treatment and each arm."
            )
    return [(round(1 - chance, 15), chance) for (chance,) in rows]


def _table(path: Path, rows: Mapping[int, Sequence[str]]) -> tuple[list[str], list[Line]]:
    """Find the columns' headings, if each has one, and the lines between them and any notes."""
    tidy = (
        (line, [cell.strip(_QUOTES).translate(_NARROW) for cell in row])
        for line, row in rows.items()
    )
    filled = [(line, row) for line, row in tidy if any(row) and not row[0].startswith("# ")]
    above = list(takewhile(_is_heading, (row for _, row in filled)))
    data, notes = filled[len(above) :], []
    while data and _is_note(data[-1][1]):
        notes.append(data.pop()[0])
    if notes:
        _warn(f"{path} ends in text that is not data, left out from line {notes[-1]} on.")
    kept = sorted({j for _, row in data for j, cell in enumerate(row) if _is_value(cell)})
    if labels := {j for _, row in data for j, cell in enumerate(row) if cell}.difference(kept):
        _warn(f"Column {min(labels) + 1} of {path} holds no numbers, and was left out.")
    lines = [(line, _kept_cells(row, kept)) for line, row in data]
    if not above or not kept:
        return [], lines
    header = max(above, key=lambda row: len(set(row) - {""}))  # not a title, nor units
    if len(header) == len(data[0][1]) - 1 and data[0][1][-1]:  # as R's write.table has row names
        header = ["", *header]
    is_complete = len(header) > kept[-1] and len(lines[0][1]) == len(kept)
    return [header[j] for j in kept] if is_complete else [], lines


def _kept_cells(row: list[str], kept: list[int]) -> list[str]:
    """Leave out the columns that hold no number, such as weekdays, and the row's empty end."""
    end = max(j for j, cell in enumerate(row) if cell)
    return [row[j] for j in kept if j <= end] or [row[end]]


def _is_value(cell: str) -> bool:
    return bool(_NUMERAL.fullmatch(cell) or _DATA.fullmatch(cell))


def _is_heading(cells: list[str]) -> bool:
    """A heading is words, perhaps beside whole numbers that name arms, but no missing value."""
    is_from_pandas = cells == ["", *map(str, range(len(cells) - 1))]
    has_words = any(re.search(r"[^-+−.,/%\deE\s]", cell) for cell in cells)
    is_text = has_words or is_from_pandas or not any(map(_is_value, cells))
    return is_text and not any(map(_DATA.fullmatch, cells))


def _is_note(cells: list[str]) -> bool:
    return not any(map(_is_value, cells)) and not next(filter(None, cells))[0].isdigit()


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=3)
