"""Timestamps: how a series counts time, and the even grid that its rows are put on."""

import re
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mmpad_plugin._series import Series
from mmpad_plugin._series.zones import zone_name

if TYPE_CHECKING:
    import pandas as pd

DAY = 86_400
_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
# Times say nothing when more than this share of them do not advance.
_MOST_DISORDER = 0.25
# An outage takes no more slots than this: once windows cannot span it, its length is no matter.
_LONGEST_OUTAGE = 128
# This many long outages, this close together, are the opening hours of the series and no gaps.
_LONG_OUTAGE, _OUTAGES_TO_A_HABIT, _ROWS_BETWEEN_OUTAGES = 8, 4, 512
# Up to this share of the times, at either end, are wrong if this many spans away from the rest.
_MOST_STRAYS, _STRAY = 0.01, 3
ROWS_TO_A_RATE = 32  # If most of so many steps are longer than usual, that is the new rate.


class Positions(NamedTuple):
    """Where rows lie, in steps from the first fitted row."""

    elapsed: np.ndarray
    wall: np.ndarray  # by the local clock, which jumps when daylight saving changes

    @classmethod
    def of_rows(cls, start: int, stop: int) -> "Positions":
        """Return the positions of rows that have no times."""
        rows = np.arange(start, stop, dtype=np.float64)
        return cls(rows, rows)

    def without_strays(self) -> tuple["Positions", np.ndarray]:
        """Put a few wild times, such as 1970's, by their neighbours. Also tell the sound rows."""
        early, late = np.quantile(self.elapsed, [_MOST_STRAYS, 1 - _MOST_STRAYS], method="nearest")
        is_sound = np.abs(self.elapsed - (early + late) / 2) <= _STRAY * (late - early + 1)
        if is_sound.all():
            return self, is_sound
        rows = np.arange(len(is_sound))
        ahead = [np.interp(rows, rows[is_sound], (each - rows)[is_sound]) for each in self]
        return Positions(*np.where(is_sound, self, rows + np.array(ahead))), is_sound


class Clock(NamedTuple):
    """How a fitted series counts time. All its fields are plain values."""

    kind: str  # "date", "duration" or "number"
    origin: int | float  # the first time: in nanoseconds, or the number itself
    step: float  # in seconds, or in the numbers' unit
    zone: str | None = None
    utc_offset: float = 0.0  # of the first time, in seconds

    @classmethod
    def of(cls, times: "pd.Index | None") -> "Clock | None":
        """Measure the usual step. There is no clock without times that mostly advance."""
        if times is None or len(times) < 2 or times.hasnans:
            return None
        kind = _kind(times)
        first = (
            float(times[0]) if kind == "number" else int(times.asi8[0]) * _NANOSECONDS[times.unit]
        )
        steps = np.diff(cls(kind, first, 1.0)._elapsed(times))
        if not np.isfinite(steps).all() or np.mean(steps <= 0) > _MOST_DISORDER:
            return None
        zone = getattr(times, "tz", None)
        offset = times[0].utcoffset().total_seconds() if zone else 0.0
        return cls(kind, first, _usual_step(steps[steps > 0]), zone and zone_name(zone), offset)

    def positions(self, times: "pd.Index | None") -> Positions | None:
        """Place some times, if they are of this clock's kind. Dates with no zone are local."""
        if times is None or times.hasnans or _kind(times) != self.kind:
            return None
        elapsed = wall = self._elapsed(times)
        if getattr(times, "tz", None):
            with suppress(KeyError, ValueError):  # a zone with no name that this machine knows
                # A fitted offset that is no zone says nothing of the clock in another season.
                is_offset = bool(re.fullmatch(r"UTC[+-].*", self.zone or ""))
                has_own = is_offset and zone_name(times.tz) != "UTC"
                times = times.tz_convert(times.tz if has_own else self.zone or times.tz)
            wall = self._elapsed(times.tz_localize(None)) - self.utc_offset
            elapsed = elapsed if self.zone else wall
        elif self.zone:
            elapsed = wall = elapsed - self.utc_offset
        return Positions(elapsed / self.step, wall / self.step)

    def _elapsed(self, times: "pd.Index") -> np.ndarray:
        if self.kind == "number":
            return times.to_numpy(np.float64) - self.origin
        tick = _NANOSECONDS[times.unit]
        whole, part = divmod(self.origin, tick)
        return (times.asi8 - whole - part / tick) / (1e9 / tick)


def on_grid(
    series: Series, clock: Clock | None, follows_rate: bool = False
) -> tuple[Series, np.ndarray]:
    """Give each absent row a slot of gaps. Return that series, and the slot of each given row.

    No two rows share a slot and none moves, so no value is averaged away. With `follows_rate`, no
    row is absent where the logging has become slower for good.
    """
    places = None if clock is None else clock.positions(series.times)
    if places is None or series.times is None or len(series) < 2:
        return series, np.arange(len(series))
    absent = _absent_rows(places.without_strays()[0].elapsed, follows_rate)
    slots = np.append(0, np.cumsum(absent + 1))
    if not absent.any():
        return series, slots
    values = np.full((slots[-1] + 1, series.values.shape[1]), np.nan)
    values[slots] = series.values
    before = np.repeat(np.arange(len(series)), np.append(absent + 1, 1))
    after = np.minimum(before + 1, len(series) - 1)
    known = series.times[before]
    steps = (series.times[after] - known) / np.maximum(slots[after] - slots[before], 1)
    times = known + steps * (np.arange(len(values)) - slots[before])
    return Series(values, series.names, times), slots


def _absent_rows(elapsed: np.ndarray, follows_rate: bool) -> np.ndarray:
    """Return how many slots to leave empty after each row but the last."""
    # Counted from the latest time so far, or the return from a time out of order is an outage.
    steps = np.diff(np.maximum.accumulate(elapsed))
    if follows_rate:
        padded = np.pad(steps, (0, -len(steps) % ROWS_TO_A_RATE), "reflect")
        usual = np.sort(padded.reshape(-1, ROWS_TO_A_RATE))[:, ROWS_TO_A_RATE // 4]
        steps = steps / np.repeat(np.maximum(usual, 1.0), ROWS_TO_A_RATE)[: len(steps)]
    absent = np.clip(np.floor(steps + 0.25) - 1, 0, _LONGEST_OUTAGE).astype(np.int64)
    outages = np.flatnonzero(absent > _LONG_OUTAGE)
    if len(outages) >= _OUTAGES_TO_A_HABIT and np.median(np.diff(outages)) < _ROWS_BETWEEN_OUTAGES:
        absent[outages] = 0
    # A grid that is mostly empty means that the rows have no usual step.
    return absent if absent.sum() <= max(len(absent), _LONGEST_OUTAGE) else absent * 0


def _kind(times: "pd.Index") -> str:
    return {"M": "date", "m": "duration"}.get(times.dtype.kind, "number")


def _usual_step(steps: np.ndarray) -> float:
    """Return the median step or, where steps are not its multiples, the mean of the slots."""
    median = float(np.quantile(steps, 0.5, method="lower"))
    counts = np.round(steps / median)
    if np.mean(np.abs(steps / median - counts) < 1e-6) > 0.8:
        return median
    return float(steps[counts <= 1].mean())
