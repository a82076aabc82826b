"""The multiview scoring: each channel against its baseline, and its windows against their like.

series -> baseline -> signals -> views -> evidence -> score
"""

import warnings
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mmpad_plugin._backends import Compute
from mmpad_plugin._backends.cuda import device
from mmpad_plugin._baseline.calendar import Moments
from mmpad_plugin._baseline.robust import routine_height
from mmpad_plugin._multiview import ranking
from mmpad_plugin._multiview.controls import Controls, controls_of
from mmpad_plugin._multiview.evidence import Event, Norm, Testimony, events_of, odd_rows
from mmpad_plugin._multiview.limits import make_room_for_all
from mmpad_plugin._multiview.neighbors import Search
from mmpad_plugin._multiview.predictions import CONTEXT
from mmpad_plugin._multiview.reasons import account_of
from mmpad_plugin._multiview.signals import MISMATCH, Gauges
from mmpad_plugin._multiview.views import choose_views
from mmpad_plugin._scoring import Arrivals, Plan
from mmpad_plugin._series import Series, begins_with
from mmpad_plugin._series.grid import Clock


@dataclass(frozen=True, eq=False)
class MultiviewScoring:
    """The evidence of all views. A `Scoring`."""

    name: ClassVar[str] = "multiview"
    plan: Plan
    clock: Clock | None
    gauges: Gauges
    norms: list[Norm]
    bar: float  # the ranking that is put at the threshold
    events: list[Event]  # of the fitted rows
    gain: float = 1.0  # puts the scores on the scale of a threshold that an earlier release set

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
        controls = controls_of(plan.controls, series.values.shape[1])
        clock, series = Clock.of(series.times), controls.blanked(series)
        moments = Moments.of(series, clock, 0, len(series))
        search, heard = hear(by_channel(series), moments, compute, plan)
        events = _judged(heard, search, series, controls)
        norms = ranking.weighed(heard, search, ~np.isnan(series.values).all(axis=1))
        heard = [each._replace(norm=norm) for each, norm in zip(heard, norms, strict=True)]
        total = ranking.ranking_of(heard, search)
        bar = max(routine_height(total), ranking.LEAST_BAR)
        others = ranking.standing_out(total / bar, events, heard, search.gauges.weights)
        events += _under_controls(others, events, search, series, controls)
        fitted = cls(plan, clock, search.gauges, norms, bar, events)
        return fitted, fitted._scores(series, total / bar, events)

    @property
    def controls(self) -> Controls:
        """The operator's rules."""
        return controls_of(self.plan.controls, len(self.gauges.weights))

    def search(self, train: Series, new: Series, reference: str, compute: Compute) -> Search:
        """Prepare `new` to look into one of the references. With "both" it follows `train`."""
        rows = train.followed_by(new) if reference == "both" else new
        moments = self.moments(train, rows, reference)
        known = query = self.gauges.derive(
            by_channel(self.controls.blanked(rows)), moments, compute.threads
        )
        n_shared, holds_train = len(rows), begins_with(rows.values, train.values)
        if reference == "train" and not (holds_train and len(rows) == len(train)):
            fitted = self.moments(train, train, reference)
            known = self.gauges.derive(
                by_channel(self.controls.blanked(train)), fitted, compute.threads
            )
            n_shared = len(train) * holds_train
        n_normal = None if reference == "self" else self.plan.n_normal
        n_normal = n_normal or (len(train) if reference == "both" else None)
        return Search(self.gauges, moments, query, known, n_shared, n_normal, compute)

    def moments(self, train: Series, rows: Series, reference: str) -> Moments:
        """Place some rows. Those with no times have a phase only as a part of the fitted ones."""
        holds_train = begins_with(rows.values, train.values)
        # Against the training rows, no row's score may depend on far rows, and a phase would.
        n_placed = len(train if reference == "train" else rows) * holds_train
        return Moments.of(rows, self.clock, 0 if holds_train else len(train), n_placed)

    def score(self, train: Series, new: Series, reference: str, compute: Compute) -> np.ndarray:
        """Score new rows against the training rows, themselves, or both."""
        if compute.backend == "cupy":
            device.load_cupy()
        verdict = self.verdict(train, new, reference, compute)
        return self._scores(self.controls.blanked(new), *verdict)

    def verdict(
        self, train: Series, new: Series, reference: str, compute: Compute
    ) -> tuple[np.ndarray, list[Event]]:
        """Return the ranking of the searched rows, in multiples of the bar, and their events."""
        search, controls = self.search(train, new, reference, compute), self.controls
        heard = search.testimonies(self.norms)
        searched = controls.blanked(train.followed_by(new) if reference == "both" else new)
        events = _judged(heard, search, searched, controls)
        total = ranking.ranking_of(heard, search) / self.bar
        others = ranking.standing_out(total, events, heard, self.gauges.weights)
        return total, events + _under_controls(others, events, search, searched, controls)

    def threshold(self, scores: np.ndarray) -> float:
        """Return the score between the anomalies and the rest."""
        return ranking.THRESHOLD * self.gain

    def arrivals(self, train: Series, history: int | None) -> Arrivals:
        """Start to score arriving rows by the views that need only the past."""
        from mmpad_plugin._multiview.live import MultiviewArrivals

        return MultiviewArrivals.after(train, self.controls, history)

    def stored(self) -> dict[str, Any]:
        """Return all but the plan as plain values."""
        return {
            "clock": self.clock and self.clock._asdict(),
            "gauges": self.gauges.stored(),
            "norms": [each.stored() for each in self.norms],
            "bar": self.bar,
            "events": [list(each) for each in self.events],
            "gain": self.gain,
        }

    @classmethod
    def restored(cls, plan: Plan, stored: dict[str, Any]) -> "MultiviewScoring":
        """Undo `stored`."""
        clock = stored["clock"] and Clock(**stored["clock"])
        gauges, norms = Gauges.restored(stored["gauges"]), list(map(Norm.restored, stored["norms"]))
        events = [Event(*each) for each in stored["events"]]
        return cls(plan, clock, gauges, norms, stored["bar"], events, stored["gain"])

    def _scores(self, series: Series, total: np.ndarray, events: list[Event]) -> np.ndarray:
        """Score the last rows of those that were searched."""
        scores = self.gain * ranking.scores_of(total, events)[-len(series) :]
        return np.where(np.isnan(series.values).all(axis=1), 0.0, scores)


