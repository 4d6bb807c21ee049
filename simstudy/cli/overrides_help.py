"""The part of `--help` that the sweeping commands share."""

import textwrap

from ..config.tree import conf_folder

KEYS = """\
Settings (sweep any of them with a,b or range(start,stop,step); range leaves out its stop):
  design=FILE.yaml      the trial, or its keys one by one: design.decision_points,
                        .randomization, .ate, .aspn, .aa and the shapes (`simstudy size --help`)
  truth.KEY, working.KEY  change only what generates the data, or only what is assumed
  working.knows         what the calculator is told of the model: nothing, averages or curves
  model, model.KEY      a generative model or your FILE.py, and its parameters
  violation, violation.size   a named gap between truth and working, and its size
  study                 a named grid, or your FILE.yaml
  hypothesis            alternative (power), no_effect or equal_effects (type I error)
  analysis.methods=[emee,FILE.py]   also emee_per_decision, gee_independence, gee_exchangeable
  analysis.moderators, analysis.controls   formulas, as in "analysis.controls=time + lag(outcome)"
  analysis.numerator    randomization, average or estimate
  analysis.window=1     the outcome is a success at any of this many points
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


def options(*groups: str) -> str:
    """What the package offers for each group."""
    lines = []
    for group in groups:
        names = sorted(path.stem for path in conf_folder().glob(f"{group}/*.yaml"))
        lines.append(textwrap.fill(f"{group}: {', '.join(names)}", 96, subsequent_indent="  "))
    return "\n".join(lines)
