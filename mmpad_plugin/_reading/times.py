"""Which column is the time, which way it runs, and whether it runs evenly."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mmpad_plugin._reading import dates
from mmpad_plugin._reading.calendar import SECONDS, Parts, calendar_parts, days_of
from mmpad_plugin._reading.numbers import NumberReader
from mmpad_plugin._reading.table import Column, Table
from mmpad_plugin._series.alignment import steps_of, uneven
from mmpad_plugin._series.grid import DAY

_SURE_NAME = re.compile(r"(time[ _]?stamps?|date[ _]?time|date|datum|zeitstempel)", re.IGNORECASE)
_LIKELY_NAME = re.compile(
    r"(.*[ _.])?(time|timestamp|date|datetime|epoch|elapsed|zeit|temps|tiempo)([ _.\[(/].*)?"
    r"|(t|ts|unix\w*|sec(ond)?s?|ms|millis|minutes?|hours?|days?|year)( ?[\[(/_].*)?",
    re.IGNORECASE,
)
_TIME_NAME = re.compile(f"{_SURE_NAME.pattern}|time|zeit", re.IGNORECASE)
_DATE_NAME = re.compile(r"date|datum|stamp|stempel|fecha|^days?$", re.IGNORECASE)
_IN_DIGITS = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_STEPS_TO_TELL = 10
_ROUND_SECONDS = np.outer([1, 60], [1, 2, 5, 10, 15, 20, 30, 60, 120])
_UNIX_SECONDS = (6e8, 4e9)  # 1989 to 2096
_SPREADSHEET_DAYS = (25_569, 73_051)  # 1970 to 2099


@dataclass
class Time:
    """The time of each row, in the file's order, and the columns that it came from."""

    values: pd.Index
    sources: list[Column]

    def __post_init__(self) -> None:
        named = [column.name for column in self.sources if column.named]
        self.name = " + ".join(named) or self.sources[0].name
        self.values = self.values.rename(self.name)

    def plus(self, column: Column, seconds: np.ndarray) -> "Time":
        """Return this time with the seconds that another column adds to it."""
        later = pd.to_timedelta(np.where(np.isinf(seconds), np.nan, seconds), unit="s")
        return Time(self.values + later, [*self.sources, column])

    @cached_property
    def clock(self) -> np.ndarray:
        """Seconds since the earliest time, or the file's plain numbers; NaN where there is none."""
        if self.values.dtype.kind in "Mm":
            return np.asarray((self.values - self.values.min()).total_seconds())
        return np.asarray(self.values, float)


def find_time(free: list[Column], wanted: Column | None, numbers: NumberReader) -> Time | None:
    """Read `wanted` as the time, or else the likeliest of the `free` columns."""
    table, zone = numbers.table, numbers.table.options.timezone
    parts = {part: column for column, part in reversed(calendar_parts(free, numbers).items())}
    time = _read(wanted, free, numbers) if wanted else _likeliest(free, parts, numbers)
    if time and "hour" in parts and time.name.lower() == "day" and time.values.dtype.kind == "i":
        time = Time(pd.to_timedelta(time.values, "D"), time.sources)
        time = _with_time_of_day(time, [], parts, numbers)
    elif time and _whole_days(time.values):
        time = _with_time_of_day(time, free, parts, numbers)
    if time is None or time.values.dtype.kind != "M":
        if zone:
            table.warn("it has no dates, so --timezone does nothing.")
        return time
    if zone and time.values.tz is None:
        table.note(f"The times were taken as UTC, and are shown in {zone}.")
        time.values = time.values.tz_localize("UTC")
    return Time(time.values.tz_convert(zone), time.sources) if zone else time


