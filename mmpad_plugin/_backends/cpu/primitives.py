"""The vector primitives that only this backend needs."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from mmpad_plugin._kernels.vectors import (
    REGISTER,
    Call,
    doubles,
    emit_offset,
    emit_shuffle,
    primitive,
)


@primitive(lambda *kinds: types.void(*kinds[:2], types.intp, *kinds[3:5], types.intp))
def transpose(
    call: Call, source: Any, start: Any, apart: Any, target: Any, place: Any, spacing: Any
) -> None:
    """Read `REGISTER` registers of doubles `apart`, and write their columns `spacing` apart."""
    builder = call.builder

    def addresses(first: Any, distance: Any) -> list[Any]:
        steps = (builder.mul(distance, cgutils.intp_t(i)) for i in range(REGISTER))
        return [emit_offset(builder, first, ir.DoubleType(), step) for step in steps]

    sources = addresses(call.address(0, 1), apart)
    rows = [builder.load(each, align=8, typ=doubles(REGISTER)) for each in sources]
    for bit in (1 << level for level in range(REGISTER.bit_length() - 1)):
        # Swap this bit of the row's number with that of the lane's.
        lanes = [lane ^ bit | REGISTER if lane & bit else lane for lane in range(REGISTER)]
        picks = (lanes, [lane | bit for lane in lanes])
        rows = [
            emit_shuffle(builder, rows[i & ~bit], picks[bool(i & bit)], rows[i | bit])
            for i in range(REGISTER)
        ]
    for row, address in zip(rows, addresses(call.address(3, 4), spacing), strict=True):
        builder.store(row, address, align=8)


@primitive(lambda bits: bits(bits))
def settled(call: Call, bits: Any) -> Any:
    """Keep LLVM from turning a chain of minima into a tree, for which there are no registers."""
    singles = call.builder.bitcast(bits, ir.VectorType(ir.FloatType(), bits.type.count))
    fenced = call.llvm(f"arithmetic.fence.v{bits.type.count}f32", singles.type, [singles])
    return call.builder.bitcast(fenced, bits.type)


@primitive(lambda array, index: types.void(array, index))
def prefetch(call: Call, array: Any, index: Any) -> None:
    """Start to fetch the cache line at the tuple `index`, which may lie outside the array."""
    hints = map(ir.IntType(32), (0, 2, 1))  # to read, into L2, data
    call.llvm("prefetch.p0", ir.VoidType(), [call.address(), *hints])


def in_registers(network: list[tuple[int, int]], n_lanes: int, kept: slice = slice(None)) -> Any:
    """Make `run(array, low, high)`, which takes two blocks of vectors through a sorting network.

    The blocks start at the index tuples `low` and `high`. Each is read and written only once.
    Only the wires in `kept` are written, and the compiler drops the work for the others.
    """
    block = (max(map(max, network)) + 1) // 2

    @primitive(lambda array, low, high: types.void(array, low, high) if low == high else None)
    def run(call: Call, array: Any, low: Any, high: Any) -> None:
        builder, number = call.builder, call.signature.args[0].dtype
        width = REGISTER * 64 // number.bitwidth
        register = ir.VectorType(call.context.get_value_type(number), width)
        parts = n_lanes // width
        order = builder.fcmp_ordered if number == types.float64 else builder.icmp_unsigned
        starts = [call.address(0, 1), call.address(0, 2)]
        with cgutils.for_range(builder, cgutils.intp_t(parts)) as part:
            offsets = [builder.add(part.index, cgutils.intp_t(i * parts)) for i in range(block)]
            places = [emit_offset(builder, x, register, by) for x in starts for by in offsets]
            wires = [builder.load(place, align=2, typ=register) for place in places]
            for i, j in network:
                a, b = wires[i], wires[j]
                wires[i], wires[j] = (builder.select(order(way, a, b), a, b) for way in "<>")
            for wire, place in zip(wires[kept], places[kept], strict=True):
                builder.store(wire, place, align=2)

    return run
