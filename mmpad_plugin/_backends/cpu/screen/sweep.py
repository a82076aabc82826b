"""Upper bounds on all correlations, in single precision; each pair once in a self-join.

A tile is a run of steps along `WIDTH` neighbouring diagonals, held in eight registers. At a step,
lane `l` of register `p` is the pair of query window `row + step + BAND * l + p` and reference
window `column + step`. So a lane is a band, and nothing ever moves between lanes: the lowest
distance across the registers serves a reference window, and the lowest across eight steps a query
window. The error bound is added to the seeds, as derived in docs/performance.md.
"""

from typing import NamedTuple

import numpy as np

from mmpad_plugin._backends.cpu.primitives import prefetch, settled
from mmpad_plugin._backends.cpu.screen.shortlist import (
    BAND,
    FARTHEST,
    NEAREST,
    SINGLES,
    WIDTH,
    Shortlists,
    any_open,
    load_register,
    offer,
)
from mmpad_plugin._backends.cpu.screen.terms import (
    HALF_STEP,
    INVERSE_NORM,
    N_TERMS,
    ODDNESS,
    SWING,
    Singles,
    in_single_precision,
    run_length,
)
from mmpad_plugin._backends.cpu.sorting import channel_sorter, new_sorter, plan_sorting
from mmpad_plugin._backends.cpu.threads import Control
from mmpad_plugin._backends.join import Join
from mmpad_plugin._kernels.jit import bare_kernel, inlined, step
from mmpad_plugin._kernels.pairs import stepped
from mmpad_plugin._kernels.vectors import (
    Vector,
    aligned_empty,
    as_bits,
    eight_registers,
    maximum,
    minimum,
    multiply_add,
    read,
    store,
    write,
)

_ROUNDING = (1 + 2.0**-5) * 2.0**-24
# Distances from 0 up to 2 are sorted by 16 of their bits. 2 wraps to 0, which is a bound too.
_DROPPED_BITS = 14
_STEP = ODDNESS * SINGLES  # the terms before that one lie together
# numba compiles a step once more for each plain number that it is called with.
_YES, _NO, _QUERY, _REFERENCE = np.bool_(True), np.bool_(False), np.int64(0), np.int64(1)
_load, _sort_channels = load_register, channel_sorter(WIDTH)


class Sweep(NamedTuple):
    """What all threads read of a join."""

    query: Singles
    reference: Singles
    n_rows: int  # runs end at this query window
    size: int
    run: int  # steps from one seed to the next; a multiple of WIDTH
    is_symmetric: bool
    sorting: np.ndarray
    place: int  # of the rank among the channels' rising distances
    # A tile serves its query windows if its first column lies in `columns`, and its reference
    # windows if its first row lies in `rows`. So blocks of the matrix can share the offers out.
    rows: tuple[int, int]
    columns: tuple[int, int]


class Scratch(NamedTuple):
    """What one thread writes."""

    lanes: np.ndarray  # [channel, step * _STEP + term * SINGLES + lane]: the query's terms
    oddness: np.ndarray  # [channel, step * SINGLES + lane]
    shifted: np.ndarray  # [channel, offset * SINGLES + lane]: its values, less a pivot
    errors: np.ndarray  # [channel, of the run or the seed, lane]: its factors in the bound
    centred: np.ndarray  # the reference window that seeds a tile
    covariances: np.ndarray  # [channel, register * SINGLES + lane]
    sorter: np.ndarray  # [step of the batch, channel, WIDTH short distances]
    packed: np.ndarray  # the same memory: two registers' distances in each lane
    nearest: np.ndarray  # [side, step * SINGLES + lane]: for query, then reference windows
    queue: np.ndarray  # room for `offer`


Sides = tuple[Shortlists, Shortlists]  # of the query's windows and the reference's; often the same
# The reference's terms, the scratch, a channel, the tile's column, the first step, and how many.
Steps = tuple[np.ndarray, Scratch, int, int, int, int]


