"""Vector primitives for numba: 64 doubles as one LLVM value.

LLVM cuts such a value into whatever registers the machine has (8 on AVX-512, 16 on AVX2, 32 on
NEON), so code written with them is vectorised on every target. A loop that must keep its values in
registers takes a slice of a vector at a time. A set of lanes is a `uint64`, with bit `i` for lane
`i`. Nothing here checks bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, extending, types
from numba.core import cgutils, codegen
from numba.extending import models, overload, register_model

from mmpad_plugin._kernels.jit import inlined

Vector = Any
LANES = 64
ALL_LANES = np.uint64(2**LANES - 1)

# Type checkers would count the typing context as an argument of each call.
intrinsic: Callable[[Callable[..., Any]], Any] = extending.intrinsic

_CHOSEN = getattr(config, "CPU_FEATURES", None)
_FEATURES = codegen.get_host_cpu_features() if _CHOSEN is None else _CHOSEN
# Doubles in a cache line, in a register of the target, and in a slice of eight registers.
LINE = 8
REGISTER = 8 if "+avx512f" in _FEATURES.split(",") else 4
SLICE = 8 * REGISTER


def doubles(n_lanes: int) -> ir.VectorType:
    """Return the LLVM type of so many lanes."""
    return ir.VectorType(ir.DoubleType(), n_lanes)


class _Vector(types.Type):
    def __init__(self, n_lanes: int) -> None:
        self.n_lanes = n_lanes
        super().__init__(f"Vector{n_lanes}")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: _Vector) -> None:
        super().__init__(manager, numba_type, doubles(numba_type.n_lanes))


VECTOR = _Vector(LANES)


def _vector_among(*kinds: Any) -> _Vector:
    return next((kind for kind in kinds if isinstance(kind, _Vector)), VECTOR)


def aligned_empty(shape: tuple[int, ...]) -> np.ndarray:
    """Return an array of doubles that starts on a cache line."""
    size = int(np.prod(shape))
    spare = np.empty(size + LINE)
    start = -spare.ctypes.data // spare.itemsize % LINE
    return spare[start : start + size].reshape(shape)


def emit_shuffle(builder: Any, vector: Any, lanes: Any, second: Any = None) -> Any:
    """Pick `lanes` out of a vector, or out of two laid end to end."""
    order = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), list(lanes))
    return builder.shuffle_vector(vector, second or vector, order)


def _widen(context: Any, builder: Any, values: Any, kinds: Any) -> list[Any]:
    """Pass vectors through, and repeat each number in as many lanes as they have."""
    n_lanes = _vector_among(*kinds).n_lanes

    def repeat(value: Any, kind: Any) -> Any:
        number = context.cast(builder, value, kind, types.float64)
        first = builder.insert_element(doubles(n_lanes)(None), number, ir.IntType(32)(0))
        return emit_shuffle(builder, first, [0] * n_lanes)

    pairs = zip(values, kinds, strict=True)
    return [value if isinstance(kind, _Vector) else repeat(value, kind) for value, kind in pairs]


def _binary(emit: Callable[[Any, Any, Any], Any], result: Any = None) -> Any:
    """Make an operation on two vectors, either of which may be given as a number."""

    @intrinsic
    def operation(typing: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return emit(builder, *_widen(context, builder, values, signature.args))

        return (result or _vector_among(a, b))(a, b), generate

    return operation


def _overload(symbol: Any, instruction: str) -> None:
    operation = _binary(lambda builder, a, b: getattr(builder, instruction)(a, b))

    @overload(symbol, jit_options={"forceinline": True})
    def _(a: Any, b: Any) -> Any:
        def apply(a: Any, b: Any) -> Any:
            return operation(a, b)

        return apply if isinstance(a, _Vector) or isinstance(b, _Vector) else None


def emit_maximum(builder: Any, a: Any, b: Any) -> Any:
    """Take the higher of each two lanes."""
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def emit_minimum(builder: Any, a: Any, b: Any) -> Any:
    """Take the lower of each two lanes."""
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _lanes_where(comparison: str) -> Any:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        lanes = builder.bitcast(builder.fcmp_ordered(comparison, a, b), ir.IntType(a.type.count))
        return builder.zext(lanes, ir.IntType(LANES))

    return _binary(emit, types.uint64)


_overload(operator.add, "fadd")
_overload(operator.sub, "fsub")
_overload(operator.mul, "fmul")

# Where `a` is NaN, these two give `b`. Each is then a single instruction on x86.
maximum = _binary(emit_maximum)
minimum = _binary(emit_minimum)
# The set of lanes in which the comparison holds. It never holds for NaN.
at_least = _lanes_where(">=")
equal = _lanes_where("==")


@intrinsic
def splat(typing: Any, number: Any) -> Any:
    """Repeat a number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _widen(context, builder, values, signature.args)[0]

    return VECTOR(number), generate


