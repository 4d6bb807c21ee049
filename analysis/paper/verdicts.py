"""Every verdict on the paper, from whichever of its studies have run."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from ..plots.settings import Sweep
from . import catalogue
from .comparisons import compared
from .rule import TONES, Verdict
from .tables import ESTIMATOR_TABLES, Compared, drink_less_table, estimator_table


@dataclass(frozen=True)
class Verdicts:
    table_one: list[Verdict]
    main: list[Verdict]  # type I error, and power when all assumptions hold
    in_the_text: list[Verdict]
    tables: dict[str, Compared]

    @classmethod
    def of(cls, sweeps: Mapping[str, Sweep], drink_less: pd.DataFrame | None = None) -> "Verdicts":
        tables = {
            name: estimator_table(name, sweeps.get("consistency")) for name in ESTIMATOR_TABLES
        }
        return cls(
            [claim.verdict(sweeps) for claims in catalogue.TABLE_ONE.values() for claim in claims],
            [claim.verdict(sweeps) for claim in (*catalogue.TYPE_I_ERROR, *catalogue.ALL_HOLD)],
            [*(claim.verdict(sweeps) for claim in catalogue.IN_THE_TEXT), *compared(sweeps)],
            {"2": drink_less_table(drink_less), **tables},
        )

    @property
    def of_tables(self) -> list[Verdict]:
        return [table.verdict for table in self.tables.values()]

    @property
    def all(self) -> list[Verdict]:
        return [*self.table_one, *self.main, *self.of_tables, *self.in_the_text]

    def tally(self) -> str:
        outcomes = Counter(verdict.outcome for verdict in self.all)
        listed = "; ".join(f"{name}: {outcomes[name]}" for name in TONES if outcomes[name])
        return f"Verdicts on {outcomes.total()} claims ({listed})."

    def table_one_frame(self) -> pd.DataFrame:
        rows = [(name, x) for name, claims in catalogue.TABLE_ONE.items() for x in claims]
        frame = frame_of(self.table_one).rename(columns={"Claim": "Violation", "Measured": "Power"})
        frame.insert(0, "Assumption", [name for name, _ in rows])
        frame.insert(2, "Paper", [claim.expect.words for _, claim in rows])
        frame.insert(3, "This run", [verdict.found for verdict in self.table_one])
        return frame


def frame_of(verdicts: list[Verdict]) -> pd.DataFrame:
    rows = [(x.claim, x.outcome, x.measured, x.detail) for x in verdicts]
    return pd.DataFrame(rows, columns=["Claim", "Verdict", "Measured", "Basis"])
