"""usage: python make.py TASK [TASK ...]

Install simstudy into .venv if need be, and do each task. It works alike on Linux, macOS and
Windows, with Python alone.

  install        only install
  demo           run the paper's first study
  test           the tests, with the README's examples
  test-slow      the manual's examples, killed workers, and reports of old runs
  lint           ruff and mypy
  test-slurm     a real Slurm array, on daemons that the test starts
  test-install   the commands, from a wheel in a clean environment
  test-app       the page in Chromium, also from a wheel
  test-r         R CMD check of the R package
  test-lowest    the commands and file formats, on the lowest version of each dependency
  bench          the benchmarks
"""

# This file keeps to syntax that Python 2.7 can read, so that an old Python gets a clear message.
import os
import re
import subprocess
import sys

OLDEST = (3, 11)
NEWEST_FOR_LOWEST = (3, 12)  # NumPy 2.0 has no wheel for a later Python
MAIN, LOWEST = os.environ.get("VENV", ".venv"), ".venv-lowest"
TASKS = {
    "install": [],
    "demo": ["simstudy run study=all_hold"],
    "test": ["pytest -q -n auto --dist loadfile"],
    "test-slow": ["pytest -q -n auto -m slow"],
    "lint": ["ruff check .", "ruff format --check .", "mypy"],
    "test-slurm": ["pytest -q -m slurm"],
    "test-install": ["pytest -q -m install"],
    "test-app": ["pytest -q -m app"],
    "test-r": ["pytest -q -m r_package"],
    "test-lowest": [
        "pytest -q -m lowest tests/test_commands.py",
        "pytest -q tests/readers tests/promises/test_released_runs.py",
        "pytest -q -m slow tests/promises",
    ],
    "bench": [
        "python benchmarks/engine.py",
        "python benchmarks/commands.py",
        "python benchmarks/fit.py",
    ],
}


def main(names):
    if not names or set(names) - set(TASKS):
        sys.exit(__doc__)
    os.chdir(os.path.dirname(os.path.abspath(__file__)))
    # The tests start hundreds of processes, and each would otherwise compile our source again.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    for name in names:
        venv = LOWEST if name == "test-lowest" else MAIN
        install(venv)
        for command in TASKS[name]:
            call([program(venv, command.split()[0])] + command.split()[1:])


def install(venv):
    stamp = os.path.join(venv, "installed")
    if not is_usable(venv):
        create(venv)
    if os.path.exists(stamp) and os.path.getmtime(stamp) >= os.path.getmtime("pyproject.toml"):
        return
    wanted = [".[dev,cluster]"]
    if venv == LOWEST:
        wanted = [".[cluster]", "pytest", "hypothesis", "rdata"] + lowest_versions()
    print("Installing into {}. This takes a minute or two, once.".format(venv))
    call([program(venv, "python"), "-m", "pip", "install", "--quiet", "--editable"] + wanted)
    open(stamp, "w").close()


def is_usable(venv):
    """False of an environment that is absent, half made, or made by an old or deleted Python."""
    check = "import sys, pip; sys.exit(sys.version_info < {})".format(OLDEST)
    try:
        subprocess.check_output([program(venv, "python"), "-c", check], stderr=subprocess.STDOUT)
    except (OSError, subprocess.CalledProcessError):
        return False
    return True


def create(venv):
    if sys.version_info < OLDEST:
        sys.exit(
            "simstudy needs Python {}.{} or later, and this is {}.{}. Install one from python.org, "
            "or load your cluster's module. Then name it, as in: python3.12 make.py demo "
            "(on Windows: py -3.12 make.py demo).".format(*OLDEST + sys.version_info[:2])
        )
    if venv == LOWEST and sys.version_info[:2] > NEWEST_FOR_LOWEST:
        sys.exit("The lowest versions need Python {}.{} or earlier.".format(*NEWEST_FOR_LOWEST))
    is_venv = os.path.exists(os.path.join(venv, "pyvenv.cfg"))
    if not is_venv and os.path.isdir(venv) and os.listdir(venv):
        sys.exit("{} is not a Python environment. Move it out of the way.".format(venv))
    call([sys.executable, "-m", "venv", "--clear", venv])


def lowest_versions():
    """Each dependency's `name>=1.2` as `name==1.2`."""
    import tomllib

    with open("pyproject.toml", "rb") as file:
        project = tomllib.load(file)["project"]
    listed = project["dependencies"] + project["optional-dependencies"]["cluster"]
    return sorted({re.sub(r">=([\d.]+).*", r"==\1", requirement) for requirement in listed})


def program(venv, name):
    if os.name == "nt":
        return os.path.abspath(os.path.join(venv, "Scripts", name + ".exe"))
    return os.path.abspath(os.path.join(venv, "bin", name))


def call(words):
    sys.stdout.flush()
    process = subprocess.Popen(words)
    while process.returncode is None:
        try:  # noqa: SIM105
            process.wait()
        except KeyboardInterrupt:
            pass  # Ctrl-C has reached the command too, which says its own last words
    if process.returncode:
        sys.exit(process.returncode)


if __name__ == "__main__":
    main(sys.argv[1:])
