"""`simstudy reproduce`."""

from collections.abc import Sequence

from ..errors import InputError
from .common import RUN_KEYS, group_options, print_outcome, wants_help

DATA = '"FINAL Dataset_A.rds" from https://osf.io/w3szp'
HELP = f"""\
usage: simstudy reproduce [study=NAME,...] [data=FILE] [KEY=VALUE ...]

Run the paper's studies, and write one report with a verdict on each of its claims.
The same command again resumes. In full it is long: start with a quick look.

  simstudy reproduce replicates=100 thin=10
  simstudy reproduce study=all_hold,serial_correlation
  simstudy reproduce "data=FINAL Dataset_A.rds"

  study=NAME,...        only these studies
  data=FILE             adds Table 2, given {DATA}

{RUN_KEYS}
"""


def main(words: Sequence[str]) -> None:
    if wants_help(words):
        return print(f"{HELP}\n{group_options('study')}")
    from ..config.arguments import Arguments
    from ..store.results import drink_less_fits
    from ..sweep.workflow import reproduce

    arguments = Arguments.split(words)
    if arguments.show_config:
        raise InputError(
            "Each study has its own config. See one: simstudy plan study=NAME --cfg job"
        )
    outcome = reproduce(arguments)
    if drink_less_fits(outcome.results.path) is None:
        print(f"For Table 2, download {DATA} and add data=FILE.\n")
    print_outcome(lambda: outcome)
