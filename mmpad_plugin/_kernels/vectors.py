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
from functools import partial, reduce, wraps
from typing import Any, NamedTuple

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


def emit_offset(builder: Any, pointer: Any, kind: Any, count: Any) -> Any:
    """Point `count` values of `kind` further. The result is opaque, so a load must give `typ`."""
    address = builder.gep(pointer, [count], source_etype=kind)
    address.type = ir.PointerType()  # llvmlite takes a cast to this for no change, and drops it
    return address


class Call(NamedTuple):
    """A call of a primitive, while numba compiles it."""

    context: Any
    builder: Any
    signature: Any
    values: Any

    def widened(self, first: int = 0) -> list[Any]:
        """Return the arguments from `first` on, with each number repeated to match the vectors."""
        kinds, widened = self.signature.args[first:], []
        vector = _vector_among(*kinds)
        for value, kind in zip(self.values[first:], kinds, strict=True):
            if not isinstance(kind, VectorType):
                number = self.context.cast(self.builder, value, kind, vector.number)
                empty = self.context.get_value_type(vector)(None)
                in_one_lane = self.builder.insert_element(empty, number, ir.IntType(32)(0))
                value = emit_shuffle(self.builder, in_one_lane, [0] * vector.n_lanes)
            widened.append(value)
        return widened

    def address(self, array_at: int = 0, index_at: int = 1) -> Any:
        """Point opaquely to `array[index]`, which are the arguments at these places."""
        context, builder, signature, values = self
        array_type, index_type = signature.args[array_at], signature.args[index_at]
        array = context.make_array(array_type)(context, builder, values[array_at])
        parts = zip(cgutils.unpack_tuple(builder, values[index_at]), index_type, strict=True)
        index = [context.cast(builder, part, kind, types.intp) for part, kind in parts]
        pointer = cgutils.get_item_pointer(context, builder, array_type, array, index)
        return emit_offset(builder, pointer, ir.IntType(8), cgutils.intp_t(0))

    def llvm(self, name: str, result: Any, arguments: list[Any]) -> Any:
        """Call one of LLVM's own functions."""
        kind = ir.FunctionType(result, [each.type for each in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, kind, f"llvm.{name}")
        return self.builder.call(function, arguments)


def primitive(typed: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Make a function for kernels of `emit(call, *arguments)`, which writes its LLVM code.

    `typed` takes the arguments' types, and returns the signature, or None if they do not suit.
    """

    def decorate(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return emit(Call(context, builder, signature, values), *values)

        @wraps(emit)  # numba counts the parameters
        def define(typing: Any, *kinds: Any) -> Any:
            return (signature, generate) if (signature := typed(*kinds)) else None

        return intrinsic(define)

    return decorate


def _binary(emit: Callable[[Any, Any, Any], Any], result: Any = None) -> Any:
    """Make an operation on two vectors, either of which may be given as a number."""

    @primitive(lambda a, b: (result or _vector_among(a, b))(a, b))
    def operation(call: Call, a: Any, b: Any) -> Any:
        return emit(call.builder, *call.widened())

    return operation


def _overload(symbol: Any, for_floats: str, for_wholes: str) -> None:
    @extending.type_callable(symbol)
    def _(context: Any) -> Any:
        return lambda a, b: next((kind for kind in (a, b) if isinstance(kind, VectorType)), None)

    @extending.lower_builtin(symbol, VectorType, VectorType)
    @extending.lower_builtin(symbol, VectorType, types.Number)
    @extending.lower_builtin(symbol, types.Number, VectorType)
    def _(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b = Call(context, builder, signature, values).widened()
        return getattr(builder, for_wholes if _is_whole(a) else for_floats)(a, b)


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


@primitive(lambda number: VECTOR(number))
def splat(call: Call, number: Any) -> Any:
    """Repeat a number in every lane."""
    return call.widened()[0]


def _holds_vectors(array: Any, index: Any) -> bool:
    return array.layout == "C" and array.ndim == len(index)


def _loading(n_lanes: int, array: Any, index: Any, *others: Any) -> Any:
    result = VectorType(n_lanes, array.dtype)
    return result(array, index, *others) if _holds_vectors(array, index) else None


def _storing(array: Any, index: Any, vector: Any) -> Any:
    fits = _holds_vectors(array, index) and array.dtype == vector.number
    return types.void(array, index, vector) if fits else None


def _emit_load(call: Call, array: Any, index: Any) -> Any:
    vector = call.signature.return_type
    kind = call.context.get_value_type(vector)
    return call.builder.load(call.address(), align=vector.number.bitwidth // 8, typ=kind)


def loader(n_lanes: int) -> Any:
    """Make `load(array, index)`, which reads the numbers that start at the tuple `index`."""
    return primitive(lambda array, index: _loading(n_lanes, array, index))(_emit_load)


@primitive(lambda array, index, vector: _loading(vector.n_lanes, array, index, vector))
def load_like(call: Call, array: Any, index: Any, vector: Any) -> Any:
    """Read as many numbers as `vector` has lanes, starting at the tuple `index`."""
    return _emit_load(call, array, index)


load, load_slice, load_line = loader(LANES), loader(SLICE), loader(LINE)


@primitive(_storing)
def store(call: Call, array: Any, index: Any, vector: Any) -> None:
    """Write a vector of the array's kind of number, starting at the tuple `index`."""
    call.builder.store(vector, call.address(), align=call.signature.args[0].dtype.bitwidth // 8)


@primitive(lambda singles: VectorType(singles.n_lanes, types.int32)(singles))
def as_bits(call: Call, singles: Any) -> Any:
    """View singles as whole numbers. Those from zero up keep their order, above all others."""
    return call.builder.bitcast(singles, ir.VectorType(ir.IntType(32), singles.type.count))


@primitive(lambda vector: types.CPointer(vector)(vector))
def eight_registers(call: Call, vector: Any) -> Any:
    """Return eight copies of a vector to index. Once loops are unrolled, each is a register."""
    first = cgutils.alloca_once(call.builder, vector.type, size=8)
    for place in map(cgutils.intp_t, range(8)):
        call.builder.store(vector, emit_offset(call.builder, first, vector.type, place))
    return first


@primitive(lambda parts: VECTOR(parts))
def joined(call: Call, parts: Any) -> Any:
    """Return the first `LANES` doubles that `eight_registers` hold, as one vector."""
    address = emit_offset(call.builder, parts, doubles(LANES), cgutils.intp_t(0))
    return call.builder.load(address, align=8, typ=doubles(LANES))


@primitive(lambda array, index: array.dtype(array, index))
def read(call: Call, array: Any, index: Any) -> Any:
    """Return the number `array[index]`, without numba's test for negative indices."""
    model, builder = call.context.data_model_manager[call.signature.return_type], call.builder
    return model.from_data(builder, builder.load(call.address(), typ=model.get_data_type()))


@primitive(lambda array, index, number: types.void(array, index, array.dtype))
def write(call: Call, array: Any, index: Any, number: Any) -> None:
    """Set the number `array[index]`, without numba's test for negative indices."""
    call.context.pack_value(call.builder, call.signature.args[2], number, call.address())


@primitive(lambda a, b, c: _vector_among(a, b, c)(a, b, c))
def multiply_add(call: Call, a: Any, b: Any, c: Any) -> Any:
    """Return `a * b + c`, fused where the machine can."""
    vector, terms = call.signature.return_type, call.widened()
    return call.llvm(f"fmuladd.v{vector.n_lanes}f{vector.number.bitwidth}", terms[0].type, terms)


@primitive(lambda lanes, a, b: _vector_among(a, b)(types.uint64, a, b))
def where(call: Call, lanes: Any, a: Any, b: Any) -> Any:
    """Take `a` in the set `lanes`, and `b` in the others."""
    n_lanes = call.signature.return_type.n_lanes
    bits = call.builder.trunc(lanes, ir.IntType(n_lanes))
    flags = call.builder.bitcast(bits, ir.VectorType(ir.IntType(1), n_lanes))
    return call.builder.select(flags, *call.widened(1))


def _emit_fold(builder: Any, vector: Any) -> Any:
    """Reduce a vector to one register's worth of maxima, passing over NaN."""
    # A long vector takes two chains, as each maximum must wait for the one before it.
    bests = [doubles(REGISTER)([-np.inf] * REGISTER)] * (1 + (vector.type.count > SLICE))
    for part, lane in enumerate(range(0, vector.type.count, REGISTER)):
        register = emit_shuffle(builder, vector, range(lane, lane + REGISTER))
        bests[part % len(bests)] = emit_maximum(builder, register, bests[part % len(bests)])
    return reduce(partial(emit_maximum, builder), bests)


@primitive(lambda vector: vector.number(vector))
def highest(call: Call, vector: Any) -> Any:
    """Return the highest lane that is not NaN, or minus infinity."""
    best = vector if _is_whole(vector) else _emit_fold(call.builder, vector)
    while half := best.type.count // 2:
        halves = (emit_shuffle(call.builder, best, range(lane, lane + half)) for lane in (0, half))
        best = emit_maximum(call.builder, *halves)
    return call.builder.extract_element(best, ir.IntType(32)(0))


@primitive(lambda lanes: types.int64(types.uint64))
def first_lane(call: Call, lanes: Any) -> Any:
    """Return the lowest lane of a set, or 64 if it is empty."""
    return call.builder.cttz(lanes, ir.IntType(1)(0))


@inlined
def zeros_like(vector: Vector) -> Vector:
    """Return as many zeros as a vector has lanes, whatever it holds."""
    return where(ALL_LANES, 0, vector)


@inlined
def lanes_between(start: int, stop: int) -> np.uint64:
    """Return the set of lanes from `start` up to `stop`, which is higher."""
    return ALL_LANES >> np.uint64(LANES - stop + start) << np.uint64(start)