def plan_sweep(join: Join, rank: int, threads: int) -> Sweep:
    """Round a join's terms for a search at `rank`."""
    n_channels, run = join.query.n_channels, run_length(join.reference)
    query = reference = in_single_precision(join.query, rank, run, threads)
    if join.reference is not join.query:
        reference = in_single_precision(join.reference, rank, run, threads)
    return Sweep(
        query=query,
        reference=reference,
        n_rows=join.query.n_windows,
        size=join.query.size,
        run=run,
        is_symmetric=reference is query and bool(join.excludes_own_zone),
        sorting=plan_sorting(n_channels, [n_channels + 1 - rank]),
        place=n_channels - rank,
        rows=(-WIDTH, join.query.n_windows),
        columns=(-run - WIDTH, join.reference.n_windows),
    )


def new_scratch(sweep: Sweep) -> Scratch:
    """Make one thread's scratch."""
    n_channels, n_places = len(sweep.query.terms), (sweep.run + BAND) * SINGLES
    sorter = new_sorter(16 if n_channels <= 24 else 8, n_channels, WIDTH, np.uint16(2**16 - 1))
    return Scratch(
        lanes=aligned_empty((n_channels, n_places * ODDNESS + 16), np.float32),
        oddness=aligned_empty((n_channels, n_places), np.float32),
        shifted=aligned_empty((n_channels, (sweep.size + BAND) * SINGLES), np.float32),
        errors=aligned_empty((n_channels, 2, SINGLES), np.float32),
        centred=aligned_empty((sweep.size,), np.float32),
        covariances=aligned_empty((n_channels, WIDTH), np.float32),
        sorter=sorter,
        packed=sorter.view(np.int32),
        nearest=aligned_empty((2, n_places), np.int32),
        queue=aligned_empty((2 * (n_places + BAND),), np.int32),
    )


