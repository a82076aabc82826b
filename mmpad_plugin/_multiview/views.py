"""The views, and how far each window of one lies from its neighbours."""

from typing import NamedTuple

import numpy as np

from mmpad_plugin._multiview.features import SUMMARIES, describe
from mmpad_plugin._multiview.search import Dictionary, choose_starts, distances
from mmpad_plugin._multiview.signals import DRIFT, JOLT, MISMATCH, MOTION, RESIDUAL, VALUE

# Fewer rows hold too few windows to tell an odd shape from any other, or to judge a view by.
ROWS_FOR_SHAPES = 192
# The exact profile's windows. Each must fit so many times, or its peaks are too few to compare.
LADDER, _WINDOWS_FOR_EXACT = (32, 64, 128, 256), 40
_ENTRIES_AN_ERA = {"slope": 64, "swing": 32, "level": 8, "texture": 8}
# How far down the ranking of eras the neighbour lies. A level is normal only if it is common.
_DEPTHS = {"slope": 0.1, "swing": 0.1, "texture": 0.1, "level": 0.5}
_LEAST_UNIT = 0.01  # of a feature of "texture", in the signal's units


class View(NamedTuple):
    """One way to compare windows."""

    signal: int  # a row of the signals
    kind: str  # "mean", "exact", or a kind of `features.describe`
    size: int
    weight: float  # in the ranking
    least: float  # An anomaly lies at least so far out, in the signal's units,
    beyond: float = 0.0  # and so many times as far as the routine peaks. With 0 a view only ranks.
    may_lead: bool = False  # whether a peak that tops all others counts for much, in what repeats

    @property
    def depth(self) -> float:
        """The share of the eras that must offer a near window."""
        return _DEPTHS[self.kind]

    @property
    def step(self) -> int:
        """Rows between the windows of a sample. Those that overlap by more say the same."""
        return max(self.size // (4 if self.kind in SUMMARIES or self.size < 32 else 8), 1)

    @property
    def is_live(self) -> bool:
        """Whether a stream has it: it can tell an anomaly, and soon forgets one."""
        is_wide = self.kind == "swing" and self.size > LADDER[0]
        return self.beyond > 0 and self.signal != DRIFT and not is_wide

    @property
    def is_taught(self) -> bool:
        """Whether rows that are known to be normal say alone what is usual in it."""
        return self.signal == MISMATCH or (self.signal, self.kind) == (VALUE, "level")


def choose_views(window: int, n_rows: int, n_peers: int, n_repeating: int) -> list[View]:
    """Return the views of a series, narrowest first. None is longer than a third of it."""
    ladder = [size for size in LADDER if fits(size, n_rows) and size >= LADDER[0] * n_repeating**2]
    views = [
        View(RESIDUAL, "mean", 1, 2.0, 6.5, 5.0),
        View(JOLT, "mean", 1, 10.0, 7.5, 6.0),
        View(RESIDUAL, "mean", 6, 0.1, 3.5, 7.0),
        View(RESIDUAL, "level", 8, 1.0, 5.0),
        View(MOTION, "mean", 16, 0.1, 1.0, 5.0, may_lead=True),
        View(VALUE, "swing", 16, 3.0, 0.4, 5.0),
        View(DRIFT, "mean", 32, 2.0, 3.0, 5.0),
        View(VALUE, "level", 64, 3.0, 0.1),
        View(MOTION, "mean", 128, 0.1, 0.5, 5.0, may_lead=True),
        View(VALUE, "swing", window, 5.0, 0.8, 5.0),
        View(VALUE, "slope", window, 12.0, 0.1, may_lead=True),
        View(VALUE, "swing", 256, 4.0, 0.1),
        # The more channels there are, the more their relations tell.
        *[View(MISMATCH, "mean", 32, min(2.5 * n_peers, 20.0), 2.3, 5.0)] * bool(n_peers),
        *[
            View(VALUE, "exact", x, 0.1, 0.06, 3.5, may_lead=True)
            for x in ladder * bool(n_repeating)
        ],
    ]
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


def distances_to(
    dictionary: Dictionary, view: View, signal: np.ndarray, starts: np.ndarray, zone: int
) -> np.ndarray:
    """Return how far some windows of one channel lie from those at least `zone` rows away."""
    features = (describe(view.kind, signal, starts, view.size) / dictionary.units).astype("f4")
    return distances(features, starts, dictionary, zone, view.depth)


def dictionary_of(view: View, signal: np.ndarray) -> Dictionary:
    """Return the windows that stand for one channel's reference. None has a gap."""
    gaps = np.append(0, np.cumsum(np.isnan(signal)))
    whole = np.flatnonzero(gaps[view.size :] == gaps[: -view.size])
    starts = choose_starts(whole, _ENTRIES_AN_ERA[view.kind])
    features, units = describe(view.kind, signal, starts, view.size), np.ones(1)
    if view.kind == "texture" and len(starts):
        # An anomaly hardly widens these, and they are not 0 for a sparse channel.
        low, high = np.sort(features, axis=0)[[len(starts) // 7, -len(starts) // 7]]
        units = (high - low) / 2.5 + features.std(axis=0) / 5
        units = np.maximum(units, units.max() / 4) + _LEAST_UNIT
    return Dictionary((features / units).astype("f4"), starts, units)
