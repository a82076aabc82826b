"""Values for short gaps, borrowed from stretches that look like the gap's surroundings.

A straight line would cut off a peak that fell in the gap, and so make an anomaly. Instead three
donors, nearby places with the most similar window on either side, each lend their course. Every
choice is a median of three, so neither a spike beside the gap nor one in a donor gets into it.
"""

import numpy as np

from mmpad_plugin._kernels.jit import bare_kernel, inlined
from mmpad_plugin._kernels.vectors import (
    REGISTER,
    below,
    equal,
    loader,
    multiply_add,
    read,
    store,
    where,
    write,
    zeros_like,
)
from mmpad_plugin._support.runs import runs_of
from mmpad_plugin._support.threads import for_each

_MOST_COMPARED = 256  # rows on either side of a gap
_PLACES = 4 * REGISTER  # that are compared at once
_ROWS_A_LOOK = 32  # after so many, places that cannot be among the best three are given up
_STRIDE = 8  # between the rows of a look: far apart, they differ the most
_FEWEST_A_TASK = 16  # gaps; fewer are not worth a thread
_load = loader(_PLACES)
Rows = tuple[int, int, int]
# Each place's offset, it and the donors in single precision, the rows compared, and their sums.
Room = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


def donor_reach(window: int) -> int:
    """Return how many places are tried as donors."""
    return max(1024, 8 * window)