def _read(column: Column, free: list[Column], numbers: NumberReader) -> Time:
    """Read a column as the time. Written days take along a `free` column of times of day."""
    table = numbers.table
    if not dates.holds_dates(column):
        values = numbers.read(column).values
        if np.isnan(values).mean() > 0.5:
            raise ValueError(f"--time: {table.quote(column, 0)} is not a date, time or number.")
        return Time(_from_numbers(values, column.name), [column])
    time = Time(dates.read_dates(column, table), [column])
    if _whole_days(time.values) and (clock := next(filter(dates.holds_clock, free), None)):
        # Read together, the two may settle the order of day and month that the days left open.
        table.remarks.warnings[:] = [x for x in table.remarks.warnings if "--dates" not in x]
        time = Time(dates.read_dates(dates.joined(column, clock), table), [column, clock])
    if time.values.isna().mean() > 0.5:
        raise ValueError(
            f"{table.quote(column, int(time.values.isna().argmax()))} cannot be read as a "
            "date. Check --dates, name another column with --time, or give --time none."
        )
    return time


def _likeliest(free: list[Column], parts: Parts, numbers: NumberReader) -> Time | None:
    dated, table = list(filter(dates.holds_dates, free)), numbers.table
    days = [column for column in dated if not dates.holds_clock(column)]
    # A time of day stands alone only if no numbers give its day.
    counted = None if days else _counted_time(free, parts, numbers)
    if counted and _whole_days(counted.values):
        return counted
    disordered = []
    for column in days or dated:
        if _runs_one_way((time := _read(column, free, numbers)).values):
            return time
        disordered.append(time)
    counted = _counted_time(free, parts, numbers) if days else counted
    if disordered:
        return counted if counted and _runs_one_way(counted.values) else disordered[0]
    for column in [] if counted else free:
        is_named = _TIME_NAME.fullmatch(column.name)
        if is_named and numbers.read(column).strays.size > len(table.lines) / 2:
            table.warn(
                f"{table.quote(column, 0)} is no time that can be read, so the rows are taken "
                "to be oldest first and evenly spaced. --time none agrees to that."
            )
    return counted


def _counted_time(free: list[Column], parts: Parts, numbers: NumberReader) -> Time | None:
    """Find the time in numbers: dates in one column, or in parts, or else a plain count."""
    time = _numeric_time(free, numbers)
    if time and time.values.dtype.kind == "M":
        return time
    return Time(*found) if (found := days_of(parts, numbers)) else time


def _with_time_of_day(time: Time, free: list[Column], parts: Parts, numbers: NumberReader) -> Time:
    """Add to whole days a clock, a spreadsheet's fraction of a day, or hours and their parts."""
    for column in (column for column in free if column not in time.sources):
        if dates.holds_clock(column):
            clock = dates.read_dates(column, numbers.table)
            return time.plus(column, np.asarray(clock.total_seconds()) % DAY)
        if column.name.lower() in ("time", "zeit"):
            fractions = numbers.read(column).values
            if np.all((fractions >= 0) & (fractions < 1)):
                return time.plus(column, np.round(fractions * DAY))
    for part, seconds in SECONDS.items():
        if part in parts and parts[part] not in time.sources:
            time = time.plus(parts[part], seconds * numbers.read(parts[part]).values)
    return time


def _whole_days(times: pd.Index) -> bool:
    return isinstance(times, pd.DatetimeIndex) and times.normalize().equals(times)


def _runs_one_way(times: pd.Index) -> bool:
    steps = steps_of(times)
    forward, back = int(np.sum(steps > 0)), int(np.sum(steps < 0))
    return max(forward, back) > max(20 * min(forward, back), min(len(steps) / 100, 50))


def _numeric_time(free: list[Column], numbers: NumberReader) -> Time | None:
    """Find numbers that are named as the time, or else a first column that ticks like a clock."""
    spaced = {column: re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column.name) for column in free}
    named = [column for column in free if _LIKELY_NAME.fullmatch(spaced[column])]
    first = [each for each in free[:1] if each is numbers.table.columns[0] and each not in named]
    for column in named + first if len(free) > 1 else []:
        values = numbers.read(column).values
        if np.isfinite(values).mean() > 0.5:
            times = _from_numbers(values, column.name)
            is_dated = times.dtype.kind == "M" and _TIME_NAME.search(column.name)
            is_sure = is_dated or _SURE_NAME.fullmatch(column.name)
            if is_sure or (_runs_one_way(times) and (column in named or _ticks(times, column))):
                return Time(times, [column])
    return None


