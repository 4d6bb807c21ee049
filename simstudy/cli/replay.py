"""`simstudy replay`."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from ..atomic import write_file
from ..errors import InputError
from .common import table


def main(words: Sequence[str]) -> None:
    given = _parser().parse_args(words)
    if given.save and given.save.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"--save takes a .csv or .parquet file, not {given.save}.")
    if given.save and given.save.exists():
        raise InputError(f"{given.save} already exists. Give --save a new name.")
    from ..store.results import load
    from ..sweep.replay import replay
    from ..values import show

    found = replay(load(given.folder), given.setting_id, given.replicate)
    rows = found.comparison.itertuples(index=False)
    shown = ([*map(show, row[:-1]), "" if row.same else "differs"] for row in rows)
    print(f"Setting {found.setting_id}, replicate {given.replicate}")
    print(table(shown, ["method", "quantity", "stored", "refitted", ""]))
    if given.save:
        is_csv = given.save.suffix.lower() == ".csv"
        write_file(
            given.save, (found.data.to_csv if is_csv else found.data.to_parquet)(index=False)
        )
        print(f"Data: {given.save}")
    if found.problem:
        raise InputError(found.problem)
    print("The refit matches the stored row.")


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