def bridged(
    values: np.ndarray,
    window: int,
    longest: int,
    donors: np.ndarray | None = None,
    is_aligned: bool = True,
    threads: int = 1,
) -> np.ndarray:
    """Fill each channel's runs of up to `longest` missing rows.

    Donors come from `values` itself or from `donors`: from around the same row if the two are
    aligned, and else from its end.
    """
    gaps, reach = np.isnan(values), donor_reach(window)
    if longest == 0 or not gaps.any():
        return values
    filled, donors = values.copy(), values if donors is None else donors
    tasks: list[tuple[int, np.ndarray]] = []
    for index in np.flatnonzero(gaps.any(axis=0) & ~gaps.all(axis=0)).tolist():
        runs = runs_of(gaps[:, index])
        runs = runs[runs[:, 1] - runs[:, 0] <= longest]
        firsts = runs[:, 0] - reach // 2 if is_aligned else np.full(len(runs), len(donors))
        runs = np.column_stack([runs, np.maximum(np.minimum(firsts, len(donors) - reach), 0)])
        length = max(-(-len(runs) // threads), _FEWEST_A_TASK)
        tasks += [(index, runs[at : at + length]) for at in range(0, len(runs), length)]

    def bridge(task: int) -> None:
        index, runs = tasks[task]
        channel, rows = values[:, index].copy(), slice(runs[0, 0], runs[-1, 1])
        whole = channel.copy()
        _fill(channel, runs, donors[:, index].copy(), window, whole)
        filled[rows, index] = whole[rows]

    for_each(bridge, range(len(tasks)), threads)
    return filled


def foreseen(channel: np.ndarray, window: int, longest: int) -> float:
    """Return a value for the missing row after `channel`, or NaN once its gap is too long."""
    known = np.flatnonzero(~np.isnan(channel[len(channel) - min(longest, len(channel)) :][::-1]))
    if len(known) == 0:
        return np.nan
    recent = channel[-donor_reach(window) :]
    runs = np.array([[len(recent) - int(known[0]), len(recent) + 1, 0]])
    filled = np.empty(len(recent) + 1)
    _fill(recent, runs, recent, window, filled)
    return float(filled[-1])


def _fill(
    channel: np.ndarray, runs: np.ndarray, lender: np.ndarray, window: int, filled: np.ndarray
) -> None:
    """Fill the gaps in `runs`: rows of start, stop, and the first place that may lend."""
    n_places, around = donor_reach(window), 2 * window + int(np.max(runs[:, 1] - runs[:, 0]))
    singles = np.empty((2, n_places + around + _PLACES), np.float32)
    sums = np.empty((3, _PLACES), np.float32)
    room = (np.empty(n_places), singles, np.empty(around, np.int64), sums)
    _borrow(channel, runs, lender, window, filled, room)


@bare_kernel
def _borrow(
    channel: np.ndarray,
    runs: np.ndarray,
    lender: np.ndarray,
    window: int,
    filled: np.ndarray,
    room: Room,
) -> None:
    """Do the work of `_fill`. Without donors a gap's values lie on a line."""
    offsets = room[0]
    for run in range(len(runs)):
        start, stop, first = read(runs, (run, 0)), read(runs, (run, 1)), read(runs, (run, 2))
        donors = lender[first : first + len(offsets)]
        offsets[:] = np.nan
        before = _anchors(channel, start - 1, max(start - window, 0) - 1, np.int64(-1))
        after = _anchors(channel, stop, min(stop + window, len(channel)), np.int64(1))
        if before[0] < 0:
            before = after
        if after[0] < 0:
            after = before
        places = (-1, -1, -1)
        if _offsets(channel, start, stop, donors, before, after, offsets) >= 3:
            places = _most_alike(channel, start, stop, donors, window, room)
        for row in range(start, stop):  # `offsets` is free again, and holds the three courses
            share = (row - start + 1) / (stop - start + 1)
            for choice, place in enumerate(places):
                left, right = read(channel, (before[0],)), read(channel, (after[0],))
                if place >= 0:
                    left = _lent(channel, donors, place - start, before, row)
                    right = _lent(channel, donors, place - start, after, row)
                write(offsets, (choice,), left + (right / 2 - left / 2) * share * 2)
            filled[row] = _median(offsets[0], offsets[1], offsets[2])


@inlined
def _anchors(channel: np.ndarray, first: int, end: int, step: int) -> Rows:
    """Return the three nearest known rows on one side; if fewer, the nearest thrice; or -1."""
    nearest = second = -1
    for row in range(first, end, step):
        if not np.isnan(read(channel, (row,))):
            if second >= 0:
                return nearest, second, row
            nearest, second = (row, -1) if nearest < 0 else (nearest, row)
    return nearest, nearest, nearest


@inlined
def _lent(channel: np.ndarray, donors: np.ndarray, lag: int, anchors: Rows, row: int) -> float:
    """Return the donor's value for `row`, moved to the channel's level at `anchors`."""
    (a, b, c), value = anchors, read(donors, (row + lag,))
    return _median(
        read(channel, (a,)) + (value - read(donors, (a + lag,))),
        read(channel, (b,)) + (value - read(donors, (b + lag,))),
        read(channel, (c,)) + (value - read(donors, (c + lag,))),
    )


@inlined
def _median(a: float, b: float, c: float) -> float:
    """Return the median or, if one is missing, the first that is not."""
    known = a if not np.isnan(a) else b if not np.isnan(b) else c
    middle = max(min(a, b), min(max(a, b), c))
    return known if np.isnan(a) | np.isnan(b) | np.isnan(c) else middle


@inlined
def _offsets(
    channel: np.ndarray,
    start: int,
    stop: int,
    donors: np.ndarray,
    before: Rows,
    after: Rows,
    offsets: np.ndarray,
) -> int:
    """Note what each place would give for the gap's first row less its own, and count them."""
    low, high = min(start, before[2], after[0]), max(stop - 1, after[2], before[0])
    places = range(start - low, len(donors) + start - high)
    # No branches, so that these are vectorised: nought times what is not finite is NaN.
    for place in places:
        offset = _lent(channel, donors, place - start, before, start) - read(donors, (place,))
        other = _lent(channel, donors, place - start, after, start)
        write(offsets, (place,), offset + 0 * offset + 0 * other)
    for row in range(1, stop - start):
        for place in places:
            write(offsets, (place,), read(offsets, (place,)) + 0 * read(donors, (place + row,)))
    n_able = 0
    for place in places:
        n_able += not np.isnan(read(offsets, (place,)))
    return n_able


@inlined
def _most_alike(
    channel: np.ndarray, start: int, stop: int, donors: np.ndarray, window: int, room: Room
) -> Rows:
    """Return the three places with the least variance in their differences; -1 for too few."""
    offsets, singles, known, sums = room
    apart, n_known, unit = -(-window // _MOST_COMPARED), 0, 0.0
    low, high = max(start - window, 0), min(stop + window, len(channel))
    for first in range(low, low + _STRIDE * apart, apart):
        for row in range(first, high, _STRIDE * apart):
            if not np.isnan(channel[row]):
                known[n_known], n_known, unit = row, n_known + 1, max(unit, abs(channel[row]))
    scale = 1 / unit if unit > 1e-305 else 1.0  # so that no square overflows
    # With the level taken off first, single precision is enough to rank the places.
    level, singles[:] = read(channel, (read(known, (0,)),)), np.nan
    for place in range(len(donors)):
        write(singles, (0, place), read(offsets, (place,)) * scale)
        write(singles, (1, window + place), (read(donors, (place,)) - level) * scale)
    best = second = third = (np.inf, -1)
    for first in range(0, len(donors), _PLACES):
        moved = _load(singles, (0, first))
        if not equal(moved, moved):
            continue
        counts = totals = squares = zeros_like(moved)
        for part in range(0, n_known, _ROWS_A_LOOK):
            for at in range(part, min(part + _ROWS_A_LOOK, n_known)):
                row = read(known, (at,))
                theirs = _load(singles, (1, window + first + row - start)) + moved
                differences = (read(channel, (row,)) - level) * scale - theirs
                compared = equal(differences, differences)
                counts = counts + where(compared, zeros_like(counts) + 1.0, 0.0)
                differences = where(compared, differences, 0.0)
                totals = totals + differences
                squares = multiply_add(differences, differences, squares)
            # More rows only add to the spread. The margin is far above what rounding can take.
            allowed = counts * (max(third[0], 0.0) * n_known) + totals * totals
            if not equal(moved, moved) & ~below(allowed, squares * counts * 0.999):
                break
        else:
            store(sums, (0, 0), counts)
            store(sums, (1, 0), totals)
            store(sums, (2, 0), squares)
            for lane in range(_PLACES):
                count, total, square = sums[0, lane], sums[1, lane], sums[2, lane]
                this = (square / count - (total / count) * (total / count), first + lane)
                if count > 0.75 * n_known and square < np.inf and this[0] < third[0]:
                    third = this
                    if third[0] < second[0]:
                        second, third = third, second
                    if second[0] < best[0]:
                        best, second = second, best
    return best[1], second[1], third[1]
