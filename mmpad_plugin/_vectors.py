"""Vector primitives for numba: 64 doubles as one LLVM value.

LLVM cuts such a value into whatever registers the machine has (8 on AVX-512, 16 on AVX2, 32 on
NEON), so code written with them is vectorised on every target. A set of lanes is a `uint64`, with
bit `i` for lane `i`. Nothing here checks bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from mmpad_plugin._jit import inlined

Vector = Any
LANES = 64
ALL_LANES = np.uint64(2**LANES - 1)

# Type checkers would count the typing context as an argument of each call.
intrinsic: Callable[[Callable[..., Any]], Any] = extending.intrinsic

REGISTER = 8  # lanes in the widest one
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_FLAGS = ir.VectorType(ir.IntType(1), LANES)


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__("Vector")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: _Vector) -> None:
        super().__init__(manager, numba_type, _DOUBLES)


VECTOR = _Vector()


def aligned_empty(shape: tuple[int, ...]) -> np.ndarray:
    """Return an array of doubles that starts on a cache line."""
    size = int(np.prod(shape))
    spare = np.empty(size + REGISTER)
    start = -spare.ctypes.data // spare.itemsize % REGISTER
    return spare[start : start + size].reshape(shape)


def emit_shuffle(builder: Any, vector: Any, lanes: Any) -> Any:
    """Pick `lanes` out of a vector."""
    order = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), list(lanes))
    return builder.shuffle_vector(vector, vector, order)


def _widen(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Pass a vector through, and repeat a number in every lane."""
    if kind == VECTOR:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(ir.Constant(_DOUBLES, None), number, ir.IntType(32)(0))
    return emit_shuffle(builder, first, [0] * LANES)


def _binary(result: Any, emit: Callable[[Any, Any, Any], Any]) -> Any:
    """Make an operation on two vectors, either of which may be given as a number."""

    @intrinsic
    def operation(typing: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(values, signature.args, strict=True)
            return emit(builder, *(_widen(context, builder, *pair) for pair in pairs))

        return result(a, b), generate

    return operation


def _overload(symbol: Any, instruction: str) -> None:
    operation = _binary(VECTOR, lambda builder, a, b: getattr(builder, instruction)(a, b))

    @overload(symbol, jit_options={"forceinline": True})
    def _(a: Any, b: Any) -> Any:
        def apply(a: Any, b: Any) -> Any:
            return operation(a, b)

        return apply if VECTOR in (a, b) else None


def emit_maximum(builder: Any, a: Any, b: Any) -> Any:
    """Take the higher of each two lanes."""
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def emit_minimum(builder: Any, a: Any, b: Any) -> Any:
    """Take the lower of each two lanes."""
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _lanes_where(comparison: str) -> Any:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        return builder.bitcast(builder.fcmp_ordered(comparison, a, b), ir.IntType(LANES))

    return _binary(types.uint64, emit)


_overload(operator.add, "fadd")
_overload(operator.sub, "fsub")
_overload(operator.mul, "fmul")

# Where `a` is NaN, these two give `b`. Each is then a single instruction on x86.
maximum = _binary(VECTOR, emit_maximum)
minimum = _binary(VECTOR, emit_minimum)
# The set of lanes in which the comparison holds. It never holds for NaN.
at_least = _lanes_where(">=")
equal = _lanes_where("==")


@intrinsic
def splat(typing: Any, number: Any) -> Any:
    """Repeat a number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _widen(context, builder, values[0], number)

    return VECTOR(number), generate


def emit_address(
    context: Any, builder: Any, signature: Any, values: Any, pointee: Any = _DOUBLES
) -> Any:
    """Point to `array[index]`, the first two arguments of a call."""
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, values[0])
    parts = zip(cgutils.unpack_tuple(builder, values[1]), index_type, strict=True)
    index = [context.cast(builder, part, kind, types.intp) for part, kind in parts]
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, index)
    return builder.bitcast(pointer, pointee.as_pointer())


def _holds_vectors(array: Any, index: Any) -> bool:
    return array.dtype == types.float64 and array.layout == "C" and array.ndim == len(index)


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Read the 64 doubles that start at the tuple `index`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(
            emit_address(context, builder, signature, values), align=8, typ=_DOUBLES
        )

    return (VECTOR(array, index), generate) if _holds_vectors(array, index) else None


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write 64 doubles, starting at the tuple `index`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], emit_address(context, builder, signature, values), align=8)

    return (types.void(array, index, VECTOR), generate) if _holds_vectors(array, index) else None


@intrinsic
def read(typing: Any, array: Any, index: Any) -> Any:
    """Return the number `array[index]`, without numba's test for negative indices."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = context.get_data_type(array.dtype)
        return builder.load(emit_address(context, builder, signature, values, kind), typ=kind)

    return array.dtype(array, index), generate


@intrinsic
def write(typing: Any, array: Any, index: Any, number: Any) -> Any:
    """Set the number `array[index]`, without numba's test for negative indices."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], emit_address(context, builder, signature, values, values[2].type))

    return types.void(array, index, array.dtype), generate


@intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """Return `a * b + c`, fused where the machine can."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES] * 3)
        fused = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f64")
        pairs = zip(values, signature.args, strict=True)
        return builder.call(fused, [_widen(context, builder, *pair) for pair in pairs])

    return VECTOR(a, b, c), generate


@intrinsic
def where(typing: Any, lanes: Any, a: Any, b: Any) -> Any:
    """Take `a` in the set `lanes`, and `b` in the others."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(
            builder.bitcast(values[0], _FLAGS),
            _widen(context, builder, values[1], a),
            _widen(context, builder, values[2], b),
        )

    return VECTOR(types.uint64, a, b), generate


def emit_fold(builder: Any, vector: Any) -> Any:
    """Reduce a vector to one register's worth of maxima, passing over NaN."""
    best = ir.Constant(ir.VectorType(ir.DoubleType(), REGISTER), [-np.inf] * REGISTER)
    for lane in range(0, LANES, REGISTER):
        best = emit_maximum(
            builder, emit_shuffle(builder, vector, range(lane, lane + REGISTER)), best
        )
    return best


@intrinsic
def highest(typing: Any, vector: Any) -> Any:
    """Return the highest lane that is not NaN, or minus infinity."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        best = emit_fold(builder, values[0])
        for half in (4, 2, 1):
            halves = (emit_shuffle(builder, best, range(lane, lane + half)) for lane in (0, half))
            best = emit_maximum(builder, *halves)
        return builder.extract_element(best, ir.IntType(32)(0))

    return types.float64(VECTOR), generate


@intrinsic
def first_lane(typing: Any, lanes: Any) -> Any:
    """Return the lowest lane of a set, or 64 if it is empty."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(0))

    return types.int64(types.uint64), generate


@inlined
def lanes_between(start: int, stop: int) -> np.uint64:
    """Return the set of lanes from `start` up to `stop`, which is higher."""
    return ALL_LANES >> np.uint64(LANES - stop + start) << np.uint64(start)
