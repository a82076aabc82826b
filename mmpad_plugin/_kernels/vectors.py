"""Vector primitives for numba: 64 doubles as one LLVM value.

LLVM cuts such a value into whatever registers the machine has (8 on AVX-512, 16 on AVX2, 32 on
NEON), so code written with them is vectorised on every target. A loop that must keep its values in
registers takes a slice of a vector at a time. A set of lanes is a `uint64`, with bit `i` for lane
`i`. Shorter vectors, and those of other numbers, take their kind from the array that they are
loaded from. Nothing here checks bounds.
"""

import math
import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, extending, types
from numba.core import cgutils, codegen
from numba.extending import models, register_model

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


class VectorType(types.Type):
    """numba's type for so many lanes of one kind of number."""

    def __init__(self, n_lanes: int, number: Any = types.float64) -> None:
        self.n_lanes, self.number = n_lanes, number
        super().__init__(f"Vector{n_lanes}x{number}")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: VectorType) -> None:
        number = manager.lookup(numba_type.number).get_value_type()
        super().__init__(manager, numba_type, ir.VectorType(number, numba_type.n_lanes))


VECTOR = VectorType(LANES)


def _vector_among(*kinds: Any) -> VectorType:
    return next((kind for kind in kinds if isinstance(kind, VectorType)), VECTOR)


def aligned_empty(shape: tuple[int, ...], dtype: Any = np.float64) -> np.ndarray:
    """Return an array that starts on a cache line."""
    size, line = math.prod(shape), 8 * LINE // np.dtype(dtype).itemsize
    spare = np.empty(size + line, dtype)
    start = -spare.ctypes.data // spare.itemsize % line
    return spare[start : start + size].reshape(shape)


def emit_shuffle(builder: Any, vector: Any, lanes: Any, second: Any = None) -> Any:
    """Pick `lanes` out of a vector, or out of two laid end to end."""
    order = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), list(lanes))
    return builder.shuffle_vector(vector, second or vector, order)


def _widen(context: Any, builder: Any, values: Any, kinds: Any) -> list[Any]:
    """Pass vectors through, and repeat each number in as many lanes as they have."""
    vector = _vector_among(*kinds)

    def repeat(value: Any, kind: Any) -> Any:
        number = context.cast(builder, value, kind, vector.number)
        empty = context.get_value_type(vector)(None)
        first = builder.insert_element(empty, number, ir.IntType(32)(0))
        return emit_shuffle(builder, first, [0] * vector.n_lanes)

    pairs = zip(values, kinds, strict=True)
    return [value if isinstance(kind, VectorType) else repeat(value, kind) for value, kind in pairs]


def _binary(emit: Callable[[Any, Any, Any], Any], result: Any = None) -> Any:
    """Make an operation on two vectors, either of which may be given as a number."""

    @intrinsic
    def operation(typing: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return emit(builder, *_widen(context, builder, values, signature.args))

        return (result or _vector_among(a, b))(a, b), generate

    return operation


def _overload(symbol: Any, for_floats: str, for_wholes: str) -> None:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        return getattr(builder, for_wholes if _is_whole(a) else for_floats)(a, b)

    @extending.type_callable(symbol)
    def _(context: Any) -> Any:
        def result(a: Any, b: Any) -> Any:
            return next((kind for kind in (a, b) if isinstance(kind, VectorType)), None)

        return result

    @extending.lower_builtin(symbol, VectorType, VectorType)
    @extending.lower_builtin(symbol, VectorType, types.Number)
    @extending.lower_builtin(symbol, types.Number, VectorType)
    def _(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_widen(context, builder, values, signature.args))


def _is_whole(value: Any) -> bool:
    return isinstance(getattr(value.type, "element", value.type), ir.IntType)


def _emit_comparison(builder: Any, comparison: str, a: Any, b: Any) -> Any:
    return (builder.icmp_signed if _is_whole(a) else builder.fcmp_ordered)(comparison, a, b)


def emit_maximum(builder: Any, a: Any, b: Any) -> Any:
    """Take the higher of each two lanes."""
    return builder.select(_emit_comparison(builder, ">", a, b), a, b)


def emit_minimum(builder: Any, a: Any, b: Any) -> Any:
    """Take the lower of each two lanes."""
    return builder.select(_emit_comparison(builder, "<", a, b), a, b)


def _lanes_where(comparison: str) -> Any:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        flags = _emit_comparison(builder, comparison, a, b)
        return builder.zext(builder.bitcast(flags, ir.IntType(a.type.count)), ir.IntType(LANES))

    return _binary(emit, types.uint64)


_overload(operator.add, "fadd", "add")
_overload(operator.sub, "fsub", "sub")
_overload(operator.mul, "fmul", "mul")
_overload(operator.and_, "", "and_")
_overload(operator.lshift, "", "shl")
_overload(operator.rshift, "", "ashr")

# Where `a` is NaN, these two give `b`. Each is then a single instruction on x86.
maximum = _binary(emit_maximum)
minimum = _binary(emit_minimum)
# The set of lanes in which the comparison holds. It never holds for NaN.
at_least = _lanes_where(">=")
below = _lanes_where("<")
equal = _lanes_where("==")


@intrinsic
def splat(typing: Any, number: Any) -> Any:
    """Repeat a number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _widen(context, builder, values, signature.args)[0]

    return VECTOR(number), generate


def emit_offset(builder: Any, pointer: Any, kind: Any, count: Any) -> Any:
    """Point `count` values of `kind` further. The result is opaque, so a load must give `typ`."""
    address = builder.gep(pointer, [count], source_etype=kind)
    address.type = ir.PointerType()  # llvmlite takes a cast to this for no change, and drops it
    return address


def emit_address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Point opaquely to `array[index]`, the first two arguments of a call."""
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, values[0])
    parts = zip(cgutils.unpack_tuple(builder, values[1]), index_type, strict=True)
    index = [context.cast(builder, part, kind, types.intp) for part, kind in parts]
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, index)
    return emit_offset(builder, pointer, ir.IntType(8), cgutils.intp_t(0))


