"""The views, and the evidence that one of them gives for each row."""

from collections.abc import Callable
from concurrent.futures import Executor
from itertools import product
from typing import NamedTuple

import numpy as np

from mmpad_plugin._kernels.jit import kernel
from mmpad_plugin._multiview.features import SUMMARIES, describe
from mmpad_plugin._multiview.search import Dictionary, choose_starts, distances
from mmpad_plugin._multiview.signals import REACHES

_WINDOWS_A_TASK = 8192
# Fewer rows hold too few windows to tell an odd shape from any other, or to judge a view by.
ROWS_FOR_SHAPES = 192
# In fewer windows, end to end, the exact profile has too few peaks to tell which are routine.
WINDOWS_FOR_EXACT = 50
_LEAST_FEATURE_SPREAD = 1e-3
_ENTRIES_AN_ERA = {"shape": 64, "slope": 64, "swing": 32, "texture": 8, "level": 8}

_Lookup = Callable[[np.ndarray, np.ndarray], np.ndarray]


class View(NamedTuple):
    """One way to compare windows."""

    signal: str  # a key of `Readings.signals`
    kind: str  # of features, see `features.describe`; or "exact"
    size: int
    depth: float  # how far down the ranking of eras its neighbour lies
    weight: float
    normal_only: bool = False  # whether its neighbours must be rows known to be normal
    least_trust: float = 0.0  # for a view that sees what no other can vouch for
    least_spread: float = 3e-3  # distances that vary by less than this say nothing
    beyond: float = 0.0  # if set, only what passes so many times its routine peaks counts
    is_tabulated: bool = False  # see `_tabulated`
    is_gentle: bool = False  # see `evidence._GENTLE`

    @property
    def question(self) -> tuple[str, str, int, float, bool]:
        """What its distances depend on. Successive views that ask the same share one search."""
        return self.signal, self.kind, self.size, self.depth, self.normal_only

    @property
    def reach(self) -> int:
        """How many rows one window's evidence comes from."""
        return self.size + 2 * REACHES.get(self.signal, 0)

    @property
    def is_general(self) -> bool:
        """Whether any series that is long enough has this view."""
        return self.signal in ("value", *REACHES) and not (self.beyond or self.normal_only)

    def pooled(self, excess: np.ndarray) -> np.ndarray:
        """Add up the channels. What stands far out may do so in one, so there take the worst."""
        return excess.max(axis=0, initial=0.0) if self.beyond else excess.sum(axis=0)


