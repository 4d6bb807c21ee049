"""A small file that unpacks to a great deal is refused before memory is taken for it."""

import bz2
import gzip
import lzma
import struct
import tracemalloc
import zipfile
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import rdata

from simstudy import InputError, limits, read_trial


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    smaller = replace(limits.TRIAL_FILE, size=10**6, rows=1000, cells=3000, columns=100)
    monkeypatch.setattr(limits, "TRIAL_FILE", smaller)


PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": partial(pa.compress, codec="zstd", asbytes=True),
}


@pytest.mark.parametrize("packer", PACKERS)
@pytest.mark.parametrize("name", ["trial.csv", "trial.rds"])
def test_unpacking_stops_at_the_limit(packer, name, tmp_path):
    (path := tmp_path / name).write_bytes(PACKERS[packer](bytes(10**6)) * 200)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="unpacks to more than the limit of 1 MB"):
            read_trial(path)
        assert tracemalloc.get_traced_memory()[1] < 30 * 10**6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("name", "member"), [("a.zip", "a.csv"), ("a.xlsx", "xl/workbook.xml")])
def test_archive(name, member, tmp_path):
    with zipfile.ZipFile(path := tmp_path / name, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(member, bytes(2 * 10**6))
    with pytest.raises(InputError, match="unpacks to more"):
        read_trial(path)


WRITERS = {
    "csv": lambda data, path: data.to_csv(path, index=False),
    "xlsx": lambda data, path: data.to_excel(path, index=False),
    "parquet": pd.DataFrame.to_parquet,
    "rds": lambda data, path: rdata.write_rds(path, data),
    "zsav": lambda data, path: pyreadstat.write_sav(data, path, compress=True),
    "dta": pyreadstat.write_dta,
    "xpt": pyreadstat.write_xport,
    "por": pyreadstat.write_por,
}


def ones(rows, columns):
    return pd.DataFrame(np.ones((rows, columns)), columns=[f"X{j}" for j in range(columns)])


@pytest.mark.parametrize("ending", WRITERS)
def test_rows_columns_and_cells(ending, tmp_path):
    path = tmp_path / f"trial.{ending}"
    for what, shape in {"rows": (1001, 2), "columns": (2, 101), "cells": (301, 10)}.items():
        WRITERS[ending](ones(*shape), path)
        with pytest.raises(InputError, match=f"more than the limit of [0-9,]+ {what}"):
            read_trial(path)
    WRITERS[ending](ones(290, 10), path)
    assert read_trial(path).shape == (290, 10)


def test_one_long_text_on_every_row(tmp_path):
    data = pd.DataFrame({"note": [" " * 1999 + "x"] * 900})
    pq.write_table(pa.Table.from_pandas(data), tmp_path / "a.parquet")
    pyreadstat.write_sav(data, tmp_path / "a.zsav", compress=True)
    for name in ("a.parquet", "a.zsav"):
        assert (tmp_path / name).stat().st_size < 10**5
        with pytest.raises(InputError, match="unpacks to more"):
            read_trial(tmp_path / name)


def test_r_list_of_a_billion_items(tmp_path):
    (path := tmp_path / "a.rds").write_bytes(b"X\n" + struct.pack(">5i", 2, 0, 0, 19, 10**9))
    with pytest.raises(InputError, match="more than the limit of 3,000 cells"):
        read_trial(path)
