"""From each sensor's own readings to one grid of times.

Times are numbers here: seconds since the first reading, unless the file's own are plain numbers.
"""

import numpy as np
import pandas as pd

from mmpad_plugin._reading.limits import check_table
from mmpad_plugin._reading.roles import Roles
from mmpad_plugin._reading.table import Table
from mmpad_plugin._reading.times import Time
from mmpad_plugin._series import alignment

_MOST_ROWS_A_READING, _ALWAYS_SMALL = 50, 100_000


def pivot(roles: Roles, long: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray | None, str]:
    """Return a column for each sensor, the labels, and a note on the grid.

    `long` has each reading's `row` in the table, the number of its `sensor`, and its `value`.
    """
    table, time = roles.table, roles.time
    # With no time, each sensor's readings are counted off.
    long = long.assign(
        time=time.clock[long.row] if time else long.groupby("sensor").cumcount().to_numpy(float)
    )
    if time is not None and (timeless := long.row[long.time.isna()]).size:
        where = table.cite(np.sort(timeless), time.sources[0])
        table.warn(f"readings with no time were left out: {where}.")
    long["value"] = long.value.mask(np.isinf(long.value))
    long = long.dropna(subset="time").sort_values(["sensor", "time", "row"])
    if long.empty:
        raise ValueError("a group has no readings with a time.")
    rows, clock, numbers = long.row.to_numpy(), long.time.to_numpy(), long.sensor.unique()
    readings = [
        alignment.Readings(own.time.to_numpy(), own.value.to_numpy(), table.silence)
        for _, own in long.groupby("sensor")
    ]
    clashes = rows[long.duplicated(["sensor", "time"])]
    if time is not None and clashes.size:
        table.warn(
            f"a sensor has several readings at one time: {table.cite(clashes, time.sources[0])}. "
            "Their mean is taken. If they are of different sensors or machines, see --name and "
            "--by."
        )

    is_dated = time is not None and time.values.dtype.kind in "Mm"
    step, grid = alignment.common_step(readings, is_dated), alignment.shared_moments(readings)
    n_rows = round(np.ptp(clock) / step) + 1
    pace = _spelled(step) if is_dated else f"{step:g}"
    try:
        check_table(n_rows if grid is None else len(grid), len(readings))
        if n_rows > max(_MOST_ROWS_A_READING * len(rows), _ALWAYS_SMALL):
            raise ValueError("nearly all of them would be empty.")
    except ValueError as error:
        raise ValueError(
            f"a row every {pace} for {len(readings):,} sensors makes {n_rows:,} rows, and {error}"
            f"{_longest_silence(table, time, rows, clock)}"
        ) from None
    note = f"on a grid of {pace}" if grid is None else "at the times that they share"
    if grid is None:
        origin = _origin(time, clock.min(), step) if time and is_dated else clock.min()
        readings, grid = alignment.even_grid(readings, origin, step)
    labels = None
    if roles.labels is not None:
        labels = np.zeros(len(grid), np.int64)
        labels[alignment.slots_of(grid, clock[roles.labels[rows] == 1])] = 1
    index = None if time is None else _as_times(time, grid)
    frame = pd.DataFrame(np.column_stack([each.on(grid) for each in readings]), index, numbers)
    if n_held := sum(each.reports_changes for each in readings):
        note += f"; sensors that report only changes ({n_held:,}) hold their value"
    return frame, labels, f"The sensors are {note}."


def _origin(time: Time, first: float, step: float) -> float:
    """Return the moment nearest to `first` at which a clock on the wall shows a whole step."""
    earliest = time.values.min()
    since = earliest - (earliest.normalize() if time.values.dtype.kind == "M" else 0 * earliest)
    offset = since.total_seconds()
    return float(round((first + offset) / step) * step - offset if 86_400 % step < 1e-3 else first)


def _as_times(time: Time, grid: np.ndarray) -> pd.Index:
    if time.values.dtype.kind in "Mm":
        since = pd.to_timedelta(np.round(grid * 1e6).astype(np.int64), unit="us")
        return (time.values.min() + since).rename(time.name)
    return pd.Index(grid.astype(np.int64) if np.all(grid % 1 == 0) else grid, name=time.name)


def _spelled(seconds: float) -> str:
    units = {86_400: "d", 3_600: "h", 60: "min", 1: "s"}
    size = next((size for size in units if seconds % size == 0), 1)
    return f"{seconds / size:g} {units[size]}"


def _longest_silence(table: Table, time: Time | None, rows: np.ndarray, clock: np.ndarray) -> str:
    """Name the two readings between which most of the time passes, if there are such."""
    order = np.argsort(clock)
    silences = np.diff(clock[order])
    if time is None or silences.max(initial=0) <= np.ptp(clock) / 2:
        return " Choose fewer sensors with --columns."
    ends = rows[order][silences.argmax() :][:2]
    before, after = (table.quote(time.sources[0], row) for row in ends)
    return f" Nothing lies between {before} and {after}. Mend or remove the stray times."
