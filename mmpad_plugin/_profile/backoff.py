"""One correlation for each window: at rank `r` and neighbour `k`, or the nearest that exists.

A missing entry takes the rank below it, and failing that the neighbour before it. So a window gets
the last neighbour order that any rank up to `r` reaches, at the highest rank that reaches it.
Lower ranks are searched only for the windows that need them.
"""

import numpy as np

from mmpad_plugin._backends import Compute, find_neighbors
from mmpad_plugin._kernels.windows import INVERSE_NORM
from mmpad_plugin._profile.matrix import Pairing, check_profile_fits, search_each_channel

_COUNTS_AT_ONCE = 2**22


def back_off(correlations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Reduce `(n_windows, rising ranks, k)` to each window's correlation and neighbours found."""
    values, most = correlations[:, -1, -1].copy(), np.full(len(correlations), correlations.shape[2])
    short = np.flatnonzero(np.isnan(values))
    counts = np.count_nonzero(~np.isnan(correlations[short]), axis=2)
    slots, most[short] = counts.shape[1] - 1 - counts[:, ::-1].argmax(axis=1), counts.max(axis=1)
    values[short] = correlations[short, slots, most[short] - 1]
    return values, most


def backed_off_correlations(
    pairing: Pairing, rank: int, n_neighbors: int, sorting: str, compute: Compute
) -> np.ndarray:
    """Return the correlation of each wanted window, or NaN where it has no neighbour at all."""
    # Neighbours lie at least half a window apart, so no more than this exist.
    n_neighbors = min(n_neighbors, -(-pairing.reference.n_windows // (pairing.query.size // 2)))
    search = _pre_sorted if sorting == "pre" else _post_sorted
    check_profile_fits(pairing.query.n_windows, 1, n_neighbors)
    return search(pairing, rank, n_neighbors, compute)


def _post_sorted(pairing: Pairing, rank: int, n_neighbors: int, compute: Compute) -> np.ndarray:
    channels = search_each_channel(pairing, n_neighbors, compute)
    values, counts = np.stack([back_off(c.correlations[pairing.rows]) for c in channels], axis=2)
    reaching = counts == counts.max(axis=1, keepdims=True)
    ordered = np.sort(np.where(reaching, values, np.nan), axis=1)
    return ordered[np.arange(len(ordered)), np.minimum(rank, reaching.sum(axis=1)) - 1]


def _pre_sorted(pairing: Pairing, rank: int, n_neighbors: int, compute: Compute) -> np.ndarray:
    (top, possible, certain), width = _bracket_ranks(pairing, rank, n_neighbors)
    # Chosen one by one, neighbours fill about three quarters of the room. Where that is too little
    # most windows need every rank, and a pass for many costs little more than a pass for one.
    if 0.75 * pairing.reference.n_windows < n_neighbors * (pairing.query.size // 2):
        width = max(width, _COUNTS_AT_ONCE // (pairing.query.n_windows * n_neighbors))
    values, counts = _descend(pairing, possible, certain, width, n_neighbors, compute)
    # Where no rank has a k-th neighbour, those that could not have had one still compete.
    top = np.where(counts < n_neighbors, top, 0)
    above, counts_above = _descend(pairing, top, possible + 1, width, n_neighbors, compute)
    return np.where((counts_above >= counts) & (counts_above > 0), above, values)


def _descend(
    pairing: Pairing, highest: np.ndarray, lowest: np.ndarray, width: int, k: int, compute: Compute
) -> tuple[np.ndarray, np.ndarray]:
    """Search each window's ranks downwards, `width` at first, until one has a k-th neighbour."""
    values, counts = np.full(len(highest), np.nan), np.zeros(len(highest), np.int64)
    while (pending := (counts < k) & (highest >= lowest)).any():
        width = min(width, int((highest - lowest)[pending].max()) + 1)
        ranks = highest[:, None] + np.arange(1 - width, 1)
        ranks[(ranks < lowest[:, None]) | ~pending[:, None]] = 0
        check_profile_fits(pairing.query.n_windows, width, k)
        found = find_neighbors(pairing.join(ranks, k), compute)
        new_values, new_counts = back_off(found.correlations[pairing.rows])
        values = np.where(new_counts > counts, new_values, values)
        counts = np.maximum(new_counts, counts)
        highest, width = highest - width, 4 * width
    return values, counts


def _bracket_ranks(pairing: Pairing, rank: int, k: int) -> tuple[np.ndarray, int]:
    """Return three ranks for each window, and how many ranks are worth trying at once.

    They are the highest that can have a neighbour, the highest that can have `k`, and the highest
    that must (or 1). A pair is a candidate at rank `r` if `r` channels have no gap in either
    window. Cut the reference into blocks of half a window: a block holds at most one neighbour, and
    a zone touches at most three. So a rank with candidates in fewer than `k` blocks has no `k`-th
    neighbour, and one with candidates in more than `3k` blocks has.
    """
    query = ~np.isnan(pairing.query.term(INVERSE_NORM)[:, pairing.rows]).T
    reference = ~np.isnan(pairing.reference.term(INVERSE_NORM))
    if rank == 1 or (query.all() and reference.all()):
        return np.broadcast_to([[rank], [rank], [1]], (3, len(query))), 1

    # Gaps last a window or more, so most windows have the same channels as the one before.
    changes = np.append(True, (query[1:] != query[:-1]).any(axis=1))
    patterns, pattern_of_run = np.unique(query[changes], axis=0, return_inverse=True)
    blocks = np.arange(0, reference.shape[1], pairing.query.size // 2)
    reference = reference.astype(np.float32)
    brackets = []
    for some in np.array_split(patterns, len(patterns) * reference.shape[1] // _COUNTS_AT_ONCE + 1):
        shared = np.maximum.reduceat(some.astype(np.float32) @ reference, blocks, axis=1)
        descending = np.pad(np.sort(shared, axis=1)[:, ::-1], ((0, 0), (0, 3 * k)))
        brackets.append(descending[:, [0, k - 1, 3 * k]])
    pattern_of_window = pattern_of_run.ravel()[np.cumsum(changes) - 1]
    ranks = np.clip(np.vstack(brackets), [0, 0, 1], rank).astype(np.int64)
    return ranks[pattern_of_window].T, max(4, len(reference) // 16)