def emit_address(context: Any, builder: Any, signature: Any, values: Any, pointee: Any) -> Any:
    """Point to `array[index]`, the first two arguments of a call."""
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, values[0])
    parts = zip(cgutils.unpack_tuple(builder, values[1]), index_type, strict=True)
    index = [context.cast(builder, part, kind, types.intp) for part, kind in parts]
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, index)
    return builder.bitcast(pointer, pointee.as_pointer())


def _holds_vectors(array: Any, index: Any) -> bool:
    return array.dtype == types.float64 and array.layout == "C" and array.ndim == len(index)


def _loader(n_lanes: int) -> Any:
    """Make `load(array, index)`, which reads the doubles that start at the tuple `index`."""

    @intrinsic
    def load(typing: Any, array: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            address = emit_address(context, builder, signature, values, doubles(n_lanes))
            return builder.load(address, align=8, typ=doubles(n_lanes))

        return (_Vector(n_lanes)(array, index), generate) if _holds_vectors(array, index) else None

    return load


load, load_slice = _loader(LANES), _loader(SLICE)


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector or a slice, starting at the tuple `index`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = emit_address(context, builder, signature, values, values[2].type)
        builder.store(values[2], address, align=8)

    return (types.void(array, index, vector), generate) if _holds_vectors(array, index) else None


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
        n_lanes = signature.return_type.n_lanes
        kind = ir.FunctionType(doubles(n_lanes), [doubles(n_lanes)] * 3)
        fused = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{n_lanes}f64")
        return builder.call(fused, _widen(context, builder, values, signature.args))

    return _vector_among(a, b, c)(a, b, c), generate


@intrinsic
def where(typing: Any, lanes: Any, a: Any, b: Any) -> Any:
    """Take `a` in the set `lanes`, and `b` in the others."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        n_lanes = signature.return_type.n_lanes
        bits = builder.trunc(values[0], ir.IntType(n_lanes))
        flags = builder.bitcast(bits, ir.VectorType(ir.IntType(1), n_lanes))
        return builder.select(flags, *_widen(context, builder, values[1:], (a, b)))

    return _vector_among(a, b)(types.uint64, a, b), generate


def emit_fold(builder: Any, vector: Any) -> Any:
    """Reduce a vector to one register's worth of maxima, passing over NaN."""
    # Two chains, as each maximum must wait for the one before it.
    bests = [doubles(REGISTER)([-np.inf] * REGISTER)] * 2
    for part, lane in enumerate(range(0, vector.type.count, REGISTER)):
        register = emit_shuffle(builder, vector, range(lane, lane + REGISTER))
        bests[part % 2] = emit_maximum(builder, register, bests[part % 2])
    return emit_maximum(builder, *bests)


@intrinsic
def highest(typing: Any, vector: Any) -> Any:
    """Return the highest lane that is not NaN, or minus infinity."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        best = emit_fold(builder, values[0])
        while half := best.type.count // 2:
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
