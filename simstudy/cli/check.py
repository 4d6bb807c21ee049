"""`simstudy check`: does a model, a policy or a method keep its contract?"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from simstudy.analysis.pages.blocks import Code, Element
from simstudy.analysis.pages.terminal import render_text

from .common import print_config, wants_help

if TYPE_CHECKING:
    from ..sweep.checking import Passed

HELP = """\
usage: simstudy check model=FILE.py [OVERRIDES]
       simstudy check policy=FILE.py [OVERRIDES]
       simstudy check analysis.methods=[FILE.py] [OVERRIDES]

Check a generative model before trusting a run of it. The check finds wrong shapes,
probabilities outside 0 to 1, treatment while unavailable, arms that do not follow the
randomization, marginals that disagree with the draws, and randomness that does not come
from the generator passed in.

Or check a policy: that its probabilities sum to 1, and that no arm's chance falls to 0
because of what has happened.

Or check a method: that it fits simulated trials, returns a usable estimate, and gives the
same one for the same rows.

A model or a method may be a FILE.R.

It uses the default design with availability 0.7, unless you give a design.

examples:
  simstudy check model=mine.py
  simstudy check model=mine.py model.fatigue=0.1,0.5 design=trial.yaml
  simstudy check policy=evenings.py design.points_per_day=2
  simstudy check analysis.methods=[pooled.py] analysis.moderators=time"""


def main(words: Sequence[str]) -> int:
    if wants_help(words):
        print(HELP)
        return 0
    from ..sweep import checking  # after --help, which should not wait for NumPy

    request = checking.read_check(words)
    if request.arguments.show_config:
        print_config(request)
    else:
        for passed in checking.check(request):
            print(render_text([_block(passed)]))
    return 0


def _block(passed: "Passed") -> Element:
    lines = [f"{passed.name} keeps the contract."]
    if passed.marginals:
        lines.append(f"  It has {passed.marginals}.")
    return Code("\n".join(lines))
