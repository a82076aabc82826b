"""A series' windows in single precision, with what the error bound needs of them.

Runs begin before the series does, so its first value is repeated to the left, where windows have
terms like any others. Past the end all terms are zero.
"""

from typing import NamedTuple

import numpy as np

from mmpad_plugin._kernels import windows as exact
from mmpad_plugin._kernels.jit import bare_kernel
from mmpad_plugin._kernels.vectors import read, write
from mmpad_plugin._support.sums import sliding_sums
from mmpad_plugin._support.threads import for_each

HALF_STEP, SWING, INVERSE_NORM, ODDNESS, N_TERMS = range(5)
# The product of two windows' oddness is added to their correlation. So two flat ones get 1, and
# one that is missing, or too quiet for a single to hold, gets at least 1 with any other.
_PLAIN, _FLAT, _UNKNOWN = 2.0**-30, 1.0, 2.0**30
_RANGE = 2.0**30  # norms and inverse norms stay below this
_STAGGER = 7  # the last diagonal of a band begins so many windows after the first


class Singles(NamedTuple):
    """Window `i`, and the value that it starts with, are at `margin + i`."""

    terms: np.ndarray  # [channel, window * N_TERMS + term]
    loudness: np.ndarray  # [channel, window]: g² in docs/performance.md
    run_loudness: np.ndarray  # [channel, window]: G², of the run that begins there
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
    return (~np.isnan(windows.term(exact.INVERSE_NORM))).sum(axis=0, dtype=np.int32)


def in_single_precision(windows: exact.Windows, rank: int, run: int, threads: int) -> Singles:
    """Round the terms for a search at `rank`, by runs that are longer than a window."""
    n_channels, size, margin = windows.n_channels, windows.size, margin_for(run)
    length, is_paired = windows.n_windows + 2 * margin, whole_channels(windows) >= rank
    values = windows.terms[:, exact.VALUE, exact.MARGIN :][:, : windows.n_windows + size - 1]
    loudest = np.sqrt(size + 5) * np.ptp(values, axis=1) + 1 / exact.LARGEST  # no g is higher
    scales = np.ldexp(_RANGE, -np.frexp(loudest)[1])  # powers of two, which round nothing
    singles = Singles(
        terms=np.zeros((n_channels, length * N_TERMS), np.float32),
        loudness=np.zeros((n_channels, length), np.float32),
        run_loudness=np.empty((0, 0), np.float32),
        values=np.pad(values * scales[:, None], ((0, 0), (margin, margin)), "edge"),
        centres=np.zeros((n_channels, length)),
        is_odd=np.zeros(n_channels, np.bool_),
    )

    def fill(channel: int) -> None:
        _round_channel(singles, size, is_paired, windows.terms[channel], channel, scales[channel])

    for_each(fill, range(n_channels), threads)
    return singles._replace(run_loudness=sliding_sums(singles.loudness, run + _STAGGER))


@bare_kernel
def _round_channel(
    into: Singles, size: int, is_paired: np.ndarray, source: np.ndarray, channel: int, scale: float
) -> None:
    """Fill in one channel from its exact terms. A window that is not paired gets no value."""
    margin = (into.centres.shape[1] - len(is_paired)) // 2
    square = centre = 0.0
    for window in range(1 - size, len(is_paired)):
        at, place = exact.MARGIN + max(window, 0), margin + window
        half_step, swing = read(source, (exact.HALF_STEP, at)), read(source, (exact.SWING, at))
        inverse_norm = read(source, (exact.INVERSE_NORM, at)) if window >= 0 else 0.0
        value = read(source, (exact.VALUE, at))
        if window > 0:
            centre = read(source, (exact.MEAN, at)) - value + read(source, (exact.MEAN_ERROR, at))
        else:
            entering = read(source, (exact.VALUE, at + window + size - 1)) - value
            half_step, swing = entering / 2, entering - entering / size - 2 * centre
            centre += entering / size
        change = 4 * half_step * half_step + swing * swing
        if inverse_norm > 0:
            square = 1 / (inverse_norm * inverse_norm)
        else:  # the norm follows by the recurrence, rounded up
            square = max(square + 2 * half_step * swing + 2.0**-30 * (square + change), 0.0)
        write(into.terms, (channel, place * N_TERMS + HALF_STEP), half_step * scale)
        write(into.terms, (channel, place * N_TERMS + SWING), swing * scale)
        write(into.loudness, (channel, place), (square + change) * scale * scale)
        write(into.centres, (channel, place), centre * scale)
        if window >= 0 and read(is_paired, (window,)):
            oddness = _FLAT if inverse_norm == 0 else _UNKNOWN
            if 0 < inverse_norm <= _RANGE * scale:
                oddness = _PLAIN
                write(into.terms, (channel, place * N_TERMS + INVERSE_NORM), inverse_norm / scale)
            else:
                write(into.is_odd, (channel,), True)
            write(into.terms, (channel, place * N_TERMS + ODDNESS), oddness)
