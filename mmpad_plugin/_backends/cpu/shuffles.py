"""Vector primitives that move values between lanes, in the ways that cost least."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from mmpad_plugin._vectors import (
    LANES,
    REGISTER,
    VECTOR,
    emit_address,
    emit_fold,
    emit_maximum,
    emit_minimum,
    emit_shuffle,
    intrinsic,
)

# Lane `8 * p + l` of an interleaved vector holds item `8 * l + p`. Moving all items up by one
# then only renames seven of the eight registers, and shifts the eighth.
INTERLEAVED = np.arange(LANES).reshape(REGISTER, -1).T.ravel()

_INT32 = ir.IntType(32)
_ONE_REGISTER = ir.VectorType(ir.DoubleType(), REGISTER)


@intrinsic
def interleave(typing: Any, vector: Any) -> Any:
    """Go from natural to interleaved order, or back."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit_shuffle(builder, values[0], INTERLEAVED.tolist())

    return VECTOR(VECTOR), generate


@intrinsic
def shift_in(typing: Any, vector: Any, number: Any) -> Any:
    """Move an interleaved vector's items up by one, after `number`. Also return the one let out."""
    result = types.Tuple([VECTOR, types.float64])

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rotated = emit_shuffle(builder, values[0], INTERLEAVED[INTERLEAVED - 1].tolist())
        shifted = builder.insert_element(rotated, values[1], _INT32(0))
        leaving = builder.extract_element(rotated, _INT32(0))
        return context.make_tuple(builder, result, [shifted, leaving])

    return result(VECTOR, types.float64), generate


@intrinsic
def store_folded(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write 8 doubles whose highest is the vector's: the cheap half of `highest`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = emit_address(context, builder, signature, values, _ONE_REGISTER)
        builder.store(emit_fold(builder, values[2]), address, align=8)

    return types.void(array, index, VECTOR), generate


@intrinsic
def pairwise_maximum(typing: Any, a: Any, b: Any) -> Any:
    """Return the higher of each two neighbouring lanes of `a`, then of `b`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.VectorType(_INT32, LANES)
        sides = [ir.Constant(kind, list(range(side, 2 * LANES, 2))) for side in (0, 1)]
        return emit_maximum(builder, *(builder.shuffle_vector(*values, side) for side in sides))

    return VECTOR(VECTOR, VECTOR), generate


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to fetch the cache line at the tuple `index`, which may lie outside the array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = emit_address(context, builder, signature, values, ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INT32, _INT32, _INT32])
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(fetch, [address, _INT32(0), _INT32(2), _INT32(1)])  # to read, into L2, data

    return types.void(array, index), generate


def in_registers(network: list[tuple[int, int]]) -> Any:
    """Make `run(array, low, high)`, which takes two blocks of vectors through a sorting network.

    The blocks start at the index tuples `low` and `high`. Each is read and written only once.
    """
    block, parts = (max(map(max, network)) + 1) // 2, LANES // REGISTER

    @intrinsic
    def run(typing: Any, array: Any, low: Any, high: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
            starts = [
                emit_address(context, builder, signature, (values[0], index), _ONE_REGISTER)
                for index in values[1:]
            ]
            with cgutils.for_range(builder, cgutils.intp_t(parts)) as part:
                offsets = [builder.add(part.index, cgutils.intp_t(i * parts)) for i in range(block)]
                places = [builder.gep(start, [offset]) for start in starts for offset in offsets]
                wires = [builder.load(place, align=8) for place in places]
                for i, j in network:
                    a, b = wires[i], wires[j]
                    wires[i], wires[j] = emit_minimum(builder, a, b), emit_maximum(builder, a, b)
                for wire, place in zip(wires, places, strict=True):
                    builder.store(wire, place, align=8)

        return (types.void(array, low, high), generate) if low == high else None

    return run
