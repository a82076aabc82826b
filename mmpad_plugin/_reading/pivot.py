"""From each sensor's own readings to one grid of times.

Times are numbers here: seconds since the first reading, unless the file's own are plain numbers.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from mmpad_plugin._reading.dates import uneven
from mmpad_plugin._reading.limits import check_table
from mmpad_plugin._reading.roles import Roles
from mmpad_plugin._reading.table import Table
from mmpad_plugin._reading.times import Time

_ROUND_STEPS = np.array(
    [part * 10.0**power for power in range(-6, 0) for part in (1, 2, 5)]
    + [part * unit for unit in (1, 60) for part in (1, 2, 3, 5, 10, 15, 20, 30)]
    + [hours * 3_600 for hours in (1, 2, 3, 4, 6, 8, 12, 24, 168)]
)
_MOST_ROWS_A_READING, _ALWAYS_SMALL = 50, 100_000


def pivot(
    table: Table, roles: Roles, long: pd.DataFrame
) -> tuple[pd.DataFrame, np.ndarray | None, str]:
    """Return a column for each sensor, the labels, and a note on the grid.

    `long` has each reading's `row` in the table, the number of its `sensor`, and its `value`.
    """
    time = roles.time
    # With no time, each sensor's readings are counted off.
    long = long.assign(
        time=time.clock[long.row] if time else long.groupby("sensor").cumcount().to_numpy(float)
    )
    if time is not None and (timeless := long.row[long.time.isna()]).size:
        table.warn(
            f"readings with no time were left out: {timeless.size:,}, the first being "
            f"{table.quote(time.sources[0], timeless.min())}."
        )
    long["value"] = long.value.mask(np.isinf(long.value))
    long = long.dropna(subset="time").sort_values(["sensor", "time", "row"])
    if long.empty:
        raise ValueError("a group has no readings with a time.")
    rows, clock, numbers = long.row.to_numpy(), long.time.to_numpy(), long.sensor.unique()
    parts = (own for _, own in long.groupby("sensor"))
    readings = [Readings(own.time.to_numpy(), own.value.to_numpy(), table.silence) for own in parts]
    clashes = rows[long.duplicated(["sensor", "time"])]
    if time is not None and clashes.size:
        table.warn(
            f"a sensor has several readings at one time: {clashes.size:,}, the first being "
            f"{table.quote(time.sources[0], clashes[0])}. Their mean is taken. If they are of "
            "different sensors or machines, see --name and --by."
        )

    is_dated = time is not None and time.values.dtype.kind in "Mm"
    step, grid = _common_step(readings, is_dated), _shared_moments(readings)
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
    if grid is None:
        origin = _origin(time, clock.min(), step) if time and is_dated else clock.min()
        readings = [each.in_phase(origin, step) for each in readings]
        ends = [round((each.times[end] - origin) / step) for each in readings for end in (0, -1)]
        grid, note = origin + step * np.arange(min(ends), max(ends) + 1), f"on a grid of {pace}"
    else:
        note = "at the times that they share"
    labels = None
    if roles.labels is not None:
        labels = np.zeros(len(grid), np.int64)
        labels[_slots(grid, clock[roles.labels[rows] == 1])] = 1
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
    size, unit = next(
        (each for each in [(86_400, "d"), (3_600, "h"), (60, "min")] if seconds % each[0] == 0),
        (1, "s"),
    )
    return f"{seconds / size:g} {unit}"


def _longest_silence(table: Table, time: Time | None, rows: np.ndarray, clock: np.ndarray) -> str:
    """Name the two readings between which most of the time passes, if there are such."""
    order = np.argsort(clock)
    silences = np.diff(clock[order])
    if time is None or silences.max(initial=0) <= np.ptp(clock) / 2:
        return " Choose fewer sensors with --columns."
    before, after = (
        table.quote(time.sources[0], row) for row in rows[order][silences.argmax() :][:2]
    )
    return f" Nothing lies between {before} and {after}. Mend or remove the stray times."


def _slots(grid: np.ndarray, times: np.ndarray) -> np.ndarray:
    return np.searchsorted((grid[1:] + grid[:-1]) / 2, times)


@dataclass(frozen=True, eq=False)
class Readings:
    """One sensor's values, NaN where it said that it had none, in the order of their times."""

    times: np.ndarray
    values: np.ndarray
    # What the format says of absent readings: "gap", "hold", or "polled" if some may be dropped.
    silence: str | None

    @cached_property
    def steps(self) -> np.ndarray:
        """The time from each reading to the next later one."""
        steps = np.diff(self.times)
        return steps[steps > 0] if steps.any() else np.array([np.inf])

    @cached_property
    def _even_steps(self) -> np.ndarray:
        usual = np.median(self.steps)
        return self.steps[(self.steps >= 0.75 * usual) & (self.steps <= 1.25 * usual)]

    @property
    def is_regular(self) -> bool:
        """Whether most readings come at one rate."""
        return len(self._even_steps) >= (0.5 if self.silence == "polled" else 0.8) * len(self.steps)

    @property
    def step(self) -> float:
        """The sensor's own step; if it has none, one that few of its readings share."""
        if self.is_regular:
            return float(self._even_steps.mean())
        return float(max(np.quantile(self.steps, 0.2), np.median(self.steps) / 4))

    @cached_property
    def reports_changes(self) -> bool:
        """Whether silence means that the value is as it was."""
        changes = np.diff(self.values[np.isfinite(self.values)])
        if self.silence == "gap" or np.count_nonzero(changes == 0) > len(changes) / 50:
            return False
        if self.silence == "hold" or not self.is_regular or len(self.times) < 2:
            return True
        # Values that flicker by their last digit would repeat now and then, if they were polled.
        least = 1.01 * np.abs(changes[changes != 0]).min(initial=np.inf)
        flickers = changes[np.abs(changes) < least]
        return bool(min(np.sum(flickers > 0), np.sum(flickers < 0)) > 3 + 5 * np.sum(changes == 0))

    def in_phase(self, origin: float, step: float) -> "Readings":
        """Move the readings onto a grid. Halfway between rows, jitter would leave rows empty."""
        turn = np.exp(2j * np.pi * (self.times - origin) / step).mean()
        shift = np.angle(turn) / (2 * np.pi) * step if abs(turn) > 0.5 else 0.0
        return replace(self, times=self.times - shift)

    def on(self, grid: np.ndarray) -> np.ndarray:
        """Return a value for each moment of `grid`."""
        times, values = self.times, self.values
        slots = _slots(grid, times)
        last = np.searchsorted(slots, np.arange(len(grid)), side="right") - 1
        result = values[last]
        if self.silence == "gap":
            result[:] = np.nan
        elif not self.reports_changes:
            if self.is_regular and len(np.unique(values[np.isfinite(values)])) > 2:
                between = np.interp(np.arange(len(grid)), slots, values)
                result = np.where(np.isnan(between), result, between)
            patience = 1.5 * (self.step if self.is_regular else np.quantile(self.steps, 0.99))
            result[np.diff(times, append=grid[-1])[last] > patience] = np.nan
        result[last < 0] = np.nan
        means = pd.Series(values).groupby(slots).mean()
        result[means.index] = means.to_numpy()
        return result


def _shared_moments(sensors: Sequence[Readings]) -> np.ndarray | None:
    """Return the times at which the sensors were read together, if they were."""
    moments = np.unique(np.concatenate([each.times for each in sensors]))
    busiest = max(sensors, key=lambda each: len(each.times))
    if len(np.unique(busiest.times)) < 0.98 * len(moments):
        return None
    is_unbroken = busiest.is_regular and (
        busiest.silence != "hold" or not uneven(busiest.steps).any()
    )
    return moments if is_unbroken or not busiest.reports_changes else None


def _common_step(sensors: Sequence[Readings], in_seconds: bool) -> float:
    """Return the step of the fastest sensor, leaving aside those that seldom report."""
    most = max(len(each.times) for each in sensors)
    fastest = min(
        (each for each in sensors if len(each.times) >= most / 10),
        key=lambda each: each.step * (1 if each.is_regular else 1.5),
    )
    step = fastest.step if np.isfinite(fastest.step) else 1.0
    nearest = float(_ROUND_STEPS[np.abs(np.log(_ROUND_STEPS / step)).argmin()])
    if in_seconds and abs(np.log(nearest / step)) < (0.01 if fastest.is_regular else 0.5):
        return nearest
    return float(f"{step:.4g}")
