"""Data that stops. One listener serves a whole file and a feed, so the two agree."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mmpad_plugin._multiview.controls import controls_of, seconds_of
from mmpad_plugin._series import Series
from mmpad_plugin._series.grid import DAY, Positions

Record = dict[str, Any]
_FAR, _LATE = 10, 1.5  # times the usual pause: a silence, and the least that a limit can make one
_SLOT, _SLOTS_A_DAY, _SLOTS_A_WEEK = 900, 96, 672  # closing hours are known to a quarter of an hour
_CLOSING = 2.5  # steps, from which a pause that comes on most days or weeks is a closing


@dataclass
class Listener:
    """Knows each channel's habit, in seconds or in the times' numbers. A state keeps its fields."""

    habits: list[Any]  # the step, the pause that nine in ten do not pass, and the closed slots
    controls: dict[str, Any] | None = None
    last: list[float] | None = None  # the time of each channel's latest reading
    latest: float = -np.inf  # the time of the latest row
    stopped: float | None = None  # by the wall clock, if the feed has been said to have stopped

    def __post_init__(self) -> None:
        self._like: pd.Index = pd.RangeIndex(0)  # the kind and zone of the latest times

    @classmethod
    def of(cls, series: Series, controls: dict[str, Any] | None) -> "Listener":
        """Learn the habits. A channel with a single reading has that of the rows."""
        values, times = _in_time(series)
        usual, heard = _habit(times), ~np.isnan(values.T)
        return cls([_habit(times[x]) if 1 < x.sum() < len(x) else usual for x in heard], controls)

    def silences(self, series: Series, limit: float | None, may_begin_late: bool) -> list[Record]:
        """List the silences of a whole series, oldest first."""
        (values, times), found = _in_time(series), []
        clock = seconds_of(times)
        for at, start, _, end, is_too_long in self._pauses(values, times, limit, _FAR):
            if not (may_begin_late and start < clock[0] + self._step / 2):
                stop = self.latest + self._step if end is None else clock[end]
                record = dict(zip(("start_time", "end_time"), self._at([start, stop]), strict=True))
                record["seconds"] = float(stop - start) if has_clock(series) else None
                record |= {"ongoing": end is None, "too_long": is_too_long}
                found.append({"channel": series.name_of(at), **record})
        return sorted(found, key=lambda each: each["start_time"])

    def events(self, rows: Series, first: int, limit: float | None) -> list[Record]:
        """Return the silences that begin and end in a feed's next rows, counted from `first`."""
        if not (limit and self.habits and has_clock(rows)):
            self.last = None  # so that a limit that is given later starts afresh
            return []
        turns: dict[tuple[int, str, float], list[str]] = {}
        for at, start, begin, end, _ in self._pauses(rows.values, rows.times, limit, np.inf):
            for row, kind in ((begin, "silence"), (end, "silence_end")):
                if row is not None:
                    turns.setdefault((row, kind, start), []).append(rows.name_of(at))
        clock = seconds_of(rows.times)
        return [
            _event(kind, first + row, self._at([start, clock[row]]), names)
            for (row, kind, start), names in sorted(turns.items())
        ]

    def awaited(self, get: Callable[[], Any], limit: float, tell: Callable[[Record], None]) -> Any:
        """Return the lines that `get` waits for, and tell if the whole feed stops meanwhile."""
        began, done = time.time(), threading.Event()

        def say(kind: str, since: float) -> None:
            ends = pd.to_datetime([since, time.time()], unit="s", utc=True).round("ms")
            tell(_event(kind, None, ends, []))

        def look() -> None:  # in a thread, since a pipe has no portable timeout
            while self.stopped is None and not done.wait(min(limit / 4, 1.0)):
                # The rows' own clock runs on from the latest, for closing hours and ignored times.
                start, waited = (self.latest + self._step if self.last else 0), time.time() - began
                closed = np.all([each[2] for each in self.habits], axis=0)
                if waited > limit and self._due(start, start + waited, limit, closed) < np.inf:
                    self.stopped = began
                    with suppress(OSError):  # the next line that is printed will raise it
                        say("silence", began)

        (thread := threading.Thread(target=look, daemon=True)).start()
        try:
            lines = get()
        finally:
            done.set()
            thread.join()
        if lines and self.stopped is not None:
            say("silence_end", self.stopped)
            self.stopped = None
        return lines

    @property
    def _step(self) -> float:
        return min((each[0] for each in self.habits), default=1.0)

    def _pauses(self, values: np.ndarray, times: Any, limit: float | None, far: float) -> Any:
        """Take in rows, and yield each pause that passes the limit, or `far` usual pauses.

        It comes as its channel, its start, the rows that first show it and that end it (None if
        those are not among these), and whether it passes the limit.
        """
        clock, before, self._like = seconds_of(times), self.latest, times[:0]
        known = np.flatnonzero(~np.isnan(clock))
        kept = known[np.diff(clock[known], prepend=before) >= 0]  # a late row tells nothing
        self.latest = clock[known[-1]] if known.size else before
        if not kept.size:
            return
        # The rows need not follow on from the fitted ones.
        self.last = self.last or [clock[kept[0]] - step for step, *_ in self.habits]
        for at, (step, pause, closed) in enumerate(self.habits):
            heard = kept[~np.isnan(values[kept, at])]
            edges = np.concatenate([[self.last[at]], clock[heard], clock[kept[-1:]]])
            self.last[at], most = edges[-2], max(limit or np.inf, _LATE * pause - step)
            least = min(far * pause, most)
            for gap in np.flatnonzero(np.diff(edges) - step > least):
                start, now = edges[gap] + step, edges[gap + 1]
                if (due := self._due(start, now, least, closed)) < now:
                    begin = int(kept[np.argmax(clock[kept] > due)]) if due >= before else None
                    end = int(heard[gap]) if gap < len(heard) else None
                    yield at, start, begin, end, bool(self._due(start, now, most, closed) < now)

    def _due(self, start: float, now: float, least: float, closed: np.ndarray) -> float:
        """Return when a pause has lasted `least`, less its closing hours and ignored times."""
        tick = max(60.0 if self._like.dtype.kind in "Mm" else self._step, (now - start) / 20_000)
        times = self._at(start + np.arange(0, now - start, tick))
        is_open = ~controls_of(self.controls, 0).is_ignored(times)
        if times.dtype.kind == "M":
            is_open &= ~closed[_slots(seconds_of(times, by_wall=True))]
        lasted = tick * np.cumsum(is_open)
        at = int(np.searchsorted(lasted, least, "right"))
        return start + (at + 1) * tick + least - lasted[at] if at < len(lasted) else np.inf

    def _at(self, seconds: Any) -> pd.Index:
        """Undo `seconds_of`."""
        kind, zone = self._like.dtype.kind, getattr(self._like, "tz", None)
        if kind not in "Mm":
            return pd.Index(seconds)
        times = pd.Index(np.round(np.multiply(seconds, 1e6)).astype("i8").view(f"{kind}8[us]"))
        return times.tz_localize("UTC").tz_convert(zone) if zone else times


