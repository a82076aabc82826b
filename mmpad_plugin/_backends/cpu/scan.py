"""The values of a strip's pairs: scanned for each tile's highest, then looked up where needed."""

import numpy as np

from mmpad_plugin._backends.cpu.layout import (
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
from mmpad_plugin._backends.cpu.recurrence import Place, advance, seed_tile
from mmpad_plugin._backends.cpu.shuffles import (
    highest_of_lines,
    in_natural_order,
    prefetch,
    store_folded,
)
from mmpad_plugin._backends.cpu.sorting import channel_sorter
from mmpad_plugin._kernels.jit import inlined, step
from mmpad_plugin._kernels.pairs import against_flat
from mmpad_plugin._kernels.vectors import (
    LANES,
    LINE,
    REGISTER,
    SLICE,
    Vector,
    at_least,
    highest,
    lanes_between,
    load,
    load_slice,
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
sort_channels = channel_sorter(LANES)


@step
def scan_highest(plan: Plan, work: Workspace, strip: Strip, stop: np.ndarray) -> None:
    """Bound every row of every tile, where a pair's value is that of its highest channel."""
    columns = plan.columns
    for tile in range(len(columns)):
        if stop[0]:
            return
        latest = (tile % LINE, 0)
        store(work.latest_bounds, latest, splat(-np.inf))
        for channel in range(len(plan.query)):
            _prefetch_next_tile(work, tile, channel, _ZERO, _STRIP)
            fresh = seed_tile(plan, work, strip, tile, channel, _ZERO, _STRIP)
            for lane in range(0, LANES, SLICE):
                half_steps = load_slice(columns, (tile, channel, HALF_STEPS + lane))
                swings = load_slice(columns, (tile, channel, SWINGS + lane))
                running = load_slice(work.covariances, (strip.side, tile, channel, lane))
                for row in range(STRIP):
                    prefetch(columns, (tile + 1, channel, len(PACKED_TERMS) * row))
                    at = (tile, channel, row, lane)
                    running = advance(work, at, running, half_steps, swings, fresh)
                    scaled = running * load_slice(columns, (tile, channel, INVERSE_NORMS + lane))
                    store_folded(work.folded, (row * LINE + lane // SLICE * REGISTER,), scaled)
                store(work.covariances, (1 - strip.side, tile, channel, lane), running)

            # From here on a lane is a row.
            own = load(work.rows, (channel, INVERSE_NORMS))
            bests = highest_of_lines(work.folded, (0,)) * own
            flat = read(work.flat_rows, (channel,))
            if flat:
                with_flat = against_flat(load(columns, (tile, channel, INVERSE_NORMS)))
                bests = where(flat, highest(with_flat), bests)
            store(work.latest_bounds, latest, maximum(bests, load(work.latest_bounds, latest)))
        if tile % LINE == LINE - 1 or tile == len(columns) - 1:
            _write_bounds(work, tile - tile % LINE, tile % LINE + 1)


@step
def scan_sorted(plan: Plan, work: Workspace, strip: Strip, stop: np.ndarray) -> None:
    """Bound every row of every tile, by sorting each pair's channels."""
    columns, batch = plan.columns, len(work.sorter)
    for tile in range(len(columns)):
        if stop[0]:
            return
        for first in range(0, STRIP, batch):
            side = strip.side if first == 0 else 1 - strip.side
            for channel in range(len(plan.query)):
                _prefetch_next_tile(work, tile, channel, first, first + batch)
                fresh = seed_tile(plan, work, strip, tile, channel, first, first + batch)
                for lane in range(0, LANES, SLICE):
                    running = load_slice(work.covariances, (side, tile, channel, lane))
                    for row in range(first, first + batch):
                        prefetch(columns, (tile + 1, channel, len(PACKED_TERMS) * row))
                        at = (tile, channel, row, lane)
                        # No registers are left to hold these.
                        half_steps = load_slice(columns, (tile, channel, HALF_STEPS + lane))
                        swings = load_slice(columns, (tile, channel, SWINGS + lane))
                        running = advance(work, at, running, half_steps, swings, fresh)
                        correlations = _correlations(plan, work, at, running)
                        store(work.sorter, (row - first, channel, lane), correlations)
                    store(work.covariances, (1 - strip.side, tile, channel, lane), running)
                _mend_flat_rows(plan, work, tile, channel, first, first + batch)
            for row in range(first, min(first + batch, strip.n_rows)):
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
        return in_natural_order(load(work.values, (tile, row, slot, 0)))
    columns, first = plan.columns, read(work.next_row, (tile,))
    if first <= row:
        for channel in range(len(plan.query)):
            fresh = seed_tile(plan, work, strip, tile, channel, first, row + 1)
            for lane in range(0, LANES, SLICE):
                half_steps = load_slice(columns, (tile, channel, HALF_STEPS + lane))
                swings = load_slice(columns, (tile, channel, SWINGS + lane))
                running = load_slice(work.covariances, (strip.side, tile, channel, lane))
                for passed in range(first, row + 1):
                    at = (tile, channel, passed, lane)
                    running = advance(work, at, running, half_steps, swings, fresh)
                store(work.covariances, (strip.side, tile, channel, lane), running)
                at = (tile, channel, row, lane)
                store(work.sorter, (0, channel, lane), _correlations(plan, work, at, running))
            _mend_flat_rows(plan, work, tile, channel, row, row + 1)
        sort_channels(plan.sorting, work.sorter, _ZERO)
        for each in range(plan.ranks.shape[1]):
            rank = read(plan.ranks, (strip.start + row, each))
            if rank > 0:
                store(work.values, (tile, 0, each, 0), _at_rank(work.sorter, _ZERO, rank))
        write(work.next_row, (tile,), row + 1)
    return in_natural_order(load(work.values, (tile, 0, slot, 0)))


@inlined
def _prefetch_next_tile(work: Workspace, tile: int, channel: int, start: int, stop: int) -> None:
    for line in range(start, stop, LINE):
        prefetch(work.covariances, (0, tile + 1, channel, line))
        prefetch(work.covariances, (1, tile + 1, channel, line))
        prefetch(work.edges, (tile + 2, channel, line))


@inlined
def _write_bounds(work: Workspace, first_tile: int, n_tiles: int) -> None:
    for tile in range(n_tiles, LINE):
        store(work.latest_bounds, (tile, 0), splat(-np.inf))
    for slot in range(len(work.bounds)):
        for row in range(STRIP):
            prefetch(work.bounds, (slot, row, first_tile + LINE))
            for tile in range(LINE):
                bound = read(work.latest_bounds, (tile, row))
                write(work.bounds, (slot, row, first_tile + tile), bound)


@inlined
def _correlations(plan: Plan, work: Workspace, at: Place, covariances: Vector) -> Vector:
    """Return the correlations of a query window that is not flat."""
    tile, channel, row, lane = at
    theirs = load_slice(plan.columns, (tile, channel, INVERSE_NORMS + lane))
    return minimum(covariances * theirs * read(work.rows, (channel, INVERSE_NORMS + row)), LAST)


@inlined
def _mend_flat_rows(
    plan: Plan, work: Workspace, tile: int, channel: int, start: int, stop: int
) -> None:
    """Overwrite the correlations of flat query windows, of which `start` is first in the sorter."""
    rows = read(work.flat_rows, (channel,)) & lanes_between(start, stop)
    if rows:
        with_flat = minimum(against_flat(load(plan.columns, (tile, channel, INVERSE_NORMS))), LAST)
        for row in range(start, stop):
            if rows >> np.uint64(row) & np.uint64(1):
                store(work.sorter, (row - start, channel, 0), with_flat)


@inlined
def _at_rank(sorter: np.ndarray, place: int, rank: int) -> Vector:
    values = load(sorter, (place, rank - 1, 0))
    return where(at_least(values, LAST), -np.inf, values)
