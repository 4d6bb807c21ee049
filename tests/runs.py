"""Read a run as a user of another language would: straight from its Parquet files."""

import pandas as pd


def stored_rows(folder):
    files = sorted(folder.glob("**/replicates/*.parquet"))
    rows = pd.concat([pd.read_parquet(path) for path in files]).dropna(axis=1, how="all")
    return rows.sort_values(["setting_id", "replicate", "method"], ignore_index=True)


def stored_summary(folder):
    return pd.read_parquet(folder / "summary.parquet").sort_values("setting_id", ignore_index=True)


def assert_same_results(folder, other):
    pd.testing.assert_frame_equal(stored_rows(folder), stored_rows(other), check_exact=True)
    pd.testing.assert_frame_equal(stored_summary(folder), stored_summary(other), check_exact=True)


def file_stamps(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("replicates/*.parquet")}
