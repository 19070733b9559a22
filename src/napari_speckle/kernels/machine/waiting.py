"""What a thread that waits for another needs: a clock, and three ways to pass the time.

None of them needs the GIL. Functions are called by name, so their callers can be cached.
"""

import ctypes
import sys
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils

from .intrinsics import BYTES, INT32, INT64, X86, call, intrinsic


def _link(library: Any, name: str) -> str:
    """Make a C function known to LLVM. A missing one raises here; it would crash in a kernel."""
    binding.add_symbol(name, ctypes.cast(getattr(library, name), ctypes.c_void_p).value)
    return name


if sys.platform == "win32":
    _YIELD = _link(ctypes.windll.kernel32, "SwitchToThread")
else:
    _YIELD = _link(ctypes.CDLL(None), "sched_yield")
_PUBLIC_CLOCK = sys.version_info >= (3, 13)  # before that, Python's clock has a private name
_CLOCK = _link(
    ctypes.pythonapi, "PyTime_PerfCounterRaw" if _PUBLIC_CLOCK else "_PyTime_GetPerfCounter"
)


@intrinsic
def clock(typing: Any) -> Any:
    """Return `time.perf_counter_ns`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if not _PUBLIC_CLOCK:
            return call(builder, _CLOCK, INT64)
        now = cgutils.alloca_once(builder, INT64)
        call(builder, _CLOCK, INT32, now)
        return builder.load(now)

    return types.int64(), emit


@intrinsic
def pause(typing: Any) -> Any:
    """Tell the processor that this is a waiting loop."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        if X86:
            call(builder, "llvm.x86.sse2.pause", ir.VoidType())

    return types.void(), emit


@intrinsic
def yield_core(typing: Any) -> Any:
    """Let any other thread that is ready have the core, and otherwise return at once."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        call(builder, _YIELD, INT32)

    return types.void(), emit


@intrinsic
def sleep(typing: Any, microseconds: Any) -> Any:
    """Give up the core for a while.

    A timed wait on a held lock is the one sleep that CPython exports on every system, and it
    does not need the GIL.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        lock = call(builder, "PyThread_allocate_lock", BYTES)
        with builder.if_then(cgutils.is_not_null(builder, lock)):
            for timeout in (INT64(0), args[0]):
                call(builder, "PyThread_acquire_lock_timed", INT32, lock, timeout, INT32(0))
            call(builder, "PyThread_release_lock", ir.VoidType(), lock)
            call(builder, "PyThread_free_lock", ir.VoidType(), lock)

    return types.void(types.int64), emit
