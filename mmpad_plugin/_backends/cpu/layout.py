"""How the pairs of a join are cut up, and the memory that the kernel works in.

A strip is `STRIP` query windows against the whole reference. It is cut along the diagonals into
tiles of `LANES` diagonals each, so a tile's covariances stay in registers from its first row to
its last. Row `t` of tile `b` holds the reference windows from `b * LANES - STRIP + t` on.
"""

from typing import NamedTuple

import numpy as np

from mmpad_plugin._backends.join import Join
from mmpad_plugin._backends.network import selection_network
from mmpad_plugin._jit import inlined
from mmpad_plugin._vectors import ALL_LANES, LANES, aligned_empty
from mmpad_plugin._windows import INVERSE_NORM, RESEED, padded_length

STRIP = 128
# Rows of a tile that are sorted across channels together.
BATCH = 4
_KEPT_BYTES = 2**27


@inlined
def first_column(tile: int, row: int) -> int:
    """Return the reference window in lane 0 of a row of a tile."""
    return tile * LANES - STRIP + row


class Strip(NamedTuple):
    """A strip, by its first query window."""

    start: int
    is_fresh: bool  # no strip before it has left covariances
    side: int  # the side of `Workspace.covariances` that holds them


class Plan(NamedTuple):
    """What all threads read of a join."""

    query: np.ndarray
    reference: np.ndarray
    ranks: np.ndarray
    size: int
    n_tiles: int
    excludes_own_zone: bool
    network: np.ndarray
    reseeds: np.ndarray  # rows of (channel, reference window)
    reseeds_in_tile: np.ndarray  # [channel, tile] is a (start, stop) in `reseeds`
    tile_has_gap: np.ndarray


class Workspace(NamedTuple):
    """What one thread writes."""

    covariances: np.ndarray  # [side, channel, diagonal]: before the strip, and after it
    seeds: np.ndarray  # [reseed, row]
    running: np.ndarray  # [channel, lane]
    sorter: np.ndarray  # [row of the batch, channel, lane]
    bounds: np.ndarray  # [slot, row, tile]: nothing in that row of the tile is higher
    group_bounds: np.ndarray  # the highest bound in each `LANES` tiles of one row
    open_lanes: np.ndarray  # [tile]: the lanes of one row that no zone excludes
    kept: np.ndarray  # [shelf, slot, row, lane]: the values of resolved tiles
    shelf_of_tile: np.ndarray  # -1 where a tile is not kept
    tile_on_shelf: np.ndarray
    n_resolved: np.ndarray  # [0]: how many tiles this strip has resolved


def plan_join(join: Join) -> Plan:
    """Lay out a join in tiles."""
    reference = join.reference
    n_tiles = -(-(reference.n_windows + STRIP) // LANES)
    starts = np.arange(n_tiles) * LANES - STRIP
    spans = np.stack([starts, starts + STRIP + LANES - 1], axis=1)

    reseeds = np.ascontiguousarray(np.argwhere(reference.term(RESEED)))
    first = np.searchsorted(reseeds[:, 0], np.arange(reference.n_channels + 1))
    reseeds_in_tile = np.stack(
        [
            a + np.searchsorted(reseeds[a:b, 1], spans)
            for a, b in zip(first, first[1:], strict=False)
        ]
    )
    gaps = np.flatnonzero(np.isnan(reference.term(INVERSE_NORM)).any(axis=0))
    gaps_in_tile = np.searchsorted(gaps, spans)
    ranks = np.flatnonzero(np.bincount(join.ranks.ravel())[1:]) + 1
    return Plan(
        query=join.query.terms,
        reference=reference.terms,
        ranks=join.ranks,
        size=reference.size,
        n_tiles=n_tiles,
        excludes_own_zone=bool(join.excludes_own_zone),
        network=selection_network(reference.n_channels, tuple(ranks.tolist())),
        reseeds=reseeds,
        reseeds_in_tile=reseeds_in_tile,
        tile_has_gap=gaps_in_tile[:, 1] > gaps_in_tile[:, 0],
    )


def allocate_workspace(plan: Plan, n_neighbors: int) -> Workspace:
    """Make one thread's workspace. Only the shelves that come into use take memory."""
    n_channels, n_slots = len(plan.query), plan.ranks.shape[1]
    n_groups = -(-plan.n_tiles // LANES)
    # A row may look at three tiles for each neighbour, and the next row at the same ones.
    n_shelves = min(
        plan.n_tiles, max(_KEPT_BYTES // (8 * n_slots * STRIP * LANES), 4 * n_neighbors)
    )
    work = Workspace(
        covariances=aligned_empty((2, n_channels, padded_length(plan.n_tiles * LANES + STRIP))),
        seeds=aligned_empty((len(plan.reseeds), STRIP)),
        running=aligned_empty((n_channels, LANES)),
        sorter=aligned_empty((BATCH, n_channels, LANES)),
        bounds=aligned_empty((n_slots, STRIP, padded_length(n_groups * LANES))),
        group_bounds=aligned_empty((-(-n_groups // LANES) * LANES,)),
        open_lanes=np.full(plan.n_tiles, ALL_LANES),
        kept=aligned_empty((n_shelves, n_slots, STRIP, LANES)),
        shelf_of_tile=np.empty(plan.n_tiles, np.int64),
        tile_on_shelf=np.empty(n_shelves, np.int64),
        n_resolved=np.zeros(1, np.int64),
    )
    work.covariances[:] = 0.0
    work.bounds[:] = work.group_bounds[:] = -np.inf
    return work
