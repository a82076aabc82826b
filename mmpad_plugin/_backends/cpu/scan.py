"""The values of a strip's pairs: scanned for each tile's highest, then looked up where needed."""

import numpy as np

from mmpad_plugin._backends.cpu.layout import (
    BATCH,
    HALF_STEPS,
    INVERSE_NORMS,
    LAST,
    PACKED_TERMS,
    STRIP,
    SWINGS,
    Plan,
    Strip,
    Workspace,
)
from mmpad_plugin._backends.cpu.recurrence import advance, seed_tile
from mmpad_plugin._backends.cpu.shuffles import interleave, pairwise_maximum, prefetch, store_folded
from mmpad_plugin._backends.cpu.sorting import sort_channels
from mmpad_plugin._jit import inlined, step
from mmpad_plugin._pairs import against_flat
from mmpad_plugin._vectors import (
    LANES,
    REGISTER,
    Vector,
    at_least,
    equal,
    highest,
    load,
    maximum,
    minimum,
    read,
    splat,
    store,
    where,
    write,
)

# numba compiles a step once more for each plain number that it is called with.
_ZERO, _STRIP = np.int64(0), np.int64(STRIP)


@step
def scan_highest(plan: Plan, work: Workspace, strip: Strip, stop: np.ndarray) -> None:
    """Bound every row of every tile, where a pair's value is that of its highest channel."""
    columns = plan.columns
    for tile in range(len(columns)):
        if stop[0]:
            return
        store(work.sorter, (0, 0, 0), splat(-np.inf))
        for channel in range(len(plan.query)):
            for line in range(0, LANES, REGISTER):
                prefetch(work.covariances, (0, tile + 1, channel, line))
                prefetch(work.covariances, (1, tile + 1, channel, line))
                prefetch(work.edges, (tile + 2, channel, line))
            fresh = seed_tile(plan, work, strip, tile, channel, _ZERO, _STRIP)
            half_steps = load(columns, (tile, channel, HALF_STEPS))
            swings = load(columns, (tile, channel, SWINGS))
            running = load(work.covariances, (strip.side, tile, channel, 0))
            for row in range(STRIP):
                prefetch(columns, (tile + 1, channel, len(PACKED_TERMS) * row))
                running = advance(work, (tile, channel, row), running, half_steps, swings, fresh)
                scaled = running * load(columns, (tile, channel, INVERSE_NORMS))
                store_folded(work.folded, (row * REGISTER,), scaled)
            store(work.covariances, (1 - strip.side, tile, channel, 0), running)

            # From here on a lane is a row.
            own = load(work.rows, (channel, INVERSE_NORMS))
            bests = _highest_of_each_row(work.folded) * own
            flat = equal(own, 0.0)
            if flat:
                with_flat = against_flat(load(columns, (tile, channel, INVERSE_NORMS)))
                bests = where(flat, highest(with_flat), bests)
            store(work.sorter, (0, 0, 0), maximum(bests, load(work.sorter, (0, 0, 0))))
        for slot in range(plan.ranks.shape[1]):
            for row in range(STRIP):
                write(work.bounds, (slot, row, tile), read(work.sorter, (0, 0, row)))


@step
def scan_sorted(plan: Plan, work: Workspace, strip: Strip, stop: np.ndarray) -> None:
    """Bound every row of every tile, by sorting each pair's channels."""
    columns = plan.columns
    for tile in range(len(columns)):
        if stop[0]:
            return
        for first in range(0, STRIP, BATCH):
            side = strip.side if first == 0 else 1 - strip.side
            for channel in range(len(plan.query)):
                fresh = seed_tile(plan, work, strip, tile, channel, first, first + BATCH)
                half_steps = load(columns, (tile, channel, HALF_STEPS))
                running = load(work.covariances, (side, tile, channel, 0))
                for row in range(first, first + BATCH):
                    prefetch(columns, (tile + 1, channel, len(PACKED_TERMS) * row))
                    at = (tile, channel, row)
                    swings = load(columns, (tile, channel, SWINGS))  # no registers left to hold it
                    running = advance(work, at, running, half_steps, swings, fresh)
                    correlations = _correlations(columns, work.rows, at, running)
                    store(work.sorter, (row - first, channel, 0), correlations)
                store(work.covariances, (1 - strip.side, tile, channel, 0), running)
            for row in range(first, min(first + BATCH, strip.n_rows)):
                sort_channels(plan.sorting, work.sorter, row - first)
                for slot in range(plan.ranks.shape[1]):
                    rank = read(plan.ranks, (strip.start + row, slot))
                    if rank > 0:
                        values = _at_rank(work.sorter, row - first, rank)
                        write(work.bounds, (slot, row, tile), highest(values))
                        if work.values.shape[1] == STRIP:
                            store(work.values, (tile, row, slot, 0), values)


@inlined
def look_up(plan: Plan, work: Workspace, strip: Strip, tile: int, row: int, slot: int) -> Vector:
    """Return the values in one row of a tile, in natural order. Missing is minus infinity.

    Rows must be asked for in rising order. Then no tile is computed again more than once.
    """
    if work.values.shape[1] == STRIP:
        return interleave(load(work.values, (tile, row, slot, 0)))
    columns, first = plan.columns, read(work.next_row, (tile,))
    if first <= row:
        for channel in range(len(plan.query)):
            fresh = seed_tile(plan, work, strip, tile, channel, first, row + 1)
            half_steps = load(columns, (tile, channel, HALF_STEPS))
            swings = load(columns, (tile, channel, SWINGS))
            running = load(work.covariances, (strip.side, tile, channel, 0))
            for passed in range(first, row + 1):
                running = advance(work, (tile, channel, passed), running, half_steps, swings, fresh)
            store(work.covariances, (strip.side, tile, channel, 0), running)
            correlations = _correlations(columns, work.rows, (tile, channel, row), running)
            store(work.sorter, (0, channel, 0), correlations)
        sort_channels(plan.sorting, work.sorter, _ZERO)
        for each in range(plan.ranks.shape[1]):
            rank = read(plan.ranks, (strip.start + row, each))
            if rank > 0:
                store(work.values, (tile, 0, each, 0), _at_rank(work.sorter, _ZERO, rank))
        write(work.next_row, (tile,), row + 1)
    return interleave(load(work.values, (tile, 0, slot, 0)))


@inlined
def _highest_of_each_row(folded: np.ndarray) -> Vector:
    return pairwise_maximum(_folded_twice(folded, 0), _folded_twice(folded, 4 * LANES))


@inlined
def _folded_twice(folded: np.ndarray, at: int) -> Vector:
    return pairwise_maximum(
        pairwise_maximum(load(folded, (at,)), load(folded, (at + LANES,))),
        pairwise_maximum(load(folded, (at + 2 * LANES,)), load(folded, (at + 3 * LANES,))),
    )


@inlined
def _correlations(
    columns: np.ndarray, rows: np.ndarray, at: tuple[int, int, int], covariances: Vector
) -> Vector:
    tile, channel, row = at
    own = read(rows, (channel, INVERSE_NORMS + row))
    theirs = load(columns, (tile, channel, INVERSE_NORMS))
    return minimum(against_flat(theirs) if own == 0 else covariances * theirs * own, LAST)


@inlined
def _at_rank(sorter: np.ndarray, place: int, rank: int) -> Vector:
    values = load(sorter, (place, rank - 1, 0))
    return where(at_least(values, LAST), -np.inf, values)
