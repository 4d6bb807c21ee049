"""`simstudy check`: does a generative model keep its contract?"""

from collections.abc import Sequence

from ..errors import InputError
from .common import print_config, wants_help

HELP = """\
usage: simstudy check model=FILE.py [OVERRIDES]

Check a generative model before trusting a run of it. The check finds wrong shapes,
probabilities outside 0 to 1, treatment while unavailable, arms that do not follow the
randomization, marginals that disagree with the draws, and randomness that does not come
from the generator passed in.

It uses the default design with availability 0.7, unless you give a design.

examples:
  simstudy check model=mine.py
  simstudy check model=mine.py model.fatigue=0.1,0.5 design=trial.yaml"""


def main(words: Sequence[str]) -> int:
    if wants_help(words):
        print(HELP)
        return 0
    from ..config.arguments import Arguments
    from ..config.request import read_request
    from ..config.resolve import build_setting
    from ..models.contract import TRIAL_DESIGN, check_model

    arguments = Arguments.split(words)
    if not arguments.overrides.keys() & {"design", "study", "design.aa"}:
        arguments.overrides["design.aa"] = str(TRIAL_DESIGN.aa)
    request = read_request(arguments)
    if arguments.show_config:
        print_config(request)
        return 0
    if "model" not in request.given and not any("model" in x.values for x in request.layers):
        raise InputError("Name the model to check, as in `simstudy check model=mine.py`.")
    for setting in map(build_setting, request.settings()):
        marginals = check_model(setting.model, setting.truth)
        print(f"{setting.model!r} keeps the contract.\n  It has {marginals}.")
    return 0
