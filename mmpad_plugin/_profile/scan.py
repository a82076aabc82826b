"""The score of each arriving window.

The newest window's covariances with all earlier ones are kept by lag, so one pass moves them on
by a row. They only choose the neighbours: the score is computed afresh from the values of the
last one chosen. So it cannot drift, and does not depend on when a covariance was seeded.
"""

from typing import NamedTuple

import numpy as np

from mmpad_plugin._backends.join import TIE
from mmpad_plugin._kernels.jit import bare_kernel, inlined, step
from mmpad_plugin._kernels.pairs import advanced, correlated, seeded
from mmpad_plugin._kernels.vectors import (
    ALL_LANES,
    LANES,
    Vector,
    at_least,
    first_lane,
    highest,
    lanes_between,
    load,
    maximum,
    minimum,
    store,
    where,
)
from mmpad_plugin._kernels.windows import INVERSE_NORM, MEAN, MEAN_ERROR, RESEED, VALUE
from mmpad_plugin._profile.arrivals import SINCE_RESEED, add_row

# The entries of `Memory.counts`.
OLDEST, END, N_ROWS = range(3)
# Each covariance is seeded again after this many rows, so rounding never sways the choice either.
_REFRESH = 2**14
# Stands for a missing correlation while sorting, which puts it last.
_LAST = 2.0


class Memory(NamedTuple):
    """All that a stream holds. A tile is `LANES` lags, and the last tile has the shortest."""

    terms: np.ndarray
    scales: np.ndarray
    loudest: np.ndarray
    counts: np.ndarray  # the rows in `terms` lie from [OLDEST] to [END]; [N_ROWS] have arrived
    covariances: np.ndarray  # [channel, tile, lane]
    tops: np.ndarray  # [tile]: its highest open lane
    open_lanes: np.ndarray  # [tile]: the lanes that no zone excludes
    sorter: np.ndarray  # [channel, lane]
    network: np.ndarray
    ordered: np.ndarray  # the channels' own correlations, in post-sorting
    size: int
    rank: int
    n_neighbors: int
    is_pre_sorted: bool
    history: int
    lowest: float  # the score of a window with no neighbour


class _Query(NamedTuple):
    """The newest window, on the channels from `low` up to `high`."""

    i: int
    origin: int  # the window in lane 0 of tile 0
    first_tile: int  # those before it lie before the oldest row
    low: int
    high: int


@step
def _reseed(memory: Memory, query: _Query, channel: int) -> None:
    """Seed the covariances with each earlier window that reseeds."""
    own, i = memory.terms[channel], query.i
    j = i - memory.size // 2 - 1
    j -= int(own[SINCE_RESEED, j])
    while j >= memory.counts[OLDEST]:
        total = 0.0
        for offset in range(memory.size):
            centred = own[VALUE, i + offset] - own[MEAN, i] - own[MEAN_ERROR, i]
            total += centred * (own[VALUE, j + offset] - own[MEAN, j])
        tile, lane = divmod(j - query.origin, LANES)
        memory.covariances[channel, tile, lane] = total
        j -= 1 + int(own[SINCE_RESEED, j - 1])


@step
def _advance(memory: Memory, query: _Query, channel: int) -> None:
    """Move a channel's covariances on to the newest window, and fill `tops` for that channel."""
    terms, i = memory.terms, query.i
    is_fresh, n_rows = terms[channel, RESEED, i] > 0, memory.counts[N_ROWS]
    _reseed(memory, query, channel)
    for tile in range(query.first_tile, len(memory.open_lanes)):
        j = query.origin + tile * LANES
        if is_fresh or (n_rows + tile) & (_REFRESH - 1) == 0:
            covariances = seeded(terms, terms, channel, i, j, memory.size)
        else:
            before = load(memory.covariances, (channel, tile, 0))
            covariances = advanced(terms, terms, channel, i, j, before)
        store(memory.covariances, (channel, tile, 0), covariances)
        memory.tops[np.uint64(tile)] = highest(correlated(terms, terms, channel, i, j, covariances))


@step
def _sort_tile(memory: Memory, query: _Query, tile: int) -> None:
    """Put a tile's correlations in `sorter`, the lowest channel of each lane first."""
    sorter, j = memory.sorter, query.origin + tile * LANES
    for channel in range(query.low, query.high):
        covariances = load(memory.covariances, (channel, tile, 0))
        correlations = correlated(memory.terms, memory.terms, channel, query.i, j, covariances)
        store(sorter, (channel - query.low, 0), minimum(correlations, _LAST))
    for pair in range(len(memory.network)):
        low, high = (memory.network[pair, 0], 0), (memory.network[pair, 1], 0)
        a, b = load(sorter, low), load(sorter, high)
        store(sorter, low, minimum(a, b))
        store(sorter, high, maximum(a, b))


