"""What is expected of a channel before any window is compared: its reading, trend and seasons."""

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mmpad_plugin._series.grid import Clock, Positions
from mmpad_plugin._series.seasons import Season, find_seasons
from mmpad_plugin._support.rounding import FLAT

_TURNS, _LEAST_BEARINGS = (360.0, 2 * np.pi), 16
_LEAST_RISES, _MOST_FALLS = 12, 0.01
_TREND_BLOCKS, _LEAST_BLOCK = 16, 3
# The shares of slopes that must agree: between any two blocks, and between adjacent ones.
_MOSTLY, _STEADY = 0.7, 0.85
_NO_KNOTS = np.zeros((2, 0))


class Baseline(NamedTuple):
    """How to read one channel, and what to expect of that reading at any position."""

    reading: str = "value"  # or "counter", read as its rate, or "angle", read from its bearing
    bearing: tuple[float, float] = (0.0, 0.0)  # an angle's usual direction, and a full turn
    knots: np.ndarray = _NO_KNOTS  # the trend's positions and values
    seasons: tuple[Season, ...] = ()

    @classmethod
    def fit(cls, channel: np.ndarray, positions: Positions, clock: Clock | None) -> "Baseline":
        """Measure a channel that varies."""
        known = channel[~np.isnan(channel)]
        found = cls("counter") if _is_counter(known) else _as_angle(known) or cls()
        reading = found.read(channel)
        size = np.fmax.reduce(np.abs(reading), initial=0.0)
        if not 0 < size < np.inf:
            return found
        # Growth hides the seasons and they hide growth, so each is measured without the other.
        reading, steps = reading / size, positions.elapsed
        found = found._replace(knots=_straight_trend(reading, steps))
        seasons = _seasons(reading - found.trend(positions), positions, clock)
        level = reading - cls(seasons=seasons).season(positions)
        had_trend, found = found.knots.size, found._replace(knots=_steady_trend(level, steps))
        if had_trend or found.knots.size:
            seasons = _seasons(reading - found.trend(positions), positions, clock)
        scaled = tuple(each._replace(shape=each.shape * size) for each in seasons)
        return found._replace(knots=found.knots * [[1], [size]], seasons=scaled)

    def read(self, channel: np.ndarray) -> np.ndarray:
        """Return what is scored of some consecutive rows. A rate needs the known row before it."""
        if self.reading == "angle":
            bearing, turn = self.bearing
            return np.abs((channel - bearing + turn / 2) % turn - turn / 2)
        if self.reading != "counter":
            return channel
        rows, rates = np.flatnonzero(~np.isnan(channel)), np.full(len(channel), np.nan)
        totals = channel[rows]
        rates[rows[1:]] = np.where(_restarts(totals), np.nan, np.diff(totals) / np.diff(rows))
        return rates

    def trend(self, positions: Positions) -> np.ndarray:
        """Return the steady growth, which goes on in a straight line past its knots."""
        steps, (at, values) = positions.elapsed, self.knots
        if not len(at):
            return np.zeros(len(steps))
        reach = len(at) // 3
        early, late = (
            (values[end] - values[end + way]) / (at[end] - at[end + way])
            for end, way in ((0, reach), (-1, -reach))
        )
        beyond = early * np.minimum(steps - at[0], 0) + late * np.maximum(steps - at[-1], 0)
        return np.interp(steps, at, values) + beyond

    def season(self, positions: Positions) -> np.ndarray:
        """Return what the seasons add to the channel's usual level."""
        return sum((each.at(positions) for each in self.seasons), np.zeros(len(positions.wall)))

    def stored(self) -> dict[str, Any]:
        """Return plain values."""
        seasons = [each._asdict() for each in self.seasons]
        return {**self._asdict(), "bearing": list(self.bearing), "seasons": seasons}

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> "Baseline":
        """Undo `stored`."""
        seasons = tuple(Season(**each) for each in stored["seasons"])
        return cls(stored["reading"], tuple(stored["bearing"]), stored["knots"], seasons)


