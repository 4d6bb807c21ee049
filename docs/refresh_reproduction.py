"""Rewrite the measured parts of reproduction.md from a full run of `simstudy reproduce`.

Usage: python docs/refresh_reproduction.py FOLDER [PAGE]
"""

import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import simstudy
from simstudy.analysis.paper import rule
from simstudy.analysis.paper.verdicts import Verdicts, frame_of
from simstudy.analysis.plots.data import POWER, Sweep
from simstudy.store.results import drink_less_fits

SIZES = {"under 20": 0, "20 to 29": 20, "30 to 59": 30, "60 to 199": 60, "200 or more": 200}


def parts(folder: Path) -> dict[str, str]:
    results = simstudy.load(folder)
    sweeps = {name: Sweep(study) for name, study in results.studies.items()}
    verdicts = Verdicts.of(sweeps, drink_less_fits(folder))
    others = frame_of([*verdicts.main, *verdicts.of_tables, *verdicts.in_the_text])
    disputed = frame_of([x for x in verdicts.all if x.outcome == rule.DIFFERS])
    return {
        "totals": totals(results.summary, verdicts),
        "table 1": markdown(verdicts.table_one_frame().drop(columns=["This run", "Basis"])),
        "other verdicts": markdown(others.drop(columns="Basis")),
        "differences": markdown(disputed[["Claim", "Basis"]]),
        "small trials": markdown(by_size(sweeps)),
        "constant effect": dip(sweeps["effect_true_linear"].settings),
    }


def totals(summary: pd.DataFrame, verdicts: Verdicts) -> str:
    families = [count for verdict in verdicts.all for count in verdict.comparisons]
    return (
        f"**{verdicts.tally()}**\n"
        f"Of {len(summary):,} settings, {(summary['status'] == 'invalid').sum():,} have a "
        "probability outside 0 to 1 and are stored as invalid.\n"
        f"The rest gave {summary['replicates'].sum():,} trials, with {summary['failed'].sum():,} "
        f"failed fits. The verdicts make {sum(families):,}\ncomparisons in {len(families)} "
        f"families, so chance alone makes one mislead in at most {len(families) * rule.RISK:.1%} "
        "of runs."
    )


def by_size(sweeps: dict[str, Sweep]) -> pd.DataFrame:
    keys = ["quantity", "n", "rejection_rate", "predicted_power"]
    rows = pd.concat([x.columns(keys)[x.simulated] for x in sweeps.values()], ignore_index=True)
    size = pd.cut(rows["n"], [*SIZES.values(), np.inf], right=False, labels=list(SIZES))
    is_power, rates = rows["quantity"] == POWER, rows["rejection_rate"]
    columns = {
        "Mean type I error": rates.mask(is_power),
        "Mean shortfall from large-sample power": (rows["predicted_power"] - rates).where(is_power),
    }
    means = pd.DataFrame(columns).groupby(size, observed=True).mean()
    return means.map("{:z.3f}".format).reset_index()


def dip(rows: pd.DataFrame) -> str:
    low = rows[rows["predicted_power"] < 0.785]
    if low.empty:
        return "No setting has a large-sample power below 0.785."
    return (
        f"In {len(low)} of {rows['predicted_power'].count()} settings, large-sample power is below "
        f"0.785, and simulation gives those\n"
        f"{rule.Mean.of(low['rejection_rate'], low['replicates'])}."
    )


def markdown(frame: pd.DataFrame) -> str:
    rows = frame.astype(str).replace(rule.DIFFERS, f"**{rule.DIFFERS}**").to_numpy().tolist()
    header, *lines = (f"| {' | '.join(row)} |" for row in [frame.columns, *rows])
    return "\n".join([header, "|---" * frame.shape[1] + "|", *lines])


def refresh(folder: Path, page: Path) -> None:
    found = parts(folder)
    text = re.sub(
        r"(<!-- from the run: (.+?) -->).*?(<!-- end -->)",
        lambda part: f"{part[1]}\n\n{found[part[2]]}\n\n{part[3]}",
        page.read_text(encoding="utf-8"),
        flags=re.DOTALL,
    )
    page.write_text(text, encoding="utf-8", newline="\n")


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    folder, page, *_ = *map(Path, sys.argv[1:]), Path(__file__).with_name("reproduction.md")
    refresh(folder, page)
