import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

# The tests run on every core already, where BLAS threads would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

REFERENCE = Path(__file__).parent / "reference"
COMMAND = str(Path(sys.executable).with_name("simstudy"))


@pytest.fixture
def cli(tmp_path):
    """Run the installed command in an empty folder, and expect success unless `fails`."""

    def run(*arguments, fails=False, **options):
        done = subprocess.run(
            [COMMAND, *map(str, arguments)],
            cwd=tmp_path,
            capture_output=True,
            text=True,
            timeout=600,
            **options,
        )
        assert "Traceback" not in done.stderr, done.stderr
        assert (done.returncode != 0) == fails, done.stdout + done.stderr
        return done

    return run


@pytest.fixture(scope="session")
def outside_data():
    """Find one of other people's data files, which are kept beside the clone, or skip."""

    def find(name):
        path = Path(__file__).resolve().parents[1] / "../shared/data" / name
        if not path.is_file():
            pytest.skip(f"{name} is other people's data, and is not part of the project")
        return path

    return find
