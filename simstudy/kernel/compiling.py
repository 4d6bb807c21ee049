"""How the kernel is compiled: each entry point for one signature, and all of them together."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from pkgutil import walk_packages
from typing import Any, Literal, TypeVar, cast

import numba
import numpy as np
from numba.core.dispatcher import Dispatcher
from numba.core.types import Type

from .cache import building, cache_folder, is_sealed

Function = TypeVar("Function", bound=Callable[..., object])
INTEGER, REAL, BOOLEAN = numba.types.intp, numba.types.float64, numba.types.boolean

_NUMBA: Any = numba  # its stubs know neither the options nor the settings that we use
_SIGNATURES: dict[Dispatcher, tuple[Type, ...]] = {}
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
    """Mark a function that Python may call, once `load_kernel` has run.

    Compiled code may call it too. Unlike a step, it is then not compiled anew for each constant
    that it is given. `is_sum` is as for `summing_step`.
    """

    def register(function: Function) -> Function:
        if _NUMBA.config.DISABLE_JIT:  # compiled code overflows and divides by 0 in silence
            return np.errstate(all="ignore")(function)
        compiled = _compiled(function, nogil=True, fastmath=_REORDERED if is_sum else _IN_ORDER)
        _SIGNATURES[cast(Dispatcher, compiled)] = signature
        return compiled

    return register


@cache
def load_kernel() -> None:
    """Load every entry point from the cache, or compile it and fill the cache."""
    if _NUMBA.config.DISABLE_JIT:
        return
    for module in walk_packages([str(Path(__file__).parent)], f"{__package__}."):
        import_module(module.name)
    folder = cache_folder()
    with suppress(OSError):  # a full disk costs the cache, not the run
        if folder and is_sealed(folder):
            _compile(folder)
        elif folder:
            with building(folder) as draft:
                _compile(draft)
    _compile(None)
    # Freeing one large array teaches glibc to keep that much memory for reuse. Otherwise each
    # group of replicates gets fresh pages from the system, at up to a third of its time.
    np.empty(30_000_000, np.uint8)


def _compile(folder: Path | None) -> None:
    for function, signature in _SIGNATURES.items():
        if function.signatures:
            continue
        if folder:
            users_own, _NUMBA.config.CACHE_DIR = _NUMBA.config.CACHE_DIR, str(folder)
            try:
                function.enable_caching()
            finally:
                _NUMBA.config.CACHE_DIR = users_own
        function.compile(signature)
        function.disable_compile()
