"""What `simstudy size` prints and writes, for one design or a sweep."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from simstudy.analysis.size import records, text
from simstudy.analysis.size.caveats import warnings_of

from ..config.groups import Layer
from ..config.keys import TARGETS
from ..config.request import Request
from ..config.setting_values import SettingValues
from ..errors import InputError
from ..settings.setting import Setting
from ..sizing.advice import Advice, Question, advise, advise_each, needs_simulation
from ..sizing.effort import Effort
from ..sizing.formula import formula_answer
from ..sizing.pilot import PilotEvidence
from ..sizing.statement import Statement
from .common import table
from .inputs import HEADER, brief, inputs_used, origins, print_warnings, swept_keys, wrapped

MOST_CURVES = 7
WORTH_NOTICE = 3  # doubtful settings
SWEEP_NOTE = "Size the chosen setting alone, for a full check and the analysis that its n assumes."
SIMULATED = ("model", "truth.", "analysis.", "violation")  # keys that the formula does not read


@dataclass(frozen=True)
class Sizing:
    request: Request
    files: dict[str, Path]  # by flag

    @cached_property
    def settings(self) -> list[SettingValues]:
        return list(self.request.settings())

    @cached_property
    def pilot(self) -> PilotEvidence | None:
        return PilotEvidence.read(self.request.options.pilot)

    def show(self) -> None:
        if len(self.settings) == 1:
            self._show_one(self.settings[0].setting())
        else:
            self._show_sweep()

    def document(self) -> records.Record:
        """What `--json` prints in place of all that."""
        if len(self.settings) == 1:
            advice, warnings = self._advise_one(self.settings[0].setting())
            return records.document(advice) | {"warnings": warnings}
        rows, by_row = self._advise_sweep()
        distinct = dict.fromkeys(x for row in by_row for x in row)
        return {"settings": rows, "warnings": [*distinct, *self._ignored()]}

    def _show_one(self, setting: Setting) -> None:
        pilot, answer = self.pilot, formula_answer(setting)
        if answer:  # before the wait for the simulation
            self._print_assumptions(answer.lines(), setting, answer.n)
            shown = [(n, f"{x:.4f}", "<" * (n == answer.n)) for n, x in answer.power_table()]
            print("", table(shown, ("n", "Power by the formula", "")), sep="\n", flush=True)
        advice, warnings = self._advise_one(setting)
        if not answer:
            self._print_assumptions(text.simulated_answer(advice), setting, advice.n)
        _print_paragraph(list(text.simulation(advice, advice.measured)) if advice.measured else [])
        _print_paragraph(list(text.from_pilot(advice, pilot)) if pilot else [])
        print_warnings(warnings)
        self._print_written()
        _print_paragraph([text.conclusion(advice)])

    def _print_assumptions(self, first_lines: list[str], setting: Setting, n: int) -> None:
        print(*first_lines, sep="\n", flush=True)
        print("", *text.implied(setting, text.arm_names(setting, self.pilot), n), sep="\n")
        statement = Statement.of(setting)
        _print_paragraph([text.analysis(statement)])
        if statement.command:
            print(statement.command)
        print("", table(self._inputs(), HEADER), sep="\n")

    def _show_sweep(self) -> None:
        rows, warnings = self._advise_sweep()
        distinct = dict.fromkeys(x for row in warnings for x in row)
        marks = {warning: f"[{number}]" for number, warning in enumerate(distinct, 1)}
        shown = [
            row | {"note": " ".join(marks[x] for x in own) or row["note"]}
            for row, own in zip(rows, warnings, strict=True)
        ]
        print(_sweep_table(shown, len(self._factors)))
        print("", table(self._inputs(), HEADER), sep="\n")
        print_warnings([*(f"{mark} {x}" for x, mark in marks.items()), *self._ignored()])
        self._print_written()
        _print_paragraph([SWEEP_NOTE])

    def _advise_one(self, setting: Setting) -> tuple[Advice, list[str]]:
        advice = advise(setting, self.pilot, self._effort(self.settings[0]))
        self._write(records.power_by_n(advice), [({}, advice)])
        return advice, [*warnings_of(advice), *self._ignored()]

    def _advise_sweep(self) -> tuple[list[records.Record], list[list[str]]]:
        """A record and the warnings for each setting."""
        if "--plot" in self.files and (count := len(self.settings)) > MOST_CURVES:
            raise InputError(f"--plot draws up to {MOST_CURVES} settings, not {count}.")
        rows, warnings, designs = list[records.Record](), list[list[str]](), []
        for values, found in zip(self.settings, self._advise_each(), strict=True):
            levels = {key: values.shown.get(key) for key in self._factors}
            row = {"target" if key == "power" else key: _cell(x) for key, x in levels.items()}
            if isinstance(found, InputError):
                warnings.append([])
                rows.append(row | {"n": values.n, "note": f"invalid: {found}"})
            else:
                warnings.append(warnings_of(found))
                rows.append({**row, **records.summary(found), "note": " ".join(warnings[-1])})
                designs.append(({key: brief(x) for key, x in levels.items()}, found))
        if not designs:
            raise InputError(f"No setting of this sweep is valid. The first is {rows[0]['note']}")
        columns = max(rows, key=len)
        rows = [{key: row.get(key) for key in columns} for row in rows]
        self._write(rows, designs)
        return rows, warnings

    @cached_property
    def _factors(self) -> list[str]:
        return [key for key in swept_keys(self.request, self.settings) if key != "n"]

    def _advise_each(self) -> list[Advice | InputError]:
        found: dict[int, Advice | InputError] = {}
        valid: dict[int, Question] = {}
        for row, values in enumerate(self.settings):
            pilot = self._pilots.get(str(values.get("design")), self.pilot)
            try:
                valid[row] = Question(values.setting(), pilot, self._effort(values))
            except InputError as error:
                found[row] = error
        if (count := sum(map(needs_simulation, valid.values()))) > WORTH_NOTICE:
            print(f"Simulating {count:,} doubtful settings; check=false skips it.", file=sys.stderr)
        found |= zip(valid, advise_each([*valid.values()]), strict=True)
        return [found[row] for row in sorted(found)]

    @cached_property
    def _pilots(self) -> dict[str, PilotEvidence | None]:
        """In a sweep over design files, each has its own pilot or none."""
        files = [x for x in self.request.given.get("design", ()) if isinstance(x, Layer)]
        own = {x.name: _under("pilot.", x.values) for x in files if len(files) > 1}
        return {name: PilotEvidence.read(keys) for name, keys in own.items()}

    def _effort(self, values: SettingValues) -> Effort | None:
        options = self.request.options
        replicates = options.replicates if "replicates" in self._origins else None
        return Effort(values.seed, options.workers, replicates) if options.check else None

    @cached_property
    def _origins(self) -> dict[str, str]:
        return origins(self.request, self.settings[0])

    def _inputs(self) -> list[tuple[str, str, str]]:
        """The formula's inputs, then those given that the simulation alone reads."""
        rows, first = inputs_used(self.request, self.settings), self.settings[0].shown
        skipped = {*(row[0] for row in rows), *swept_keys(self.request, self.settings)}
        given = [x for x in first if x in self._origins and x.startswith((*SIMULATED, "seed"))]
        more = [(key, brief(first[key]), self._origins[key]) for key in given if key not in skipped]
        return rows + more * self.request.options.check

    def _ignored(self) -> list[str]:
        """A warning for keys that look as if they would change n, and do not."""
        found = []
        if "hypothesis" in self._origins:
            found.append("size does not use hypothesis: it needs both the effect and its absence.")
        knows = any(values["working.knows"] != "nothing" for values in self.settings)
        unused = ("analysis.",) if knows else SIMULATED
        keys = [key for key in self._origins if key.startswith(unused) and key != TARGETS]
        if keys and not self.request.options.check:
            found.append(f"The formula does not use {', '.join(keys)}. Drop check=false to do so.")
        return found

    def _write(
        self, rows: list[records.Record], designs: Sequence[tuple[dict[str, str], Advice]]
    ) -> None:
        """pandas and matplotlib are loaded only for the files that need them."""
        if path := self.files.get("--csv"):
            import pandas as pd

            from simstudy.analysis.pages.latex import write_csv

            cells = [{key: "" if x is None else x for key, x in row.items()} for row in rows]
            write_csv(pd.DataFrame(cells), path)
        if path := self.files.get("--plot"):
            from simstudy.analysis.size.figures import save_power_curves

            save_power_curves(designs, path)

    def _print_written(self) -> None:
        _print_paragraph([f"Wrote {path}" for path in self.files.values()])


