"""Vector primitives that move values between lanes, in the ways that cost least."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from mmpad_plugin._kernels.vectors import (
    LANES,
    LINE,
    REGISTER,
    SLICE,
    VECTOR,
    VectorType,
    doubles,
    emit_address,
    emit_fold,
    emit_maximum,
    emit_minimum,
    emit_shuffle,
    intrinsic,
)

# Lane `l` of register `p` in an interleaved slice holds its item `8 * l + p`. Moving all items up
# by one then only renames seven of the eight registers, and shifts the eighth.
ITEM_IN_LANE = np.arange(LANES).reshape(-1, REGISTER, 8).transpose(0, 2, 1).ravel()
LANE_OF_ITEM = np.argsort(ITEM_IN_LANE)

_INT32 = ir.IntType(32)
_ONE_REGISTER = doubles(REGISTER)


def _reordering(lanes: np.ndarray) -> Any:
    @intrinsic
    def reorder(typing: Any, vector: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return emit_shuffle(builder, values[0], lanes.tolist())

        return VECTOR(VECTOR), generate

    return reorder


interleave, in_natural_order = _reordering(ITEM_IN_LANE), _reordering(LANE_OF_ITEM)


@intrinsic
def shift_in(typing: Any, vector: Any, number: Any) -> Any:
    """Move an interleaved slice's items up by one, after `number`. Also return the one let out."""
    result = types.Tuple([vector, types.float64])

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rotated = emit_shuffle(
            builder, values[0], LANE_OF_ITEM[(ITEM_IN_LANE[:SLICE] - 1) % SLICE].tolist()
        )
        shifted = builder.insert_element(rotated, values[1], _INT32(0))
        leaving = builder.extract_element(rotated, _INT32(0))
        return context.make_tuple(builder, result, [shifted, leaving])

    return result(vector, types.float64), generate


@intrinsic
def store_folded(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write one register whose highest is the slice's: the cheap half of `highest`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = emit_address(context, builder, signature, values, _ONE_REGISTER)
        builder.store(emit_fold(builder, values[2]), address, align=8)

    return types.void(array, index, vector), generate


@intrinsic
def highest_of_lines(typing: Any, array: Any, index: Any) -> Any:
    """Return the highest in each of the 64 cache lines from `index` on, which hold no NaN."""

    def merge(builder: Any, a: Any, b: Any, bit: int) -> Any:
        """Halve two registers into one: lanes with `bit` set come from `b`."""
        own = [lane + REGISTER if lane & bit else lane for lane in range(REGISTER)]
        sides = [[lane & ~bit for lane in own], [lane | bit for lane in own]]
        return emit_maximum(builder, *(emit_shuffle(builder, a, side, b) for side in sides))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = emit_address(context, builder, signature, values, _ONE_REGISTER)
        places = [builder.gep(start, [_INT32(at)]) for at in range(LANES * LINE // REGISTER)]
        parts = [builder.load(place, align=8, typ=_ONE_REGISTER) for place in places]
        while len(parts) > LANES:
            parts = [emit_maximum(builder, *pair) for pair in _in_twos(parts)]
        for level in range(REGISTER.bit_length() - 1):
            parts = [merge(builder, a, b, 1 << level) for a, b in _in_twos(parts)]
        while len(parts) > 1:
            parts = [
                emit_shuffle(builder, a, range(2 * a.type.count), b) for a, b in _in_twos(parts)
            ]
        return parts[0]

    return VECTOR(array, index), generate


def _in_twos(items: list[Any]) -> Iterator[tuple[Any, Any]]:
    return zip(items[::2], items[1::2], strict=True)


_DROPPED_BITS = 14


@intrinsic
def shortened(typing: Any, first: Any, second: Any) -> Any:
    """Pack two vectors of singles' bits into one, rounded down and held between 0 and 2."""
    n_lanes = 2 * first.n_lanes

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        both = emit_shuffle(builder, values[0], range(n_lanes), values[1])
        both = builder.ashr(both, both.type([_DROPPED_BITS] * n_lanes))
        both = emit_maximum(builder, both, both.type([0] * n_lanes))
        both = emit_minimum(builder, both, both.type([2**16 - 1] * n_lanes))
        return builder.trunc(both, context.get_value_type(signature.return_type))

    return VectorType(n_lanes, types.uint16)(first, second), generate


@intrinsic
def lengthened(typing: Any, short: Any) -> Any:
    """Return the singles' bits that were `shortened`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = context.get_value_type(signature.return_type)
        return builder.shl(builder.zext(values[0], kind), kind([_DROPPED_BITS] * kind.count))

    return VectorType(short.n_lanes, types.int32)(short), generate


@intrinsic
def settled(typing: Any, bits: Any) -> Any:
    """Keep LLVM from turning a chain of minima into a tree, for which there are no registers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        singles = ir.VectorType(ir.FloatType(), bits.n_lanes)
        name, kind = (
            f"llvm.arithmetic.fence.v{bits.n_lanes}f32",
            ir.FunctionType(singles, [singles]),
        )
        fence = cgutils.get_or_insert_function(builder.module, kind, name)
        fenced = builder.call(fence, [builder.bitcast(values[0], singles)])
        return builder.bitcast(fenced, values[0].type)

    return bits(bits), generate


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to fetch the cache line at the tuple `index`, which may lie outside the array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = emit_address(context, builder, signature, values, ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INT32, _INT32, _INT32])
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(fetch, [address, _INT32(0), _INT32(2), _INT32(1)])  # to read, into L2, data

    return types.void(array, index), generate


def in_registers(network: list[tuple[int, int]], n_lanes: int, kept: slice = slice(None)) -> Any:
    """Make `run(array, low, high)`, which takes two blocks of vectors through a sorting network.

    The blocks start at the index tuples `low` and `high`. Each is read and written only once.
    Only the wires in `kept` are written, and the compiler drops the work for the others.
    """
    block = (max(map(max, network)) + 1) // 2

    @intrinsic
    def run(typing: Any, array: Any, low: Any, high: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
            width = REGISTER * 64 // array.dtype.bitwidth
            register = ir.VectorType(context.get_value_type(array.dtype), width)
            parts = n_lanes // width
            starts = [
                emit_address(context, builder, signature, (values[0], index), register)
                for index in values[1:]
            ]
            with cgutils.for_range(builder, cgutils.intp_t(parts)) as part:
                offsets = [builder.add(part.index, cgutils.intp_t(i * parts)) for i in range(block)]
                places = [builder.gep(start, [offset]) for start in starts for offset in offsets]
                wires = [builder.load(place, align=2) for place in places]
                for i, j in network:
                    a, b = wires[i], wires[j]
                    if array.dtype == types.uint16:
                        rises = builder.icmp_unsigned("<", a, b)
                        wires[i], wires[j] = (
                            builder.select(rises, a, b),
                            builder.select(rises, b, a),
                        )
                    else:
                        wires[i], wires[j] = (
                            emit_minimum(builder, a, b),
                            emit_maximum(builder, a, b),
                        )
                for wire, place in zip(wires[kept], places[kept], strict=True):
                    builder.store(wire, place, align=2)

        return (types.void(array, low, high), generate) if low == high else None

    return run