def choose_views(window: int, n_rows: int, n_live: int, n_normal: int | None) -> list[View]:
    """Return the views of a series. None is longer than a third of the rows that it searches."""
    nearest, near, middling, common = 0.0, 0.1, 0.25, 0.5
    window = min(window, n_rows // 3)
    views = [
        View("value", "shape", window, near, 3.0),
        View("value", "slope", window, near, 5.0),
        View("value", "slope", max(window // 2, 2), nearest, 3.0),
        View("value", "swing", 16, near, 2.7),
        View("value", "swing", window, near, 4.5),
        View("value", "swing", 256, near, 1.5),
        View("value", "texture", 64, near, 0.5),
        View("value", "texture", 64, near, 8.0, least_spread=0.3, beyond=2.0),
        View("value", "level", 1, common, 0.8, least_trust=1.0, least_spread=0.01),
        View("value", "level", 64, common, 2.3, least_trust=1.0),
        View("value", "level", 256, common, 2.2),
        View("jolt", "level", 1, common, 1.8, least_spread=0.01),
        View("jolt", "level", 1, common, 4.5, beyond=2.0),
        View("residual", "level", 1, common, 0.7, least_trust=1.0),
        View("residual", "level", 1, common, 8.0, beyond=2.0),
        View("residual", "level", 8, common, 1.0, least_trust=1.0),
        View("residual", "swing", 16, near, 1.5),
        View("residual", "texture", 32, near, 0.5),
        View("stillness", "level", 1, middling, 5.0, least_trust=1.0, least_spread=0.1),
        View("mismatch", "texture", 16, middling, 0.8, normal_only=True, least_trust=1.5),
        View("mismatch", "texture", 16, middling, 5.0, normal_only=True, beyond=2.0),
    ]
    if n_live == 1 and n_rows >= WINDOWS_FOR_EXACT * window:
        views.append(View("value", "exact", window, nearest, 11.0, beyond=1.0))
    if n_normal is not None:
        views.append(View("value", "level", 256, nearest, 1.0, normal_only=True))
    if n_rows < ROWS_FOR_SHAPES:
        views = [
            view._replace(signal="jump", weight=view.weight / 2) if view.signal == "jolt" else view
            for view in views
            if view.size <= max(n_rows // 8, 1) and view.kind in SUMMARIES
        ]
        views.append(View("value", "level", max(n_rows // 12, 2), common, 0.8))
    n_searched = {False: n_rows, True: n_normal or n_rows}
    return [
        view._replace(
            is_tabulated=view.size == 1 and view.kind == "level",
            is_gentle=n_rows >= ROWS_FOR_SHAPES and not view.beyond and view.signal != "stillness",
        )
        for view in views
        if view.size <= n_searched[view.normal_only] // 3
    ]


def feature_units(view: View, reference: np.ndarray, is_robust: bool = True) -> np.ndarray:
    """Return what each channel's features are divided by. Only those of "texture" differ."""
    if view.kind != "texture":
        return np.ones((len(reference), 1))
    samples = (describe(view.kind, row, _entries(view, row), view.size) for row in reference)
    spread = _spreads if is_robust else lambda sample: sample.std(axis=0)
    spreads = [spread(sample) if len(sample) else np.ones(5) for sample in samples]
    return np.array(spreads) + _LEAST_FEATURE_SPREAD


def _spreads(features: np.ndarray) -> np.ndarray:
    """Return deviations that an anomaly hardly widens, and that are not 0 for a sparse channel."""
    low, high = np.quantile(features, [0.15, 0.85], axis=0)
    spreads = (high - low) * 0.4 + features.std(axis=0) / 5
    # The least of a count is nearly always 0, and no anomaly when it is 1.
    return np.maximum(spreads, spreads.max() / 4)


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
    units: np.ndarray,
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
    lookups = pool.map(lambda at: _lookup(view, units[at], reference[at], overlaps), awake)
    pieces = [slice(at, at + _WINDOWS_A_TASK) for at in range(0, len(starts), _WINDOWS_A_TASK)]

    def search(task: tuple[tuple[int, _Lookup], slice]) -> None:
        (channel, lookup), some = task
        found[channel, some] = lookup(query[channel], starts[some])

    list(pool.map(search, product(zip(awake, lookups, strict=True), pieces)))
    return found


def _entries(view: View, reference: np.ndarray) -> np.ndarray:
    """Return where the windows of one channel's dictionary start. None has a gap."""
    gaps = np.append(0, np.cumsum(np.isnan(reference)))
    whole = np.flatnonzero(gaps[view.size :] == gaps[: -view.size])
    return choose_starts(whole, _ENTRIES_AN_ERA[view.kind])


def _lookup(view: View, units: np.ndarray, reference: np.ndarray, overlaps: bool) -> _Lookup:
    """Build the dictionary of one channel, and return the search in it."""

    def features(signal: np.ndarray, starts: np.ndarray) -> np.ndarray:
        return (describe(view.kind, signal, starts, view.size) / units).astype(np.float32)

    chosen = _entries(view, reference)
    dictionary = Dictionary(features(reference, chosen), chosen)
    # Among many rows, it is no matter that a few of them match themselves.
    is_table = view.is_tabulated and len(chosen) > 0 and len(reference) > 4 * len(chosen)
    zone = 0 if is_table else view.size * overlaps

    def lookup(signal: np.ndarray, starts: np.ndarray) -> np.ndarray:
        return distances(features(signal, starts), starts, dictionary, zone, view.depth)

    return _tabulated(lookup, reference[chosen]) if is_table else lookup


def _tabulated(lookup: _Lookup, entries: np.ndarray) -> _Lookup:
    """Return the search for single rows as a table: their distance depends on the value alone."""
    knots = np.union1d(entries, np.linspace(entries.min(), entries.max(), 3 * len(entries)))
    table = lookup(knots, np.arange(len(knots)))

    def look_up(signal: np.ndarray, starts: np.ndarray) -> np.ndarray:
        # A row's value is its mean, its minimum and its maximum.
        outside = np.abs(signal[starts] - np.clip(signal[starts], knots[0], knots[-1]))
        return np.interp(signal[starts], knots, table) + np.sqrt(3) * outside

    return look_up


@kernel
def spread_over_rows(evidence: np.ndarray, starts: np.ndarray, size: int) -> np.ndarray:
    """Give each row the mean evidence of the windows that cover it. Those not given lie on a line.

    Near the ends fewer windows cover a row, so their mean is less sure and is turned down.
    """
    n_windows, after = starts[-1] + 1, 0
    sums = np.zeros(n_windows + 1)
    for window in range(n_windows):
        after += starts[after] < window
        value = evidence[after]
        if after > 0 and starts[after] > window:
            share = (starts[after] - window) / (starts[after] - starts[after - 1])
            value += share * (evidence[after - 1] - value)
        sums[window + 1] = sums[window] + value
    rows = np.empty(n_windows + size - 1)
    for row in range(len(rows)):
        first, last = max(row - size + 1, 0), min(row + 1, n_windows)
        rows[row] = (sums[last] - sums[first]) / np.sqrt((last - first) * size)
    return rows
