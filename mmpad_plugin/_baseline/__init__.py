"""What is expected of a channel at each moment, and within what spread.

    reading -> a scale on which things add -> course (trend + seasons) -> level -> spread

The course is fitted once and goes on into any rows. The level is a running median of what the
course leaves, so it keeps itself up as rows arrive.
"""

from dataclasses import replace
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from mmpad_plugin._baseline.calendar import WEEKEND, WORKING_DAYS, Moments
from mmpad_plugin._baseline.reading import LAST_BITS, LONGEST_GAP, Reading, Scale, straightened
from mmpad_plugin._baseline.robust import (
    LARGE,
    VERY_LARGE,
    blocks,
    filled,
    medians,
    quantile,
    running_median,
    sample,
)
from mmpad_plugin._baseline.seasons import (
    LEAST_CYCLES,
    Season,
    cycles_of,
    find_seasons,
    has_years,
    measured_again,
    total,
)
from mmpad_plugin._baseline.spread import Spread, evenness, in_spread
from mmpad_plugin._baseline.trend import Trend, find_trend
from mmpad_plugin._kernels.jit import kernel
from mmpad_plugin._support.rounding import FLAT

BAND = 4.0  # spreads on either side
# Rows on either side of which the level is the median. A shorter reach must miss by this much less.
REACHES, _MUCH_LESS = (128, 32), 0.6
_REACHES_A_SERIES, _LEAST_REACH = 16, 8
ROWS_RECALLED = 2 * REACHES[0] + 2 * LONGEST_GAP + 2  # on which a row's residuals can depend
# While seasons are measured, the level comes from windows of this share of the rows at least.
_SLOW_WINDOWS, _KNOTS_A_WINDOW = 8, 4
_CLEARLY_BETTER, _WILD = 0.93, 5.0
_SLIGHT = 1e-9  # a miss so small that the scale is straight along it
# Growth may turn out this share faster or slower in new rows.
_UNSURE_GROWTH = 0.3


# The rows of `Baseline.residuals`. The first two are in the scale's units, the others in spreads.
#   value     the reading less steady growth and the calendar
#   season    what is expected of that
#   drift     how far it is from the course, in the spreads of a usual row
#   residual  and from the course at its present level
#   move      minus its move from the row before
_VALUE, _SEASON, _DRIFT, _RESIDUAL, _MOVE = range(5)


