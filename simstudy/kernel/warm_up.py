"""Compile the kernel once, before worker processes would each do so."""

import sys

from .cache import cache_folder, is_sealed


def warm_up() -> None:
    """Compile the kernel with a notice, unless its cache is ready."""
    folder = cache_folder()
    if folder and is_sealed(folder):
        return
    from .compiling import load_kernel

    if not load_kernel.cache_info().currsize:
        again = "once" if folder else "at each run, until NUMBA_CACHE_DIR names a writable folder"
        print(
            f"Compiling the simulation kernel. This takes some seconds, {again}.", file=sys.stderr
        )
        load_kernel()
