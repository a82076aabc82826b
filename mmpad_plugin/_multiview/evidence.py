"""From the views' distances to anomalies.

A window is an anomaly if, in any one channel and view, it lies beyond that view's limit. So a calm
channel hides no fault, and neither does a second or a larger one.
"""

from typing import Any, NamedTuple

import numpy as np

from mmpad_plugin._multiview.predictions import CONTEXT
from mmpad_plugin._multiview.signals import JOLT, MISMATCH, MOTION
from mmpad_plugin._multiview.views import View
from mmpad_plugin._support.runs import runs_of

# An anomaly reaches as far as windows stay above this share of the limit, or of its own height.
_FLANK = 0.6
TOGETHER = 8  # Anomalies this many rows apart are one.


class Norm(NamedTuple):
    """What is usual in a view."""

    view: View
    typical: np.ndarray  # each channel's median
    limits: np.ndarray  # how far below and above that it may lie, as two rows
    records: np.ndarray  # how far out it lay at most in rows known to be normal, or infinity
    centre: float = 0.0  # of the evidence of all channels together
    spread: float = 1.0
    trust: float = 1.0
    peaks: list[float] | None = None  # the highest two of that evidence, if a lead counts
    routine: float = 0.0  # the height of its routine peaks, if what passes them counts

    @classmethod
    def blank(cls, view: View, n_channels: int) -> "Norm":
        """Make room for what a fit measures."""
        unknown = np.full((4, n_channels), np.inf)
        return cls(view, unknown[0], unknown[1:3], unknown[3])

    def sizes(self, excess: np.ndarray) -> np.ndarray:
        """Return how far out windows lie. A mean can be too low as well as too high."""
        return np.abs(excess) if self.view.kind == "mean" else excess

    def heights(self, excess: np.ndarray, at: int | slice = slice(None)) -> np.ndarray:
        """Return the windows of each channel, or of one, as multiples of its limits."""
        return np.maximum(-excess / self.limits[0, at, None], excess / self.limits[1, at, None])

    def stored(self) -> dict[str, Any]:
        """Return plain values. A stream chooses its views afresh."""
        return {**self._asdict(), "view": {**self.view._asdict(), "live": None}}

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> "Norm":
        """Undo `stored`."""
        return cls(**{**stored, "view": View(**stored["view"])})


class Testimony(NamedTuple):
    """One view's evidence on some of its windows."""

    norm: Norm
    starts: np.ndarray
    excess: np.ndarray  # (n_channels, len(starts)): the distances above the typical; 0 for a gap


class Event(NamedTuple):
    """An anomaly of one channel."""

    start: int
    end: int
    channel: int
    height: float  # in multiples of the limit; 0 if the operator's rules leave it out
    signals: int  # a bit for each signal that passes its limit; see `clue`


def clue(signal: int, is_low: bool = False) -> int:
    """Return the bit that says that a signal is too high, or too low."""
    return 1 << (2 * signal + is_low)


def events_of(testimonies: list[Testimony], n_rows: int) -> list[Event]:
    """Return each channel's anomalies.

    The views come narrowest first, and a wider one adds only what the narrower ones do not explain.
    A fault in one channel disturbs all its relations, so those come last and are judged together.
    """
    heard: dict[int, list[tuple[Testimony, np.ndarray]]] = {}
    related = []
    for each in (each for each in testimonies if each.norm.view.beyond):
        norm, _, excess = each
        extremes = np.column_stack([excess.min(axis=1), excess.max(axis=1)])
        passing = np.flatnonzero(norm.heights(extremes).max(axis=1) > 1).tolist()
        if norm.view.signal == MISMATCH and passing:
            related.append((each, norm.heights(excess)))
            continue
        for at in passing:
            heard.setdefault(at, []).append((each, norm.heights(excess[at], at)))

    events, in_any = [], np.zeros(n_rows, bool)
    for at, views in heard.items():
        is_marked, humps = np.zeros(n_rows, bool), []
        for each, heights in views:
            for start, end, top in _humps(each, each.excess[at], heights, is_marked):
                is_low = bool(each.excess[at, top] < 0)
                humps.append((start, end, heights[top], clue(each.norm.view.signal, is_low)))
        for start, end in joined(is_marked):
            own = [hump for hump in humps if hump[0] < end and start < hump[1]]
            height, signals = max(hump[2] for hump in own), sum({hump[3] for hump in own})
            events.append(Event(start, end, at, float(height), signals))
            in_any[start:end] = True
    for each, heights in related:
        before, worst = in_any.copy(), heights.max(axis=0)
        found = _humps(each, worst, worst, in_any)
        for start, end in joined(in_any & ~before):
            top = max((x[2] for x in found if x[0] < end and start < x[1]), key=worst.__getitem__)
            at = int(heights[:, top].argmax())
            events.append(Event(start, end, at, float(worst[top]), clue(MISMATCH)))
    return sorted(events)


