"""The page of `simstudy reproduce`: the verdicts, then the paper's tables and figures in order."""

from collections import Counter
from collections.abc import Iterator

from simstudy.store.results import Results, drink_less_fits

from ..pages.output import Output
from ..pages.page import Block, Note, Section
from ..plots.settings import Sweep
from ..plots.symbols import as_html
from ..sweep import sections
from . import rule
from .tables import Compared
from .verdicts import Verdicts, frame_of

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


def paper_blocks(results: Results, output: Output) -> list[Block]:
    sweeps = {name: Sweep(study) for name, study in results.studies.items()}
    verdicts = Verdicts.of(sweeps, drink_less_fits(results.path))
    caption = "Power is the mean rejection rate of the settings named under Basis."
    table_one = output.table("table_1", verdicts.table_one_frame(), caption, tones=rule.TONES)
    grouped: dict[str, list[Block]] = {}
    for name, sweep in sweeps.items():
        heading = next(words for start, words in _HEADINGS.items() if name.startswith(start))
        grouped.setdefault(heading, []).append(_study(name, sweep, verdicts, output))
    return [
        *_headline(sweeps, verdicts),
        Section("How claims are judged", rule.statement(verdicts.all)),
        Section("Table 1: power when an assumption fails", [table_one]),
        Section("Other verdicts", list(_other_verdicts(verdicts, output))),
        Section("Table 2: the Drink Less trial", [_table("2", verdicts.tables["2"], output)]),
        *(Section(heading, studies) for heading, studies in grouped.items()),
    ]


def _headline(sweeps: dict[str, Sweep], verdicts: Verdicts) -> Iterator[Block]:
    outcomes = Counter(verdict.outcome for verdict in verdicts.all)
    tally = "; ".join(f"{name}: {outcomes[name]}" for name in rule.TONES if outcomes[name])
    settings = sum(len(sweep.settings) for sweep in sweeps.values())
    trials = sum(sweep.settings["replicates"].sum() for sweep in sweeps.values())
    yield (
        f"Studies: {len(sweeps)}, with {settings:,} settings and {trials:,} simulated trials. "
        f"Verdicts on {outcomes.total()} claims ({tally})."
    )
    if unfinished := [k for k, x in sweeps.items() if (x.settings["status"] == "partial").any()]:
        yield Note(
            f"Unfinished: {', '.join(unfinished)}. Verdicts rest on the settings simulated so "
            "far. Give the command again to finish."
        )
    if any(x.results.manifest.get("config", {}).get("thin", "1") != "1" for x in sweeps.values()):
        yield Note("The grids are thinned, so verdicts rest on a part of the paper's settings.")


def _other_verdicts(verdicts: Verdicts, output: Output) -> Iterator[Block]:
    for name, chosen, caption in (
        ("main", verdicts.main, "Type I error, and power when all assumptions hold."),
        ("tables", verdicts.of_tables, "The published tables."),
        ("text", verdicts.in_the_text, "Claims made in the text."),
    ):
        yield output.table(f"verdicts_{name}", frame_of(chosen), caption, tones=rule.TONES)


def _study(name: str, sweep: Sweep, verdicts: Verdicts, output: Output) -> Section:
    description = f"{sweep.about.get('description', '')} Study {name}: {sections.counts(sweep)}"
    tables = [key for key in verdicts.tables if name == "consistency" and key != "2"]
    blocks = [
        as_html(description),
        *sections.cautions(sweep),
        *(_table(key, verdicts.tables[key], output) for key in tables),
        *sections.figures(sweep, output, sweep.figures),
        *sections.trouble_tables(sweep),
    ]
    return Section(as_html(str(sweep.about.get("title", name))), blocks)


def _table(name: str, table: Compared, output: Output) -> Block:
    verdict = table.verdict
    if table.frame is None:
        return Note(f"Table {name} is left out. {verdict.detail or 'It has no results yet.'}")
    caption = f"{verdict.claim}. Verdict: {verdict.outcome}."
    return output.table(f"table_{name.replace('.', '')}", table.frame, caption)
