"""Which gaps are short beside a window, and what to tell the user of gaps and of disorder."""

import warnings

import numpy as np

from mmpad_plugin._series import Series
from mmpad_plugin._series.order import in_order


def longest_bridge(window: int) -> int:
    """Return the most missing rows in a run that still leave a window fit to be judged."""
    return max(window // 8, 1)


def leaves_room(slots: np.ndarray, window: int) -> bool:
    """Tell whether most windows fit between the long outages of rows that lie at `slots`."""
    cuts = np.flatnonzero(np.diff(slots) - 1 > longest_bridge(window))
    lengths = slots[np.append(cuts, -1)] - slots[np.append(0, cuts + 1)] + 1
    n_whole = np.maximum(lengths - window + 1, 0).sum()
    return len(cuts) == 0 or n_whole > max((len(slots) - window) // 2, window)


def warn_of_gaps(series: Series) -> None:
    """Name the channels that have missing values, to the caller of the detector."""
    gaps, names = np.isnan(series.values), series.names
    if gaps.any():
        channels = [names[c] if names else int(c) for c in np.flatnonzero(gaps.any(axis=0))]
        shown = ", ".join(map(repr, channels[:5])) + ", ..." * (len(channels) > 5)
        warnings.warn(
            f"{gaps.sum():,} value(s) are missing (NaN or infinite), in channel(s) {shown}. "
            "Short gaps are bridged. Windows with a longer one are judged on their other channels, "
            "and rows that nothing covers get the lowest score.",
            stacklevel=4,
        )


def warn_of_disorder(series: Series, is_sorted: bool) -> None:
    """Say where times are missing, stall or turn. The reader does so for a file."""
    if series.times is None:
        return
    unknown = series.times.isna()
    rows, times = np.flatnonzero(~unknown)[1:], series.times[~unknown]
    by_time = is_sorted and in_order(series)[0] is not series
    repeated = (
        "Rows with the same values too count once." if by_time else "Each row counts as a moment."
    )
    unordered = "The rows are judged in order of time." if by_time else "The rows were not sorted."
    for faulty, fault, advice in [
        (np.flatnonzero(unknown), "missing", "Their rows are kept."),
        (rows[times[1:] == times[:-1]], "repeated", repeated),
        (rows[times[1:] < times[:-1]], "out of order", unordered),
    ]:
        if len(faulty):
            where = f"{len(faulty):,}, the first being row {faulty[0]}"
            warnings.warn(f"{fault} timestamps: {where}. {advice}", stacklevel=4)
