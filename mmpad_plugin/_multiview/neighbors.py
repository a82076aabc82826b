"""Which windows look for neighbours in which, and how far those lie."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from mmpad_plugin._backends import Compute
from mmpad_plugin._baseline.calendar import Moments
from mmpad_plugin._baseline.robust import ROUTINE, deviation, quantile, routine_height, sample
from mmpad_plugin._multiview.evidence import Norm, Testimony, limits_of
from mmpad_plugin._multiview.exact import exact_distances
from mmpad_plugin._multiview.features import means
from mmpad_plugin._multiview.search import distances
from mmpad_plugin._multiview.signals import DRIFT, RESIDUAL, VALUE, Gauges
from mmpad_plugin._multiview.views import View, dictionary_of, features_of, fits, window_starts

_WINDOWS_A_TASK, _WINDOWS_TO_TEACH = 8192, 3
FEW_CHANNELS, _SPIKES_TOGETHER = 3, 5
_MOVING = 0.1  # of the rows
_OF_A_RHYTHM = 1.06
_ENOUGH_NORMAL = 0.2  # of all known rows


@dataclass(frozen=True, eq=False)
class Search:
    """The signals of some rows, and of the rows in which their neighbours lie."""

    gauges: Gauges
    moments: Moments  # of the query
    query: np.ndarray
    known: np.ndarray
    n_shared: int  # so many rows begin both
    n_normal: int | None  # so many of the known rows are known to be normal
    repeating: list[int]  # the channels that have the exact view
    compute: Compute

    def n_usual(self, view: View) -> int:
        """Return how many of the known rows say what is usual in a view."""
        n_known, n_normal = self.known.shape[2], self.n_normal or 0
        is_enough = n_normal >= max(_ENOUGH_NORMAL * n_known, _WINDOWS_TO_TEACH * view.size)
        return n_normal if is_enough and view.is_lasting else n_known

    def first_testimony(self, view: View) -> Testimony:
        """Set the windows of a fitted series against each other, and measure what is usual."""
        starts = window_starts(view, len(self.moments), len(self.moments))
        usual = slice(np.searchsorted(starts, self.n_usual(view) - view.size, "right"))
        if view.kind == "mean":
            signals = self.query[view.signal]
            some = means(signals, sample(starts[usual]), view.size, np.zeros(len(signals)))
            typical = np.array([quantile(channel) for channel in some])
            found = means(signals, starts, view.size, typical)
        else:
            found = self.distances(view, starts)
            typical = np.array([quantile(channel[usual]) for channel in found])
            found -= typical[:, None]
        excess = self.weighed(view, starts, found)
        noises = [deviation(channel[usual]) for channel in found]
        limits = limits_of(view, excess, noises, self._leasts(view)) / self.gauges.weights
        norm = Norm(view, typical, limits)
        if self.n_normal and len(excess) > FEW_CHANNELS:
            normal = excess[:, : np.searchsorted(starts, self.n_normal - view.size, "right")]
            norm = norm._replace(records=norm.sizes(normal).max(axis=1) if normal.size else None)
        return Testimony(norm, starts, excess)

    def testimony(self, norm: Norm, starts: np.ndarray) -> Testimony:
        """Set some windows against their neighbours."""
        view = norm.view
        if view.kind == "mean":
            found = means(self.query[view.signal], starts, view.size, norm.typical)
        else:
            found = self.distances(view, starts) - norm.typical[:, None]
        return Testimony(norm, starts, self.weighed(view, starts, found))

    def distances(self, view: View, starts: np.ndarray) -> np.ndarray:
        """Return `(n_channels, len(starts))` distances; NaN for none."""
        own, other = self.query[view.signal], self.known[view.signal]
        found = np.full((len(own), len(starts)), np.nan)
        if view.kind == "exact":
            for at in self.repeating if fits(view.size, other.shape[1]) else []:
                parts = own[at], starts, other[at], self.n_shared, len(self.repeating)
                found[at] = exact_distances(view.size, *parts, self.compute)
            return found
        other = other[:, : self.n_usual(view)]
        awake = [at for at in range(len(own)) if _varies(own[at], other[at])]
        pieces = [slice(at, at + _WINDOWS_A_TASK) for at in range(0, len(starts), _WINDOWS_A_TASK)]
        zone = view.size * (self.n_shared > 0)

        def search(task: tuple[int, slice]) -> None:
            at, some = awake[task[0]], task[1]
            features = features_of(view, own[at], starts[some])
            found[at, some] = distances(features, starts[some], kept[task[0]], zone, view.depth)

        with ThreadPoolExecutor(self.compute.threads) as pool:
            spread = pool.map if len(awake) * len(pieces) > 1 else map
            kept = list(spread(lambda at: dictionary_of(view, other[at]), awake))
            list(spread(search, product(range(len(awake)), pieces)))
        return found

    def weighed(self, view: View, starts: np.ndarray, excess: np.ndarray) -> np.ndarray:
        """Let a window of values count less the more of it is bridged, and a gap for nothing."""
        if view.signal == VALUE:
            stops, shifts = starts + view.size, self.moments.wall - self.moments.elapsed
            if (so_far := self._real_rows) is not None:
                excess = excess * np.square((so_far[:, stops] - so_far[:, starts]) / view.size)
            if np.ptp(shifts) > 0.5:
                # The night on which daylight saving changes is like no other, and no anomaly.
                excess = excess * (np.abs(shifts[stops - 1] - shifts[starts]) < 0.5)
        return np.where(np.isnan(excess), 0.0, excess)

    def _leasts(self, view: View) -> np.ndarray:
        """Return how far out each channel's windows can lie for reasons that are known."""
        if (view.signal, view.kind) == (VALUE, "level"):  # Steps and seasons have their own levels.
            has_own = [len(x.trend.steps) + len(x.seasons) > 0 for x in self.gauges.baselines]
            return np.where(has_own, np.inf, 2 * self._spikes)
        if view.kind == "exact":  # In a channel that is mostly flat, every shape is rare.
            return np.where(np.mean(np.diff(self.query[VALUE]) != 0, axis=1) < _MOVING, np.inf, 0.0)
        if view.signal == RESIDUAL:  # Each beat of a rhythm differs from its season a little.
            return _OF_A_RHYTHM * view.least * np.isin(range(len(self._spikes)), self.repeating)
        # Routine spikes that happen to fall into one window make no odd swing.
        return self._spikes * np.sqrt(_SPIKES_TOGETHER / view.size) * (view.kind == "swing")

    @cached_property
    def _spikes(self) -> np.ndarray:
        """How far each channel's routine spikes stand out from the rows beside them."""
        bends = np.abs(np.diff(self.query[VALUE], 2)) / 2
        return np.array([routine_height(each, 2 * ROUTINE) for each in bends])

    @cached_property
    def _real_rows(self) -> np.ndarray | None:
        """The count of each channel's rows so far that are no gaps, if there are gaps."""
        is_real = ~np.isnan(self.query[DRIFT])
        if is_real.all():
            return None
        return np.pad(np.cumsum(is_real, axis=1, dtype=np.int32), ((0, 0), (1, 0)))


def _varies(*signals: np.ndarray) -> bool:
    return any(each.any() for each in signals)
