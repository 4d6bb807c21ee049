"""What the commands share: parts of their help, `--cfg job`, and how a run ends."""

import json
import re
import textwrap
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

from simstudy.analysis.pages.blocks import Code, Element
from simstudy.analysis.pages.terminal import render_text

from ..config.user_files import conf_folder
from ..errors import InputError
from ..shell import command_line
from .console import only_to_stderr, print_json

if TYPE_CHECKING:
    from ..config.request import Request
    from ..sweep.workflow import Outcome
KEYS = """\
Settings (sweep any of them with a,b or range(start,stop,step); range leaves out its stop):
  design=FILE.yaml      the trial, or its keys one by one: design.decision_points,
                        .randomization, .ate, .aspn, .aa and the shapes (`simstudy size --help`)
  design.outcome=continuous design.effect=[0.1,0.2]   mean differences, for .ate and .aspn
  truth.KEY, working.KEY  change only what generates the data, or only what is assumed
  working.knows         what the calculator is told of the model: nothing, averages or curves
  model, model.KEY      a generative model or your FILE.py or FILE.R, and its parameters
  policy, policy.KEY    what randomizes: fixed, thompson, stratified, limit or your FILE.py
  violation, violation.size   a named gap between truth and working, and its size
  study                 a named grid, or your FILE.yaml
  hypothesis            alternative (power), no_effect or equal_effects (type I error)
  analysis.methods=[emee,FILE.py]   also emee_per_decision, gee_independence, gee_exchangeable
  method.KEY            a parameter of your own method, in FILE.py or FILE.R
  analysis.moderators, analysis.controls   formulas, as in "analysis.controls=time + lag(outcome)"
  analysis.numerator    randomization, average or estimate
  analysis.window=1     a binary outcome is a success at any of this many points
  analysis.tests=[each_arm] analysis.multiplicity=holm   further hypotheses
  significance=0.05  power=0.8  n (in place of the calculator's)  seed"""
RUN_KEYS = """\
The run:
  replicates=1000       trials simulated for each setting
  thin=1                keep about one setting in this many, for a quick look
  out=FOLDER            where results go; by default, a folder under runs/
  workers               processes; by default, the cores that this process may use
  report=true           false skips the figures and report.html
  shards=N with hydra/launcher=submitit_slurm, or with shard=I (0 to N-1): for clusters
  --cfg job             print every key with its value, and stop
  --config-dir DIR      look for designs, models, violations and studies in DIR too"""


def wants_help(words: Sequence[str]) -> bool:
    return "-h" in words or "--help" in words


def print_config(request: "Request") -> None:
    """Print every key with its value, or with the values that it is swept over, as nested YAML."""
    config = request.config()
    sections: dict[str, list[str]] = {}
    for key, text in config.items():
        section, dot, name = key.partition(".")
        value = text if re.fullmatch(r"[\w.+-]+|\[[\w.,+-]*]", text) else json.dumps(text)
        nested = dot or any(other.startswith(f"{key}.") for other in config)
        line = f"\n  {name or 'name'}: {value}" if nested else f" {value}"
        sections.setdefault(section, []).append(line)
    for section, lines in sections.items():
        print(f"{section}:{''.join(lines)}")


def print_outcome(work: Callable[[], "Outcome"], as_json: bool = False) -> None:
    """Do the work of a run, and show how it ended."""
    if as_json:
        with only_to_stderr():
            outcome = work()
        tables = ("summary", "estimates", "tests") if outcome.shard is None else ()
        paths = {"folder": outcome.results.path, "report": outcome.report}
        print_json(paths | {name: getattr(outcome.results, name) for name in tables})
    else:
        outcome = work()
        print(render_text(_outcome_blocks(outcome)))
    if outcome.problem:
        raise InputError(outcome.problem)


def _outcome_blocks(outcome: "Outcome") -> Iterator[Element]:
    from simstudy.analysis.sweep.display import blocks_of  # pandas is slow to load

    folder = outcome.results.path
    if outcome.shard is not None:
        command = command_line(["simstudy", "report", folder])
        yield Code(f"Shard {outcome.shard} has ended. When all have, gather them: {command}")
        return
    yield from blocks_of(outcome.results)
    files = [f"Results: {folder / 'summary.parquet'}"]
    if outcome.report:
        files.append(f"Report: {outcome.report}")
    yield Code("\n".join(files))


def group_options(*groups: str) -> str:
    """List what the package offers for each group."""
    lines = []
    for group in groups:
        names = sorted(path.stem for path in conf_folder().glob(f"{group}/*.yaml"))
        lines.append(textwrap.fill(f"{group}: {', '.join(names)}", 96, subsequent_indent="  "))
    return "\n".join(lines)
