"""Load a model or a method from a module or a user's file, and report its exceptions."""

import hashlib
import importlib
import re
import sys
import traceback
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.util import decode_source
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from ..errors import InputError, suggestion
from . import notebook

_LIBRARIES = (Path(__file__).parents[1], Path(traceback.__file__).parent)
BUILT_IN = "simstudy.generative_models."
# These stand for the built-in models' code in a `setting_id`. They do not follow the source, so
# rewording a model keeps every stored result. Change an entry only to correct that model's trials.
# A model with no entry goes by its name.
_CODES = {
    "carry_over.CarryOver": "35afc04252d42b61",
    "covariate.Covariate": "f2e306ed79824309",
    "dropout.Dropout": "e7aec8e40aa4ea76",
    "gm0.Independent": "901b0420d457dbd3",
    "gm_ea.EndogenousAvailability": "980b623260d5b1d9",
    "gm_sc.SerialCorrelation": "baf6f84101328c76",
    "heterogeneous.Heterogeneous": "bac2c29d8d960ff6",
    "weekend.Weekend": "6c318d8d0ddaa58c",
}


def built_in_code(target: str) -> str:
    name = target.removeprefix(BUILT_IN)
    return _CODES.get(name, name)


class ModelError(InputError):
    """A user's model or method raised an exception or broke its contract."""


class RError(Exception):
    """A user's R code stopped with an error. The message names its file."""


@dataclass(frozen=True)
class Plugin:
    example: Any  # the class; or from a notebook, perhaps an object with values of its own
    code: str  # a digest of the source, so that edited code never reuses old results
    sources: tuple[Path, ...] = ()  # a user's file, and the neighbours that it imports

    @property
    def kind(self) -> Any:
        return self.example if isinstance(self.example, type) else type(self.example)


@contextmanager
def users_code(what: object) -> Iterator[None]:
    """Turn an exception in a user's code into a message with its file and line."""
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise ModelError(describe_exception(error, what)) from error


def describe_exception(error: BaseException, what: object, whole_path: bool = True) -> str:
    """Put the exception on one line, at the last of the user's lines that it passed, or `what`."""
    if isinstance(error, RError):
        return str(error)
    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno}: {error.msg}."
    frames = traceback.walk_tb(error.__traceback__)
    lines = [(source_of(frame.f_code, frame.f_globals), line) for frame, line in frames]
    own = [(file, line) for file, line in lines if not _is_library(file)]
    place = str(what)
    if own:
        file, line = own[-1]
        place = f"{file if whole_path else Path(file).name}, line {line}"
    return f"{place}: {' '.join(f'{type(error).__name__}: {error}'.split())}"


def source_of(code: CodeType, names: Mapping[str, object]) -> str:
    """Return some code's file. cloudpickle blanks it from 3.1.3 on, but keeps the module's own."""
    is_blank = code.co_filename == "<dynamic-code>"
    return str(names.get("__file__") or "<notebook>") if is_blank else code.co_filename


def load_plugin(target: str, base: type) -> Plugin:
    """Load the subclass of `base` named by `package.module.Class`, `file.py` or `file.py:Class`.

    `file.R` and `file.R:name` give a subclass that calls the file's function.
    """
    path, name = file_of(target)
    if path is None:
        return _load_installed(target, base)
    if not path.is_file():
        raise InputError(f"The {base.__name__.lower()} file {path} does not exist.")
    if path.suffix == notebook.SUFFIX:
        with users_code(path):
            return Plugin(*notebook.load(path), (path,))
    if path.suffix.upper() == ".R":
        from .r_functions import load_r  # it builds on the classes that import this module

        return load_r(path, name, base)
    module, sources, code = _load_file(path)
    return Plugin(_class_in(module, name, path.name, base), code, tuple(sources))


def file_of(target: str) -> tuple[Path | None, str | None]:
    """Return the user's file that a target names, if any, and the class that it picks from it."""
    match = re.fullmatch(rf"(.*(?:\.py|\.[Rr]|\{notebook.SUFFIX}))(?::([\w.]+))?", target)
    return (Path(match[1]), match[2]) if match else (None, None)


