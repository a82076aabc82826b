"""Seasons: what a channel does at each phase of a day, a year or any other cycle.

The channel is folded at a length, so that each cycle is a row of a table. The season is the mean
cycle, without the outliers and without the details on which the cycles do not agree. Each is
measured on what the seasons before it leave, so they add up.
"""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from mmpad_plugin._baseline import calendar
from mmpad_plugin._baseline.calendar import Moments
from mmpad_plugin._baseline.periods import MOST_EMPTY, SHORTEST, periods
from mmpad_plugin._baseline.robust import VERY_LARGE, medians, quantile, sample
from mmpad_plugin._kernels.jit import kernel
from mmpad_plugin._series.grid import DAY, Clock

# Outside the calendar, fewer evenly spaced events may as well be one fault that keeps coming back.
LEAST_CYCLES, _LEAST_SEARCHED_CYCLES, _MOST_SEARCHED = 3, 7, 3
_LEAST_SIZE = 0.4  # of a season, over the 90th percentile of what it leaves
# The variance of a detail, and of a whole season, over that which chance would give it.
_CLEAR_DETAIL, _CLEAR_SEASON = 3.0, 10.0
_OUTLYING = 2.5  # times the 90th percentile of the distances from the median cycle
_CYCLES_COMPARED = 32
_SAME_LENGTH, _MOST_PARTS = 0.02, 29
# A cycle within this share of its length is on time. With this share of them not, it is no season.
_PUNCTUAL, _MANY_LATE, _FAR_BETTER = 0.01, 1 / 3, 0.7
_KINDS_OF_DAY = {
    "week": [calendar.WORKING_DAYS, calendar.WEEKEND, *calendar.WEEKDAYS],
    "month": [calendar.FIRST, calendar.LAST],
}


class Season(NamedTuple):
    """One cycle of a channel, as evenly spaced values."""

    name: str  # in the calendar, or ""
    axis: str  # the field of `Moments` along which it runs
    length: float  # on that axis
    shape: np.ndarray
    days: int = calendar.EVERY_DAY  # the kinds of day on which it holds

    @property
    def is_dated(self) -> bool:
        """Whether it comes from the calendar, and not from a search."""
        return self.name not in ("", "hour")

    def at(self, moments: Moments) -> np.ndarray:
        """Return the season's values at some rows."""
        values = _interpolated(self.shape, getattr(moments, self.axis), self.length)
        return values * (moments.kinds & self.days > 0) if self.days else values

    def rows(self, clock: Clock | None) -> float:
        """Return after how many steps it comes again."""
        days = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}.get(self.name)
        return days * DAY / clock.step if days and clock else self.length


def total(seasons: Iterable[Season], moments: Moments) -> np.ndarray:
    """Return the sum of some seasons at each row."""
    found = np.zeros(len(moments))
    for each in seasons:
        found += each.at(moments)
    return found


def find_seasons(channel: np.ndarray, moments: Moments, grain: float) -> tuple[Season, ...]:
    """Return the seasons of a channel from which the level is taken off."""
    found: list[Season] = []
    left, tried = channel, [moments.rows_a_day * days for days in (1, 7)]
    proposed = cache(lambda n_found: periods(left, moments.elapsed, _LEAST_SEARCHED_CYCLES))

    def add(seasons: list[Season]) -> None:
        nonlocal left
        found.extend(seasons)
        left = left - total(seasons, moments)

    def search(waiting: list[float]) -> None:
        while sum(not each.is_dated for each in found) < _MOST_SEARCHED and (
            season := _searched(left, moments, grain, proposed(len(found)), tried, waiting)
        ):
            add([season])

    if moments.rows_a_day > SHORTEST and _days(moments):
        # Folded by the day, another cycle would leave a false one. Its parts and multiples wait.
        times = np.arange(2, _MOST_PARTS)
        search((moments.rows_a_day * np.append(1 / times, times)).tolist())
    add(_in_the_calendar(left, moments, grain))
    search([])
    return tuple(found)


def measured_again(
    seasons: Iterable[Season], channel: np.ndarray, moments: Moments, grain: float
) -> tuple[Season, ...]:
    """Return what a channel has of these seasons."""
    found: list[Season] = []
    like, table, cycles = None, channel, channel
    for each in seasons:
        if (each.axis, each.length) != like:
            like = each.axis, each.length
            table, cycles = fold(channel - total(found, moments), moments, each)
        rows = calendar.kinds_of(cycles) & each.days > 0 if each.days else slice(None)
        if (shape := usual_cycle(table[rows], grain)) is not None:
            found.append(each._replace(shape=shape))
            table[rows] -= shape
    return tuple(found)


def cycles_of(seasons: Iterable[Season], moments: Moments) -> list[Season]:
    """Return the day, if there is one, and those of the seasons that were searched for."""
    return [*_days(moments)[:1], *(each for each in seasons if not each.is_dated)]


