"""From a series on its grid to every signal that the views look at.

reading less trend -> short gaps bridged -> value, jump, mismatch (see `signals`)
that less the seasons -> residual
runs of equal values -> stillness
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mmpad_plugin._kernels.bridges import bridged
from mmpad_plugin._multiview import signals
from mmpad_plugin._multiview.baseline import Baseline
from mmpad_plugin._multiview.evidence import ROUTINE
from mmpad_plugin._multiview.signals import Channels
from mmpad_plugin._multiview.views import View
from mmpad_plugin._series import Series, live_channels
from mmpad_plugin._series.grid import Clock, Positions
from mmpad_plugin._support.checks import check_memory
from mmpad_plugin._support.rounding import FLAT

_BYTES_A_VALUE, _BYTES_A_ROW = 120, 400
# A line bridges up to this many times a channel's usual spacing. Longer gaps borrow a course.
_SPACINGS_ON_A_LINE, _LONGEST_BRIDGE = 3, 12
# What is left after a subtraction has at least this share of the whole as its unit.
_LEAST_RESIDUAL, _LEAST_DIFFERENCE = 0.01, 1e-10
LONGEST_RUN, _LEAST_REPEATS, _UNLIKELY = 256, 0.01, 1e-5
_TOO_LONG = 1.5


class Readings(NamedTuple):
    """Some rows as the views see them. Each array is `(n_channels, n_rows)`."""

    signals: dict[str, np.ndarray]
    is_real: np.ndarray  # neither a gap nor a bridge
    positions: Positions
    is_placed: np.ndarray  # (n_rows,): a position is known, and not taken to follow the fitted rows

    def rows(self, chosen: slice) -> "Readings":
        """Return where some of the rows lie, without their signals."""
        positions = Positions(*(each[chosen] for each in self.positions))
        return Readings({}, self.is_real[:, chosen], positions, self.is_placed[chosen])


@dataclass(frozen=True, eq=False)
class Gauges:
    """All that a fit measured of the channels."""

    channels: Channels
    clock: Clock | None
    baselines: list[Baseline]
    spacings: np.ndarray  # the usual rows from one value to the next; with 0 no gap is bridged
    residuals: np.ndarray  # the centres and units of their halves; 0 where there is no season
    usual_runs: np.ndarray  # of equal values

    @classmethod
    def of(cls, series: Series, n_normal: int | None) -> "Gauges":
        """Measure a series, whose first `n_normal` rows may be known to be normal."""
        _check_room(series)
        values, clock = series.values.T, Clock.of(series.times)
        positions, is_placed = _place(clock, series, 0, len(series))
        baselines, runs = [Baseline()] * len(values), np.full(len(values), float(LONGEST_RUN))
        for at in live_channels(series.values):
            baselines[at] = Baseline.fit(values[at], positions, clock)
            runs[at] = usual_run_of(values[at])
        spacings = np.array([_spacing(channel) for channel in values])
        levels, left, _ = _levels(baselines, spacings, values, positions, is_placed)

        channels = signals.measure(levels.T, n_normal)
        units = np.maximum(channels.units, least_units(baselines, values))
        residuals = np.zeros((2, len(values)))
        for at in np.flatnonzero([bool(each.seasons) for each in baselines]):
            known = left[at, is_placed]
            centre, unit = signals.centre_and_unit(known)
            # Mostly by the bulk, or a channel's long anomaly would shrink itself beside the others.
            unit = unit / 5 + 0.2 * float(np.ptp(np.nanquantile(known, [0.15, 0.85])))
            residuals[:, at] = centre, max(unit, _LEAST_RESIDUAL * units[at] / 2)
        return cls(channels._replace(units=units), clock, baselines, spacings, residuals, runs)

    def read(self, series: Series, first_row: int, n_placed: int) -> Readings:
        """Derive the signals. Rows without times count from `first_row`, and `n_placed` surely."""
        _check_room(series)
        values = series.values.T
        positions, is_placed = _place(self.clock, series, first_row, n_placed)
        levels, left, is_real = _levels(self.baselines, self.spacings, values, positions, is_placed)
        found = signals.derive(self.channels, levels.T)
        centres, units = self.residuals
        if is_placed.any() and units.any():
            scaled = signals.in_common_units(centres, units, left.T)
            found["residual"] = np.where(units[:, None] > 0, np.where(is_placed, scaled, np.nan), 0)
        found["stillness"] = np.array(list(map(_stillness, values, self.usual_runs)))
        return Readings(found, is_real, positions, is_placed)

    def window_weights(self, readings: Readings, starts: np.ndarray, view: View) -> np.ndarray:
        """Weigh each channel's windows: the less the more of them was bridged."""
        weights, stops = self.channels.weights[:, None], starts + view.size
        if not readings.is_real.all():
            spacings = np.maximum(self.spacings, 1)[:, None]
            so_far = np.pad(np.cumsum(readings.is_real, axis=1, dtype=np.int32), ((0, 0), (1, 0)))
            shares = (so_far[:, stops] - so_far[:, starts]) * spacings / view.size
            weights = weights * np.square(np.minimum(shares, 1.0))
        shifts = readings.positions.wall - readings.positions.elapsed
        if view.signal != "residual" and np.ptp(shifts) > 0.5:
            # The night on which daylight saving changes is like no other, and no anomaly.
            by_clock = [any(each.on_wall_clock for each in of.seasons) for of in self.baselines]
            weights = weights * ~np.outer(
                by_clock, np.abs(shifts[stops - 1] - shifts[starts]) > 0.5
            )
        return weights

    def stored(self) -> dict[str, Any]:
        """Return plain values."""
        return vars(self) | {
            "channels": self.channels._asdict(),
            "clock": self.clock and self.clock._asdict(),
            "baselines": [each.stored() for each in self.baselines],
        }

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> "Gauges":
        """Undo `stored`. Release 0.1.0 measured `channels` alone."""
        channels = Channels(**stored["channels"])
        if "baselines" not in stored:
            zeros = np.zeros((3, len(channels.units)))
            plain = [Baseline()] * len(channels.units)
            return cls(channels, None, plain, zeros[0], zeros[1:], zeros[0] + LONGEST_RUN)
        clock = stored["clock"] and Clock(**stored["clock"])
        baselines = list(map(Baseline.restored, stored["baselines"]))
        arrays = (stored[name] for name in ("spacings", "residuals", "usual_runs"))
        return cls(channels, clock, baselines, *arrays)


