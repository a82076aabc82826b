"""The multiview scoring: nearest neighbours by shape, swing and level, at several scales.

baseline -> readings -> features of windows -> search in a dictionary -> evidence -> summed surprise
"""

import warnings
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from mmpad_plugin._backends import Compute
from mmpad_plugin._backends.cuda import device
from mmpad_plugin._multiview import evidence
from mmpad_plugin._multiview.evidence import FittedView, Timetable
from mmpad_plugin._multiview.exact import exact_distances
from mmpad_plugin._multiview.readings import Gauges, Readings
from mmpad_plugin._multiview.views import (
    WINDOWS_FOR_EXACT,
    View,
    channel_distances,
    choose_views,
    feature_units,
    window_starts,
)
from mmpad_plugin._scoring import Arrivals, Plan
from mmpad_plugin._series import Series, begins_with
from mmpad_plugin._series.seasons import Season
from mmpad_plugin._support.progress import progress_bar

_Result = TypeVar("_Result")
_MOST_SCHEDULES = 2
# The automatic threshold. Its limits keep many anomalies, or a huge one, from hiding the rest.
_MARGIN = 0.42
_HIGHEST_ROUTINE = {evidence.ROUTINE: 0.2, 2 * evidence.ROUTINE: 0.4}  # by the number of peaks
_BESIDE_THE_WORST = 0.33  # times its root


class Search(NamedTuple):
    """Which rows look for neighbours in which."""

    gauges: Gauges
    query: Readings
    known: Readings
    n_shared: int  # so many rows begin both
    n_normal: int | None  # so many of the known rows are known to be normal

    def searched(self, view: View) -> np.ndarray:
        """Return the signal in which a view's neighbours lie."""
        return self.known.signals[view.signal][:, : self.n_normal if view.normal_only else None]

    def run(
        self,
        entries: list[FittedView],
        compute: Compute,
        weigh: Callable[[FittedView, np.ndarray, np.ndarray, np.ndarray], _Result],
        windows: Callable[[View], np.ndarray] | None = None,
    ) -> list[_Result]:
        """Search each view that has windows, and `weigh` their first rows, distances and weights.

        One view is weighed while the next is searched.
        """
        asked, results = None, []
        with (
            ThreadPoolExecutor(compute.threads) as pool,
            progress_bar("Searching", len(entries), compute.verbose) as advance,
        ):
            for entry in entries:
                view, own = entry.view, self.query.signals.get(entry.view.signal)
                if own is None or own.shape[1] < view.size:
                    continue
                starts = (
                    windows(view) if windows else window_starts(view, own.shape[1], self.n_shared)
                )
                if view.question != asked:
                    asked, found = view.question, self._distances(entry, starts, compute, pool)
                weights = self.gauges.window_weights(self.query, starts, view)
                results.append(pool.submit(weigh, entry, starts, found, weights))
                advance(1)
        return [each.result() for each in results]

    def _distances(
        self, entry: FittedView, starts: np.ndarray, compute: Compute, pool: ThreadPoolExecutor
    ) -> np.ndarray:
        view, overlaps = entry.view, self.n_shared > 0
        own, other = self.query.signals[view.signal], self.searched(view)
        if view.kind != "exact":
            return channel_distances(view, entry.units, own, starts, other, overlaps, pool)
        found = np.full((len(own), len(starts)), np.nan)
        if other.shape[1] >= WINDOWS_FOR_EXACT * view.size:
            at = self.gauges.channels.units.argmax()  # the one live channel
            found[at] = exact_distances(
                view.size, own[at], starts, other[at], overlaps, compute, pool
            )
        return found