def hear(
    values: np.ndarray, moments: Moments, compute: Compute, plan: Plan | None = None
) -> tuple[Search, list[Testimony]]:
    """Measure `(n_channels, n_rows)` values, and set each view's windows against the others.

    With no plan they are the history of a stream.
    """
    n_rows, n_normal = len(moments), plan and plan.n_normal
    gauges, signals = Gauges.of(values, moments, n_normal, compute.threads, is_live=not plan)
    search = Search(gauges, moments, signals, signals, n_rows, n_normal, compute)
    n_peers = int(np.count_nonzero(gauges.related.any(axis=1)))
    views = choose_views(plan.window if plan else 0, n_rows, n_peers, int(gauges.repeating.sum()))
    heard = search.first_testimonies(views)
    if plan and len(values) > 1:
        make_room_for_all(heard, n_rows, compute.threads)
    return search, heard


def _judged(
    heard: list[Testimony], search: Search, series: Series, controls: Controls
) -> list[Event]:
    """Return the events. One that is ruled out gets a height of 0, and its evidence is wiped."""
    events = _under_controls(events_of(heard, len(series)), [], search, series, controls)
    for event in (each for each in events if not each.height):
        for norm, starts, excess in heard:
            channels = slice(None) if norm.view.signal == MISMATCH else event.channel
            ends = event.start - norm.view.size - CONTEXT, event.end + CONTEXT
            excess[channels, slice(*np.searchsorted(starts, ends))] = 0.0
    return events


def _under_controls(
    events: list[Event], others: list[Event], search: Search, series: Series, controls: Controls
) -> list[Event]:
    """Give a height of 0 to the events that the operator's rules leave out."""
    if not controls.has_limits:
        return events
    values, found = by_channel(series), []
    for event in events:
        is_odd = odd_rows(events + others, event.channel, len(series))
        account = account_of(event, search.gauges, values, search.moments, is_odd, None)
        is_out = controls.rules_out(event.channel, *account[1:3], account.direction != "both")
        found.append(event._replace(height=0.0) if is_out else event)
    return found


def by_channel(series: Series) -> np.ndarray:
    """Return the values as `(n_channels, n_rows)`."""
    return np.ascontiguousarray(series.values.T)
