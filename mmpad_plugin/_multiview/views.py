"""The views, and the evidence that one of them gives for each row."""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from mmpad_plugin._multiview.features import describe
from mmpad_plugin._multiview.search import Dictionary, choose_starts, distances

_WINDOWS_A_TASK = 4096
_LEAST_FEATURE_SPREAD = 1e-3


class View(NamedTuple):
    """One way to compare windows."""

    signal: str  # a key of `signals.derive`
    kind: str  # "shape" (z-normalised), "swing" (less its mean) or "level" (five statistics)
    size: int
    depths: tuple[float, ...]  # how far down the ranking of eras its neighbours lie
    weight: float


def choose_views(window: int, n_rows: int) -> list[View]:
    """Return the views of a series. None is longer than a third of it."""
    near, both, far = (0.0,), (0.0, 0.25), (0.25,)
    views = [
        View("value", "shape", window, both, 5.0),
        *_at_sizes("value", "shape", (16, 64, 256), near, 1.5),
        *_at_sizes("value", "swing", (16, 64, 256), both, 1.5),
        *_at_sizes("value", "level", (1, 4, 16, 64, 256), far, 1.0),
        *_at_sizes("jump", "level", (1, 16), far, 1.0),
        *_at_sizes("mismatch", "level", (16,), far, 1.0),
    ]
    return [view for view in views if view.size <= n_rows // 3]


def _at_sizes(
    signal: str, kind: str, sizes: tuple[int, ...], depths: tuple[float, ...], weight: float
) -> list[View]:
    """Longer windows count for more: noise fools them less."""
    return [View(signal, kind, size, depths, weight * (size / 64) ** 0.25) for size in sizes]


def window_starts(view: View, n_rows: int, n_sampled: int) -> np.ndarray:
    """Return the windows to score: a sample of those in the first `n_sampled` rows, then all.

    Windows that overlap by most of their length say the same, so a sample saves most of the work.
    But a sample depends on where the series starts, which the scores of new rows must not.
    """
    step = max(view.size // (4 if view.kind == "level" else 8), 1)
    dense_from = max(n_sampled - view.size, 0)
    return np.append(np.arange(0, dense_from, step), np.arange(dense_from, n_rows - view.size + 1))


def channel_distances(
    view: View,
    query: np.ndarray,
    starts: np.ndarray,
    reference: np.ndarray,
    overlaps: bool,
    pool: Executor,
) -> np.ndarray:
    """Return `(n_depths, n_channels, len(starts))` distances from `query` to `reference`.

    With `overlaps` the query begins with the reference, and a window is no match for those that
    share a row with it.
    """
    found = np.full((len(view.depths), len(query), len(starts)), np.nan)
    lookups = list(pool.map(lambda channel: _lookup(view, channel, overlaps), reference))

    def search(task: tuple[int, slice]) -> None:
        channel, some = task
        found[:, channel, some] = lookups[channel](query[channel], starts[some])

    pieces = [slice(at, at + _WINDOWS_A_TASK) for at in range(0, len(starts), _WINDOWS_A_TASK)]
    list(pool.map(search, [(channel, some) for channel in range(len(query)) for some in pieces]))
    return found


def _lookup(
    view: View, reference: np.ndarray, overlaps: bool
) -> Callable[[np.ndarray, np.ndarray], np.ndarray | float]:
    """Build the dictionary of one channel, and return the search in it."""
    gaps = np.append(0, np.cumsum(np.isnan(reference)))
    whole = np.flatnonzero(gaps[view.size :] == gaps[: -view.size])
    if len(whole) == 0:
        return lambda signal, starts: np.nan
    chosen = choose_starts(whole, 8 if view.kind == "level" else 64)
    features = describe(view.kind, reference, chosen, view.size)
    # The statistics of a window differ in nature, so each counts by its own spread.
    units = features.std(axis=0) + _LEAST_FEATURE_SPREAD if view.kind == "level" else 1.0
    dictionary, zone = Dictionary(features / units, chosen), view.size * overlaps

    def search(signal: np.ndarray, starts: np.ndarray) -> np.ndarray:
        queries = describe(view.kind, signal, starts, view.size) / units
        return distances(queries, starts, dictionary, zone, view.depths)

    return search


def spread_over_rows(evidence: np.ndarray, starts: np.ndarray, size: int) -> np.ndarray:
    """Give each row the mean evidence of the windows that cover it.

    Near the ends fewer windows cover a row, so their mean is less sure and is turned down.
    """
    every = np.interp(np.arange(starts[-1] + 1), starts, evidence)
    sums = np.append(0.0, np.cumsum(every))
    rows = np.arange(len(every) + size - 1)
    first, last = np.maximum(rows - size + 1, 0), np.minimum(rows + 1, len(every))
    return (sums[last] - sums[first]) / np.sqrt((last - first) * size)