def _is_counter(known: np.ndarray) -> bool:
    """Tell whether values rise again and again, and next to never fall but to restart.

    A sawtooth, such as a disk that is cleared now and then, loses all that it gains.
    """
    steps = np.diff(known / (np.abs(known).max() or 1.0))
    n_rises, n_falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    keeps_gains = -steps[(steps < 0) & ~_restarts(known)].sum() < steps[steps > 0].sum() / 2
    is_rising = n_rises >= _LEAST_RISES and n_falls <= _MOST_FALLS * n_rises + (n_rises > 30)
    return bool(is_rising and keeps_gains)


def _restarts(totals: np.ndarray) -> np.ndarray:
    return (totals[1:] < totals[:-1] / 10) & (totals[1:] >= 0)


def _as_angle(known: np.ndarray) -> Baseline | None:
    """Recognise a direction: it fills a turn, and its longest steps are short ones across north."""
    for turn in _TURNS:
        low, high = known.min() / turn, known.max() / turn
        fills_a_turn = 0.9 < high - low <= 1.001 and min(abs(low), abs(low + 0.5)) < 0.05
        if not fills_a_turn or len(np.unique(known)) < _LEAST_BEARINGS:
            continue
        steps = np.abs(np.diff(known)) / turn
        across = 1 - steps[steps > 0.5]
        if len(across) and np.median(across) <= 2 * np.quantile(steps[steps <= 0.5], 0.9):
            mean = np.angle(np.exp(2j * np.pi * known / turn).mean())
            return Baseline("angle", (float(mean * turn / (2 * np.pi)), turn))
    return None


def _seasons(level: np.ndarray, positions: Positions, clock: Clock | None) -> tuple[Season, ...]:
    unit = np.nanstd(level)
    if unit < FLAT:
        return ()
    seasons = find_seasons((level - np.nanmedian(level)) / unit, positions, clock)
    return tuple(each._replace(shape=each.shape * unit) for each in seasons)


def _block_medians(channel: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return the median position and value of each block of rows, or none if they are too few."""
    known = np.flatnonzero(~np.isnan(channel))
    size = len(known) // _TREND_BLOCKS
    if size < _LEAST_BLOCK:
        return _NO_KNOTS
    rows = known[np.argsort(steps[known], kind="stable")][-size * _TREND_BLOCKS :]
    medians = np.median(np.reshape([steps[rows], channel[rows]], (2, _TREND_BLOCKS, -1)), axis=2)
    return medians if (np.diff(medians[0]) > 0).all() else _NO_KNOTS


def _straight_trend(channel: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return the knots of a line at the median slope between blocks, if most slopes agree."""
    at, levels = _block_medians(channel, steps)
    first, second = np.triu_indices(len(at), 1)
    slopes = (levels[second] - levels[first]) / (at[second] - at[first])
    if not len(at) or np.mean(slopes * np.median(slopes) > 0) < _MOSTLY:
        return _NO_KNOTS
    return np.array([at, np.median(slopes) * (at - at[0])])


def _steady_trend(channel: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return the knots of steady growth or decline. A step, a hump or a wander has none."""
    line = _straight_trend(channel, steps)
    if not line.size:
        return _NO_KNOTS
    slope = line[1, -1] / (line[0, -1] - line[0, 0])
    at, levels = _block_medians(channel - slope * steps, steps)
    slopes = slope + np.diff(levels) / np.diff(at)
    if np.mean(slopes * slope > 0) < _STEADY:
        return _NO_KNOTS
    # The slopes into and out of a long anomaly give way to those around them.
    around = np.median(sliding_window_view(np.pad(slopes, 2, "reflect"), 5), axis=1)
    misses = np.abs(slopes - around)
    slopes = np.where(misses > 4 * np.quantile(misses, 0.7), around, slopes)
    return np.array([at, np.append(0.0, np.cumsum(slopes * np.diff(at)))])
