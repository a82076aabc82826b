"""Covariances from one row of a tile to the next, seeded afresh where a window asks for it."""

import numpy as np

from mmpad_plugin._backends.cpu.layout import (
    HALF_STEPS,
    PACKED_TERMS,
    SWINGS,
    Plan,
    Strip,
    Workspace,
)
from mmpad_plugin._backends.cpu.shuffles import interleave, shift_in
from mmpad_plugin._kernels.jit import inlined
from mmpad_plugin._kernels.pairs import seeded, stepped
from mmpad_plugin._kernels.vectors import (
    ALL_LANES,
    LANES,
    Vector,
    equal,
    first_lane,
    lanes_between,
    load,
    load_slice,
    read,
    store,
    where,
    write,
)
from mmpad_plugin._kernels.windows import INVERSE_NORM, MARGIN, RESEED

# The sets of rows and of lanes whose covariances are to be taken from `Workspace.tile_seeds`.
Fresh = tuple[np.uint64, np.uint64]
# A row of a slice: `(tile, channel, row, first lane)`.
Place = tuple[int, int, int, int]
_ONE = np.uint64(1)


@inlined
def begin_strip(plan: Plan, work: Workspace, strip: Strip, is_fresh: bool) -> None:
    """Gather what all tiles of a strip share. A fresh strip has no row before it to go on from."""
    at = MARGIN + strip.start
    for channel in range(len(plan.query)):
        for place, term in enumerate(PACKED_TERMS):
            store(work.rows, (channel, place * LANES), load(plan.query, (channel, term, at)))
        marked = equal(load(plan.query, (channel, RESEED, at)), 1.0)
        write(work.reseeding_rows, (channel,), marked | np.uint64(is_fresh))
        write(work.flat_rows, (channel,), equal(load(plan.query, (channel, INVERSE_NORM, at)), 0.0))
    for reseed in range(len(plan.reseeds)):
        channel, column = read(plan.reseeds, (reseed, 0)), read(plan.reseeds, (reseed, 1))
        seeds = seeded(plan.reference, plan.query, channel, MARGIN + column, at, plan.size)
        store(work.column_seeds, (reseed, 0), seeds)
    for tile in range(len(plan.columns)):
        write(work.next_row, (tile,), 0)


@inlined
def seed_tile(
    plan: Plan, work: Workspace, strip: Strip, tile: int, channel: int, start: int, stop: int
) -> Fresh:
    """Lay out the seeds of some rows of a tile beforehand, which keeps the inner loops short."""
    lanes, firsts = np.uint64(0), plan.first_reseed
    for reseed in range(read(firsts, (channel, tile)), read(firsts, (channel, tile + 1))):
        lane = read(plan.reseeds, (reseed, 2))
        lanes |= _ONE << np.uint64(lane)
        for row in range(start, stop):
            write(work.tile_seeds, (row * LANES + lane,), read(work.column_seeds, (reseed, row)))
    rows = pending = read(work.reseeding_rows, (channel,)) & lanes_between(start, stop)
    while pending:
        row = first_lane(pending)
        pending &= pending - _ONE
        i, j = MARGIN + strip.start + row, MARGIN + tile * LANES
        seeds = seeded(plan.query, plan.reference, channel, i, j, plan.size)
        store(work.tile_seeds, (row * LANES,), interleave(seeds))
    return rows, lanes


@inlined
def advance(
    work: Workspace,
    at: Place,
    covariances: Vector,
    half_steps: Vector,
    swings: Vector,
    fresh: Fresh,
) -> Vector:
    """Return the covariances in a row of a slice, from those of the row before."""
    tile, channel, row, lane = at
    # The slices of a tile hand over in the place where the last will leave the tile's own edge.
    entering = read(work.edges, (tile + (lane > 0), channel, row))
    covariances, leaving = shift_in(covariances, entering)
    half_step = read(work.rows, (channel, HALF_STEPS + row))
    swing = read(work.rows, (channel, SWINGS + row))
    covariances = stepped(covariances, half_steps, swings, half_step, swing)
    # Only now, or the terms would have to be loaded before it, into registers that are not free.
    write(work.edges, (tile + 1, channel, row), leaving)
    rows, lanes = fresh
    if rows | lanes:
        lanes = ALL_LANES if rows >> np.uint64(row) & _ONE else lanes >> np.uint64(lane)
        covariances = where(lanes, load_slice(work.tile_seeds, (row * LANES + lane,)), covariances)
    return covariances
