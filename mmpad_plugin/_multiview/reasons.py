"""An anomaly in a few plain words, with figures from its rows and their band."""

from math import floor, log10
from typing import NamedTuple

import numpy as np

from mmpad_plugin._baseline import Baseline
from mmpad_plugin._baseline.calendar import Moments
from mmpad_plugin._baseline.robust import deviation, quantile
from mmpad_plugin._multiview.evidence import TOGETHER, Event, clue
from mmpad_plugin._multiview.signals import MISMATCH, MOTION, Gauges

_LONGEST_SPIKE, _LONGEST_STEP, _ROWS_AROUND = 3, 80, 64
_PART, _MOST, _NEARLY_ALL = 1 / 3, 0.7, 0.8  # shares of the rows, or of their miss
# In deviations of the noise: a clear miss of one row, and of many.
_CLEAR, CLEAR_OF_MANY = 4.0, 1.5
_ROUGHER, _WIDER = 2.5, 1.5  # times the usual steps, and swing
_STUCK, _OUT_OF_STEP = clue(MOTION, is_low=True), clue(MISMATCH)


class Account(NamedTuple):
    """What is wrong with a channel. A counter's figures are of its rate."""

    reason: str = "unusual shape"
    value: float = np.nan
    expected: float = np.nan
    direction: str = "both"  # or "up", or "down"


class Scene(NamedTuple):
    """One channel on an anomaly's rows and on some rows around them, with NaN for gaps."""

    values: np.ndarray  # as they were given
    readings: np.ndarray
    expected: np.ndarray
    unchanged: np.ndarray  # what would be expected had the level stayed as it was before
    own: slice
    may_stick: bool  # whether holding a value is odd for it
    may_go_on: bool = False  # in a stream, where a spike cannot yet be told from a new level


def account_of(
    event: Event,
    gauges: Gauges,
    values: np.ndarray,
    moments: Moments,
    is_odd: np.ndarray,
    names: list[str] | None,
) -> Account:
    """Word an event in `(n_channels, n_rows)` values. Nothing is expected from the odd rows."""
    baseline = gauges.baselines[event.channel]
    margin = 2 * baseline.reach + _ROWS_AROUND
    if baseline.is_live and event.signals & _STUCK:  # It began with the value that it now holds.
        earlier = values[event.channel, : event.end]
        is_other = (earlier != earlier[-1]) & ~np.isnan(earlier)
        event = event._replace(start=max(np.flatnonzero(is_other).max(initial=-1) + 1, event.start))
    rows = slice(max(event.start - margin, 0), event.end + margin)
    values, moments, is_odd = values[:, rows], moments[rows], is_odd[rows].copy()
    channel, own = values[event.channel], slice(event.start - rows.start, event.end - rows.start)
    readings, is_odd[own] = baseline.reading.read(channel, moments.elapsed), True
    if event.signals == _OUT_OF_STEP:
        misses = gauges.misses_beside_peers(values, moments, event.channel)[own]
        at = gauges.partner(event.channel)
        seen = quantile(readings[own])
        reason = f"out of step with {names[at] if names else f'channel {at}'}"
        return _account(reason, seen, seen - quantile(misses))

    expected = baseline.band(channel, moments, is_odd)[0]
    is_later = np.arange(len(channel)) >= own.start
    unchanged = baseline.without_steps().band(channel, moments, is_odd | is_later)[0]
    readings = np.where(is_odd, np.nan, readings)
    readings[own] = baseline.reading.read(channel, moments.elapsed)[own]
    may_stick = bool(event.signals & _STUCK)
    scene = Scene(channel, readings, expected, unchanged, own, may_stick, baseline.is_live)
    return worded(scene, baseline, _occasion(baseline, moments[own]))