@dataclass(frozen=True, eq=False)
class MultiviewScoring:
    """The summed surprise of all views. A `Scoring`."""

    name: ClassVar[str] = "multiview"
    plan: Plan
    gauges: Gauges
    views: list[FittedView]
    total_weight: float

    @classmethod
    def fit(
        cls, series: Series, plan: Plan, compute: Compute
    ) -> tuple["MultiviewScoring", np.ndarray]:
        """Score a series against itself."""
        if compute.backend == "cupy":
            device.load_cupy()
        if compute.backend in ("cupy", "dask"):
            warnings.warn(
                "scoring='multiview' runs mostly on this machine's CPU; "
                f"backend={compute.backend!r} is for scoring='profile'.",
                stacklevel=4,
            )
        gauges = Gauges.of(series, plan.n_normal)
        entries, surprises = fit_views(gauges, series, plan, compute)
        scores = np.zeros(len(series))
        for at, trust in enumerate(evidence.trusts(entries, surprises)):
            entries[at] = entries[at]._replace(trust=trust)
            scores += entries[at].view.weight * trust * surprises[at]
        # Views that only some series have add to the score, and do not thin the others out.
        total = sum(each.view.weight for each in entries if each.view.is_general)
        fitted = cls(plan, gauges, entries, total)
        return fitted, fitted._finish(scores, series)

    def search(self, train: Series, new: Series, reference: str) -> Search:
        """Prepare `new` to look into one of the references. With "both" it follows `train`."""
        rows = train.followed_by(new) if reference == "both" else new
        holds_train = begins_with(rows.values, train.values)
        # Against the training rows, no row's score may depend on far rows, and a phase would.
        n_placed = len(train if reference == "train" else rows) * holds_train
        known = query = self.gauges.read(rows, 0 if holds_train else len(train), n_placed)
        n_shared = len(rows)
        if reference == "train" and not (holds_train and len(rows) == len(train)):
            known, n_shared = self.gauges.read(train, 0, len(train)), len(train) * holds_train
        n_normal = None if reference == "self" else self.plan.n_normal or len(train)
        return Search(self.gauges, query, known, n_shared, n_normal)

    def score(self, train: Series, new: Series, reference: str, compute: Compute) -> np.ndarray:
        """Score new rows against the training rows, themselves, or both."""
        if compute.backend == "cupy":
            device.load_cupy()
        search = self.search(train, new, reference)
        query = search.query

        def weigh(
            entry: FittedView, starts: np.ndarray, found: np.ndarray, weights: np.ndarray
        ) -> np.ndarray:
            rows = evidence.row_evidence(entry, starts, entry.excess(found, weights))
            surprise = entry.unscheduled(entry.surprise(rows), query.positions, query.is_placed)
            return entry.view.weight * entry.trust * surprise[-len(new) :]

        return self._finish(sum(search.run(self.views, compute, weigh), np.zeros(len(new))), new)

    def threshold(self, scores: np.ndarray) -> float:
        """Clear the routine peaks, and what is slight beside the worst anomaly."""
        routine = max(
            min(evidence.routine_height(scores, rank), most)
            for rank, most in _HIGHEST_ROUTINE.items()
        )
        worst = float(scores[self.plan.n_normal :].max(initial=0.0))
        return max(routine + _MARGIN, _BESIDE_THE_WORST * worst**0.5)

    def arrivals(self, train: Series, history: int | None) -> Arrivals:
        """Start to score arriving rows by the views that need only the past."""
        from mmpad_plugin._multiview.live import MultiviewArrivals

        return MultiviewArrivals.after(train, self.plan.window, history)

    def stored(self) -> dict[str, Any]:
        """Return the fields of the gauges and the views by name."""
        views = [entry.stored() for entry in self.views]
        return {**self.gauges.stored(), "views": views, "total_weight": self.total_weight}

    @classmethod
    def restored(cls, plan: Plan, stored: dict[str, Any]) -> "MultiviewScoring":
        """Undo `stored`."""
        views = list(map(FittedView.restored, stored["views"]))
        total = stored.get("total_weight") or sum(entry.view.weight for entry in views)
        return cls(plan, Gauges.restored(stored), views, total)

    def _finish(self, sums: np.ndarray, series: Series) -> np.ndarray:
        return np.where(np.isnan(series.values).all(axis=1), 0.0, sums / self.total_weight)


def fit_views(
    gauges: Gauges, series: Series, plan: Plan, compute: Compute
) -> tuple[list[FittedView], list[np.ndarray]]:
    """Return what is usual in each view, and the surprise that it gives each row."""
    readings = gauges.read(series, 0, len(series))
    n_live = int(np.count_nonzero(gauges.channels.units))
    search = Search(gauges, readings, readings, len(series), plan.n_normal)
    unfitted = [
        FittedView(view, feature_units(view, search.searched(view)))
        for view in choose_views(plan.window, len(series), n_live, plan.n_normal)
        if view.signal in readings.signals
    ]
    timetables = [
        Timetable.of(each, readings.positions) for each in _timetabled(gauges, len(series))
    ]
    has_value = ~np.isnan(series.values).all(axis=1)

    def weigh(
        entry: FittedView, starts: np.ndarray, found: np.ndarray, weights: np.ndarray
    ) -> tuple[FittedView, np.ndarray]:
        entry = entry._replace(typical=evidence.typical_distances(found))
        rows = evidence.row_evidence(entry, starts, entry.excess(found, weights))
        entry = evidence.calibrated(entry, rows, has_value, plan.n_normal)
        surprise = entry.surprise(rows)
        entry = entry._replace(schedules=tuple(each.schedule(surprise) for each in timetables))
        return entry, entry.unscheduled(surprise, readings.positions, readings.is_placed)

    weighed = search.run(unfitted, compute, weigh)
    return [entry for entry, _ in weighed], [surprise for _, surprise in weighed]


def _timetabled(gauges: Gauges, n_rows: int) -> list[Season]:
    """Return the commonest seasons, of those that vouch for what recurs in them.

    Without times, a few evenly spaced events may as well be one fault that keeps coming back.
    """
    seasons = [
        season
        for baseline in gauges.baselines
        for season in baseline.seasons
        if gauges.clock or n_rows >= evidence.ROUTINE * season.length
    ]
    by_length = {season.length: season for season in seasons}
    counts = Counter(season.length for season in seasons)
    return [by_length[length] for length, _ in counts.most_common(_MOST_SCHEDULES)]
