"""The values of a strip's pairs: scanned for each tile's highest, then looked up where needed."""

import numpy as np

from mmpad_plugin._backends.cpu.layout import STRIP, Plan, Strip, Workspace, first_column
from mmpad_plugin._backends.cpu.sorting import LAST, sort_doubles
from mmpad_plugin._kernels.jit import inlined
from mmpad_plugin._kernels.pairs import advanced, seeded
from mmpad_plugin._kernels.vectors import (
    ALL_LANES,
    LANES,
    SLICE,
    at_least,
    below,
    equal,
    first_lane,
    highest,
    lanes_between,
    load,
    load_slice,
    minimum,
    read,
    store,
    where,
    write,
)
from mmpad_plugin._kernels.windows import HALF_STEP, INVERSE_NORM, MARGIN, RESEED, SWING

# The first row to compute, the first whose correlations are wanted, and the row to stop at; then
# the `(side, tile)` of the covariances to go on from, and of where to leave them.
Rows = tuple[int, int, int, tuple[int, int], tuple[int, int]]
_ONE = np.uint64(1)


@inlined
def begin_strip(plan: Plan, work: Workspace, strip: Strip, is_fresh: bool) -> None:
    """Gather what all tiles of a strip share. A fresh strip has no row before it to go on from."""
    at = MARGIN + strip.start
    for channel in range(len(plan.query)):
        marked = equal(load(plan.query, (channel, RESEED, at)), 1.0)
        write(work.reseeding_rows, (channel,), marked | np.uint64(is_fresh))
        still = ~below(0.0, load(plan.query, (channel, INVERSE_NORM, at)))
        for term in (HALF_STEP, SWING):
            still &= equal(load(plan.query, (channel, term, at)), 0.0)
        write(work.is_still, (channel,), still == ALL_LANES)
    work.next_row[:] = STRIP if work.values.shape[1] == STRIP else 0
    for reseed in range(len(plan.reseeds)):
        channel, column = read(plan.reseeds, (reseed, 0)), read(plan.reseeds, (reseed, 1))
        seeds = seeded(plan.reference, plan.query, channel, MARGIN + column, at, plan.size)
        store(work.column_seeds, (reseed, 0), seeds)


@inlined
def scan_tile(plan: Plan, work: Workspace, strip: Strip, tile: int) -> None:
    """Bound every row of a tile."""
    before, after = (strip.side, tile), (1 - strip.side, tile + 1)
    for first in range(0, strip.n_rows, len(work.sorter)):
        stop, source = min(first + len(work.sorter), strip.n_rows), after if first else before
        _sort_rows(plan, work, strip, tile, (first, first, stop, source, after))


@inlined
def look_up(plan: Plan, work: Workspace, strip: Strip, tile: int, row: int) -> int:
    """Return which row of `values` holds this one of a tile. Missing is minus infinity.

    Rows must be asked for in rising order. Then no tile is computed again more than once.
    """
    first, before = read(work.next_row, (tile,)), (strip.side, tile)
    if first <= row:
        _sort_rows(plan, work, strip, tile, (first, row, row + 1, before, before))
        write(work.next_row, (tile,), row + 1)
    return min(row, work.values.shape[1] - 1)


@inlined
def _sort_rows(plan: Plan, work: Workspace, strip: Strip, tile: int, rows: Rows) -> None:
    """Fill in the values and bounds of some rows of a tile, by sorting each pair's channels."""
    for channel in range(len(plan.query)):
        _advance(plan, work, strip, tile, channel, rows)
        # Flat and missing windows are seen to here, which keeps them out of the inner loop.
        for place, row in enumerate(range(rows[1], rows[2])):
            own = read(plan.query, (channel, INVERSE_NORM, MARGIN + strip.start + row))
            at, column = (place, channel, 0), LANES + first_column(tile, row)
            if own == 0:
                store(work.sorter, at, load(plan.with_flat, (channel, column)))
            elif np.isnan(own) or read(plan.has_gaps, (channel, tile)):
                store(work.sorter, at, minimum(load(work.sorter, at), LAST))
    for place, row in enumerate(range(rows[1], rows[2])):
        sort_doubles(plan.sorting, work.sorter, place)
        for slot in range(plan.ranks.shape[1]):
            rank = read(plan.ranks, (strip.start + row, slot))
            if rank > 0:
                values = load(work.sorter, (place, rank - 1, 0))
                values = where(at_least(values, LAST), -np.inf, values)
                write(work.bounds, (slot, row, tile), highest(values))
                store(work.values, (tile, min(row, work.values.shape[1] - 1), slot, 0), values)


@inlined
def _advance(
    plan: Plan, work: Workspace, strip: Strip, tile: int, channel: int, rows: Rows
) -> None:
    """Take one channel through some rows. Its correlations go to `sorter`."""
    query, reference = plan.query, plan.reference
    first, wanted, stop, source, target = rows
    has_seeds = _seed_tile(plan, work, strip, tile, channel, first, stop)
    for lane in range(0, LANES, SLICE):
        running = load_slice(work.covariances, (source[0], source[1], channel, lane))
        for row in range(first, stop):
            i, j = MARGIN + strip.start + row, MARGIN + first_column(tile, row) + lane
            running = advanced(query, reference, channel, i, j, running)
            if has_seeds and read(work.seeded_lanes, (row,)):
                lanes = read(work.seeded_lanes, (row,)) >> np.uint64(lane)
                running = where(lanes, load_slice(work.tile_seeds, (row, lane)), running)
            own = read(query, (channel, INVERSE_NORM, i))
            if row >= wanted and own != 0:
                theirs = load_slice(reference, (channel, INVERSE_NORM, j))
                store(work.sorter, (row - wanted, channel, lane), running * theirs * own)
        store(work.covariances, (target[0], target[1], channel, lane), running)


@inlined
def _seed_tile(
    plan: Plan, work: Workspace, strip: Strip, tile: int, channel: int, start: int, stop: int
) -> bool:
    """Lay out the seeds of some rows beforehand, if any, which keeps the inner loops short."""
    rows = read(work.reseeding_rows, (channel,)) & lanes_between(start, stop)
    firsts = plan.first_reseed
    low, high = read(firsts, (channel, tile)), read(firsts, (channel, tile + 2))
    if not rows and low == high:
        return False
    work.seeded_lanes[:] = 0
    for reseed in range(low, high):
        place = read(plan.reseeds, (reseed, 1)) - first_column(tile, 0)
        for row in range(max(start, place - LANES + 1), min(stop, place + 1)):
            lanes = read(work.seeded_lanes, (row,)) | _ONE << np.uint64(place - row)
            write(work.seeded_lanes, (row,), lanes)
            write(work.tile_seeds, (row, place - row), read(work.column_seeds, (reseed, row)))
    while rows:
        row, rows = first_lane(rows), rows & rows - _ONE
        i, j = MARGIN + strip.start + row, MARGIN + first_column(tile, row)
        seeds = seeded(plan.query, plan.reference, channel, i, j, plan.size)
        store(work.tile_seeds, (row, 0), seeds)
        write(work.seeded_lanes, (row,), ALL_LANES)
    return True
