"""How the results of `run` and `load` show in a notebook."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import pandas as pd
from matplotlib.figure import Figure

from simstudy.errors import InputError, suggestion
from simstudy.store.results import Results, drink_less_fits

from ..notebook import MOST_ROWS, blocks_html
from ..pages.blocks import Element, Note, Table
from ..pages.page import typeset
from ..paper.rule import NOT_RUN
from ..paper.verdicts import Verdicts, frame_of
from ..plots.data import Plot
from ..plots.figure import draw
from ..plots.settings import Sweep
from ..plots.specs import read_figure
from ..plots.symbols import as_html
from . import figures, side_by_side, tables, text
from .intervals import zip_plot


def results_html(results: Results) -> str:
    blocks = _of_the_paper(results) if results.studies else _of_a_sweep(Sweep(results))
    shown = (typeset(replace(x, folded=False)) if isinstance(x, Table) else x for x in blocks)
    return blocks_html(
        *shown, "The data frames are .summary, .tests and .estimates; .plot() draws."
    )


def plot_results(results: Results, name: str | None, spec: Mapping[str, object]) -> Figure:
    """The report's first figure, or the one with this file name, or one described as in a study."""
    sweeps = list(map(Sweep, results.studies.values() or [results]))
    if spec and name is not None:
        raise InputError(f"Give plot() a figure's name or its {', '.join(spec)}, not both.")
    if len(sweeps) > 1 and (spec or name == "zip"):
        raise InputError(
            f"Choose a study first: .studies['{next(iter(results.studies))}'].plot(…)."
        )
    if name == "zip":
        drawing = zip_plot(sweeps[0])
    elif spec:
        drawing = draw(plot) if (plot := _described(sweeps[0], spec)) else None
    else:
        drawing = draw(plot) if (plot := _named(sweeps, name)) else None
    if drawing is None:
        raise InputError("No setting has results for that figure.")
    return drawing.figure


def _named(sweeps: list[Sweep], name: str | None) -> Plot | None:
    names = []
    for sweep in sweeps:
        specs = dict(sweep.figures)
        if len(sweeps) == 1:
            specs |= (
                figures.of_methods(sweep) | figures.of_tests(sweep) | figures.of_settings(sweep)
            )
        for found, plot in figures.named_plots(sweep, specs):
            if found == name or (name is None and plot):
                return plot
            names.append(found)
    if name is None:
        return None
    raise InputError(f"This run has no figure {name}. {suggestion(str(name), [*names, 'zip'])}")


def _described(sweep: Sweep, entry: Mapping[str, object]) -> Plot | None:
    try:
        spec = read_figure(dict(entry), sweep.settings.columns)
    except InputError as error:
        raise InputError(f"plot(): {error}") from None
    first, *others = (plot for _, plot in figures.named_plots(sweep, {"": spec}))
    if others:
        raise InputError(
            "This run has both power and type I error. Choose one, as in "
            "where={'hypothesis': 'alternative'}."
        )
    return first


def _of_a_sweep(sweep: Sweep) -> Iterator[Element]:
    yield as_html(f"{text.findings(sweep)} {text.counts(sweep)}")
    yield from map(Note, text.cautions(sweep))
    is_short = sweep.valid.sum() <= MOST_ROWS or not sweep.simulated.any()
    yield tables.settings(sweep) if is_short else tables.overview(sweep)
    if len(sweep.methods) > 1:
        yield side_by_side.methods(sweep)
    if len(sweep.tests) > 1:
        is_short = sweep.simulated.sum() * len(sweep.tests) <= MOST_ROWS
        yield (side_by_side.tests_by_setting if is_short else side_by_side.tests_on_average)(sweep)


def _of_the_paper(results: Results) -> Iterator[Element]:
    sweeps = {name: Sweep(study) for name, study in results.studies.items()}
    verdicts = Verdicts.of(sweeps, drink_less_fits(results.path))
    yield verdicts.tally()
    studies = {"Study": list(sweeps), "Settings": list(map(text.counts, sweeps.values()))}
    yield Table(pd.DataFrame(studies), "Each is in .studies.")
    if judged := [verdict for verdict in verdicts.all if verdict.outcome != NOT_RUN]:
        yield Table(frame_of(judged).drop(columns="Basis"), "The claims that were judged.")
