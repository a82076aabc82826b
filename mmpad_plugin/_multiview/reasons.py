"""An anomaly in a few plain words. The evidence picks the kind, and the rows give the figures."""

from collections.abc import Mapping
from math import floor, log10
from typing import NamedTuple

import numpy as np

from mmpad_plugin._multiview.baseline import Baseline
from mmpad_plugin._multiview.views import View
from mmpad_plugin._series.grid import DAY, Clock

_LONGEST_SPIKE, SHORTEST_STUCK, _LONGEST_STEP = 3, 8, 16
_LITTLE, _SOME, _MUCH = 0.02, 0.1, 0.3  # shares of the evidence


class Figures(NamedTuple):
    """One channel on an anomaly's rows and on some rows around them, with NaN for gaps."""

    values: np.ndarray  # as they were given
    rows: slice  # the anomaly's own
    baseline: Baseline = Baseline()
    expected: np.ndarray | float = 0.0  # the usual reading, with its trend and seasons
    when: str = ""  # what it was expected for, if by a season; see `occasion`
    partner: str = "the other channels"
    may_go_on: bool = False  # in a stream, where a spike cannot yet be told from a new level


def family(view: View) -> str:
    """Return which kind of reason a view speaks for."""
    if view.signal in ("stillness", "mismatch"):
        return view.signal
    return {"slope": "shape", "exact": "shape", "texture": "swing"}.get(view.kind, view.kind)


def occasion(baseline: Baseline, clock: Clock | None) -> str:
    """Return the words for "at this phase" of a channel's seasons."""
    names = {season.name for season in baseline.seasons}
    if clock is not None and names & {"day", "week"}:
        return "at this hour" if clock.step < DAY else "on this weekday"
    return "at this point of the cycle" if names else ""


def closest_partner(channel: int, sensors: np.ndarray, related: np.ndarray) -> int | None:
    """Return the channel that does most to predict another."""
    if channel not in sensors or len(sensors) < 2:
        return None
    slopes = np.abs(related[np.searchsorted(sensors, channel), :-1])
    return int(sensors[np.where(sensors == channel, -1.0, slopes).argmax()])


def reason(evidence: Mapping[str, float], figures: Figures) -> str:
    """Word an anomaly, given how much evidence each `family` of views had against the channel."""
    total = sum(evidence.values()) or 1.0
    share = {name: evidence.get(name, 0.0) / total for name in ("level", "swing", "mismatch")}
    readings = figures.baseline.read(figures.values)
    expected = np.broadcast_to(figures.expected, readings.shape)
    is_own = np.zeros(len(readings), bool)
    is_own[figures.rows] = True
    own, around = (np.flatnonzero(each & ~np.isnan(readings)) for each in (is_own, ~is_own))
    if not len(own):
        return "unusual shape"
    held, counts = np.unique(figures.values[own], return_counts=True)
    if counts.max() >= max(0.7 * len(own), SHORTEST_STUCK):
        return f"stuck at {held[counts.argmax()]:.7g}"
    otherwise = (
        "unusual shape" if share["mismatch"] < _SOME else f"out of step with {figures.partner}"
    )
    if share["mismatch"] >= min(_MUCH, max(_SOME, share["level"])):
        return otherwise

    unit = np.abs(np.append(readings[own], expected[own])).max() or 1.0  # no square overflows
    readings, expected = readings / unit, expected / unit
    misses = readings - expected
    if figures.baseline.reading == "value" and (step := _step(readings, misses, own, around, unit)):
        return step
    offset = np.median(misses[around]) if len(around) else 0.0
    noise = 1.48 * np.median(np.abs(misses[around] - offset)) if len(around) else 0.0
    # Without a season, the rows around it tell best where a wandering channel stood.
    if (not figures.when and abs(offset) < 0.7 * np.abs(misses[own]).max()) or len(own) < 16:
        expected, misses = expected + offset, misses - offset
    worst = own[np.abs(misses[own]) >= 0.7 * np.abs(misses[own]).max()]
    is_point = len(worst) <= _LONGEST_SPIKE and abs(misses[worst[0]]) > 3 * noise
    is_point &= np.count_nonzero(np.abs(misses[own]) > abs(misses[worst[0]]) / 4) <= _LONGEST_SPIKE
    middle = np.median(misses[own])
    is_shifted = abs(middle) > 1.5 * noise and np.mean(misses[own] * middle > 0) > 0.8
    if is_point or (is_shifted and share["level"] >= _LITTLE):
        rows = own[np.abs(misses[own]) >= 0.7 * np.quantile(np.abs(misses[own]), 0.75)]
        rows = own[[np.abs(misses[own]).argmax()]] if is_point else rows
        seen, usual = np.median(readings[rows]), np.median(expected[rows])
        # A scheduled peak that stays away is no spike: the reading has not moved.
        has_moved = (
            not len(around) or abs(seen - np.median(readings[around])) > abs(seen - usual) / 2
        )
        return _level(seen * unit, usual * unit, bool(is_point and has_moved), figures)
    is_measurable = min(len(own), len(around)) > _LONGEST_SPIKE
    if is_measurable and share["swing"] + share["level"] >= _SOME:
        return _variation(readings, expected, own, around, unit) or otherwise
    return otherwise


