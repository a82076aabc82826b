"""The exact profile as a view of a stream: it sees changes of shape too subtle for the eras.

As in the batch scoring it watches a lone channel, and only what passes its routine peaks counts.
"""

from typing import NamedTuple

import numpy as np

from mmpad_plugin._kernels.jit import kernel
from mmpad_plugin._multiview.views import View

_MOST_LAGS = 16_384
# What is routine is the mean of the two highest peaks, once there are so many blocks of windows.
_BLOCK, _LEAST_BLOCKS, _LEAST_ROUTINE = 64, 16, 0.05
_FIRST_BLOCKS = 4  # They have too few neighbours to tell what is routine.
# A window that varies by less than this share of the channel's deviation has no shape.
_FAINT = 0.01
_N_SLOTS, _RUN, _N_WINDOWS = range(3)
_ONE = 2**30  # Correlations are compared as integers, which the compiler does in vectors.


class Shapes(NamedTuple):
    """The latest windows of a channel."""

    # Each slot's value, and its window's mean and inverse norm. It is a ring, newest first, that is
    # written twice over so that any turn of it is a slice.
    terms: np.ndarray
    products: np.ndarray  # of the newest window with the one at each lag
    peaks: np.ndarray  # a ring of each block's greatest distance
    counts: np.ndarray  # of slots, of those since the last gap, and of whole windows

    @classmethod
    def empty(cls, size: int, n_kept: int) -> "Shapes":
        """Make room for windows of `size` slots."""
        n_lags = min(n_kept, _MOST_LAGS)
        terms, peaks = np.zeros((3, 2 * (n_lags + size))), np.zeros(_MOST_LAGS // _BLOCK)
        return cls(terms, np.zeros(n_lags), peaks, np.zeros(3, np.int64))

    @property
    def view(self) -> View:
        """What it looks at. Its surprises count as those of all the other views together."""
        return View("value", "exact", self.terms.shape[1] // 2 - len(self.products), 0.0, 14.5)

    def look(self, signal: np.ndarray, is_own: np.ndarray) -> np.ndarray:
        """Take in the next slots, and return the surprise of the window that ends at each."""
        distances = nearest(self.terms, self.products, self.counts, signal, is_own)
        return _beyond_routine(distances, self.peaks, self.counts)

    def renew(self, stretch: float) -> None:
        """Go on with a signal that is `stretch` times the old one; NaN if it is another thing."""
        self.counts[_RUN] = 0
        if not stretch > 0.5:  # Fainter windows match less well, so the peaks no longer hold.
            self.counts[_N_WINDOWS], self.peaks[:] = 0, 0.0


@kernel
def nearest(
    terms: np.ndarray,
    products: np.ndarray,
    counts: np.ndarray,
    signal: np.ndarray,
    is_own: np.ndarray,
) -> np.ndarray:
    """Return the z-normalised distance to the past of the window that ends at each slot, or NaN.

    Running sums are exact enough, since a signal is centred and far out grows as a logarithm.
    """
    found, length = np.full(len(signal), np.nan), terms.shape[1] // 2
    size = length - len(products)
    for slot in range(len(signal)):
        at = -counts[_N_SLOTS] % length
        counts[_N_SLOTS] += 1
        counts[_RUN] = counts[_RUN] + 1 if is_own[slot] else 0
        values, means, scales = terms[0, at:], terms[1, at:], terms[2, at:]
        values[0] = values[length] = entering = signal[slot] if is_own[slot] else 0.0
        mean, variance, is_whole = values[:size].mean(), values[:size].var(), counts[_RUN] >= size
        means[0] = means[length] = mean
        scales[0] = scales[length] = is_whole / np.sqrt(size * (variance + _FAINT**2))
        older, leaving, total, scale = values[size:], values[size], size * mean, _ONE * scales[0]
        best, too_near = np.int32(0), size // 2
        for lag in range(len(products)):
            products[lag] = product = products[lag] + entering * values[lag] - leaving * older[lag]
            match = np.int32((product - total * means[lag]) * scales[lag] * scale)
            best = np.int32(max(best, np.int32(match if lag > too_near else 0)))
        if is_whole:
            found[slot] = np.sqrt(2 * max(1 - best / _ONE, 0.0))
    return found


@kernel
def _beyond_routine(distances: np.ndarray, peaks: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return by how much, as a logarithm, each distance passes the earlier peaks, and learn it."""
    found, routine = np.zeros(len(distances)), 0.0
    for slot, distance in enumerate(distances):
        if np.isnan(distance):
            continue
        n_blocks, place = divmod(counts[_N_WINDOWS], _BLOCK)
        now = n_blocks % len(peaks)
        if place == 0 or routine == 0:
            routine = _routine(peaks, now)
        if n_blocks >= _LEAST_BLOCKS and distance > routine:
            found[slot] = np.log(distance / routine)
        if n_blocks >= _FIRST_BLOCKS:
            peaks[now] = max(peaks[now], distance) if place else distance
        counts[_N_WINDOWS] += 1
    return found


@kernel
def _routine(peaks: np.ndarray, now: int) -> float:
    """Return the mean of the two highest peaks. One that lies across two blocks counts once."""
    earlier = peaks.copy()
    earlier[now] = earlier[now - 1] = 0.0  # They may hold the start of this very peak.
    top = earlier.argmax()
    highest = earlier[top]
    earlier[top - 1] = earlier[top] = earlier[(top + 1) % len(peaks)] = 0.0
    return max((highest + earlier.max()) / 2, _LEAST_ROUTINE)