@inlined
def _open_values(memory: Memory, query: _Query, tile: int, rank: int) -> Vector:
    _sort_tile(memory, query, tile)
    values = load(memory.sorter, (rank - 1, 0))
    return where(memory.open_lanes[tile] & ~at_least(values, _LAST), values, -np.inf)


@step
def _update_tops(memory: Memory, query: _Query, start: int, stop: int, rank: int) -> None:
    for tile in range(start, stop):
        memory.tops[tile] = highest(_open_values(memory, query, tile, rank))


@step
def _exclude_zone(memory: Memory, query: _Query, rank: int, column: int) -> None:
    start = max(column - memory.size // 2, query.first_tile * LANES)
    stop = min(column + memory.size // 2, len(memory.open_lanes) * LANES)
    for tile in range(start // LANES, (stop - 1) // LANES + 1):
        low, high = max(start - tile * LANES, 0), min(stop - tile * LANES, LANES)
        memory.open_lanes[tile] &= ~lanes_between(low, high)
        _update_tops(memory, query, tile, tile + 1, rank)


@step
def _choose(memory: Memory, query: _Query, rank: int) -> tuple[float, int]:
    """Choose neighbours greedily from `tops`. Return the last one's correlation, and how many."""
    tops, n_tiles = memory.tops, len(memory.open_lanes)
    for tile in range(query.first_tile, n_tiles):
        memory.open_lanes[tile] = ALL_LANES
    if query.high - query.low > 1:
        _update_tops(memory, query, query.first_tile, n_tiles, rank)

    count = tile = lane = 0
    while count < memory.n_neighbors:
        best = -np.inf
        for group in range(query.first_tile, n_tiles, LANES):
            best = max(best, highest(load(tops, (group,))))
        if best == -np.inf:
            break
        tile, lane = query.first_tile, LANES
        while lane == LANES:
            lane = first_lane(at_least(load(tops, (tile,)), best - TIE))
            tile += lane
        lane = first_lane(at_least(_open_values(memory, query, tile, rank), best - TIE))
        count += 1
        _exclude_zone(memory, query, rank, tile * LANES + lane)
    if count == 0:
        return np.nan, 0

    for channel in range(query.low, query.high):
        fresh = seeded(
            memory.terms, memory.terms, channel, query.i, query.origin + tile * LANES, memory.size
        )
        store(memory.covariances, (channel, tile, 0), fresh)
    _sort_tile(memory, query, tile)
    return min(max(memory.sorter[rank - 1, lane], -1.0), 1.0), count


@step
def _pre_sorted(memory: Memory, query: _Query) -> float:
    """Back off as `_backoff` does: to the highest rank among those with the most neighbours."""
    n_whole = 0
    for channel in range(len(memory.terms)):
        _advance(memory, query, channel)
        n_whole += not np.isnan(memory.terms[channel, INVERSE_NORM, query.i])
    correlation, most = np.nan, 0
    for rank in range(min(memory.rank, n_whole), 0, -1):
        value, count = _choose(memory, query, rank)
        if count > most:
            correlation, most = value, count
        if most == memory.n_neighbors:
            break
    return correlation


@step
def _post_sorted(memory: Memory, query: _Query) -> float:
    """Take the rank among the channels that have the most neighbours."""
    ordered, n_ordered, most = memory.ordered, 0, 1
    for channel in range(len(memory.terms)):
        alone = _Query(query.i, query.origin, query.first_tile, channel, channel + 1)
        _advance(memory, alone, channel)
        value, count = _choose(memory, alone, np.int64(1))
        if count > most:
            n_ordered, most = 0, count
        if count == most:
            at, n_ordered = n_ordered, n_ordered + 1
            while at > 0 and ordered[at - 1] > value:
                ordered[at] = ordered[at - 1]
                at -= 1
            ordered[at] = value
    return ordered[min(memory.rank, n_ordered) - 1] if n_ordered else np.nan


@bare_kernel
def score_rows(memory: Memory, rows: np.ndarray, scores: np.ndarray) -> None:
    """Take in `rows`, for which there must be room."""
    terms, counts, size = memory.terms, memory.counts, memory.size
    for row in range(len(rows)):
        add_row(terms, memory.scales, memory.loudest, rows[row], counts[END], size)
        counts[END] += 1
        counts[N_ROWS] += 1
        if counts[END] - counts[OLDEST] > memory.history:
            for channel in range(len(terms)):
                terms[channel, INVERSE_NORM, counts[OLDEST]] = np.nan
            counts[OLDEST] += 1

        i = counts[END] - size
        origin = i - size // 2 - len(memory.open_lanes) * LANES
        query = _Query(i, origin, (counts[OLDEST] - origin) // LANES, 0, len(terms))
        found = _pre_sorted(memory, query) if memory.is_pre_sorted else _post_sorted(memory, query)
        scores[row] = memory.lowest if np.isnan(found) else 1 - found
