"""Distances to a compact dictionary of reference windows.

The reference is cut into eras of equal length, and a few windows stand for each. Every era offers
its nearest window, and the offers are ranked. The first is the nearest neighbour. One further down
is near only if the pattern recurs through much of the series, so an anomaly that is long or
repeated does not vouch for itself. The cost is linear in the length of the series.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from mmpad_plugin._kernels.jit import bare_kernel
from mmpad_plugin._kernels.vectors import (
    aligned_empty,
    emit_maximum,
    emit_minimum,
    emit_offset,
    intrinsic,
)

# Queries searched at once. In single precision their sums for two entries fit AVX2's registers.
_LANES = 32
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
    depth: float,
) -> np.ndarray:
    """Return each window's distance to the era that lies `depth` of the way down its ranking.

    A reference window that starts less than `zone` rows from it is no match. A window that has a
    gap or no match gets NaN. The search runs in the precision of `features`.
    """
    found, n_features = np.empty(len(features)), features.shape[1]
    lanes = aligned_empty((n_features + ERAS, _LANES), features.dtype)
    entries = np.ascontiguousarray(dictionary.features, features.dtype)
    queries, known = (
        (features, starts.astype(np.int32)),
        (entries, dictionary.starts.astype(np.int32)),
    )
    room = lanes[:n_features], np.empty(_LANES, np.int32), lanes[n_features:]
    _search(*queries, *known, zone, float(depth), *room, found)
    return found


@intrinsic
def _rank_eras(
    typing: Any, tile: Any, places: Any, entries: Any, entry_starts: Any, zone: Any, ranking: Any
) -> Any:
    """Fill `ranking` with each era's least squared distance to the query in each lane, sorted.

    It is written as LLVM vectors, since numba's own loops would keep the sums in memory.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        tile, places, entries, entry_starts, ranking = (
            context.make_array(signature.args[at])(context, builder, values[at])
            for at in (0, 1, 2, 3, 5)
        )
        reals = ir.VectorType(context.get_data_type(signature.args[0].dtype), _LANES)
        wholes, index = ir.VectorType(ir.IntType(32), _LANES), cgutils.intp_t
        n_entries, n_features = cgutils.unpack_tuple(builder, entries.shape)
        n_pairs, infinite = builder.udiv(n_entries, index(2 * ERAS)), reals([np.inf] * _LANES)

        def splat(number: Any) -> Any:
            one = builder.insert_element(ir.VectorType(number.type, 1)(None), number, index(0))
            return builder.shuffle_vector(one, one, wholes(None))

        def item(array: Any, at: Any, kind: Any = reals.element) -> Any:
            return splat(builder.load(emit_offset(builder, array.data, kind, at), typ=kind))

        def row(array: Any, at: Any, kind: Any = reals) -> Any:
            return emit_offset(builder, array.data, kind, at)

        zone = splat(builder.trunc(values[4], wholes.element))
        own_starts = builder.load(row(places, index(0), wholes), align=4, typ=wholes)
        best, *sums = (cgutils.alloca_once(builder, reals) for _ in range(3))
        with cgutils.for_range(builder, index(ERAS)) as era:
            builder.store(infinite, best)
            with cgutils.for_range(builder, n_pairs) as pair:
                first = builder.add(builder.mul(era.index, n_pairs), pair.index)
                both = [builder.add(builder.add(first, first), index(at)) for at in (0, 1)]
                for entry, total in zip(both, sums, strict=True):
                    apart = builder.sub(own_starts, item(entry_starts, entry, wholes.element))
                    overlaps = builder.and_(
                        builder.icmp_signed("<", apart, zone),
                        builder.icmp_signed(">", apart, builder.neg(zone)),
                    )
                    builder.store(builder.select(overlaps, infinite, reals(None)), total)
                with cgutils.for_range(builder, n_features) as feature:
                    column = builder.load(row(tile, feature.index), align=4, typ=reals)
                    for entry, total in zip(both, sums, strict=True):
                        at = builder.add(builder.mul(entry, n_features), feature.index)
                        step = builder.fsub(column, item(entries, at))
                        square = builder.fmul(step, step, flags=["contract"])
                        added = builder.fadd(square, builder.load(total), flags=["contract"])
                        builder.store(added, total)
                for total in sums:  # NaN, from a gap, is never the lower
                    lower = emit_minimum(builder, builder.load(total), builder.load(best))
                    builder.store(lower, best)
            with cgutils.for_range(builder, era.index) as place:
                slot, offer = row(ranking, place.index), builder.load(best)
                held = builder.load(slot, align=4, typ=reals)
                builder.store(emit_minimum(builder, offer, held), slot, align=4)
                builder.store(emit_maximum(builder, offer, held), best)
            builder.store(builder.load(best), row(ranking, era.index), align=4)

    return types.void(tile, places, entries, entry_starts, zone, ranking), generate


@bare_kernel
def _search(
    queries: np.ndarray,
    starts: np.ndarray,
    entries: np.ndarray,
    entry_starts: np.ndarray,
    zone: int,
    depth: float,
    tile: np.ndarray,
    places: np.ndarray,
    ranking: np.ndarray,
    found: np.ndarray,
) -> None:
    """Search for one query in each lane."""
    n_queries, n_features = queries.shape
    for first in range(0, n_queries, _LANES):
        for lane in range(_LANES):
            query = min(first + lane, n_queries - 1)
            places[lane] = starts[query]
            for feature in range(n_features):
                tile[feature, lane] = queries[query, feature]
        _rank_eras(tile, places, entries, entry_starts, zone, ranking)
        for lane in range(min(_LANES, n_queries - first)):
            n_offers = ERAS
            while n_offers > 0 and ranking[n_offers - 1, lane] == np.inf:
                n_offers -= 1
            square = ranking[int(depth * n_offers), lane]
            found[first + lane] = np.sqrt(square) if n_offers else np.nan
