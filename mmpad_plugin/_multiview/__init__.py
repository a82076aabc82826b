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
from mmpad_plugin._multiview.evidence import (
    Event,
    Norm,
    Testimony,
    events_of,
    odd_rows,
    with_room_for_all,
)
from mmpad_plugin._multiview.exact import repeats
from mmpad_plugin._multiview.neighbors import FEW_CHANNELS, Search
from mmpad_plugin._multiview.predictions import CONTEXT
from mmpad_plugin._multiview.reasons import account_of
from mmpad_plugin._multiview.signals import MISMATCH, VALUE, Gauges
from mmpad_plugin._multiview.views import choose_views, fits, window_starts
from mmpad_plugin._scoring import Arrivals, Plan
from mmpad_plugin._series import Series, begins_with
from mmpad_plugin._series.grid import Clock
from mmpad_plugin._support.progress import progress_bar

_FAINT = 0.01  # A channel that moves by no more of its unit shows only rounding.
_LEADING_WINDOW = 128  # A series too short for this exact window has too few peaks for a lead.


@dataclass(frozen=True, eq=False)
class MultiviewScoring:
    """The evidence of all views. A `Scoring`."""

    name: ClassVar[str] = "multiview"
    plan: Plan
    clock: Clock | None
    gauges: Gauges
    repeating: list[int]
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
        search, heard = hear(by_channel(series), moments, plan, compute)
        events = judged(heard, search, series, controls)
        has_value, may_lead = ~np.isnan(series.values).all(axis=1), bool(search.repeating)
        may_lead &= fits(_LEADING_WINDOW, len(series))
        rows = [ranking.row_evidence(each, search.gauges.weights) for each in heard]
        norms, surprises = [], []
        for each, own in zip(heard, rows, strict=True):
            usual = slice(search.n_usual(each.norm.view))
            norms.append(ranking.calibrated(each.norm, own, own[usual][has_value[usual]], may_lead))
            surprises.append(ranking.surprise(norms[-1], own))
        trusts = ranking.trusts([each.view for each in norms], surprises)
        norms = [each._replace(trust=trust) for each, trust in zip(norms, trusts, strict=True)]
        total = np.sum(list(map(ranking.say, norms, rows, surprises)), axis=0)
        bar = max(routine_height(total), ranking.LEAST_BAR)
        heard = [each._replace(norm=norm) for each, norm in zip(heard, norms, strict=True)]
        events += _standing_out(total / bar, events, heard, search, series, controls)
        fitted = cls(plan, clock, search.gauges, search.repeating, norms, bar, events)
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
        parts = (query, known, n_shared, n_normal, self.repeating)
        return Search(self.gauges, moments, *parts, compute)

    def moments(self, train: Series, rows: Series, reference: str) -> Moments:
        """Place some rows. Those with no times have a phase only as a part of the fitted ones."""
        holds_train = begins_with(rows.values, train.values)
        # Against the training rows, no row's score may depend on far rows, and a phase would.
        n_placed = len(train if reference == "train" else rows) * holds_train
        return Moments.of(rows, self.clock, 0 if holds_train else len(train), n_placed)

    def testimonies(self, search: Search, is_asked: np.ndarray | None = None) -> list[Testimony]:
        """Return each view's evidence on all windows, or on those that touch the rows asked for."""
        n_rows, found = len(search.moments), []
        so_far = None if is_asked is None else np.append(0, np.cumsum(is_asked))
        with progress_bar("Searching", len(self.norms), search.compute.verbose) as advance:
            for norm in (each for each in self.norms if each.view.size <= n_rows):
                starts = window_starts(norm.view, n_rows, search.n_shared)
                if so_far is not None:
                    starts = starts[so_far[starts + norm.view.size] > so_far[starts]]
                found.append(search.testimony(norm, starts))
                advance(1)
        return found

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
        heard, total = self.testimonies(search), np.zeros(len(search.moments))
        searched = controls.blanked(train.followed_by(new) if reference == "both" else new)
        events = judged(heard, search, searched, controls)
        for each in heard:
            rows = ranking.row_evidence(each, self.gauges.weights)
            total += ranking.say(each.norm, rows, ranking.surprise(each.norm, rows)) / self.bar
        return total, events + _standing_out(total, events, heard, search, searched, controls)

    def threshold(self, scores: np.ndarray) -> float:
        """Return the score between the anomalies and the rest."""
        return ranking.THRESHOLD * self.gain

    def arrivals(self, train: Series, history: int | None) -> Arrivals:
        """Start to score arriving rows by the views that need only the past."""
        from mmpad_plugin._multiview.live import MultiviewArrivals

        return MultiviewArrivals.after(train, self.plan.window, self.controls, history)

    def stored(self) -> dict[str, Any]:
        """Return all but the plan as plain values."""
        return {
            "clock": self.clock and self.clock._asdict(),
            "gauges": self.gauges.stored(),
            "repeating": self.repeating,
            "norms": [each.stored() for each in self.norms],
            "bar": self.bar,
            "events": [list(each) for each in self.events],
            "gain": self.gain,
        }

    @classmethod
    def restored(cls, plan: Plan, stored: dict[str, Any]) -> "MultiviewScoring":
        """Undo `stored`."""
        clock, gauges = (
            stored["clock"] and Clock(**stored["clock"]),
            Gauges.restored(stored["gauges"]),
        )
        norms = list(map(Norm.restored, stored["norms"]))
        events = [Event(*each) for each in stored["events"]]
        return cls(
            plan, clock, gauges, stored["repeating"], norms, stored["bar"], events, stored["gain"]
        )

    def _scores(self, series: Series, total: np.ndarray, events: list[Event]) -> np.ndarray:
        """Score the last rows of those that were searched."""
        scores = self.gain * ranking.scores_of(total, events)[-len(series) :]
        return np.where(np.isnan(series.values).all(axis=1), 0.0, scores)


def hear(
    values: np.ndarray, moments: Moments, plan: Plan, compute: Compute, is_live: bool = False
) -> tuple[Search, list[Testimony]]:
    """Measure `(n_channels, n_rows)` values, and set each view's windows against the others."""
    gauges, signals = Gauges.of(values, moments, plan.n_normal, compute.threads, is_live)
    sensors = np.flatnonzero((gauges.weights == 1) & (np.abs(signals[VALUE]) > _FAINT).any(axis=1))
    few = sensors.tolist() if len(sensors) <= FEW_CHANNELS else []
    repeating = [at for at in few if repeats(signals[VALUE, at])]
    n_rows, found = len(moments), []
    search = Search(gauges, moments, signals, signals, n_rows, plan.n_normal, repeating, compute)
    n_peers = int(np.count_nonzero(gauges.related.any(axis=1)))
    views = choose_views(plan.window, n_rows, n_peers, len(repeating), is_live)
    with progress_bar("Searching", len(views), compute.verbose) as advance:
        for view in views:
            found.append(search.first_testimony(view))
            advance(1)
    return search, with_room_for_all(found, n_rows)


def judged(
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


def _standing_out(
    total: np.ndarray,
    events: list[Event],
    heard: list[Testimony],
    search: Search,
    series: Series,
    controls: Controls,
) -> list[Event]:
    """Return the events that no view finds alone, but the ranking does."""
    found = []
    for start, end, height in ranking.standing_out(total, events):
        channel = ranking.blame(heard, start, end, search.gauges.weights).argmax()
        found.append(Event(start, end, int(channel), height, 0))
    return _under_controls(found, events, search, series, controls)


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
