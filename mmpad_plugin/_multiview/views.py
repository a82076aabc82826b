"""The views, and how far each window of one lies from its neighbours."""

from typing import NamedTuple

import numpy as np

from mmpad_plugin._multiview.features import describe
from mmpad_plugin._multiview.search import Dictionary, choose_starts, distances
from mmpad_plugin._multiview.signals import DRIFT, JOLT, MISMATCH, MOTION, RESIDUAL, VALUE

# Fewer rows hold too few windows to tell an odd shape from any other, or to judge a view by.
ROWS_FOR_SHAPES = 192
# The exact profile's windows. Each must fit so many times, or its peaks are too few to compare.
LADDER, _WINDOWS_FOR_EXACT = (32, 80, 200, 512), 40
_WINDOWS_AT_ONCE = 8192
_ENTRIES_AN_ERA = {"slope": 64, "swing": 32, "level": 8}
# How far down the ranking of eras the neighbour lies. A level is normal only if it is common.
_DEPTHS = {"slope": 0.1, "swing": 0.1, "level": 0.5}


class View(NamedTuple):
    """One way to compare windows."""

    signal: int  # a row of the signals
    kind: str  # "mean", "exact", or a kind of `features.describe`
    size: int
    weight: float  # in the ranking
    least: float  # An anomaly lies at least so far out, in the signal's units,
    beyond: float = 8.0  # so many times as far as the routine peaks (with 0 a view only ranks),
    clear: float = 12.0  # and so many of the view's own deviations out.
    # A stream's limit: so many times the routine peaks, so many times the common ones, and a least.
    live: tuple[float, float, float] | None = None
    record: float = 0.0  # It adds so many times the farthest window on that side.

    @property
    def step(self) -> int:
        """Rows between the windows of a sample. Those that overlap by more say the same."""
        return max(self.size // (4 if self.kind == "level" or self.size < 32 else 8), 1)

    @property
    def may_lead(self) -> bool:
        """Whether a peak that tops all others counts for much, in a series that repeats."""
        return self.kind in ("exact", "slope") or self.signal == MOTION

    @property
    def is_lasting(self) -> bool:
        """Whether its faults can fill much of a series. Known normal rows say what is usual."""
        is_level = (self.signal, self.kind) == (VALUE, "level")
        return is_level or self.signal == MISMATCH or (self.signal == DRIFT and self.size > 32)


def choose_views(window: int, n_rows: int, n_peers: int, n_repeating: int) -> list[View]:
    """Return the views of a series, narrowest first. None is longer than a third of it.

    A stream has no `window`. It cannot wait, so it has fewer views and some of them are shorter.
    """
    is_live = not window
    ladder = [size for size in LADDER if fits(size, n_rows) and size >= LADDER[0] * n_repeating**2]
    views = [
        View(RESIDUAL, "mean", 1, 1.2, 7.6, clear=6.0, live=(7.5, 6.0, 9.0)),
        View(JOLT, "mean", 1, 10.0, 6.5, beyond=11.0, clear=6.0, live=(2.4, 0.9, 0.6)),
        View(RESIDUAL, "level", 8, 2.0, 5.0, beyond=0.0),
        View(MOTION, "mean", 16, 1.0, 1.0, clear=9.0, live=(3.0, 3.0, 0.15)),
        View(VALUE, "swing", 8 if is_live else 16, 5.0, 0.45, live=(1.1, 3.5, 0.3)),
        View(DRIFT, "mean", 32, 2.0, 3.0, live=(3.2, 3.2, 0.3)),
        View(VALUE, "level", 128, 3.0, 2.5),
        View(MOTION, "mean", 128, 0.5, 0.5, live=(0.0, 0.0, 0.1), record=6.0),
        View(VALUE, "swing", window, 7.0, 1.0),
        View(VALUE, "slope", window, 7.0, 0.1, beyond=0.0),
        View(VALUE, "swing", 256, 4.5, 0.1, beyond=0.0),
        View(DRIFT, "mean", 256, 2.0, 3.5),
    ]
    if n_peers:  # The more channels there are, the more their relations tell.
        size, weight = 8 if is_live else 32, min(1.4 * n_peers, 11.0)
        views.append(View(MISMATCH, "mean", size, weight, 3.0, live=(2.0, 4.5, 3.0)))
    for size in ladder if n_repeating else []:  # The longest would alert too late.
        live = (1.3, 5.0, 0.025) if size < LADDER[-1] else None
        views.append(View(VALUE, "exact", size, 2.5, 0.06, 4.0, live=live))
    if is_live:
        views = [view for view in views if view.live]
    if n_rows < ROWS_FOR_SHAPES:
        views = [view for view in views if view.kind == "mean"]
    return sorted((view for view in views if view.size <= n_rows // 3), key=lambda x: x.size)


def fits(size: int, n_rows: int) -> bool:
    """Tell whether a series is long enough for the exact profile at a window."""
    return n_rows >= _WINDOWS_FOR_EXACT * size


def window_starts(view: View, n_rows: int, n_sampled: int) -> np.ndarray:
    """Return the windows to score: a sample of those in the first `n_sampled` rows, then all.

    A sample saves most of the work. But it depends on where the series starts, which the scores of
    new rows must not.
    """
    dense_from = max(n_sampled - view.size, 0)
    sampled = np.arange(0, dense_from, view.step)
    return np.append(sampled, np.arange(dense_from, n_rows - view.size + 1))


def dictionary_of(view: View, signal: np.ndarray) -> Dictionary:
    """Return the windows that stand for one channel's reference. None has a gap."""
    is_gap, whole = np.isnan(signal), np.arange(len(signal) - view.size + 1)
    if is_gap.any():
        gaps = np.append(0, np.cumsum(is_gap))
        whole = whole[gaps[view.size :] == gaps[: -view.size]]
    starts = choose_starts(whole, _ENTRIES_AN_ERA[view.kind])
    return Dictionary(describe(view.kind, signal, starts, view.size).astype(np.float32), starts)


def distances_of(
    view: View, signal: np.ndarray, starts: np.ndarray, dictionary: Dictionary, zone: int
) -> np.ndarray:
    """Return how far some windows of one channel lie from its dictionary."""
    found = np.empty(len(starts))
    for first in range(0, len(starts), _WINDOWS_AT_ONCE):
        some = slice(first, first + _WINDOWS_AT_ONCE)
        features = describe(view.kind, signal, starts[some], view.size).astype(np.float32)
        found[some] = distances(features, starts[some], dictionary, zone, _DEPTHS[view.kind])
    return found
