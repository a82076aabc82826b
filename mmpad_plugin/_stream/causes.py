"""Which channels raised an alert of the profile."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mmpad_plugin._profile.memory import ProfileArrivals

# A channel is blamed if its evidence is this share of the worst channel's.
_SHARE_OF_WORST = 0.5
_ROWS_COMPARED = 4096


def profile_cause(arrivals: ProfileArrivals, n_later: int) -> list[int]:
    """Return the channels whose window, `n_later` rows ago, is least like their earlier ones."""
    stored = arrivals.stored()
    size, rows = stored["window"], stored["rows"]
    rows = rows[: max(len(rows) - n_later, 0)][-_ROWS_COMPARED - size :]
    misses = np.zeros(rows.shape[1])
    for at, channel in enumerate(rows.T if len(misses) > 1 and len(rows) > size * 3 // 2 else []):
        windows = sliding_window_view(channel / (np.fmax.reduce(abs(channel)) or 1.0), size)
        centred = windows - windows.mean(axis=1, keepdims=True)
        norms = np.linalg.norm(centred, axis=1)
        is_flat, earlier = norms < 1e-9, slice(None, -(size // 2) - 1)
        units = centred / np.where(is_flat, np.inf, norms)[:, None]
        correlations = units[earlier] @ units[-1] + (is_flat[earlier] & is_flat[-1])
        misses[at] = 1 - np.fmax.reduce(correlations)
    evidence = np.nan_to_num(misses)
    order = np.argsort(-evidence, kind="stable")
    return order[evidence[order] >= _SHARE_OF_WORST * evidence[order[0]]].tolist()
