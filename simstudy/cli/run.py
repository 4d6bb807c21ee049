"""`simstudy run`."""

from collections.abc import Sequence

from .common import KEYS, RUN_KEYS, group_options, print_config, print_outcome, wants_help

HELP = f"""\
usage: simstudy run [KEY=VALUE ...] [--json]

Size each setting of a sweep, simulate it, store the results as Parquet and draw a report.
The same command again does only what is missing. --json prints the tables for a program.

  simstudy run study=all_hold
  simstudy run model=gm0,gm_sc,gm_ea,weekend violation=none,aspn,availability
  simstudy run policy=fixed,thompson policy.floor=0.05,0.1 n=53
  simstudy run model=gm_sc "model.lag_effect=range(-0.4,0.5,0.1)" working.knows=nothing,averages

{KEYS}

{RUN_KEYS}
"""


def main(words: Sequence[str]) -> None:
    if wants_help(words):
        return print(f"{HELP}\n{group_options('model', 'policy', 'violation', 'design', 'study')}")
    from ..config.arguments import Arguments
    from ..config.request import read_request
    from ..sweep.workflow import run_request

    arguments = Arguments.split([word for word in words if word != "--json"])
    if arguments.show_config:
        return print_config(read_request(arguments))
    as_json = "--json" in words
    print_outcome(lambda: run_request(read_request(arguments), is_shown=not as_json), as_json)
