"""The operations written in LLVM, for the kernels to import.

They rest on Numba's internals. If those have changed so far that even the import fails, the names
are still here, but nothing that uses them is compiled: see `compiling.tuned`.
"""

from . import fallback

__all__ = [
    "LINE",
    "WIDTH",
    "atomic_increment",
    "atomic_load",
    "atomic_store",
    "clock",
    "flush_denormals",
    "load",
    "load_between",
    "pause",
    "pointer",
    "read_only",
    "restore_mode",
    "sleep",
    "store",
    "store_between",
    "subtract_product",
    "touch",
    "transpose",
    "yield_core",
    "zeros",
]

try:
    from .intrinsics import (
        WIDTH,
        atomic_increment,
        atomic_load,
        atomic_store,
        flush_denormals,
        pointer,
        read_only,
        restore_mode,
        touch,
    )
    from .microkernel import (
        load,
        load_between,
        store,
        store_between,
        subtract_product,
        transpose,
        zeros,
    )
    from .waiting import clock, pause, sleep, yield_core
except Exception as error:
    fallback.give_up(error)
    globals().update(dict.fromkeys(__all__), WIDTH=4)

#: Doubles in a cache line.
LINE = 8
