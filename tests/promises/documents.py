"""The commands whose `--json` is on record in tests/stored/documents."""

ROLES = "--id id --time day --treatment message --reference none --outcome opened "
ROLES += "--probability prob --availability available"
COMMANDS = {
    "size": "size replicates=2000",
    "size_at_n": "size n=40 analysis.tests=[each_arm] design.aspn=[0.2,0.3,0.25,0.4] "
    "design.decision_points=4 design.ate=[1.1,2] replicates=2000",
    "size_by_simulation": "size analysis.window=2 replicates=2000",
    "size_from_pilot": "size design=pilot.yaml design.contrast=any_effect check=false",
    "size_sweep": "size design.aspn=0.2,0.9 power=0.8,0.9 check=false",
    "stress": "stress stress.only=[aspn,ate,dropout] analysis.tests=[each_arm] n=53 "
    "replicates=2000 report=false out=stress",
    "fit": f"fit example {ROLES} --moderators day --by day --combination 1,0,-1,0 "
    "--contrast each_arm --csv fit.csv",
    "run": "run n=30 analysis.tests=[each_arm] replicates=3 report=false out=run",
    "report": "report run",
}
