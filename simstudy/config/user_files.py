"""YAML files and columns of numbers, as people save them."""

import csv
import re
from itertools import dropwhile
from operator import itemgetter
from pathlib import Path
from typing import Any

import yaml

from .. import limits
from ..errors import InputError
from ..planning.values import Numbers, number
from ..text import decode, encoding_of, warn_if_guessed

# What word processors and web pages put in place of plain characters.
_TYPOGRAPHY = str.maketrans("“”\xa0\u202f", '""  ', "\u200b\ufeff")
_DATA = r"^(\d*[.,]\d+|n/?a|nan|inf)$"


def read_yaml(path: Path) -> dict[str, Any]:
    """A file of `key: value` lines."""
    text = _read_text(path).expandtabs(4)
    try:
        documents = [item for item in yaml.load_all(text, _Loader) if item is not None]
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else path
        problem = getattr(error, "problem", None) or "this is not YAML text"
        raise InputError(f"{place}: {problem}. Write one `key: value` a line.") from None
    if len(documents) != 1 or not isinstance(documents[0], dict):
        raise InputError(f"{path} must hold one set of `key: value` lines, such as `aspn: 0.2`.")
    if not str(documents[0]).isascii():
        advice = "If its words look wrong, save it again as UTF-8."
        warn_if_guessed(path, encoding_of(path.read_bytes()), advice)
    return documents[0]


def read_numbers(path: Path) -> Numbers:
    """A CSV file's numbers, a row a decision point, less any header and time column."""
    rows: list[tuple[float, ...]] = []
    for line, cells in _data_lines(path):
        rows.append(tuple(number(f"{path}, line {line},", x.replace(",", ".")) for x in cells))
        if len(cells) != len(rows[0]):
            raise InputError(
                f"{path}, line {line}, has {len(cells)} value(s), not {len(rows[0])}. "
                "Fill every cell, and write decimals with a point."
            )
    if not rows:
        raise InputError(f"{path} holds no numbers. Give it one row a decision point.")
    return rows[0] if len(rows) == 1 else _without_time(rows)


def find_file(name: str, folders: tuple[Path, ...]) -> Path:
    """The file, looked for in these folders and then in the current one."""
    for folder in (*folders, Path()):
        if (path := folder / Path(name).expanduser()).is_file():
            return path.resolve()
    raise InputError(f"The file {name} does not exist. Check its name and folder.")


def _data_lines(path: Path) -> list[tuple[int, list[str]]]:
    """The cells of each line below the headings, with its number. Empty edges are left out."""
    lines = [re.sub(r'^"?(# |sep=).*', "", x.strip(" ")) for x in _read_text(path).splitlines()]
    try:
        rows = list(csv.reader(lines, delimiter=_delimiter(lines), skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"{path} cannot be read as CSV: {error}.") from None
    filled = [(line, row) for line, row in enumerate(rows, 1) if _filled(row)]
    data = list(dropwhile(lambda numbered: _is_heading(numbered[1]), filled))
    first = min((_filled(row)[0] for _, row in data), default=0)
    return [(line, row[first : _filled(row)[-1] + 1]) for line, row in data]


def _filled(cells: list[str]) -> list[int]:
    return [j for j, cell in enumerate(cells) if cell.strip()]


def _delimiter(lines: list[str]) -> str:
    *above, last = [""] + [line for line in lines if re.search(r"\w", line)]
    last = re.sub(r'"[^"]*"', "0", last)
    if found := [mark for mark in "\t;|" if mark in last]:
        return found[0]
    # One column of decimal commas: Excel then writes no separator at all.
    heading = next((line for line in reversed(above) if re.match(r"[^\W\d]", line)), "")
    is_one_column = re.fullmatch(r"\w+", heading) or re.fullmatch(r"0,\d+%?", last)
    if is_one_column and re.fullmatch(r"\d+(,\d+)?%?", last):
        return ";"
    return " " if re.fullmatch(r"[^,]+ [-.\d][^,]*", last) else ","


def _is_heading(cells: list[str]) -> bool:
    """Words, perhaps beside whole numbers that name arms. A missing value is no heading."""
    has_words = any(re.search(r"[^-+.,/%\deE\s]", cell) for cell in cells)
    has_words |= [cell.strip() for cell in cells] == [
        "",
        *map(str, range(len(cells) - 1)),
    ]  # pandas
    return has_words and not any(re.search(_DATA, cell.strip(), re.IGNORECASE) for cell in cells)


def _without_time(rows: list[tuple[float, ...]]) -> Numbers:
    """The rows in the order of any column that counts them from 0 or 1, and without it."""
    counts = (list(range(len(rows))), list(range(1, len(rows) + 1)))
    for j, column in enumerate(zip(*rows, strict=True)):
        if len(rows[0]) > 1 and sorted(column) in counts:
            ordered = sorted(rows, key=itemgetter(j))
            return _without_time([row[:j] + row[j + 1 :] for row in ordered])
    return tuple(rows)


def _read_text(path: Path) -> str:
    limits.check(f"The size of {path}", path.stat().st_size, limits.CONFIG_FILE_BYTES, "")
    text = decode(path.read_bytes(), str(path))
    if "\0" in text.rstrip("\0"):
        raise InputError(f"{path} is not a text file. Save it as CSV or plain text.")
    return text.rstrip("\0\x1a").translate(_TYPOGRAPHY)


class _Loader(yaml.BaseLoader):
    """YAML without its surprises: `1:1:1` is no time of day, and a repeated key is an error."""

    def construct_scalar(self, node: Any) -> Any:
        text = node.value
        if node.style:
            return text
        if text.lower() in _WORDS:
            return _WORDS[text.lower()]
        if re.fullmatch(r"-?\d{1,30}", text):
            return int(text)
        return float(text) if re.fullmatch(r"-?\d+\.\d+", text) else text

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if (name := str(key.value).lower()) in seen:
                raise yaml.MarkedYAMLError(None, None, f"{name} is given twice", key.start_mark)
            seen.add(name)
        return super().construct_mapping(node, deep)


_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
