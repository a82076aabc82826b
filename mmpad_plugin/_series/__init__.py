"""The record of a series, made once from anything array-like."""

from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mmpad_plugin._series.zones import zone_name
from mmpad_plugin._support.rounding import FLAT

if TYPE_CHECKING:
    import pandas as pd

_LAYOUT = "(n_rows,) or (n_rows, n_channels)"
# Few series have more channels than rows, and none this many times more.
_WIDEST = 4


@dataclass(frozen=True, eq=False)
class Series:
    """Rows of channels, oldest first."""

    values: np.ndarray  # float64 (n_rows, n_channels), with NaN for gaps
    names: list[str] | None = None
    times: "pd.Index | None" = None  # dates, perhaps zoned; durations; or a file's plain numbers

    @classmethod
    def of(cls, X: Any, name: str = "X") -> "Series":
        """Copy an array or a frame, which errors call `name`. A record passes as it is."""
        return X if isinstance(X, cls) else cls(as_values(X, name), _names_of(X), _times_of(X))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice) -> "Series":
        times = None if self.times is None else self.times[rows]
        return Series(self.values[rows], self.names, times)

    def followed_by(self, new: "Series") -> "Series":
        """Return these rows and then `new`, unless that begins with them."""
        if begins_with(new.values, self.values):
            return new
        values = np.vstack([self.values, new.values])
        return Series(values, self.names or new.names, _joined_times(self.times, new.times))

    def check_channels(self, n_channels: int, names: list[str] | None, name: str = "X") -> None:
        """Refuse this series unless it has the expected channels in their order."""
        given, shape = self.names, self.values.shape
        if given is not None and names is not None and given != names:
            missing = [column for column in names if column not in given]
            extra = [column for column in given if column not in names]
            faults = [f"lacks {missing}"] * bool(missing) + [f"has unknown {extra}"] * bool(extra)
            fault = " and ".join(faults) or f"has them as {given}"
            raise ValueError(f"The columns must be {names}, in that order; {name} {fault}.")
        if shape[1] != n_channels:
            raise ValueError(
                f"Expected {n_channels} channel(s); {name} has (n_rows, n_channels) = {shape}."
            )

    def name_of(self, channel: int) -> str:
        """Return a channel's name for people to read."""
        return self.names[channel] if self.names else f"channel {channel}"

    def stored(self) -> dict[str, Any]:
        """Return plain values. Zoned times are kept in UTC, beside the name of their zone."""
        times, zone = self.times, getattr(self.times, "tz", None)
        clock = None if times is None else np.array(times.tz_convert(None) if zone else times)
        zone = zone and zone_name(zone)
        return {"values": self.values, "names": self.names, "times": clock, "zone": zone}

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> "Series":
        """Undo `stored`."""
        import pandas as pd

        times = None if stored["times"] is None else pd.Index(stored["times"])
        if times is not None and stored["zone"]:
            times = times.tz_localize("UTC")
            with suppress(KeyError, ValueError):  # a zone with no name that this machine knows
                times = times.tz_convert(zone_name(stored["zone"]))
        return cls(stored["values"], stored["names"], times)


def _times_of(X: Any) -> "pd.Index | None":
    """Return a pandas index of dates or durations, held by NumPy even if Arrow held it."""
    kind = getattr(getattr(getattr(X, "index", None), "dtype", None), "kind", None)
    if kind not in ("M", "m"):
        return None
    import pandas as pd

    return (pd.DatetimeIndex if kind == "M" else pd.TimedeltaIndex)(X.index)


