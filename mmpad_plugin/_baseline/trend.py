"""The long run of a channel without its seasons: steady growth, lasting steps, and excursions.

A step that is undone again begins an excursion. That is an anomaly, however long, and nothing is
learned from it. A step that lasts is expected once it has shown.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mmpad_plugin._baseline.robust import blocks, deviation, filled, medians, routine_limit
from mmpad_plugin._kernels.jit import kernel
from mmpad_plugin._support.runs import runs_of

_BLOCKS, _SIDE = 256, 4  # A step is the difference between so many blocks on either side.
_CLEAR_STEP, _BEYOND_ROUTINE = 7.0, 3.0  # in deviations of such differences, and routine ones
# Shares of the rows: a level that lasts has at least the first, an excursion at most the second.
_LASTING, _LONGEST_EXCURSION = 0.1, 0.4
_OUTLYING = 3.0  # times the median miss of the parabola
_UNDONE = 0.3  # An excursion ends within this share of its height.
_STRETCHES, _STEADY = 16, 0.8  # Growth is steady if this share of the stretches continue it.
# A step is news until the rows after it add up to this many deviations, within these limits.
_SHOWN, _BRIEFEST_NEWS, _LONGEST_NEWS = 16.0, 4, 64


class Trend(NamedTuple):
    """A parabola that goes on straight past the fitted rows, and the level after each step."""

    span: float = 1.0  # of the fitted rows, in steps
    slope: float = 0.0  # over that span
    curvature: float = 0.0
    steps: np.ndarray = np.empty(0)  # where each level but the first is first expected
    levels: np.ndarray = np.zeros(1)

    def at(self, elapsed: np.ndarray) -> np.ndarray:
        """Return three rows: the trend, its parabola, and how far that has left the fitted rows."""
        return _trend_at(elapsed, *self)


@kernel
def _trend_at(
    elapsed: np.ndarray,
    span: float,
    slope: float,
    curvature: float,
    steps: np.ndarray,
    levels: np.ndarray,
) -> np.ndarray:
    found = np.empty((3, len(elapsed)))
    for row in range(len(elapsed)):
        share, level = elapsed[row] / span - 0.5, 0
        inner = min(max(share, -0.5), 0.5)
        for step in steps:
            level += step <= elapsed[row]
        found[2, row] = (slope + 2 * curvature * inner) * (share - inner)
        found[1, row] = (slope + curvature * inner) * inner + found[2, row]
        found[0, row] = found[1, row] + levels[level]
    return found


def find_trend(channel: np.ndarray, elapsed: np.ndarray, grain: float) -> tuple[Trend, np.ndarray]:
    """Return the trend, and which rows lie in an excursion."""
    size = -(-len(channel) // _BLOCKS)
    known = medians(blocks(channel, size))
    path = filled(known)
    edges, heights = _steps(path, grain)
    offsets, lengths = np.append(0.0, np.cumsum(heights)), np.diff([0, *edges, len(path)])
    regimes = np.repeat(_regimes(offsets, lengths / len(path)), lengths)

    span = float(max(elapsed.max(), 1.0))
    shares = elapsed[np.minimum(np.arange(len(path)) * size + size // 2, len(channel) - 1)]
    shares, is_normal = shares / span - 0.5, (regimes >= 0) & ~np.isnan(known)
    names = list(dict.fromkeys(regimes[is_normal].tolist()))
    trend = Trend(span)
    if _is_steady(np.where(np.isnan(known), np.nan, path - np.repeat(offsets, lengths))):
        terms = np.column_stack([shares, shares**2, *(regimes == name for name in names)])
        trend = Trend(span, *_robust_fit(terms[is_normal], path[is_normal])[:2].tolist())
    left = channel - trend.at(elapsed)[1]
    path = medians(blocks(left, size))
    levels = np.array([np.median(path[is_normal & (regimes == name)]) for name in names] or [0.0])
    noise, steps = max(deviation(np.diff(left)) / 2**0.5, grain), []
    for at in range(1, len(names)):
        first = (np.flatnonzero(regimes == names[at - 1])[-1] + 1 - _SIDE // 2) * size
        near = left[max(first, 0) : (int(np.argmax(regimes == names[at])) + _SIDE // 2) * size]
        gains = np.nancumsum(np.abs(near - levels[at - 1]) - np.abs(near - levels[at]))
        needed = (_SHOWN * noise / max(abs(levels[at] - levels[at - 1]), grain)) ** 2
        row = max(first, 0) + gains.argmin() + 1 + np.clip(needed, _BRIEFEST_NEWS, _LONGEST_NEWS)
        steps.append(elapsed[min(int(row), len(channel) - 1)])
    trend = trend._replace(steps=np.maximum.accumulate(np.array(steps, float)), levels=levels)
    return trend, np.repeat(regimes < 0, size)[: len(channel)]


def _steps(path: np.ndarray, grain: float) -> tuple[list[int], list[float]]:
    """Return the first block after each step that is neither noise nor routine, and its height."""
    if len(path) < _SIDE * _STRETCHES:
        return [], []
    sides = medians(sliding_window_view(path, _SIDE))
    before, after = sides[:-_SIDE], sides[_SIDE:]
    drift = np.median(after - before)
    changes = after - before - drift
    clear = _CLEAR_STEP * max(deviation(changes), grain / 2)
    limit = max(clear, routine_limit(np.abs(changes), _BEYOND_ROUTINE))
    found = {}
    for sign in (1, -1):
        for start, end in runs_of(sign * changes > limit / 2).tolist():
            if (sign * changes[start:end]).max() > limit:
                height = after[end - 1] - before[start] - drift * (1 + (end - 1 - start) / _SIDE)
                found[(start + end - 1) // 2 + _SIDE] = height
    return sorted(found), [found[edge] for edge in sorted(found)]


def _regimes(offsets: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Give the stretches between steps that are at one lasting level one number, and others -1.

    The longest is normal, and from there it works outward.
    """
    longest = int(shares.argmax())
    found = np.full(len(offsets), -1)
    found[longest] = longest
    for order in (np.arange(longest, len(offsets)), np.arange(longest, -1, -1)):
        normal, at = longest, 1
        while at < len(order):
            ahead = order[at:]
            away = np.abs(offsets[ahead] - offsets[normal])
            is_soon = np.cumsum(shares[ahead]) - shares[ahead] < _LONGEST_EXCURSION
            is_back = is_soon & (away < _UNDONE * np.maximum.accumulate(away))
            at += int(is_back.argmax())
            if is_back.any():
                found[order[at]], normal = found[normal], order[at]
            elif shares[order[at]] >= _LASTING:
                found[order[at]] = normal = order[at]
            at += 1
    return found


def _is_steady(path: np.ndarray) -> bool:
    if len(path) < _STRETCHES:
        return False
    rises = np.diff(medians(blocks(path, len(path) // _STRETCHES)))
    signs = np.sign(rises[~np.isnan(rises)])
    return 2 * len(signs) > _STRETCHES and abs(signs.mean()) >= 2 * _STEADY - 1


def _robust_fit(terms: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Fit by least squares, again and again with less weight on the values that miss."""
    weights = np.ones(len(values))
    for _ in range(_SIDE):
        found = np.linalg.lstsq(terms * weights[:, None], values * weights, rcond=None)[0]
        misses = np.abs(values - terms @ found)
        weights = 1 / np.hypot(1, misses / (_OUTLYING * np.median(misses) or 1.0))
    return found
