"""Multiview's anomalies: its channels' events, joined where they are one, and worded."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from mmpad_plugin._backends import Compute
from mmpad_plugin._baseline.calendar import Moments
from mmpad_plugin._explain.spans import Cause, Span, distinct_spans, span_of
from mmpad_plugin._model import Model
from mmpad_plugin._multiview import MultiviewScoring, by_channel
from mmpad_plugin._multiview.evidence import TOGETHER, Event, odd_rows
from mmpad_plugin._multiview.ranking import NEAR, blame
from mmpad_plugin._multiview.reasons import account_of
from mmpad_plugin._series import Series, begins_with
from mmpad_plugin._support.runs import runs_of

# Events of two channels are one anomaly unless one is this many times as long, and starts earlier.
_FAR_LONGER = 8
_VALLEY = 0.7  # Wide views lift the valley between two humps, so a lesser dip than half parts them.
_NEAR_THE_WORST = 0.75  # of the way from the calmest channel


@dataclass(frozen=True, eq=False)
class Hearing:
    """A series as the scoring takes it, and the events in it."""

    scoring: MultiviewScoring
    train: Series
    rows: Series
    reference: str
    compute: Compute
    moments: Moments
    places: np.ndarray  # where each given row lies among `rows`
    events: list[Event]

    @classmethod
    def of(cls, model: Model, series: Series, reference: str, compute: Compute) -> "Hearing":
        """Find the events of a series, or recall those of the fitted one."""
        scoring, stride = cast(MultiviewScoring, model.scoring), model.stride
        train, (gridded, slots) = model.on_grid(model.series)[0][::stride], model.on_grid(series)
        rows = train.followed_by(gridded[::stride]) if reference == "both" else gridded[::stride]
        places, events = slots / stride + len(rows) - len(gridded[::stride]), scoring.events
        if len(rows) != len(train) or not begins_with(rows.values, train.values):
            events = scoring.verdict(train, rows, reference, compute)[1]
        moments = scoring.moments(train, rows, reference)
        return cls(scoring, train, rows, reference, compute, moments, places, events)

    def band(self, channel: int) -> np.ndarray:
        """Return a channel's expected, low and high readings at the given rows."""
        baseline = self.scoring.gauges.baselines[channel]
        values = self.scoring.controls.blanked(self.rows).values[:, channel]
        band = baseline.band(values, self.moments, odd_rows(self.events, channel, len(values)))
        return np.array([np.interp(self.places, np.arange(len(values)), each) for each in band])

    def readings(self, channel: int) -> np.ndarray | None:
        """Return a counter's rates or a direction's angles at the given rows; else None."""
        reading = self.scoring.gauges.baselines[channel].reading
        if reading.kind == "value":
            return None
        found = reading.read(self.rows.values[:, channel], self.moments.elapsed)
        # A total that is lost would dwarf every rate.
        return np.maximum(found, np.where(found == -reading.anchor, 0, -np.inf))[
            self.places.astype(int)
        ]

    def causes(
        self, scores: np.ndarray, limit: float, top: int, counted: int, names: list[str] | None
    ) -> tuple[list[Cause], int]:
        """Return the `top` anomalies above `limit`, and how many there are, up to `counted`."""
        found, is_taken = [], np.zeros(len(scores), bool)
        for events in _groups([each for each in self.events if each.height]):
            ends = min(each.start for each in events), max(each.end for each in events)
            start, end = np.searchsorted(self.places, ends)
            if (scores[start:end] > limit).any():
                found.append((span_of(scores, start, end), events))
                near = np.searchsorted(self.places, [ends[0] - NEAR - 1, ends[1] + NEAR + 1])
                is_taken[slice(*near)] = True
        # A threshold that is not the automatic one may be passed where there is no event.
        for start, end in runs_of(scores > max(limit, self.scoring.threshold(scores))):
            is_taken[start:end] |= is_taken[start:end].any()
        if (scores[~is_taken] > limit).any():
            n_humps = max(top, counted) + len(found)
            for hump in distinct_spans(scores, limit, 2 * TOGETHER, n_humps, _VALLEY):
                found += [(hump, [])] * (not is_taken[hump.start : hump.end].any())
        found.sort(key=lambda each: (-scores[each[0].peak], each[0].end - each[0].start))

        faint = iter(self._faint_events([span for span, events in found[:top] if not events]))
        controls = self.scoring.controls
        values, causes = by_channel(controls.blanked(self.rows)), []
        for span, events in found[:top]:
            worst, *_ = events = events or next(faint)
            is_odd, gauges = (
                odd_rows(self.events, worst.channel, len(self.rows)),
                self.scoring.gauges,
            )
            account = account_of(worst, gauges, values, self.moments, is_odd, names)
            _, value, expected, direction = account
            if worst.height or not controls.rules_out(
                worst.channel, value, expected, direction != "both"
            ):
                causes.append(Cause(span, list(dict.fromkeys(x.channel for x in events)), account))
        return causes, len(found)

    def _faint_events(self, spans: list[Span]) -> list[list[Event]]:
        """Blame the channels that add most to the ranking of rows in which no limit is passed."""
        ends = [(int(self.places[x.start]), int(self.places[x.end - 1]) + 1) for x in spans]
        is_asked, weights, heard = np.zeros(len(self.rows), bool), self.scoring.gauges.weights, []
        for start, end in ends:
            is_asked[start:end] = True
        if ends and len(weights) > 1:
            search = self.scoring.search(self.train, self.rows, self.reference, self.compute)
            heard = search.testimonies(self.scoring.norms, is_asked)
        found = []
        for rows in ends:
            says = blame(heard, *rows, weights)
            order = np.argsort(-says, kind="stable")
            worst = order[says[order] >= says.min() + _NEAR_THE_WORST * np.ptp(says)]
            found.append([Event(*rows, at, 0.0, 0) for at in worst.tolist()])
        return found


def _groups(events: list[Event]) -> list[list[Event]]:
    """Return the events that are one anomaly together, each group with its worst first."""
    groups: list[list[Event]] = []
    for event in sorted(events, key=lambda each: (-each.height, each.start)):
        for group in groups:
            if any(_are_one(event, other) for other in group):
                group.append(event)
                break
        else:
            groups.append([event])
    return groups


def _are_one(first: Event, second: Event) -> bool:
    if first.start > second.end + TOGETHER or second.start > first.end + TOGETHER:
        return False
    shorter, longer = sorted(each.end - each.start + TOGETHER for each in (first, second))
    return longer < _FAR_LONGER * shorter or abs(first.start - second.start) <= TOGETHER
