"""Values for short gaps, borrowed from stretches that look like the gap's surroundings.

A straight line would cut off a peak that fell in the gap, and so make an anomaly. Instead three
donors, nearby places with the most similar window on either side, each lend their course. Every
choice is a median of three, so neither a spike beside the gap nor one in a donor gets into it.
"""

import numpy as np

from mmpad_plugin._kernels.jit import inlined, kernel
from mmpad_plugin._kernels.vectors import (
    REGISTER,
    below,
    equal,
    loader,
    read,
    store,
    where,
    zeros_like,
)
from mmpad_plugin._support.runs import runs_of
from mmpad_plugin._support.threads import for_each

_MOST_COMPARED = 256  # rows on either side of a gap
_PLACES = 2 * REGISTER  # that are compared at once
_ROWS_A_LOOK = 32  # after so many, places that cannot be among the best three are given up
_load = loader(_PLACES)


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


@kernel
def _fill(
    channel: np.ndarray, start: int, stop: int, donors: np.ndarray, window: int
) -> np.ndarray:
    """Return values for the rows from `start` to `stop`. Without donors they lie on a line."""
    before = _anchors(channel, start - 1, max(start - window, 0) - 1, np.int64(-1))
    after = _anchors(channel, stop, min(stop + window, len(channel)), np.int64(1))
    if before[0] < 0:
        before = after
    if after[0] < 0:
        after = before
    costs = _costs(channel, start, stop, donors, window, before, after)
    courses = np.empty((3, stop - start))
    for choice in range(3):
        place = np.argmin(costs)
        for row in range(start, stop):
            left, right = channel[before[0]], channel[after[0]]
            if costs[place] < np.inf:
                left = _lent(channel, donors, place - start, before, row)
                right = _lent(channel, donors, place - start, after, row)
            share = (row - start + 1) / (stop - start + 1)
            courses[choice, row - start] = left + (right / 2 - left / 2) * share * 2
        costs[place] = np.inf
    for at in range(stop - start):
        courses[0, at] = _median(courses[0, at], courses[1, at], courses[2, at])
    return courses[0]


@kernel
def _anchors(channel: np.ndarray, first: int, end: int, step: int) -> np.ndarray:
    """Return the three nearest known rows on one side; if fewer, the nearest thrice; or -1."""
    rows, count = np.empty(3, np.int64), 0
    for row in range(first, end, step):
        if count < 3 and not np.isnan(channel[row]):
            rows[count] = row
            count += 1
    if count < 3:
        rows[0] = rows[1] = rows[2] = rows[0] if count else -1
    return rows


@inlined
def _lent(
    channel: np.ndarray, donors: np.ndarray, lag: int, anchors: np.ndarray, row: int
) -> float:
    """Return the donor's value for `row`, moved to the channel's level at `anchors`."""
    a, b, c = anchors[0], anchors[1], anchors[2]
    value = donors[row + lag]
    return _median(
        channel[a] + (value - donors[a + lag]),
        channel[b] + (value - donors[b + lag]),
        channel[c] + (value - donors[c + lag]),
    )


@inlined
def _median(a: float, b: float, c: float) -> float:
    """Return the median or, if one is missing, the first that is not."""
    if np.isnan(a) or np.isnan(b) or np.isnan(c):
        return a if not np.isnan(a) else b if not np.isnan(b) else c
    return max(min(a, b), min(max(a, b), c))


@kernel
def _offsets(
    channel: np.ndarray,
    start: int,
    stop: int,
    donors: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
) -> tuple[np.ndarray, int]:
    """Return what each place would give for the gap's first row less its own, and how many can."""
    low, high = min(start, before[2], after[0]), max(stop - 1, after[2], before[0])
    offsets, whole_from, n_able = np.full(len(donors) + _PLACES, np.nan), 0, 0
    for last in range(len(donors)):
        whole_from = last + 1 if np.isnan(donors[last]) else whole_from
        place = last + 1 - (stop - start)
        lag = place - start
        if place >= whole_from and low + lag >= 0 and high + lag < len(donors):
            offset = _lent(channel, donors, lag, before, start) - donors[place]
            if np.isfinite(offset) and np.isfinite(_lent(channel, donors, lag, after, start)):
                offsets[place], n_able = offset, n_able + 1
    return offsets, n_able


@kernel
def _costs(
    channel: np.ndarray,
    start: int,
    stop: int,
    donors: np.ndarray,
    window: int,
    before: np.ndarray,
    after: np.ndarray,
) -> np.ndarray:
    """Return the variance of the differences around each place; infinite if it will not lend."""
    offsets, n_able = _offsets(channel, start, stop, donors, before, after)
    costs = np.full(len(donors), np.inf)
    if n_able < 3:
        return costs

    around = range(
        max(start - window, 0), min(stop + window, len(channel)), -(-window // _MOST_COMPARED)
    )
    known, n_known, unit = np.empty(len(around), np.int64), 0, 0.0
    for row in around:
        if not np.isnan(channel[row]):
            known[n_known], n_known, unit = row, n_known + 1, max(unit, abs(channel[row]))
    scale = 1 / unit if unit > 1e-305 else 1.0  # so that no square overflows
    padded = np.full(len(donors) + 2 * window + stop - start + _PLACES, np.nan)
    for place in range(len(donors)):
        padded[window + place] = donors[place]
    sums = np.empty((3, _PLACES))
    best = second = third = np.inf
    for first in range(0, len(donors), _PLACES):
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
            allowed = counts * (max(third, 0.0) * n_known) + totals * totals
            if not equal(moved, moved) & ~below(allowed, squares * counts * 0.999):
                break
        else:
            store(sums, (0, 0), counts)
            store(sums, (1, 0), totals)
            store(sums, (2, 0), squares)
            for lane in range(min(_PLACES, len(donors) - first)):
                count, total, square = sums[0, lane], sums[1, lane], sums[2, lane]
                if count > 0.75 * n_known and square < np.inf:
                    cost = costs[first + lane] = square / count - (total / count) ** 2
                    third, second = min(third, max(second, cost)), min(second, max(best, cost))
                    best = min(best, cost)
    return costs
