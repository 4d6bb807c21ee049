"""`simstudy size`: the number of people to enrol."""

from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from simstudy.analysis.pages.terminal import render_text

from ..atomic import write_file
from ..errors import InputError
from .common import print_config, wants_help
from .console import only_to_stderr, print_json

if TYPE_CHECKING:
    from ..answers.size import Size, SizeSweep

HELP = """\
usage: simstudy size [OVERRIDES] [--details] [--write-design FILE]
                     [--plot FILE] [--csv FILE] [--json]

The number of people to enrol, with a paragraph for the grant. The formula or large-sample theory
proposes an n, and simulation checks its power and its type I error.

  design=FILE                   a YAML file of the design's keys, or drink_less
  design.days=30                with design.points_per_day=1; or design.decision_points
  design.randomization=[1,1,1]  probabilities or whole-number ratios, no treatment first
  design.names=[tip,nudge]      the active arms' names
  design.ate=[1.2,1.6]          the relative risk of each active arm
  design.aspn=0.2               average success probability under no treatment
  design.outcome=continuous     with design.effect=[0.1,0.2], in standard deviations, for those two
  design.aa=1                   average availability
  design.contrast=...           the primary hypothesis: average_effect (any prompt against none),
                                any_effect, arms_differ, effect_changes, or a matrix: [[1,-1]]
  design.effect_shape, design.baseline_shape, design.availability_shape, and their _theta
  model=dropout+missing         what else is true of the trial, with model.dropout=0.2 and so on
  policy=thompson               or stratified, limit or your FILE.py, with policy.floor and so on
  analysis.tests=[each_arm]     further hypotheses, with analysis.multiplicity=holm
  size_for=[primary]            the tests that must each reach the power
  analysis.window, analysis.numerator, analysis.moderators, analysis.controls, analysis.methods
  significance=0.05 power=0.8
  n=N                           also the power with N people, and the smallest effect they detect
  cost.person, cost.day, cost.prompt   prices; a sweep then names its cheapest design
  cost.budget=SUM               ask for the most power within this sum
  design.randomization=best     find the probabilities, none below design.min_probability=0.1
  check=false                   skip the simulation
  replicates=N                  simulate N trials for each figure, however long that takes

  --details                     the inputs, the table of n and the simulations behind the answer
  --write-design FILE           save the whole plan, for size, stress, run and `fit --design`
  --plot FILE                   draw power against n, or cost against a swept key (.png, .pdf, .svg)
  --csv FILE                    write power against n, or the table of a sweep
  --json                        print one JSON document, for R and other programs

randomization, ate, aspn and aa also take one row a decision point, as a list or a CSV file.

examples:
  simstudy size design.names=[tip,nudge] model=dropout --write-design trial.yaml
  simstudy size design=drink_less n=349 --plot power.png
  simstudy size design.aspn=0.1,0.2,0.3 power=0.8,0.9
  simstudy size design.days=10,20,30,60 cost.person=200 cost.day=5"""
ENDINGS = {
    "--plot": (".png", ".pdf", ".svg"),
    "--csv": (".csv",),
    "--write-design": (".yaml", ".yml"),
}
HINT = "--details shows what lies behind this, and --write-design FILE saves the plan."


def main(words: Sequence[str]) -> None:
    if wants_help(words):
        return print(HELP)
    from ..answers.size import size_request
    from ..config.arguments import Arguments
    from ..config.design_file import check_destination
    from ..config.request import read_request

    overrides, files = _split_files(x for x in words if x not in ("--json", "--details"))
    arguments = Arguments.split(overrides)
    if arguments.show_config:
        return print_config(read_request(arguments))
    with only_to_stderr() if "--json" in words else nullcontext():
        request = read_request(arguments)
        if path := files.get("--write-design"):
            check_destination(path)
            if len(list(islice(request.settings(), 2))) > 1 and not request.options.cost:
                raise InputError("--write-design saves one plan. Drop the sweep, or give costs.")
        answer = size_request(request)
        _write(answer, files)
    if "--json" in words:
        return print_json(answer._document())
    blocks = [*answer._blocks(), *(answer._details() if "--details" in words else ())]
    if files:
        blocks.append(f"Wrote {', '.join(map(str, files.values()))}.")
    elif "--details" not in words and hasattr(answer, "protocol"):
        blocks.append(HINT)
    print(render_text(blocks))


def _split_files(words: Iterable[str]) -> tuple[list[str], dict[str, Path]]:
    overrides, files = [], {}
    for word in (rest := iter(words)):
        flag, _, name = word.partition("=")
        if flag not in ENDINGS:
            overrides.append(word)
            continue
        path = files[flag] = Path(name or next(rest, "")).expanduser()
        if path.suffix.lower() not in ENDINGS[flag]:
            raise InputError(f"{flag} needs a file name that ends in {' or '.join(ENDINGS[flag])}.")
        if not path.parent.is_dir():
            raise InputError(f"{flag}: there is no folder {path.parent}. Create it first.")
    return overrides, files


def _write(answer: "Size | SizeSweep", files: dict[str, Path]) -> None:
    """pandas and Matplotlib are loaded only for the files that need them."""
    if path := files.get("--write-design"):
        answer.write_design(path)
    if path := files.get("--csv"):
        import pandas as pd

        from simstudy.analysis.pages.latex import write_csv

        write_csv(pd.DataFrame(answer._table(), dtype=object), path)
    if path := files.get("--plot"):
        from simstudy.analysis.plots.style import render

        write_file(path, render(answer.plot(), path.suffix[1:].lower()))
