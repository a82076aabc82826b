"""The steps between times, and one grid for sensors that each have their own.

A sensor's times are plain numbers here, in seconds if they were dates.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

_ROUND_STEPS = np.array(
    [part * 10.0**power for power in range(-6, 0) for part in (1, 2, 5)]
    + [part * unit for unit in (1, 60) for part in (1, 2, 3, 5, 10, 15, 20, 30)]
    + [hours * 3_600 for hours in (1, 2, 3, 4, 6, 8, 12, 24, 168)]
)


def steps_of(times: pd.Index) -> np.ndarray:
    """Return the steps from each known time to the next; in seconds, unless they are numbers."""
    known = times.dropna()
    steps = known[1:] - known[:-1]
    return np.asarray(steps.total_seconds() if isinstance(steps, pd.TimedeltaIndex) else steps)


def uneven(steps: np.ndarray) -> np.ndarray:
    """Mark the steps that are far from the usual one. Months and clock jitter are not."""
    usual = np.median(steps[steps != 0]) if steps.any() else 0.0
    return (steps != 0) & (np.abs(steps - usual) > 0.25 * abs(usual))


def slots_of(grid: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return the row of `grid` that is nearest to each time."""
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
        slots = slots_of(grid, times)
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


def shared_moments(sensors: Sequence[Readings]) -> np.ndarray | None:
    """Return the times at which the sensors were read together, if they were."""
    moments = np.unique(np.concatenate([each.times for each in sensors]))
    busiest = max(sensors, key=lambda each: len(each.times))
    if len(np.unique(busiest.times)) < 0.98 * len(moments):
        return None
    is_unbroken = busiest.is_regular and (
        busiest.silence != "hold" or not uneven(busiest.steps).any()
    )
    return moments if is_unbroken or not busiest.reports_changes else None


def common_step(sensors: Sequence[Readings], in_seconds: bool) -> float:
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


def even_grid(
    sensors: Sequence[Readings], origin: float, step: float
) -> tuple[list[Readings], np.ndarray]:
    """Return the sensors in phase with the steps from `origin`, and the grid that spans them."""
    moved = [each.in_phase(origin, step) for each in sensors]
    ends = [round((each.times[end] - origin) / step) for each in moved for end in (0, -1)]
    return moved, origin + step * np.arange(min(ends), max(ends) + 1)
