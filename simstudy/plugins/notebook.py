"""Save a model or a method that has no file as one, so that workers and `replay` can load it.

The file is a pickle, and a digest of it is part of each setting's id. A pickle names the module of
every class that it mentions, so both are shielded here from the moves of our own modules.
"""

import hashlib
import io
import pickle
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from importlib import import_module
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from ..atomic import write_file

SUFFIX = ".pickle"

# Stored ids depend on these two tables, so they never change. Later public names go by `simstudy`.
_FIRST_HOMES = {
    "simstudy.errors": ("InputError",),
    "simstudy.methods.base": ("Estimate", "Method"),
    "simstudy.models.base": ("ArrayModel", "ChainModel", "Now", "Previous", "Trial"),
    "simstudy.models.contract": ("check_model",),
    "simstudy.models.trait_model": ("TraitModel",),
    "simstudy.models.traits": ("Traits",),
    "simstudy.planning.calculator": ("power", "sample_size"),
    "simstudy.planning.curves": ("Curves",),
    "simstudy.planning.design": ("Design",),
    "simstudy.planning.detectable": ("detectable_effect",),
    "simstudy.readers.reader": ("read_trial",),
    "simstudy.store.results": ("load",),
    "simstudy.sweep.one_setting": ("draw", "simulate"),
    "simstudy.sweep.stress_result": ("stress_test",),
    "simstudy.sweep.workflow": ("run",),
    "simstudy.trials.analyse": ("emee",),
    "simstudy.trials.example": ("example_trial",),
}
_FIRST_PACKAGES = {
    *("analysis", "arrays", "atomic", "cli", "config", "errors", "formulas", "generative_models"),
    *("kernel", "limits", "models", "readers", "shell", "sizing", "store", "stress", "sweep"),
    *("text", "trials"),
}
_PACKAGE = import_module("simstudy")
_ONE_AT_A_TIME = threading.Lock()


def save(thing: object, folder: Path) -> Path:
    """Write a file named after the class, in a folder named after its code and values."""
    code = _digest(thing)
    kind = thing if isinstance(thing, type) else type(thing)
    path = folder / code / f"{kind.__name__}{SUFFIX}"
    write_file(path, pickled((thing, code)))
    return path


def pickled(thing: object) -> bytes:
    """Return bytes that load as a copy.

    Loading cloudpickle's own would rewrite a notebook's class in place, with a snapshot of the
    notebook's names, and the class would then miss every later edit to them.
    """
    with io.BytesIO() as stream:
        _Copier(stream).dump(thing)
        return stream.getvalue()


class _Copier(cloudpickle.Pickler):
    def reducer_override(self, thing: Any) -> Any:
        reduced = super().reducer_override(thing)
        if reduced is NotImplemented or reduced[0].__name__ != "_make_skeleton_class":
            return reduced
        make, (*definition, _tracking_id, extra), *rest = reduced
        return make, (*definition, None, extra), *rest


def load(path: Path) -> tuple[object, str]:
    """Return what was saved, and its digest. Like an import, this runs the user's code."""
    return _unpickled(path.read_bytes())


@lru_cache(maxsize=32)
def _unpickled(content: bytes) -> tuple[object, str]:
    thing, code = _Loader(io.BytesIO(content)).load()
    return thing, code


class _Loader(pickle.Unpickler):
    """This finds our public names wherever they live now."""

    def find_class(self, module: str, name: str) -> Any:
        if module.startswith("cloudpickle") and name == "subimport":
            return _import_unless_moved
        if not module.startswith("simstudy.") or name not in _PACKAGE.__all__:
            return super().find_class(module, name)
        with suppress(ImportError, AttributeError):
            return super().find_class(module, name)
        return getattr(_PACKAGE, name)


def _import_unless_moved(name: str) -> ModuleType:
    """cloudpickle lists any module of ours whose name a function happens to use for a variable."""
    try:
        return import_module(name)
    except ModuleNotFoundError:
        if not name.startswith("simstudy."):
            raise
        return _PACKAGE


def _digest(thing: object) -> str:
    with _ONE_AT_A_TIME, ExitStack() as moves, io.BytesIO() as stream:
        _Fingerprinter(stream, moves).dump(thing)
        return hashlib.sha256(stream.getvalue()).hexdigest()[:16]


class _Fingerprinter(cloudpickle.Pickler):
    """This pickles code without its cell's number or the kernel's id, which change at a restart."""

    def __init__(self, stream: io.BytesIO, moves: ExitStack) -> None:
        super().__init__(stream)
        self._moves = moves

    def reducer_override(self, thing: Any) -> Any:
        if _is_public(thing):
            self._moves.enter_context(_at_first_home(thing))
            return NotImplemented
        if isinstance(thing, CodeType):
            ordered = [sorted(x, key=repr) if type(x) is frozenset else x for x in thing.co_consts]
            return list, ([thing.co_code, ordered, thing.co_names],)
        if isinstance(thing, type) and not _is_importable(thing):
            members = [
                (name, member)
                for name, member in sorted(vars(thing).items())
                if not name.startswith(("__", "_abc")) or isinstance(member, FunctionType)
            ]
            return list, (), None, iter([thing.__name__, thing.__bases__, members])
        reduced = super().reducer_override(thing)
        if isinstance(thing, FunctionType) and reduced is not NotImplemented:
            _, attributes = reduced[2]
            modules = attributes["_cloudpickle_submodules"]
            modules[:] = [module for module in modules if not _is_later_package(module)]
        return reduced


def _is_public(thing: object) -> bool:
    if not isinstance(thing, type | FunctionType) or thing.__name__ not in _PACKAGE.__all__:
        return False
    return getattr(_PACKAGE, thing.__name__) is thing


@contextmanager
def _at_first_home(thing: type | FunctionType) -> Iterator[None]:
    """Move a public name back for a moment, since `pickle` writes only where it finds a name."""
    name, present_home = thing.__name__, thing.__module__
    homes = (home for home, names in _FIRST_HOMES.items() if name in names)
    home = next(homes, _PACKAGE.__name__)
    with ExitStack() as undo:
        if home not in sys.modules:
            sys.modules[home] = ModuleType(home)
            undo.callback(sys.modules.pop, home)
        if not hasattr(sys.modules[home], name):
            setattr(sys.modules[home], name, thing)
            undo.callback(delattr, sys.modules[home], name)
        thing.__module__ = home
        undo.callback(setattr, thing, "__module__", present_home)
        yield


def _is_later_package(module: ModuleType) -> bool:
    top, *rest = module.__name__.split(".")
    return top == "simstudy" and rest[0] not in _FIRST_PACKAGES


def _is_importable(kind: type) -> bool:
    found = getattr(sys.modules.get(kind.__module__), kind.__qualname__, None)
    return kind.__module__ == "builtins" or (kind.__module__ != "__main__" and found is kind)