def target_of(thing: object) -> str | None:
    """Return the target of a user's class or object, such as `file.py:Class`, if it has a file."""
    kind = thing if isinstance(thing, type) else type(thing)
    if in_r := vars(kind).get("_r_function"):
        return f"{in_r.file}:{in_r.name}" if in_r.name else str(in_r.file)
    imported = sys.modules.get(kind.__module__) if kind.__module__ != "__main__" else None
    for module in (imported, *(loaded[0] for loaded in _LOADED.values())):
        file = getattr(module, "__file__", None) or ""
        if getattr(module, kind.__name__, None) is kind and file.endswith(".py"):
            if vars(module).get("__package__"):  # it may not run outside its package
                return None
            classes = [x for x in vars(module).values() if isinstance(x, type)]
            is_alone = [x for x in classes if x.__module__ == kind.__module__] == [kind]
            path = Path(file).resolve()
            return str(path) if is_alone else f"{path}:{kind.__name__}"
    return None


def short_name(target: str) -> str:
    """Code that was saved from a notebook or an R session goes by its name, not by its file's."""
    path = Path(target)
    is_saved = path.suffix == notebook.SUFFIX or re.fullmatch("[0-9a-f]{16}", path.parent.name)
    return path.stem if is_saved and path.suffix in (notebook.SUFFIX, ".R") else target


@cache
def _load_installed(target: str, base: type) -> Plugin:
    name, _, attribute = target.rpartition(".")
    with users_code(f"model {target}"):
        module = importlib.import_module(name or target)
    is_ours = target.startswith(BUILT_IN)
    code = built_in_code(target) if is_ours else digest_of([Path(str(module.__file__))])
    return Plugin(_class_in(module, attribute, name, base), code)


# Each user's file that was run: its module, and the files that it read, with their digest.
_LOADED: dict[Path, tuple[ModuleType, list[Path], str]] = {}


def _load_file(path: Path) -> tuple[ModuleType, list[Path], str]:
    module, sources, code = _LOADED.get(path, (None, [], ""))
    if module is None or digest_of(sources) != code:
        module, sources = _run_file(path)
        code = digest_of(sources)
        _LOADED[path] = module, sources, code
    return module, sources, code


def _run_file(path: Path) -> tuple[ModuleType, list[Path]]:
    """Run a file that may import its neighbours, and leave none of them in `sys.modules`.

    So they are run afresh after an edit, and classes travel to workers by value.
    """
    module = ModuleType(f"simstudy_model_{path.stem}")
    module.__file__ = str(path)
    before, bytecode = set(sys.modules), sys.dont_write_bytecode
    sys.modules[module.__name__], sys.dont_write_bytecode = module, True
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # for imports inside its functions
    sys.path.insert(0, str(path.parent))  # its own neighbours come first, as a script's do
    try:
        with users_code(path):
            exec(compile(decode_source(path.read_bytes()), path, "exec"), vars(module))
    finally:
        sys.path.remove(str(path.parent))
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
    return installed or any(map(Path(file).is_relative_to, _LIBRARIES))


def digest_of(sources: Sequence[Path]) -> str:
    texts = [path.read_bytes().replace(b"\r\n", b"\n") for path in sources if path.exists()]
    return hashlib.sha256(b"\0".join(texts)).hexdigest()[:16]


def _class_in(module: ModuleType, name: str | None, place: str, base: type) -> type:
    word = base.__name__.lower()
    found = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, base)
        if key == name or value.__module__ == module.__name__
    }
    if not found:
        names = "ChainModel or ArrayModel" if word == "model" else base.__name__
        raise InputError(f"{place} defines no subclass of simstudy.{names}.")
    if name is None and len(found) > 1:
        pick = f"{place}:{next(iter(found))}"
        example = f"analysis.methods=[emee,{pick}]" if word == "method" else f"{word}={pick}"
        raise InputError(f"{place} defines {' and '.join(found)}. Pick one, as in {example}.")
    if name is not None and name not in found:
        raise InputError(f"{place} has no {word} {name}. {suggestion(name, found)}")
    return found[name or next(iter(found))]
