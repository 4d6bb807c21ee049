"""A stored run's `report.html`, with its `figures/` and `tables/`."""

from pathlib import Path

from simstudy.store.results import Results

from ..pages.blocks import Element, Section
from ..pages.output import Output
from ..pages.page import write_page
from ..paper.report import paper_blocks
from ..plots.settings import Sweep
from ..plots.symbols import as_html
from . import sections

_SECTIONS = {
    "The study's figures": sections.own_figures,
    "What varies and what is fixed": sections.inputs,
    "Methods side by side": sections.methods,
    "Each test": sections.tests,
    "Across the settings": sections.rates,
    "Each setting": sections.settings,
}


def write_report(results: Results) -> Path:
    """Draw from what is stored, however little that is. Nothing is simulated."""
    output = Output(results.path)
    if results.studies:
        title = "Reproduction of Lin and Qian's study"
        subtitle = "Micro-randomized Trials with Categorical Treatments and Binary Proximal Outcome"
        blocks = paper_blocks(results, output)
    else:
        sweep = Sweep(results)
        title = as_html(sweep.about.get("title") or sweep.about.get("name", "Simulation study"))
        subtitle = as_html(sweep.about.get("description", ""))
        blocks = _sweep_blocks(sweep, output)
    blocks.append(sections.provenance(results.manifest))
    return write_page(results.path / "report.html", title, blocks, subtitle)


def _sweep_blocks(sweep: Sweep, output: Output) -> list[Element]:
    parts = [Section(title, list(part(sweep, output))) for title, part in _SECTIONS.items()]
    return [*sections.opening(sweep, output), *(part for part in parts if part.blocks)]
