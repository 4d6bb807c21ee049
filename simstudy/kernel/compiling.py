"""How the kernel is compiled: each entry point for one signature, when it is first called.

Its machine code is cached under a fingerprint of its own code and of all that it calls. So a
command compiles only what it needs, and a change to one function leaves the others cached.
"""

import dis
import hashlib
import math
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import cache, cached_property, update_wrapper
from importlib import import_module
from pathlib import Path
from pkgutil import walk_packages
from types import CodeType, FunctionType, ModuleType
from typing import Any, Literal, TypeVar, cast

import numba
import numpy as np
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher
from numba.core.serialize import dumps
from numba.core.types import BaseNamedTuple, Type

from .cache import announce_compiling, cache_folder, read_sealed, turn_to_write, write_sealed

Function = TypeVar("Function", bound=Callable[..., object])
INTEGER, REAL, BOOLEAN = numba.types.intp, numba.types.float64, numba.types.boolean

_NUMBA: Any = numba  # its stubs know neither the options nor the settings that we use
_IN_ORDER, _REORDERED = {"contract"}, {"contract", "reassoc"}


def _compiled(function: Function, **options: object) -> Function:
    """Compiled code allocates nothing, so it can do without numba's costly reference counts."""
    options |= {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
    return cast(Function, _NUMBA.njit(function, **options))


def step(function: Function) -> Function:
    """Mark a function that only compiled code calls."""
    return _compiled(function, no_cpython_wrapper=True, fastmath=_IN_ORDER)


def inlined(function: Function) -> Function:
    """Mark a step so short that calling it would cost more than its work."""
    return _compiled(function, no_cpython_wrapper=True, fastmath=_IN_ORDER, forceinline=True)


def summing_step(function: Function) -> Function:
    """Mark a step whose sums may be reordered, which is safe only within a trial.

    Across replicates, it would let a replicate's rounding depend on its neighbours.
    """
    return _compiled(function, no_cpython_wrapper=True, fastmath=_REORDERED)


def array(
    dimensions: int, dtype: str = "float64", layout: Literal["C", "A"] = "C", readonly: bool = False
) -> Type:
    """Return the type of an array that is contiguous ("C") or has any strides ("A")."""
    return numba.types.Array(getattr(numba.types, dtype), dimensions, layout, readonly)


def record(kind: type, *fields: Type) -> Type:
    """Return the type of a named tuple."""
    return numba.types.BaseTuple.from_types(fields, kind)


def entry_point(*signature: Type, is_sum: bool = False) -> Callable[[Function], Function]:
    """Mark a function that Python may call.

    Compiled code may call it too. Unlike a step, it is then not compiled anew for each constant
    that it is given. `is_sum` is as for `summing_step`.
    """

    def mark(function: Function) -> Function:
        if _NUMBA.config.DISABLE_JIT:  # compiled code overflows and divides by 0 in silence
            return np.errstate(all="ignore")(function)
        fastmath = _REORDERED if is_sum else _IN_ORDER
        dispatcher = _compiled(function, nogil=True, fastmath=fastmath)
        return cast(Function, update_wrapper(EntryPoint(dispatcher, signature), function))

    return mark


class EntryPoint:
    """A function whose machine code is loaded, or else made, when it is first needed."""

    def __init__(self, dispatcher: Any, signature: tuple[Type, ...]) -> None:
        self.dispatcher, self.signature = dispatcher, signature

    def __call__(self, *arguments: object) -> object:
        return self.loaded(*arguments)

    @property
    def _numba_type_(self) -> Any:
        """numba asks for this when it compiles a function that calls this one."""
        return self.loaded._numba_type_

    @cached_property
    def loaded(self) -> Any:
        with global_compiler_lock:
            if not self.dispatcher.signatures:  # another thread may have been first
                self._load()
        return self.dispatcher

    def _load(self) -> None:
        _keep_freed_memory()
        folder = cache_folder()
        path = folder / f"{self.dispatcher.__name__}-{self.fingerprint}.nbc" if folder else None
        self.dispatcher._cache = _MachineCode(path)
        with turn_to_write(path) if path and not read_sealed(path) else nullcontext():
            self.dispatcher.compile(self.signature)
        self.dispatcher.disable_compile()

    @cached_property
    def fingerprint(self) -> str:
        """Nodes of a cluster share a home folder, but not always their instruction sets."""
        processor = self.dispatcher.targetctx.codegen().magic_tuple()
        versions = sys.version, numba.__version__, np.__version__
        options = _NUMBA.config.BOUNDSCHECK, _NUMBA.config.OPT
        facts = _described((self.dispatcher, self.signature, processor, versions, options))
        return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


class _MachineCode:
    """This stands in for numba's own cache, which sees no change in a function that is called."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self.cache_path = path.parent if path else None

    def load_overload(self, signature: object, context: Any) -> object:
        stored = read_sealed(self.path) if self.path else None
        if stored is None:
            announce_compiling(self.cache_path)
            return None
        context.refresh()
        return cast(Any, CompileResult)._rebuild(context, *pickle.loads(stored))

    def save_overload(self, signature: object, compiled: Any) -> None:
        if self.path and not compiled.library.has_dynamic_globals:  # those are addresses
            write_sealed(self.path, dumps(compiled._reduce()))


def _described(value: object) -> object:
    """Return plain data that change whenever the machine code made from the value might."""
    match value:
        case EntryPoint():
            return value.fingerprint
        case Dispatcher():
            return _described((cast(Any, value).py_func, cast(Any, value).targetoptions))
        case FunctionType():
            name = value.__module__, value.__qualname__
            return _described((name, value.__code__, value.__defaults__, [*_used_by(value)]))
        case CodeType():
            return _described((value.co_code, value.co_consts, value.co_names, value.co_varnames))
        case BaseNamedTuple():
            return _described((cast(Any, value).instance_class, cast(Any, value).types))
        case type():
            return value.__module__, value.__qualname__, getattr(value, "_fields", None)
        case ModuleType():
            return value.__name__
        case np.ndarray():
            return value.dtype.str, value.tolist()
        case dict():
            return _described(sorted(value.items()))
        case set() | frozenset():
            return sorted(map(repr, value))
        case tuple() | list():
            return [_described(type(value)), *map(_described, value)]
    return repr(value)


def _used_by(function: FunctionType) -> Iterator[object]:
    """Yield the constants and functions that it names, which numba builds into its code."""
    yield [cell.cell_contents for cell in function.__closure__ or ()]
    value = None
    for instruction in _instructions(function.__code__):
        if instruction.opname == "LOAD_GLOBAL":
            yield (value := function.__globals__.get(instruction.argval))
        elif instruction.opname in ("LOAD_ATTR", "LOAD_METHOD") and _is_own_module(value):
            yield (value := getattr(value, instruction.argval))


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _is_own_module(value: object) -> bool:
    return isinstance(value, ModuleType) and value is not np and value is not math


@cache
def _keep_freed_memory() -> None:
    """Freeing one large array teaches glibc to keep that much memory for reuse.

    Otherwise each group of replicates gets fresh pages from the system, at up to a third of its
    time.
    """
    np.empty(30_000_000, np.uint8)


def compile_everything() -> None:
    """Fill the cache for every command, so that no test or benchmark meets the compiler."""
    for module in walk_packages([str(Path(__file__).parent)], f"{__package__}."):
        for value in vars(import_module(module.name)).values():
            if isinstance(value, EntryPoint):
                _ = value.loaded