class Baseline(NamedTuple):
    """All that was measured of one channel."""

    reading: Reading = Reading()
    scale: Scale = Scale()
    trend: Trend = Trend()
    seasons: tuple[Season, ...] = ()
    reach: int = REACHES[0]
    spread: Spread = Spread()
    is_live: bool = False  # whether the level comes from earlier rows alone
    strange_days: int = 0  # the kinds of day on which its seasons may not hold

    @classmethod
    def fit(
        cls, values: np.ndarray, moments: Moments, is_live: bool = False
    ) -> tuple["Baseline", np.ndarray]:
        """Measure a channel, and return its residuals too."""
        reading = Reading.of(values, moments.elapsed)
        given = reading.read(values, moments.elapsed)
        readings = np.where(moments.is_placed, given, np.nan)
        is_counter = reading.kind == "counter"
        if is_counter:
            readings[readings < 0] = np.nan
        scale = Scale.of(readings, abs(reading.anchor) * is_counter)
        points, found = scale.forward(readings), cls(reading, scale, is_live=is_live)
        if not np.fmax.reduce(np.abs(points), initial=0.0) > scale.grain / 2:
            return found, found.residuals(values, moments)

        # Growth hides the seasons and they hide growth, so each is measured without the other.
        left = points - _slow_level(points, moments)
        seasons = find_seasons(left, moments, scale.grain)
        if not seasons and (days := cycles_of((), moments)):  # A long fault can fill half a week.
            left = points - _slow_level(points, moments, moments.rows_a_day)
            seasons = measured_again(days, left, moments, scale.grain)
        if scale.bend and seasons:  # Swings grow with the level, unless it is clear that they stay.
            straight = scale._replace(bend=0.0)
            plain = straight.forward(readings)
            rest = plain - _slow_level(plain, moments)
            others = measured_again(seasons, rest, moments, scale.grain)
            misses = points - scale.forward(straight.back(plain - rest + total(others, moments)))
            if _mean_size(misses) < _CLEARLY_BETTER * _mean_size(left - total(seasons, moments)):
                scale, points, seasons = straight, plain, others
        left = points - total(seasons, moments)
        trend, is_away = find_trend(left, moments.elapsed, scale.grain)
        has_moved = is_away.any() or trend.slope or len(trend.steps)
        if seasons or has_moved:
            course = trend.at(moments.elapsed)[0]
            level = course + _slow_level(np.where(is_away, np.nan, left - course), moments)
            left = np.where(is_away, np.nan, points - level)
            if has_moved or any(each.is_dated for each in seasons):
                seasons = find_seasons(left, moments, scale.grain)
            else:
                seasons = measured_again(seasons, left, moments, scale.grain)
            left = points - total(seasons, moments)
            trend, is_away = find_trend(left, moments.elapsed, scale.grain)

        found = cls(reading, scale, trend, seasons, is_live=is_live)
        is_odd, points = is_away | np.isnan(points), scale.forward(given)
        parts = found._course(points, moments)
        left = points - parts[0]
        found = found._replace(reach=_reach(np.where(is_odd, np.nan, left)))
        level = found._level(left)
        misses, expected = np.where(is_odd, np.nan, left - level), parts[0] + level
        found = found._replace(spread=Spread.of(misses, expected, moments, scale, seasons))
        residuals = found._beside(points, parts, level, moments)
        if is_live and moments.has_dates and any(each.name == "day" for each in seasons):
            found = found._replace(strange_days=_strange_days(residuals[_DRIFT], moments))
        return found, found.residuals(values, moments) if found.strange_days else residuals

    def residuals(self, values: np.ndarray, moments: Moments, count: int = 0) -> np.ndarray:
        """Set consecutive rows against the baseline, or only the last `count` of them."""
        count = min(count or len(values), len(values))
        readings = self.reading.read(values, moments.elapsed)
        recalled = slice(-count - max(2 * self.reach, LONGEST_GAP), None)
        if len(readings[recalled]) < len(readings):
            readings, moments = readings[recalled], moments[recalled]
        points, moments = self.scale.forward(readings), self._known(moments)
        parts = self._course(points, moments)
        level = self._level(points - parts[0], len(points) - count)
        return self._beside(points, parts, level, moments)

    def band(self, values: np.ndarray, moments: Moments, is_odd: np.ndarray) -> np.ndarray:
        """Return the expected, low and high readings. The level passes over the odd rows."""
        moments = self._known(moments)
        points = self.scale.forward(self.reading.read(values, moments.elapsed))
        left = np.where(is_odd, np.nan, points - self._course(points, moments)[0])
        level = filled(np.where(is_odd, np.nan, self._level(left, 0, np.nan)))
        middle, low, high = (
            level + self._course(np.full(len(values), each), moments)[0]
            for each in (np.nan, -np.inf, np.inf)
        )
        step, bend = np.full(len(values), _SLIGHT), self.scale.bend
        below = BAND * step / self.spread.measure(-step, low, moments, self.scale)
        even = bend * evenness(self.spread.power)
        low += np.log1p(np.maximum(even * below, _SLIGHT - 1)) / even if even else below
        above = BAND * step / self.spread.measure(step, high, moments, self.scale)
        high += np.log1p(bend * above) / bend if bend else above
        return np.array([self.scale.back(each) for each in (middle, low, high)])

    def without_steps(self) -> "Baseline":
        """Return the baseline that expects none of its lasting steps."""
        return self._replace(trend=self.trend._replace(steps=self.trend.steps[:0]))

    def stored(self) -> dict[str, Any]:
        """Return plain values."""
        parts = {name: getattr(self, name)._asdict() for name in ("reading", "scale", "trend")}
        spread = {**self.spread._asdict(), "seasons": [x._asdict() for x in self.spread.seasons]}
        seasons = [each._asdict() for each in self.seasons]
        return {**self._asdict(), **parts, "seasons": seasons, "spread": spread}

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> "Baseline":
        """Undo `stored`."""

        def seasons(holder: dict[str, Any]) -> tuple[Season, ...]:
            return tuple(Season(**each) for each in holder["seasons"])

        return cls(
            Reading(**stored["reading"]),
            Scale(**stored["scale"]),
            Trend(**stored["trend"]),
            seasons(stored),
            stored["reach"],
            Spread(**{**stored["spread"], "seasons": seasons(stored["spread"])}),
            stored["is_live"],
            stored["strange_days"],
        )

    def _beside(
        self, points: np.ndarray, parts: np.ndarray, level: np.ndarray, moments: Moments
    ) -> np.ndarray:
        has_phase = moments.is_placed if self.seasons else np.ones(len(points), bool)
        spread = self.spread.widening(moments), self.spread.terms(self.scale)
        return _residuals(points, parts, level, has_phase, *spread, tuple(self.scale))

    def _known(self, moments: Moments) -> Moments:
        """Take the phase from the rows on days of which too little is known."""
        if not self.strange_days:
            return moments
        return replace(
            moments, is_placed=moments.is_placed & (moments.kinds & self.strange_days == 0)
        )

    def _course(self, points: np.ndarray, moments: Moments) -> np.ndarray:
        """Return `Trend.at` with all seasons added to the trend, and the calendar to the parabola.

        A row with no phase gets the nearest course that there can be, and no calendar.
        """
        found = self.trend.at(moments.elapsed)
        if self.seasons and not moments.are_placed:
            ends = np.sum([[min(x.shape.min(), 0), max(x.shape.max(), 0)] for x in self.seasons], 0)
            found[0] += np.nan_to_num(np.clip(points - found[0], *ends)) * ~moments.is_placed
        for season in self.seasons:
            own = season.at(moments)
            found[0] += own if moments.are_placed else own * moments.is_placed
            if season.is_dated:
                found[1] += own if moments.are_placed else np.where(moments.is_placed, own, np.nan)
        return found

    def _level(self, left: np.ndarray, first: int = 0, otherwise: float = 0.0) -> np.ndarray:
        around = (2 * self.reach, 0) if self.is_live else (self.reach, self.reach)
        return running_median(left, first, *around, otherwise)


