"""The statistics of every window of a series, ready for a neighbour search.

With `q` and `r` the terms of two series in one channel, the centred covariance of windows `i`
and `j` follows from the pair before it on the diagonal (Zimmerman et al., SCAMP, 2019):

    cov[i, j] = cov[i - 1, j - 1] + q[HALF_STEP, i] * r[SWING, j] + q[SWING, i] * r[HALF_STEP, j]
    correlation[i, j] = cov[i, j] * r[INVERSE_NORM, j] * q[INVERSE_NORM, i]

That sum keeps the rounding error of the largest windows that it has passed. So wherever either
window is marked `RESEED`, the covariance must be computed afresh from the values.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mmpad_plugin._kernels.jit import bare_kernel
from mmpad_plugin._kernels.vectors import (
    REGISTER,
    aligned_empty,
    loader,
    multiply_add,
    store,
    zeros_like,
)
from mmpad_plugin._support.rounding import FLAT
from mmpad_plugin._support.threads import for_each

# The rows of `Windows.terms`.
VALUE = 0  # the series, rescaled and with its gaps filled
MEAN = 1
MEAN_ERROR = 2  # what rounding took from the mean: it counts where the level dwarfs the deviation
INVERSE_NORM = 3  # 0 for a flat window, NaN for a missing one
HALF_STEP = 4
SWING = 5
RESEED = 6  # 1 or 0
_TERMS = 7
STEP_TERMS = (HALF_STEP, SWING, INVERSE_NORM)  # all that the recurrence reads

# Missing windows on either side, so that no kernel has to treat the ends apart.
MARGIN = 256
# A window this many times quieter than one before it reseeds. The error grows with its square.
RESEED_DROP = 128.0
# Values and deviations between this and its inverse have squares that a double holds.
LARGEST = 2.0**480
_AT_ONCE = 4 * REGISTER  # windows whose means and two sums stay in registers
_load = loader(_AT_ONCE)


class Windows(NamedTuple):
    """All windows of one series. Window `i` of channel `c` is `terms[c, :, MARGIN + i]`."""

    terms: np.ndarray
    size: int
    n_windows: int

    @property
    def n_channels(self) -> int:
        """The number of channels."""
        return len(self.terms)

    def term(self, row: int) -> np.ndarray:
        """Return one term of every window, as `(n_channels, n_windows)`."""
        return self.terms[:, row, MARGIN : MARGIN + self.n_windows]

    def channels(self, chosen: slice | np.ndarray) -> "Windows":
        """Return the windows of some of the channels."""
        return self._replace(terms=self.terms[chosen])


def bytes_to_prepare(n_rows: int, n_channels: int) -> int:
    """Return about how much memory `prepare_windows` takes."""
    return 8 * _TERMS * n_channels * (n_rows + 2 * MARGIN)


def prepare_windows(
    values: np.ndarray, size: int, threads: int = 1, with_stumpy: bool = True
) -> Windows:
    """Prepare the windows of `values`: float64, `(n_rows, n_channels)`, with NaN for gaps.

    NumPy gives the same without stumpy, whose import takes longer than a small job does.
    """
    n_rows, n_channels = values.shape
    terms = aligned_empty((n_channels, _TERMS, padded_length(n_rows + 2 * MARGIN)))
    prepare = partial(_prepare_channel, size=size, with_stumpy=with_stumpy)
    for_each(lambda at: prepare(values[:, at], terms[at]), range(n_channels), threads)
    return Windows(terms, int(size), n_rows - int(size) + 1)


def padded_length(length: int) -> int:
    """Round up to an odd number of cache lines, so that an array's rows share no cache set."""
    return 8 * (-(-length // 8) | 1)


def _prepare_channel(channel: np.ndarray, terms: np.ndarray, size: int, with_stumpy: bool) -> None:
    channel = np.ascontiguousarray(channel)
    if with_stumpy:
        # Not before it is needed: the import takes seconds, and starts the CUDA driver.
        from stumpy.core import rolling_isfinite, rolling_window

        is_whole = rolling_isfinite(channel, size)
    else:
        rolling_window = sliding_window_view
        is_whole = rolling_window(np.isfinite(channel), size).all(axis=1)
    n_windows = len(channel) - size + 1
    windows = slice(MARGIN, MARGIN + n_windows)
    terms[:] = 0.0
    terms[INVERSE_NORM] = np.nan
    values = terms[VALUE, MARGIN : MARGIN + len(channel)]
    values[:] = _rescaled(_without_gaps(channel))
    # stumpy's `compute_mean_std` would start numba's threading layer, which hangs after a fork,
    # and compile in every process. This is its mean; the deviation comes with the mean's error.
    np.mean(rolling_window(values, size), axis=1, out=terms[MEAN, windows])
    variances = np.empty(n_windows + _AT_ONCE)
    _centre(terms, size, variances)
    derive_terms(terms, size, variances, is_whole)


def _without_gaps(channel: np.ndarray) -> np.ndarray:
    """Fill each gap with the value before it. Its windows stay missing, but the sums go on."""
    known = np.isfinite(channel)
    if known.all():
        return channel
    if not known.any():
        return np.zeros_like(channel)
    return channel[np.maximum.accumulate(np.where(known, np.arange(len(known)), known.argmax()))]


def _rescaled(channel: np.ndarray) -> np.ndarray:
    """Bring typical values near 1 by a power of two, which rounds nothing."""
    sizes = np.abs(channel[channel != 0])
    if len(sizes) == 0:
        return channel
    sample = np.sort(sizes[:: len(sizes) // 1000 + 1])
    with np.errstate(over="ignore", under="ignore"):
        scaled = np.ldexp(channel, -np.frexp(sample[len(sample) // 2])[1])
    return np.clip(scaled, -LARGEST, LARGEST)


@bare_kernel
def _centre(terms: np.ndarray, size: int, variances: np.ndarray) -> None:
    """Sum every window around its rounded mean, for that mean's error and the variance."""
    for window in range(0, len(variances) - _AT_ONCE, _AT_ONCE):
        at = MARGIN + window
        means = _load(terms, (MEAN, at))
        sums = squares = zeros_like(means)
        for offset in range(size):
            centred = _load(terms, (VALUE, at + offset)) - means
            sums = sums + centred
            squares = multiply_add(centred, centred, squares)
        errors = sums * (1.0 / size)
        store(terms, (MEAN_ERROR, at), errors)
        store(variances, (window,), squares * (1.0 / size) - errors * errors)


@bare_kernel
def derive_terms(terms: np.ndarray, size: int, variances: np.ndarray, whole: np.ndarray) -> None:
    """Fill in the terms that follow from the values, means and variances."""
    loudest = np.inf  # since the last reseed; the first window that counts always reseeds
    for window in range(len(whole)):
        at = MARGIN + window
        if window > 0:
            entering, leaving = terms[VALUE, at + size - 1], terms[VALUE, at - 1]
            terms[HALF_STEP, at] = (entering - leaving) / 2
            terms[SWING, at] = (entering - terms[MEAN, at] - terms[MEAN_ERROR, at]) + (
                leaving - terms[MEAN, at - 1] - terms[MEAN_ERROR, at - 1]
            )
        deviation = np.sqrt(max(variances[window], 0.0))
        loudest = max(loudest, deviation)
        if not whole[window]:
            continue
        if deviation <= max(FLAT * abs(terms[MEAN, at]), 1 / LARGEST):
            terms[INVERSE_NORM, at] = 0.0
            continue
        terms[INVERSE_NORM, at] = 1 / (deviation * np.sqrt(size))
        if deviation * RESEED_DROP < loudest:
            terms[RESEED, at] = 1.0
            loudest = deviation
