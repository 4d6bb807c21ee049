"""A real Slurm array, on daemons that this test starts on loopback. Run by `make test-slurm`."""

import getpass
import os
import shlex
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import pytest

from conftest import COMMAND
from runs import assert_same_results, stored_summary

pytestmark = pytest.mark.slurm

CONFIG = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthType=auth/none
CredType=cred/none
SlurmUser={user}
SlurmdUser={user}
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=1000
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0
MaxArraySize=10
StateSaveLocation={folder}
SlurmdSpoolDir={folder}
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/slurmd.log
NodeName={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=8000
PartitionName=main Nodes=ALL Default=YES State=UP
"""
MODEL = """\
from pathlib import Path
import simstudy

class FromFile(simstudy.ChainModel):
    def success(self, now, previous):
        return now.success * float(Path("factor.txt").read_text())
"""
SLOW = """\
import os, time
import simstudy

class Slow(simstudy.Method):
    def fit(self, rows):
        time.sleep(0.5 * ("SLURM_JOB_ID" in os.environ))
        return simstudy.Estimate([0.0, 0.0], [[1, 0], [0, 1]])
"""
LAUNCH = ["hydra/launcher=submitit_slurm", "report=false", "out=out"]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture(scope="module")
def slurm():
    """The environment of a user of the cluster."""
    env = os.environ | {"PATH": os.environ["PATH"] + ":/usr/sbin"}
    assert shutil.which("slurmctld", path=env["PATH"]), "Install slurmctld, slurmd, slurm-client."
    with tempfile.TemporaryDirectory() as folder:
        env["SLURM_CONF"] = f"{folder}/slurm.conf"
        host, ports = socket.gethostname().split(".")[0], (free_port(), free_port())
        text = CONFIG.format(host=host, ports=ports, user=getpass.getuser(), folder=folder)
        Path(env["SLURM_CONF"]).write_text(text)
        daemons = [subprocess.Popen([name, "-D"], env=env) for name in ("slurmctld", "slurmd")]
        try:
            deadline = time.monotonic() + 60
            while (
                b"idle\n"
                not in subprocess.run(["sinfo", "-ho%T"], env=env, capture_output=True).stdout
            ):
                assert time.monotonic() < deadline, "Slurm's node did not come up."
                time.sleep(0.5)
            yield env
        finally:
            subprocess.run(["scancel", "--partition=main"], env=env)
            for daemon in reversed(daemons):
                daemon.terminate()
                daemon.wait(30)


def test_an_array_gives_the_rows_and_report_of_a_local_run(slurm, cli, tmp_path):
    (tmp_path / "mine.py").write_text(MODEL)
    (tmp_path / "factor.txt").write_text("0.9")
    sweep = ["run", "model=gm_sc,mine.py", "design.aspn=0.2,0.3,0.7", "replicates=500"]
    cli(*sweep, "out=local", "report=false")
    done = cli(*sweep, "out=on slurm", "shards=3", "hydra/launcher=submitit_slurm", env=slurm)
    assert "Report: on slurm/report.html" in done.stdout
    logs = list(tmp_path.glob("on slurm/launcher/*/.submitit/*_*/*_log.out"))
    assert len(logs) == 3 and len({log.name.split("_")[0] for log in logs}) == 1
    assert_same_results(tmp_path / "on slurm", tmp_path / "local")


def test_an_array_past_the_clusters_limit_gets_a_message(slurm, cli):
    done = cli("run", "shards=11", "hydra/launcher=submitit_slurm", env=slurm, fails=True)
    assert "Invalid job array specification" in done.stderr and "MaxArraySize" in done.stderr


def test_an_array_takes_nothing_from_the_job_that_submits_it(slurm, tmp_path):
    """Slurm refuses a step that is asked for memory both by the node and by the CPU."""
    command = [COMMAND, "run", "shards=2", "replicates=50", "hydra.launcher.mem_gb=2", *LAUNCH]
    outer = ["sbatch", "--wait", "--mem-per-cpu=500", "--output=log", "--wrap", shlex.join(command)]
    subprocess.run(outer, cwd=tmp_path, env=slurm, timeout=300, check=True)
    assert "1 done. 50 replicates" in (tmp_path / "log").read_text()


def test_a_short_job_gets_its_time_and_one_that_runs_out_keeps_its_work(slurm, tmp_path):
    """Slurm looks at limits every 30 seconds. Warned two minutes ahead, both would end by then."""
    (tmp_path / "slow.py").write_text(SLOW)

    def start(replicates, minutes, out):
        words = [f"replicates={replicates}", f"hydra.launcher.timeout_min={minutes}", f"out={out}"]
        command = [COMMAND, "run", "analysis.methods=[slow.py]", *LAUNCH, *words]
        return subprocess.Popen(command, cwd=tmp_path, env=slurm, stderr=subprocess.PIPE, text=True)

    with start(70, 2, "short") as short, start(300, 1, "long") as long:
        errors = [process.communicate(timeout=400)[1] for process in (short, long)]
    assert (short.returncode, long.returncode) == (0, 1), errors
    assert "reached its time limit" in errors[1] and "Traceback" not in errors[1]
    (cut_short,) = stored_summary(tmp_path / "long").to_dict("records")
    assert 0 < cut_short["replicates"] < 300 and cut_short["failed"] == 0
