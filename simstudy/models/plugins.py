"""Load a model's class from a module or a user's file, and report its exceptions."""

import hashlib
import importlib
import re
import sys
import traceback
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, lru_cache, reduce
from importlib.util import decode_source
from operator import add
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from ..errors import InputError, suggestion
from .base import ArrayModel, ChainModel, Model, parameter_names
from .released import BUILT_IN, built_in_code

_LIBRARY = str(Path(__file__).parents[1])


class ModelError(InputError):
    """A model's code raised an exception or broke its contract."""


@dataclass(frozen=True)
class Plugin:
    kind: type[Model]
    code: str  # a digest of the source, so that an edited model never reuses old results


@contextmanager
def users_code(what: object) -> Iterator[None]:
    """Turn an exception in a model's code into a message with its file and line."""
    try:
        yield
    except InputError:
        raise
    except SyntaxError as error:
        raise ModelError(f"{error.filename}, line {error.lineno}: {error.msg}.") from error
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if not _is_library(frame.filename)]
        place = f"{own[-1].filename}, line {own[-1].lineno}" if own else str(what)
        reason = " ".join(f"{type(error).__name__}: {error}".split())
        raise ModelError(f"{place}: {reason}") from error


def load_plugin(target: str) -> Plugin:
    """The class that `package.module.Class`, `file.py` or `file.py:Class` names."""
    match = re.fullmatch(r"(.*\.py)(?::(\w+))?", target)
    if not match:
        return _load_installed(target)
    path = Path(match[1])
    if not path.is_file():
        raise InputError(f"The model file {path} does not exist.")
    module, code = _load_file(path)
    return Plugin(_model_in(module, match[2], path.name), code)


def build_model(targets: Sequence[str], parameters: Mapping[str, Any]) -> Model:
    """The models named, combined, each given those of the parameters that it has."""
    parts = []
    for target in targets:
        kind = load_plugin(target).kind
        own = {
            name: _like(getattr(kind, name, None), parameters[name])
            for name in parameter_names(kind)
            if name in parameters
        }
        with users_code(target):
            parts.append(kind(**own))
    return reduce(add, parts)


def _like(default: Any, value: Any) -> Any:
    """Config numbers are floats and lists are tuples; a count or an array gets its type back."""
    if type(default) is int and isinstance(value, float) and value.is_integer():
        return int(value)
    return np.array(value) if isinstance(default, np.ndarray) else value


@cache
def _load_installed(target: str) -> Plugin:
    name, _, attribute = target.rpartition(".")
    with users_code(f"model {target}"):
        module = importlib.import_module(name or target)
    is_ours = target.startswith(BUILT_IN)
    code = built_in_code(target) if is_ours else _digest([Path(str(module.__file__))])
    return Plugin(_model_in(module, attribute, name), code)


# Each user's file that was run: its module, and the files that it read, with their digest.
_LOADED: dict[Path, tuple[ModuleType, list[Path], str]] = {}


def _load_file(path: Path) -> tuple[ModuleType, str]:
    module, sources, code = _LOADED.get(path, (None, [], ""))
    if module is None or _digest(sources) != code:
        module, sources = _run_file(path)
        code = _digest(sources)
        _LOADED[path] = module, sources, code
    return module, code


def _run_file(path: Path) -> tuple[ModuleType, list[Path]]:
    """Run a file that may import its neighbours, and leave none of them in `sys.modules`.

    So they are run afresh after an edit, and classes travel to workers by value.
    """
    module = ModuleType(f"simstudy_model_{path.stem}")
    module.__file__ = str(path)
    before, bytecode = set(sys.modules), sys.dont_write_bytecode
    sys.modules[module.__name__], sys.dont_write_bytecode = module, True
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    try:
        with users_code(path):
            exec(compile(decode_source(path.read_bytes()), path, "exec"), vars(module))
    finally:
        sys.dont_write_bytecode = bytecode
        new = sorted(name for name in set(sys.modules) - before if name.split(".")[0] != "simstudy")
        files = {name: _file_of(name) for name in new}
        own = {name: file for name, file in files.items() if _is_beside(file, path)}
        for name in own:
            del sys.modules[name]
    return module, [Path(file) for file in own.values()]


def _file_of(module: str) -> str:
    return getattr(sys.modules[module], "__file__", None) or ""


def _is_beside(file: str, path: Path) -> bool:
    return file == str(path) or (Path(file).is_relative_to(path.parent) and not _is_library(file))


@lru_cache(maxsize=1024)
def _is_library(file: str) -> bool:
    installed = re.search(r"(site|dist)-packages|^<frozen|\.pyx$", file) is not None
    return installed or file.startswith((_LIBRARY + "/", str(Path(traceback.__file__).parent)))


def _digest(sources: Sequence[Path]) -> str:
    texts = [path.read_bytes().replace(b"\r\n", b"\n") for path in sources if path.exists()]
    return hashlib.sha256(b"\0".join(texts)).hexdigest()[:16]


def _model_in(module: ModuleType, name: str | None, place: str) -> type[Model]:
    models = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, ChainModel | ArrayModel)
        if key == name or value.__module__ == module.__name__
    }
    if not models:
        raise InputError(f"{place} defines no subclass of simstudy.ChainModel or ArrayModel.")
    if name is None and len(models) > 1:
        raise InputError(
            f"{place} defines {' and '.join(models)}. Pick one, as in "
            f"model={place}:{next(iter(models))}."
        )
    if name is not None and name not in models:
        raise InputError(f"{place} has no model {name}. {suggestion(name, models)}")
    return models[name or next(iter(models))]
