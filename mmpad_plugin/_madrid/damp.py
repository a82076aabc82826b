"""DAMP: the top left discord at one length (Lu et al., "Matrix Profile XXIV", 2022).

The discord is the window whose nearest earlier neighbour has the lowest correlation. A window is
open until some neighbour proves that it cannot beat the best so far, and most close at once.
Where the paper takes one window at a time through an FFT, this takes a strip of them against
`LANES` lags at a time, so that all but the first cost two multiply-adds a pair. That
leaves nothing for the paper's forward pruning to save.
"""

from typing import NamedTuple

import numpy as np

from mmpad_plugin._backends.join import TIE
from mmpad_plugin._kernels.jit import bare_kernel, inlined, step
from mmpad_plugin._kernels.pairs import advanced, correlated, seeded
from mmpad_plugin._kernels.vectors import LANES, at_least, highest, load, read, splat
from mmpad_plugin._kernels.windows import INVERSE_NORM, MARGIN, RESEED, Windows

_STRIP = 512
_GUESS_STRIP, _GUESS_LAGS = 4096, 256
# A step along the diagonals costs as much as this many values of a seed.
_STEP_COST = 2


class _Search(NamedTuple):
    """Windows are counted by their position in `terms`."""

    terms: np.ndarray
    size: int
    nearest: np.ndarray  # each window's highest correlation so far; infinite once it is done with
    lowest: np.ndarray  # [0]: the correlation of the best discord so far
    location: np.ndarray  # [0]: that discord
    stop: np.ndarray  # [0]: set by another thread


def top_discord(
    windows: Windows, first: int, guesses: list[int], stop: np.ndarray
) -> tuple[float, int, bool]:
    """Return the discord's correlation and start (NaN and -1 if none), and whether it is exact.

    Candidates start at `first` or later. `guesses` are tried before the others: a good one closes
    them sooner.
    """
    nearest = np.where(np.isnan(windows.terms[0, INVERSE_NORM]), np.inf, -np.inf)
    search = _Search(
        windows.terms, windows.size, nearest, np.full(1, np.inf), np.full(1, MARGIN - 1), stop
    )
    starts = np.array([guess for guess in guesses if first <= guess < windows.n_windows], np.int64)
    _damp(search, MARGIN + starts, MARGIN + first, MARGIN + windows.n_windows)
    location = int(search.location[0]) - MARGIN
    return search.lowest[0] if location >= 0 else np.nan, location, not stop[0]


@inlined
def _is_open(search: _Search, i: int) -> bool:
    # Of equal discords, the earliest wins.
    margin = TIE if i < search.location[0] else -TIE
    return read(search.nearest, (i,)) < search.lowest[0] + margin


@step
def _compare(search: _Search, start: int, end: int, lag: int) -> int:
    """Compare the open windows with `LANES` lags from `lag` on. Return how many that closes."""
    terms, size = search.terms, search.size
    n_closed = 0
    covariances, done = splat(0.0), -size
    for i in range(max(start, MARGIN + lag), end):
        if not _is_open(search, i):
            continue
        is_far = (i - done) * _STEP_COST > size
        for row in range(i if is_far else done + 1, i + 1):
            j = row - lag - (LANES - 1)
            if is_far or terms[0, RESEED, row] or at_least(load(terms, (0, RESEED, j)), 1.0):
                covariances = seeded(terms, terms, 0, row, j, size)
            else:
                covariances = advanced(terms, terms, 0, row, j, covariances)
        done = i
        best = highest(correlated(terms, terms, 0, i, i - lag - (LANES - 1), covariances))
        search.nearest[i] = max(search.nearest[i], best)
        n_closed += not _is_open(search, i)
    return n_closed


@step
def _search_backward(search: _Search, start: int, end: int, lucky_lag: int) -> int:
    """Settle a strip, looking ever farther back. Return the lag that closed most."""
    most_closed = _compare(search, start, end, lucky_lag)
    lag = search.size
    while True:
        while start < end and not _is_open(search, start):
            start += 1
        while start < end and not _is_open(search, end - 1):
            end -= 1
        if start == end or end - lag <= MARGIN:
            break
        if search.stop[0]:
            return lucky_lag
        n_closed = _compare(search, start, end, lag)
        if n_closed > most_closed:
            most_closed, lucky_lag = n_closed, lag
        lag += LANES

    # What is still open has met every earlier window.
    for i in range(start, end):
        if _is_open(search, i) and search.nearest[i] > -np.inf:
            search.lowest[0], search.location[0] = search.nearest[i], i
        search.nearest[i] = np.inf
    return lucky_lag


@step
def _guess(search: _Search, first: int, end: int) -> int:
    """Return the window that is least like those shortly before it."""
    for start in range(first, end, _GUESS_STRIP):
        for lag in range(search.size, search.size + max(search.size, _GUESS_LAGS), LANES):
            if search.stop[0]:
                return first
            _compare(search, start, min(start + _GUESS_STRIP, end), lag)
    guess, lowest = first, np.inf
    for i in range(first, end):
        if -np.inf < search.nearest[i] < lowest:
            guess, lowest = i, search.nearest[i]
    return guess


@bare_kernel
def _damp(search: _Search, guesses: np.ndarray, first: int, end: int) -> None:
    lucky_lag = search.size
    if len(guesses) == 0:
        guess = _guess(search, first, end)
        _search_backward(search, guess, guess + 1, lucky_lag)
    for guess in guesses:
        _search_backward(search, guess, guess + 1, lucky_lag)
    for start in range(first, end, _STRIP):
        if search.stop[0]:
            return
        lucky_lag = _search_backward(search, start, min(start + _STRIP, end), lucky_lag)
