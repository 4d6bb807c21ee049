"""What the commands share: help, `--cfg job`, and tables for the terminal."""

import json
import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..config.request import Request


def wants_help(words: Sequence[str]) -> bool:
    return "-h" in words or "--help" in words


def print_config(request: "Request") -> None:
    """Every key with its value, or with the values that it is swept over, as nested YAML."""
    config = request.config()
    sections: dict[str, list[str]] = {}
    for key, text in config.items():
        section, dot, name = key.partition(".")
        value = text if re.fullmatch(r"[\w.+-]+|\[[\w.,+-]*]", text) else json.dumps(text)
        nested = dot or any(other.startswith(f"{key}.") for other in config)
        line = f"\n  {name or 'name'}: {value}" if nested else f" {value}"
        sections.setdefault(section, []).append(line)
    for section, lines in sections.items():
        print(f"{section}:{''.join(lines)}")


def table(rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> str:
    """Aligned columns: numbers to the right, words to the left."""
    body = [[str(cell) for cell in row] for row in rows]
    lines = [list(header), *body] if header else body
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    numeric = [all(map(_is_number, column)) for column in zip(*(body or lines), strict=True)]
    return "\n".join(
        "  ".join(
            cell.rjust(width) if right else cell.ljust(width)
            for cell, width, right in zip(line, widths, numeric, strict=True)
        ).rstrip()
        for line in lines
    )


def _is_number(cell: str) -> bool:
    return not cell.strip("0123456789.,-+e%")
