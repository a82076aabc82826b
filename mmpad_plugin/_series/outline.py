"""Thinning a long channel for a picture."""

from math import ceil

import numpy as np

_OUTAGE, _MOST_BREAKS = 8, 100  # in usual steps; the longest are drawn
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


def with_breaks(x: np.ndarray, y: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the points at some rows, and a gap at each outage, so that no line crosses it."""
    steps = np.diff(x)
    outages = np.flatnonzero(steps > _OUTAGE * np.median(steps)) if len(steps) else rows[:0]
    outages = outages[np.argsort(-steps[outages], kind="stable")[:_MOST_BREAKS]]
    at = np.unique(np.searchsorted(rows, outages, "right"))
    return np.insert(x[rows], at, x[rows[at - 1]]), np.insert(y[rows], at, np.nan)
