"""Rows in the order of their times, without those that were sent twice."""

import numpy as np

from mmpad_plugin._series import Series
from mmpad_plugin._series.grid import Clock


def in_order(series: Series) -> tuple[Series, np.ndarray]:
    """Return a series in the order of its times, and where each given row lies in that.

    A row with the time and the values of another is the same row. Times that make no clock even
    in order, such as those of two machines in one table, change nothing.
    """
    times, places = series.times, np.arange(len(series))
    if times is None or times.hasnans or (times.is_monotonic_increasing and times.is_unique):
        return series, places
    clock = Clock.of(times.unique().sort_values())
    positions = clock and clock.positions(times)
    if positions is None:
        return series, places
    elapsed = positions.without_strays()[0].elapsed
    order = np.argsort(elapsed, kind="stable")
    values = series.values[order]
    is_same = (values[1:] == values[:-1]) | (np.isnan(values[1:]) & np.isnan(values[:-1]))
    is_new = np.append(True, (np.diff(elapsed[order]) > 0) | ~is_same.all(axis=1))
    ordered = Series(values[is_new], series.names, times[order[is_new]])
    if Clock.of(ordered.times) is None:
        return series, places
    places[order] = np.cumsum(is_new) - 1
    return ordered, places


def first_rows(places: np.ndarray) -> np.ndarray:
    """Return the first given row that lies at each place."""
    rows = np.empty(places.max(initial=-1) + 1, np.int64)
    rows[places[::-1]] = np.arange(len(places))[::-1]
    return rows
