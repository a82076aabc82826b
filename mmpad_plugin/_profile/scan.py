"""The score of each arriving window.

The newest window's covariances with all earlier ones are kept by lag, so one pass moves them on
by a row. They only choose the neighbours: the score is computed afresh from the values of the
last one chosen. So it cannot drift, and does not depend on when a covariance was seeded.
"""

from typing import NamedTuple

import numpy as np

from mmpad_plugin._backends.join import TIE
from mmpad_plugin._kernels.jit import bare_kernel, step
from mmpad_plugin._kernels.pairs import advanced, correlated, seeded
from mmpad_plugin._kernels.vectors import (
    ALL_LANES,
    LANES,
    at_least,
    equal,
    first_lane,
    highest,
    load,
    maximum,
    minimum,
    store,
    where,
)
from mmpad_plugin._kernels.windows import INVERSE_NORM
from mmpad_plugin._profile.arrivals import add_row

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
    candidates: np.ndarray  # [tile * LANES + lane]: the correlation at a rank, or minus infinity
    tops: np.ndarray  # [tile]: its highest candidate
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
def _advance(memory: Memory, query: _Query, channel: int) -> None:
    """Move a channel's covariances on to the newest window."""
    terms, i = memory.terms, query.i
    for tile in range(query.first_tile, memory.covariances.shape[1]):
        j = query.origin + tile * LANES
        before = load(memory.covariances, (channel, tile, 0))
        covariances = advanced(terms, terms, channel, i, j, before)
        has_nan = equal(covariances, covariances) != ALL_LANES
        if has_nan or (i + tile) % _REFRESH == 0:
            covariances = seeded(terms, terms, channel, i, j, memory.size)
        store(memory.covariances, (channel, tile, 0), covariances)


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


@step
def _choose(memory: Memory, query: _Query, rank: int) -> tuple[float, int]:
    """Choose neighbours greedily. Return the last one's correlation, and how many there are."""
    candidates, tops = memory.candidates, memory.tops
    n_tiles, reach = memory.covariances.shape[1], memory.size // 2
    for tile in range(query.first_tile, n_tiles):
        _sort_tile(memory, query, tile)
        values = load(memory.sorter, (rank - 1, 0))
        values = where(at_least(values, _LAST), -np.inf, values)
        store(candidates, (tile * LANES,), values)
        tops[tile] = highest(values)

    count = tile = lane = 0
    while count < memory.n_neighbors:
        best = -np.inf
        for group in range(query.first_tile, n_tiles, LANES):
            best = max(best, highest(load(tops, (group,))))
        if best == -np.inf:
            break
        tile = query.first_tile
        while tops[tile] < best - TIE:
            tile += 1
        lane = first_lane(at_least(load(candidates, (tile * LANES,)), best - TIE))
        count += 1

        start = max(tile * LANES + lane - reach, query.first_tile * LANES)
        stop = min(tile * LANES + lane + reach, len(candidates))
        candidates[start:stop] = -np.inf
        for near in range(start // LANES, (stop - 1) // LANES + 1):
            tops[near] = highest(load(candidates, (near * LANES,)))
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
    """Back off as `backoff` does: to the highest rank among those with the most neighbours."""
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
        origin = i - size // 2 - len(memory.candidates)
        query = _Query(i, origin, (counts[OLDEST] - origin) // LANES, 0, len(terms))
        found = _pre_sorted(memory, query) if memory.is_pre_sorted else _post_sorted(memory, query)
        scores[row] = memory.lowest if np.isnan(found) else 1 - found
