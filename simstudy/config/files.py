"""YAML files and columns of numbers, as people save them."""

import codecs
import csv
import re
from pathlib import Path
from typing import Any

import yaml

from .. import limits
from ..errors import InputError
from ..planning.values import Numbers, number


def read_yaml(path: Path) -> dict[str, Any]:
    """A file of `key: value` lines."""
    text = _read_text(path).replace("\N{NO-BREAK SPACE}", " ").expandtabs(4)
    text = re.sub("[“”]", '"', text)
    try:
        documents = [item for item in yaml.load_all(text, _Loader) if item is not None]
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else path
        problem = getattr(error, "problem", None) or "this is not YAML text"
        raise InputError(f"{place}: {problem}. Write one `key: value` a line.") from None
    if len(documents) != 1 or not isinstance(documents[0], dict):
        raise InputError(f"{path} must hold one set of `key: value` lines, such as `aspn: 0.2`.")
    return documents[0]


def read_numbers(path: Path) -> Numbers:
    """A CSV file's numbers, a row a decision point, less any header and leading time column."""
    lines = [re.sub(r"^(#|sep=).*", "", line) for line in _read_text(path).splitlines()]
    last = next((line for line in reversed(lines) if re.search(r"\d", line)), "")
    delimiter = next((mark for mark in "\t;|" if mark in last), ",")
    rows: list[tuple[float, ...]] = []
    for line, cells in enumerate(csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1):
        while cells and not cells[-1].strip():
            cells.pop()
        if not cells or not (rows or any(re.match(r"\s*[-+.]?\d", cell) for cell in cells)):
            continue
        rows.append(tuple(number(f"{path}, line {line},", x.replace(",", ".")) for x in cells))
        if len(rows[-1]) != len(rows[0]):
            raise InputError(f"{path}, line {line}, has {len(cells)} values, not {len(rows[0])}.")
    if not rows:
        raise InputError(f"{path} holds no numbers. Give it one row a decision point.")
    times = [row[0] for row in rows]
    counts = len(rows) > 1 and times[0] in (0, 1) and times[-1] - times[0] == len(rows) - 1
    if counts and len(rows[0]) > 1 and times == sorted(set(times)):
        rows = [row[1:] for row in rows]
    return rows[0] if len(rows) == 1 else tuple(rows)


def find_file(name: str, folders: tuple[Path, ...]) -> Path:
    """The file, looked for in these folders and then in the current one."""
    for folder in (*folders, Path()):
        if (path := folder / Path(name).expanduser()).is_file():
            return path.resolve()
    raise InputError(f"The file {name} does not exist. Check its name and folder.")


def _read_text(path: Path) -> str:
    limits.check(f"The size of {path}", path.stat().st_size, limits.CONFIG_FILE_BYTES, "")
    data = path.read_bytes()
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32", "replace")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    if 0 in data[:2]:
        return data.decode("utf-16-le" if data[0] else "utf-16-be", "replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")  # keys and numbers are ASCII in any code page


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
