"""How the full scan cuts up the pairs of a join, and the memory that it works in.

A strip is 64 query windows against the whole reference, and a tile is 64 columns of it. The
covariances of one slice of a tile stay in registers from its first row to its last. With each row
they move one column to the right, so each slice hands its last column to the next.
Lanes are interleaved (see `shuffles`) until a row is looked up.
"""

from typing import NamedTuple

import numpy as np

from mmpad_plugin._backends.cpu.shuffles import ITEM_IN_LANE, LANE_OF_ITEM
from mmpad_plugin._backends.cpu.sorting import new_sorter, plan_sorting
from mmpad_plugin._backends.join import Join
from mmpad_plugin._kernels.vectors import LANES, LINE, aligned_empty
from mmpad_plugin._kernels.windows import (
    HALF_STEP,
    INVERSE_NORM,
    MARGIN,
    RESEED,
    SWING,
    padded_length,
)

STRIP = LANES
# Stands for a missing correlation while sorting, which puts it last.
LAST = 2.0
# The terms of a tile's columns, or of a strip's rows, lie end to end.
PACKED_TERMS = (HALF_STEP, SWING, INVERSE_NORM)
HALF_STEPS, SWINGS, INVERSE_NORMS, PACKED_LENGTH = range(0, 4 * LANES, LANES)

_MOST_BYTES_KEPT = 2**27


class Plan(NamedTuple):
    """What all threads read of a join."""

    query: np.ndarray
    reference: np.ndarray
    columns: np.ndarray  # [tile, channel, packed terms]
    ranks: np.ndarray
    size: int
    excludes_own_zone: bool
    needs_sorting: bool  # otherwise every pair's value is that of its highest channel
    sorting: np.ndarray
    reseeds: np.ndarray  # rows of (channel, reference window, lane)
    first_reseed: np.ndarray  # [channel, tile]: where that tile's rows of `reseeds` begin


class Strip(NamedTuple):
    """The strip that a thread is at."""

    start: int
    n_rows: int
    side: int  # the side of `Workspace.covariances` that holds the row before it


class Workspace(NamedTuple):
    """What one thread writes."""

    rows: np.ndarray  # [channel, packed terms]
    covariances: np.ndarray  # [side, tile, channel, lane]: before the strip, and after it
    next_row: np.ndarray  # [tile]: how far looking up has moved those before the strip
    edges: np.ndarray  # [tile, channel, row]: the covariance that enters from the left
    reseeding_rows: np.ndarray  # [channel]: a set
    flat_rows: np.ndarray  # [channel]: a set
    column_seeds: np.ndarray  # [reseed, row]
    tile_seeds: np.ndarray  # [row * LANES + lane]
    folded: np.ndarray  # [row * LINE + lane]
    latest_bounds: np.ndarray  # [tile % LINE, row]: held back, to be written a line at a time
    sorter: np.ndarray  # [row of the batch, channel, lane]
    values: np.ndarray  # [tile, row, slot, lane]: of every row, or only of the last looked up
    bounds: np.ndarray  # [slot, row, tile]: no open lane in that row of the tile is higher
    group_bounds: np.ndarray  # the highest bound in each 64 tiles of one row
    open_lanes: np.ndarray  # [tile]: the lanes of one row that no zone excludes


def plan_join(join: Join) -> Plan:
    """Lay out a join in tiles."""
    reference, n_channels = join.reference, join.reference.n_channels
    n_tiles = -(-reference.n_windows // LANES)
    columns = aligned_empty((n_tiles, n_channels, len(PACKED_TERMS), LANES))
    for place, term in enumerate(PACKED_TERMS):
        natural = reference.terms[:, term, MARGIN : MARGIN + n_tiles * LANES]
        columns[:, :, place] = natural.reshape(n_channels, -1, LANES).swapaxes(0, 1)[
            ..., ITEM_IN_LANE
        ]

    channels, windows = np.nonzero(reference.term(RESEED))
    tiles = np.arange(n_channels)[:, None] * n_tiles + np.arange(n_tiles + 1)
    ranks = (np.flatnonzero(np.bincount(join.ranks.ravel())[1:]) + 1).tolist()
    has_gaps = any(np.isnan(side.term(INVERSE_NORM)).any() for side in (join.query, reference))
    return Plan(
        query=join.query.terms,
        reference=reference.terms,
        columns=columns.reshape(n_tiles, n_channels, PACKED_LENGTH),
        ranks=join.ranks,
        size=reference.size,
        excludes_own_zone=bool(join.excludes_own_zone),
        needs_sorting=n_channels > 1 and (has_gaps or ranks != [n_channels]),
        sorting=plan_sorting(n_channels, ranks),
        reseeds=np.column_stack([channels, windows, LANE_OF_ITEM[windows % LANES]]),
        first_reseed=np.searchsorted(channels * n_tiles + windows // LANES, tiles),
    )


def allocate_workspace(plan: Plan) -> Workspace:
    """Make one thread's workspace."""
    (n_tiles, n_channels), n_slots = plan.columns.shape[:2], plan.ranks.shape[1]
    n_groups = -(-n_tiles // LANES)
    # With few channels or many tiles, computing some rows again costs less than storing them all.
    keeps_values = plan.needs_sorting and n_channels > 3
    keeps_values &= 8 * n_tiles * STRIP * n_slots * LANES <= _MOST_BYTES_KEPT
    # Rows of a tile that are computed in one channel before the next. They must stay in the cache.
    batch = 16 if n_channels <= 24 else 8
    work = Workspace(
        rows=aligned_empty((n_channels, PACKED_LENGTH)),
        covariances=aligned_empty((2, n_tiles, n_channels, LANES)),
        next_row=np.empty(n_tiles, np.int64),
        edges=aligned_empty((n_tiles + 1, n_channels, STRIP)),
        reseeding_rows=np.empty(n_channels, np.uint64),
        flat_rows=np.empty(n_channels, np.uint64),
        column_seeds=aligned_empty((len(plan.reseeds), STRIP)),
        tile_seeds=aligned_empty((STRIP * LANES,)),
        folded=aligned_empty((STRIP * LINE,)),
        latest_bounds=aligned_empty((LINE, STRIP)),
        sorter=new_sorter(batch, n_channels, LANES, np.float64(LAST)),
        values=aligned_empty((n_tiles, STRIP if keeps_values else 1, n_slots, LANES)),
        bounds=aligned_empty((n_slots, STRIP, padded_length(n_groups * LANES))),
        group_bounds=aligned_empty((-(-n_groups // LANES) * LANES,)),
        open_lanes=np.empty(n_tiles, np.uint64),
    )
    work.covariances[:] = work.edges[:] = 0.0
    work.bounds[:] = work.group_bounds[:] = -np.inf
    return work
