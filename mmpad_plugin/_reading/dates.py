"""Columns of dates and times in the usual spellings. pandas does the parsing."""

import re
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.tseries.api import guess_datetime_format

from mmpad_plugin._reading.cells import CLOCK, GAPS, kind_of
from mmpad_plugin._reading.table import Column, Table, is_text, matches, sample
from mmpad_plugin._series.alignment import steps_of, uneven
from mmpad_plugin._series.zones import offsets_of, zone_with

_THREE_PARTS = r"^(\d{1,2})[-/.](\d{1,2})[-/.](\d{4}|\d\d)\b,?"
_AS_ISO = {"dmy": r"\3-\2-\1", "mdy": r"\3-\1-\2", "ymd": r"\1-\2-\3"}
_OFFSET = r":\d\d(?:\.\d+)? ?(?P<offset>Z|[-+]\d\d:?(?:\d\d)?)$"
_REWRITES = [
    (r" ?(?:GMT|UTC)([-+]\d\d:?\d\d)(?: \(.*\))?$", r" \1"),  # JavaScript's
    (r"^(\d{4})[/.年](\d{1,2})[/.月](\d{1,2})日?", r"\1-\2-\3"),
    (r"^([\d-]{8,10})[_:] ?(\d)", r"\1 \2"),
    (r"(\d\d:\d\d:\d\d)[,:](\d+)", r"\1.\2"),
    (r"^([\d-]{8,10}[ T]\d\d)[-.](\d\d)[-.](\d\d)$", r"\1:\2:\3"),
    (r"(:\d\d(?:\.\d+)?(?: ?[AP]M)?) (?:UTC|GMT|[A-Z]{1,3}[SDE]T|MESZ|MEZ)$", r"\1"),
]
NO_YEAR = 2_000  # a leap year, so that every day can be read
_YEARLESS = [
    (r"^(\d\d?([-/.])\d\d?)\.? (\d+:[^ ]*( ?[AP]M)?)$", rf"\1\2{NO_YEAR} \3"),
    (r"^(\pL{3})[- ](\d\d?) (\d+:[^ ]*( ?[AP]M)?)$", rf"\2 \1 {NO_YEAR} \3"),
    (r"^(\d\d?)[- ](\pL{3}) (\d+:[^ ]*( ?[AP]M)?)$", rf"\1 \2 {NO_YEAR} \3"),
]
_SPELLINGS_TRIED = 4
_SLOW_ROWS = 100_000


def holds_dates(column: Column) -> bool:
    """Say whether most of a column's cells are dates or times of day."""
    if not is_text(column.cells):
        return pa.types.is_temporal(column.cells.type)
    kinds = [kind for kind in map(kind_of, sample(column.cells, 50)) if kind != "gap"]
    return kinds.count("date") > len(kinds) / 2


def holds_clock(column: Column) -> bool:
    """Say whether most of a column's cells are times of day with no date."""
    if not is_text(column.cells):
        return pa.types.is_time(column.cells.type)
    cells = [cell.strip() for cell in sample(column.cells, 50) if cell.strip()]
    return sum(re.fullmatch(CLOCK, cell) is not None for cell in cells) > len(cells) / 2


def joined(day: Column, clock: Column) -> Column:
    """Return one column made of a column of days and one of times of day."""
    days, clocks = (pc.utf8_trim_whitespace(each.cells.cast(pa.string())) for each in (day, clock))
    days = pc.replace_substring_regex(days, r"[ T]00:00:00(\.0+)?$", "")
    return Column(day.name, pc.binary_join_element_wise(days, clocks, " "), True)


