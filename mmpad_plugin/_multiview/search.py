"""Distances to a compact dictionary of reference windows.

The reference is cut into eras of equal length, and a few windows stand for each. Every era offers
its nearest window, and the offers are ranked. The first is the nearest neighbour. One further down
is near only if the pattern recurs through much of the series, so an anomaly that is long or
repeated does not vouch for itself. The cost is linear in the length of the series.
"""

from typing import NamedTuple

import numpy as np

from mmpad_plugin._jit import bare_kernel
from mmpad_plugin._vectors import (
    LANES,
    aligned_empty,
    load,
    maximum,
    minimum,
    multiply_add,
    splat,
    store,
)

ERAS = 32
_GOLDEN_RATIO = (5**0.5 - 1) / 2


class Dictionary(NamedTuple):
    """Reference windows in order of time, with the same number for each era."""

    features: np.ndarray
    starts: np.ndarray


def choose_starts(candidates: np.ndarray, per_era: int) -> np.ndarray:
    """Spread an even number of windows for each era over `candidates`, repeating some if few."""
    count = ERAS * min(per_era, 2 * -(-len(candidates) // (2 * ERAS)))
    slots = np.arange(count)
    # Even steps could fall in with the period and meet only one phase of it.
    jitter = (slots**2 * _GOLDEN_RATIO) % 1 if len(candidates) > count else 0
    return candidates[((slots + jitter) * len(candidates) / max(count, 1)).astype(np.int64)]


def distances(
    features: np.ndarray,
    starts: np.ndarray,
    dictionary: Dictionary,
    zone: int,
    depths: tuple[float, ...],
) -> np.ndarray:
    """Return each window's distance to the eras that lie `depths` of the way down its ranking.

    A reference window that starts less than `zone` rows from it is no match. The result has the
    shape `(len(depths), n_windows)`, with NaN for a window that has a gap or no match.
    """
    found = np.empty((len(depths), len(features)))
    _search(
        features,
        starts,
        -2 * dictionary.features,
        np.square(dictionary.features).sum(axis=1),
        dictionary.starts,
        zone,
        np.array(depths, np.float64),
        aligned_empty((features.shape[1] + 1, LANES)),
        aligned_empty((ERAS, LANES)),
        found,
    )
    return found


@bare_kernel
def _search(
    queries: np.ndarray,
    starts: np.ndarray,
    entries: np.ndarray,
    norms: np.ndarray,
    entry_starts: np.ndarray,
    zone: int,
    depths: np.ndarray,
    tile: np.ndarray,
    ranking: np.ndarray,
    found: np.ndarray,
) -> None:
    """Search for one query in each lane, as |q - r|² = |q|² + (|r|² - 2 q·r)."""
    n_queries, n_features = queries.shape
    per_era = len(entries) // ERAS
    for first in range(0, n_queries, LANES):
        n_lanes = min(LANES, n_queries - first)
        for lane in range(LANES):
            for feature in range(n_features):
                tile[feature, lane] = queries[first + min(lane, n_lanes - 1), feature]
        earliest, latest = starts[first] - zone, starts[first + n_lanes - 1] + zone

        for era in range(ERAS):
            best = splat(np.inf)
            # Two entries at a time halve the loads.
            for entry in range(era * per_era, (era + 1) * per_era, 2):
                one, two = splat(norms[entry]), splat(norms[entry + 1])
                for feature in range(n_features):
                    column = load(tile, (feature, 0))
                    one = multiply_add(column, entries[entry, feature], one)
                    two = multiply_add(column, entries[entry + 1, feature], two)
                for at, offer in ((entry, one), (entry + 1, two)):
                    if earliest < entry_starts[at] < latest:
                        store(tile, (n_features, 0), offer)
                        for lane in range(n_lanes):
                            if abs(starts[first + lane] - entry_starts[at]) < zone:
                                tile[n_features, lane] = np.inf
                        offer = load(tile, (n_features, 0))
                    best = minimum(offer, best)
            for place in range(era):
                held = load(ranking, (place, 0))
                store(ranking, (place, 0), minimum(best, held))
                best = maximum(best, held)
            store(ranking, (era, 0), best)

        for lane in range(n_lanes):
            norm, n_offers = 0.0, ERAS
            for feature in range(n_features):
                norm += tile[feature, lane] ** 2
            while n_offers > 0 and ranking[n_offers - 1, lane] == np.inf:
                n_offers -= 1
            for slot in range(len(depths)):
                square = norm + ranking[int(depths[slot] * n_offers), lane]
                found[slot, first + lane] = np.sqrt(max(square, 0.0)) if n_offers else np.nan
