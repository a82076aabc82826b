"""The period of a series, and the automatic window that follows from it."""

import numpy as np

DEFAULT_PERIOD = 125
SHORTEST_WINDOW = 3
_SHORTEST_AUTOMATIC_WINDOW = 64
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


def find_period(channel: np.ndarray, rank: int = 1) -> int:
    """Return the lag of the highest autocorrelation peak, or 125 where it is not in 6 to 303.

    Each further `rank` moves on to the highest peak at a longer lag.
    """
    peaks = autocorrelation_peaks(channel)
    for _ in range(rank - 1):
        longer = peaks[peaks > peaks[:1]] if len(peaks) else peaks
        peaks = longer if len(longer) else peaks
    return int(peaks[0]) if len(peaks) and 6 <= peaks[0] <= 303 else DEFAULT_PERIOD


def automatic_window(channel: np.ndarray, rank: int = 1) -> int:
    """Return the period, raised to 64 and capped at a third of the series."""
    if len(channel) // 3 < SHORTEST_WINDOW:
        raise ValueError(
            f"The automatic window needs a series of at least {3 * SHORTEST_WINDOW} rows; "
            f"got {len(channel)}."
        )
    return min(max(find_period(channel, rank), _SHORTEST_AUTOMATIC_WINDOW), len(channel) // 3)