def worded(scene: Scene, baseline: Baseline | None = None, when: str = "") -> Account:
    """Say what is wrong in a scene. `when` is what its expected values are expected for."""
    kind, rows = (
        baseline.reading.kind if baseline else "value",
        np.flatnonzero(~np.isnan(scene.readings)),
    )
    own = rows[(rows >= scene.own.start) & (rows < scene.own.stop)]
    if not len(own):
        return Account()
    reach = max(len(own), _ROWS_AROUND)
    before, after = rows[rows < own[0]][-reach:], rows[rows > own[-1]][:reach]
    around = np.append(before, after)
    unit = max(np.abs(scene.readings[own]).max(), np.abs(scene.expected[own]).max()) or 1.0
    readings = scene.readings / unit  # so that nothing overflows
    noise = deviation(np.diff((readings - scene.expected / unit)[around])) / 2**0.5

    def beside(expected: np.ndarray, near: np.ndarray) -> np.ndarray:
        """Move it to the rows nearby, if a wandering channel has left it behind."""
        offset = quantile((readings - expected / unit)[near])
        return expected / unit + offset * (abs(offset) > CLEAR_OF_MANY * noise)

    held, counts = np.unique(scene.values[own], return_counts=True)
    is_held, value = counts.max() >= _MOST * len(own), held[counts.argmax()]
    if kind == "counter" and is_held and value == 0:
        return _account("the total reads 0", 0.0, quantile(scene.expected[own]))
    is_stuck = scene.may_stick and is_held and counts.max() > _LONGEST_SPIKE and value != 0
    unchanged = beside(scene.unchanged, before[-TOGETHER:])
    # A channel that never moved before can only have stepped.
    is_first_move = scene.may_go_on and len(before) > 0 and not np.ptp(readings[before])
    has_sides = len(own) <= _LONGEST_STEP and min(len(before), len(after)) > _LONGEST_SPIKE
    if is_first_move or (has_sides and not is_stuck):
        misses, later = readings - unchanged, own[-1:] if is_first_move else after[:TOGETHER]
        step, sizes = quantile(misses[later]), np.abs(misses[own])
        if abs(step) > max(_CLEAR * noise, _MOST * quantile(sizes, _MOST), _PART * sizes.max()):
            old = quantile(unchanged[later]) * unit
            new, words = old + step * unit, "the rate steps" if kind == "counter" else "steps"
            ends = (_spelled(each, new - old) for each in (old, new))
            return _account("{} from {} to {}".format(words, *ends), new, old)

    near = np.append(before[-TOGETHER:], after[:TOGETHER])
    # The rows before a stream's alert may be the fault's own beginning.
    is_local = len(own) <= _ROWS_AROUND and not (scene.may_go_on and when)
    expected = beside(scene.expected, near if is_local else near[:0])
    misses = (readings - expected)[own]
    sizes, middle = np.abs(misses), quantile(misses)
    is_point = np.count_nonzero(sizes > _PART * sizes.max()) <= _LONGEST_SPIKE
    is_point &= sizes.max() > _CLEAR * noise
    is_shifted = abs(middle) > CLEAR_OF_MANY * noise and np.mean(misses * middle > 0) > _NEARLY_ALL
    # The figures are those of one row: the worst of a spike, a typical one of the worse half, or
    # the one at which a stream alerts.
    worst = own[np.argsort(sizes)[-1 - len(own) // 4 * (is_shifted and not is_point)]]
    worst = own[-1] if scene.may_go_on and is_shifted else worst
    seen, usual = readings[worst] * unit, expected[worst] * unit
    now, then = (_spelled(each, seen - usual) for each in (seen, usual))
    if is_stuck:
        found = _account(f"stuck at {value:.7g}", seen, usual)
        return found if is_shifted else found._replace(direction="both")
    if not (is_point or is_shifted):
        return Account(_variation(readings, expected, own, around, unit), seen, usual)
    if baseline and kind == "angle":
        return _account(
            f"direction {now} from the usual {baseline.reading.anchor:.3g}", seen, usual
        )
    # A scheduled peak that stays away is no spike: the reading has not moved.
    has_moved = abs(readings[worst] - quantile(readings[near])) > abs(seen - usual) / unit / 2
    if kind == "counter":
        what = f"changes by {now} a row"
    elif is_point and has_moved and not scene.may_go_on:
        what = f"spike {'down ' if seen < usual else ''}to {now}"
    else:
        what = f"level {now}"
    return _account(f"{what}, usually {then} {when}".rstrip(), seen, usual)


def _account(reason: str, value: float, expected: float) -> Account:
    return Account(reason, float(value), float(expected), "up" if value > expected else "down")


def _occasion(baseline: Baseline, moments: Moments) -> str:
    """Return the words for "at this phase" of a channel's seasons."""
    names = {season.name for season in baseline.seasons}
    if not names or not moments.are_placed:
        return ""
    if names & {"day", "week", "month"} and moments.rows_a_day > 1.5:
        return "at this hour"
    if names & {"month", "year"}:
        return "on this date"
    return "on this weekday" if "week" in names else "at this point of the cycle"


def _variation(
    readings: np.ndarray, expected: np.ndarray, own: np.ndarray, around: np.ndarray, unit: float
) -> str:
    if min(len(own), len(around)) <= _LONGEST_SPIKE:
        return Account().reason
    steps, usual_steps = (np.abs(np.diff(readings[rows])).mean() for rows in (own, around))
    usual_steps = max(usual_steps, np.abs(np.diff(expected[own])).mean())
    swing, stretches = (
        np.ptp(readings[own]),
        np.array_split(around, max(len(around) // len(own), 1)),
    )
    usual_swing = max(np.ptp(expected[own]), np.median([np.ptp(readings[at]) for at in stretches]))
    for words, now, then, is_unusual in (
        ("noisy, steps of", steps, usual_steps, steps > _ROUGHER * usual_steps),
        (
            "swings by",
            swing,
            usual_swing,
            not usual_swing / _WIDER <= swing <= _WIDER * usual_swing,
        ),
    ):
        if is_unusual:
            figures = (_spelled(each * unit, min(now, then) * unit) for each in (now, then))
            return "{} {}, usually {}".format(words, *figures)
    return Account().reason


def _spelled(value: float, difference: float) -> str:
    """Give two digits of the value, and as many more as show two of the difference."""
    size = min(abs(difference) or abs(value), max(abs(value), abs(difference) / 10))
    if not 1e-6 < size < 1e15:
        return f"{value:.3g}"
    return f"{round(value, digits := max(1 - floor(log10(size)), 0)) + 0.0:,.{digits}f}"
