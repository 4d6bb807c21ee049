"""How the kernel is compiled: each entry point for one signature, and all of them together."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any, Literal, TypeVar, cast

import numba
import numpy as np
from numba.core.types import Type

from .cache import building, cache_folder, is_sealed

Function = TypeVar("Function", bound=Callable[..., object])
INTEGER, REAL, BOOLEAN = numba.types.intp, numba.types.float64, numba.types.boolean

# Compiled code allocates nothing, so it can do without numba's costly reference counts.
_njit: Any = partial(numba.njit, _nrt=False, error_model="numpy", no_cfunc_wrapper=True)
_CONFIG: Any = numba.config
_SIGNATURES: dict[Any, tuple[Any, ...]] = {}

_IN_ORDER, _REORDERED = {"contract"}, {"contract", "reassoc"}

step = _njit(no_cpython_wrapper=True, fastmath=_IN_ORDER)
inlined = _njit(no_cpython_wrapper=True, fastmath=_IN_ORDER, forceinline=True)
# Only sums within a trial may be reordered. Across replicates, that would let a replicate's
# rounding depend on its neighbours.
summing_step = _njit(no_cpython_wrapper=True, fastmath=_REORDERED)


def array(
    dimensions: int, dtype: str = "float64", layout: Literal["C", "A"] = "C", readonly: bool = False
) -> Type:
    """The type of an array that is contiguous ("C") or has any strides ("A")."""
    return numba.types.Array(getattr(numba.types, dtype), dimensions, layout, readonly)


def record(kind: type, *fields: Type) -> Type:
    """The type of a named tuple."""
    return numba.types.BaseTuple.from_types(fields, kind)


def entry_point(*signature: Type, is_sum: bool = False) -> Callable[[Function], Function]:
    """Mark a function that Python may call, once `load_kernel` has run.

    Compiled code may call it too. Unlike a step, it is then not compiled anew for each constant
    that it is given. `is_sum` is as for `summing_step`.
    """

    def register(function: Function) -> Function:
        compiled = _njit(nogil=True, fastmath=_REORDERED if is_sum else _IN_ORDER)(function)
        _SIGNATURES[compiled] = signature
        return cast(Function, compiled)

    return register


@cache
def load_kernel() -> None:
    """Load every entry point from the cache, or compile it and fill the cache."""
    if _CONFIG.DISABLE_JIT:
        return
    for module in (
        ".sampler",
        ".people",
        ".weights",
        ".by_row.emee",
        ".by_row.gee",
        ".by_row.numerators",
    ):
        import_module(module, __package__)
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
            users_own, _CONFIG.CACHE_DIR = _CONFIG.CACHE_DIR, str(folder)
            try:
                function.enable_caching()
            finally:
                _CONFIG.CACHE_DIR = users_own
        function.compile(signature)
        function.disable_compile()
