"""How a channel is read: as it is, as a counter's rate, or as an angle; and on which scale."""

from typing import NamedTuple

import numpy as np

from mmpad_plugin._baseline.robust import VERY_LARGE, quantile
from mmpad_plugin._kernels.jit import kernel
from mmpad_plugin._support.rounding import FLAT

LONGEST_GAP = 128  # rows, beyond which a reading does not follow from the one before
_TURNS, _LEAST_BEARINGS, _SHORT_OF_A_TURN = (360.0, 2 * np.pi), 16, 0.05
_QUANTILES = 0.01, 0.1, 0.5, VERY_LARGE
_LEAST_RISES, _MOST_FALLS, _RISES_TO_A_RESTART, _RESTART = 12, 0.01, 30, 0.1
_LATE = 1.5  # times a long step, beyond which a counter has no rate
# Differences of large numbers carry rounding of about this share of their size.
_ROUNDING = 1e-10
LAST_BITS = 4e-15  # A value that moves by less than this share of itself stands still.
# A step that a reading takes this many times is its resolution, and no event.
_STEPS_TO_A_GRAIN = 8
# The logarithm starts this share of the usual reading below 0, so that 0 is not infinitely far.
_BELOW_ZERO = 0.02


class Reading(NamedTuple):
    """What is judged of a channel's values."""

    kind: str = "value"  # or "counter", or "angle"
    anchor: float = 0.0  # a counter's highest total, or an angle's usual direction
    span: float = 1.0  # the most steps that a counter's rate may span, or a full turn
    since: float = 0.0  # the step from which a counter has a total

    @classmethod
    def of(cls, values: np.ndarray, steps: np.ndarray) -> "Reading":
        """Tell the kind of a channel whose rows lie at `steps`."""
        is_known = ~np.isnan(values)
        known = values[is_known]
        if _is_counter(known):
            steps = steps[is_known]
            span, since = (
                _LATE * quantile(np.diff(steps), VERY_LARGE),
                float(steps[(known > 0).argmax()]),
            )
            return cls("counter", float(known.max()), span, since)
        return _as_angle(known) or cls()

    def read(self, values: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Return the readings of consecutive rows. A rate needs the known row before it."""
        if self.kind == "angle":
            return np.abs((values - self.anchor + self.span / 2) % self.span - self.span / 2)
        if self.kind == "value":
            return values
        rows, rates = np.flatnonzero(~np.isnan(values)), np.full(len(values), np.nan)
        totals, spans = values[rows], np.diff(steps[rows])
        is_sound = (spans > 0) & (spans <= self.span) & ~_restarts(totals)
        is_near = np.diff(rows) <= LONGEST_GAP
        is_sound &= is_near
        rates[rows[1:][is_sound]] = np.diff(totals)[is_sound] / spans[is_sound]
        # After a restart it counts on. One that stays at 0 has lost its total.
        is_dead = (totals[1:] == 0) & (totals[:-1] == 0) & is_near & (steps[rows[1:]] > self.since)
        rates[rows[1:][is_dead]] = -self.anchor
        return rates


class Scale(NamedTuple):
    """A map from readings to a line on which seasons and growth add up.

    It is the logarithm where swings grow with the level, and else straight. The usual reading
    maps to 0, and there the slope is one over `unit`.
    """

    centre: float = 0.0
    unit: float = 1.0
    bend: float = 0.0  # `unit` over the distance from `centre` down to the logarithm's pole
    grain: float = 0.0  # the readings' resolution, in units

    @classmethod
    def of(cls, readings: np.ndarray, size: float) -> "Scale":
        """Measure readings that come from values of this size. It bends if none is negative."""
        known = readings[~np.isnan(readings)]
        lowest, low, centre, high = (quantile(known, share) for share in _QUANTILES)
        moves = np.abs(np.diff(known / 2))
        moves = moves[moves > LAST_BITS * np.abs(known[1:]) / 2]
        # The more a reading stands still, the more its usual move is its resolution.
        grain = quantile(moves, (1 - len(moves) / max(len(known), 1)) / 2)
        grain = 2 * grain * min(len(moves) / _STEPS_TO_A_GRAIN, 1.0)
        is_flat = high / 2 - low / 2 <= FLAT * abs(centre)
        grain = max(grain, _ROUNDING * size, is_flat * FLAT * abs(centre)) or np.finfo(float).tiny
        unit = max(high / 2 - low / 2, grain)
        depth = max(_BELOW_ZERO * centre + grain - low, _BELOW_ZERO * low)
        bend = unit / (centre + depth) if lowest >= 0 else 0.0
        return cls(centre, unit, bend, grain / unit)

    def forward(self, readings: np.ndarray) -> np.ndarray:
        """Map readings to the line."""
        return _forward(np.ascontiguousarray(readings), self.centre, self.unit, self.bend)

    def back(self, points: np.ndarray) -> np.ndarray:
        """Map points of the line to readings."""
        return _back(points, self.centre, self.unit, self.bend)


@kernel
def _forward(readings: np.ndarray, centre: float, unit: float, bend: float) -> np.ndarray:
    """Bend only down to a reading of 0, and go on straight from there."""
    points, zero = np.empty(len(readings)), max(-centre / unit, (FLAT - 1) / bend)
    for row in range(len(readings)):
        x = (readings[row] / 2 - centre / 2) / unit * 2  # halves cannot overflow
        x = x if not abs(x) > 1 / FLAT else np.sign(x) / FLAT
        if bend and x < zero:
            x = np.log1p(bend * zero) / bend + (x - zero) / (1 + bend * zero)
        elif bend:
            x = np.log1p(bend * x) / bend
        points[row] = x
    return points


@kernel
def straightened(point: float, centre: float, unit: float, bend: float) -> float:
    """Return a point of the line as units above the centre."""
    if not bend:
        return point
    x, zero = np.expm1(bend * point) / bend, max(-centre / unit, (FLAT - 1) / bend)
    if x < zero:
        return zero + (point - np.log1p(bend * zero) / bend) * (1 + bend * zero)
    return 1 / FLAT if x > 1 / FLAT else x


@kernel
def _back(points: np.ndarray, centre: float, unit: float, bend: float) -> np.ndarray:
    """Undo `_forward`. On a scale that bends, nothing is expected under 0."""
    readings = np.empty(len(points))
    for row in range(len(points)):
        reading = centre + unit * straightened(points[row], centre, unit, bend)
        readings[row] = 0.0 if bend and reading < 0 else reading
    return readings


def _is_counter(known: np.ndarray) -> bool:
    """Tell whether values rise again and again, and next to never fall but to restart.

    A sawtooth, such as a disk that is cleared now and then, loses all that it gains.
    """
    n_rises, n_falls = (np.count_nonzero(x(known[1:], known[:-1])) for x in (np.greater, np.less))
    if n_rises < _LEAST_RISES or n_falls > _MOST_FALLS * n_rises + (n_rises > _RISES_TO_A_RESTART):
        return False
    steps = np.diff(known / np.abs(known).max())
    return bool(-steps[(steps < 0) & ~_restarts(known)].sum() < steps[steps > 0].sum() / 2)


def _restarts(totals: np.ndarray) -> np.ndarray:
    return (totals[1:] < _RESTART * totals[:-1]) & (totals[1:] >= 0)


def _as_angle(known: np.ndarray) -> Reading | None:
    """Recognise a direction: it fills a turn, and its longest steps are short ones across north."""
    for turn in _TURNS if len(known) else ():
        low, high = known.min() / turn, known.max() / turn
        fills_a_turn = 1 - 2 * _SHORT_OF_A_TURN < high - low <= 1.001
        fills_a_turn &= min(abs(low), abs(low + 0.5)) < _SHORT_OF_A_TURN
        if not fills_a_turn or len(np.unique(known)) < _LEAST_BEARINGS:
            continue
        steps = np.abs(np.diff(known)) / turn
        across = 1 - steps[steps > 0.5]
        if len(across) and np.median(across) <= 2 * quantile(steps[steps <= 0.5], VERY_LARGE):
            mean = np.angle(np.exp(2j * np.pi * known / turn).mean())
            return Reading("angle", float(mean * turn / (2 * np.pi)), turn)
    return None
