"""The vector primitives that only this backend needs."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from mmpad_plugin._kernels.vectors import (
    REGISTER,
    doubles,
    emit_address,
    emit_offset,
    emit_shuffle,
    intrinsic,
)


@intrinsic
def transpose(
    typing: Any, source: Any, start: Any, apart: Any, target: Any, place: Any, spacing: Any
) -> Any:
    """Read `REGISTER` registers of doubles `apart`, and write their columns `spacing` apart."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def addresses(at: int) -> list[Any]:
            kinds = types.void(*signature.args[at : at + 2])
            first = emit_address(context, builder, kinds, values[at : at + 2])
            steps = (builder.mul(values[at + 2], cgutils.intp_t(i)) for i in range(REGISTER))
            return [emit_offset(builder, first, ir.DoubleType(), step) for step in steps]

        rows = [builder.load(each, align=8, typ=doubles(REGISTER)) for each in addresses(0)]
        for bit in (1 << level for level in range(REGISTER.bit_length() - 1)):
            # Swap this bit of the row's number with that of the lane's.
            lanes = [lane ^ bit | REGISTER if lane & bit else lane for lane in range(REGISTER)]
            picks = (lanes, [lane | bit for lane in lanes])
            rows = [
                emit_shuffle(builder, rows[i & ~bit], picks[bool(i & bit)], rows[i | bit])
                for i in range(REGISTER)
            ]
        for row, address in zip(rows, addresses(3), strict=True):
            builder.store(row, address, align=8)

    return types.void(source, start, types.intp, target, place, types.intp), generate


@intrinsic
def settled(typing: Any, bits: Any) -> Any:
    """Keep LLVM from turning a chain of minima into a tree, for which there are no registers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        singles = ir.VectorType(ir.FloatType(), bits.n_lanes)
        name = f"llvm.arithmetic.fence.v{bits.n_lanes}f32"
        kind = ir.FunctionType(singles, [singles])
        fence = cgutils.get_or_insert_function(builder.module, kind, name)
        fenced = builder.call(fence, [builder.bitcast(values[0], singles)])
        return builder.bitcast(fenced, values[0].type)

    return bits(bits), generate


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to fetch the cache line at the tuple `index`, which may lie outside the array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        whole = ir.IntType(32)
        address = emit_address(context, builder, signature, values)
        kind = ir.FunctionType(ir.VoidType(), [address.type, whole, whole, whole])
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(fetch, [address, whole(0), whole(2), whole(1)])  # to read, into L2, data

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
            order = builder.fcmp_ordered if array.dtype == types.float64 else builder.icmp_unsigned
            starts = [emit_address(context, builder, signature, (values[0], x)) for x in values[1:]]
            with cgutils.for_range(builder, cgutils.intp_t(parts)) as part:
                offsets = [builder.add(part.index, cgutils.intp_t(i * parts)) for i in range(block)]
                places = [emit_offset(builder, x, register, by) for x in starts for by in offsets]
                wires = [builder.load(place, align=2, typ=register) for place in places]
                for i, j in network:
                    a, b = wires[i], wires[j]
                    wires[i], wires[j] = (builder.select(order(way, a, b), a, b) for way in "<>")
                for wire, place in zip(wires[kept], places[kept], strict=True):
                    builder.store(wire, place, align=2)

        return (types.void(array, low, high), generate) if low == high else None

    return run
