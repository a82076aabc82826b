"""A bounded dictionary of past windows, searched and added to one window at a time.

As in `search`, every era offers its nearest window, so a pattern is near only if it recurs. Here
the newest era is short and still filling. When it closes, two older ones are merged to make room,
so eras grow with their age. Each keeps the windows that differ most, which cover all it has seen.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from mmpad_plugin._kernels.jit import inlined, kernel
from mmpad_plugin._kernels.vectors import emit_minimum, emit_shuffle, intrinsic

ERAS = 16
NEWEST = ERAS - 1
_SHORTEST_ERA, _ERA = 16, 128
_AT_ONCE = 4  # entries whose sums are in registers together
_FAR = np.float32(np.inf)


class Eras(NamedTuple):
    """The dictionaries of one view. The first axis is the channel, and the last the era."""

    features: np.ndarray  # (n_channels, n_entries, n_features, ERAS); NaN where there is no entry
    ends: np.ndarray  # (n_channels, n_entries, ERAS): the slot of each window's last row
    novelty: np.ndarray  # (n_channels, n_entries): how unlike the newest era each was when it came
    openings: np.ndarray  # (n_channels, ERAS): the slot at which each era began

    @classmethod
    def empty(cls, n_channels: int, n_entries: int, n_features: int) -> "Eras":
        """Return dictionaries that have seen nothing."""
        return cls(
            np.full((n_channels, n_entries, n_features, ERAS), np.nan, np.float32),
            np.zeros((n_channels, n_entries, ERAS), np.int32),
            np.zeros((n_channels, n_entries), np.float32),
            np.zeros((n_channels, ERAS), np.int64),
        )


@intrinsic
def _offer(typing: Any, entries: Any, ends: Any, query: Any, last: Any, n_offers: Any) -> Any:
    """Search for `query` with the eras as the lanes of a vector.

    Return the mean distance of the `n_offers` nearest eras, by their windows that end by the slot
    `last`; and the least squared distance to any window of the newest era.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        entries, ends, query = (
            context.make_array(signature.args[at])(context, builder, values[at]) for at in range(3)
        )
        reals, wholes = ir.VectorType(ir.FloatType(), ERAS), ir.VectorType(ir.IntType(32), ERAS)
        index, far = cgutils.intp_t, reals([np.inf] * ERAS)
        n_entries, n_features, _ = cgutils.unpack_tuple(builder, entries.shape)

        def splat(number: Any) -> Any:
            one = builder.insert_element(ir.VectorType(number.type, 1)(None), number, index(0))
            return builder.shuffle_vector(one, one, wholes(None))

        def row(array: Any, at: Any, kind: Any = reals) -> Any:
            return builder.gep(builder.bitcast(array.data, kind.as_pointer()), [at])

        last = splat(builder.trunc(values[3], wholes.element))
        bests = [cgutils.alloca_once_value(builder, far) for _ in range(2)]
        sums = [cgutils.alloca_once(builder, reals) for _ in range(_AT_ONCE)]
        with cgutils.for_range(builder, builder.udiv(n_entries, index(_AT_ONCE))) as group:
            first = builder.mul(group.index, index(_AT_ONCE))
            some = [builder.add(first, index(at)) for at in range(_AT_ONCE)]
            for total in sums:
                builder.store(reals(None), total)
            with cgutils.for_range(builder, n_features) as feature:
                own = splat(builder.load(builder.gep(query.data, [feature.index])))
                for entry, total in zip(some, sums, strict=True):
                    at = builder.add(builder.mul(entry, n_features), feature.index)
                    step = builder.fsub(own, builder.load(row(entries, at), align=4))
                    square = builder.fmul(step, step, flags=["contract"])
                    added = builder.fadd(square, builder.load(total), flags=["contract"])
                    builder.store(added, total)
            for entry, total in zip(some, sums, strict=True):
                end, found = builder.load(row(ends, entry, wholes), align=4), builder.load(total)
                apart = builder.select(builder.icmp_signed(">", end, last), far, found)
                for best, each in zip(bests, (apart, found), strict=True):  # NaN is never lower
                    builder.store(emit_minimum(builder, each, builder.load(best)), best)
        offers, with_overlaps = map(builder.load, bests)
        count = splat(builder.trunc(values[4], wholes.element))
        found = _emit_mean_of_least(builder, offers, count)
        novelty = builder.extract_element(with_overlaps, index(NEWEST))
        return context.make_tuple(builder, signature.return_type, [found, novelty])

    return types.UniTuple(types.float32, 2)(entries, ends, query, last, n_offers), generate


