"""The operator's rules on what counts as an anomaly: its direction, its size and its time."""

from collections.abc import Callable, Mapping
from datetime import date, datetime
from math import isfinite
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mmpad_plugin._series import Series

if TYPE_CHECKING:
    import pandas as pd

_SIGNS = {"both": 0, "up": 1, "down": -1}


class Controls(NamedTuple):
    """The rules, resolved for one series. Every field is a plain value."""

    signs: list[int]  # of the changes that count in each channel; 0 for both
    sizes: list[list[float]]  # each channel's least change, and its least share of the expected
    ignored: list[list[Any]]  # first and last times: as text, or as the numbers that they are

    @classmethod
    def of(cls, direction: Any, min_change: Any, ignore: Any, series: Series) -> "Controls":
        """Resolve the detector's parameters."""
        signs = _by_channel("direction", direction, "both", _sign, series)
        found = cls(signs, _by_channel("min_change", min_change, 0, _size, series), [])
        if ignore is None:
            return found
        if series.times is None:
            raise ValueError("ignore needs rows with times, such as a DataFrame's index of dates.")
        is_one = isinstance(ignore, str | date) or (isinstance(ignore, tuple) and len(ignore) == 2)
        return found._replace(
            ignored=[_span(x, series.times) for x in ([ignore] if is_one else ignore)]
        )

    @property
    def has_limits(self) -> bool:
        """Whether a direction or a size can rule anything out."""
        return any(self.signs) or any(map(any, self.sizes))

    def rules_out(self, channel: int, value: Any, expected: Any, has_direction: Any) -> Any:
        """Tell which readings differ too little from what is expected, or the wrong way."""
        change, (least, share) = value - expected, self.sizes[channel]
        is_small = np.abs(change) < np.maximum(least, share * np.abs(expected))
        return is_small | has_direction & (change * self.signs[channel] < 0)

    def is_ignored(self, series: Series) -> np.ndarray:
        """Mark the rows that are neither listed nor learned from."""
        found, times = np.zeros(len(series), bool), series.times
        if times is not None:
            for first, last in self.ignored:
                found |= (_beside(times, first) >= 0) & (_beside(times, last) <= 0)
        return found

    def blanked(self, series: Series) -> Series:
        """Return a series with gaps in place of its ignored rows."""
        if not self.ignored:
            return series
        values = np.where(self.is_ignored(series)[:, None], np.nan, series.values)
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


def _sign(direction: Any) -> int:
    if not isinstance(direction, str) or direction not in _SIGNS:
        raise ValueError(f"direction must be 'up', 'down' or 'both'; got {direction!r}.")
    return _SIGNS[direction]


def _size(change: Any) -> list[float]:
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
    return span if isinstance(span[0], float) else [each.isoformat() for each in span]


def _beside(times: "pd.Index", bound: Any) -> np.ndarray:
    """Return the sign of each time less a bound. A bound with no zone is on the rows' own clock."""
    import pandas as pd

    if times.dtype.kind == "M":
        bound = pd.Timestamp(bound)
        if bound.tz is None or times.tz is None:
            times, bound = times.tz_localize(None), bound.tz_localize(None)
    elif times.dtype.kind == "m":
        bound = pd.Timedelta(bound)
    return np.where(times.isna(), np.nan, (times > bound) * 1.0 - (times < bound))
