"""How the results of `run` and `load` show in a notebook."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from simstudy.store.results import Results, drink_less_fits

from ..notebook import MOST_ROWS, blocks_html
from ..pages.blocks import Element, Note, Table
from ..pages.page import typeset
from ..paper.rule import NOT_RUN
from ..paper.verdicts import Verdicts, frame_of
from ..plots.data import Sweep
from ..plots.symbols import as_html
from . import tables, text


def results_html(results: Results) -> str:
    blocks = _of_the_paper(results) if results.studies else _of_a_sweep(Sweep(results))
    shown = (typeset(replace(x, folded=False)) if isinstance(x, Table) else x for x in blocks)
    return blocks_html(
        *shown, "The data frames are .summary, .tests and .estimates; .plot() draws."
    )


def _of_a_sweep(sweep: Sweep) -> Iterator[Element]:
    yield as_html(f"{text.findings(sweep)} {text.counts(sweep)}")
    yield from map(Note, text.cautions(sweep))
    is_short = sweep.valid.sum() <= MOST_ROWS or not sweep.simulated.any()
    yield tables.settings(sweep) if is_short else tables.overview(sweep)
    if len(sweep.methods) > 1:
        yield tables.methods(sweep)
    if len(sweep.tests) > 1:
        is_short = sweep.simulated.sum() * len(sweep.tests) <= MOST_ROWS
        yield (tables.tests_by_setting if is_short else tables.tests_on_average)(sweep)


def _of_the_paper(results: Results) -> Iterator[Element]:
    sweeps = {name: Sweep(study) for name, study in results.studies.items()}
    verdicts = Verdicts.of(sweeps, drink_less_fits(results.path))
    yield verdicts.tally()
    studies = {"Study": list(sweeps), "Settings": list(map(text.counts, sweeps.values()))}
    yield Table(pd.DataFrame(studies), "Each is in .studies.")
    if judged := [verdict for verdict in verdicts.all if verdict.outcome != NOT_RUN]:
        yield Table(frame_of(judged).drop(columns="Basis"), "The claims that were judged.")
