"""The greedy choice of each window's neighbours from its shortlist, in double precision.

Bands are computed in the order of their bounds, until the next bound is below the best candidate
so far: that one is the next neighbour. A window whose list runs out is left to the full scan.
"""

from typing import NamedTuple

import numpy as np

from mmpad_plugin._backends.cpu.layout import LAST, STRIP
from mmpad_plugin._backends.cpu.scan import sort_channels
from mmpad_plugin._backends.cpu.screen.shortlist import (
    BAND,
    Shortlists,
    first_candidate,
    load_band,
    unpacked,
)
from mmpad_plugin._backends.cpu.shuffles import prefetch
from mmpad_plugin._backends.cpu.sorting import new_sorter, plan_sorting
from mmpad_plugin._backends.join import TIE, Join, Neighbors
from mmpad_plugin._kernels.jit import bare_kernel, inlined
from mmpad_plugin._kernels.pairs import against_flat, stepped
from mmpad_plugin._kernels.vectors import (
    LANES,
    Vector,
    aligned_empty,
    at_least,
    eight_registers,
    first_lane,
    highest,
    minimum,
    multiply_add,
    read,
    store,
    where,
    write,
)
from mmpad_plugin._kernels.windows import (
    HALF_STEP,
    INVERSE_NORM,
    MARGIN,
    MEAN,
    MEAN_ERROR,
    RESEED,
    SWING,
    VALUE,
)

# A neighbour mostly stays on its diagonal from one window to the next, so a band is computed for
# a group of eight windows at once, and remembered for the next group.
_REMEMBERED = 1024
_FORGOTTEN = -(2**62)


class Pairs(NamedTuple):
    """What all threads read of a join."""

    query: np.ndarray
    reference: np.ndarray
    query_marks: np.ndarray  # [channel, position // BAND]: whether any of those windows reseeds
    reference_marks: np.ndarray
    size: int
    rank: int
    sorting: np.ndarray


class Notes(NamedTuple):
    """What one thread writes."""

    covariances: np.ndarray  # [band % _REMEMBERED, channel, lane]
    computed: np.ndarray  # [band % _REMEMBERED]: the band, and the group, that those are of
    groups: np.ndarray  # [band % _REMEMBERED, window of the group * BAND + lane]: the values
    sorter: np.ndarray
    values: np.ndarray  # [entry, lane]: of one window's bands, or minus infinity where excluded
    bests: np.ndarray  # [entry]
    starts: np.ndarray  # [entry]


def plan_pairs(join: Join, rank: int) -> Pairs:
    """Gather what the exact values of a join's pairs come from."""
    query, reference = join.query.terms, join.reference.terms
    marks = [(side[:, RESEED] > 0).view(np.uint64) != 0 for side in (query, reference)]
    sorting = plan_sorting(len(query), [rank])
    return Pairs(query, reference, marks[0], marks[1], join.query.size, rank, sorting)


def new_notes(pairs: Pairs, length: int) -> Notes:
    """Make one thread's notes, for lists of `length`."""
    return Notes(
        covariances=aligned_empty((_REMEMBERED, len(pairs.query), BAND)),
        computed=np.empty((_REMEMBERED, 2), np.int64),
        groups=aligned_empty((_REMEMBERED, LANES)),
        sorter=new_sorter(1, len(pairs.query), LANES, np.float64(LAST)),
        values=aligned_empty((length, BAND)),
        bests=np.empty(length),
        starts=np.empty(length, np.int64),
    )


@bare_kernel
def confirm_rows(
    pairs: Pairs,
    lists: Shortlists,
    ranks: np.ndarray,
    notes: Notes,
    start: int,
    found: Neighbors,
    done: np.ndarray,
    stop: np.ndarray,
) -> None:
    """Fill `found` from window `start` on where the lists suffice, and there set `ranks` to 0."""
    for slot in range(_REMEMBERED):
        write(notes.computed, (slot, 0), _FORGOTTEN)
    failed = -1  # the full scan takes a whole strip, so its other windows need no trying
    for place in range(len(found.indices)):
        window = start + place
        strip = (lists.margin + window) // STRIP
        if stop[0]:
            return
        if read(ranks, (window, 0)) != pairs.rank or strip == failed:
            continue
        if read(lists.is_open, (strip,)) and _choose(pairs, notes, lists, window, found, place):
            write(ranks, (window, 0), 0)
            done[0] += 1
        else:
            failed = strip


