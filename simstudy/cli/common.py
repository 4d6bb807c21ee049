"""What the commands share: help, `--cfg job`, and tables for the terminal."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..config.request import Request


def wants_help(words: Sequence[str]) -> bool:
    return "-h" in words or "--help" in words


def print_config(request: "Request") -> None:
    """Every key with its value, or its swept values, as YAML that `study=` reads back."""
    import yaml

    print(yaml.safe_dump(request.config(), sort_keys=False, allow_unicode=True), end="")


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