def _ticks(times: pd.Index, column: Column) -> bool:
    """Tell a clock from a count of the rows, and from a meter that rises almost steadily."""
    steps = steps_of(times)
    if len(steps) < _STEPS_TO_TELL:
        return False
    if times.dtype.kind == "M" and (not column.named or column.name == "Label"):
        return True
    usual = np.median(steps)
    return abs(usual) not in (0, 1) and np.mean(np.abs(steps / usual - 1) < 0.01) > 0.99


def _from_numbers(values: np.ndarray, name: str) -> pd.Index:
    """Return dates where the numbers can only be dates, and otherwise the numbers."""
    values = np.where(np.isfinite(values), values, np.nan)
    low, high = np.nanmin(values), np.nanmax(values)
    whole = bool(np.all(np.isnan(values) | (values == np.round(values))))
    for digits, spelling in _IN_DIGITS.items():
        if whole and 1900 <= low / 10 ** (digits - 4) <= high / 10 ** (digits - 4) < 2100:
            text = np.nan_to_num(values).astype(np.int64).astype(str)
            moments = pd.to_datetime(text, format=spelling, errors="coerce")
            if moments.isna().sum() == np.isnan(values).sum():
                return moments
    for per_second in (1, 1e3, 1e6, 1e9):
        if _UNIX_SECONDS[0] < low / per_second <= high / per_second < _UNIX_SECONDS[1]:
            return pd.to_datetime(np.round(values * (1e6 / per_second)), unit="us")
    if _SPREADSHEET_DAYS[0] < low <= high < _SPREADSHEET_DAYS[1] and _counts_days(values, name):
        seconds = (values - _SPREADSHEET_DAYS[0]) * DAY
        # Days are often shown to five decimals, which is not quite a second.
        is_slow = len(np.unique(seconds)) * 10 < (high - low) * DAY
        milliseconds = np.round(seconds) * 1_000 if is_slow else np.round(seconds * 1_000)
        return pd.to_datetime(milliseconds, unit="ms")
    exact = whole and max(-low, high) < 2**53 and not np.isnan(values).any()
    return pd.Index(values.astype(np.int64) if exact else values)


def _counts_days(values: np.ndarray, name: str) -> bool:
    """Tell days from seconds: by the name, or by a step that is round only as part of a day."""
    steps = np.diff(np.unique(values[~np.isnan(values)]))
    is_round = steps.size and np.isclose(DAY * np.median(steps), _ROUND_SECONDS, rtol=0.01).any()
    return bool(_DATE_NAME.search(name) or is_round)


def in_order(time: Time, rows: np.ndarray, may_sort: bool, table: Table) -> tuple[np.ndarray, bool]:
    """Return `rows` oldest first, and whether they came newest first. Warn of faults in time."""
    is_known = ~np.isnan(time.clock[rows])
    steps = np.diff(time.clock[rows[is_known]])
    n_forward, n_back = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if may_sort and min(n_forward, n_back) > len(steps) / 20:
        table.note("The rows of each group were sorted by their times.")
        return in_order(time, rows[np.argsort(time.clock[rows], kind="stable")], False, table)
    backwards, later = bool(n_back > n_forward), rows[is_known][1:]
    steps = -steps if backwards else steps
    is_uneven = (steps > 0) & uneven(steps)
    for faulty, fault, advice in [
        (rows[~is_known], "missing or unreadable", "Their rows are kept."),
        (later[steps == 0], "repeated", "If several series share it, see --name and --by."),
        (later[steps < 0], "out of order", "--scoring profile and discords do not sort them."),
        (later[is_uneven], "unevenly spaced", "Scoring allows for that."),
    ]:
        if len(faulty):
            where = table.cite(faulty, time.sources[0])
            table.warn(f"{fault} timestamps in {time.name!r}: {where}. {advice}")
    if backwards:
        table.note("The newest row came first. Rows are counted from the oldest.")
    return rows[::-1] if backwards else rows, backwards