def read_dates(column: Column, table: Table) -> pd.Index:
    """Return a column's moments, NaT where there is none; times of day give a TimedeltaIndex."""
    if not is_text(column.cells) and not pa.types.is_time(column.cells.type):
        return pd.Index(column.cells.to_pandas(date_as_object=False))
    with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):  # the short way, for ISO 8601
        return pd.DatetimeIndex(column.cells.cast(pa.timestamp("us")).to_numpy())
    cells = pc.utf8_trim_whitespace(column.cells.cast(pa.string()).fill_null(""))
    cells = pc.if_else(pc.is_in(pc.utf8_lower(cells), pa.array(sorted(GAPS))), "", cells)
    cells = pc.replace_substring_regex(cells, "[ \u00a0\u202f]+", " ")
    for pattern, replacement in _REWRITES:
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    begins_as_clock = any(re.fullmatch(CLOCK, cell) for cell in sample(cells, 2))
    if (begins_as_clock or holds_clock(column)) and matches(cells, "^1900-01-0").any():
        return _read_durations(cells)
    if holds_clock(column):
        return _read_clock(cells)
    for pattern, replacement in _YEARLESS:
        if matches(cells[:100], pattern).mean() > 0.5:
            cells = pc.replace_substring_regex(cells, pattern, replacement)
            return in_years(_read_moments(cells, column, table), table)
    return _in_zone(_read_moments(cells, column, table), cells, table)


def _read_moments(cells: pa.ChunkedArray, column: Column, table: Table) -> pd.DatetimeIndex:
    unordered = matches(cells, _THREE_PARTS)
    if not unordered.any():
        return _parse(cells)
    if table.options.dates is not None:
        return _parse_in_order(cells, table.options.dates)

    row = int(unordered.argmax())
    readings = _best_readings(cells, cells[row].as_py())
    chosen, moments = next(iter(readings.items()))
    rivals = {name: other for name, other in readings.items() if not other.equals(moments)}
    table.remarks.date_order = chosen if rivals or len(readings) == 1 else None
    if rivals:
        doubt = f"{table.quote(column, row)} could be {' or '.join([chosen, *rivals])}"
        directions = np.sign(steps_of(moments))
        if any(not np.array_equal(np.sign(steps_of(each)), directions) for each in rivals.values()):
            raise ValueError(f"{doubt}. Give the order with --dates.")
        table.warn(f"{doubt}. Read as with --dates {chosen}; no score depends on it.")
    return moments


def in_years(moments: pd.DatetimeIndex, table: Table) -> pd.DatetimeIndex:
    """Move moments out of `NO_YEAR`: the first to near `table.near`, and the rest to follow it."""
    days = pd.Series(moments.day_of_year).ffill().bfill().fillna(0)
    turns = -(days.diff().fillna(0) / 366).round().cumsum()
    if pd.isna(near := pd.to_datetime(table.near, errors="coerce", format="mixed")):
        span = (days + 365 * turns).max() - days[0]
        near = pd.Timestamp.now() - pd.Timedelta(days=span + 181)  # so the last is in the past year
        table.warn("the times have no year, and are taken to be recent. Weekdays may be wrong.")
    years = near.year + round((near.day_of_year - days[0]) / 366) + turns
    fields = pd.DataFrame({"year": years, "month": moments.month, "day": moments.day})
    midnights = pd.DatetimeIndex(pd.to_datetime(fields, errors="coerce"))
    return midnights + (moments - moments.normalize())


def _best_readings(cells: pa.ChunkedArray, example: str) -> dict[str, pd.DatetimeIndex]:
    """Return the orders of day, month and year that read most cells, and most evenly."""
    # Nobody writes the month first with points, nor a four-digit year last and means a day.
    day = example.split()[0].rstrip(",")
    orders = ["dmy"] if "." in day else ["mdy", "dmy"]
    orders += [] if day[-4:].isdigit() else ["ymd"]
    # A wrong order fails on many cells, and failing is slow, so the distinct days go first.
    days = pa.chunked_array([pc.unique(pc.replace_substring_regex(cells, r"[ T,].*", ""))])
    unread = {order: _parse_in_order(days, order).isna().sum() for order in orders}
    orders = [order for order in orders if unread[order] == min(unread.values())]
    readings = {order: _parse_in_order(cells, order) for order in orders}
    # 1, 2 and 3 March are likelier than the third of January, February and March.
    readings = dict(sorted(readings.items(), key=lambda item: item[1].max() - item[1].min()))
    even = {order: each for order, each in readings.items() if not uneven(steps_of(each)).any()}
    return even or readings


