"""`simstudy stress`: how one design's power holds when its assumptions fail."""

from collections.abc import Sequence

from .common import wants_help

HELP = """\
usage: simstudy stress [OVERRIDES] [--json]

Simulate one design, make each of its assumptions wrong in turn, and recommend an n.
The design, model and analysis are given as for `simstudy size`; n=N stresses that size.

  stress.KEY=[LOW,HIGH]   your range for an assumption, or null to leave it out
  stress.only=[KEY,...]   try these assumptions and no others
  stress.together=[...]   those that go wrong at once in the cautious corner (ate, aspn, aa)
  stress.margin=0.05      power this far below target counts as lost
  stress.names=[...]      the active arms' names, for the report and its protocol text
  replicates=10000        trials for each headline figure (fewer by default if they are slow)
  --json                  print the results as one JSON document
  out=DIR  report=false  workers=N  seed=N

KEY is one of:
  ate_1, ate_2, ...       an arm's relative risk; or ate, with a range for each arm
  ratio                   the last arm's relative risk over the first's
  aspn, aa                the chance of success with no treatment, and of being available
  effect_linear, effect_quadratic, baseline_linear, baseline_quadratic,
  availability_linear, availability_periodic       patterns over time
  lag_effect, weekend_effect, after_arm, after_success, carry_over,
  baseline_spread, effect_spread, dropout, missing, or any other parameter of the model

examples:
  simstudy stress design=trial.yaml
  simstudy stress design.aspn=0.3 stress.aspn=[0.2,0.4] stress.ratio=[1.25,1.5]
  simstudy stress model=gm_sc+missing stress.together=[ate,aspn,aa,dropout]"""


def main(words: Sequence[str]) -> None:
    if wants_help(words):
        print(HELP)
        return
    from .stress_output import run_and_print  # slow to load, so not for --help

    run_and_print([word for word in words if word != "--json"], as_json="--json" in words)