def has_clock(series: Series) -> bool:
    """Tell whether the rows have dates or times of day, without which a duration means nothing."""
    return series.times is not None and series.times.dtype.kind in "Mm"


def spoken_length(seconds: float) -> str:
    """Word a duration."""
    units = [("days", DAY, 5), ("hours", 3600, 2), ("minutes", 60, 2)]
    name, size = next(((x, y) for x, y, least in units if seconds >= least * y), ("seconds", 1))
    return f"{seconds / size:.4g} {name}"


def _in_time(series: Series) -> tuple[np.ndarray, pd.Index]:
    """Return the values and times of rows with a sound time, oldest first; or else row numbers."""
    if series.times is None or series.times.isna().all():
        return series.values, pd.RangeIndex(len(series))
    clock = seconds_of(series.times)
    rows = np.argsort(clock, kind="stable")[: series.times.notna().sum()]
    rows = rows[Positions(clock[rows], clock[rows]).without_strays()[1]]
    return series.values[rows], series.times[rows]


def _slots(wall: np.ndarray) -> np.ndarray:
    return (wall // _SLOT).astype(int) % _SLOTS_A_WEEK


def _habit(times: pd.Index) -> tuple[float, float, np.ndarray]:
    times, closed = times.unique(), np.zeros(_SLOTS_A_WEEK, bool)
    if len(times) < 2:
        return 1.0, np.inf, closed
    gaps = np.diff(seconds_of(times))
    step = float(np.quantile(gaps, 0.5, method="lower"))
    if times.dtype.kind == "M":
        wall = seconds_of(times, by_wall=True)
        long = np.flatnonzero(gaps > max(_CLOSING * step, step + _SLOT / 2))
        for period, least in ((_SLOTS_A_DAY, 3), (_SLOTS_A_WEEK, 2)):
            counts = np.zeros(period)
            for first, last in zip(
                (wall[long] + step) / _SLOT, wall[long + 1] / _SLOT, strict=True
            ):
                # Once for each pause, so that one long outage makes no habit.
                counts[np.arange(int(first), int(min(last + 1, first + period))) % period] += 1
            n_periods = (wall[-1] - wall[0]) / _SLOT / period
            closed |= np.resize(counts >= max(least, 0.6 * n_periods), _SLOTS_A_WEEK)
        closed &= not closed.all()
        gaps = np.where(closed[_slots((wall[:-1] + wall[1:]) / 2)], step, gaps)
    return step, float(np.quantile(gaps, 0.9, method="lower")), closed


def _event(kind: str, row: int | None, ends: pd.Index, channels: list[str]) -> Record:
    start, now = ends
    head = {"event": kind, "row": row, "time": now.isoformat(), "score": None}
    seconds = (now - start).total_seconds()
    return head | {"start_time": start.isoformat(), "channels": channels, "seconds": seconds}