@bare_kernel
def sweep_runs(
    sweep: Sweep, sides: Sides, scratch: Scratch, rows: np.ndarray, control: Control
) -> None:
    """Screen the runs that begin at the query windows `rows`, and count them."""
    (lists, theirs), (done, stop) = sides, control
    run, n_columns = sweep.run, lists.n_candidates
    for row in rows:
        # Tile 0 has band 0 in its last lane, and tile -1 has band -1 in its first.
        ahead, behind = row + WIDTH - 1 + lists.reach, row - 1 + min(1 - lists.reach, 0)
        i, is_gathered = lists.margin + row, False
        # Where the run's own windows are not wanted, it serves only the columns that are.
        (low, high), is_wanted = sweep.columns, any_open(lists.is_open, i, i + run + WIDTH)
        is_mirrored = sweep.is_symmetric and sweep.rows[0] <= row < sweep.rows[1]
        if not is_wanted:
            low = theirs.first * BAND - lists.margin
            high = min(low + len(theirs.keys) * BAND, n_columns)
        last = (high - ahead) // WIDTH if high >= ahead else min((high - behind) // WIDTH - 1, -1)
        if sweep.is_symmetric:
            first = max((low - run - ahead) // WIDTH, 0)
        else:
            first = min(-((behind + run) // WIDTH) - 1, 0) if is_wanted else last + 1
        n_tiles = last + 1 - first
        for turn in range(n_tiles):
            if stop[0]:
                return
            # Each run starts elsewhere, so that threads seldom want the same lock.
            tile = first + (turn + row // run * 5 % 13 * n_tiles // 13) % n_tiles
            column = ahead + tile * WIDTH if tile >= 0 else behind + (tile + 1) * WIDTH
            n_steps = -(-min(run, sweep.n_rows - row, n_columns - column) // BAND) * BAND
            j = lists.margin + column
            for_query = sweep.columns[0] <= column < sweep.columns[1]
            for_query &= any_open(lists.is_open, i, i + n_steps + WIDTH)
            for_reference = is_mirrored and any_open(theirs.is_open, j, j + n_steps)
            if n_steps <= 0 or not (for_query or for_reference):
                continue
            if not is_gathered:
                _gather(sweep.query, scratch, i, run, sweep.size)
                is_gathered = True
            _seed(sweep.reference, scratch, j, sweep.size)
            _sweep_tile(sweep, scratch, j, n_steps)
            for side in range(1 - for_query, 1 + for_reference):
                at, nearest = j - j % BAND if side else i, scratch.nearest[side]
                nearest = nearest[: (n_steps + BAND) * SINGLES]
                offer(sides[side], nearest, at, (tile + 1) * SINGLES - 1, side > 0, scratch.queue)
        done[0] += 1


@step
def _gather(query: Singles, scratch: Scratch, i: int, run: int, size: int) -> None:
    """Lay out the query's side of a run, for all its tiles, signed so that distances result."""
    for channel in range(len(query.terms)):
        for lane in range(SINGLES):
            at = i + BAND * lane
            pivot = read(query.values, (channel, at + 3)) + read(query.centres, (channel, at + 3))
            square, loudness = 0.0, read(query.run_loudness, (channel, at))
            for offset in range(size + BAND - 1):
                value = read(query.values, (channel, at - 1 + offset)) - pivot
                write(scratch.shifted, (channel, offset * SINGLES + lane), value)
                square += value * value
            for each in range(run + BAND):
                for term in range(ODDNESS):
                    single = read(query.terms, (channel, (at + each) * N_TERMS + term))
                    single = -single if term == INVERSE_NORM else single
                    write(scratch.lanes, (channel, each * _STEP + term * SINGLES + lane), single)
                single = read(query.terms, (channel, (at + each) * N_TERMS + ODDNESS))
                write(scratch.oddness, (channel, each * SINGLES + lane), -single)
            write(scratch.errors, (channel, 0, lane), _ROUNDING * 2 * np.sqrt(loudness))
            write(scratch.errors, (channel, 1, lane), _ROUNDING * (size + 3) * np.sqrt(square))


@inlined
def _seed(reference: Singles, scratch: Scratch, j: int, size: int) -> None:
    """Compute the covariances before a tile's first step, and add the error of the whole run."""
    centred = scratch.centred
    for channel in range(len(reference.terms)):
        loudness = read(reference.run_loudness, (channel, j))
        for array in (reference.run_loudness, reference.loudness):
            prefetch(array, (channel, j + WIDTH))
        prefetch(reference.centres, (channel, j + WIDTH))
        errors = _load(scratch.errors, (channel, 0, 0)) * np.sqrt(loudness)
        norm = np.sqrt(read(reference.loudness, (channel, j - 1)))
        errors = errors + _load(scratch.errors, (channel, 1, 0)) * norm

        first = read(reference.values, (channel, j - 1))
        centre = read(reference.centres, (channel, j - 1))
        for offset in range(size):
            value = read(reference.values, (channel, j - 1 + offset))
            write(centred, (offset,), value - first - centre)
        sums = eight_registers(errors * 0.0)
        for offset in range(size):
            for each in range(BAND):
                shifted = _load(scratch.shifted, (channel, (offset + each) * SINGLES))
                sums[each] = multiply_add(shifted, read(centred, (offset,)), sums[each])
        for each in range(BAND):
            store(scratch.covariances, (channel, each * SINGLES), sums[each] + errors)


@inlined
def _sweep_tile(sweep: Sweep, scratch: Scratch, j: int, n_steps: int) -> None:
    """Find each band's lowest distance, for every window on either side of a tile."""
    sorter, nearest, terms = scratch.sorter, scratch.nearest, sweep.reference.terms
    for side in range(2):
        for each in range(BAND * SINGLES):
            write(nearest, (side, each), FARTHEST)
            write(nearest, (side, n_steps * SINGLES + each), FARTHEST)
    longest = len(sorter) if sweep.place else n_steps  # the lowest of all channels needs no sorting
    for first in range(0, n_steps, longest):
        batch = min(longest, n_steps - first)
        for channel in range(len(terms)):
            is_odd = read(sweep.query.is_odd, (channel,)) | read(sweep.reference.is_odd, (channel,))
            at = (terms, scratch, channel, j, first, batch)
            for ahead in range(0, len(sorter) * N_TERMS + 1, 16):
                prefetch(terms, (channel + 1, (j + first) * N_TERMS + ahead))
            # Constant flags, so that each case gets a loop of its own.
            if sweep.place and is_odd:
                _advance(at, _YES, _YES, NEAREST)
            elif sweep.place:
                _advance(at, _YES, _NO, NEAREST)
            elif is_odd:
                _advance(at, _NO, _YES, NEAREST if channel else FARTHEST)
            elif channel:
                _advance(at, _NO, _NO, NEAREST)
            else:
                _advance(at, _NO, _NO, FARTHEST)
        if sweep.place:
            for place in range(batch):
                _sort_channels(sweep.sorting, sorter, place)
            for place in range(batch):
                lowest = maximum(_load(nearest, (0, 0)), FARTHEST)
                for each in range(BAND):
                    both = _load(scratch.packed, (place, sweep.place, each // 2 * SINGLES))
                    distances = (both >> 16 * (each % 2) & 0xFFFF) << _DROPPED_BITS
                    lowest = minimum(lowest, distances)
                    floor = NEAREST if each < BAND - 1 else FARTHEST
                    _lower(nearest, _QUERY, first + place + each, distances, floor)
                _lower(nearest, _REFERENCE, first + place + j % BAND, lowest, FARTHEST)


@inlined
def _lower(nearest: np.ndarray, side: int, window: int, distances: Vector, floor: int) -> None:
    """Keep a window's lowest distances. A floor of `FARTHEST` forgets the last tile's."""
    before = maximum(_load(nearest, (side, window * SINGLES)), floor)
    store(nearest, (side, window * SINGLES), minimum(before, distances))


@inlined
def _advance(steps: Steps, is_sorted: bool, is_odd: bool, floor: int) -> None:
    """Take one channel through some steps. Its distances go to `sorter`, or else to `nearest`."""
    terms, scratch, channel, j, first, n_steps = steps
    lanes, covariances, nearest = scratch.lanes, scratch.covariances, scratch.nearest
    running = eight_registers(_load(covariances, (channel, 0)))
    for each in range(BAND):
        running[each] = _load(covariances, (channel, each * SINGLES))
    # To halve the stores, an odd register's distance waits a step for its window's next one.
    held = maximum(as_bits(running[0]), FARTHEST)
    waiting = eight_registers(held)
    for now in range(first, first + n_steps):
        half_step = read(terms, (channel, (j + now) * N_TERMS + HALF_STEP))
        swing = read(terms, (channel, (j + now) * N_TERMS + SWING))
        inverse_norm = read(terms, (channel, (j + now) * N_TERMS + INVERSE_NORM))
        odd = read(terms, (channel, (j + now) * N_TERMS + ODDNESS))
        for each in range(BAND):
            at = (now + each) * _STEP
            half_steps = _load(lanes, (channel, at + HALF_STEP * SINGLES))
            swings = _load(lanes, (channel, at + SWING * SINGLES))
            running[each] = stepped(running[each], half_steps, swings, half_step, swing)
        for each in range(BAND):
            at = (now + each) * _STEP
            scaled = running[each] * _load(lanes, (channel, at + INVERSE_NORM * SINGLES))
            if is_odd:
                theirs = _load(scratch.oddness, (channel, (now + each) * SINGLES))
                bits = as_bits(multiply_add(scaled, inverse_norm, multiply_add(theirs, odd, 1.0)))
            else:
                bits = as_bits(multiply_add(scaled, inverse_norm, 1.0))
            if not is_sorted:
                held = settled(minimum(held, bits)) if each else bits
                if each % 2:
                    waiting[each] = bits
                else:
                    bits = settled(minimum(bits, waiting[each + 1]))
                    _lower(nearest, _QUERY, now + each, bits, NEAREST if each < BAND - 2 else floor)
            elif each % 2:
                low = maximum(held, 0) >> _DROPPED_BITS & 0xFFFF
                high = maximum(bits, 0) >> _DROPPED_BITS << 16
                store(scratch.packed, (now - first, channel, each // 2 * SINGLES), low + high)
            else:
                held = bits
        if not is_sorted:
            _lower(nearest, _REFERENCE, now + j % BAND, held, floor)
    for each in range(BAND):
        store(covariances, (channel, each * SINGLES), running[each])
        if each % 2 and not is_sorted:
            _lower(nearest, _QUERY, first + n_steps - 1 + each, waiting[each], NEAREST)