def least_units(baselines: list[Baseline], values: np.ndarray) -> np.ndarray:
    """Return the units below which a rate, or what a trend leaves, is only rounding."""
    is_derived = [each.reading == "counter" or each.knots.size > 0 for each in baselines]
    return _LEAST_DIFFERENCE * np.fmax.reduce(np.abs(values), axis=1, initial=0.0) * is_derived


def _check_room(series: Series) -> None:
    n_bytes = _BYTES_A_VALUE * series.values.size + _BYTES_A_ROW * len(series)
    check_memory(n_bytes, "This series", "Use fewer rows or channels.")


def _place(
    clock: Clock | None, series: Series, first_row: int, n_placed: int
) -> tuple[Positions, np.ndarray]:
    """Return where the rows lie, and of which that is sure."""
    if timed := clock and clock.positions(series.times):
        return timed.without_strays()
    return Positions.of_rows(first_row, first_row + len(series)), np.arange(len(series)) < n_placed


def _levels(
    baselines: list[Baseline],
    spacings: np.ndarray,
    values: np.ndarray,
    positions: Positions,
    is_placed: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return readings less trends, half of those less seasons (no overflow), and the real ones."""
    levels, left = np.empty((2, *values.shape))
    is_real = np.empty(values.shape, bool)
    for at, baseline in enumerate(baselines):
        level = baseline.read(values[at]) - baseline.trend(positions)
        season = baseline.season(positions) * is_placed
        # Bridged without the season, so that what recurs on schedule is not missed in a gap.
        is_real[at], left[at] = ~np.isnan(level), _bridge(level / 2 - season / 2, spacings[at])
        levels[at] = np.where(is_real[at], level, left[at] + (left[at] + season))
    return levels, left, is_real


def longest_bridge_of(channel: np.ndarray) -> int:
    """Return the most missing rows in a run that are bridged in a channel."""
    return max(_LONGEST_BRIDGE, int(_SPACINGS_ON_A_LINE * _spacing(channel)) - 1)


def _spacing(channel: np.ndarray) -> float:
    steps = np.diff(np.flatnonzero(~np.isnan(channel)))
    return float(np.quantile(steps, 0.75)) if len(steps) else 1.0


def _bridge(channel: np.ndarray, spacing: float) -> np.ndarray:
    known = np.flatnonzero(~np.isnan(channel))
    if len(known) in (0, len(channel)) or not spacing:
        return channel
    steps = np.diff(known, prepend=-1, append=len(channel))
    is_near = np.repeat(steps <= _SPACINGS_ON_A_LINE * spacing, steps)[: len(channel)]
    lined = np.where(is_near, np.interp(np.arange(len(channel)), known, channel[known]), channel)
    return bridged(lined[:, None], 4 * _LONGEST_BRIDGE, _LONGEST_BRIDGE)[:, 0]


def _run_lengths(known: np.ndarray) -> np.ndarray:
    has_moved = np.abs(known[1:] / 2 - known[:-1] / 2) > FLAT * np.abs(known[1:]) / 2
    return np.diff(np.flatnonzero(np.concatenate([[True], has_moved, [True]])))


def usual_run_of(channel: np.ndarray) -> float:
    """Return the longest run of equal values that is no surprise, by chance or by habit."""
    runs = np.sort(_run_lengths(channel[~np.isnan(channel)]))
    habit = runs[-min(ROUTINE, len(runs))]
    repeating = max(1 - 1 / np.minimum(runs, habit + 1).mean(), _LEAST_REPEATS)
    return float(max(1 + np.log(_UNLIKELY) / np.log(repeating), 2 * habit))


def _stillness(channel: np.ndarray, usual_run: float) -> np.ndarray:
    """Return by how much, as a logarithm, each row's run of equal values is too long."""
    known = np.flatnonzero(~np.isnan(channel))
    if not len(known):
        return np.zeros(len(channel))
    runs = _run_lengths(channel[known])
    too_long = np.log(np.maximum(np.minimum(runs, LONGEST_RUN) / (_TOO_LONG * usual_run), 1.0))
    return np.interp(np.arange(len(channel)), known, np.repeat(too_long, runs))
