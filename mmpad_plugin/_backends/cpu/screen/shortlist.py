"""For each window, the bands with the highest bounds: all that the screen remembers.

A band is eight neighbouring diagonals, and so eight candidates in a row for one window. Its
distance is 1 less the highest bound among them. A key holds that distance, rounded down, above the
band's number. A list holds the lowest keys offered to it, in whatever order they came. Only those
with a lower distance than the last are relied on, so no result depends on the threads' timing.
"""

import ctypes
import math
import weakref
from typing import Any, NamedTuple

import numpy as np
from numba import types

from mmpad_plugin._backends.cpu.layout import STRIP
from mmpad_plugin._backends.cpu.screen.terms import margin_for
from mmpad_plugin._backends.join import Join
from mmpad_plugin._kernels.jit import bare_kernel, inlined
from mmpad_plugin._kernels.vectors import (
    REGISTER,
    Vector,
    aligned_empty,
    below,
    equal,
    first_lane,
    highest,
    loader,
    maximum,
    minimum,
    read,
    store,
    where,
    write,
)

BAND = 8
SINGLES = 2 * REGISTER  # in a register
WIDTH = BAND * SINGLES  # diagonals in eight registers
load_band, load_register = loader(BAND), loader(SINGLES)
NEAREST, FARTHEST = np.int32(-(2**31)), np.int32(2**31 - 1)
# Keys tell distances apart from 2**-15 up to 2. That takes 4 bits of exponent, and leaves 27.
_LEAST, _MOST = int(np.float32(2.0**-15).view(np.int32)), int(np.float32(2).view(np.int32)) - 1
_SPARED = 4
_STEPS_A_SET = BAND * 64 // SINGLES
# What rounding can take from a correlation after its covariance is known.
_MARGIN = 2.0**-20

# Python's own locks, which need no GIL, and let a thread sleep where a spin lock would not.
_acquire: Any = types.ExternalFunction("PyThread_acquire_lock", types.intc(types.intp, types.intc))
_release: Any = types.ExternalFunction("PyThread_release_lock", types.void(types.intp))
_allocate = ctypes.PYFUNCTYPE(ctypes.c_ssize_t)(("PyThread_allocate_lock", ctypes.pythonapi))
_free = ctypes.PYFUNCTYPE(None, ctypes.c_ssize_t)(("PyThread_free_lock", ctypes.pythonapi))
_WINDOWS_A_LOCK, _TRIES_AWAKE = 1024, 1000
_MOST_KEYS = 54_000_000  # of 4 bytes; only a long series has its lists cut for this


class Shortlists(NamedTuple):
    """The lists of a range of query windows, which all threads write."""

    keys: np.ndarray  # [at // BAND - first, entry * BAND + at % BAND]: rising with the entry
    cutoffs: np.ndarray  # [at]: a distance must be below this to enter
    loosest: np.ndarray  # [at // BAND]: the highest of those cutoffs
    is_open: np.ndarray  # [at // STRIP]: the strip is wanted, and not known to need the full scan
    locks: np.ndarray  # [at // _WINDOWS_A_LOCK]
    first: int
    margin: int  # `at` is this plus the window
    n_candidates: int
    reach: int  # of the own zone, which no band lies in; 0 without one
    band_bits: int


def list_length(join: Join) -> int:
    """Return the bands kept for each window. Long windows and many channels make wide peaks."""
    width = join.query.size / 128 * (1.5 + math.log2(join.query.n_channels))
    length = 1.25 * join.n_neighbors * (1 + min(width, 7)) + 9
    return 2 * round(min(length, max(_MOST_KEYS / join.query.n_windows, 4 * join.n_neighbors)) / 2)