def _step(
    readings: np.ndarray, misses: np.ndarray, own: np.ndarray, around: np.ndarray, unit: float
) -> str:
    """Word a brief move to another level, at which the channel then stays."""
    sides = around[around < own[0]], around[around > own[-1]]
    if len(own) > _LONGEST_STEP or min(map(len, sides)) <= _LONGEST_SPIKE:
        return ""
    low, high = sorted(np.median(misses[rows]) for rows in sides)
    wobble = max(np.ptp(np.quantile(misses[rows], [0.2, 0.8])) for rows in sides)
    if high - low <= max(3 * wobble, np.ptp(np.append(misses[own], [low, high])) / 2):
        return ""
    ends = (np.median(readings[rows]) * unit for rows in (sides[0][-3:], sides[1][:3]))
    return "steps from {} to {}".format(*(_spelled(each, (high - low) * unit) for each in ends))


def _level(seen: float, usual: float, is_spike: bool, figures: Figures) -> str:
    is_spike = is_spike and not figures.may_go_on
    if figures.baseline.reading == "angle":
        return f"direction {_spelled(seen, seen)} from the usual {figures.baseline.bearing[0]:.3g}"
    now, then = (_spelled(each, seen - usual) for each in (seen, usual))
    if figures.baseline.reading == "counter":
        what = f"changes by {now} a row"
    else:
        what = f"spike {'down ' if seen < usual else ''}to {now}" if is_spike else f"level {now}"
    return f"{what}, usually {then} {figures.when}".rstrip()


def _variation(
    readings: np.ndarray, expected: np.ndarray, own: np.ndarray, around: np.ndarray, unit: float
) -> str:
    steps, usual_steps = (np.median(np.abs(np.diff(readings[rows]))) for rows in (own, around))
    swing = np.ptp(readings[own])
    stretches = np.array_split(around, max(len(around) // len(own), 1))
    usual_swing = max(np.ptp(expected[own]), np.median([np.ptp(readings[at]) for at in stretches]))
    for words, now, then, is_unusual in (
        ("noisy, steps of", steps, usual_steps, steps > 2.5 * usual_steps),
        ("swings by", swing, usual_swing, not usual_swing / 1.5 <= swing <= 1.5 * usual_swing),
    ):
        if is_unusual:
            figures = (_spelled(each * unit, min(now, then) * unit) for each in (now, then))
            return "{} {}, usually {}".format(words, *figures)
    return ""


def _spelled(value: float, difference: float) -> str:
    """Give two digits of the value, and as many more as show two of the difference."""
    size = min(abs(difference) or abs(value), max(abs(value), abs(difference) / 10))
    if not 1e-6 < size < 1e15:
        return f"{value:.3g}"
    return f"{round(value, digits := max(1 - floor(log10(size)), 0)) + 0.0:,.{digits}f}"
