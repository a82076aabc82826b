"""Columns that hold a part of the date, or something that the date gives, such as the weekday."""

import re

import numpy as np
import pandas as pd

from mmpad_plugin._reading.dates import NO_YEAR, in_years
from mmpad_plugin._reading.numbers import NumberReader
from mmpad_plugin._reading.table import Column, spoken

# Each part's names and its highest value, without which a heart rate would be the hour.
_PARTS = {
    "year": ("year|yr|yyyy|jahr", 2_200),
    "month": ("month|mnth|mon|mo|monat|month ?(name|of ?year)", 12),
    "day": ("day|dy|dom|mday|(day|date) ?of ?(the )?month", 31),
    "day of year": ("day|doy|yday|jday|julian ?day|day ?of ?(the )?year", 366),
    "hour": ("hour|hr|hh|stunde|hour ?of ?(the )?day", 24),
    "minute": ("minute|min", 59),
    "second": ("second|sec", 60),
    "given": (
        "(is ?)?week ?(day|end|no|nr|number|of ?year)?|dow|wday|day ?(name|of ?(the )?week)"
        "|quarter|qtr|season",
        53,
    ),
}
SECONDS = {"hour": 3_600, "minute": 60, "second": 1}
Parts = dict[str, Column]  # by the part that each holds


def is_named_like_a_part(name: str) -> bool:
    """Say whether a column of that name may be taken for a part of the calendar."""
    return any(re.fullmatch(names, spoken(name)) for names, _ in _PARTS.values())


def calendar_parts(columns: list[Column], numbers: NumberReader) -> dict[Column, str]:
    """Return the part that each column of the calendar is. One of words is merely "given"."""
    found: dict[Column, str] = {}
    if any(column.is_like("max") for column in columns):  # then `min` is a minimum
        columns = [column for column in columns if not column.is_like("min")]
    for part, (names, highest) in _PARTS.items():
        # Without the hour, too, `min` is a minimum.
        coarser = {"minute": "hour", "second": "minute"}.get(part)
        for column in columns if coarser in (None, *found.values()) else []:
            if column.is_like(names):
                known = (values := _values(column, part, numbers))[np.isfinite(values)]
                fits = (known >= 0) & (known <= highest) & ((known % 1 == 0) | (part == "second"))
                if fits.sum() >= 0.95 * len(known):
                    found.setdefault(column, part if known.size else "given")
    return found


def is_measured(column: Column, part: str, times: pd.Index, numbers: NumberReader) -> bool:
    """Tell a `min` or an `hr` that the clock does not give, in any zone or with summer time."""
    if part not in SECONDS or times.dtype.kind != "M":
        return False
    values = np.floor(numbers.read(column).values)
    ahead = (values - getattr(times, part)) % (24 if part == "hour" else 60)
    return bool(ahead.value_counts(normalize=True).iloc[:2].sum() < 0.9)


def _values(column: Column, part: str, numbers: NumberReader) -> np.ndarray:
    if (found := numbers.read(column)).count or part != "month":
        return found.values
    names = column.cells.to_pandas().astype(str).str.strip().str[:3]
    return pd.to_datetime(names, format="%b", errors="coerce").dt.month.to_numpy(float)


def days_of(parts: Parts, numbers: NumberReader) -> tuple[pd.Index, list[Column]] | None:
    """Return the days that some parts give, and the columns that went into them."""
    ways = [("year", "month", "day"), ("year", "day of year"), ("month", "day"), ("year", "month")]
    way = next((way for way in ways if set(way) <= set(parts)), None)
    if way is None or (way == ways[-1] and "hour" in parts):
        return None
    own = {part: _values(parts[part], part, numbers) for part in way}
    fields = pd.DataFrame({"year": NO_YEAR, "month": 1, "day": 1} | own)
    fields["year"] += np.select([fields.year < 70, fields.year < 100], [2_000, 1_900])
    later = pd.to_timedelta(fields.pop("day of year") - 1 if "day of year" in own else 0, "D")
    days = pd.DatetimeIndex(pd.to_datetime(fields, errors="coerce") + later)
    days = days if "year" in own else in_years(days, numbers.table)
    return (days, [parts[part] for part in way]) if days.notna().mean() > 0.5 else None