def _print_paragraph(sentences: Sequence[str]) -> None:
    if sentences:
        print("", *map(wrapped, sentences), sep="\n")


def _under(prefix: str, keys: Mapping[str, object]) -> dict[str, object]:
    return {key.removeprefix(prefix): x for key, x in keys.items() if key.startswith(prefix)}


def _cell(value: object) -> object:
    """A swept value as one cell of a table."""
    return brief(value) if isinstance(value, tuple) else value


def _sweep_table(rows: Sequence[Mapping[str, object]], factors: int) -> str:
    """Monte Carlo errors follow their figures, and columns that add nothing are left out."""
    keys = list(rows[0])
    dull = {"simulated_n", "variance_ratio", *(key for key in keys if key.endswith("_mcse"))}
    dull |= {key for key in keys if all(row[key] is None for row in rows)} - {"n", "power"}
    if not any(row.get("simulated_power") or row.get("advised_n") != row["n"] for row in rows):
        dull.add("advised_n")

    def cell(row: Mapping[str, object], key: str) -> str:
        value, error = row[key], row.get(f"{key}_mcse")
        if key in keys[:factors] or not isinstance(value, float):
            return "" if value is None else str(value) if key == "note" else brief(value)
        return f"{value:.4f}" if error is None else f"{value:.3f} ({error:.4f})"

    kept = [key for key in keys if key not in dull]
    return table([[cell(row, key) for key in kept] for row in rows], kept)