def _emit_mean_of_least(builder: Any, squares: Any, count: Any) -> Any:
    """Return the mean root of the `count` least lanes, leaving out the infinite ones."""
    reals, wholes, lanes = squares.type, count.type, np.arange(ERAS)
    # Positive floats rank as their bits do. With the lane in the last bits, no two are equal.
    keys = builder.and_(builder.bitcast(squares, wholes), wholes([-ERAS] * ERAS))
    keys, ranks = builder.or_(keys, wholes(lanes.tolist())), wholes(None)
    for turn in range(1, ERAS):
        others = emit_shuffle(builder, keys, np.roll(lanes, turn).tolist())
        ranks = builder.sub(ranks, builder.sext(builder.icmp_signed("<", others, keys), wholes))
    is_finite = builder.fcmp_ordered("<", squares, reals([np.inf] * ERAS))
    is_taken = builder.and_(builder.icmp_signed("<", ranks, count), is_finite)
    root = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(reals, [reals]), f"llvm.sqrt.v{ERAS}f32"
    )
    sums = []
    for terms in (builder.call(root, [squares]), reals([1.0] * ERAS)):
        total = builder.select(is_taken, terms, reals(None))
        for half in (8, 4, 2, 1):
            total = builder.fadd(total, emit_shuffle(builder, total, (lanes ^ half).tolist()))
        sums.append(builder.extract_element(total, cgutils.intp_t(0)))
    return builder.fdiv(*sums)


@kernel
def meet(
    all_features: np.ndarray,
    all_ends: np.ndarray,
    all_novelty: np.ndarray,
    all_openings: np.ndarray,
    windows: np.ndarray,
    units: np.ndarray,
    is_own: np.ndarray,
    where: tuple[int, int, int, int],
    n_offers: int,
    found: np.ndarray,
    lengths: np.ndarray,
) -> None:
    """Find each window's mean distance to its `n_offers` nearest eras, and then remember it.

    The first four are the fields of `Eras`. `found` and `is_own` have a column for each slot from
    `first` on, and `windows` a row for every `step`-th after `skipped`, channel by channel. A
    window gets NaN if it has a gap, ends on a bridged value, or overlaps all that is remembered.
    `lengths` gets the length of its features.
    """
    (first, skipped, step, size), n_windows = where, len(windows) // len(found)
    window = np.empty(windows.shape[1], np.float32)
    for channel in range(len(found)):
        features, ends = all_features[channel], all_ends[channel]
        novelty, openings = all_novelty[channel], all_openings[channel]
        dullest = _least(novelty)
        for index in range(n_windows):
            slot, row = skipped + index * step, channel * n_windows + index
            if np.isnan(windows[row, 0]) or not is_own[channel, slot]:
                found[channel, slot] = np.nan
                continue
            square = 0.0
            for feature in range(len(window)):
                window[feature] = windows[row, feature] / units[channel, feature]
                square += window[feature] ** 2
            end, lengths[channel, slot] = first + slot, np.sqrt(square)
            length = min(max((end - openings[0]) // 8, _SHORTEST_ERA), max(_ERA, size))
            if end - openings[NEWEST] >= length:
                _open_era(features, ends, openings, end)
                novelty[:], dullest = 0.0, 0
            found[channel, slot], own = _offer(features, ends, window, end - size, n_offers)
            if own > novelty[dullest]:
                novelty[dullest], ends[dullest, NEWEST] = own, end
                for feature in range(len(window)):
                    features[dullest, feature, NEWEST] = window[feature]
                dullest = _least(novelty)


@inlined
def _least(numbers: np.ndarray) -> int:
    found, least = 0, numbers[0]
    for at in range(len(numbers)):
        found, least = at if numbers[at] < least else found, min(least, numbers[at])
    return found


@kernel
def _open_era(features: np.ndarray, ends: np.ndarray, openings: np.ndarray, now: int) -> None:
    """Merge the two adjacent eras that are shortest for their age, and begin an empty one."""
    older, least = 0, np.inf
    for era in range(ERAS - 2):
        share = (openings[era + 2] - openings[era]) / (now - openings[era])
        if share < least:
            older, least = era, share
    _merge(features, ends, older)
    for era in range(older + 1, NEWEST):
        openings[era] = openings[era + 1]
    for entry in range(len(ends)):
        for era in range(older + 1, NEWEST):
            ends[entry, era] = ends[entry, era + 1]
        for feature in range(features.shape[1]):
            for era in range(older + 1, NEWEST):
                features[entry, feature, era] = features[entry, feature, era + 1]
            features[entry, feature, NEWEST] = np.nan
    openings[NEWEST] = now


@kernel
def _merge(features: np.ndarray, ends: np.ndarray, older: int) -> None:
    """Fill an era from itself and the next, each time with the window farthest from those taken."""
    n_entries, n_features, _ = features.shape
    pool, pool_ends = np.empty((n_features, 2 * n_entries), np.float32), np.empty(2 * n_entries)
    nearest, squares = np.empty((2, 2 * n_entries), np.float32)
    for at in range(2 * n_entries):
        entry, era = at // 2, older + 1 - at % 2
        for feature in range(n_features):
            pool[feature, at] = features[entry, feature, era]
        pool_ends[at], nearest[at] = ends[entry, era], 0.0 if np.isnan(pool[0, at]) else _FAR
    for entry in range(n_entries):
        taken, farthest = 0, np.float32(0)
        for at in range(2 * n_entries):
            if nearest[at] > farthest:
                taken, farthest = at, nearest[at]
        ends[entry, older], squares[:] = pool_ends[taken], 0.0
        for feature in range(n_features):
            own = features[entry, feature, older] = pool[feature, taken] if farthest else np.nan
            for at in range(2 * n_entries):
                squares[at] += (pool[feature, at] - np.float32(own)) ** 2
        for at in range(2 * n_entries):
            nearest[at] = squares[at] if squares[at] < nearest[at] else nearest[at]
