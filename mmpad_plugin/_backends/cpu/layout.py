"""How the full scan cuts up the pairs of a join, and the memory that it works in.

A strip is 64 query windows against the whole reference, and a tile is 64 diagonals of it. So the
covariances of one slice of a tile stay in their registers from its first row to its last, and
there they are those before the next tile of the next strip. A block is as many tiles as a register
holds doubles.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mmpad_plugin._backends.cpu.sorting import LAST, new_sorter, plan_sorting
from mmpad_plugin._backends.join import Join
from mmpad_plugin._kernels.jit import inlined
from mmpad_plugin._kernels.vectors import LANES, REGISTER, aligned_empty
from mmpad_plugin._kernels.windows import INVERSE_NORM, MARGIN, RESEED, padded_length

STRIP = LANES
_MOST_BYTES_KEPT = 2**27


class Plan(NamedTuple):
    """What all threads read of a join, to compute its pairs exactly."""

    query: np.ndarray
    reference: np.ndarray
    ranks: np.ndarray
    size: int
    n_tiles: int
    excludes_own_zone: bool
    needs_sorting: bool  # otherwise every pair's value is that of its highest channel
    sorting: np.ndarray
    with_flat: np.ndarray  # [channel, LANES + window]: its correlation with a flat window
    flat_bounds: np.ndarray  # [channel, tile]: the highest of those
    has_gaps: np.ndarray  # [channel, tile]: whether some of its columns are missing
    reseeds: np.ndarray  # rows of (channel, reference window)
    first_reseed: np.ndarray  # [channel, tile]: where that tile's rows of `reseeds` begin


class Strip(NamedTuple):
    """The strip that a thread is at."""

    start: int
    n_rows: int
    side: int  # the side of `Workspace.covariances` that holds the row before it


class Workspace(NamedTuple):
    """What one thread writes."""

    covariances: np.ndarray  # [side, tile, channel, lane]: before the strip, and after it
    next_row: np.ndarray  # [tile]: the first row that `values` has not held yet
    reseeding_rows: np.ndarray  # [channel]: a set
    column_seeds: np.ndarray  # [reseed, row]
    tile_seeds: np.ndarray  # [row, lane]
    seeded_lanes: np.ndarray  # [row]: the set of those that count
    sorter: np.ndarray  # [row of the batch, channel, lane]
    values: np.ndarray  # [tile, row, slot, lane]: of every row, or only of the last looked up
    bounds: np.ndarray  # [slot, row, tile]: no open lane in that row of the tile is higher
    group_bounds: np.ndarray  # the highest bound in each 64 tiles of one row
    open_lanes: np.ndarray  # [tile]: the lanes of one row that no zone excludes
    # For a block of tiles, with a lane for each:
    is_still: np.ndarray  # [channel]: no row of the strip has a norm, or changes a covariance
    terms: np.ndarray  # [column, stepping term, lane]
    running: np.ndarray  # [diagonal, lane]: the covariances
    folded: np.ndarray  # [row, lane]: the highest value so far, but for the row's own norm
    block_seeds: np.ndarray  # [row, diagonal, lane]
    seeded_tiles: np.ndarray  # [row, diagonal]: the set of lanes in which those count
    seeded_rows: np.ndarray  # [diagonal // 8]: the set of rows in which any do


@inlined
def first_column(tile: int, row: int) -> int:
    """Return the reference window in a tile's first lane. Tile 0 begins before the series."""
    return (tile - 1) * LANES + row