def _joined_times(first: "pd.Index | None", then: "pd.Index | None") -> "pd.Index | None":
    """Join times of one kind. If need be the first go back whole weeks, and so keep their hours."""
    if first is None or then is None or first.hasnans or then.hasnans:
        return None
    kinds = {"f" if times.dtype.kind in "iu" else times.dtype.kind for times in (first, then)}
    if len(kinds) > 1:
        return None
    if kinds == {"f"}:
        step = np.median(np.abs(np.diff(first))) if len(first) > 1 else 1
        return (first - max(first.max() + step - then.min(), 0)).append(then)

    zone = getattr(then, "tz", None)

    def by_the_wall(times: "pd.Index") -> "pd.Index":
        is_zoned = getattr(times, "tz", None) is not None
        return times.tz_convert(zone or times.tz).tz_localize(None) if is_zoned else times

    week = np.timedelta64(7, "D")
    n_weeks = max((by_the_wall(first).max() - by_the_wall(then).min()) // week + 1, 0)
    if zone and getattr(first, "tz", None) and n_weeks == 0:
        return first.tz_convert(zone).append(then)
    moved = by_the_wall(first) - n_weeks * week
    if zone:
        moved = moved.tz_localize(zone, np.ones(len(moved), bool), "shift_forward")
    return moved.append(then)


def _names_of(X: Any) -> list[str] | None:
    """Return the column names of a data frame, unless they are mere positions."""
    names = list(getattr(X, "columns", []))
    return None if names == list(range(len(names))) else [str(name) for name in names]


def as_values(X: Any, name: str = "X") -> np.ndarray:
    """Return a copy of `X` as float64 `(n_rows, n_channels)`, with NaN for NaN and infinity."""
    if hasattr(X, "columns") and (hasattr(X, "iloc") or hasattr(X, "get_columns")):
        columns = X.items() if hasattr(X, "iloc") else zip(X.columns, X.get_columns(), strict=True)
        channels = [_as_numbers(cells, f"Column {label!r} of {name}") for label, cells in columns]
        values = np.column_stack(channels) if channels else np.empty((len(X), 0))
    else:
        values = _as_numbers(X, name)
    if values.ndim == 1:
        values = values[:, None]
    if values.ndim != 2 or values.shape[1] == 0:
        raise ValueError(f"{name} must have the shape {_LAYOUT}; got {values.shape}.")
    values[np.isinf(values)] = np.nan
    return values


def _as_numbers(data: Any, name: str) -> np.ndarray:
    if hasattr(data, "__cuda_array_interface__") and hasattr(data, "get"):
        data = data.get()
    if hasattr(data, "toarray"):
        data = data.toarray()
    try:
        array = np.asanyarray(data)
        if array.dtype.kind in "cmM":
            raise TypeError(f"its type is {array.dtype}")
        if array.dtype == object and hasattr(data, "isna"):
            array = np.where(data.isna(), np.nan, array)
        return np.array(np.ma.filled(array.astype(np.float64), np.nan), order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers, as {_LAYOUT}: {error}.") from None


def check_orientation(values: np.ndarray, name: str = "X") -> None:
    """Refuse a series that looks like `(n_channels, n_rows)`."""
    if values.shape[1] > _WIDEST * len(values) > 0:
        raise ValueError(
            f"{name} has the shape {values.shape}, but a series is (n_rows, n_channels), "
            "with one row for each time step. Transpose it."
        )


def check_length(values: np.ndarray, least: int, window: int, name: str = "X") -> None:
    """Refuse a series of fewer than `least` rows."""
    if len(values) < least:
        layout = f" It is read as (n_rows, n_channels) = {values.shape}." * (values.shape[1] > 1)
        raise ValueError(
            f"A window of {window} needs at least {least} rows; {name} has {len(values)}.{layout}"
        )


def live_channels(values: np.ndarray) -> np.ndarray:
    """Return the indices of the channels that are neither constant nor all missing."""
    live = []
    for index, channel in enumerate(values.T):
        high = np.fmax.reduce(channel, initial=-np.inf)
        low = np.fmin.reduce(channel, initial=np.inf)
        if high / 2 - low / 2 > FLAT * abs(high):
            live.append(index)
    return np.array(live, np.int64)


def begins_with(values: np.ndarray, prefix: np.ndarray) -> bool:
    """Tell whether the first rows of `values` are `prefix`."""
    return np.array_equal(values[: len(prefix)], prefix, equal_nan=True)
