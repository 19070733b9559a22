"""What the kernels need of the processor and Numba lacks: pointers, atomics, the float mode.

All of it is LLVM IR with no addresses baked in, so the kernels that use it can be cached.
An ``@intrinsic`` receives the types of its arguments, and returns a signature and an emitter.
"""

import operator
import platform
from typing import Any

from llvmlite import ir
from numba import config, extending, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import lower_builtin, models, register_model, type_callable

# Untyped, because callers leave out the first parameter, which Numba supplies.
intrinsic: Any = extending.intrinsic

X86 = platform.machine().lower() in ("x86_64", "amd64")
_FEATURES = getattr(config, "CPU_FEATURES", None)  # set by NUMBA_CPU_FEATURES or NUMBA_CPU_NAME
if _FEATURES is None:
    _FEATURES = get_host_cpu_features()

#: Doubles in a vector register. LLVM splits vectors of four where the registers are narrower.
#: Numba keys its cache on the same features, so cached code never meets another value.
WIDTH = 8 if "+avx512f" in _FEATURES.split(",") else 4

INT32, INT64, BYTES = ir.IntType(32), ir.IntType(64), ir.IntType(8).as_pointer()


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Emit a call to an LLVM intrinsic or a C function."""
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


class Pointer(types.CPointer):
    """A ``double *`` as in C, with ``p[i]`` and ``p + i``.

    Unlike a slice it has no reference count, for which threads would contend.
    """

    def __init__(self) -> None:
        super().__init__(types.float64)
        self.name = "DoublePointer"


register_model(Pointer)(models.PointerModel)
POINTER = Pointer()


@type_callable(operator.add)
def _type_offset(context: Any) -> Any:
    return lambda p, i: p if p == POINTER and isinstance(i, types.Integer) else None


@lower_builtin(operator.add, Pointer, types.Integer)
def _offset(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.gep(args[0], [context.cast(builder, args[1], signature.args[1], types.intp)])


@intrinsic
def pointer(typing: Any, array: Any) -> Any:
    """Point at the start of a float64 array, which the caller must keep alive."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_array(array)(context, builder, args[0]).data

    return (POINTER(array), emit) if array.dtype == types.float64 else None


@intrinsic
def read_only(typing: Any, array: Any) -> Any:
    """Type an array as read-only, so that one compiled kernel serves both kinds."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        context.nrt.incref(builder, array, args[0])
        return args[0]

    return array.copy(readonly=True)(array), emit


def emit_prefetch(builder: Any, address: Any) -> None:
    """Emit a request for a cache line. It cannot fault, wherever the address points."""
    read, second_level, data = INT32(0), INT32(2), INT32(1)
    address = builder.bitcast(address, BYTES)
    call(builder, "llvm.prefetch.p0", ir.VoidType(), address, read, second_level, data)


@intrinsic
def touch(typing: Any, address: Any) -> Any:
    """Write to an address without changing it, even while another thread writes there."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        word = builder.bitcast(args[0], INT64.as_pointer())
        builder.cmpxchg(word, INT64(0), INT64(0), "monotonic")

    return types.void(POINTER), emit


def _element(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    return builder.gep(array.data, [args[1]])


@intrinsic
def atomic_load(typing: Any, counters: Any, index: Any) -> Any:
    """Read ``counters[index]``, and see all that its writer had written before it."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(_element(context, builder, signature, args), "acquire", 8)

    return types.int64(counters, types.intp), emit


@intrinsic
def atomic_store(typing: Any, counters: Any, index: Any, value: Any) -> Any:
    """Set ``counters[index]``, after every earlier write of this thread."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store_atomic(args[2], _element(context, builder, signature, args), "release", 8)

    return types.void(counters, types.intp, types.int64), emit


@intrinsic
def atomic_increment(typing: Any, counters: Any, index: Any) -> Any:
    """Add one to ``counters[index]``, and return what it was."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _element(context, builder, signature, args)
        return builder.atomic_rmw("add", address, INT64(1), "acq_rel")

    return types.int64(counters, types.intp), emit


def _control_register(builder: Any, instruction: str, value: Any) -> Any:
    slot = cgutils.alloca_once_value(builder, value)
    if X86:
        call(builder, f"llvm.x86.sse.{instruction}", ir.VoidType(), builder.bitcast(slot, BYTES))
    return builder.load(slot)


@intrinsic
def flush_denormals(typing: Any) -> Any:
    """Make this thread treat denormals as zero, and return the mode for `restore_mode`.

    The fill of a factor decays geometrically, so with weak coupling it passes through the
    denormal range, where many x86 processors take over a hundred cycles for one operation.
    """
    flush_to_zero, denormals_are_zero = 1 << 15, 1 << 6

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        mode = _control_register(builder, "stmxcsr", INT32(0))
        flushing = builder.or_(mode, INT32(flush_to_zero | denormals_are_zero))
        _control_register(builder, "ldmxcsr", flushing)
        return mode

    return types.int32(), emit


@intrinsic
def restore_mode(typing: Any, mode: Any) -> Any:
    """Undo `flush_denormals`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        _control_register(builder, "ldmxcsr", args[0])

    return types.void(types.int32), emit