def new_shortlists(
    join: Join, rows: range, wanted: np.ndarray, run: int, length: int, keys: Any = None
) -> Shortlists:
    """Make lists of an even `length` for the `wanted` among `rows`: empty, or else of `keys`."""
    margin = margin_for(run)
    n_places, at = join.query.n_windows + 2 * margin, wanted + margin
    band_bits = (max(join.query.n_windows, join.reference.n_windows) // BAND + 2).bit_length() + 1
    cutoffs, loosest = np.full(n_places, NEAREST), np.full(n_places // BAND, NEAREST)
    cutoffs[at] = loosest[at // BAND] = FARTHEST
    first, stop = (margin + rows.start) // BAND, -(-(margin + rows.stop) // BAND)
    is_open = np.zeros(n_places // STRIP + 1, np.bool_)
    is_open[at // STRIP] = True
    if keys is None:
        keys = aligned_empty((stop - first, length * BAND), np.int32)
        keys[:] = FARTHEST
        at = np.flatnonzero(cutoffs[first * BAND : stop * BAND] == NEAREST)
        keys.reshape(-1, length, BAND)[at // BAND, :, at % BAND] = 0  # unwanted, and so cut off
    else:  # as in `offer`, a list that ties at 1 closes its strip
        is_open[at[keys[:, -BAND:].ravel()[at - first * BAND] >> band_bits == 0] // STRIP] = False

    locks = np.array([_allocate() for _ in range(n_places // _WINDOWS_A_LOCK + 1)], np.intp)
    weakref.finalize(locks, list, map(_free, locks[locks != 0].tolist())).atexit = False
    if not locks.all():
        raise MemoryError("No lock could be allocated.")
    return Shortlists(
        keys=keys,
        cutoffs=cutoffs,
        loosest=loosest,
        is_open=is_open,
        locks=locks,
        first=first,
        margin=margin,
        n_candidates=join.reference.n_windows,
        reach=join.query.size // 2 * bool(join.excludes_own_zone),
        band_bits=band_bits,
    )


@inlined
def first_candidate(window: int, band: int, reach: int) -> int:
    """Return where a band begins. They count from 0 after the own zone, and from -1 before it."""
    # The pairs of band -1 are those of band 0, mirrored.
    return window + BAND * band + (reach if band >= 0 else min(1 - reach, 0))


@inlined
def unpacked(key: int, band_bits: int) -> tuple[int, float]:
    """Return a key's band, and a correlation that no candidate in it exceeds."""
    band = (key & (1 << band_bits) - 1) - (1 << band_bits - 1)
    bits = key >> band_bits << band_bits - _SPARED
    return band, 1.0 + _MARGIN - (float(np.int32(bits + _LEAST).view(np.float32)) if bits else 0.0)


@inlined
def any_open(is_open: np.ndarray, start: int, stop: int) -> bool:
    """Tell whether any of the windows at these places still needs the screen."""
    found = False
    for strip in range(start // STRIP, stop // STRIP + 1):
        found |= read(is_open, (strip,))
    return found


@inlined
def _enter(keys: np.ndarray, row: int, key: Vector) -> Vector:
    """Put a key in its place in each of eight lists, and return their last keys."""
    last = before = key
    for entry in range(0, keys.shape[1], 2 * BAND):
        for each in (entry, entry + BAND):
            held = load_band(keys, (row, each))
            last, before = minimum(held, maximum(before, key)), held
            store(keys, (row, each), last)
    return last


@bare_kernel
def merge_keys(keys: np.ndarray, others: np.ndarray) -> None:
    """Make `keys` what they would be had they also been offered all that `others` were."""
    for row in range(len(keys)):
        last = load_band(keys, (row, keys.shape[1] - BAND))
        for entry in range(0, keys.shape[1], BAND):
            key = load_band(others, (row, entry))
            if not below(key, last):
                break
            last = _enter(keys, row, key)


@inlined
def offer(
    lists: Shortlists, nearest: np.ndarray, at: int, band: int, is_mirrored: bool, queue: np.ndarray
) -> None:
    """Enter the distances in `nearest[step * SINGLES + lane]` that pass their window's cutoff.

    That window is at `at + step + BAND * lane`, and the band is `band - lane`. Mirrored, it is at
    `at + step`, and the band is that one's mirror. Windows that follow each other have much the
    same neighbours, so eight are entered at once.
    """
    cutoffs, keys, stride, count = lists.cutoffs, lists.keys, 0 if is_mirrored else BAND, 0
    n_steps, offered = len(nearest) // SINGLES, load_band(queue, (0,))
    for start in range(0, n_steps, _STEPS_A_SET):  # a branch for each group would be mispredicted
        lanes = np.uint64(0)
        for first in range(start, min(start + _STEPS_A_SET, n_steps), BAND):
            lowest, group = load_register(nearest, (first * SINGLES,)), (at + first) // BAND
            for each in range(1, BAND):
                lowest = minimum(lowest, load_register(nearest, ((first + each) * SINGLES,)))
            if is_mirrored:
                passing = below(lowest, read(lists.loosest, (group,)))
            else:
                passing = below(lowest, load_register(lists.loosest, (group,)))
            lanes |= passing << np.uint64((first - start) // BAND * SINGLES)
        while lanes:
            first, lane = start + first_lane(lanes) // SINGLES * BAND, first_lane(lanes) % SINGLES
            lanes, group = lanes & lanes - np.uint64(1), at + first + stride * lane
            for each in range(BAND):
                distance = read(nearest, ((first + each) * SINGLES + lane,))
                offered = where(1 << each, distance, offered)
            store(queue, (count,), offered)
            write(queue, (count + BAND,), group)
            write(queue, (count + BAND + 1,), lane - band - 1 if is_mirrored else band - lane)
            count += 2 * BAND * (below(offered, load_band(cutoffs, (group,))) != 0)
    if count == 0:
        return

    held = range(at // _WINDOWS_A_LOCK, (at + n_steps + stride * SINGLES) // _WINDOWS_A_LOCK + 1)
    for lock in held:
        n_tries = 0  # a lock is held for far less time than it takes to sleep and wake
        while not _acquire(read(lists.locks, (lock,)), n_tries > _TRIES_AWAKE):
            n_tries += 1
    bucket = 1 << lists.band_bits - _SPARED
    for index in range(0, count, 2 * BAND):
        group, own_band = read(queue, (index + BAND,)), read(queue, (index + BAND + 1,))
        start = first_candidate(group - lists.margin, own_band, lists.reach)
        if not -2 * BAND < start < lists.n_candidates:
            continue
        clamped = minimum(maximum(load_band(queue, (index,)), _LEAST), _MOST)
        key = (((clamped & -bucket) - _LEAST) << _SPARED) + (own_band + (1 << lists.band_bits - 1))
        last = _enter(keys, group // BAND - lists.first, key)
        cutoff = ((last >> _SPARED) & -bucket) + _LEAST
        at_one = equal(cutoff, _LEAST)
        if at_one:  # a whole list may tie at 1
            if at_one & below(NEAREST, load_band(cutoffs, (group,))):
                write(lists.is_open, (group // STRIP,), False)
            cutoff = where(at_one, NEAREST, cutoff)
        store(cutoffs, (group,), cutoff)
        write(lists.loosest, (group // BAND,), highest(cutoff))
    for lock in held:
        _release(read(lists.locks, (lock,)))