def _parse_in_order(cells: pa.ChunkedArray, order: str) -> pd.DatetimeIndex:
    cells = pc.replace_substring_regex(cells, _THREE_PARTS, _AS_ISO[order])
    cells = pc.replace_substring_regex(cells, r"^([0-6]\d-)", r"20\1")
    cells = pc.replace_substring_regex(cells, r"^([7-9]\d-)", r"19\1")
    # Left to itself, pandas would rescue month 13 by taking it for the day.
    impossible = pc.match_substring_regex(cells, r"^\d{4}-(1[3-9]|[2-9]\d)-")
    return _parse(pc.if_else(impossible, "", cells))


def _parse(cells: pa.ChunkedArray) -> pd.DatetimeIndex:
    """Parse with one format after another, since cell by cell is a hundred times slower."""
    text = pd.Series(cells.to_numpy(), dtype=object)
    moments = np.full(len(text), np.datetime64("NaT", "us"))
    left = text[matches(cells, r"\d")]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas' advice to name a format
        for attempt in range(_SPELLINGS_TRIED + 1):
            if left.empty:
                break
            spelling = guess_datetime_format(left.iloc[len(left) // 2]) if attempt else "ISO8601"
            if attempt == _SPELLINGS_TRIED:
                spelling, left = "mixed", left[left.map(kind_of) == "date"][:_SLOW_ROWS]
            if spelling is not None:
                found = pd.to_datetime(left, format=spelling, errors="coerce", utc=True).dropna()
                moments[found.index] = found.dt.tz_localize(None).to_numpy("datetime64[us]")
                left = left.drop(found.index)
    return pd.DatetimeIndex(moments)


def _in_zone(moments: pd.DatetimeIndex, cells: pa.ChunkedArray, table: Table) -> pd.DatetimeIndex:
    """Give moments that came with offsets from UTC a zone in which each has its own clock."""
    if not matches(cells[:100], _OFFSET).any():
        return moments
    written = pd.Series(pc.struct_field(pc.extract_regex(cells, _OFFSET), "offset").to_numpy())
    written, utc = written[written.notna() & moments.notna()], moments.tz_localize("UTC")
    seconds = {
        x: pd.Timestamp(f"2000-01-01T00:00{x}").utcoffset().total_seconds() for x in {*written}
    }
    known, offsets = utc[written.index], written.map(seconds).to_numpy()
    zone = zone_with(known, offsets) if seconds else "UTC"
    if (odd := written.index[offsets_of(known.tz_convert(zone)) != offsets]).size:
        table.note(
            f"No time zone has all the offsets. {odd.size:,} rows, from {table.place(odd[0])}, "
            f"follow the clock of {zone}. See --timezone."
        )
    return utc.tz_convert(zone)


def _read_durations(cells: pa.ChunkedArray) -> pd.TimedeltaIndex:
    """Read a spreadsheet's times past 24 hours: dates of 1900, which it takes for a leap year."""
    moments = _parse(pc.replace_substring_regex(cells, r"^(\d+:)", r"1899-12-31 \1"))
    return moments - pd.DatetimeIndex(np.where(moments >= "1900-03", "1899-12-30", "1899-12-31"))


def _read_clock(cells: pa.ChunkedArray) -> pd.TimedeltaIndex:
    """Read times of day, or of a stopwatch, as the time since the first midnight."""
    pattern = r"^(\d+):(\d\d(?:\.\d+)?)(?::(\d\d(?:\.\d+)?))? ?(?:([AaPp])[Mm])?$"
    text = pd.Series(pc.replace_substring(cells, ",", ".").to_numpy(), dtype=object)
    parts = text.str.extract(pattern)
    hours, minutes, seconds = (parts[part].astype(float) for part in range(3))
    hours = hours.where(parts[3].isna(), hours % 12 + 12 * parts[3].isin(["P", "p"]))
    total, turn = (3600 * hours + 60 * minutes + seconds.fillna(0)).to_numpy(copy=True), 86_400
    if text.str.fullmatch(r"\d+:\d\d\.\d+").any():  # 59:07.5 is minutes and seconds
        total, turn = total / 60, 3_600
    known = ~np.isnan(total)
    if total[known].max(initial=0) <= turn:
        turns = np.cumsum(-np.round(np.diff(total[known], prepend=total[known][:1]) / turn))
        total[known] += turn * (turns - turns.min(initial=0))
    return pd.to_timedelta(np.round(total * 1e6), unit="us")