def _humps(
    testimony: Testimony, excess: np.ndarray, heights: np.ndarray, is_marked: np.ndarray
) -> list[tuple[int, int, int]]:
    """Return the rows and the highest window of each hump above the limit, and mark the new ones.

    One is new if some window above the limit holds no marked row. But a sensor that sticks can
    read what is expected for a time, so all the rows of its stillness are marked.
    """
    size, found = testimony.norm.view.size, []
    tells_stuck = testimony.norm.view.signal == MOTION and size <= 2 * TOGETHER
    echo = CONTEXT * (testimony.norm.view.signal == JOLT)  # in the rows predicted from a jump
    runs = runs_of(heights > _FLANK)
    tops = np.maximum.reduceat(heights, runs[:, 0]) if len(runs) else heights[:0]
    for first, stop in runs[np.argsort(-tops, kind="stable")[: np.count_nonzero(tops > 1)]]:
        starts, own = testimony.starts[first:stop], heights[first:stop]
        top = own.max()
        cut = _FLANK * top if echo else min(max(top / 2, _FLANK), 1.0)
        # The further a hump tops its cut, the less of the fault its outermost windows hold.
        high, inward = starts[own >= cut], round((size - 1) * (1 - cut / top))
        start, last = int(high[0]) + inward, int(high[-1]) + size - 1 - inward
        start, end = min(start, (start + last) // 2), max(last, (start + last) // 2) + 1
        low = max(starts[0] - echo, 0)
        so_far = np.append(0, np.cumsum(is_marked[low : starts[-1] + size + echo]))
        held = so_far.take(starts + size + echo - low, mode="clip")
        is_new = (own > 1) & (held == so_far.take(starts - echo - low, mode="clip"))
        is_stuck = (
            tells_stuck
            and excess[first] < 0
            and not is_marked[start + size // 4 : end - size // 4].all()
        )
        if is_new.any() or is_stuck:
            # A narrower view knows the ends better, where it has marked rows near them.
            known, near = start + np.flatnonzero(is_marked[start:end]), size // 4
            start = known[0] if len(known) and known[0] < start + near else start
            end = known[-1] + 1 if len(known) and known[-1] >= end - near else end
            is_marked[start:end] = True
        found.append((start, end, first + int(own.argmax())))
    return found


def odd_rows(events: list[Event], channel: int, n_rows: int) -> np.ndarray:
    """Mark the rows of a channel's events."""
    is_odd = np.zeros(n_rows, bool)
    for event in events:
        is_odd[event.start : event.end] |= event.channel == channel
    return is_odd


def joined(is_marked: np.ndarray) -> list[list[int]]:
    """Return the runs of marked rows, as one where they lie near for their lengths."""
    spans: list[list[int]] = []
    for start, end in runs_of(is_marked, TOGETHER).tolist():
        while spans:
            lengths = spans[-1][1] - spans[-1][0], end - start
            if start - spans[-1][1] > max(min(lengths), max(lengths) // 4):
                break
            start = spans.pop()[0]
        spans.append([start, end])
    return spans
