"""The period of a series, and the automatic window that follows from it."""

from collections.abc import Callable

import numpy as np

DEFAULT_PERIOD = 125
SHORTEST_WINDOW = 3
SHORTEST_AUTOMATIC_WINDOW = 64
_ROWS_READ = 20_000
_FIRST_LAG, _LAST_LAG = 3, 400


def autocorrelation_peaks(channel: np.ndarray) -> np.ndarray:
    """Return the lags of the autocorrelation's strict local maxima, highest first."""
    head = channel[:_ROWS_READ]
    known = np.isfinite(head)
    if not known.any():
        return np.empty(0, np.int64)
    # A power of two rescales without rounding, so no unit can overflow the squares.
    head = np.ldexp(head, -np.frexp(np.abs(head[known]).max())[1])
    centred = np.where(known, head - head[known].mean(), 0.0)
    lags = np.arange(_FIRST_LAG, min(_LAST_LAG, len(head) - 1) + 1)
    sums = np.array([np.einsum("i,i", centred[:-lag], centred[lag:]) for lag in lags])
    peaks = np.flatnonzero((sums[1:-1] > sums[:-2]) & (sums[1:-1] > sums[2:])) + 1
    return lags[peaks[np.argsort(-sums[peaks], kind="stable")]]


def period_or_default(lags: np.ndarray) -> int:
    """Return the first of `lags`, or 125 where there is none or it is outside 6 to 303."""
    return int(lags[0]) if len(lags) and 6 <= lags[0] <= 303 else DEFAULT_PERIOD


def find_period(channel: np.ndarray) -> int:
    """Return the lag of the autocorrelation's highest peak."""
    return period_or_default(autocorrelation_peaks(channel))


def automatic_window(channel: np.ndarray, period: Callable[[np.ndarray], int] = find_period) -> int:
    """Return the period, raised to 64 and capped at a third of the series."""
    if len(channel) // 3 < SHORTEST_WINDOW:
        raise ValueError(
            f"The automatic window needs a series of at least {3 * SHORTEST_WINDOW} rows; "
            f"got {len(channel)}."
        )
    return min(max(period(channel), SHORTEST_AUTOMATIC_WINDOW), len(channel) // 3)
