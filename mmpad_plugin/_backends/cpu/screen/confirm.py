"""The greedy choice of each window's neighbours from its shortlist, in double precision.

Bands are computed in the order of their bounds, until the next bound is below the best candidate
so far: that one is the next neighbour. A window whose list runs out is left to the full scan.
"""

from typing import NamedTuple

import numpy as np

from mmpad_plugin._backends.cpu.layout import STRIP, Plan
from mmpad_plugin._backends.cpu.primitives import prefetch
from mmpad_plugin._backends.cpu.screen.shortlist import (
    BAND,
    Shortlists,
    first_candidate,
    load_band,
    unpacked,
)
from mmpad_plugin._backends.cpu.sorting import LAST, new_sorter, sort_doubles
from mmpad_plugin._backends.cpu.threads import Control
from mmpad_plugin._backends.join import TIE, Neighbors
from mmpad_plugin._kernels.jit import bare_kernel, inlined
from mmpad_plugin._kernels.pairs import advanced, correlated, seeded_like
from mmpad_plugin._kernels.vectors import (
    LANES,
    Vector,
    aligned_empty,
    at_least,
    equal,
    first_lane,
    highest,
    load,
    minimum,
    read,
    store,
    where,
    write,
)
from mmpad_plugin._kernels.windows import MARGIN, MEAN, RESEED, STEP_TERMS, VALUE

# A neighbour mostly stays on its diagonal from one window to the next, so a band is computed for
# a group of eight windows at once, and remembered for the next group.
_REMEMBERED = 1024
_FORGOTTEN = -(2**62)


class Notes(NamedTuple):
    """What one thread writes."""

    rank: int
    covariances: np.ndarray  # [band % _REMEMBERED, channel, lane]
    computed: np.ndarray  # [band % _REMEMBERED]: the band, and the group, that those are of
    groups: np.ndarray  # [band % _REMEMBERED, window of the group * BAND + lane]: the values
    sorter: np.ndarray
    values: np.ndarray  # [entry, lane]: of one window's bands, or minus infinity where excluded
    starts: np.ndarray  # [entry]


def new_notes(plan: Plan, rank: int, length: int) -> Notes:
    """Make one thread's notes, for a search at `rank` in lists of `length`."""
    return Notes(
        rank=rank,
        covariances=aligned_empty((_REMEMBERED, len(plan.query), BAND)),
        computed=np.empty((_REMEMBERED, 2), np.int64),
        groups=aligned_empty((_REMEMBERED, LANES)),
        sorter=new_sorter(1, len(plan.query), LANES, np.float64(LAST)),
        values=aligned_empty((length, BAND)),
        starts=np.empty(length, np.int64),
    )


@bare_kernel
def confirm_rows(
    plan: Plan, lists: Shortlists, notes: Notes, start: int, found: Neighbors, control: Control
) -> None:
    """Fill `found` from window `start` on where the lists suffice, and there set the rank to 0."""
    notes.computed[:], (done, stop) = _FORGOTTEN, control
    failed = -1  # the full scan takes a whole strip, so its other windows need no trying
    for place in range(len(found.indices)):
        window = start + place
        strip = (lists.margin + window) // STRIP
        if stop[0]:
            return
        if read(plan.ranks, (window, 0)) != notes.rank or strip == failed:
            continue
        if read(lists.is_open, (strip,)) and _choose(plan, notes, lists, window, found, place):
            write(plan.ranks, (window, 0), 0)
            done[0] += 1
        else:
            failed = strip


