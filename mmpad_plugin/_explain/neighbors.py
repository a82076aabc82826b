"""The normal stretch that is most like an anomaly, over all channels together."""

import numpy as np
import pandas as pd

from mmpad_plugin._explain.comparison import STILL, Comparison
from mmpad_plugin._explain.spans import Span

_CELLS_SEARCHED, _LENGTHS_SEARCHED = 2_000_000, 5
_WEIGHT_OF_LEVEL = 10.0


def most_similar_normal(
    comparison: Comparison, span: Span, window: int, is_in_phase: np.ndarray | None = None
) -> int:
    """Return the reference's row that answers to `span.start`, or -1 if there is no room.

    Rows that are marked as in phase with it go first.
    """
    values, reference = comparison.values, comparison.reference
    # A short anomaly is compared with its surroundings, and a very long one by its beginning.
    length = max(min(span.end - span.start, len(reference) // 3), window)
    length = min(length, len(values), len(reference))
    margin = max(length - (span.end - span.start), 0) // 2
    first = min(max(span.start - margin, 0), len(values) - length)
    query = values[first : first + length]

    n_rows = min(
        max(_CELLS_SEARCHED // values.shape[1], _LENGTHS_SEARCHED * length), len(reference)
    )
    around = first if comparison.overlaps else len(reference)
    low = min(max(around - n_rows // 2, 0), len(reference) - n_rows)
    starts = np.arange(low, low + n_rows - length + 1)
    if comparison.overlaps:
        starts = starts[(starts + length <= first) | (starts >= max(span.end, first + length))]
    if is_in_phase is not None and is_in_phase[starts + span.start - first].any():
        starts = starts[is_in_phase[starts + span.start - first]]
    starts = comparison.cleanest(starts, length)
    if not len(starts):
        return -1

    distances = np.zeros(n_rows - length + 1)
    for channel in np.flatnonzero(np.isnan(query).mean(axis=0) <= 0.5).tolist():
        searched = comparison.scaled(reference[low : low + n_rows], channel)
        distances += _distances(comparison.scaled(query, channel), searched, comparison.sees_level)
    return int(starts[distances[starts - low].argmin()]) + span.start - first


def _distances(query: np.ndarray, series: np.ndarray, sees_level: bool) -> np.ndarray:
    """Return one minus the correlation at each start, plus a term for level where it counts."""
    length, mean, deviation = len(query), query.mean(), query.std()
    rolling = pd.Series(series).rolling(length)
    deviations = rolling.std(ddof=0).to_numpy()[length - 1 :]
    size = 1 << len(series).bit_length()  # scipy.signal would take longer to import than to run
    spectrum = np.fft.rfft(series, size) * np.fft.rfft(query - mean, size).conj()
    covariances = np.fft.irfft(spectrum, size)[: len(deviations)] / length
    if deviation > STILL:
        correlations = covariances / (deviation * np.where(deviations > STILL, deviations, np.inf))
    else:
        correlations = deviations <= STILL
    if not sees_level:
        return 1.0 - correlations
    means = rolling.mean().to_numpy()[length - 1 :]
    squares = (means - mean) ** 2 + deviations**2 + deviation**2 - 2 * covariances
    return 1.0 - correlations + np.log1p(_WEIGHT_OF_LEVEL * np.maximum(squares, 0))
