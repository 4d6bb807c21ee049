"""Where the package's own config tree is."""

from importlib import import_module
from pathlib import Path


def conf_folder() -> Path:
    return Path(str(import_module("simstudy.conf").__file__)).parent
