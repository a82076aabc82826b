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
from mmpad_plugin._reading.table import Column, Remarks, Table, is_text, sample

_THREE_PARTS = r"^(\d{1,2})[-/.](\d{1,2})[-/.](\d{4}|\d\d)\b,?"
_AS_ISO = {"dmy": r"\3-\2-\1", "mdy": r"\3-\1-\2", "ymd": r"\1-\2-\3"}
_OFFSET = r":\d\d(?:\.\d+)? ?(Z|[-+]\d\d:?(?:\d\d)?)$"
_REWRITES = [
    (r" ?(?:GMT|UTC)([-+]\d\d:?\d\d)(?: \(.*\))?$", r" \1"),  # JavaScript's
    (r"^(\d{4})[/.年](\d{1,2})[/.月](\d{1,2})日?", r"\1-\2-\3"),
    (r"^([\d-]{8,10})[_:] ?(\d)", r"\1 \2"),
    (r"(\d\d:\d\d:\d\d)[,:](\d+)", r"\1.\2"),
    (r"^([\d-]{8,10}[ T]\d\d)[-.](\d\d)[-.](\d\d)$", r"\1:\2:\3"),
    (r"(:\d\d(?:\.\d+)?(?: ?[AP]M)?) (?:UTC|GMT|[A-Z]{1,3}[SDE]T|MESZ|MEZ)$", r"\1"),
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
    name = " + ".join(each.name for each in (day, clock) if each.named) or day.name
    return Column(name, pc.binary_join_element_wise(days, clocks, " "), True)


def read_dates(column: Column, table: Table, order: str | None, remarks: Remarks) -> pd.Index:
    """Return a column's moments, NaT where there is none; times of day give a TimedeltaIndex."""
    if not is_text(column.cells) and not pa.types.is_time(column.cells.type):
        if pa.types.is_duration(column.cells.type):
            return pd.TimedeltaIndex(column.cells.to_pandas())
        return pd.DatetimeIndex(column.cells.to_pandas(date_as_object=False))
    with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):  # the short way, for ISO 8601
        return pd.DatetimeIndex(column.cells.cast(pa.timestamp("us")).to_numpy())
    cells = pc.utf8_trim_whitespace(column.cells.cast(pa.string()).fill_null(""))
    cells = pc.if_else(pc.is_in(pc.utf8_lower(cells), pa.array(sorted(GAPS))), "", cells)
    cells = pc.replace_substring_regex(cells, "[ \u00a0\u202f]+", " ")
    for pattern, replacement in _REWRITES:
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    if holds_clock(column):
        return _read_clock(cells)
    unordered = pc.match_substring_regex(cells, _THREE_PARTS).to_numpy()
    if not unordered.any():
        return _parse(cells)
    if order is not None:
        return _parse_in_order(cells, order)

    row = int(unordered.argmax())
    readings = _best_readings(cells, cells[row].as_py())
    chosen, moments = next(iter(readings.items()))
    rivals = {name: other for name, other in readings.items() if not other.equals(moments)}
    if rivals:
        doubt = f"{table.quote(column, row)} could be {' or '.join([chosen, *rivals])}"
        directions = np.sign(steps_of(moments))
        if any(not np.array_equal(np.sign(steps_of(each)), directions) for each in rivals.values()):
            raise ValueError(f"{doubt}. Give the order with --dates.")
        remarks.warnings.append(f"{doubt}. Read as with --dates {chosen}; no score depends on it.")
    return moments


def steps_of(times: pd.Index) -> np.ndarray:
    """Return the steps from each known time to the next; in seconds, unless they are numbers."""
    known = times.dropna()
    steps = known[1:] - known[:-1]
    return np.asarray(steps.total_seconds() if isinstance(steps, pd.TimedeltaIndex) else steps)


def uneven(steps: np.ndarray) -> np.ndarray:
    """Mark the steps that are far from the usual one. Months and clock jitter are not."""
    usual = np.median(steps[steps != 0]) if steps.any() else 0.0
    return (steps != 0) & (np.abs(steps - usual) > 0.25 * abs(usual))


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
    left = text[pc.match_substring_regex(cells, r"\d").to_numpy()]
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
    return _in_zone(pd.DatetimeIndex(moments), cells)


def _in_zone(moments: pd.DatetimeIndex, cells: pa.ChunkedArray) -> pd.DatetimeIndex:
    """Show moments that came with offsets from UTC at the first of those offsets."""
    found = pc.extract_regex(cells[:100], _OFFSET.replace("(Z", "(?P<offset>Z")).drop_null()
    if len(found) == 0:
        return moments
    zone = pd.Timestamp("2000-01-01T00:00" + found[0].as_py()["offset"]).tz
    return moments.tz_localize("UTC").tz_convert(zone)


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
