"""`simstudy stress`: how one design's power holds when its assumptions fail."""

from collections.abc import Sequence

from ..shell import command_line
from .common import print_config, wants_help
from .console import only_to_stderr, print_json

HELP = """\
usage: simstudy stress [OVERRIDES] [--json]

Test the n that `simstudy size` advises against wrong assumptions. It gives the power that is
left in the worst scenarios, and the n that each of them needs. It takes size's words, or a
design file that size wrote.

  n=N                     test this size, and not the advised one
  size_for=[primary,...]  the tests that must each keep their power
  stress.KEY=[LOW,HIGH]   your range for an assumption, or null to leave it out
  stress.only=[KEY,...]   try these assumptions and no others
  stress.together=[...]   those that go wrong at once in the cautious corner (effects, aspn, aa)
  stress.margin=0.05      power this far below target counts as lost
  design.names=[...]      the active arms' names (stress.names does the same)
  replicates=10000        trials for each headline figure (fewer by default if they are slow)
  --json                  print the results as one JSON document
  out=DIR  report=false  workers=N  seed=N

KEY is one of:
  ate_1, ate_2, ...       an arm's relative risk; or ate, with a range for each arm
  ratio                   the last arm's relative risk over the first's
  effect_1, ..., effect, gap   the same for a continuous outcome, in standard deviations
  aspn, aa                the chance of success with no treatment, and of being available
  effect_linear, effect_quadratic, baseline_linear, baseline_quadratic,
  availability_linear, availability_periodic       patterns over time
  lag_effect, weekend_effect, after_arm, after_success, carry_over,
  baseline_spread, effect_spread, dropout, missing, or any other parameter of the model
  floor, per_day, rest, or any other parameter of the policy

examples:
  simstudy stress design=trial.yaml
  simstudy stress design.aspn=0.3 stress.aspn=[0.2,0.4] stress.ratio=[1.25,1.5]
  simstudy stress model=gm_sc+missing stress.together=[ate,aspn,aa,dropout]
  simstudy stress policy=thompson stress.floor=[0.05,0.2] stress.only=[ate,floor]"""


def main(words: Sequence[str]) -> None:
    if wants_help(words):
        print(HELP)
        return
    # These are slow to load, so --help does without them.
    from ..answers.stress_folder import run_stress, settled_request
    from ..config.arguments import Arguments

    overrides = [word for word in words if word != "--json"]
    arguments = Arguments.split(overrides)
    command = command_line(["simstudy", "stress", *overrides])
    if arguments.show_config:
        print_config(settled_request(arguments))
    elif "--json" in words:
        with only_to_stderr():
            document = run_stress(arguments, command).document()
        print_json(document)
    else:
        print(run_stress(arguments, command))
