"""Thinning a long channel for a picture."""

from math import ceil

import numpy as np

_BUCKETS = 2_000  # more than a picture has pixels across


def outline(values: np.ndarray, n_buckets: int = _BUCKETS) -> np.ndarray:
    """Return the rows worth drawing: the lowest and highest of each bucket, so no spike is lost."""
    size = ceil(len(values) / n_buckets)
    if size <= 2:
        return np.arange(len(values))
    buckets = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    gaps = np.isnan(buckets)
    lowest = np.where(gaps, np.inf, buckets).argmin(axis=1)
    highest = np.where(gaps, -np.inf, buckets).argmax(axis=1)
    rows = np.array([lowest, highest]) + size * np.arange(len(buckets))
    return np.unique(np.append(np.minimum(rows, len(values) - 1), [0, len(values) - 1]))
