"""Which windows look for neighbours in which, and how far those lie."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from mmpad_plugin._backends import Compute
from mmpad_plugin._baseline.calendar import Moments
from mmpad_plugin._baseline.robust import deviation, quantile, sample
from mmpad_plugin._multiview.evidence import Norm, Testimony
from mmpad_plugin._multiview.exact import exact_distances
from mmpad_plugin._multiview.features import means
from mmpad_plugin._multiview.limits import limits_of, live_limits
from mmpad_plugin._multiview.signals import DRIFT, FEW_CHANNELS, VALUE, Gauges
from mmpad_plugin._multiview.views import View, dictionary_of, distances_of, fits, window_starts
from mmpad_plugin._support.progress import progress_bar
from mmpad_plugin._support.threads import for_each

# Normal rows say what is usual if they are this share of all known rows, and hold so many windows.
_ENOUGH_NORMAL, _WINDOWS_TO_TEACH = 0.2, 3


@dataclass(frozen=True, eq=False)
class Search:
    """The signals of some rows, and of the rows in which their neighbours lie."""

    gauges: Gauges
    moments: Moments  # of the query
    query: np.ndarray
    known: np.ndarray
    n_shared: int  # so many rows begin both
    n_normal: int | None  # so many of the known rows are known to be normal
    compute: Compute

    def n_usual(self, view: View) -> int:
        """Return how many of the known rows say what is usual in a view."""
        n_known, n_normal = self.known.shape[2], self.n_normal or 0
        is_enough = n_normal >= max(_ENOUGH_NORMAL * n_known, _WINDOWS_TO_TEACH * view.size)
        return n_normal if is_enough and view.is_lasting else n_known

    def first_testimonies(self, views: list[View]) -> list[Testimony]:
        """Set the windows of a fitted series against each other, and measure what is usual."""
        return self._heard([Norm.blank(x, self.query.shape[1]) for x in views], self._measure)

    def testimonies(self, norms: list[Norm], is_asked: np.ndarray | None = None) -> list[Testimony]:
        """Return each view's evidence on all windows, or on those that touch the rows asked for."""
        return self._heard(norms, self._compare, is_asked)

    def _heard(
        self,
        norms: list[Norm],
        fill: Callable[[Testimony, int], None],
        is_asked: np.ndarray | None = None,
    ) -> list[Testimony]:
        n_channels, n_rows, found = self.query.shape[1], len(self.moments), []
        so_far = None if is_asked is None else np.append(0, np.cumsum(is_asked))
        for norm in (each for each in norms if each.view.size <= n_rows):
            starts = window_starts(norm.view, n_rows, self.n_shared)
            if so_far is not None:
                starts = starts[so_far[starts + norm.view.size] > so_far[starts]]
            found.append(Testimony(norm, starts, np.empty((n_channels, len(starts)))))
        tasks = list(product(reversed(found), range(n_channels)))  # The widest take longest.
        threads = 1 if self.compute.backend == "cupy" else self.compute.threads
        with progress_bar("Searching", len(tasks), self.compute.verbose) as advance:

            def run(task: tuple[Testimony, int]) -> None:
                fill(*task)
                advance(1)

            for_each(run, tasks, threads)
        return found

    def _compare(self, testimony: Testimony, at: int) -> None:
        norm, starts, excess = testimony
        excess[at] = self._weighed(
            testimony, at, self._beyond(norm.view, at, starts, norm.typical[at])
        )

    def _measure(self, testimony: Testimony, at: int) -> None:
        """Fill in one channel's evidence, and what is usual in it."""
        (norm, starts, excess), view = testimony, testimony.norm.view
        usual = slice(np.searchsorted(starts, self.n_usual(view) - view.size, "right"))
        if view.kind == "mean":  # whose gaps are turned down toward the typical
            norm.typical[at] = quantile(self._beyond(view, at, sample(starts[usual])))
            found = self._beyond(view, at, starts, norm.typical[at])
        else:
            found = self._beyond(view, at, starts)
            norm.typical[at] = quantile(found[usual])
            found -= norm.typical[at]
        excess[at] = self._weighed(testimony, at, found)
        if self.gauges.is_live:
            norm.limits[:, at] = live_limits(view, excess[at], self.gauges, at, len(self.moments))
        else:
            limits = limits_of(view, excess[at], deviation(found[usual]), self.gauges, at)
            norm.limits[:, at] = np.divide(limits, self.gauges.weights[at])
        if self.n_normal and len(excess) > FEW_CHANNELS and self.n_normal >= view.size:
            normal = excess[at, : np.searchsorted(starts, self.n_normal - view.size, "right")]
            norm.records[at] = norm.sizes(normal).max()

    def _beyond(self, view: View, at: int, starts: np.ndarray, typical: float = 0.0) -> np.ndarray:
        """Return how much further than `typical` a channel's windows lie; NaN if they have none."""
        own, other = self.query[view.signal, at], self.known[view.signal, at]
        repeating = self.gauges.repeating
        if view.kind == "mean":
            return means(own, starts, view.size, typical)
        if view.kind == "exact" and repeating[at] and fits(view.size, len(other)):
            parts = own, starts, other, self.n_shared, int(repeating.sum())
            return exact_distances(view.size, *parts, self.compute) - typical
        other = other[: self.n_usual(view)]
        if view.kind == "exact" or not (own.any() or other.any()):
            return np.full(len(starts), np.nan)
        zone = view.size * (self.n_shared > 0)
        return distances_of(view, own, starts, dictionary_of(view, other), zone) - typical

    def _weighed(self, testimony: Testimony, at: int, excess: np.ndarray) -> np.ndarray:
        """Let a window of values count less the more of it is bridged, and a gap for nothing."""
        view, starts = testimony.norm.view, testimony.starts
        if view.signal == VALUE:
            stops, is_real = starts + view.size, ~np.isnan(self.query[DRIFT, at])
            if not is_real.all():
                so_far = np.append(0, np.cumsum(is_real))
                excess = excess * np.square((so_far[stops] - so_far[starts]) / view.size)
            if (shifts := self._clock_shifts) is not None:
                # The night on which daylight saving changes is like no other, and no anomaly.
                excess = excess * (np.abs(shifts[stops - 1] - shifts[starts]) < 0.5)
        return np.where(np.isnan(excess), 0.0, excess)

    @cached_property
    def _clock_shifts(self) -> np.ndarray | None:
        shifts = self.moments.wall - self.moments.elapsed
        return shifts if np.ptp(shifts) > 0.5 else None
