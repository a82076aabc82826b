"""Which column is the time, which way it runs, and whether it runs evenly."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mmpad_plugin._reading import dates
from mmpad_plugin._reading.calendar import SECONDS, calendar_parts, days_of
from mmpad_plugin._reading.numbers import NumberReader
from mmpad_plugin._reading.table import Column, Table

_SURE_NAME = re.compile(r"(time[ _]?stamps?|date[ _]?time|date|datum|zeitstempel)", re.IGNORECASE)
_LIKELY_NAME = re.compile(
    r"(.*[ _.])?(time|timestamp|date|datetime|epoch|elapsed|zeit|temps|tiempo)([ _.\[(/].*)?"
    r"|(t|ts|unix\w*|sec(ond)?s?|ms|millis|minutes?|hours?|days?|year)( ?[\[(/_].*)?",
    re.IGNORECASE,
)
_TIME_NAME = re.compile(f"{_SURE_NAME.pattern}|time|zeit", re.IGNORECASE)
_DATE_NAME = re.compile(r"date|datum|stamp|stempel|fecha|^days?$", re.IGNORECASE)
_STEPS_TO_TELL = 10
_ROUND_SECONDS = np.outer([1, 60], [1, 2, 5, 10, 15, 20, 30, 60, 120])
_UNIX_SECONDS = (6e8, 4e9)  # 1989 to 2096
_SPREADSHEET_DAYS = (25_569, 73_051)  # 1970 to 2099


@dataclass
class Time:
    """The time of each row, in the file's order, and the columns that it came from."""

    values: pd.Index
    sources: list[Column]

    @property
    def name(self) -> str:
        """The name of its column, or of its columns."""
        return str(self.values.name)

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
    time = _likeliest(free, wanted, parts, numbers)
    is_count = time and time.name.lower() == "day" and time.values.dtype.kind == "i"
    if time and "hour" in parts and (_whole_days(time.values) or is_count):
        time.values = time.values if _whole_days(time.values) else pd.to_timedelta(time.values, "D")
        for part in (part for part in SECONDS if part in parts and parts[part] not in time.sources):
            time = _plus(time, parts[part], SECONDS[part] * numbers.read(parts[part]).values)
    if time is None or time.values.dtype.kind != "M":
        table.remarks.warnings += ["it has no dates, so --timezone does nothing."] * bool(zone)
        return time
    if zone and time.values.tz is None:
        table.remarks.notes.append(f"The times were taken as UTC, and are shown in {zone}.")
        time.values = time.values.tz_localize("UTC")
    return Time(time.values.tz_convert(zone), time.sources) if zone else time


def _plus(time: Time, column: Column, seconds: np.ndarray) -> Time:
    moments = time.values + pd.to_timedelta(np.where(np.isinf(seconds), np.nan, seconds), unit="s")
    return Time(moments.rename(f"{time.name} + {column.name}"), [*time.sources, column])


def _likeliest(
    free: list[Column], wanted: Column | None, parts: dict[str, Column], numbers: NumberReader
) -> Time | None:
    table = numbers.table
    dated = [column for column in free if dates.holds_dates(column)]
    clocks = [column for column in dated if dates.holds_clock(column)]
    days = [column for column in dated if column not in clocks]
    if wanted is not None and not dates.holds_dates(wanted):
        values = numbers.read(wanted).values
        if np.isnan(values).mean() > 0.5:
            raise ValueError(f"--time: {table.quote(wanted, 0)} is not a date, time or number.")
        return Time(_from_numbers(values, wanted), [wanted])

    candidates = []
    for column in [wanted] if wanted else days or clocks:
        time = Time(dates.read_dates(column, table).rename(column.name), [column])
        if clocks and _whole_days(time.values):
            both = dates.joined(column, clocks[0])
            table.remarks.warnings[:] = [x for x in table.remarks.warnings if "--dates" not in x]
            time = Time(dates.read_dates(both, table).rename(both.name), [column, clocks[0]])
        if time.values.isna().mean() > 0.5:
            raise ValueError(
                f"{table.quote(column, int(time.values.isna().argmax()))} cannot be read as a "
                "date. Check --dates, name another column with --time, or give --time none."
            )
        if wanted or _runs_one_way(time.values):
            return time
        candidates.append(time)
    others = _numeric_time(table, free, numbers)
    is_dated = others is not None and others.values.dtype.kind == "M"
    found = None if is_dated else days_of(parts, numbers)
    if found and (not candidates or _runs_one_way(found[0])):
        return Time(found[0].rename(" + ".join(each.name for each in found[1])), found[1])
    if others is None and not candidates:
        for column in filter(lambda each: _TIME_NAME.fullmatch(each.name), free):
            if numbers.read(column).strays.size > len(table.lines) / 2:
                table.warn(
                    f"{table.quote(column, 0)} is no time that can be read, so the rows are taken "
                    "to be oldest first and evenly spaced. --time none agrees to that."
                )
    return others or next(iter(candidates), None)


def _whole_days(times: pd.Index) -> bool:
    return isinstance(times, pd.DatetimeIndex) and times.normalize().equals(times)


def _runs_one_way(times: pd.Index) -> bool:
    steps = dates.steps_of(times)
    forward, back = int(np.sum(steps > 0)), int(np.sum(steps < 0))
    return max(forward, back) > max(20 * min(forward, back), min(len(steps) / 100, 50))


