"""The full scan's bounds where no channels are sorted: a block of tiles at once, one in each lane.

With a tile's diagonals along the lanes, most loads would straddle two cache lines, and each row's
highest value would have to be sought across lanes. Here neither happens.
"""

import numpy as np

from mmpad_plugin._backends.cpu.layout import STRIP, Plan, Strip, Workspace, first_column
from mmpad_plugin._backends.cpu.primitives import transpose
from mmpad_plugin._kernels.jit import inlined
from mmpad_plugin._kernels.pairs import stepped
from mmpad_plugin._kernels.vectors import (
    LANES,
    REGISTER,
    Vector,
    eight_registers,
    first_lane,
    loader,
    maximum,
    minimum,
    multiply_add,
    read,
    store,
    where,
    write,
    zeros_like,
)
from mmpad_plugin._kernels.windows import (
    HALF_STEP,
    INVERSE_NORM,
    MARGIN,
    MEAN,
    MEAN_ERROR,
    STEP_TERMS,
    SWING,
    VALUE,
)

_AT_ONCE = 8  # diagonals of each tile
_ONE, _YES, _NO = np.uint64(1), np.bool_(True), np.bool_(False)
_load, _load_four = loader(REGISTER), loader(4 * REGISTER)


@inlined
def scan_block(plan: Plan, work: Workspace, strip: Strip, tile: int) -> None:
    """Bound every row of `REGISTER` tiles, from `tile` on."""
    query, i, j = plan.query, MARGIN + strip.start, MARGIN + first_column(tile, 0)
    covariances, apart = work.covariances, len(query) * LANES
    for channel in range(len(query)):
        for lane in range(0, LANES, REGISTER):
            before = (strip.side, tile, channel, lane)
            transpose(covariances, before, apart, work.running, (lane, 0), REGISTER)
        if _seed_block(plan, work, strip, tile, channel) or not read(work.is_still, (channel,)):
            for column in range(0, LANES + STRIP, REGISTER):
                for place, term in enumerate(STEP_TERMS):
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
        i, j = MARGIN + strip.start + row, MARGIN + first_column(tile, row)
        _seed_row(plan, work, channel, i, j, row)
        work.seeded_tiles[row] = (1 << REGISTER) - 1
    return has_seeds


@inlined
def _seed_row(plan: Plan, work: Workspace, channel: int, i: int, j: int, row: int) -> None:
    """Compute a row's covariances from the values, to the bit as `seeded` does."""
    query, values, centred = plan.query, work.block_values, work.centred
    for at in range(0, LANES, REGISTER):
        source = (channel, MEAN, j + at)
        transpose(plan.reference, source, LANES, work.block_seeds, (row, at, 0), REGISTER)
    for at in range(0, LANES + plan.size, REGISTER):
        transpose(plan.reference, (channel, VALUE, j + at), LANES, values, (at, 0), REGISTER)
    mean, error = read(query, (channel, MEAN, i)), read(query, (channel, MEAN_ERROR, i))
    for offset in range(plan.size):
        write(centred, (offset,), mean - read(query, (channel, VALUE, i + offset)) + error)
    for diagonal in range(0, LANES, 4):
        means = _load_four(work.block_seeds, (row, diagonal, 0))
        sums = earlier = zeros_like(means)
        for offset in range(plan.size):
            others = means - _load_four(values, (diagonal + offset, 0))
            sums, earlier = multiply_add(others, read(centred, (offset,)), earlier), sums
        store(work.block_seeds, (row, diagonal, 0), sums + earlier)
