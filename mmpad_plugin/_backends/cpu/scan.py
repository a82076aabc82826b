"""The values of a strip's pairs: scanned for each tile's highest, then looked up where needed."""

import numpy as np

from mmpad_plugin._backends.cpu.layout import STRIP, Plan, Strip, Workspace, first_column
from mmpad_plugin._backends.cpu.primitives import transpose
from mmpad_plugin._backends.cpu.sorting import LAST, sort_doubles
from mmpad_plugin._kernels.jit import inlined
from mmpad_plugin._kernels.pairs import advanced, seeded, stepped
from mmpad_plugin._kernels.vectors import (
    ALL_LANES,
    LANES,
    REGISTER,
    SLICE,
    Vector,
    at_least,
    below,
    eight_registers,
    equal,
    first_lane,
    highest,
    lanes_between,
    load,
    load_slice,
    loader,
    maximum,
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
_AT_ONCE = 8  # diagonals of each tile in a block
_ONE, _YES, _NO, _load = np.uint64(1), np.bool_(True), np.bool_(False), loader(REGISTER)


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
    """Bound every row of a tile, by sorting."""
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


@inlined
def scan_block(plan: Plan, work: Workspace, strip: Strip, tile: int) -> None:
    """Bound every row of `REGISTER` tiles, one in each lane, where no channels are sorted.

    With a tile's diagonals along the lanes, most loads would straddle two cache lines, and each
    row's highest value would have to be sought across lanes.
    """
    query, i, j = plan.query, MARGIN + strip.start, MARGIN + first_column(tile, 0)
    covariances, apart = work.covariances, len(query) * LANES
    for channel in range(len(query)):
        for lane in range(0, LANES, REGISTER):
            before = (strip.side, tile, channel, lane)
            transpose(covariances, before, apart, work.running, (lane, 0), REGISTER)
        if _seed_block(plan, work, strip, tile, channel) or not read(work.is_still, (channel,)):
            for column in range(0, LANES + STRIP, REGISTER):
                for place, term in enumerate((HALF_STEP, SWING, INVERSE_NORM)):
                    source, target = (channel, term, j + column), (column, place, 0)
                    transpose(plan.reference, source, LANES, work.terms, target, 3 * REGISTER)
            for diagonal in range(0, LANES, _AT_ONCE):
                _follow(query, work, channel, i, diagonal)
        for lane in range(0, LANES, REGISTER):
            after = (1 - strip.side, tile + 1, channel, lane)
            transpose(work.running, (lane, 0), REGISTER, covariances, after, apart)

        with_flat = _load(plan.flat_bounds, (channel, tile))
        for row in range(STRIP):
            own = read(query, (channel, INVERSE_NORM, i + row))
            folded, lowest = _load(work.folded, (row, 0)), minimum(with_flat, -np.inf)
            so_far = _load(work.bounds, (0, row, tile)) if channel else lowest
            best = with_flat if own == 0 else folded * own
            store(work.bounds, (0, row, tile), maximum(best, so_far))  # never NaN
            store(work.folded, (row, 0), lowest)


@inlined
def _follow(query: np.ndarray, work: Workspace, channel: int, i: int, diagonal: int) -> None:
    """Take some diagonals of each tile through the strip, and fold their values into each row's."""
    seeded_rows = read(work.seeded_rows, (diagonal // _AT_ONCE,))
    running = eight_registers(_load(work.running, (0, 0)))
    for each in range(_AT_ONCE):
        running[each] = _load(work.running, (diagonal + each, 0))
    for row in range(0, STRIP, 2):
        # Constant flags, so that each case gets code of its own.
        if seeded_rows >> np.uint64(row) & np.uint64(3):
            _two_rows(query, work, (channel, i + row, row, diagonal), running, _YES)
        else:
            _two_rows(query, work, (channel, i + row, row, diagonal), running, _NO)
    for each in range(_AT_ONCE):
        store(work.running, (diagonal + each, 0), running[each])


@inlined
def _two_rows(
    query: np.ndarray, work: Workspace, at: tuple[int, ...], running: Vector, has_seeds: bool
) -> None:
    """Step through two rows together, so that a column is loaded once for both."""
    channel, i, row, diagonal = at
    half_steps = read(query, (channel, HALF_STEP, i)), read(query, (channel, HALF_STEP, i + 1))
    swings = read(query, (channel, SWING, i)), read(query, (channel, SWING, i + 1))
    best = eight_registers(_load(work.folded, (row, 0)))
    best[1] = _load(work.folded, (row + 1, 0))
    for column in range(_AT_ONCE + 1):
        place = (diagonal + row + column) * 3 * REGISTER
        theirs = _load(work.terms, (0, 0, place)), _load(work.terms, (0, 1, place))
        inverse_norms = _load(work.terms, (0, 2, place))
        for down in range(2):
            each = column - down
            if each >= 0 and each < _AT_ONCE:
                moved = stepped(running[each], *theirs, half_steps[down], swings[down])
                if has_seeds:
                    seeds = _load(work.block_seeds, (row + down, diagonal + each, 0))
                    tiles = read(work.seeded_tiles, (row + down, diagonal + each))
                    write(work.seeded_tiles, (row + down, diagonal + each), 0)
                    moved = where(tiles, seeds, moved)
                running[each], best[down] = moved, maximum(moved * inverse_norms, best[down])
    for down in range(2):
        store(work.folded, (row + down, 0), best[down])


@inlined
def _seed_block(plan: Plan, work: Workspace, strip: Strip, tile: int, channel: int) -> bool:
    """Lay out the block's seeds, and tell whether it has any."""
    rows, firsts = read(work.reseeding_rows, (channel,)), plan.first_reseed
    low, high = read(firsts, (channel, tile)), read(firsts, (channel, tile + REGISTER + 1))
    work.seeded_rows[:], has_seeds = rows, rows != 0 or low < high
    for reseed in range(low, high):
        place = read(plan.reseeds, (reseed, 1)) - first_column(tile, 0)
        for row in range(max(place - REGISTER * LANES + 1, 0), min(STRIP, place + 1)):
            lane, diagonal = (place - row) // LANES, (place - row) % LANES
            write(work.block_seeds, (row, diagonal, lane), read(work.column_seeds, (reseed, row)))
            work.seeded_tiles[row, diagonal] |= 1 << lane
            work.seeded_rows[diagonal // _AT_ONCE] |= _ONE << np.uint64(row)
    while rows:
        row, rows = first_lane(rows), rows & rows - _ONE
        for lane in range(REGISTER):
            i, j = MARGIN + strip.start + row, MARGIN + first_column(tile + lane, row)
            seeds = seeded(plan.query, plan.reference, channel, i, j, plan.size)
            store(work.tile_seeds, (lane, 0), seeds)
        for lane in range(0, LANES, REGISTER):
            transpose(work.tile_seeds, (0, lane), LANES, work.block_seeds, (row, lane, 0), REGISTER)
        work.seeded_tiles[row] = (1 << REGISTER) - 1
    return has_seeds
