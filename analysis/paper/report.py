"""The page of `simstudy reproduce`: the verdicts, then the paper's tables and figures in order."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from simstudy.store.results import Results, drink_less_fits

from ..pages.blocks import Element, Note, Section, Table
from ..pages.output import Output
from ..pages.page import typeset, write_page
from ..plots.data import Sweep
from ..plots.symbols import as_html
from ..sweep import text, varied
from ..sweep.report import pictures, provenance
from ..sweep.tables import troubles
from . import rule
from .verdicts import Compared, Verdicts, frame_of, headline

# A study goes under the first heading whose prefix its name has.
_HEADINGS = {
    ("drink_less",): "Figures 1 to 3: sample sizes",
    ("consistency",): "Tables S.1 to S.3: the estimator",
    ("type_i_error",): "Figure S.1: type I error",
    ("all_hold",): "Figure S.2: all assumptions hold",
    ("effect_",): "Figures S.3 and S.4: the effect, (WA-a)",
    ("baseline_", "weekend"): "Figures S.5 and S.6: the baseline, (WA-b)",
    ("availability_",): "Figures S.7 and S.8: availability, (WA-c)",
    ("serial_",): "Figure S.9: serial correlation, (WA-d)",
    ("endogenous_",): "Figure S.10: endogenous availability, (WA-e)",
    ("",): "Other studies",
}


def write_report(results: Results) -> Path:
    """Draw the page from what is stored, however little that is. Nothing is simulated."""
    title = "Reproduction of Lin and Qian's study"
    subtitle = "Micro-randomized Trials with Categorical Treatments and Binary Proximal Outcome"
    blocks = [*_blocks(results, Output(results.path)), provenance(results.manifest)]
    return write_page(results.path / "report.html", title, blocks, subtitle)


def _blocks(results: Results, output: Output) -> list[Element]:
    sweeps = {name: Sweep(study) for name, study in results.studies.items()}
    verdicts = Verdicts.of(sweeps, drink_less_fits(results.path))
    caption = (
        "Power is the mean rejection rate of the settings named under Basis. The row on a constant "
        "working effect leaves out trials at the formula's floor of 10 people, which have more "
        "power than was asked for whatever the effect's shape."
    )
    table_one = output.table(
        "table_1", Table(verdicts.table_one_frame(), caption, tones=rule.TONES)
    )
    grouped: dict[str, list[Element]] = {}
    for name, sweep in sweeps.items():
        heading = next(words for start, words in _HEADINGS.items() if name.startswith(start))
        grouped.setdefault(heading, []).append(_study(name, sweep, verdicts, output))
    return [
        *headline(sweeps, verdicts),
        Section("How claims are judged", rule.statement(verdicts.all)),
        Section("Table 1: power when an assumption fails", [table_one]),
        Section("Other verdicts", list(_other_verdicts(verdicts, output))),
        Section("Table 2: the Drink Less trial", [_table("2", verdicts.tables["2"], output)]),
        *(Section(heading, studies) for heading, studies in grouped.items()),
    ]


def _other_verdicts(verdicts: Verdicts, output: Output) -> Iterator[Element]:
    for name, chosen, caption in (
        ("main", verdicts.main, "Type I error, and power when all assumptions hold."),
        ("tables", verdicts.of_tables, "The published tables."),
        ("text", verdicts.in_the_text, "Claims made in the text."),
    ):
        yield output.table(f"verdicts_{name}", Table(frame_of(chosen), caption, tones=rule.TONES))


def _study(name: str, sweep: Sweep, verdicts: Verdicts, output: Output) -> Section:
    description = f"{sweep.about.get('description', '')} Study {name}: {text.counts(sweep)}"
    tables = [key for key in verdicts.tables if name == "consistency" and key != "2"]
    inputs = [table for table in (varied.varied(sweep), varied.fixed(sweep)) if len(table.frame)]
    blocks = [
        as_html(description),
        *map(Note, text.cautions(sweep)),
        *(_table(key, verdicts.tables[key], output) for key in tables),
        *pictures(sweep, output, sweep.figures),
        *(typeset(replace(x, folded=True)) for x in (*inputs, *troubles(sweep))),
    ]
    return Section(as_html(str(sweep.about.get("title", name))), blocks)


def _table(name: str, table: Compared, output: Output) -> Element:
    verdict = table.verdict
    if table.frame is None:
        return Note(f"Table {name} is left out. {verdict.detail or 'It has no results yet.'}")
    caption = f"{verdict.claim}. Verdict: {verdict.outcome}."
    return output.table(f"table_{name.replace('.', '')}", Table(table.frame, caption))
