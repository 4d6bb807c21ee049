"""`simstudy replay`."""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from simstudy.analysis.pages.blocks import Code, Element, Table
from simstudy.analysis.pages.terminal import render_text

from ..atomic import write_file
from ..errors import InputError

if TYPE_CHECKING:
    from ..sweep.replay import Replay


def main(words: Sequence[str]) -> None:
    given = _parser().parse_args(words)
    if given.save and given.save.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"--save takes a .csv or .parquet file, not {given.save}.")
    if given.save and given.save.exists():
        raise InputError(f"{given.save} already exists. Give --save a new name.")
    from ..store.results import load
    from ..sweep.replay import replay

    found = replay(load(given.folder), given.setting_id, given.replicate)
    if given.save:
        is_csv = given.save.suffix.lower() == ".csv"
        encode = found.data.to_csv if is_csv else found.data.to_parquet
        write_file(given.save, encode(index=False))
    print(render_text(_blocks(found, given.replicate, given.save)))
    if found.problem:
        raise InputError(found.problem)


def _blocks(found: "Replay", replicate: int, saved: Path | None) -> Iterator[Element]:
    from ..values import show  # it loads NumPy, which --help should not wait for

    rows = found.comparison
    columns = {name: list(map(show, rows[name])) for name in rows if name != "same"}
    columns[""] = ["" if same else "differs" for same in rows["same"]]
    yield Table(columns, f"Setting {found.setting_id}, replicate {replicate}")
    if saved:
        yield Code(f"Data: {saved}")
    if not found.problem:
        yield "The refit matches the stored row."


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "simstudy replay",
        description="Rebuild one simulated trial from its seed, fit it again with the plain "
        "estimator, and compare the fit with the stored row. If the setting has a model or a "
        "method of someone's own, this runs that code, and names its file first.",
    )
    parser.add_argument("folder", metavar="DIR", type=Path, help="the run's folder")
    parser.add_argument(
        "setting_id", metavar="SETTING_ID", help="from summary.parquet; its start is enough"
    )
    parser.add_argument("replicate", metavar="REPLICATE", type=int, help="counted from 0")
    parser.add_argument(
        "--save", metavar="FILE", type=Path, help="write the trial to a .csv or .parquet file"
    )
    return parser
