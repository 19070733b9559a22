"""Vectors held in registers, and the micro-kernel that does nearly all the arithmetic.

Numba's vectoriser will not keep a tile of a matrix product in registers, so these few operations
are written in LLVM's vector IR, which it lowers for any processor. An argument named `lanes` is
the length of a vector: a compile-time constant, and a multiple of `WIDTH`.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from .intrinsics import BYTES, INT32, INT64, POINTER, WIDTH, call, emit_prefetch, intrinsic

_REGISTER = ir.VectorType(ir.DoubleType(), WIDTH)
_FUSE = ("contract",)  # lets a product and a difference become one instruction


class Vector(types.Type):
    """Doubles in a few registers, with ``u - v``, ``u * scalar`` and ``u / scalar``."""

    def __init__(self, lanes: int) -> None:
        self.registers = lanes // WIDTH
        super().__init__(f"Vector({lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.ArrayType(_REGISTER, vector.registers))


def _shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(INT32, WIDTH)(lanes))


def _broadcast(builder: Any, scalar: Any) -> Any:
    blank = ir.VectorType(scalar.type, WIDTH)(ir.Undefined)
    return _shuffle(builder, builder.insert_element(blank, scalar, INT32(0)), blank, [0] * WIDTH)


def _address(builder: Any, start: Any, register: int) -> Any:
    return builder.bitcast(builder.gep(start, [INT64(register * WIDTH)]), _REGISTER.as_pointer())


def _load(builder: Any, start: Any, registers: int) -> list[Any]:
    return [builder.load(_address(builder, start, r), align=8) for r in range(registers)]


def _store(builder: Any, start: Any, values: list[Any]) -> None:
    for r, value in enumerate(values):
        builder.store(value, _address(builder, start, r), align=8)


def _mask(builder: Any, register: int, first: Any, stop: Any) -> Any:
    lanes = ir.VectorType(INT64, WIDTH)([register * WIDTH + lane for lane in range(WIDTH)])
    return builder.and_(
        builder.icmp_signed(">=", lanes, _broadcast(builder, first)),
        builder.icmp_signed("<", lanes, _broadcast(builder, stop)),
    )


def _define(operation: Any, instruction: str, operand: type) -> None:
    """Give vectors an arithmetic operator, whose right side is of the type `operand`."""

    @type_callable(operation)
    def result_type(context: Any) -> Any:
        return lambda u, v: u if isinstance(u, Vector) and isinstance(v, operand) else None

    @lower_builtin(operation, Vector, operand)
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left = cgutils.unpack_tuple(builder, args[0])
        if operand is Vector:
            right = cgutils.unpack_tuple(builder, args[1])
        else:
            right = [_broadcast(builder, args[1])] * len(left)
        apply = getattr(builder, instruction)
        results = [apply(u, v, flags=_FUSE) for u, v in zip(left, right, strict=True)]
        return cgutils.pack_array(builder, results)


_define(operator.sub, "fsub", Vector)
_define(operator.mul, "fmul", types.Float)
_define(operator.truediv, "fdiv", types.Float)


@intrinsic(prefer_literal=True)
def zeros(typing: Any, lanes: Any) -> Any:
    """Return a vector of zeros."""
    vector = Vector(lanes.literal_value)
    return vector(lanes), lambda context, *_: context.get_constant_null(vector)


@intrinsic(prefer_literal=True)
def load(typing: Any, start: Any, lanes: Any) -> Any:
    """Return ``start[:lanes]``."""
    vector = Vector(lanes.literal_value)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return cgutils.pack_array(builder, _load(builder, args[0], vector.registers))

    return vector(POINTER, lanes), emit


@intrinsic
def store(typing: Any, start: Any, vector: Any) -> Any:
    """Set ``start[:lanes] = vector``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        _store(builder, args[0], cgutils.unpack_tuple(builder, args[1]))

    return types.void(POINTER, vector), emit


@intrinsic(prefer_literal=True)
def load_between(typing: Any, start: Any, first: Any, stop: Any, lanes: Any) -> Any:
    """Load the lanes in ``range(first, stop)``. The others are zero, and are not read."""
    vector = Vector(lanes.literal_value)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        name, values = f"llvm.masked.load.v{WIDTH}f64.p0", []
        for r in range(vector.registers):
            address, mask = _address(builder, args[0], r), _mask(builder, r, args[1], args[2])
            values.append(call(builder, name, _REGISTER, address, INT32(8), mask, _REGISTER(None)))
        return cgutils.pack_array(builder, values)

    return vector(POINTER, types.int64, types.int64, lanes), emit


