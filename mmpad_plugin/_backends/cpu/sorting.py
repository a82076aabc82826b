"""Sorting the channels of many pairs at once."""

from typing import Any

import numpy as np

from mmpad_plugin._backends.cpu.primitives import in_registers
from mmpad_plugin._backends.network import (
    bitonic_merge,
    merge_exchange,
    odd_even_merge,
    selection_network,
)
from mmpad_plugin._kernels.jit import step
from mmpad_plugin._kernels.vectors import LANES, aligned_empty, read

# Stands for a missing correlation while sorting, which puts it last.
LAST = 2.0
# A network spends its time on storing, so with many channels it moves whole blocks of them.
BLOCK = 8
_SWAP, _SORT_BLOCK, _SORT_HIGHER_HALF, _MERGE_BLOCKS, _LOWER_BLOCK, _HIGHER_BLOCK = range(6)
_COSTS = np.array([1, 7, 5, 10, 6, 6])


def plan_sorting(n_channels: int, ranks: list[int]) -> np.ndarray:
    """Return the cheaper list of `(kind, low, high)` steps that puts `ranks` in their places."""
    singly = [(_SWAP, *pair) for pair in selection_network(n_channels, tuple(ranks))]
    is_high = n_channels <= BLOCK and all(rank > BLOCK // 2 for rank in ranks)
    first = _SORT_HIGHER_HALF if is_high else _SORT_BLOCK
    holding = tuple(sorted({-(-rank // BLOCK) for rank in ranks}))
    blockwise = [(first, low, low + BLOCK // 2) for low in range(0, n_channels, BLOCK)]
    blockwise += _merges(-(-n_channels // BLOCK), holding)
    plans = [np.array(steps, np.int64).reshape(-1, 3) for steps in (singly, blockwise)]
    return min(plans, key=lambda steps: _COSTS[steps[:, 0]].sum())


def _merges(n_blocks: int, holding: tuple[int, ...]) -> list[tuple[int, int, int]]:
    """Return the steps between sorted blocks. A half that is not read again is not made."""
    needed, steps = {block - 1 for block in holding}, []
    for low, high in selection_network(n_blocks, holding)[::-1]:
        one_half = _LOWER_BLOCK if low in needed else _HIGHER_BLOCK
        kind = _MERGE_BLOCKS if {low, high} <= needed else one_half
        steps.append((kind, BLOCK * low, BLOCK * high))
        needed |= {low, high}
    return list(reversed(steps))


def channel_sorter(n_lanes: int, is_inlined: bool = True) -> Any:
    """Make `sort_channels(steps, sorter, place)` for an array of `[place, channel, n_lanes]`."""
    swap = in_registers([(0, 1)], n_lanes)
    sort_block = in_registers(merge_exchange(BLOCK), n_lanes)
    sort_higher_half = in_registers(merge_exchange(BLOCK), n_lanes, kept=slice(BLOCK // 2, None))
    merge_blocks = in_registers(odd_even_merge(list(range(2 * BLOCK))), n_lanes)
    lower_block = in_registers(bitonic_merge(BLOCK), n_lanes, kept=slice(BLOCK))
    higher_block = in_registers(bitonic_merge(BLOCK), n_lanes, kept=slice(BLOCK, None))

    def sort_channels(steps: np.ndarray, sorter: np.ndarray, place: int) -> None:
        for index in range(len(steps)):
            kind = read(steps, (index, 0))
            low, high = (place, read(steps, (index, 1)), 0), (place, read(steps, (index, 2)), 0)
            if kind == _SWAP:
                swap(sorter, low, high)
            elif kind == _SORT_BLOCK:
                sort_block(sorter, low, high)
            elif kind == _SORT_HIGHER_HALF:
                sort_higher_half(sorter, low, high)
            elif kind == _MERGE_BLOCKS:
                merge_blocks(sorter, low, high)
            elif kind == _LOWER_BLOCK:
                lower_block(sorter, low, high)
            else:
                higher_block(sorter, low, high)

    return step(sort_channels, inlined=is_inlined)


sort_doubles = channel_sorter(LANES, is_inlined=False)  # each copy takes long to compile


def new_sorter(n_places: int, n_channels: int, n_lanes: int, last: np.generic) -> np.ndarray:
    """Return an array to sort in. Channels are padded to whole blocks with what sorts `last`."""
    # One channel to spare, or all places would fall in the same cache sets.
    sorter = aligned_empty((n_places, -(-n_channels // BLOCK) * BLOCK + 1, n_lanes), last.dtype)
    sorter[:] = last
    return sorter
