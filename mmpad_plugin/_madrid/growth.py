"""The windows of one channel at one length after another.

Preparing each length anew would take longer than searching it. Here each window's sums carry on
from the length before. They are taken around its first value, which no offset or distant spike
can spoil.
"""

import numpy as np

from mmpad_plugin._kernels.jit import bare_kernel
from mmpad_plugin._kernels.vectors import LANES, aligned_empty, load, multiply_add, store
from mmpad_plugin._kernels.windows import (
    INVERSE_NORM,
    MARGIN,
    MEAN,
    MEAN_ERROR,
    RESEED,
    VALUE,
    Windows,
    derive_terms,
    padded_length,
    prepare_windows,
)
from mmpad_plugin._series.period import SHORTEST_WINDOW

_SUMS, _SQUARES, _VARIANCES = range(3)


class Channel:
    """What all lengths share: the values on the scale at which no square overflows."""

    def __init__(self, values: np.ndarray) -> None:
        gaps = np.isnan(values)
        self.terms = prepare_windows(values[:, None], SHORTEST_WINDOW).terms
        self.scaled = np.where(gaps, np.nan, self.terms[0, VALUE, MARGIN : MARGIN + len(values)])
        self.gaps_before = np.append(0, np.cumsum(gaps))


class GrowingWindows:
    """One thread's windows of a channel."""

    def __init__(self, channel: Channel) -> None:
        self._channel, self._size = channel, 0
        self._terms = aligned_empty(channel.terms.shape)
        self._terms[:] = channel.terms
        self._moments = aligned_empty((3, padded_length(len(channel.scaled) + LANES)))
        self._moments[:] = 0.0

    def grown_to(self, size: int) -> Windows:
        """Return what `prepare_windows` would. It overwrites the shorter windows."""
        terms, gaps_before = self._terms[0], self._channel.gaps_before
        is_whole = gaps_before[size:] == gaps_before[:-size]
        _grow(terms, self._moments, len(is_whole), self._size, size)
        self._size, terms[INVERSE_NORM], terms[RESEED] = size, np.nan, 0.0
        derive_terms(terms, size, self._moments[_VARIANCES], is_whole)
        return Windows(self._terms, size, len(is_whole))


@bare_kernel
def _grow(terms: np.ndarray, moments: np.ndarray, n_windows: int, before: int, size: int) -> None:
    for window in range(0, n_windows, LANES):
        at = MARGIN + window
        firsts = load(terms, (VALUE, at))
        sums, squares = load(moments, (_SUMS, window)), load(moments, (_SQUARES, window))
        for offset in range(before, size):
            shifted = load(terms, (VALUE, at + offset)) - firsts
            sums = sums + shifted
            squares = multiply_add(shifted, shifted, squares)
        store(moments, (_SUMS, window), sums)
        store(moments, (_SQUARES, window), squares)

        shifts = sums * (1.0 / size)
        means = firsts + shifts
        store(terms, (MEAN, at), means)
        store(terms, (MEAN_ERROR, at), firsts - means + shifts)
        store(moments, (_VARIANCES, window), squares * (1.0 / size) - shifts * shifts)