@intrinsic
def store_between(typing: Any, start: Any, first: Any, stop: Any, vector: Any) -> Any:
    """Store the lanes in ``range(first, stop)``, and touch no others."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        name = f"llvm.masked.store.v{WIDTH}f64.p0"
        for r, value in enumerate(cgutils.unpack_tuple(builder, args[3])):
            address, mask = _address(builder, args[0], r), _mask(builder, r, args[1], args[2])
            call(builder, name, ir.VoidType(), value, address, INT32(8), mask)

    return types.void(POINTER, types.int64, types.int64, vector), emit


@intrinsic
def transpose(typing: Any, source: Any, target: Any, step: Any) -> Any:
    """Copy a square of side `WIDTH`, transposed. In both, the rows are `step` apart."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        offsets = [builder.mul(args[2], INT64(row)) for row in range(WIDTH)]
        rows = [_load(builder, builder.gep(args[0], [offset]), 1)[0] for offset in offsets]
        # Swap the off-diagonal quarters of every 2 × 2 square, then 4 × 4, then 8 × 8.
        for half in (1 << level for level in range(WIDTH.bit_length() - 1)):
            upper = [WIDTH + lane - half if lane & half else lane for lane in range(WIDTH)]
            lower = [lane + half for lane in upper]
            for row in (row for row in range(WIDTH) if not row & half):
                pair = rows[row], rows[row + half]
                rows[row] = _shuffle(builder, *pair, upper)
                rows[row + half] = _shuffle(builder, *pair, lower)
        for offset, values in zip(offsets, rows, strict=True):
            _store(builder, builder.gep(args[1], [offset]), [values])

    return types.void(POINTER, POINTER, types.int64), emit


@intrinsic(prefer_literal=True)
def subtract_product(
    typing: Any, tile: Any, a: Any, b: Any, steps: Any, count: Any, ahead: Any, lanes: Any
) -> Any:
    """Subtract a matrix product from a tile of `WIDTH` vectors, which stays in registers.

    Vector c of `tile` loses the sum, over k in ``range(count)``, of vector k of `a` times
    ``b[k * steps[0] + c * steps[1]]``.

    `ahead` is a tuple of (pointer, length) pairs: memory that later calls will need. The requests
    are spread over the loop, since a burst of them would stall it.
    """
    registers = lanes.literal_value // WIDTH

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        tile, a, b, steps, count, ahead, _ = args
        k_step, c_step = cgutils.unpack_tuple(builder, steps)
        fetches = []
        for stretch in cgutils.unpack_tuple(builder, ahead):
            start, length = cgutils.unpack_tuple(builder, stretch)
            size = builder.mul(length, INT64(8))
            pace = builder.udiv(size, builder.or_(count, INT64(1)))
            fetches.append((builder.bitcast(start, BYTES), pace))
        initial = _load(builder, tile, WIDTH * registers)
        sums = [cgutils.alloca_once_value(builder, value) for value in initial]
        with cgutils.for_range(builder, count) as loop:

            def advanced(start: Any, step: Any) -> Any:
                return builder.gep(start, [builder.mul(loop.index, step)])

            for start, pace in fetches:
                emit_prefetch(builder, advanced(start, pace))
            vector = _load(builder, advanced(a, INT64(registers * WIDTH)), registers)
            scalars = advanced(b, k_step)
            for c in range(WIDTH):
                scalar = builder.load(builder.gep(scalars, [builder.mul(c_step, INT64(c))]))
                factor = _broadcast(builder, scalar)
                for r, value in enumerate(vector):
                    total = sums[c * registers + r]
                    product = builder.fmul(value, factor, flags=_FUSE)
                    builder.store(builder.fsub(builder.load(total), product, flags=_FUSE), total)
        _store(builder, tile, [builder.load(total) for total in sums])

    pair = types.UniTuple(types.int64, 2)
    return types.void(POINTER, POINTER, POINTER, pair, types.int64, ahead, lanes), emit