def _numeric_time(table: Table, free: list[Column], numbers: NumberReader) -> Time | None:
    """Find numbers that are named as the time, or else a first column that ticks like a clock."""
    named = [column for column in free if _LIKELY_NAME.fullmatch(_spaced(column.name))]
    first = [column for column in free[:1] if column is table.columns[0] and column not in named]
    for column in named + first if len(free) > 1 else []:
        values = numbers.read(column).values
        if not np.isfinite(values).mean() > 0.5:
            continue
        times = _from_numbers(values, column)
        if column in named:
            is_dated = isinstance(times, pd.DatetimeIndex) and _TIME_NAME.search(column.name)
            if is_dated or _SURE_NAME.fullmatch(column.name) or _runs_one_way(times):
                return _with_fraction(Time(times, [column]), named, numbers)
        elif _ticks(times, column):
            return Time(times, [column])
    return None


def _with_fraction(time: Time, named: list[Column], numbers: NumberReader) -> Time:
    """Add the time of day, where a spreadsheet has left it as a part of a day beside the date."""
    for column in named if _whole_days(time.values) else []:
        parts = numbers.read(column).values
        if column.name.lower() in ("time", "zeit") and np.all((parts >= 0) & (parts < 1)):
            return _plus(time, column, np.round(parts * 86_400))
    return time


def _ticks(times: pd.Index, column: Column) -> bool:
    """Tell a clock from a count of the rows, and from a meter that rises almost steadily."""
    steps = dates.steps_of(times)
    if len(steps) < _STEPS_TO_TELL or not _runs_one_way(times):
        return False
    if isinstance(times, pd.DatetimeIndex) and (not column.named or column.name == "Label"):
        return True
    usual = np.median(steps)
    return abs(usual) not in (0, 1) and np.mean(np.abs(steps / usual - 1) < 0.01) > 0.99


def _spaced(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)


def _from_numbers(values: np.ndarray, column: Column) -> pd.Index:
    """Return dates where the numbers can only be dates, and otherwise the numbers."""
    values = np.where(np.isfinite(values), values, np.nan)
    low, high = np.nanmin(values), np.nanmax(values)
    whole = bool(np.all(np.isnan(values) | (values == np.round(values))))
    for digits, spelling in [
        (8, "%Y%m%d"),
        (10, "%Y%m%d%H"),
        (12, "%Y%m%d%H%M"),
        (14, "%Y%m%d%H%M%S"),
    ]:
        if whole and 1900 <= low / 10 ** (digits - 4) <= high / 10 ** (digits - 4) < 2100:
            text = np.nan_to_num(values).astype(np.int64).astype(str)
            moments = pd.to_datetime(text, format=spelling, errors="coerce")
            if moments.isna().sum() == np.isnan(values).sum():
                return moments.rename(column.name)
    for per_second in (1, 1e3, 1e6, 1e9):
        if _UNIX_SECONDS[0] < low / per_second <= high / per_second < _UNIX_SECONDS[1]:
            return pd.to_datetime(np.round(values * (1e6 / per_second)), unit="us").rename(
                column.name
            )
    if _SPREADSHEET_DAYS[0] < low <= high < _SPREADSHEET_DAYS[1] and _counts_days(values, column):
        seconds = (values - _SPREADSHEET_DAYS[0]) * 86_400
        # Days are often shown to five decimals, which is not quite a second.
        is_slow = len(np.unique(seconds)) * 10 < (high - low) * 86_400
        milliseconds = np.round(seconds) * 1_000 if is_slow else np.round(seconds * 1_000)
        return pd.to_datetime(milliseconds, unit="ms").rename(column.name)
    exact = whole and max(-low, high) < 2**53 and not np.isnan(values).any()
    return pd.Index(values.astype(np.int64) if exact else values, name=column.name)


def _counts_days(values: np.ndarray, column: Column) -> bool:
    """Tell days from seconds: by the name, or by a step that is round only as part of a day."""
    steps = np.diff(np.unique(values[~np.isnan(values)]))
    is_round = steps.size and np.isclose(86_400 * np.median(steps), _ROUND_SECONDS, rtol=0.01).any()
    return bool(_DATE_NAME.search(column.name) or is_round)


def in_order(time: Time, rows: np.ndarray, may_sort: bool, table: Table) -> tuple[np.ndarray, bool]:
    """Return `rows` oldest first, and whether they came newest first. Warn of faults in time."""
    is_known = ~np.isnan(time.clock[rows])
    steps = np.diff(time.clock[rows[is_known]])
    n_forward, n_back = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if may_sort and min(n_forward, n_back) > len(steps) / 20:
        table.remarks.notes.append("The rows of each group were sorted by their times.")
        by_time = rows[np.argsort(time.clock[rows], kind="stable")]
        return in_order(time, by_time, False, table)
    backwards, later = bool(n_back > n_forward), rows[is_known][1:]
    steps = -steps if backwards else steps
    for faulty, fault, advice in [
        (rows[~is_known], "missing or unreadable", "Their rows are kept."),
        (later[steps == 0], "repeated", "If several series share it, see --name and --by."),
        (later[steps < 0], "out of order", "The rows were not sorted."),
        (
            later[(steps > 0) & dates.uneven(steps)],
            "unevenly spaced",
            "Scoring allows for that.",
        ),
    ]:
        if len(faulty):
            table.warn(
                f"{fault} timestamps in {time.values.name!r}: {len(faulty):,}, the first being "
                f"{table.quote(time.sources[0], faulty[0])}. {advice}"
            )
    if backwards:
        table.remarks.notes.append("The newest row came first. Rows are counted from the oldest.")
    return rows[::-1] if backwards else rows, backwards
