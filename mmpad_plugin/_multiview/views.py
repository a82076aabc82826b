"""The views, and the evidence that one of them gives for each row."""

from collections.abc import Callable
from concurrent.futures import Executor
from itertools import product
from typing import NamedTuple

import numpy as np

from mmpad_plugin._multiview.features import SUMMARIES, describe
from mmpad_plugin._multiview.search import Dictionary, choose_starts, distances

_WINDOWS_A_TASK = 2048
_LEAST_FEATURE_SPREAD = 1e-3

_Lookup = Callable[[np.ndarray, np.ndarray], np.ndarray | float]


class View(NamedTuple):
    """One way to compare windows."""

    signal: str  # a key of `signals.derive`
    kind: str  # of features; see `features.describe`
    size: int
    depths: tuple[float, ...]  # how far down the ranking of eras its neighbours lie
    weight: float
    normal_only: bool = False  # whether its neighbours must be rows known to be normal


def choose_views(window: int, n_rows: int, n_normal: int | None) -> list[View]:
    """Return the views of a series. None is longer than a third of the rows that it searches."""
    nearest, near, common, both = (0.0,), (0.1,), (0.5,), (0.0, 0.25)
    window = min(window, n_rows // 3)
    views = [
        View("value", "shape", window, both, 5.0),
        View("value", "slope", window, both, 3.0),
        *_at_sizes("value", "shape", (16, 256), nearest, 1.5),
        *_at_sizes("value", "swing", (16, 64, 256), both, 1.5),
        *_at_sizes("value", "texture", (4, 16, 64, 256), near, 1.2),
        *_at_sizes("value", "level", (1, 64), common, 1.3),
        View("jump", "level", 1, (0.25,), 0.6),
        View("mismatch", "texture", 16, (0.25,), 1.0, normal_only=True),
    ]
    if n_normal is not None:
        again = [
            View("value", "shape", window, nearest, 4.0),
            *_at_sizes("value", "swing", (64, 256), nearest, 1.0),
            *_at_sizes("value", "texture", (64, 256), near, 0.7),
        ]
        views += [view._replace(normal_only=True) for view in again if view.size <= n_normal // 3]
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
    step = max(view.size // (4 if view.kind in SUMMARIES or view.size < 32 else 8), 1)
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
    """Return `(n_channels, len(starts))` distances from `query` to `reference`; NaN for none.

    With `overlaps` the query begins with the reference, and a window is no match for those that
    share a row with it.
    """
    found = np.full((len(query), len(starts)), np.nan)
    awake = np.flatnonzero(query.any(axis=1) | reference.any(axis=1))
    lookups = pool.map(lambda channel: _lookup(view, reference[channel], overlaps), awake)
    pieces = [slice(at, at + _WINDOWS_A_TASK) for at in range(0, len(starts), _WINDOWS_A_TASK)]

    def search(task: tuple[tuple[int, _Lookup], slice]) -> None:
        (channel, lookup), some = task
        found[channel, some] = lookup(query[channel], starts[some])

    list(pool.map(search, product(zip(awake, lookups, strict=True), pieces)))
    return found


def _lookup(view: View, reference: np.ndarray, overlaps: bool) -> _Lookup:
    """Build the dictionary of one channel, and return the search in it."""
    gaps = np.append(0, np.cumsum(np.isnan(reference)))
    whole = np.flatnonzero(gaps[view.size :] == gaps[: -view.size])
    if len(whole) == 0:
        return lambda signal, starts: np.nan
    chosen = choose_starts(whole, 8 if view.kind in SUMMARIES else 64)
    features = describe(view.kind, reference, chosen, view.size)
    units = features.std(axis=0) + _LEAST_FEATURE_SPREAD if view.kind == "texture" else 1.0
    dictionary, zone = Dictionary(features / units, chosen), view.size * overlaps

    def search(signal: np.ndarray, starts: np.ndarray) -> np.ndarray:
        queries = describe(view.kind, signal, starts, view.size) / units
        return distances(queries, starts, dictionary, zone, view.depths).mean(axis=0)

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
