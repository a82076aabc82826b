"""The univariate test: whether some channel, on its own, departs from its history."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

NEGLIGIBLE = 1e-4  # a deviation, in those of the channel's normal rows
_SHORTEST_WINDOW = 10


def deviation(
    values: np.ndarray, segment: np.ndarray, history: np.ndarray, z_threshold: float
) -> tuple[bool, float, float]:
    """Return whether a channel deviates, the share of rows on which one does, and the top z."""
    z = np.zeros(len(segment))
    has_discord = False
    for channel in values.T:
        past, now = channel[history], channel[segment]
        past = past[~np.isnan(past)]
        if len(past) < 2:
            continue
        # With the floor, any real move from a constant history deviates, as its profile would say.
        scores = np.abs(now - past.mean()) / max(past.std(), NEGLIGIBLE)
        states = np.unique(past)
        if len(states) == 2 and np.isin(now[~np.isnan(now)], states).all():
            is_discord = _is_discord(channel, segment, history, states[1], z_threshold)
            has_discord |= bool(is_discord)
            if is_discord is False:
                continue  # a switch's rarer state has a high z-score, and is normal
        z = np.fmax(z, scores)
    return has_discord or bool(z.max() > z_threshold), float(np.mean(z > z_threshold)), z.max()


def _is_discord(
    channel: np.ndarray, segment: np.ndarray, history: np.ndarray, on: float, z_threshold: float
) -> bool | None:
    """Test a binary channel by its matrix profile; None if the history is too broken for one.

    The distance is the number of rows that differ. Z-normalising would make a switch that is
    stuck on look like one that is off.
    """
    window = min(max(len(segment), _SHORTEST_WINDOW), len(history) // 3)
    first = max(min(segment[0], segment[-1] + 1 - window), 0)
    now = channel[first : max(segment[-1] + 1, first + window)]
    asked, _ = _whole_windows(now, np.arange(len(now)), window, on)
    known, starts = _whole_windows(channel[history], history, window, on)
    apart = np.abs(starts[:, None] - starts) >= window / 2
    if not len(asked) or not apart.any():
        return None
    usual = np.where(apart, _differences(known, known), np.inf).min(axis=1)[apart.any(axis=1)]
    profile = _differences(asked, known).min(axis=1)
    return bool(profile.max() > max(usual.max(), usual.mean() + z_threshold * usual.std()))


def _whole_windows(
    values: np.ndarray, rows: np.ndarray, window: int, on: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return, as signs, the windows of consecutive rows with no gap, and their first rows."""
    windows, starts = sliding_window_view(values, window), rows[: len(rows) - window + 1]
    whole = (rows[window - 1 :] - starts == window - 1) & ~np.isnan(windows).any(axis=1)
    return np.where(windows[whole] == on, 1.0, -1.0), starts[whole]


def _differences(some: np.ndarray, others: np.ndarray) -> np.ndarray:
    return (some.shape[1] - some @ others.T) / 2
