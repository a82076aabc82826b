"""Data that stops: each channel's habit of reporting, and the silences that break it."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mmpad_plugin._multiview.controls import Controls
from mmpad_plugin._series import Series
from mmpad_plugin._series.grid import DAY, Positions

_FAR, _LATE = 10, 1.5  # times the usual pause: a silence, and the least that a limit can make one
_SLOT, _SLOTS_A_DAY = 900, 96  # closing hours are known to a quarter of an hour
_CLOSING, _MOSTLY = 2.5, 0.6  # a pause of so many steps, on this share of the days or weeks
_SAMPLES = (np.arange(512) + 0.5) / 512


class Habit(NamedTuple):
    """How a channel reports, in seconds or in the times' own numbers. All are plain values."""

    step: float
    pause: float  # that nine in ten do not pass, outside the closing hours
    closed: np.ndarray  # for each slot of the week

    @classmethod
    def of(cls, times: pd.Index) -> "Habit":
        """Learn from the times of its readings, oldest first."""
        gaps, closed = np.diff(seconds_of(times)), np.zeros(7 * _SLOTS_A_DAY, bool)
        if not (gaps > 0).any():
            return cls(0.0, np.inf, closed)
        step, is_open = float(np.quantile(gaps[gaps > 0], 0.5, method="lower")), gaps > 0
        if times.dtype.kind == "M":
            wall = seconds_of(times.tz_localize(None)) / _SLOT
            long = np.flatnonzero(gaps > max(_CLOSING * step, step + _SLOT / 2))
            for period, least in ((_SLOTS_A_DAY, 3), (len(closed), 2)):
                counts = np.zeros(period)
                for first, last in zip(wall[long] + step / _SLOT, wall[long + 1], strict=True):
                    # Once for each pause, so that one long outage makes no habit.
                    counts[
                        np.arange(int(first), min(np.ceil(last), first + period), dtype=int)
                        % period
                    ] += 1
                is_closed = counts >= max(least, _MOSTLY * (wall[-1] - wall[0]) / period)
                closed |= np.resize(is_closed, len(closed))
            closed &= not closed.all()
            is_open &= ~closed[((wall[:-1] + wall[1:]) // 2).astype(int) % len(closed)]
        usual = np.quantile(gaps[is_open], 0.9, method="lower") if is_open.any() else step
        return cls(step, float(usual), closed)

    def missed(self, last: float, now: float, like: pd.Index, controls: Controls) -> float:
        """Return how long a reading has been due, less the closing hours and the ignored times."""
        length = now - last - self.step
        if not (self.closed.any() or controls.has_times):
            return length
        times = times_at(now - length * _SAMPLES, like)
        is_excused = controls.is_ignored(Series(np.empty((len(times), 0)), None, times))
        if times.dtype.kind == "M":
            slots = (seconds_of(times.tz_localize(None)) // _SLOT).astype(int)
            is_excused |= self.closed[slots % len(self.closed)]
        return length * float(np.mean(~is_excused))

    def least(self, limit: float) -> float:
        """Return the operator's limit, or more for a channel that always reports less often."""
        return max(limit, _LATE * self.pause - self.step)


def habits_of(series: Series) -> list[Habit]:
    """Return each channel's habit. One with a single reading has that of the rows."""
    rows, times = _timeline(series)
    has_values, usual = ~np.isnan(series.values[rows]).T, Habit.of(times)
    return [Habit.of(times[own]) if 1 < own.sum() < len(own) else usual for own in has_values]


def silences_in(
    series: Series, fitted: Series | None, controls: Controls, limit: float | None
) -> list[dict[str, Any]]:
    """List silences, oldest first. Without `fitted` rows, a channel may begin late."""
    rows, times = _timeline(series)
    is_alike = fitted is not None and _timeline(fitted)[1].dtype.kind == times.dtype.kind
    habits = habits_of(fitted if fitted is not None and is_alike else series)
    clock, found = seconds_of(times), []
    for channel, habit in enumerate(habits):
        heard = np.flatnonzero(~np.isnan(series.values[rows, channel]))
        # The first row stands in for a reading just before it, and the last for one just after.
        step = min(habit.step, np.median(np.diff(clock))) if len(clock) > 1 else 0.0
        edges = np.concatenate([[clock[0] - habit.step], clock[heard], [clock[-1] + step]])
        most = habit.least(np.inf if limit is None else limit)
        least = min(_FAR * habit.pause, most)
        for at in np.flatnonzero(np.diff(edges) - habit.step > least):
            last, now = edges[at : at + 2]
            if (at or fitted is not None) and (
                missed := habit.missed(last, now, times, controls)
            ) > least:
                start, end = times_at(np.array([last + habit.step, now]), times).tolist()
                record = {"channel": series.name_of(channel), "start_time": start, "end_time": end}
                record["seconds"] = (
                    float(now - last - habit.step) if times.dtype.kind in "Mm" else None
                )
                found.append(
                    record | {"ongoing": bool(at == len(heard)), "too_long": bool(missed > most)}
                )
    return sorted(found, key=lambda each: each["start_time"])


def seconds_of(times: pd.Index) -> np.ndarray:
    """Return seconds since 1970 or since zero, or the numbers that the times are."""
    if times.dtype.kind not in "Mm":
        return times.to_numpy(float)
    return np.where(times.isna(), np.nan, times.as_unit("us").asi8 / 1e6)


def times_at(seconds: np.ndarray, like: pd.Index) -> pd.Index:
    """Undo `seconds_of`."""
    if like.dtype.kind not in "Mm":
        return pd.Index(seconds)
    times = pd.Index(np.round(seconds * 1e6).astype(np.int64).view(f"{like.dtype.kind}8[us]"))
    return times.tz_localize("UTC").tz_convert(like.tz) if getattr(like, "tz", None) else times


def spoken_length(seconds: float) -> str:
    """Word a duration."""
    units = [("days", DAY, 5), ("hours", 3600, 2), ("minutes", 60, 2)]
    name, size = next(((x, y) for x, y, least in units if seconds >= least * y), ("seconds", 1))
    return f"{seconds / size:.4g} {name}"


def _timeline(series: Series) -> tuple[np.ndarray, pd.Index]:
    """Return the rows that have a sound time, oldest first, and their times or else numbers."""
    if series.times is None or series.times.isna().all():
        return np.arange(len(series)), pd.RangeIndex(len(series))
    clock = seconds_of(series.times)
    rows = np.argsort(clock, kind="stable")[: np.count_nonzero(~np.isnan(clock))]
    rows = rows[Positions(clock[rows], clock[rows]).without_strays()[1]]
    return rows, series.times[rows]
