"""The data frames in an .rds or .RData file."""

import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from rdata import conversion, parser


def data_frames(file: Path, encoding: str | None) -> dict[str, pd.DataFrame]:
    with warnings.catch_warnings(action="ignore"):  # rdata warns of each class of a tibble
        parsed = parser.parse_file(file, extension=file.suffix.lower())
        # R on Windows may declare a code page and still write UTF-8.
        try:
            found = _convert(parsed.object, encoding or "utf-8", force=True)
        except (AssertionError, UnicodeError):
            found = _convert(parsed.object, parsed.extra.encoding or "cp1252", force=False)
    objects = found if isinstance(found, dict) else {file.stem: found}
    return {str(name): x for name, x in objects.items() if isinstance(x, pd.DataFrame)}


def _convert(saved: Any, encoding: str, force: bool) -> Any:
    """Of a workspace, only the data frames: rdata fails on some functions and fitted models."""
    convert = partial(
        conversion.convert,
        constructor_dict=_CLASSES,
        default_encoding=encoding,
        force_default_encoding=force,
    )
    if saved.info.type is not parser.RObjectType.LIST:
        return convert(saved)

    def is_frame(value: Any) -> bool:
        classes = (convert(x) for name, x in _pairs(value.attributes) if convert(name) == "class")
        return "data.frame" in next(classes, ())

    return {convert(name): convert(value) for name, value in _pairs(saved) if is_frame(value)}


def _pairs(node: Any) -> Iterator[tuple[Any, Any]]:
    """The names and values of an R pairlist."""
    while node is not None and node.info.type is parser.RObjectType.LIST:
        yield node.tag, node.value[0]
        node = node.value[1]


def _frame(columns: dict[str, Any], attributes: Any) -> pd.DataFrame:
    """scale() and poly() leave a matrix in a column. It is split as write.csv would split it."""
    flat: dict[str, Any] = {}
    for name, column in columns.items():
        if getattr(column, "ndim", 1) == 2:
            parts = np.asanyarray(column).T
            flat |= {f"{name}.{j}" if len(parts) > 1 else name: x for j, x in enumerate(parts, 1)}
        else:
            flat[name] = column
    return conversion.dataframe_constructor(flat, attributes)


def _date(days: Any, _attributes: Any) -> Any:
    return pd.to_datetime(pd.Series(days, dtype=float), unit="D").array


def _time(seconds: Any, attributes: Any) -> Any:
    zone = str(attributes.get("tzone", [""])[0]) or "UTC"
    times = pd.to_datetime(pd.Series(seconds, dtype=float), unit="s", utc=True)
    return times.dt.tz_convert(zone).array


def _integer64(bits: Any, _attributes: Any) -> Any:
    """bit64 keeps an integer in the bits of a double, and the least one means NA."""
    integers = bits.view("int64")
    return pd.arrays.IntegerArray(integers, integers == np.iinfo("int64").min)


_CLASSES: Any = {
    **conversion.DEFAULT_CLASS_MAP,
    "data.frame": _frame,
    "Date": _date,
    "POSIXct": _time,
    "integer64": _integer64,
}