def task_length(join: Join) -> int:
    """Return the rows of one task, whose first row is computed from the values.

    Longer tasks spread that cost; more tasks spread the work. The number of threads plays no
    part, so that it cannot change a bit of the result.
    """
    size, n_windows = join.query.size, join.query.n_windows
    n_tasks = -(-n_windows // min(max(n_windows // 32, 4 * size), max(4096, 8 * size)))
    return -(-n_windows // (n_tasks * STRIP)) * STRIP


def plan_join(join: Join, ranks: np.ndarray, is_scanned: bool = False) -> Plan:
    """Lay out a join in tiles, for a search at `ranks`. Some parts only the full scan needs."""
    reference, n_channels = join.reference, join.reference.n_channels
    n_tiles = -(-reference.n_windows // LANES) + 1
    channels, windows = np.divmod(np.flatnonzero(reference.term(RESEED) > 0), reference.n_windows)
    tiles = np.arange(n_channels)[:, None] * n_tiles + np.arange(-1, n_tiles + 3).clip(0, n_tiles)
    asked = (np.flatnonzero(np.bincount(join.ranks.ravel())[1:]) + 1).tolist()
    has_gaps = any(np.isnan(side.term(INVERSE_NORM)).any() for side in (join.query, reference))
    norms = reference.terms[: None if is_scanned else 0, INVERSE_NORM, MARGIN - LANES :]
    with_flat = np.where(np.isnan(norms), LAST, norms == 0)
    in_tiles = sliding_window_view(with_flat, 2 * LANES, axis=1)[:, ::LANES]
    is_highest = asked == [n_channels] and not (n_channels > 1 and has_gaps)
    return Plan(
        query=join.query.terms,
        reference=reference.terms,
        ranks=ranks,
        size=reference.size,
        n_tiles=n_tiles,
        excludes_own_zone=bool(join.excludes_own_zone),
        needs_sorting=ranks.shape[1] > 1 or not is_highest or n_tiles < REGISTER,
        sorting=plan_sorting(n_channels, asked),
        with_flat=with_flat,
        flat_bounds=in_tiles.max(axis=2, where=in_tiles < LAST, initial=-np.inf),
        has_gaps=in_tiles.max(axis=2) == LAST,
        reseeds=np.column_stack([channels, windows]),
        first_reseed=np.searchsorted(channels * n_tiles + windows // LANES, tiles),
    )


def allocate_workspace(plan: Plan) -> Workspace:
    """Make one thread's workspace."""
    n_tiles, n_channels, n_slots = plan.n_tiles, len(plan.query), plan.ranks.shape[1]
    n_groups = -(-n_tiles // LANES)
    # With few channels or many tiles, computing some rows again costs less than storing them all.
    keeps_values = plan.needs_sorting and n_channels > 3
    keeps_values &= 8 * n_tiles * STRIP * n_slots * LANES <= _MOST_BYTES_KEPT
    # Rows of a tile that are computed in one channel before the next. They must stay in the cache.
    batch = min(max(256 // n_channels, 8), 32)
    work = Workspace(
        covariances=aligned_empty((2, n_tiles + 1, n_channels, LANES)),
        next_row=np.empty(n_tiles, np.int64),
        reseeding_rows=np.empty(n_channels, np.uint64),
        column_seeds=aligned_empty((len(plan.reseeds), STRIP)),
        tile_seeds=aligned_empty((STRIP, LANES)),
        seeded_lanes=np.empty(STRIP, np.uint64),
        sorter=new_sorter(batch, n_channels, LANES, np.float64(LAST)),
        values=aligned_empty((n_tiles, STRIP if keeps_values else 1, n_slots, LANES)),
        bounds=aligned_empty((n_slots, STRIP, padded_length(n_groups * LANES))),
        group_bounds=aligned_empty((padded_length(n_groups),)),
        open_lanes=np.empty(n_tiles, np.uint64),
        is_still=np.empty(n_channels, np.bool_),
        terms=aligned_empty((LANES + STRIP, 3, REGISTER)),
        running=aligned_empty((LANES, REGISTER)),
        folded=aligned_empty((STRIP, REGISTER)),
        block_seeds=aligned_empty((STRIP, LANES + 1, REGISTER)),
        seeded_tiles=np.zeros((STRIP, LANES), np.uint8),
        seeded_rows=np.empty(LANES // 8, np.uint64),
    )
    work.covariances[:] = 0.0
    work.bounds[:] = work.group_bounds[:] = work.folded[:] = -np.inf
    return work
