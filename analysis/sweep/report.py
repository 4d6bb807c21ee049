"""A stored run's `report.html`, with its `figures/` and `tables/`."""

from pathlib import Path

from simstudy.store.results import Results

from ..pages.output import Output
from ..pages.page import Block, Section, write_page
from ..paper.report import paper_blocks
from ..plots.settings import Sweep
from ..plots.symbols import as_html
from . import sections
from .automatic import automatic_figures


def write_report(results: Results) -> Path:
    """Draw from what is stored, however little that is. Nothing is simulated."""
    output = Output(results.path)
    if results.studies:
        title = "Reproduction of Lin and Qian's study"
        subtitle = "Micro-randomized Trials with Categorical Treatments and Binary Proximal Outcome"
        blocks = paper_blocks(results, output)
    else:
        sweep = Sweep(results)
        title = as_html(
            str(sweep.about.get("title") or sweep.about.get("name", "Simulation study"))
        )
        subtitle = as_html(str(sweep.about.get("description") or ""))
        blocks = _sweep_blocks(sweep, output)
    blocks.append(sections.provenance(results.manifest))
    return write_page(results.path / "report.html", title, blocks, subtitle)


def _sweep_blocks(sweep: Sweep, output: Output) -> list[Block]:
    blocks: list[Block] = [sections.counts(sweep), *sections.cautions(sweep)]
    if sweep.simulated.any():
        caption = "Rejection rates, with the small-sample correction unless marked."
        blocks.append(output.table("overview", sections.overview(sweep), caption))
    declared = {(spec.kind, spec.x, spec.y) for spec in sweep.figures.values() if not spec.where}
    extra = {
        k: x for k, x in automatic_figures(sweep).items() if (x.kind, x.x, x.y) not in declared
    }
    figures = list(sections.figures(sweep, output, sweep.figures | extra))
    if figures:
        blocks.append(Section("Figures", figures))
    tables = [*sections.result_tables(sweep, output), *sections.trouble_tables(sweep)]
    return [*blocks, Section("Settings", tables)]
