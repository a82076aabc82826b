"""A window as a few numbers, between which distance is Euclidean. A gap makes the first NaN."""

import numpy as np

from mmpad_plugin._kernels.jit import kernel

_MOST_BLOCKS = 32
# Windows that vary by less than this share of the channel's deviation fade into a flat one.
_FAINT = 1e-4


def describe(kind: str, signal: np.ndarray, starts: np.ndarray, size: int) -> np.ndarray:
    """Return the features of the windows at `starts`, as `(len(starts), n_features)`.

    "swing" is a window's outline less its mean, and "slope" is the outline's steps at unit
    length. "level" is five statistics.
    """
    if kind == "level":
        return _summaries(signal, starts, size)
    outlines = _outlines(signal, starts, size)
    if kind == "swing":
        return outlines
    outlines[:, 1:] -= outlines[:, :-1].copy()
    outlines[:, 0] *= 0
    return outlines / np.sqrt(np.einsum("ij,ij->i", outlines, outlines) + _FAINT**2)[:, None]


@kernel
def means(signal: np.ndarray, starts: np.ndarray, size: int, centre: float) -> np.ndarray:
    """Return how far windows lie above a centre.

    A window with gaps is turned down, so that it is no more likely to stand out than a whole one.
    """
    found = np.empty(len(starts))
    for index, start in enumerate(starts):
        total, count = 0.0, 0
        for row in range(start, start + size):
            if not np.isnan(signal[row]):
                total, count = total + signal[row] - centre, count + 1
        found[index] = total / np.sqrt(count * size)
    return found


@kernel
def _summaries(signal: np.ndarray, starts: np.ndarray, size: int) -> np.ndarray:
    """Return each window's mean, deviation, minimum, maximum and mean step."""
    features = np.empty((len(starts), 5))
    for index, start in enumerate(starts):
        window = signal[start : start + size]
        first = low = high = last = window[0]
        total = squares = steps = 0.0
        for value in window:
            total += value - first
            squares += (value - first) ** 2
            steps += abs(value - last)
            low, high, last = min(low, value), max(high, value), value
        features[index, 0] = first + total / size
        features[index, 1] = np.sqrt(max(squares / size - (total / size) ** 2, 0.0))
        features[index, 2] = low
        features[index, 3] = high
        features[index, 4] = steps / max(size - 1, 1)
    return features


@kernel
def _outlines(signal: np.ndarray, starts: np.ndarray, size: int) -> np.ndarray:
    """Return each window's block means less their mean, scaled so that length is deviation."""
    n_blocks = min(size, _MOST_BLOCKS)
    edges = np.arange(n_blocks + 1) * size // n_blocks
    features = np.empty((len(starts), n_blocks))
    for index, start in enumerate(starts):
        mean = 0.0
        for block in range(n_blocks):
            total = 0.0
            for row in range(start + edges[block], start + edges[block + 1]):
                total += signal[row]
            features[index, block] = total / (edges[block + 1] - edges[block])
            mean += features[index, block]
        for block in range(n_blocks):
            features[index, block] = (features[index, block] - mean / n_blocks) / np.sqrt(n_blocks)
    return features
