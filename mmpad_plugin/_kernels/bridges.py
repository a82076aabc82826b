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
    read,
    store,
    where,
    write,
    zeros_like,
)
from mmpad_plugin._support.runs import runs_of
from mmpad_plugin._support.threads import for_each

_MOST_COMPARED = 256  # rows on either side of a gap
_PLACES = 2 * REGISTER  # that are compared at once
_ROWS_A_LOOK = 32  # after so many, places that cannot be among the best three are given up
_load = loader(_PLACES)
Rows = tuple[int, int, int]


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

    def bridge(index: int) -> None:
        channel, lender = values[:, index].copy(), donors[:, index].copy()
        runs = runs_of(gaps[:, index])
        for start, stop in runs[runs[:, 1] - runs[:, 0] <= longest].tolist():
            first = max(
                min(start - reach // 2 if is_aligned else len(lender), len(lender) - reach), 0
            )
            nearby = lender[first : first + reach]
            filled[start:stop, index] = _fill(channel, start, stop, nearby, window)

    for_each(bridge, np.flatnonzero(gaps.any(axis=0) & ~gaps.all(axis=0)).tolist(), threads)
    return filled


def foreseen(channel: np.ndarray, window: int, longest: int) -> float:
    """Return a value for the missing row after `channel`, or NaN once its gap is too long."""
    known = np.flatnonzero(~np.isnan(channel[len(channel) - min(longest, len(channel)) :][::-1]))
    if len(known) == 0:
        return np.nan
    start, donors = len(channel) - int(known[0]), channel[-donor_reach(window) :]
    return float(_fill(channel, start, len(channel) + 1, donors, window)[-1])


def _fill(
    channel: np.ndarray, start: int, stop: int, donors: np.ndarray, window: int
) -> np.ndarray:
    """Return values for the rows from `start` to `stop`. Without donors they lie on a line."""
    padded, offsets = np.full((2, len(donors) + 2 * window + stop - start + _PLACES), np.nan)
    padded[window : window + len(donors)] = donors
    values, sums = np.empty(stop - start), np.empty((3, _PLACES))
    known = np.empty(2 * window + stop - start, np.int64)
    _borrow(channel, start, donors, window, values, padded, offsets, known, sums)
    return values


@bare_kernel
def _borrow(
    channel: np.ndarray,
    start: int,
    donors: np.ndarray,
    window: int,
    values: np.ndarray,
    padded: np.ndarray,
    offsets: np.ndarray,
    known: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Fill in the `values` of the gap at `start`. The arrays after that one are room to work in."""
    stop = start + len(values)
    before = _anchors(channel, start - 1, max(start - window, 0) - 1, np.int64(-1))
    after = _anchors(channel, stop, min(stop + window, len(channel)), np.int64(1))
    if before[0] < 0:
        before = after
    if after[0] < 0:
        after = before
    places = (-1, -1, -1)
    if _offsets(channel, start, stop, donors, before, after, offsets) >= 3:
        places = _most_alike(channel, start, stop, window, padded, offsets, known, sums)
    for row in range(start, stop):
        share = (row - start + 1) / (stop - start + 1)
        for choice, place in enumerate(places):
            left, right = read(channel, (before[0],)), read(channel, (after[0],))
            if place >= 0:
                left = _lent(channel, donors, place - start, before, row)
                right = _lent(channel, donors, place - start, after, row)
            write(sums, (choice, 0), left + (right / 2 - left / 2) * share * 2)
        values[row - start] = _median(read(sums, (0, 0)), read(sums, (1, 0)), read(sums, (2, 0)))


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
    if np.isnan(a) or np.isnan(b) or np.isnan(c):
        return a if not np.isnan(a) else b if not np.isnan(b) else c
    return max(min(a, b), min(max(a, b), c))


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
    """Note what each place would give for the gap's first row less its own. Count those that can."""
    low, high = min(start, before[2], after[0]), max(stop - 1, after[2], before[0])
    whole_from = n_able = 0
    for last in range(len(donors)):
        whole_from = last + 1 if np.isnan(donors[last]) else whole_from
        place = last + 1 - (stop - start)
        lag = place - start
        if place >= whole_from and low + lag >= 0 and high + lag < len(donors):
            offset = _lent(channel, donors, lag, before, start) - donors[place]
            if np.isfinite(offset) and np.isfinite(_lent(channel, donors, lag, after, start)):
                offsets[place], n_able = offset, n_able + 1
    return n_able


@inlined
def _most_alike(
    channel: np.ndarray,
    start: int,
    stop: int,
    window: int,
    padded: np.ndarray,
    offsets: np.ndarray,
    known: np.ndarray,
    sums: np.ndarray,
) -> Rows:
    """Return the three places with the least variance in their differences; -1 for too few."""
    apart, n_known, unit = -(-window // _MOST_COMPARED), 0, 0.0
    for row in range(max(start - window, 0), min(stop + window, len(channel)), apart):
        if not np.isnan(channel[row]):
            known[n_known], n_known, unit = row, n_known + 1, max(unit, abs(channel[row]))
    scale = 1 / unit if unit > 1e-305 else 1.0  # so that no square overflows
    best = second = third = (np.inf, -1)
    for first in range(0, len(offsets) - len(known) - _PLACES, _PLACES):
        moved = _load(offsets, (first,))
        counts = totals = squares = zeros_like(moved)
        for part in range(0, n_known, _ROWS_A_LOOK):
            for at in range(part, min(part + _ROWS_A_LOOK, n_known)):
                row = read(known, (at,))
                theirs = _load(padded, (window + first + row - start,))
                differences = (read(channel, (row,)) - theirs - moved) * scale
                compared = equal(differences, differences)
                counts = counts + where(compared, zeros_like(counts) + 1.0, 0.0)
                differences = where(compared, differences, 0.0)
                totals, squares = totals + differences, squares + differences * differences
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