@inlined
def _choose(
    pairs: Pairs, notes: Notes, lists: Shortlists, window: int, found: Neighbors, place: int
) -> bool:
    """Fill `found[place]`, or tell that the window's list is too short."""
    keys, reach, own_lane = lists.keys, pairs.size // 2, (lists.margin + window) % BAND
    row = (lists.margin + window) // BAND - lists.first
    chosen = found.indices
    unlisted = unpacked(read(keys, (row, keys.shape[1] - BAND + own_lane)), lists.band_bits)[1]
    entry, n_computed, best = 0, 0, -np.inf
    for order in range(chosen.shape[2]):
        while True:
            band, bound = unpacked(read(keys, (row, entry * BAND + own_lane)), lists.band_bits)
            if bound < best - TIE:
                break
            if bound <= unlisted:
                for each in range(order):
                    write(found.correlations, (place, 0, each), np.nan)
                    write(chosen, (place, 0, each), -1)
                return False
            entry += 1
            start = first_candidate(window, band, lists.reach)
            closed = _in_zone(start, window, lists.reach)
            for each in range(order):
                closed |= _in_zone(start, read(chosen, (place, 0, each)), reach)
            if closed != (1 << BAND) - 1:
                slot, group = band % _REMEMBERED, window - own_lane
                is_known = read(notes.computed, (slot, 0)) == band
                behind = group - read(notes.computed, (slot, 1))
                if not (is_known and behind == 0):
                    _compute(
                        pairs, notes, slot, group, start - own_lane, is_known and behind == BAND
                    )
                    write(notes.computed, (slot, 0), band)
                    write(notes.computed, (slot, 1), group)
                values = where(closed, -np.inf, load_band(notes.groups, (slot, own_lane * BAND)))
                store(notes.values, (n_computed, 0), values)
                write(notes.bests, (n_computed,), highest(values))
                write(notes.starts, (n_computed,), start)
                best = max(best, read(notes.bests, (n_computed,)))
                n_computed += 1

        neighbor, correlation = lists.n_candidates, best
        for each in range(n_computed):
            if read(notes.bests, (each,)) >= best - TIE:
                lane = first_lane(at_least(load_band(notes.values, (each, 0)), best - TIE))
                if read(notes.starts, (each,)) + lane < neighbor:
                    neighbor = read(notes.starts, (each,)) + lane
                    correlation = read(notes.values, (each, lane))
        write(found.correlations, (place, 0, order), min(correlation, 1.0))
        write(chosen, (place, 0, order), neighbor)

        n_before, n_computed, best = n_computed, 0, -np.inf
        for each in range(n_before):
            start = read(notes.starts, (each,))
            closed = _in_zone(start, neighbor, reach)
            values = where(closed, -np.inf, load_band(notes.values, (each, 0)))
            store(notes.values, (n_computed, 0), values)
            write(notes.starts, (n_computed,), start)
            write(notes.bests, (n_computed,), highest(values))
            best = max(best, read(notes.bests, (n_computed,)))
            n_computed += closed != (1 << BAND) - 1
    return True


@inlined
def _in_zone(start: int, position: int, reach: int) -> np.uint64:
    """Return the lanes of the band from `start` that lie in the zone of `position`."""
    low = min(max(position - reach - start, 0), BAND)
    high = min(max(position + reach - start, 0), BAND)
    return np.uint64((1 << high) - (1 << low))


@inlined
def _compute(pairs: Pairs, notes: Notes, slot: int, group: int, start: int, goes_on: bool) -> None:
    """Compute the values of a group's pairs in one band. Missing is minus infinity."""
    query, reference = pairs.query, pairs.reference
    for channel in range(len(query)):
        i, j = MARGIN + group, MARGIN + start
        for term in (HALF_STEP, SWING, INVERSE_NORM, MEAN, VALUE):
            for ahead in (0, BAND, 2 * BAND - 2):
                prefetch(reference, (channel + 2, term, j + ahead))
        is_marked = read(pairs.query_marks, (channel, i // BAND))
        for ahead in (0, BAND, 2 * BAND - 2):
            is_marked |= read(pairs.reference_marks, (channel, (j + ahead) // BAND))
        running = load_band(notes.covariances, (slot, channel, 0))
        for each in range(BAND):
            i, j = MARGIN + group + each, MARGIN + start + each
            if not (each or goes_on) or (is_marked and _reseeds(query, reference, channel, i, j)):
                running = _seeded(query, reference, channel, i, j, pairs.size)
            else:
                running = stepped(
                    running,
                    load_band(reference, (channel, HALF_STEP, j)),
                    load_band(reference, (channel, SWING, j)),
                    read(query, (channel, HALF_STEP, i)),
                    read(query, (channel, SWING, i)),
                )
            own = read(query, (channel, INVERSE_NORM, i))
            others = load_band(reference, (channel, INVERSE_NORM, j))
            correlations = against_flat(others) if own == 0 else running * others * own
            store(notes.sorter, (0, channel, each * BAND), minimum(correlations, LAST))
        store(notes.covariances, (slot, channel, 0), running)
    sort_channels(pairs.sorting, notes.sorter, np.int64(0))
    for lane in range(0, LANES, BAND):
        values = load_band(notes.sorter, (0, pairs.rank - 1, lane))
        store(notes.groups, (slot, lane), where(at_least(values, LAST), -np.inf, values))


@inlined
def _reseeds(one: np.ndarray, many: np.ndarray, channel: int, i: int, j: int) -> bool:
    return at_least(load_band(many, (channel, RESEED, j)) + read(one, (channel, RESEED, i)), 1) != 0


@inlined
def _seeded(one: np.ndarray, many: np.ndarray, channel: int, i: int, j: int, size: int) -> Vector:
    """As `pairs.seeded`, for a band. So few lanes need four sums to keep the processor busy."""
    mean, error = read(one, (channel, MEAN, i)), read(one, (channel, MEAN_ERROR, i))
    means = load_band(many, (channel, MEAN, j))
    sums = eight_registers(means * 0.0)
    for first in range(0, size, 4):
        for each in range(4):
            offset = first + each
            own = read(one, (channel, VALUE, i + offset)) - mean - error if offset < size else 0.0
            others = load_band(many, (channel, VALUE, j + offset)) - means
            sums[each] = multiply_add(others, own, sums[each])
    return (sums[0] + sums[1]) + (sums[2] + sums[3])
