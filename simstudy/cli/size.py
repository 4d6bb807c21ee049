"""`simstudy size`: the formula's sample size for a design, checked by simulation."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from ..errors import InputError
from .as_json import print_json
from .common import print_config, wants_help
from .console import only_to_stderr

HELP = """\
usage: simstudy size [OVERRIDES] [--plot FILE] [--csv FILE] [--json]

The number of people that the formula asks for. It is then checked by simulation, and the last
line is the n to enrol. Where no formula applies, simulation alone gives n.

  design=FILE                   a YAML file of the design's keys, or drink_less
  design.decision_points=30     decision points a person
  design.randomization=[1,1,1]  probabilities or whole-number ratios, no treatment first
  design.ate=[1.2,1.6]          the relative risk of each active arm
  design.aspn=0.2               average success probability under no treatment
  design.aa=1                   average availability
  design.contrast=...           any_effect, arms_differ, effect_changes, or a matrix: [[1,-1]]
  design.effect_shape, design.baseline_shape, design.availability_shape, and their _theta
  significance=0.05 power=0.8
  n=N                           the power with N people, and the smallest effect they detect
  model=..., truth.KEY=...      what generates the simulated trials
  analysis.window=1, analysis.numerator=randomization, analysis.moderators, analysis.methods, ...
  check=false                   skip the simulation
  replicates=N                  simulate N trials for each figure, however long that takes
  --json                        print one JSON document, for R and other programs
  --plot FILE                   draw power against n (.png, .pdf or .svg)
  --csv FILE                    write power against n, or the table of a sweep

randomization, ate, aspn and aa also take one row a decision point, as a list or a CSV file.

examples:
  simstudy size design.randomization=[0.4,0.3,0.3] design.ate=[3.27,3.62] design.aspn=0.036
  simstudy size design=drink_less n=349 --plot power.png
  simstudy size design.aspn=0.1,0.2,0.3 power=0.8,0.9"""


def main(words: Sequence[str]) -> int:
    if wants_help(words):
        print(HELP)
        return 0
    from ..config.arguments import Arguments
    from ..config.request import read_request
    from .size_output import Sizing

    overrides, files = _split_files(word for word in words if word != "--json")
    arguments = Arguments.split(overrides)
    if arguments.show_config:
        print_config(read_request(arguments))
    elif "--json" in words:
        with only_to_stderr():
            document = Sizing(read_request(arguments), files).document()
        print_json(document)
    else:
        Sizing(read_request(arguments), files).show()
    return 0


def _split_files(words: Iterable[str]) -> tuple[list[str], dict[str, Path]]:
    overrides, files = [], {}
    for word in (rest := iter(words)):
        flag, _, name = word.partition("=")
        if flag not in ("--plot", "--csv"):
            overrides.append(word)
            continue
        path = files[flag] = Path(name or next(rest, "")).expanduser()
        endings = (".csv",) if flag == "--csv" else (".png", ".pdf", ".svg")
        if path.suffix.lower() not in endings:
            raise InputError(f"{flag} needs a file name that ends in {' or '.join(endings)}.")
        if not path.parent.is_dir():
            raise InputError(f"{flag}: there is no folder {path.parent}. Create it first.")
    return overrides, files
