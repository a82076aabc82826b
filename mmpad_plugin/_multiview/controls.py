"""The operator's rules on what counts as an anomaly: its direction, its size and its time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from functools import lru_cache
from math import isfinite
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mmpad_plugin._series import Series
from mmpad_plugin._series.grid import DAY

if TYPE_CHECKING:
    import pandas as pd

_SIGNS = {"both": 0, "up": 1, "down": -1}


@dataclass(frozen=True)
class Calendar:
    """Among the times to ignore: a country's public holidays, in every year."""

    code: str


class Controls(NamedTuple):
    """The rules, resolved for one series. Every field is a plain value."""

    signs: list[int]  # of the changes that count in each channel; 0 for both
    sizes: list[list[float]]  # each channel's least change, and its least share of the expected
    ignored: list[list[Any]]  # first and last, by `seconds_of`, and whether by the local clock
    calendars: Sequence[str] = ()  # the codes of countries whose holidays are ignored

    @classmethod
    def of(cls, direction: Any, min_change: Any, ignore: Any, series: Series) -> "Controls":
        """Resolve the detector's parameters."""
        signs = _by_channel("direction", direction, "both", sign_of, series)
        found = cls(signs, _by_channel("min_change", min_change, 0, size_of, series), [])
        if ignore is None:
            return found
        if series.times is None:
            raise ValueError("ignore needs rows with times: a time column, or an index of dates.")
        is_one = isinstance(ignore, str | date) or (isinstance(ignore, tuple) and len(ignore) == 2)
        given = [ignore] if is_one else list(ignore)
        codes = [each.code for each in given if isinstance(each, Calendar)]
        if codes and series.times.dtype.kind != "M":
            raise ValueError("Holidays need rows with dates.")
        spans = [_span(each, series.times) for each in given if not isinstance(each, Calendar)]
        return found._replace(ignored=spans, calendars=codes)

    @property
    def has_limits(self) -> bool:
        """Whether a direction or a size can rule anything out."""
        return any(self.signs) or any(map(any, self.sizes))

    def rules_out(self, channel: int, value: Any, expected: Any, has_direction: Any) -> Any:
        """Tell which readings differ too little from what is expected, or the wrong way."""
        change, (least, share) = value - expected, self.sizes[channel]
        is_small = np.abs(change) < np.maximum(least, share * np.abs(expected))
        return is_small | has_direction & (change * self.signs[channel] < 0)

    def is_ignored(self, times: "pd.Index") -> np.ndarray:
        """Mark the times that are neither listed nor learned from."""
        found, clocks = np.zeros(len(times), bool), [seconds_of(times, x) for x in (False, True)]
        for first, last, by_wall in self.ignored:
            found |= (first <= clocks[by_wall]) & (clocks[by_wall] <= last)
        for code in self.calendars if times.dtype.kind == "M" else []:
            for year in times.year.dropna().unique():
                found |= np.isin(clocks[True] // DAY, holidays_in(code, int(year)))
        return found

    def blanked(self, series: Series) -> Series:
        """Return a series with gaps in place of its ignored rows."""
        if series.times is None or not (self.ignored or self.calendars):
            return series
        values = np.where(self.is_ignored(series.times)[:, None], np.nan, series.values)
        return Series(values, series.names, series.times)


def controls_of(stored: dict[str, Any] | None, n_channels: int) -> Controls:
    """Return stored rules or, without any, those that rule nothing out."""
    return Controls(**stored) if stored else Controls([0] * n_channels, [[0, 0]] * n_channels, [])


def _by_channel(
    name: str, given: Any, default: Any, read: Callable[[Any], Any], series: Series
) -> list[Any]:
    """Give each channel a setting. In a mapping, the key None stands for all that it leaves out."""
    n_channels = series.values.shape[1]
    if not isinstance(given, Mapping):
        return [read(given)] * n_channels
    channels: list[Any] = list(series.names or range(n_channels))
    found = [read(given.get(None, default))] * n_channels
    for key in (key for key in given if key is not None):
        own = str(key) if series.names else key
        if own not in channels:
            raise ValueError(f"{name} names {key!r}, which is no channel. They are {channels}.")
        found[channels.index(own)] = read(given[key])
    return found


def sign_of(direction: Any) -> int:
    """Read a direction."""
    if not isinstance(direction, str) or direction not in _SIGNS:
        raise ValueError(f"direction must be 'up', 'down' or 'both'; got {direction!r}.")
    return _SIGNS[direction]


def size_of(change: Any) -> list[float]:
    """Read a least change, as a size and a share."""
    is_share = isinstance(change, str) and change.strip().endswith("%")
    try:
        size = float(change.strip()[:-1] if is_share else change)
    except (TypeError, ValueError):
        size = np.nan
    if not (isfinite(size) and size >= 0):
        raise ValueError(f"min_change must be 0 or more, or a share like '10%'; got {change!r}.")
    return [0.0, size / 100] if is_share else [size, 0.0]


def _span(given: Any, times: "pd.Index") -> list[Any]:
    """Return the first and last time of a pair or a date. A date lasts to the end of its day."""
    import pandas as pd

    try:
        first, last = given if isinstance(given, tuple | list) else (given, given)
        if times.dtype.kind not in "Mm":
            span: list[Any] = [float(first), float(last)]
        elif isinstance(first, Real) or isinstance(last, Real):
            raise TypeError("the rows have dates or durations, not numbers")
        elif times.dtype.kind == "m":
            span = [pd.Timedelta(first), pd.Timedelta(last)]
        else:
            span = [pd.Timestamp(first), pd.Timestamp(last)]
            is_day = ":" not in last if isinstance(last, str) else not isinstance(last, datetime)
            if (is_day or first is last) and span[1] == span[1].normalize():
                span[1] += pd.Timedelta("1D") - pd.Timedelta("1us")
        if not span[0] <= span[1]:
            raise ValueError("it does not end after it starts")
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"ignore takes dates and (first, last) pairs; got {given!r}: {error}."
        ) from None
    by_wall = None in (getattr(each, "tz", None) for each in (times, span[0]))
    return [*(float(seconds_of(pd.Index([each]), by_wall)[0]) for each in span), by_wall]


def seconds_of(times: "pd.Index", by_wall: bool = False) -> np.ndarray:
    """Return dates in seconds since 1970, by UTC or the local clock, and durations in seconds."""
    if times.dtype.kind not in "Mm":
        return times.to_numpy(float)
    own = times.tz_localize(None) if by_wall and times.dtype.kind == "M" else times
    return np.where(times.isna(), np.nan, own.as_unit("us").asi8 / 1e6)


@lru_cache(maxsize=256)
def holidays_in(code: str, year: int) -> np.ndarray:
    """Return a year's public holidays, as days since 1970, in a place such as "DE" or "DE-BY"."""
    import holidays

    country, _, part = code.partition("-")
    known = holidays.list_supported_countries()
    if country not in known or part not in ["", *known[country]]:
        raise ValueError(f"No holidays are known for {code!r}. Give a code such as DE or DE-BY.")
    return np.array(list(holidays.country_holidays(country, part or None, year)), "M8[D]").view(
        "i8"
    )