def _holds_vectors(array: Any, index: Any) -> bool:
    return array.layout == "C" and array.ndim == len(index)


def _loading(n_lanes: int, array: Any, index: Any, *others: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = context.get_value_type(signature.return_type)
        address = emit_address(context, builder, signature, values)
        return builder.load(address, align=array.dtype.bitwidth // 8, typ=kind)

    result = VectorType(n_lanes, array.dtype)
    return (result(array, index, *others), generate) if _holds_vectors(array, index) else None


def loader(n_lanes: int) -> Any:
    """Make `load(array, index)`, which reads the numbers that start at the tuple `index`."""

    @intrinsic
    def load(typing: Any, array: Any, index: Any) -> Any:
        return _loading(n_lanes, array, index)

    return load


@intrinsic
def load_like(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Read as many numbers as `vector` has lanes, starting at the tuple `index`."""
    return _loading(vector.n_lanes, array, index, vector)


load, load_slice, load_line = loader(LANES), loader(SLICE), loader(LINE)


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector of the array's kind of number, starting at the tuple `index`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = emit_address(context, builder, signature, values)
        builder.store(values[2], address, align=array.dtype.bitwidth // 8)

    fits = _holds_vectors(array, index) and array.dtype == vector.number
    return (types.void(array, index, vector), generate) if fits else None


@intrinsic
def as_bits(typing: Any, singles: Any) -> Any:
    """View singles as whole numbers. Those from zero up keep their order, above all others."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(signature.return_type))

    return VectorType(singles.n_lanes, types.int32)(singles), generate


@intrinsic
def eight_registers(typing: Any, vector: Any) -> Any:
    """Return eight copies of a vector to index. Once loops are unrolled, each is a register."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = cgutils.alloca_once(builder, values[0].type, size=8)
        for place in map(cgutils.intp_t, range(8)):
            builder.store(values[0], emit_offset(builder, first, values[0].type, place))
        return first

    return types.CPointer(vector)(vector), generate


@intrinsic
def joined(typing: Any, parts: Any) -> Any:
    """Return the first `LANES` doubles that `eight_registers` hold, as one vector."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = emit_offset(builder, values[0], doubles(LANES), cgutils.intp_t(0))
        return builder.load(address, align=8, typ=doubles(LANES))

    return VECTOR(parts), generate


@intrinsic
def read(typing: Any, array: Any, index: Any) -> Any:
    """Return the number `array[index]`, without numba's test for negative indices."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        model = context.data_model_manager[array.dtype]
        address = emit_address(context, builder, signature, values)
        return model.from_data(builder, builder.load(address, typ=model.get_data_type()))

    return array.dtype(array, index), generate


@intrinsic
def write(typing: Any, array: Any, index: Any, number: Any) -> Any:
    """Set the number `array[index]`, without numba's test for negative indices."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = emit_address(context, builder, signature, values)
        context.pack_value(builder, array.dtype, values[2], address)

    return types.void(array, index, array.dtype), generate


@intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """Return `a * b + c`, fused where the machine can."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = signature.return_type
        vector = context.get_value_type(result)
        name = f"llvm.fmuladd.v{result.n_lanes}f{result.number.bitwidth}"
        kind = ir.FunctionType(vector, [vector] * 3)
        fused = cgutils.get_or_insert_function(builder.module, kind, name)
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


def _emit_fold(builder: Any, vector: Any) -> Any:
    """Reduce a vector to one register's worth of maxima, passing over NaN."""
    # A long vector takes two chains, as each maximum must wait for the one before it.
    bests = [doubles(REGISTER)([-np.inf] * REGISTER)] * (1 + (vector.type.count > SLICE))
    for part, lane in enumerate(range(0, vector.type.count, REGISTER)):
        register = emit_shuffle(builder, vector, range(lane, lane + REGISTER))
        bests[part % len(bests)] = emit_maximum(builder, register, bests[part % len(bests)])
    return reduce(partial(emit_maximum, builder), bests)


@intrinsic
def highest(typing: Any, vector: Any) -> Any:
    """Return the highest lane that is not NaN, or minus infinity."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        best = values[0] if _is_whole(values[0]) else _emit_fold(builder, values[0])
        while half := best.type.count // 2:
            halves = (emit_shuffle(builder, best, range(lane, lane + half)) for lane in (0, half))
            best = emit_maximum(builder, *halves)
        return builder.extract_element(best, ir.IntType(32)(0))

    return vector.number(vector), generate


@intrinsic
def first_lane(typing: Any, lanes: Any) -> Any:
    """Return the lowest lane of a set, or 64 if it is empty."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(0))

    return types.int64(types.uint64), generate


@inlined
def zeros_like(vector: Vector) -> Vector:
    """Return as many zeros as a vector has lanes, whatever it holds."""
    return where(ALL_LANES, 0, vector)


@inlined
def lanes_between(start: int, stop: int) -> np.uint64:
    """Return the set of lanes from `start` up to `stop`, which is higher."""
    return ALL_LANES >> np.uint64(LANES - stop + start) << np.uint64(start)
