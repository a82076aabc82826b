"""A series' windows in single precision, with what the error bound needs of them.

Runs begin before the series does, so its first value is repeated to the left, where windows have
terms like any others. Past the end all terms are zero.
"""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np

from mmpad_plugin._kernels import windows as exact
from mmpad_plugin._kernels.jit import bare_kernel
from mmpad_plugin._kernels.vectors import read, write

HALF_STEP, SWING, INVERSE_NORM, ODDNESS, N_TERMS = range(5)
# The product of two windows' oddness is added to their correlation. So two flat ones get 1, and
# one that is missing, or too quiet for a single to hold, gets at least 1 with any other.
_PLAIN, _FLAT, _UNKNOWN = 2.0**-30, 1.0, 2.0**30
_RANGE = 2.0**30  # norms and inverse norms stay below this


class Singles(NamedTuple):
    """Window `i`, and the value that it starts with, are at `margin + i`."""

    terms: np.ndarray  # [channel, window * N_TERMS + term]
    loudness: np.ndarray  # [channel, window]: g² in docs/performance.md
    values: np.ndarray  # [channel, row]: doubles, on the scale of the terms
    centres: np.ndarray  # [channel, window]: its mean less its first value, on that scale
    is_odd: np.ndarray  # [channel]: whether oddness counts anywhere in it


def run_length(windows: exact.Windows) -> int:
    """Return the steps between seeds. A longer run needs fewer, but gathers more error.

    It is short where quiet windows lie among loud ones, as in an ECG, and where many channels
    share the cache.
    """
    sample = windows.term(exact.INVERSE_NORM)[:, :: windows.n_windows // 1000 + 1]
    is_even = windows.n_channels <= 2 and all(
        np.quantile(live, 0.95) < 10 * np.quantile(live, 0.25)
        for live in (channel[channel > 0] for channel in sample)
        if len(live)
    )
    return 128 * max(round(windows.size / (32 if is_even else 64)), 2)


def margin_for(run: int) -> int:
    """Return the room on either side of a series for runs of this length: whole strips."""
    return run + 256


def whole_channels(windows: exact.Windows) -> np.ndarray:
    """Count each window's channels that have no gap."""
    missing = np.isnan(windows.term(exact.INVERSE_NORM)).sum(axis=0, dtype=np.int32)
    return windows.n_channels - missing


def in_single_precision(windows: exact.Windows, rank: int, run: int, threads: int) -> Singles:
    """Round the terms for a search at `rank`, by runs that are longer than a window."""
    n_channels, length = windows.n_channels, windows.n_windows + 2 * margin_for(run)
    singles = Singles(
        terms=np.zeros((n_channels, length * N_TERMS), np.float32),
        loudness=np.zeros((n_channels, length), np.float32),
        values=np.zeros((n_channels, length + windows.size)),
        centres=np.zeros((n_channels, length)),
        is_odd=np.zeros(n_channels, np.bool_),
    )
    fill = partial(_round_channel, singles, windows.size, whole_channels(windows) >= rank)
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(fill, windows.terms, range(n_channels)))
    return singles


@bare_kernel
def _round_channel(
    singles: Singles, size: int, is_paired: np.ndarray, source: np.ndarray, channel: int
) -> None:
    """Fill in one channel from its exact terms. A window that is not paired gets no value."""
    margin = (singles.centres.shape[1] - len(is_paired)) // 2
    scale = 1.0
    for is_scaled in (False, True):  # the first pass only finds the scale
        loudest = square = centre = 0.0
        for window in range(1 - size, len(is_paired)):
            at, place = exact.MARGIN + max(window, 0), margin + window
            half_step, swing = read(source, (exact.HALF_STEP, at)), read(source, (exact.SWING, at))
            inverse_norm = read(source, (exact.INVERSE_NORM, at)) if window >= 0 else 0.0
            value = read(source, (exact.VALUE, at))
            if window > 0:
                centre = (
                    read(source, (exact.MEAN, at)) - value + read(source, (exact.MEAN_ERROR, at))
                )
            else:
                entering = read(source, (exact.VALUE, at + window + size - 1)) - value
                half_step, swing = entering / 2, entering - entering / size - 2 * centre
                centre += entering / size
            change = 4 * half_step * half_step + swing * swing
            if inverse_norm > 0:
                square = 1 / (inverse_norm * inverse_norm)
            else:  # the norm follows by the recurrence, rounded up
                square = max(square + 2 * half_step * swing + 2.0**-30 * (square + change), 0.0)
            loudest = max(loudest, square + change)
            if not is_scaled:
                continue
            write(singles.terms, (channel, place * N_TERMS + HALF_STEP), half_step * scale)
            write(singles.terms, (channel, place * N_TERMS + SWING), swing * scale)
            write(singles.loudness, (channel, place), (square + change) * scale * scale)
            write(singles.centres, (channel, place), centre * scale)
            if window >= 0 and read(is_paired, (window,)):
                oddness = _FLAT if inverse_norm == 0 else _UNKNOWN
                if 0 < inverse_norm <= _RANGE * scale:
                    oddness, inverse_norm = _PLAIN, inverse_norm / scale
                    write(singles.terms, (channel, place * N_TERMS + INVERSE_NORM), inverse_norm)
                else:
                    write(singles.is_odd, (channel,), True)
                write(singles.terms, (channel, place * N_TERMS + ODDNESS), oddness)
        if not is_scaled:
            scale = exact.LARGEST  # a power of two, which rounds nothing
            while np.sqrt(loudest) * scale > _RANGE:
                scale /= 2
    for place in range(singles.values.shape[1]):
        at = exact.MARGIN + min(max(place - margin, 0), len(is_paired) + size - 2)
        write(singles.values, (channel, place), read(source, (exact.VALUE, at)) * scale)