@kernel
def _residuals(
    points: np.ndarray,
    parts: np.ndarray,
    level: np.ndarray,
    has_phase: np.ndarray,
    widening: np.ndarray,
    terms: tuple[float, ...],
    scale: tuple[float, ...],
) -> np.ndarray:
    """Return the residuals of the last rows, which are those that have a level."""
    (centre, unit, bend, grain), first = scale, len(points) - len(level)
    rounding = FLAT + LAST_BITS * abs(centre) / unit + grain / 1000
    found, last = np.full((_MOVE + 1, len(level)), np.nan), -LONGEST_GAP - 1
    for row in range(max(first - LONGEST_GAP, 0), len(points)):
        if row >= first:
            course, steady, ahead, at = parts[0, row], parts[1, row], parts[2, row], row - first
            left, wider = points[row] - course, widening[row]
            found[_VALUE, at] = straightened(points[row] - steady, centre, unit, bend)
            found[_SEASON, at] = straightened(course - steady, centre, unit, bend)
            beyond = max(abs(left) - _UNSURE_GROWTH * abs(ahead), 0.0)
            found[_DRIFT, at] = in_spread(np.sign(left) * beyond, 0.0, 0.0, terms)
            if has_phase[row] or abs(left) > rounding:  # With no phase, seasons explain anything.
                found[_RESIDUAL, at] = in_spread(left - level[at], course + level[at], wider, terms)
            if has_phase[row] and row - last <= LONGEST_GAP:
                # With or without the course, whichever is less, so that stuck values have none.
                move = points[row] - points[last]
                move = min(abs(move), abs(left - (points[last] - parts[0, last])))
                found[_MOVE, at] = in_spread(-move * (move > rounding), course, wider, terms)
        last = last if np.isnan(points[row]) else row
    return found


def _strange_days(drift: np.ndarray, moments: Moments) -> int:
    """Return the kinds of day that are too few for a season, unless they were like others."""
    found = 0
    for days in (WORKING_DAYS, WEEKEND):
        rows = moments.kinds & days > 0
        if (n_days := np.count_nonzero(rows) / moments.rows_a_day) < LEAST_CYCLES:
            found |= days * bool(
                n_days < 0.5 or quantile(np.abs(drift[rows]), VERY_LARGE) > 2 * BAND
            )
    return found


def _slow_level(points: np.ndarray, moments: Moments, cycle: float = 0.0) -> np.ndarray:
    """Return a running median over whole days, weeks or years, so that it holds no season."""
    days = 365.25 if has_years(moments) else 7
    span, cycle = np.ptp(moments.elapsed) + 1, cycle or days * moments.rows_a_day
    cycle = next((each for each in (cycle, moments.rows_a_day) if 0 < 2 * each <= span), 1.0)
    width = round(ceil(span / _SLOW_WINDOWS / cycle) * cycle * len(points) / span)
    width = min(max(width, 1), len(points))
    count = _KNOTS_A_WINDOW * (len(points) - width) // width + 2
    starts = np.linspace(0, len(points) - width, count).astype(np.int64)
    knots = filled(medians(points[starts[:, None] + sample(np.arange(width))]))
    return np.interp(np.arange(len(points)), starts + (width - 1) / 2, knots)


def _mean_size(misses: np.ndarray) -> float:
    sizes = np.abs(sample(misses))
    return float(np.nanmean(np.minimum(sizes, _WILD * quantile(sizes, VERY_LARGE))))


def _reach(left: np.ndarray) -> int:
    """Return the longest reach that follows the level nearly as well as a shorter one."""
    found, least = 0, np.inf
    for reach in REACHES:
        reach = min(reach, max(len(left) // _REACHES_A_SERIES, _LEAST_REACH))
        table = blocks(left, 2 * reach + 1)
        miss = quantile(np.abs(table - medians(table)[:, None]).ravel(), LARGE)
        if miss < _MUCH_LESS * least:
            found, least = reach, miss
    return found
