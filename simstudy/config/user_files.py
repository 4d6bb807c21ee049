"""YAML files: the package's own config tree, and a user's as people save them."""

import os
import re
from collections.abc import Hashable
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import yaml

from .. import limits
from ..errors import InputError
from ..text import decode, encoding_of, warn_if_guessed

# What word processors and web pages put in place of plain characters.
TYPOGRAPHY = str.maketrans("“”\xa0\u202f", '""  ', "\u200b\ufeff")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_LABELS = ("names", "arms")  # lists in which 007 and true stay as they are written


def conf_folder() -> Path:
    return Path(str(import_module("simstudy.conf").__file__)).parent


def read_yaml(path: Path) -> dict[str, object]:
    """Read a file of `key: value` lines."""
    text = _read_text(path).expandtabs(4)
    try:
        _check_extent(path, text)
        documents = [item for item in yaml.load_all(text, _Loader) if item is not None]
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else path
        problem = getattr(error, "problem", None) or "this is not YAML text"
        way_out = "Write one `key: value` a line, and indent with spaces."
        raise InputError(f"{place}: {problem}. {way_out}") from None
    if len(documents) != 1 or not isinstance(documents[0], dict):
        raise InputError(f"{path} must hold one set of `key: value` lines, such as `aspn: 0.2`.")
    if not str(documents[0]).isascii():
        advice = "If its words look wrong, save it again as UTF-8."
        warn_if_guessed(path, encoding_of(path.read_bytes()), advice)
    return documents[0]


def check_config_folder(folder: Path) -> None:
    """Refuse the files that would hang Hydra. It names any other fault itself, if it needs them."""
    for path in folder.rglob("*.yaml"):
        with suppress(OSError, yaml.YAMLError):
            if path.is_file() and re.search(rb"&\w|[\[{]{10}", content := path.read_bytes()):
                _check_extent(path, content)


def find_file(name: str, folders: tuple[Path, ...]) -> Path:
    """Look for a file in these folders, and then in the current one."""
    for folder in (*folders, Path()):
        if (path := folder / Path(name).expanduser()).is_file():
            return path.resolve()
    raise InputError(f"The file {name} does not exist. Check its name and folder.")


def code_file_named(stem: str) -> str | None:
    """Return the Python or R file that a user may mean by a name with no ending."""
    names = (f"{stem}{ending}" for ending in (".py", ".R"))
    return next(filter(os.path.isfile, names), None)  # Path raises on overlong names


def _check_extent(path: Path, text: str | bytes) -> None:
    """Count the values without building them, since aliases of aliases multiply."""
    count = by_alias = 0
    opened: list[tuple[str | None, int]] = []  # the anchor of each, and the count before it
    sizes: dict[str | None, int] = {}
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.ScalarEvent):
            sizes[event.anchor] = 1 + len(event.value) // 100
            count += sizes[event.anchor]
        elif isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, count))
            sizes[event.anchor] = limits.YAML_VALUES  # an alias within itself never ends
            count += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = count - before
        elif isinstance(event, yaml.AliasEvent):
            count += sizes.get(event.anchor, 0)
            by_alias += sizes.get(event.anchor, 0)
        for found, limit, what, way_out in (
            (by_alias, limits.YAML_VALUES_BY_ALIAS, "values repeated by aliases", "Use fewer."),
            (count, limits.YAML_VALUES, "values", "Put long curves in CSV files."),
            (len(opened), limits.YAML_DEPTH, "levels of nesting", "Check its brackets."),
        ):
            if found > limit:
                raise InputError(f"{path} has more than the limit of {limit:,} {what}. {way_out}")


def _read_text(path: Path) -> str:
    limits.check(f"The size of {path}", path.stat().st_size, limits.YAML_BYTES, "")
    text = decode(path.read_bytes(), str(path))
    if "\0" in text.rstrip("\0"):
        raise InputError(f"{path} is not a text file. Save it as plain text.")
    return text.rstrip("\0\x1a").translate(TYPOGRAPHY)


class _Loader(getattr(yaml, "CBaseLoader", yaml.BaseLoader)):  # type: ignore[misc]
    """This reads YAML without surprises: `1:1:1` is no time, and a repeated key is an error."""

    def construct_scalar(self, node: yaml.ScalarNode) -> object:
        text = node.value
        if node.style:
            return text
        if text.lower() in _WORDS:
            return _WORDS[text.lower()]
        if re.fullmatch(r"-?\d{1,30}", text):
            return int(text)
        return float(text) if re.fullmatch(r"-?\d+\.\d+", text) else text

    def construct_mapping(
        self, node: yaml.MappingNode, deep: bool = False
    ) -> dict[Hashable, object]:
        seen = set()
        for key, value in node.value:
            if (name := str(key.value).lower()) in seen:
                raise yaml.MarkedYAMLError(None, None, f"{name} is given twice", key.start_mark)
            seen.add(name)
            if name.rpartition(".")[2] in _LABELS and isinstance(value, yaml.SequenceNode):
                for label in value.value:
                    label.style = '"'
        return super().construct_mapping(node, deep)
