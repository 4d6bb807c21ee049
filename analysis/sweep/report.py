"""A stored run's `report.html`. Each section saves its `figures/` and `tables/` as it goes."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from simstudy.errors import InputError
from simstudy.store.manifest import Manifest
from simstudy.store.results import Results

from ..pages.blocks import Code, Element, Note, Section
from ..pages.output import Output
from ..pages.page import typeset, write_page
from ..plots.data import Sweep
from ..plots.figure import draw
from ..plots.specs import Spec
from ..plots.symbols import as_html
from . import figures, policies, tables, text, varied
from .figures import zip_plot


def write_report(results: Results) -> Path:
    """Draw from what is stored, however little that is. Nothing is simulated."""
    sweep = Sweep(results)
    title = as_html(sweep.about.get("title") or sweep.about.get("name", "Simulation study"))
    subtitle = as_html(sweep.about.get("description", ""))
    blocks = [*_sweep_blocks(sweep, Output(results.path)), provenance(results.manifest)]
    return write_page(results.path / "report.html", title, blocks, subtitle)


def _sweep_blocks(sweep: Sweep, output: Output) -> list[Element]:
    parts = {
        "The study's figures": own_figures,
        "What the policy gives participants": allocation,
        "What varies and what is fixed": inputs,
        "Methods side by side": methods,
        "Each test": tests,
        "Across the settings": rates,
        "Each setting": settings,
    }
    found = [Section(title, list(part(sweep, output))) for title, part in parts.items()]
    return [*opening(sweep, output), *(section for section in found if section.blocks)]


def opening(sweep: Sweep, output: Output) -> Iterator[Element]:
    findings = text.findings(sweep)
    yield as_html(findings)
    yield text.counts(sweep) + (f" {text.CLEARLY}" if "clearly" in findings else "")
    yield from map(Note, text.cautions(sweep))
    if sweep.simulated.any():
        yield output.table("overview", tables.overview(sweep))


def inputs(sweep: Sweep, output: Output) -> Iterator[Element]:
    found = {"varied": varied.varied, "violations": varied.violations, "fixed": varied.fixed}
    for name, tabulate in found.items():
        if len((table := tabulate(sweep)).frame):
            yield output.table(name, table)


def own_figures(sweep: Sweep, output: Output) -> Iterator[Element]:
    return pictures(sweep, output, sweep.figures)


def allocation(sweep: Sweep, output: Output) -> Iterator[Element]:
    if drawing := policies.probabilities_plot(sweep):
        yield output.table("policies", policies.trade(sweep))
        yield output.picture("probabilities", *drawing)


def methods(sweep: Sweep, output: Output) -> Iterator[Element]:
    if len(sweep.methods) < 2:
        return
    yield output.table("methods", tables.methods(sweep))
    if len(sweep.tests) == 1 and 1 < sweep.simulated.sum() <= tables.MOST_ROWS:
        yield output.table("tests", tables.tests_by_setting(sweep))
    yield from _automatic_pictures(sweep, output, figures.of_methods(sweep))
    try:
        if drawing := zip_plot(sweep):
            yield output.picture("zip", *drawing)
    except InputError as error:
        yield Note(f"The zip plot needs each trial's estimates. {error}")


def tests(sweep: Sweep, output: Output) -> Iterator[Element]:
    if len(sweep.tests) < 2:
        return
    if sweep.simulated.sum() * len(sweep.tests) > 30:
        yield output.table("tests_on_average", tables.tests_on_average(sweep))
    if sweep.simulated.sum() <= tables.MOST_ROWS:
        yield output.table("tests", tables.tests_by_setting(sweep))
    yield from _automatic_pictures(sweep, output, figures.of_tests(sweep))


def rates(sweep: Sweep, output: Output) -> Iterator[Element]:
    return _automatic_pictures(sweep, output, figures.of_settings(sweep))


def settings(sweep: Sweep, output: Output) -> Iterator[Element]:
    """Tabulate every setting and every estimate, if they are few enough to read."""
    if not 0 < sweep.valid.sum() <= tables.MOST_ROWS:
        yield "Each setting's results are in summary.parquet, tests.parquet and estimates.parquet."
    else:
        yield output.table("settings", tables.settings(sweep))
        if sweep.simulated.any():
            yield output.table("estimates", tables.estimates(sweep))
    yield from map(typeset, tables.troubles(sweep))


def provenance(manifest: Manifest) -> Section:
    versions = ", ".join(f"{name} {number}" for name, number in manifest["versions"].items())
    return Section("How this was run", [Code(manifest["command"]), f"Versions: {versions}."])


def pictures(sweep: Sweep, output: Output, specs: Mapping[str, Spec]) -> Iterator[Element]:
    for name, plot in figures.named_plots(sweep, specs):
        if drawing := plot and draw(plot):
            yield output.picture(name, *drawing)
        else:
            yield Note(f"No setting has results for the figure {name}.")


def _automatic_pictures(
    sweep: Sweep, output: Output, specs: Mapping[str, Spec]
) -> Iterator[Element]:
    """Draw these figures, less those that the study draws in its own way."""

    def subject(spec: Spec) -> tuple[object, ...]:
        return spec.kind, spec.x, spec.measuring("rejection_rate").y, "method" in spec.columns

    declared = {subject(spec) for spec in sweep.figures.values() if not spec.where}
    return pictures(sweep, output, {k: x for k, x in specs.items() if subject(x) not in declared})