def fold(channel: np.ndarray, moments: Moments, like: Season) -> tuple[np.ndarray, np.ndarray]:
    """Return a channel as `(n_cycles, n_phases)`, NaN where it has no row, and the cycles."""
    n_phases = len(like.shape)
    places = getattr(moments, like.axis) * (n_phases / like.length)
    if (np.diff(places) < 0).any():
        order = np.argsort(places, kind="stable")
        channel, places = channel[order], places[order]
    cycles = np.floor((places + 0.5) / n_phases)
    cycles = cycles[np.append(True, cycles[1:] > cycles[:-1])]
    if len(cycles) * n_phases > MOST_EMPTY * len(places):
        cycles = cycles[:0]
    return _folded(np.ascontiguousarray(channel), places, cycles, n_phases), cycles


def usual_cycle(table: np.ndarray, grain: float) -> np.ndarray | None:
    """Return what the cycles of a fold have in common, or None if that is too little."""
    counts = np.count_nonzero(~np.isnan(table), axis=0)
    is_known, phases = counts >= LEAST_CYCLES, np.arange(table.shape[1])
    if not is_known.any() or 2 * counts[is_known].sum() < counts.sum():
        return None
    centres = medians(table.T)
    misses = table - centres
    limit = _OUTLYING * max(quantile(np.abs(sample(misses.ravel())), VERY_LARGE), grain)
    is_kept = np.abs(misses) <= limit
    means = centres + np.where(is_kept, misses, 0.0).sum(axis=0) / is_kept.sum(axis=0).clip(1)
    if not is_known.all():
        means = np.interp(phases, phases[is_known], means[is_known], period=len(phases))
    some = table[:: -(-len(table) // _CYCLES_COMPARED)] - means
    degrees = counts * (np.count_nonzero(~np.isnan(some), axis=0) - 1)
    errors = np.clip(np.where(np.isnan(some), 0.0, some), -limit, limit) / np.sqrt(degrees.clip(1))
    shape, chance = _denoised(means, errors)
    if shape @ shape <= _CLEAR_SEASON * chance:
        return None
    left = quantile(np.abs(sample((table - shape).ravel())), VERY_LARGE)
    return shape if np.sqrt(shape @ shape / len(shape)) > _LEAST_SIZE * max(left, grain) else None


def _days(moments: Moments) -> list[Season]:
    """Return the day by the local clock and, if that changes, by the elapsed time."""
    rows = moments.rows_a_day
    if rows < 0.9 or np.ptp(moments.elapsed) + 1 < LEAST_CYCLES * rows * 0.999:
        return []
    day = Season("day", "days", 1.0, np.zeros(round(rows)))
    has_shift = np.ptp(moments.wall - moments.elapsed) > 1e-6
    return [day, *[day._replace(axis="elapsed", length=rows)] * bool(has_shift)]


def _in_the_calendar(channel: np.ndarray, moments: Moments, grain: float) -> list[Season]:
    days, found = _days(moments), []
    folds = [fold(channel, moments, each) for each in days]
    for day, (table, _) in zip(days, folds, strict=True):
        if len(day.shape) > 1 and (shape := usual_cycle(table, grain)) is not None:
            found.append(day._replace(shape=shape))
    if len(found) > 1:
        found = [min(found, key=lambda each: np.nanmean(np.abs(channel - each.at(moments))))]
    if not moments.has_dates:
        return found
    if days:
        table, cycles = fold(channel - total(found, moments), moments, days[0])
        kinds = calendar.kinds_of(cycles)
        for name, choices in _KINDS_OF_DAY.items():
            for chosen in choices:
                rows = kinds & chosen > 0
                shape = usual_cycle(table[rows], grain)
                if shape is not None and not _runs_free(table[rows]):
                    found.append(Season(name, "days", 1.0, shape, chosen))
                    table[rows] -= shape
    n_phases = round(12 * 31 * moments.rows_a_day)
    if n_phases >= SHORTEST and has_years(moments):
        year = Season("year", "months", 12.0, np.zeros(n_phases))
        table = fold(channel - total(found, moments), moments, year)[0]
        if (shape := usual_cycle(table, grain)) is not None:
            found.append(year._replace(shape=shape))
    return found


def has_years(moments: Moments) -> bool:
    """Tell whether there are enough years for a season."""
    return moments.has_dates and np.ptp(moments.elapsed) >= LEAST_CYCLES * 360 * moments.rows_a_day


def _searched(
    channel: np.ndarray,
    moments: Moments,
    grain: float,
    proposed: list[float],
    tried: list[float],
    waiting: list[float],
) -> Season | None:
    """Return a season at a length that the autocorrelation proposes, and add to those `tried`."""
    for length in proposed:
        # Over all its cycles, a part or a multiple of the day drifts by under an eighth of one.
        is_part = any(abs(x - length) * len(channel) < length**2 / 8 for x in waiting)
        is_new = all(abs(x - length) > _SAME_LENGTH * length for x in tried)
        if length >= SHORTEST and is_new and not is_part:
            tried.append(length)
            name = "hour" if abs(24 * length - moments.rows_a_day) < 1e-6 else ""
            season = Season(name, "elapsed", length, np.zeros(round(length)))
            table = fold(channel, moments, season)[0]
            shape = usual_cycle(table, grain)
            if shape is not None and not _runs_free(table):
                return season._replace(shape=shape)
    return None


def _runs_free(table: np.ndarray) -> bool:
    """Tell a rhythm that keeps no schedule: many cycles fit far better once they are shifted."""
    cycles = table[:: len(table) // _CYCLES_COMPARED + 1]
    usual = np.nan_to_num(medians(cycles.T))
    cycles = np.where(np.isnan(cycles), usual, cycles)
    cycles, usual = (each - each.mean(-1, keepdims=True) for each in (cycles, usual))
    products = np.fft.irfft(np.fft.rfft(cycles) * np.fft.rfft(usual).conj(), len(usual))
    misses = np.square(cycles).sum(axis=1, keepdims=True) + usual @ usual - 2 * products
    shifts = np.minimum(np.arange(len(usual)), np.arange(len(usual), 0, -1))
    on_time = misses[:, shifts <= 1 + _PUNCTUAL * len(usual)].min(axis=1)
    return bool(np.mean(misses.min(axis=1) < _FAR_BETTER * on_time) > _MANY_LATE)


@kernel
def _interpolated(shape: np.ndarray, places: np.ndarray, length: float) -> np.ndarray:
    found = np.empty(len(places))
    for row in range(len(places)):
        phase = (places[row] / length - np.floor(places[row] / length)) * len(shape)
        before = min(int(phase), len(shape) - 1)
        after = before + 1 if before + 1 < len(shape) else 0
        found[row] = shape[before] + (phase - before) * (shape[after] - shape[before])
    return found


@kernel
def _folded(channel: np.ndarray, places: np.ndarray, cycles: np.ndarray, width: int) -> np.ndarray:
    """Give each cell the value on the line between the rows around it, or that of one nearby."""
    table, after = np.empty((len(cycles), width)), 0
    for cycle in range(len(cycles)):
        for phase in range(width):
            cell = cycles[cycle] * width + phase
            while after < len(places) - 1 and places[after] < cell:
                after += 1
            before = max(after - 1, 0)
            early, late = abs(cell - places[before]), abs(places[after] - cell)
            value = channel[before] if early < late else channel[after]
            if min(early, late) > 0.501:
                value = np.nan
            elif min(early, late) > 1e-3 and early + late < 1.5:
                value = (late * channel[before] + early * channel[after]) / (early + late)
            table[cycle, phase] = value
    return table


@kernel
def _blurred(values: np.ndarray, reach: int) -> np.ndarray:
    """Average each value of a cycle with those `reach` before and after it."""
    found, size = np.empty(len(values)), len(values)
    for at in range(size):
        before = at - reach if at >= reach else at - reach + size
        after = at + reach if at + reach < size else at + reach - size
        found[at] = (values[before] + 2 * values[at] + values[after]) / 4
    return found


@kernel
def _denoised(means: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, float]:
    """Split a cycle into details, fine to coarse, and shrink each by how little it tops chance.

    The squares of the cycles' `errors` add up to a mean's variance. Return the cycle, and the sum
    of squares that chance alone would give the details that are kept.
    """
    size, reach, chance = len(means), 1, 0.0
    shape, signal, noise = np.zeros(size), np.empty(size), np.empty(size)
    while True:
        is_last = 4 * reach > size
        noise[:] = 0.0
        for cycle in range(len(errors)):
            coarser = _blurred(errors[cycle], reach % size)
            for at in range(size):
                noise[at] += (errors[cycle, at] - (0.0 if is_last else coarser[at])) ** 2
                errors[cycle, at] = coarser[at]
        coarser = np.zeros(size) if is_last else _blurred(means, reach)
        for at in range(size):
            signal[at] = (means[at] - coarser[at]) ** 2
        for times in (1, 2):
            signal = _blurred(signal, times * reach % size)
            noise = _blurred(noise, times * reach % size)
        for at in range(size):
            if signal[at] > _CLEAR_DETAIL * noise[at]:
                share = 1 - (_CLEAR_DETAIL * noise[at] / signal[at]) ** 2
                shape[at] += share * (means[at] - coarser[at])
                chance += share * noise[at]
        if is_last:
            return shape, chance
        means, reach = coarser, 2 * reach