@inlined
def _choose(
    plan: Plan, notes: Notes, lists: Shortlists, window: int, found: Neighbors, place: int
) -> bool:
    """Fill `found[place]`, or tell that the window's list is too short."""
    keys, reach, own_lane = lists.keys, plan.size // 2, (lists.margin + window) % BAND
    row, chosen = (lists.margin + window) // BAND - lists.first, found.indices
    unlisted = unpacked(read(keys, (row, keys.shape[1] - BAND + own_lane)), lists.band_bits)[1]
    entry, n_computed, best = 0, 0, -np.inf
    for order in range(chosen.shape[2]):
        while True:
            band, bound = unpacked(read(keys, (row, entry * BAND + own_lane)), lists.band_bits)
            if bound < best - TIE:
                break
            if bound <= unlisted:
                found.correlations[place], chosen[place] = np.nan, -1
                return False
            entry += 1
            start = first_candidate(window, band, lists.reach)
            closed = _in_zone(start, window, lists.reach)
            for each in range(order):
                closed |= _in_zone(start, read(chosen, (place, 0, each)), reach)
            if closed != (1 << BAND) - 1:
                _compute(plan, notes, band, window - own_lane, start - own_lane)
                values = load_band(notes.groups, (band % _REMEMBERED, own_lane * BAND))
                closed |= at_least(values, LAST)
                best = max(best, _note(notes, n_computed, start, where(closed, -np.inf, values)))
                n_computed += 1

        neighbor, correlation = lists.n_candidates, best
        for each in range(n_computed):
            lane = first_lane(at_least(load_band(notes.values, (each, 0)), best - TIE))
            if lane < BAND and read(notes.starts, (each,)) + lane < neighbor:
                neighbor = read(notes.starts, (each,)) + lane
                correlation = read(notes.values, (each, lane))
        write(found.correlations, (place, 0, order), min(correlation, 1.0))
        write(chosen, (place, 0, order), neighbor)

        n_before, n_computed, best = n_computed, 0, -np.inf
        for each in range(n_before):
            start = read(notes.starts, (each,))
            closed = _in_zone(start, neighbor, reach)
            values = where(closed, -np.inf, load_band(notes.values, (each, 0)))
            best = max(best, _note(notes, n_computed, start, values))
            n_computed += closed != (1 << BAND) - 1
    return True


@inlined
def _note(notes: Notes, entry: int, start: int, values: Vector) -> float:
    """Keep a band's open values, and return the highest."""
    store(notes.values, (entry, 0), values)
    write(notes.starts, (entry,), start)
    return highest(values)


@inlined
def _in_zone(start: int, position: int, reach: int) -> np.uint64:
    """Return the lanes of the band from `start` that lie in the zone of `position`."""
    low = min(max(position - reach - start, 0), BAND)
    high = min(max(position + reach - start, 0), BAND)
    return np.uint64((1 << high) - (1 << low))


@inlined
def _compute(plan: Plan, notes: Notes, band: int, group: int, start: int) -> None:
    """See that `notes.groups` holds the values of a group's pairs in a band."""
    query, reference, slot = plan.query, plan.reference, band % _REMEMBERED
    is_known = read(notes.computed, (slot, 0)) == band
    behind = group - read(notes.computed, (slot, 1))
    if is_known and behind == 0:
        return
    write(notes.computed, (slot, 0), band)
    write(notes.computed, (slot, 1), group)
    firsts, is_fresh = plan.first_reseed, not (is_known and behind == BAND)
    i, j, tile = MARGIN + group, MARGIN + start, max(start, 0) // LANES
    for channel in range(len(query)):
        for ahead in range(0, plan.size + 2 * BAND if is_fresh else 0, BAND):
            prefetch(reference, (channel + 1, VALUE, j + ahead))
        for term in (MEAN, *STEP_TERMS):
            for ahead in (0, BAND, 2 * BAND - 2):
                prefetch(reference, (channel + 2, term, j + ahead))
        has_marks = read(firsts, (channel, tile + 1)) < read(firsts, (channel, tile + 3))
        marked_rows = equal(load_band(query, (channel, RESEED, i)), 1.0) | np.uint64(is_fresh)
        running = load_band(notes.covariances, (slot, channel, 0))
        for each in range(BAND):
            at = (query, reference, channel, i + each, j + each)
            is_marked = has_marks and highest(load_band(reference, (channel, RESEED, j + each))) > 0
            if is_marked or marked_rows >> np.uint64(each) & np.uint64(1):
                running = seeded_like(*at, plan.size, running)
            else:
                running = advanced(*at, running)
            values = minimum(correlated(*at, running), LAST)
            store(notes.sorter, (0, channel, each * BAND), values)
        store(notes.covariances, (slot, channel, 0), running)
    sort_doubles(plan.sorting, notes.sorter, np.int64(0))
    store(notes.groups, (slot, 0), load(notes.sorter, (0, notes.rank - 1, 0)))
